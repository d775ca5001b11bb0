package rsvp

import (
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/wire"
)

// Liveness is what failure detection says of a neighbour. The zero value is that
// of a neighbour which nothing watches.
type Liveness struct {
	Failed bool
	// Detection is how long a failure may go unnoticed. Zero is the link's figure.
	Detection time.Duration
}

// SetLiveness records that a neighbour has failed or recovered, or that its
// detection time has changed. A failed neighbour is treated as if its link were
// down. The data plane has stopped sending to it by the time of this call.
func (e *Engine) SetLiveness(now time.Time, n fib.NextHop, state Liveness) {
	e.Advance(now)
	p := hop.Peer{Link: n.Interface, Addr: n.Addr}
	if e.liveness[p] == state {
		return
	}
	if e.liveness[p] = state; state == (Liveness{}) {
		delete(e.liveness, p)
	}
	// One that has restarted knows no neighbour to run BFD with until it hears one.
	e.hop.Watch(p, state.Failed)
	known := e.neighbors[p]
	if known != nil {
		known.failed = state.Failed
	}
	// An LSP that was refused this neighbour has no branch to it, only a fault.
	for _, l := range e.lsps {
		if !l.up || l.touches(known) || l.hasFault(wire.NoRoute) {
			l.hurry()
			e.review(l)
		}
	}
}

// touches reports whether n is a previous or a next hop of l.
func (l *lsp) touches(n *neighbor) bool {
	if n == nil {
		return false
	}
	for _, g := range l.groups {
		if g.upstream(n.peer) != nil {
			return true
		}
	}
	return slices.ContainsFunc(l.branches, func(b *branch) bool { return b.to == n })
}

// usable reports whether n can be reached, as far as carrier and BFD tell.
func (n *neighbor) usable() bool { return n.link.usable() && !n.failed }

// detectionTime returns how long a failure of n may go unnoticed.
func (e *Engine) detectionTime(n *neighbor) time.Duration {
	if d := e.liveness[n.peer].Detection; d != 0 {
		return d
	}
	return n.link.Detection
}

// Peers yields the neighbours that have been heard lately, or with which LSPs are
// shared, in no order.
func (e *Engine) Peers(yield func(fib.NextHop) bool) {
	for p := range e.hop.Heard {
		if p.Link != "" && e.neighbors[p] == nil && !yield(fib.NextHop{Interface: p.Link, Addr: p.Addr}) {
			return
		}
	}
	for _, n := range e.neighbors {
		if !n.remote() && !yield(n.nextHop()) {
			return
		}
	}
}
