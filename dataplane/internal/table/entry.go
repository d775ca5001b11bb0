package table

import (
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"sync/atomic"

	"lsrd/bpf"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/stream"
	"lsrd/internal/units"
)

// A record is the writer's account of an entry.
type record struct {
	entry    fib.Entry
	indexKey uint32
	// versions are the first slots of the entry's versions, oldest first. All
	// but the last have retired, and may still be counting.
	versions []uint32
	freed    Usage // of the versions before those
	state    *State
	// replicated says that some version made several copies. The entry then stays
	// with the workers, or after a prune XDP would overtake what they have queued.
	replicated bool
}

func (r *record) current() uint32 { return r.versions[len(r.versions)-1] }

// Usage is what an entry has carried.
type Usage struct{ Packets, Bytes uint64 }

func (u *Usage) add(packets, bytes *uint64) {
	u.Packets += atomic.LoadUint64(packets)
	u.Bytes += atomic.LoadUint64(bytes)
}

func slotsOf(e *fib.Entry) int { return max(1, len(e.NHLFEs())) }

// Apply sets or removes an entry. After an error the table is as it was.
func (t *Table) Apply(c fib.Change) error {
	err := t.Prepare(c)
	if err == nil {
		t.Commit(c, 0, nil)
	}
	return err
}

// Prepare is the half of Apply that can fail, or wait. It changes no entry.
func (t *Table) Prepare(c fib.Change) error {
	if c.Entry == nil {
		return nil
	}
	err := validate(c.Key, c.Entry)
	if err == nil {
		err = t.admit(c.Key, c.Entry)
	}
	if err != nil {
		return fmt.Errorf("%v: %w", c.Key, err)
	}
	return nil
}

// Commit makes the change that was just prepared. An entry with stages comes with
// its member of a stream, and the worker that owns that.
func (t *Table) Commit(c fib.Change, owner int, m *stream.Member) {
	delete(t.stale.entries, c.Key)
	if c.Entry == nil {
		t.remove(c.Key)
		return
	}
	r := t.entries[c.Key]
	if r == nil {
		r = &record{indexKey: uint32(c.Key.Label)}
		if c.Key.IsTunnel() {
			r.indexKey, _ = t.tunnels.acquire(c.Key.Tunnel)
		}
		t.entries[c.Key] = r
	} else {
		t.liveSlots -= slotsOf(&r.entry)
		t.retire(retiree{entry: r})
	}
	if r.state != nil && r.state.Member != m {
		r.state = nil
	}
	if r.state == nil && m != nil {
		m.Handle, r.state = r.indexKey, &State{Member: m}
		r.state.Owner(owner)
	}
	r.entry = clone(*c.Entry)
	r.replicated = r.replicated || copiesOf(&r.entry) > 1
	t.liveSlots += slotsOf(&r.entry)
	r.versions = append(r.versions, t.write(c.Key, r))
	atomic.StoreUint32(&t.arrays.Index[r.indexKey], r.current())
}

func (t *Table) remove(key fib.Key) {
	r := t.entries[key]
	if r == nil {
		return
	}
	atomic.StoreUint32(&t.arrays.Index[r.indexKey], 0)
	delete(t.entries, key)
	t.liveSlots -= slotsOf(&r.entry)
	gone := retiree{entry: r}
	if key.IsTunnel() {
		gone.tunnelKey = r.indexKey
	}
	t.retire(gone)
}

func validate(key fib.Key, e *fib.Entry) error {
	switch {
	case key.IsTunnel() && (e.Local || key.Label != 0):
		return errors.New("a tunnel has no incoming label to pop")
	case !key.IsTunnel() && (key.Label.Reserved() || key.Label > mpls.MaxLabel):
		return fmt.Errorf("an incoming label lies between %d and %d", mpls.MinUnreserved, mpls.MaxLabel)
	case len(e.Out) > fib.MaxBranches:
		return fmt.Errorf("%d branches: the most is %d", len(e.Out), fib.MaxBranches)
	case e.Backup != nil && (len(e.Out) != 1 || e.Local):
		return errors.New("a backup needs exactly one branch to stand in for")
	case e.Stages != nil && key.IsTunnel() && !e.Stages.Number:
		return errors.New("a tunnel with stages must number its packets")
	case e.MTU < 0:
		return fmt.Errorf("MTU %d is negative", e.MTU)
	}
	for _, out := range e.NHLFEs() {
		if err := validateLabels(out.Labels, mpls.MaxPush); err != nil {
			return err
		}
	}
	return nil
}

func validateLabels(labels []mpls.Label, most int) error {
	if len(labels) > most {
		return fmt.Errorf("%d outgoing labels: the most is %d", len(labels), most)
	}
	for _, l := range labels {
		if l == mpls.ImplicitNull || l > mpls.MaxLabel {
			return fmt.Errorf("label %v cannot go on the wire", l)
		}
	}
	return nil
}

