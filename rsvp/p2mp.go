package rsvp

import (
	"net/netip"
	"slices"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/wire"
)

// One label cannot tell two previous hops apart, so a tree may arrive by only one:
// the first. The exception is leaves that are moving to another, which the router
// that moves them signals by both until the new way has answered (RFC 4875 sections
// 14.2 and 18.1).

// remergeWitnesses is how many leaves of the other branch a PathErr names (RFC 4875
// section 18.1.1).
const remergeWitnesses = 3

// remerges reports whether the Path of u is a second branch of the tree l.
func (e *Engine) remerges(l *lsp, u *upstream) bool {
	if !l.key.session.p2mp {
		return false
	}
	first := l.previousHop()
	if u.from == first {
		return false
	}
	p := u.path.path()
	moves := func(lf leaf) bool {
		// Or it may be the first Path, come round in a loop.
		loopFree := p.recording || len(lf.route) > 0 && !slices.ContainsFunc(lf.route, func(h wire.ExplicitHop) bool { return h.Loose })
		return loopFree && e.arrivesFrom(l, first, lf.dest)
	}
	return !slices.ContainsFunc(p.leaves, moves)
}

// arrivesFrom reports whether l serves a leaf for the previous hop n.
func (e *Engine) arrivesFrom(l *lsp, n *neighbor, dest netip.Addr) bool {
	return slices.ContainsFunc(l.groups, func(g *group) bool {
		return len(g.ups) > 0 && g.ups[0].from == n &&
			(g.ends && e.isLocal(dest) || slices.ContainsFunc(g.downs, func(d *downstream) bool { return d.leadsTo(dest) }))
	})
}

func (d *downstream) leadsTo(dest netip.Addr) bool {
	return slices.ContainsFunc(d.leaves, func(lf routedLeaf) bool { return lf.dest == dest.As4() })
}

// namedIn reports whether f concerns a leaf behind d.
func (d *downstream) namedIn(f *flow) bool {
	return slices.ContainsFunc(d.leaves, func(lf routedLeaf) bool { return f.names(lf.dest) })
}

func (d *downstream) dests() []netip.Addr {
	dests := make([]netip.Addr, len(d.leaves))
	for i, lf := range d.leaves {
		dests[i] = lf.dest.addr()
	}
	return dests
}

// branchFor returns the branch for d, which has been given a label. A neighbour should
// give a tree one label (RFC 4875 section 6.2), but a bud may give its own leaf a null
// one. It then needs two copies, and so two branches.
func (e *Engine) branchFor(l *lsp, d *downstream, label mpls.Label) *branch {
	clash := false
	for _, other := range l.downstreams {
		switch b := other.branch; {
		case other == d, !other.answered(), b.to != d.branch.to:
		case b.label.Reserved() == label.Reserved():
			return b
		case b == d.branch:
			clash = true
		}
	}
	if clash && len(l.branches) < fib.MaxBranches {
		return e.addBranch(l, d.branch.to)
	}
	return d.branch
}

// reviewMoves marks the groups that go on from a second previous hop. Any change to
// the others may have ended their move.
func (l *lsp) reviewMoves() {
	first := l.previousHop()
	for _, g := range l.groups {
		if len(g.ups) > 0 && g.ups[0].from != first && (g.ends || len(g.downs) > 0) {
			g.stale = true
		}
	}
}

func (e *Engine) remerge(l *lsp) *fault {
	return e.fault(wire.RemergeDetected, "the tree already arrives from %v", l.previousHop().peer.Addr)
}

// witnesses returns some leaves of the branch by which l arrives. By them, the router
// where the two branches part recognises itself.
func (l *lsp) witnesses() (leaves []netip.Addr) {
	first := l.previousHop()
	for _, g := range l.groups {
		if len(g.ups) == 0 || g.ups[0].from != first {
			continue
		}
		if leaves = append(leaves, g.path.path().dests()...); len(leaves) >= remergeWitnesses {
			return leaves[:remergeWitnesses]
		}
	}
	return leaves
}

// treeError returns the fault that a PathErr from d means for a tree, given the
// leaves that it names. One that names none concerns those behind d, and no other.
//
// If it reports that d's branch meets another from this router, the routers upstream
// must not hear that: each would take itself for the one where the two part.
func (e *Engine) treeError(l *lsp, d *downstream, f *fault, named []netip.Addr) *fault {
	if f.leaves = named; named == nil {
		f.leaves = d.dests()
	}
	if f.spec.Reason != wire.RemergeDetected || l.origin != nil {
		return f
	}
	witnesses := slices.DeleteFunc(slices.Clone(named), d.leadsTo)
	for _, other := range l.downstreams {
		if other.branch != d.branch && slices.ContainsFunc(witnesses, other.leadsTo) {
			own := e.fault(wire.EROResultedInRemerge, "the branches that part here merge again at %v", f.spec.Node)
			own.leaves = d.dests()
			return own
		}
	}
	return f
}
