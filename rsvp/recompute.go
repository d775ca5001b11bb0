package rsvp

import "slices"

// pass is a stale group during one recompute.
type pass struct {
	*group
	path *path
	// known are the faults that the group had before.
	known []*fault
}

// update brings l into line with its state, and then the LSPs that lost their
// bandwidth to it, so that no Output ever overbooks a link.
func (e *Engine) update(l *lsp) {
	e.recompute(l)
	e.updateUrgent()
}

// updateWhole is update for a change that may concern any group.
func (e *Engine) updateWhole(l *lsp) {
	l.markStale()
	e.update(l)
}

func (l *lsp) markStale() {
	for _, g := range l.groups {
		g.stale = true
	}
}

func (e *Engine) updateUrgent() {
	for e.work.urgent.len() > 0 {
		l := e.work.urgent.pop()
		l.markStale()
		if e.recompute(l); l.preempted {
			e.counters[lspsPreempted]++
		}
	}
}

// recompute derives from l's state all that this router says and does for it. It
// is idempotent.
func (e *Engine) recompute(l *lsp) {
	if l.gone || l.unstarted {
		return
	}
	if l.origin == nil {
		e.pruneUpstreams(l)
	}
	if l.key.session.p2mp {
		l.reviewMoves()
	}
	var passes []pass
	for _, g := range l.groups {
		if g.stale {
			p := pass{g, g.path.path(), g.faults}
			g.faults = nil
			e.propagate(l, g, p.path)
			passes = append(passes, p)
		}
	}
	l.groups = slices.DeleteFunc(l.groups, func(g *group) bool { return g.closed })

	e.reserve(l)
	trouble := e.forward(l)

	for _, p := range passes {
		p.stale = false
		if trouble != nil {
			p.fail(trouble)
		}
		e.answer(l, p)
	}
	l.resend = false
	if len(l.groups) == 0 {
		e.forget(l)
	} else {
		e.scheduleRetry(l)
	}
	for _, x := range e.extensions {
		x.settle(l)
	}
	if l.origin != nil {
		e.settle(l)
	}
}

// pruneUpstreams drops the Path state whose link has failed. A group that has none
// left ends, unless the LSP is sustained.
func (e *Engine) pruneUpstreams(l *lsp) {
	for _, g := range l.groups {
		for i := len(g.ups) - 1; i >= 0; i-- {
			if u := g.ups[i]; !u.from.usable() {
				e.cutOff(l, g, u)
			}
		}
		if len(g.ups) == 0 && g.closed == l.sustained {
			g.closed, g.stale = !l.sustained, true
		}
	}
}

// dismantle ends all of l. Its tears leave with the next recompute.
func (e *Engine) dismantle(l *lsp) {
	for _, g := range l.groups {
		for len(g.ups) > 0 {
			e.dropUpstream(l, g, g.ups[0])
		}
		g.closed, g.stale = true, true
	}
	l.unstarted, l.sustained = false, false
}

// obstacle returns what keeps a whole group from going on, if anything.
func (e *Engine) obstacle(l *lsp, g *group) *fault {
	if l.blocked == nil && len(g.ups) > 0 && e.remerges(l, g.ups[0]) {
		return e.remerge(l)
	}
	return l.blocked
}

// previousHop returns the neighbour from which l arrives, or nil.
func (l *lsp) previousHop() *neighbor {
	for _, g := range l.groups {
		if len(g.ups) > 0 {
			return g.ups[0].from
		}
	}
	return nil
}

// arrives reports whether l has a previous hop, or a backup in place of one.
func (l *lsp) arrives() bool { return l.sustained || l.previousHop() != nil }