// admit makes sure of everything that the entry needs, so that writing it
// cannot fail half way.
func (t *Table) admit(key fib.Key, e *fib.Entry) error {
	live := t.liveSlots + slotsOf(e)
	if old := t.entries[key]; old != nil {
		live -= slotsOf(&old.entry)
	}
	if live > t.limits.Entries {
		return fmt.Errorf("%w: it holds %d entries", ErrFull, t.limits.Entries)
	}

	hopsFit := func() bool {
		need := 0
		for _, out := range e.NHLFEs() {
			need += t.adjacencies.needs(out.Via)
		}
		return need <= t.adjacencies.available()
	}
	err := t.makeRoom(func() bool {
		return t.slots.available() >= slotsOf(e) && hopsFit() && t.tunnelFits(key.Tunnel)
	})
	switch {
	case err != nil:
		return err
	case !hopsFit():
		return fmt.Errorf("%w: it holds %d next hops", ErrFull, bpf.MaxAdjacencies)
	case !t.tunnelFits(key.Tunnel):
		return t.errTunnels()
	}
	return t.store.MapSlots(min(int(t.slots.next)+slotsOf(e), int(t.slots.end)))
}

func clone(e fib.Entry) fib.Entry {
	e.Out = slices.Clone(e.Out)
	for i := range e.Out {
		e.Out[i].Labels = slices.Clone(e.Out[i].Labels)
	}
	if b := e.Backup; b != nil {
		e.Backup = &fib.NHLFE{Labels: slices.Clone(b.Labels), Via: b.Via}
	}
	return e
}

// write fills a chain of fresh slots, one for each NHLFE, and returns the first.
func (t *Table) write(key fib.Key, r *record) (first uint32) {
	e := &r.entry
	common := bpf.Slot{
		Flags:        r.flags(),
		Mtu:          math.MaxUint32,
		ReservedKbit: uint32(min((e.Reserved+units.Kbit-1)/units.Kbit, math.MaxUint32)),
	}
	if t.traced != nil && *t.traced == key {
		common.Flags |= bpf.SlotWorker | SlotTraced
	}
	if key.IsTunnel() && e.MTU > 0 {
		common.Mtu = uint32(min(e.MTU, math.MaxInt32))
	}
	outs := e.NHLFEs()
	for i := slotsOf(e) - 1; i >= 0; i-- {
		s := common
		s.Next = first
		if len(outs) > 0 {
			out := outs[i]
			s.Adjacency = t.acquireAdjacency(out.Via)
			s.Depth = uint8(len(out.Labels))
			for j, l := range out.Labels {
				s.Labels[j] = uint32(mpls.NewLSE(l, 0, false, 0))
			}
		}
		first = t.slots.take()
		t.arrays.Slots[first] = s
	}
	if common.Flags&bpf.SlotState != 0 {
		if r.state == nil {
			r.state = new(State)
		}
		r.state.rate.Store(uint64(e.Reserved))
		t.states[first].Store(r.state)
	}
	return first
}

func copiesOf(e *fib.Entry) int {
	if e.Local {
		return len(e.Out) + 1
	}
	return len(e.Out)
}

func (r *record) flags() (flags uint8) {
	e := &r.entry
	if len(e.Out) > 0 {
		flags |= bpf.SlotOut
	}
	if e.Local {
		flags |= bpf.SlotLocal
	}
	if copiesOf(e) != 1 || r.replicated {
		flags |= bpf.SlotWorker
	}
	if e.Backup != nil {
		flags |= bpf.SlotBackup
	}
	if e.TTL == mpls.Pipe {
		flags |= bpf.SlotPipe
	}
	if e.Police || e.Stages != nil {
		flags |= bpf.SlotWorker | bpf.SlotState
	}
	return flags
}

// freeOldest frees the slots of r's oldest version, and keeps their counts.
func (t *Table) freeOldest(r *record) {
	first := r.versions[0]
	r.versions = r.versions[1:]
	t.addUsage(&r.freed, first)
	for u := range t.arrays.Usages(first) {
		*u = bpf.Usage{}
	}
	for _, reader := range t.readers {
		if reader.usage[first].Packets != 0 { // a write would make the page resident
			reader.usage[first] = Usage{}
		}
	}
	t.states[first].Store(nil)
	for n := first; n != 0; n = t.arrays.Slots[n].Next {
		if s := &t.arrays.Slots[n]; s.Flags&bpf.SlotOut != 0 {
			t.adjacencies.release(uint32(s.Adjacency))
		}
		t.slots.give(n)
	}
}

func (t *Table) addUsage(sum *Usage, slot uint32) {
	for u := range t.arrays.Usages(slot) {
		sum.add(&u.Packets, &u.Bytes)
	}
	for _, reader := range t.readers {
		u := &reader.usage[slot]
		sum.add(&u.Packets, &u.Bytes)
	}
}

// Status describes an entry.
type Status struct {
	Entry fib.Entry
	// Stateless says that XDP can execute the entry, as its port is now.
	Stateless bool
	Usage
}

// Status returns the entry under key.
func (t *Table) Status(key fib.Key) (Status, bool) {
	r := t.entries[key]
	if r == nil {
		return Status{}, false
	}
	s := Status{Entry: clone(r.entry), Usage: r.freed, Stateless: r.flags()&bpf.SlotWorker == 0}
	for _, out := range r.entry.Out {
		if p := t.ports[out.Via.Interface]; p == nil || p.Flags&bpf.PortRedirect == 0 {
			s.Stateless = false
		}
	}
	for _, slot := range r.versions {
		t.addUsage(&s.Usage, slot)
	}
	return s, true
}

// Keys yields the keys of all entries, in no order.
func (t *Table) Keys() iter.Seq[fib.Key] { return maps.Keys(t.entries) }
