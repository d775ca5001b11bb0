package rsvp

import (
	"slices"
	"time"

	"lsrd/rsvp/internal/wire"
)

// What becomes of an LSP that is up when the route to its next hop changes.

const (
	// drainTime is how long a path stays after its traffic has moved, for the
	// packets that are still on it.
	drainTime = time.Second
	// routeGrace is how long a working LSP outlives its IP route, which may only
	// be in the middle of being replaced.
	routeGrace = time.Second
)

// keepSpare keeps a point-to-point LSP on the next hop that its route has left,
// until the new one has answered and the old one has drained (RFC 2205 section
// 3.6). If IP routing alone made the move, it stays there for as long as the new
// one refuses.
func (e *Engine) keepSpare(l *lsp, g *group, forks []fork, old []*downstream) {
	var successor *downstream
	if len(g.downs) > 0 {
		successor = g.downs[0]
	}
	relieved := successor != nil && successor.answered()
	refused := successor == nil || successor.leaves[0].err != nil
	for _, d := range old {
		to := d.branch.to
		if !d.answered() || d.isBackup() || !to.usable() || !d.branch.claim.Held() || len(forks) > 0 && forks[0].to == to.peer {
			continue
		}
		switch {
		case d.idle:
		case relieved:
			d.idle, d.leaving = true, e.now()+drainTime
		case len(forks) == 0:
			if d.leaving == 0 {
				d.leaving = e.now() + routeGrace
			}
		case refused && !d.heads(forks[0].steps[0]):
			continue
		default:
			d.leaving = 0
		}
		if d.leaving == 0 || e.now() < d.leaving {
			if !d.spare {
				e.note(l, false, "the route has left "+to.peer.Addr.String())
			}
			d.spare = true
			g.downs = append(g.downs, d)
		}
	}
	if g.onSpare() {
		for _, f := range g.faults {
			f.quiet = true
		}
	}
}

// onSpare reports whether the traffic still takes a route that has been left.
func (g *group) onSpare() bool {
	return slices.ContainsFunc(g.downs, func(d *downstream) bool { return d.spare && d.carries() })
}

// pin keeps a leaf of a tree, or a two-way LSP, on its next hop while that works,
// and asks the head to move it. To move a leaf here would send it the packets
// twice, or not at all.
func (e *Engine) pin(g *group, s step, old []*downstream) step {
	for _, d := range old {
		to := d.branch.to
		if to.peer == s.to || d.isBackup() || !d.carries() || !to.usable() || !d.heads(s) {
			continue
		}
		g.fail(e.fault(preferablePath, "the route to %v has moved to %v", s.goal, s.to.Addr), s.leaf)
		if s.route[0].Prefix.Addr() != s.goal {
			s.route = s.route[1:]
		}
		if s.to = to.peer; s.route[0].Loose {
			s.route = slices.Concat(wire.ERO{wire.StrictHop(to.peer.Addr)}, s.route)
		}
		break
	}
	return s
}

// heads reports whether d takes the leaf of s toward the same goal.
func (d *downstream) heads(s step) bool {
	return slices.ContainsFunc(d.leaves, func(lf routedLeaf) bool { return lf.dest == s.dest.As4() && lf.goal == s.goal.As4() })
}
