package table

import (
	"bytes"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"unsafe"

	"lsrd/bpf"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/units"
)

var (
	legacyLimits = Limits{Entries: 16, Prefixes: 4}
	legacyPrefix = netip.MustParsePrefix("192.0.2.0/24")
	legacyNames  = map[int]string{7: hop.Interface}
)

func tableWithPort(tb testing.TB) *Table {
	t, _ := newTable(tb, legacyLimits)
	t.SetPort(hop.Interface, 7, Port{Ifindex: 7, MTU: 1500, Up: true})
	return t
}

// lastRun returns a table with an entry of each kind, and its prefixes.
func lastRun(tb testing.TB) (*Table, map[netip.Prefix]bpf.Target) {
	t := tableWithPort(tb)
	t.SetNeighbor(hop, []byte{2, 0, 0, 0, 0, 9})
	out := swapTo(200, 201).Out
	for key, e := range map[fib.Key]*fib.Entry{
		fib.ILM(100): {Out: out, Reserved: units.Mbit},
		fib.ILM(101): {Out: out, Backup: &swapTo(300).Out[0]},
		fib.ILM(102): {Out: slices.Concat(out, swapTo().Out), Local: true},
		fib.ILM(103): {Out: out, Police: true},
		fib.FTN(1):   {Out: out, TTL: mpls.Pipe, MTU: 1400},
	} {
		check(tb, t.Apply(fib.Change{Key: key, Entry: e}))
	}
	check(tb, t.SetPrefix(legacyPrefix, 1))
	to, _ := t.prefixes.Load().Get(legacyPrefix)
	return t, map[netip.Prefix]bpf.Target{legacyPrefix: *to}
}

// executed returns what XDP would find under an index key, without the numbers of
// slots and adjacencies.
func executed(t *Table, key uint32) (all []any) {
	for n := t.arrays.Index[key]; n != 0; n = t.arrays.Slots[n].Next {
		s := t.arrays.Slots[n]
		adjacency := t.arrays.Adjacencies[s.Adjacency]
		s.Next, s.Adjacency = 0, 0
		all = append(all, s, adjacency)
	}
	return all
}

func TestInheritAndSweep(t *testing.T) {
	old, prefixes := lastRun(t)
	oldTunnel := prefixes[legacyPrefix].Key
	legacy, err := ReadLegacy(old.arrays, prefixes, legacyNames)
	check(t, err)
	if want := []mpls.Label{100, 101, 102, 103}; !slices.Equal(legacy.Labels, want) {
		t.Errorf("labels %v, want %v", legacy.Labels, want)
	}
	table := tableWithPort(t)
	check(t, table.Inherit(legacy))
	to, _ := table.prefixes.Load().Get(legacyPrefix)
	for was, is := range map[uint32]uint32{100: 100, 101: 101, 102: 102, oldTunnel: to.Key} {
		if want, got := executed(old, was), executed(table, is); !reflect.DeepEqual(got, want) {
			t.Errorf("key %d: got %v, want %v", was, got, want)
		}
	}
	if executed(table, 103) != nil {
		t.Error("a policed entry forwards without its policer")
	}

	check(t, table.Apply(fib.Change{Key: fib.ILM(100), Entry: swapTo(200)}))
	check(t, table.Sweep())
	if keys := slices.Collect(table.Keys()); !slices.Equal(keys, []fib.Key{fib.ILM(100)}) || table.prefixes.Load().Size() != 0 {
		t.Errorf("after the sweep: %v and %d prefixes", keys, table.prefixes.Load().Size())
	}
}

// A daemon may be killed during a trace, which its successor must not carry on.
func TestTraceIsNotInherited(t *testing.T) {
	old, prefixes := lastRun(t)
	want := executed(old, 100)
	check(t, old.SetTraced(new(fib.ILM(100))))
	legacy, err := ReadLegacy(old.arrays, prefixes, legacyNames)
	check(t, err)
	table := tableWithPort(t)
	check(t, table.Inherit(legacy))
	if got := executed(table, 100); !reflect.DeepEqual(got, want) || reflect.DeepEqual(executed(old, 100), want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// A damaged table is refused, or else can be inherited and swept without a trace.
// The damage is to the slots, the adjacencies, one index key and a prefix's target.
func FuzzReadLegacy(f *testing.F) {
	const slotSize = uint16(unsafe.Sizeof(bpf.Slot{}))
	for _, field := range []uint16{0, 1, 3, 8, 11, 18} {
		f.Add(slotSize+field, []byte{0xff}, []byte{}, []byte{}, uint32(0), uint32(0))
	}
	f.Add(slotSize+8, []byte{1}, []byte{}, []byte{}, uint32(100), uint32(1<<30))
	f.Add(uint16(0), []byte{}, bytes.Repeat([]byte{0x80}, 24), []byte{1, 0, 0, 0, 1}, bpf.FirstTunnelKey+2, uint32(1))
	old, sound := lastRun(f)
	f.Fuzz(func(t *testing.T, at uint16, slots, adjacencies, target []byte, key, slot uint32) {
		a, prefixes := old.arrays, maps.Clone(sound)
		a.Slots, a.Adjacencies = slices.Clone(a.Slots[:16]), new(*a.Adjacencies)
		damage(a.Slots, int(at), slots)
		damage(a.Adjacencies[:], 0, adjacencies)
		to := []bpf.Target{prefixes[legacyPrefix]}
		damage(to, 0, target)
		index := &a.Index[int(key)%len(a.Index)] // too large to copy
		defer func(was uint32) { *index = was }(*index)
		prefixes[legacyPrefix], *index = to[0], slot
		legacy, err := ReadLegacy(a, prefixes, legacyNames)
		if err != nil {
			return
		}
		table := tableWithPort(t)
		_ = table.Inherit(legacy) // it may not fit
		check(t, table.Sweep())
		if keys := slices.Collect(table.Keys()); len(keys) > 0 || table.prefixes.Load().Size() > 0 {
			t.Errorf("%v and %d prefixes outlived the sweep", keys, table.prefixes.Load().Size())
		}
	})
}

// damage flips bits in the memory of an array, from one of its bytes on.
func damage[T any](array []T, at int, bits []byte) {
	raw := unsafe.Slice((*byte)(unsafe.Pointer(&array[0])), len(array)*int(unsafe.Sizeof(array[0])))
	raw = raw[at%len(raw):]
	for i := range min(len(raw), len(bits)) {
		raw[i] ^= bits[i]
	}
}
