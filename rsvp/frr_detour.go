package rsvp

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/ledger"
	"lsrd/rsvp/internal/wire"
)

// firstDetourWait is how long a detour has to come up before the next is tried.
// It doubles with each round of all of them.
const firstDetourWait = 500 * time.Millisecond

// detourState is where the search for one LSP's detour has got to. Detours are
// tried one at a time, as all have the same name (RFC 4090 section 6.1.1): each
// way with the bandwidth, and then each without.
type detourState struct {
	attempt int
	// expires is when the present attempt is given up; zero once it has worked.
	expires instant
	rate    units.Rate
	// unmarked leaves out the DETOUR object, which a router has refused.
	unmarked bool
}

// keepDetour signals l's detour (RFC 4090 section 6.3). It returns its downstream,
// which d was until now, or nil.
func (x *fastReroute) keepDetour(l *lsp, r *plr, g *group, p *path, d *downstream) *downstream {
	e, st := x.e, &r.detour
	if d != nil && d.leaves[0].err != nil && d.leaves[0].err.spec.Reason == kindReason(wire.CodeUnknownClass, wire.Detour{}.Kind()) {
		st.unmarked = true
	}
	if x.chooseDetour(r, d); r.chosen == nil {
		return nil
	}
	route := r.chosen.route()
	s, f := e.nextStep(leaf{p.leaves[0].dest, route})
	if d != nil && (d.branch.to.peer != s.to || d.leaves[0].goal != route[0].Prefix.Addr().As4()) {
		d = nil
	}
	if f == nil {
		f = x.vetDetour(l, r, s.to, d)
	}
	if f == nil {
		if d == nil {
			d = e.newBackup(l, g, s.to, x.backupSender(l, fib.NextHop{Interface: s.to.Link}))
		}
		if err := e.sendPath(l, g, p, d, l.rate, []step{s}); err != nil {
			f = e.fault(cannotSend, "cannot send its Path: %v", err)
		}
	}
	switch {
	case f != nil:
		r.lack, d = f.text, nil
	case d.answered():
		st.expires, d.rate = 0, st.rate
		r.standby = new(d.branch.nhlfe())
		r.mtu, r.guaranteed = d.mtu(), r.rate > 0 && d.demand() >= r.rate
		return d
	case d.leaves[0].err != nil:
		r.lack, d.rate = d.leaves[0].err.String(), st.rate
	default:
		r.lack, d.rate = e.silence(d.branch.to), st.rate
	}
	r.lack = fmt.Sprintf("the detour %v: %s", r.chosen, r.lack)
	if st.expires == 0 { // a detour that had the traffic may have outlived every way
		st.expires = e.now() + min(firstDetourWait<<min(st.attempt/max(len(r.ways), 1)/2, maxBackoff), max(firstDetourWait, e.settings.Refresh/4))
	}
	r.wakeAt(st.expires)
	return d
}

// chooseDetour sets the way and the bandwidth to try. A detour that is up stays
// for as long as it is among the ways, or carries the traffic.
func (x *fastReroute) chooseDetour(r *plr, d *downstream) {
	st := &r.detour
	if d != nil && d.answered() && r.chosen != nil {
		if r.repairing {
			return
		}
		route := r.chosen.route()
		if i := slices.IndexFunc(r.ways, func(w *way) bool { return slices.Equal(w.route(), route) }); i >= 0 {
			if r.chosen = r.ways[i]; st.rate != 0 {
				st.rate = r.rate
			}
			return
		}
	}
	switch {
	case len(r.ways) == 0:
		r.chosen = nil
		return
	case st.expires == 0:
		st.attempt = 0
	case x.e.now() >= st.expires:
		st.attempt, st.expires = st.attempt+1, 0
	}
	r.chosen, st.rate = r.ways[st.attempt%len(r.ways)], r.rate
	if st.attempt/len(r.ways)%2 == 1 {
		st.rate = 0
	}
}

// vetDetour returns why the detour cannot go to a next hop, if it cannot.
func (x *fastReroute) vetDetour(l *lsp, r *plr, to hop.Peer, d *downstream) *fault {
	e, k := x.e, x.e.link(to.Link)
	if to.Link == r.primary.next.Link {
		return e.fault(wire.NoRoute, "it starts on %s, which it is to protect", k.Name)
	}
	var claim *ledger.Claim[*branch]
	if d != nil {
		claim = &d.branch.claim
	}
	return cmp.Or(e.unreachable(k, to, r.affinities), e.affordable(l, claim, k, x.forBackup(l, e.request(l, to, r.detour.rate))))
}

// forBackup gives a request the priorities of l's backups (RFC 4090 section 4.1).
func (x *fastReroute) forBackup(l *lsp, request ledger.Request[*branch]) ledger.Request[*branch] {
	if r := x.lsps[l]; r != nil {
		request.Setup, request.Hold = r.setup, r.hold
	}
	return request
}

// markDetour makes a Path that of a detour. Its recorded route starts afresh, for
// it may turn back through routers that the LSP has passed.
func (x *fastReroute) markDetour(r *plr, p *path) {
	p.attr.SetupPriority, p.attr.HoldPriority, p.attr.Affinities = r.setup, r.hold, r.affinities
	if rate := wire.BandwidthOf(r.detour.rate); rate != p.tspec.Rate {
		p.tspec.Rate, p.tspec.Peak = rate, rate
	}
	p.rro = p.rro[:min(len(p.rro), 1)]
	if !r.detour.unmarked {
		p.extra = append(p.extra, wire.Detour{{PLR: x.e.settings.RouterID, AvoidNode: r.chosen.avoided}})
	}
}

// newBackup returns a downstream for a backup Path. It has a branch to itself,
// since the LSP's own route may come to go by the same neighbour.
func (e *Engine) newBackup(l *lsp, g *group, to hop.Peer, sender ipv4) *downstream {
	b := e.addBranch(l, e.neighbor(to))
	b.backup = true
	d := e.downstreamFor(l, g, b, nil, false, nil)
	d.sender = sender
	return d
}

func (d *downstream) isBackup() bool { return d.branch.backup }

// isDetour reports whether d is a one-to-one backup, whose errors are not mixed with
// the LSP's (RFC 4090 section 6.3.2).
func (d *downstream) isDetour() bool { return d.isBackup() && !d.branch.to.remote() }

// hasStandby reports whether a backup of g is ready to take its traffic.
func (g *group) hasStandby() bool {
	d := backupAmong(g.downs)
	return d != nil && d.idle && d.answered()
}
