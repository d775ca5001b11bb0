package table

import (
	"errors"
	"net/netip"
	"runtime"
	"testing"
	"time"
	"weak"

	"lsrd/bpf"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/stream"
)

var hop = fib.NextHop{Interface: "eth0", Addr: netip.MustParseAddr("10.0.0.2")}

func swapTo(labels ...mpls.Label) *fib.Entry {
	return &fib.Entry{Out: []fib.NHLFE{{Labels: labels, Via: hop}}}
}

func check(tb testing.TB, err error) {
	if err != nil {
		tb.Helper()
		tb.Fatal(err)
	}
}

func newTable(tb testing.TB, limits Limits) (*Table, *Reader) {
	t, err := New(InMemory(limits.Sizes()), limits, 1)
	check(tb, err)
	tb.Cleanup(func() { check(tb, t.Close()) })
	return t, t.Readers()[0]
}

func labelOf(s *bpf.Slot) mpls.Label { return mpls.LSE(s.Labels[0]).Label() }

func TestRefusedChangesLeaveNoTrace(t *testing.T) {
	table, r := newTable(t, Limits{Entries: 2, Prefixes: 1})
	check(t, table.Apply(fib.Change{Key: fib.ILM(100), Entry: swapTo(200)}))
	check(t, table.Apply(fib.Change{Key: fib.ILM(101), Entry: swapTo(201)}))
	for name, tt := range map[string]struct {
		key   fib.Key
		entry *fib.Entry
		full  bool
	}{
		"reserved label":    {fib.ILM(15), swapTo(), false},
		"label too large":   {fib.ILM(mpls.MaxLabel + 1), swapTo(), false},
		"implicit null":     {fib.ILM(100), swapTo(mpls.ImplicitNull), false},
		"out too large":     {fib.ILM(100), swapTo(mpls.MaxLabel + 1), false},
		"nine labels":       {fib.ILM(100), swapTo(make([]mpls.Label, 9)...), false},
		"too many branches": {fib.ILM(100), &fib.Entry{Out: make([]fib.NHLFE, fib.MaxBranches+1)}, false},
		"local tunnel":      {fib.FTN(1), &fib.Entry{Local: true}, false},
		"a third entry":     {fib.FTN(1), swapTo(), true},
		"a second branch":   {fib.ILM(100), &fib.Entry{Out: make([]fib.NHLFE, 2)}, true},
	} {
		if err := table.Apply(fib.Change{Key: tt.key, Entry: tt.entry}); err == nil || errors.Is(err, ErrFull) != tt.full {
			t.Errorf("%s: got %v", name, err)
		}
		if labelOf(r.Slot(r.Find(100))) != 200 || len(table.entries) != 2 || len(table.tunnels.byKey) != 0 {
			t.Errorf("%s changed the table", name)
		}
	}

	first, second := netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8::/32")
	check(t, table.SetPrefix(first, 1))
	if err := table.SetPrefix(second, 1); !errors.Is(err, ErrFull) || tunnelKey(r, second.Addr()) != 0 {
		t.Errorf("a second prefix: got %v", err)
	}
}

// A full table takes any number of updates, each with a new tunnel, next hop
// and slot, and ends with all of them free.
func TestChurnLeaksNothing(t *testing.T) {
	table, r := newTable(t, Limits{Entries: 2, Prefixes: 1})
	prefix := netip.MustParsePrefix("192.0.2.0/24")
	const rounds = 2 * bpf.MaxAdjacencies
	for n := range rounds {
		e := swapTo(mpls.Label(16 + n))
		e.Out[0].Via.Addr = netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)})
		check(t, table.Apply(fib.Change{Key: fib.ILM(100), Entry: e}))
		r.Count(r.Find(100), 10)

		id := fib.TunnelID(1 + n)
		check(t, table.SetPrefix(prefix, id))
		if slot := r.Find(tunnelKey(r, prefix.Addr())); slot != 0 {
			t.Fatalf("tunnel %d has slot %d before it has an entry", id, slot)
		}
		check(t, table.Apply(fib.Change{Key: fib.FTN(id), Entry: e}))
		if s, _ := table.Status(fib.FTN(id)); s.Packets != 0 || labelOf(r.Slot(r.Find(tunnelKey(r, prefix.Addr())))) != e.Out[0].Labels[0] {
			t.Fatalf("tunnel %d has another's slot or count", id)
		}
		check(t, table.Apply(fib.Change{Key: fib.FTN(id)}))
	}
	if s, _ := table.Status(fib.ILM(100)); s.Usage != (Usage{uint64(rounds), 10 * uint64(rounds)}) {
		t.Errorf("after %d updates the entry has counted %+v", rounds, s.Usage)
	}

	check(t, table.Apply(fib.Change{Key: fib.ILM(100)}))
	check(t, table.DeletePrefix(prefix))
	check(t, table.makeRoom(func() bool { return false }))
	if slots := table.slots.available(); slots != int(table.slots.end)-1 || len(table.tunnels.byKey)+len(table.adjacencies.byKey) != 0 {
		t.Errorf("%d slots are free; tunnels %v, next hops %v", slots, table.tunnels.byKey, table.adjacencies.byKey)
	}
}

