// Package table keeps the one forwarding table that XDP and the workers read.
//
// Readers take no lock. The writer fills a fresh slot, publishes it with one
// store to the index, and uses the old one again only when no reader can still
// hold it. One goroutine may call a Table's methods; each worker has a Reader.
package table

import (
	"errors"
	"net/netip"
	"sync/atomic"

	"github.com/gaissmai/bart"

	"lsrd/bpf"
	"lsrd/internal/fib"
)

// ErrFull means that one of the table's bounds has been reached.
var ErrFull = errors.New("the forwarding table is full")

// Limits bound a Table.
type Limits struct {
	Entries  int // an entry with several branches counts once for each
	Prefixes int
}

// Sizes returns what a Store must hold for these limits.
func (l Limits) Sizes() bpf.Sizes {
	// Slot 0, room to write an entry beside its old self, and room for the
	// slots that are waiting out a grace period.
	spare := 1 + fib.MaxBranches + 2*retireBatch
	return bpf.Sizes{Slots: l.Entries + spare, Tunnels: bpf.MaxAliases + l.Entries, Prefixes: l.Prefixes}
}

// Store is where a table lives: a *bpf.Program, or InMemory.
type Store interface {
	Arrays() bpf.Arrays
	MapSlots(n int) error
	SetPrefix(prefix netip.Prefix, to *bpf.Target) error
	DeletePrefix(prefix netip.Prefix) error
	// Synchronize waits for the store's own readers.
	Synchronize() error
}

type memory struct{ arrays bpf.Arrays }

// InMemory returns a store that needs no kernel, and has no XDP program.
func InMemory(sizes bpf.Sizes) Store {
	return memory{bpf.Arrays{
		Index:       make([]uint32, int(bpf.FirstTunnelKey)+sizes.Tunnels),
		Slots:       make([]bpf.Slot, sizes.Slots),
		Adjacencies: new([bpf.MaxAdjacencies]uint64),
		Ports:       new([bpf.MaxPorts]bpf.Port),
	}}
}

func (m memory) Arrays() bpf.Arrays                      { return m.arrays }
func (memory) MapSlots(int) error                        { return nil }
func (memory) SetPrefix(netip.Prefix, *bpf.Target) error { return nil }
func (memory) DeletePrefix(netip.Prefix) error           { return nil }
func (memory) Synchronize() error                        { return nil }

// shared is what readers see.
type shared struct {
	arrays bpf.Arrays
	states []atomic.Pointer[State] // by slot
	// prefixes mirrors the kernel's tries, which cannot be mapped. A change
	// copies the path to it and replaces the root.
	prefixes *atomic.Pointer[bart.Table[*bpf.Target]]
}

// Table is the writing side of the forwarding table.
type Table struct {
	shared
	store   Store
	limits  Limits
	readers []*Reader

	entries     map[fib.Key]*record
	liveSlots   int
	slots       numbers
	tunnels     interned[fib.TunnelID]
	aliases     interned[fib.AliasID]
	adjacencies interned[fib.NextHop]
	unpublished bart.Table[*bpf.Target] // see Publish
	neighbors   map[fib.NextHop]bpf.MAC
	ports       map[string]*port
	failures    *Failures
	stale       Legacy
	traced      *fib.Key

	retired, waiting []retiree  // before and in a grace period
	grace            chan error // ends the grace period; nil if there is none
}

// New returns an empty table with the given number of readers.
func New(store Store, limits Limits, readers int) (*Table, error) {
	sizes := limits.Sizes()
	t := &Table{
		shared: shared{
			arrays:   store.Arrays(),
			states:   make([]atomic.Pointer[State], sizes.Slots),
			prefixes: new(atomic.Pointer[bart.Table[*bpf.Target]]),
		},
		store:       store,
		limits:      limits,
		entries:     make(map[fib.Key]*record),
		slots:       numbers{next: 1, end: uint32(sizes.Slots)},
		tunnels:     newInterned[fib.TunnelID](firstRealTunnel, limits.Entries),
		aliases:     newInterned[fib.AliasID](bpf.FirstTunnelKey, bpf.MaxAliases),
		adjacencies: newInterned[fib.NextHop](0, bpf.MaxAdjacencies),
		neighbors:   make(map[fib.NextHop]bpf.MAC),
		ports:       make(map[string]*port),
		failures:    newFailures(store.Arrays().Adjacencies),
	}
	t.prefixes.Store(new(bart.Table[*bpf.Target]))
	for range readers {
		r, err := newReader(t.shared)
		if err != nil {
			return nil, errors.Join(err, t.Close())
		}
		t.readers = append(t.readers, r)
	}
	return t, nil
}

// Limits returns the bounds that t was made with.
func (t *Table) Limits() Limits { return t.limits }

// Readers returns the table's readers.
func (t *Table) Readers() []*Reader { return t.readers }

// Close frees the readers, which must have left. The store may be closed next.
func (t *Table) Close() error {
	errs := []error{t.collect(true)}
	for _, r := range t.readers {
		errs = append(errs, r.close())
	}
	t.readers = nil
	return errors.Join(errs...)
}
