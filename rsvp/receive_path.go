package rsvp

import (
	"slices"

	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/wire"
)

// receivePath stores a Path, and reports whether it was well formed. former is the
// label that the LSP had here before a restart, or zero.
func (e *Engine) receivePath(in *hop.Delivery, former mpls.Label) bool {
	id, ok := senderOf(&in.Message)
	if !ok {
		return false
	}
	l, g, u := e.upstreamOf(in, id)
	raw := e.encode(in.Message)
	if u != nil && string(u.path) == string(raw) {
		e.claim(l, former)
		e.pathRepeated(in, l, g, u)
		return true
	}
	stored := encoded(raw)
	p, ok := parsePath(&in.Message)
	if !ok {
		return false
	}
	f := e.inspect(in, p)
	var h home
	if f == nil && (u == nil || u.merged) {
		h, f = e.homeOf(in.From, p)
	}
	if f == nil && u != nil && u.merged && h != (home{l.key, true}) { // the detour has been rerouted
		e.dropUpstream(l, g, u)
		e.update(l)
		u = nil
	}
	if f == nil && u == nil {
		if l, g = e.find(h.key), nil; l != nil {
			g = l.group(id.sub)
		}
		f = e.overLimit(in.From, id, l, g)
	}
	if f != nil {
		e.count(f)
		e.reject(in, f.spec.Reason)
		if u != nil && f.spec.Reason == wire.RoutingLoop { // or the state would keep itself alive
			e.disown(l, g, u)
			e.update(l)
		}
		return true
	}

	if l == nil {
		if h.key == id.lspKey {
			e.evictDetour(p)
		}
		l = e.newLSP(h.key)
	}
	if g == nil {
		g = &group{id: id.sub}
		l.groups = append(l.groups, g)
	}
	if u == nil {
		u = e.addUpstream(l, g, in.From, p, h.merged)
	}
	e.claim(l, former)
	u.stranded, u.muted = false, false
	u.path, u.lih, u.heard, u.owedErrors = stored, p.hop.LIH, e.now(), true
	// A previous hop that changes its Path may have restarted and lost the Resv.
	u.owedResv = u.answered
	e.hop.Hold(&u.held, in)
	g.choosePath(l)
	g.stale, g.closed = true, false
	e.update(l)
	return true
}

// pathRepeated handles a Path that says nothing new. One that comes too soon to
// be a refresh (RFC 2205 section 3.7) is a retry: the answer was lost.
func (e *Engine) pathRepeated(in *hop.Delivery, l *lsp, g *group, u *upstream) {
	u.owedResv = u.answered && (u.muted || e.now()-u.heard < in.Refresh/2)
	u.owedErrors = len(g.faults) > 0 || l.key.session.p2mp && u != g.ups[0]
	u.heard, u.muted = e.now(), false
	e.hop.Hold(&u.held, in)
	if u.owedResv || u.owedErrors || u.stranded {
		g.stale, u.stranded = true, false
		e.update(l)
	}
}

// inspect returns what is wrong with a Path in itself. No state is kept for such
// a Path, since nothing that happens here can put it right.
func (e *Engine) inspect(in *hop.Delivery, p *path) *fault {
	ero, explicit := wire.Find[wire.ERO](&in.Message)
	_, isDetour := detourOf(p) // which may turn back (RFC 4090 section 6.3.2)
	var reason wire.Reason
	switch {
	case e.link(in.From.Link) == nil && !e.throughBypass(in.From, p):
		reason = wire.NonRSVPRouter // a label means nothing beyond one link
	case !isDetour && (e.isLocal(p.sender.addr()) || e.loops(p.rro)), p.adspec.HopCount >= maxHops:
		reason = wire.RoutingLoop
	case len(ero) > 0 && ero[0].Type == wire.SubLabel:
		reason = wire.BadStrictNode // RFC 3473 section 5.1.1
	case explicit && (len(ero) == 0 || !ero[0].Prefix.IsValid()):
		reason = wire.BadExplicitRoute
	case explicit && !ero[0].Loose && !e.within(ero[0]):
		reason = wire.BadInitialSubobject
	case p.isGeneralized() && p.generalized.Encoding != wire.EncodingPacket:
		reason = wire.UnsupportedEncoding
	case p.isGeneralized() && (p.generalized.Switching < wire.SwitchingPSC1 || p.generalized.Switching > wire.SwitchingPSC4):
		reason = wire.UnsupportedSwitching
	case p.upstreamLabel != nil && (p.session.p2mp || !usableLabel(*p.upstreamLabel)):
		reason = wire.UnacceptableLabel
	case !p.tspec.Rate.Valid():
		reason = wire.BadTSpec
	case p.attr.SetupPriority > lowestPriority, p.attr.HoldPriority > lowestPriority:
		reason = wire.PolicyRejected
	case len(p.leaves) > maxLeaves:
		reason = wire.UnableToBranch
	case slices.ContainsFunc(p.leaves, func(lf leaf) bool { return !lf.dest.IsGlobalUnicast() && !lf.dest.IsLinkLocalUnicast() }):
		reason = wire.NoRoute
	default:
		return nil
	}
	return e.fault(reason, "%v", reason)
}