func TestTidyLetsGoOfARemovedStream(t *testing.T) {
	table, _ := newTable(t, Limits{Entries: 1})
	e, m := swapTo(200), new(stream.Member)
	e.Stages = new(fib.Stages)
	held, add := weak.Make(m), fib.Change{Key: fib.ILM(100), Entry: e}
	check(t, table.Prepare(add))
	table.Commit(add, 0, m)
	check(t, table.Apply(fib.Change{Key: add.Key}))

	for deadline := time.Now().Add(20 * time.Second); held.Value() != nil; runtime.GC() {
		if check(t, table.Tidy()); time.Now().After(deadline) {
			t.Fatalf("the stream is still held, and %d entries are retired", table.Retired())
		}
	}
}

func TestSlotOutlastsItsReader(t *testing.T) {
	table, r := newTable(t, Limits{Entries: 1})
	check(t, table.Apply(fib.Change{Key: fib.ILM(100), Entry: swapTo(200)}))
	r.Enter()
	defer r.Leave()
	held := r.Slot(r.Find(100))
	for table.slots.available() > 0 { // one more would wait for the reader
		check(t, table.Apply(fib.Change{Key: fib.ILM(100), Entry: swapTo(201)}))
		if labelOf(held) != 200 {
			t.Fatal("the slot was used again")
		}
		runtime.Gosched() // a grace period that wrongly ends gets its chance
	}
}

func TestAdjacencyFollowsPortAndNeighbor(t *testing.T) {
	table, r := newTable(t, Limits{Entries: 1})
	a, b := [6]byte{2, 0, 0, 0, 0, 1}, [6]byte{2, 0, 0, 0, 0, 2}
	table.SetNeighbor(hop, a[:])
	check(t, table.Apply(fib.Change{Key: fib.ILM(100), Entry: swapTo(200)}))
	slot := r.Slot(r.Find(100))
	down := bpf.NewAdjacency(0, 0, bpf.PortDown)
	for i, step := range []struct {
		do   func()
		want bpf.Adjacency
	}{
		{func() {}, down},
		{func() { table.SetPort("eth0", 7, Port{Ifindex: 7, Up: true}) }, bpf.NewAdjacency(bpf.NewMAC(a), 7, bpf.Ready)},
		{func() { table.SetNeighbor(hop, nil) }, bpf.NewAdjacency(0, 7, bpf.Unresolved)},
		{func() { table.SetPort("eth0", 7, Port{Ifindex: 7}) }, down},
		{func() { table.SetNeighbor(hop, b[:]) }, down},
		{func() { table.SetPort("eth0", 7, Port{Ifindex: 7, Up: true}) }, bpf.NewAdjacency(bpf.NewMAC(b), 7, bpf.Ready)},
		{func() { check(t, table.RemovePort("eth0")) }, down},
		{func() { table.SetPort("eth0", 9, Port{Ifindex: 9, Up: true}) }, bpf.NewAdjacency(bpf.NewMAC(b), 9, bpf.Ready)},
	} {
		if step.do(); r.Adjacency(slot) != step.want {
			t.Errorf("step %d: adjacency %#x, want %#x", i, r.Adjacency(slot), step.want)
		}
	}
	if n, err := table.PortNumber(9 + bpf.MaxPorts); n != 10 || err != nil {
		t.Errorf("a colliding ifindex got number %d, %v; want 10", n, err)
	}
}

func tunnelKey(r *Reader, addr netip.Addr) uint32 {
	key, _ := r.Tunnel(addr)
	return key
}

func TestAliasesAreBoundedAndFreed(t *testing.T) {
	table, r := newTable(t, Limits{Entries: 2, Prefixes: 1})
	for id := range fib.AliasID(bpf.MaxAliases) {
		check(t, table.SetAlias(id, 1))
	}
	prefix, extra := netip.MustParsePrefix("192.0.2.0/24"), fib.AliasID(bpf.MaxAliases)
	if err := table.SetService(prefix, extra, nil); !errors.Is(err, ErrFull) {
		t.Errorf("one alias too many: %v", err)
	}
	check(t, table.SetAlias(7, 2))
	check(t, table.SetAlias(7, 0))
	check(t, table.SetService(prefix, extra, nil))
	table.Publish()
	if key := tunnelKey(r, prefix.Addr()); key != 0 {
		t.Errorf("a new alias stands for key %d", key)
	}
	check(t, table.SetAlias(extra, 3)) // in the room that tunnel 2 has left
	for _, labels := range [][]mpls.Label{{16, 17, 18, 19, 20}, {mpls.ImplicitNull}, {mpls.MaxLabel + 1}} {
		if table.SetService(prefix, extra, labels) == nil {
			t.Errorf("labels %v were accepted", labels)
		}
	}
}
