package rsvp

import (
	"slices"

	"lsrd/internal/units"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/ledger"
	"lsrd/rsvp/internal/wire"
)

// Bandwidth is checked when a Path goes out (RFC 3209 section 4.7.3), but taken,
// and others preempted, only when the Resv comes back: an LSP that is refused
// further on has then held nothing and harmed nobody.

// demand returns what d needs reserved: what the receiver asks for, but no more
// than the sender will send (RFC 2205 section 2.2).
func (d *downstream) demand() units.Rate { return min(d.rate, d.resv.rate) }

// request returns what l asks of the link to a next hop.
func (e *Engine) request(l *lsp, to hop.Peer, rate units.Rate) ledger.Request[*branch] {
	return ledger.Request[*branch]{Rate: rate, Setup: l.setup, Hold: l.hold, Share: e.sharer(l, to)}
}

// sharer returns a claim whose bandwidth l may use on its way to a next hop: in
// the shared explicit style, that of another LSP of the session (RFC 3209 section
// 2.5). A tree sends each neighbour on a link a copy, so it shares by neighbour.
func (e *Engine) sharer(l *lsp, to hop.Peer) *ledger.Claim[*branch] {
	if !l.shared {
		return nil
	}
	for _, session := range e.sessionsOf(l) {
		for other := e.sessions[session]; other != nil; other = other.sibling {
			if other == l || !other.shared || session != l.key.session && other.name != l.name {
				continue
			}
			for _, b := range other.branches {
				if p := b.to.peer; b.claim.Held() && p.Link == to.Link && (p == to || !l.key.session.p2mp) {
					return &b.claim
				}
			}
		}
	}
	return nil
}

// maxKin bounds the leaves of a tree that sessionsOf looks at.
const maxKin = 17

// sessionsOf returns the session of l and, as an extension, those of the other
// kind that a tunnel of lsrd has when it moves to or from being a small tree.
func (e *Engine) sessionsOf(l *lsp) []sessionKey {
	all, other := []sessionKey{l.key.session}, l.key.session
	switch other.p2mp = !other.p2mp; {
	case !e.settings.Extensions || other.extended != l.key.sender || len(l.groups) > maxKin:
	case other.p2mp:
		other.endpoint = other.extended
		all = append(all, other)
	default:
		for _, g := range l.groups {
			other.endpoint = g.path.path().leaves[0].dest.As4()
			all = append(all, other)
		}
	}
	return all
}

// admissible returns why l cannot have rate on link k, if it cannot. b is its
// branch there, or nil.
func (e *Engine) admissible(l *lsp, b *branch, k *link, to hop.Peer, rate units.Rate) *fault {
	var claim *ledger.Claim[*branch]
	if b != nil {
		claim = &b.claim
	}
	return e.affordable(l, claim, k, e.request(l, to, rate))
}

// affordable returns why link k cannot meet r, if it cannot. claim is what l has
// there for the purpose, or nil.
func (e *Engine) affordable(l *lsp, claim *ledger.Claim[*branch], k *link, r ledger.Request[*branch]) *fault {
	available := k.books.Available(claim, r)
	if r.Rate <= available {
		return nil
	}
	e.waitForResources(l)
	if l.preempted && (claim == nil || !claim.Held()) {
		return e.fault(wire.FlowPreempted, "preempted on %s, which has %v left at priority %d", k.Name, available, l.setup)
	}
	return e.fault(wire.BandwidthUnavailable, "not enough bandwidth on %s: it needs %v, and %v is available at priority %d",
		k.Name, r.Rate, available, l.setup)
}

// reserve makes each branch hold the most that its answered downstreams demand,
// and removes the branches that no downstream uses.
func (e *Engine) reserve(l *lsp) {
	l.branches = slices.DeleteFunc(l.branches, func(b *branch) bool {
		var used, answered bool
		var rate units.Rate
		for _, d := range l.downstreams {
			if d.branch == b {
				used, answered, rate = true, answered || d.answered(), max(rate, d.demand())
			}
		}
		books, before := &b.to.link.books, b.claim.Rate()
		if answered {
			request := e.request(l, b.to.peer, rate)
			if b.backup {
				request = e.frr.forBackup(l, request)
			}
			// If this fails, vet has said why, and what was held stays.
			victims, _ := books.Reserve(&b.claim, request)
			e.preempted(victims)
		} else {
			books.Release(&b.claim)
		}
		if b.claim.Rate() < before {
			e.resourcesFreed()
		}
		if !used {
			b.to.branches--
			e.forgetIfUnused(b.to)
		}
		return !used
	})
	l.preempted = l.preempted && l.hasFault(wire.FlowPreempted)
}

// preempted has the LSPs that lost their claims recomputed before the input at
// hand is over. One that fits again, after a larger one has gone, loses nothing.
func (e *Engine) preempted(victims []*ledger.Claim[*branch]) {
	for _, c := range victims {
		c.Owner.lsp.preempted = true
		e.work.urgent.push(c.Owner.lsp)
	}
	if len(victims) > 0 {
		e.resourcesFreed()
	}
}