// overLimit returns the limit that one more Path state would pass, if any. l and
// g are the LSP and the group that it would join, or nil.
func (e *Engine) overLimit(from hop.Peer, id identity, l *lsp, g *group) *fault {
	s, n := &e.settings, e.neighbors[from]
	if l == nil && (s.MaxLSPs > 0 && len(e.lsps) >= s.MaxLSPs || e.instances(id.session) >= maxInstances) ||
		n != nil && s.MaxNeighborLSPs > 0 && n.paths >= s.MaxNeighborLSPs ||
		l != nil && g == nil && len(l.groups) >= maxGroups ||
		g != nil && len(g.ups) >= maxUpstreams {
		return e.fault(tooManyLSPs, "too many LSPs")
	}
	return nil
}

// addUpstream adds a previous hop to g. A point-to-point LSP that arrives by a
// new route follows the new Path at once, if its recorded route shows that it is
// not the old one come round in a loop; otherwise when the old one has gone.
func (e *Engine) addUpstream(l *lsp, g *group, from hop.Peer, p *path, merged bool) *upstream {
	u := &upstream{from: e.neighbor(from), sender: p.sender, merged: merged}
	u.from.paths++
	u.held.Expire = func() { e.pathExpired(l, u) }
	if (p.recording || len(g.ups) > 0 && g.ups[0].stranded) && !p.session.p2mp && !merged {
		g.ups = slices.Insert(g.ups, 0, u)
	} else {
		g.ups = append(g.ups, u)
	}
	return u
}

func (e *Engine) pathExpired(l *lsp, u *upstream) {
	e.note(l, true, "the Path from "+u.from.peer.Addr.String()+" timed out")
	i := slices.IndexFunc(l.groups, func(g *group) bool { return slices.Contains(g.ups, u) })
	e.disown(l, l.groups[i], u)
	e.later(l)
}

// receivePathTear drops a Path, or just the leaves that the tear names (RFC 4875
// section 7.2).
func (e *Engine) receivePathTear(in *hop.Delivery) bool {
	id, ok := senderOf(&in.Message)
	if !ok || firstOfClass(&in.Message, wire.ClassHop) == nil {
		return false
	}
	l, g, u := e.upstreamOf(in, id)
	if u == nil {
		e.counters[noState]++
		return true
	}
	var rest *path
	if named := namedLeaves(&in.Message); id.session.p2mp && len(named) > 0 {
		rest = u.path.path()
		rest.leaves = slices.DeleteFunc(rest.leaves, func(lf leaf) bool { return slices.Contains(named, lf.dest) })
	}
	if rest != nil && len(rest.leaves) > 0 {
		u.path = encoded(e.encode(rest.message()))
		g.path, g.stale = g.ups[0].path, true
		e.hop.Reconsider(&u.held)
	} else {
		e.dropUpstream(l, g, u)
		e.dropStranded(l, g)
	}
	e.updatePassing(l, passedOn(&in.Message))
	return true
}

// updatePassing is update after a tear, whose unknown objects go on in the tears
// that follow from it (RFC 2205 section 3.10).
func (e *Engine) updatePassing(l *lsp, objects []wire.Object) {
	e.passing = objects
	e.recompute(l)
	e.passing = nil
	e.updateUrgent()
}

// receivePathErr notes an error from downstream and passes it toward the head.
func (e *Engine) receivePathErr(in *hop.Delivery) bool {
	id, named := senderOf(&in.Message)
	spec, hasSpec := wire.Find[wire.ErrorSpec](&in.Message)
	if !named || !hasSpec {
		return false
	}
	l, g, d := e.downstreamOf(in, id)
	// A next hop that has answered and now lets a Path by may be restarting, and
	// still forward. It is for Hello and the timeout to judge.
	if d == nil || d.overshot(in) && d.answered() {
		e.counters[noState]++
		return true
	}
	f := &fault{spec: spec, said: e.explained(&in.Message)}
	extra := append(passedOn(&in.Message), ofClasses(&in.Message, wire.ClassExplicitRoute)...)
	if d.overshot(in) {
		f = e.withoutRSVP(d, in)
		spec, extra = f.spec, e.explanation(f)
	}
	if id.session.p2mp {
		if f = e.treeError(l, d, f, namedLeaves(&in.Message)); f.spec != spec {
			spec, extra = f.spec, e.explanation(f)
		}
	}
	e.note(l, !f.advisory(), f.String())
	if !f.advisory() {
		e.markRefused(g, d, f)
	}
	e.paths.notified(l, f)
	if l.origin != nil && (spec.Reason == wire.RROTooLarge || spec.Reason == wire.RRONotification) {
		e.stopRecording(g)
	}
	// An error on one of two routes is this router's own affair.
	if !d.idle && !d.isDetour() && (d.spare || !g.onSpare()) && (!f.fatal() || !g.hasStandby()) && !l.detoured(g) && !e.resynchronizing(l) {
		spec.Flags &^= wire.PathStateRemoved // the state here stays (RFC 3473 section 4.4)
		for _, u := range g.ups {
			if !u.stranded {
				e.send(hop.Envelope{To: u.from.peer}, g.pathFor(u, nil).error(spec, f.leaves, extra))
			}
		}
	}
	e.update(l)
	if l.origin != nil && spec.Reason == preferablePath {
		e.reoptimize(l)
	}
	return true
}

// markRefused records f against the leaves of d that it concerns.
func (e *Engine) markRefused(g *group, d *downstream, f *fault) {
	g.stale = true
	for i := range d.leaves {
		lf := &d.leaves[i]
		if f.concerns(lf.dest.addr()) {
			lf.err, lf.reached = f, lf.reached && !f.fatal()
		}
	}
	if d.reachesAny() {
		e.hop.Reconsider(&d.held) // the next Resv shows whether the error still stands
	} else {
		e.dropResv(g, d)
	}
}
