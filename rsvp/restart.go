package rsvp

// Graceful restart (RFC 3473 section 9.5). The entries of the last run go on
// forwarding until the recovery time ends, so an LSP that cannot have its old label
// back loses nothing by getting a new one.

import (
	"slices"
	"time"

	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/timer"
	"lsrd/rsvp/internal/wire"
)

// recovery is the state of a router that has restarted, until ends fires.
type recovery struct {
	// stale are the labels of the last run that no LSP has taken back.
	stale map[mpls.Label]bool
	// claims are the labels that previous hops say they were given.
	claims map[*lsp]mpls.Label
	ends   timer.Timer
}

// Recover starts the recovery period of a new engine whose forwarding table has
// outlived the last one, with these incoming labels. When Recovering turns false,
// the host removes the entries that the engine has not set again.
func (e *Engine) Recover(now time.Time, labels []mpls.Label) {
	e.Advance(now)
	r := &e.recovery
	r.stale, r.claims, r.ends.Fire = map[mpls.Label]bool{}, map[*lsp]mpls.Label{}, e.endRecovery
	for _, label := range labels {
		if e.labels.Take(label) {
			r.stale[label] = true
		}
	}
	e.timers.Reset(&r.ends, e.settings.RecoveryTime)
	e.hop.Preserved()
}

// Recovering reports whether the recovery period lasts.
func (e *Engine) Recovering() bool { return e.recovery.ends.Running() }

func (e *Engine) endRecovery() {
	r := &e.recovery
	for label := range r.stale {
		e.labels.Free(label)
	}
	for _, l := range e.lsps {
		if !e.resynchronizing(l) {
			continue
		}
		for _, g := range l.groups {
			for _, u := range g.ups {
				u.owedErrors = true
			}
		}
		e.review(l)
	}
	r.stale, r.claims = nil, nil
}

// takeRecoveryLabel removes the RECOVERY_LABEL from a Path, of which it is no lasting
// part, and returns it. Zero is none, or a null label, which needs no recovery.
func (e *Engine) takeRecoveryLabel(m *wire.Message) mpls.Label {
	o, ok := wire.Find[wire.RecoveryLabel](m)
	if !ok || m.Type != wire.MsgPath || e.settings.RestartTime <= 0 {
		return 0
	}
	m.Objects = slices.DeleteFunc(m.Objects, func(o wire.Object) bool { return o.Kind().Class == wire.ClassRecoveryLabel })
	return o.Label
}

// claim notes that l had a label before the restart.
func (e *Engine) claim(l *lsp, label mpls.Label) {
	if label != 0 && !l.up && e.Recovering() {
		e.recovery.claims[l] = label
	}
}

// resynchronizing reports whether l's old entry carries it, and signalling has not
// caught up. An error now, for want of a route or a database that is still being
// learnt, would only make the previous hop give up a path that works.
func (e *Engine) resynchronizing(l *lsp) bool {
	_, claimed := e.recovery.claims[l]
	return claimed && !l.up
}

// allocate returns a label for l to give upstream: its old one, if that is to be had.
func (e *Engine) allocate(l *lsp) (mpls.Label, bool) {
	if label, ok := e.claimed(l); ok {
		return label, true
	}
	return e.labels.Allocate()
}

// claimed allocates the label that l had before the restart, if it is still stale.
func (e *Engine) claimed(l *lsp) (mpls.Label, bool) {
	label := e.recovery.claims[l]
	delete(e.recovery.claims, l)
	return label, e.reclaim(label)
}

// reclaim allocates a label of the last run, and reports whether it was one.
func (e *Engine) reclaim(label mpls.Label) bool {
	if !e.recovery.stale[label] {
		return false
	}
	delete(e.recovery.stale, label)
	e.counters[labelsRecovered]++
	return true
}

// help does for l what a recovering neighbour needs (section 9.5.3): it is told its
// label in the Path, and gets no Resv until it has sent the Path again.
func (e *Engine) help(l *lsp, n *neighbor) {
	for _, g := range l.groups {
		for _, u := range g.ups {
			if u.from == n && u.answered {
				u.muted = true
				e.hop.Withdraw(&u.resv)
			}
		}
	}
	for g, d := range l.downstreams {
		if d.branch.to == n && d.answered() {
			e.hop.Remind(&d.path, wire.RecoveryLabel{Label: d.branch.label, Generalized: g.path.path().isGeneralized()})
		}
	}
}

// unmute ends help. The Resv for a Path that has not come again draws an error,
// which ends that Path.
func (e *Engine) unmute(l *lsp, n *neighbor) {
	for _, g := range l.groups {
		if u := g.upstream(n.peer); u != nil && u.muted {
			u.muted = false
			e.review(l)
		}
	}
}

// recoveryChanged handles NeighborRecovering and NeighborRecovered.
func (e *Engine) recoveryChanged(p hop.Peer, c hop.Change) {
	n, apply := e.neighbors[p], e.unmute
	if c == hop.NeighborRecovering {
		apply = e.help
		e.announce(p.Addr.String(), false, "has kept forwarding, and is helped to recover")
	}
	if n != nil {
		for _, l := range e.lsps {
			apply(l, n)
		}
	}
}
