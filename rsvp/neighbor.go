package rsvp

import (
	"cmp"
	"slices"

	"lsrd/internal/fib"
	"lsrd/rsvp/internal/hop"
)

// neighbor is an adjacent router with which LSPs are shared.
type neighbor struct {
	peer hop.Peer
	link *link
	// paths counts the Path states that it holds here, and branches the LSPs
	// that go on to it. It is forgotten when there are neither.
	paths, branches int
	// failed repeats Engine.liveness.
	failed bool
}

func (n *neighbor) nextHop() fib.NextHop {
	return fib.NextHop{Interface: n.peer.Link, Addr: n.peer.Addr}
}

// delayTo returns the measured delay of the link to n, or zero. Every sequenced
// LSP is reviewed when it changes.
func (e *Engine) delayTo(n *neighbor) hop.Delay { return e.hop.Delay(n.peer) }

// neighbor returns the record of a peer on a known link, or on none. The caller counts its
// use there.
func (e *Engine) neighbor(p hop.Peer) *neighbor {
	n := e.neighbors[p]
	if n == nil {
		n = &neighbor{peer: p, link: cmp.Or(e.link(p.Link), e.remote), failed: e.liveness[p].Failed}
		e.out.NewPeers = true
		n.link.neighbors++
		e.neighbors[p] = n
	}
	return n
}

func (e *Engine) forgetIfUnused(n *neighbor) {
	if n.paths == 0 && n.branches == 0 {
		n.link.neighbors--
		delete(e.neighbors, n.peer)
	}
}

// Neighbors describes the neighbours, by link and address.
func (e *Engine) Neighbors() []NeighborStatus {
	all := e.hop.Neighbors()
	for i, s := range all {
		if n := e.neighbors[hop.Peer{Link: s.Interface, Addr: s.Addr}]; n != nil {
			all[i].LSPs = n.paths + n.branches
		}
	}
	return all
}

func (e *Engine) neighborChanged(p hop.Peer, c hop.Change) {
	switch c {
	case hop.NeighborUp:
		e.announce(p.Addr.String(), false, "answers Hello")
	case hop.NeighborDown:
		e.announce(p.Addr.String(), true, "has stopped answering Hello")
	case hop.NeighborRestarted:
		e.announce(p.Addr.String(), true, "has restarted")
	case hop.NeighborRecovering, hop.NeighborRecovered:
		e.recoveryChanged(p, c)
		return
	case hop.NeighborDelay: // only sequenced LSPs depend on it
		for _, l := range e.lsps {
			if e.isSequenced(l) {
				e.review(l)
			}
		}
		return
	case hop.NeighborKeyTrouble:
		if trouble := e.hop.KeyTrouble(p); trouble != "" {
			e.announce(p.Addr.String(), true, trouble)
			return
		}
	}
	n := e.neighbors[p]
	// Hello to the far end of a bypass says more of IP routing than of that router.
	if n == nil || n.remote() && c == hop.NeighborDown {
		return
	}
	for _, l := range e.lsps {
		if e.applyChange(l, n, c) {
			l.hurry()
			e.review(l)
		}
	}
}

// applyChange records in l what has become of a neighbour, and reports whether
// that matters to l.
//
// A neighbour that has restarted may be about to say again all that it said, so
// its state stays for now. Its Resv goes if retries draw no new one, and its Path
// if it disowns the Resv that hop repeats to it.
func (e *Engine) applyChange(l *lsp, n *neighbor, c hop.Change) (matters bool) {
	for _, g := range l.groups {
		for _, u := range slices.Backward(g.ups) {
			if u.from == n && c == hop.NeighborDown {
				e.cutOff(l, g, u)
				matters = true
			} else if u.from == n && !u.answered {
				u.owedErrors, matters = true, true
			}
		}
	}
	for g, d := range l.downstreams {
		if d.branch.to != n {
			continue
		}
		switch {
		case c == hop.NeighborDown:
			e.dropResv(g, d)
		case c == hop.NeighborRestarted && d.answered():
			d.doubt = 1
		case d.answered():
			continue
		}
		matters = true
	}
	return matters
}
