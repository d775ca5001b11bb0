package table

import (
	"sync/atomic"

	"lsrd/bpf"
	"lsrd/internal/fib"
)

// Way is an NHLFE as things stand.
type Way struct {
	fib.NHLFE
	// Ready says that its link is up, and its neighbour alive and resolved.
	Ready bool
	MTU   int // of the link
}

// Route says what becomes of a probe at an entry.
type Route struct {
	IndexKey uint32
	Local    bool
	Branches fib.Branches
	// Ways has an element for each branch, with a backup in place if it is in use.
	Ways []Way
}

// Route returns the route of the entry under key.
func (t *Table) Route(key fib.Key) (Route, bool) {
	r := t.entries[key]
	if r == nil {
		return Route{}, false
	}
	e := clone(r.entry)
	route := Route{IndexKey: r.indexKey, Local: e.Local, Branches: e.ProbeBranches()}
	for i, out := range e.NHLFEs() {
		if route.Branches>>i&1 == 0 {
			continue
		}
		way := t.way(out)
		if !way.Ready && e.Backup != nil {
			way = t.way(*e.Backup)
		}
		route.Ways = append(route.Ways, way)
	}
	return route, true
}

func (t *Table) way(out fib.NHLFE) Way {
	to := bpf.Adjacency(atomic.LoadUint64(&t.arrays.Adjacencies[t.adjacencies.byKey[out.Via]]))
	way := Way{NHLFE: out, Ready: to.State() == bpf.Ready}
	if p := t.ports[out.Via.Interface]; p != nil {
		way.MTU = p.MTU
	}
	return way
}

// PortName returns the name of a port, or "" if none has that number.
func (t *Table) PortName(number uint8) string {
	for name, p := range t.ports {
		if p.number == number {
			return name
		}
	}
	return ""
}
