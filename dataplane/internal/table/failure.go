package table

import (
	"sync"
	"sync/atomic"

	"lsrd/bpf"
	"lsrd/internal/fib"
)

// Failures lays what failure detection knows over the adjacencies. It has a lock
// of its own, which is held only for a few stores, so that any goroutine may call
// it without waiting for the table's writer.
type Failures struct {
	words *[bpf.MaxAdjacencies]uint64

	mu sync.Mutex
	// written is what the writer has said of each adjacency, by number.
	written   map[uint32]adjacency
	links     map[string]bool
	neighbors map[fib.NextHop]bool
}

type adjacency struct {
	hop  fib.NextHop
	word bpf.Adjacency
}

func newFailures(words *[bpf.MaxAdjacencies]uint64) *Failures {
	return &Failures{
		words: words, written: map[uint32]adjacency{},
		links: map[string]bool{}, neighbors: map[fib.NextHop]bool{},
	}
}

// SetLink takes every neighbour on a link out of use, or lets them back.
func (f *Failures) SetLink(name string, failed bool) { mark(f, f.links, name, failed) }

// SetNeighbor takes one neighbour out of use, or lets it back.
func (f *Failures) SetNeighbor(hop fib.NextHop, failed bool) { mark(f, f.neighbors, hop, failed) }

func mark[K comparable](f *Failures, set map[K]bool, key K, failed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if set[key] = true; !failed {
		delete(set, key)
	}
	for number, a := range f.written {
		f.store(number, a)
	}
}

func (f *Failures) write(number uint32, a adjacency) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.written[number] = a
	f.store(number, a)
}

func (f *Failures) store(number uint32, a adjacency) {
	if f.links[a.hop.Interface] || f.neighbors[a.hop] {
		a.word = bpf.NewAdjacency(0, 0, bpf.PortDown)
	}
	atomic.StoreUint64(&f.words[number], uint64(a.word))
}

// Failures returns the table's Failures.
func (t *Table) Failures() *Failures { return t.failures }
