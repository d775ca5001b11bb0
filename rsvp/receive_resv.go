package rsvp

import (
	"math"
	"slices"
	"time"

	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/wire"
)

// crossingTime is how long after a Path a denial of it may be the older message.
const crossingTime = 500 * time.Millisecond

// receiveResv stores what a Resv says of one LSP.
func (e *Engine) receiveResv(in *hop.Delivery, r *resv) {
	f := &r.flows[0]
	l, g, d := e.downstreamOf(in, f.identity)
	var reason wire.Reason
	switch {
	case d == nil:
		e.counters[noState]++
		if e.Recovering() { // its Path may be yet to come (RFC 3473 section 9.5.2)
			return
		}
		if reason = wire.NoSender; e.sessions[r.session] == nil {
			reason = wire.NoPath
		}
	case d.overshot(in): // its label means nothing to the next hop
		reason = wire.NonRSVPRouter
	case !f.spec.Service.Known():
		reason = wire.ServiceUnsupported
	case !f.spec.Rate.Valid():
		reason = wire.BadFlowspec
	case f.generalized && !usableLabel(f.label): // RFC 3473 section 2.3.1
		reason = wire.LabelAllocationFailure
	case !usableLabel(f.label), f.label == mpls.ImplicitNull && f.label != d.branch.label && !g.path.path().knownPayload():
		reason = wire.UnacceptableLabel
	// A detour may cross a router of the LSP before it merges (RFC 4090 section 6.3.2).
	case !l.isDetour() && slices.ContainsFunc(f.leaves, func(lf recordedLeaf) bool { return e.loops(lf.route) }):
		e.counters[refusedLoop]++ // dropped without an answer (RFC 3209 section 4.4.4)
		return
	default:
		e.storeResv(in, l, g, d, r)
		e.confirm(l, d, r)
		return
	}
	e.sendResvErr(in.From, r, wire.ErrorSpec{Node: e.settings.RouterID, Reason: reason})
	if d != nil && (!d.overshot(in) || !d.answered()) {
		e.counters[refusedOther]++
		refusal := e.fault(reason, "the Resv from %v is refused: %v", in.From.Addr, reason)
		e.note(l, true, refusal.String())
		for i := range d.leaves {
			d.leaves[i].err = refusal
		}
	}
}

// usableLabel reports whether a neighbour may ask for packets with label l.
func usableLabel(l mpls.Label) bool {
	return l <= mpls.MaxLabel && (!l.Reserved() || l == mpls.ImplicitNull || l.ExplicitNull())
}

func (e *Engine) storeResv(in *hop.Delivery, l *lsp, g *group, d *downstream, r *resv) {
	f := &r.flows[0]
	if !d.namedIn(f) {
		e.counters[noState]++
		return
	}
	e.hop.Hold(&d.held, in)
	raw := e.encode(r.message(wire.MsgResv))
	refused := slices.ContainsFunc(d.leaves, func(lf routedLeaf) bool { return lf.err != nil })
	if string(raw) == string(d.resv.flow) && d.complete() && !refused && d.branch.label == f.label {
		return
	}
	d.resv = reservation{flow: encoded(raw), rate: rateOf(f.spec.TokenBucket, f.generalized)}
	d.pathMTU = uint16(believedMTU(math.MaxUint16, f.spec.MaxPacketSize))
	if l.key.session.p2mp {
		d.branch = e.branchFor(l, d, f.label)
	}
	d.branch.label, d.doubt = f.label, 0
	for i := range d.leaves {
		if lf := &d.leaves[i]; f.names(lf.dest) {
			lf.reached, lf.err = true, nil
		} else {
			lf.reached = false
		}
	}
	l.shared, g.stale = r.style == wire.StyleSE, true
	e.update(l)
}

// receiveResvTear drops a reservation, or just the leaves that the tear names.
func (e *Engine) receiveResvTear(in *hop.Delivery, r *resv) {
	f := &r.flows[0]
	l, g, d := e.downstreamOf(in, f.identity)
	if d == nil || !d.answered() || d.overshot(in) {
		e.counters[noState]++
		return
	}
	e.note(l, true, in.From.Addr.String()+" tore the reservation down")
	for i := range d.leaves {
		d.leaves[i].reached = d.leaves[i].reached && !f.names(d.leaves[i].dest)
	}
	if g.stale = true; !d.reachesAny() {
		e.dropResv(g, d)
	}
	e.updatePassing(l, r.extra)
}

// receiveResvErr notes an error from upstream and passes it toward the tail.
func (e *Engine) receiveResvErr(in *hop.Delivery, r *resv) {
	l, g, u := e.upstreamOf(in, r.flows[0].identity)
	if u == nil {
		e.counters[noState]++
		return
	}
	spec, _ := wire.Find[wire.ErrorSpec](&in.Message)
	if code := spec.Reason.Code(); code == wire.CodeNoPath || code == wire.CodeNoSender {
		// The previous hop has restarted, or its tear was lost. To wait for the
		// timeout would keep the bandwidth from it for minutes.
		if e.now()-u.heard >= crossingTime {
			e.note(l, true, in.From.Addr.String()+" no longer knows the LSP")
			e.disown(l, g, u)
			e.update(l)
		}
		return
	}
	f := &fault{spec: spec, said: e.explained(&in.Message)}
	e.note(l, !f.advisory(), "upstream: "+f.String())
	if spec.Reason == wire.RROTooLarge && g.ends { // RFC 3209 section 4.4.3
		notice := e.fault(wire.RRONotification, "the recorded route did not fit a Resv at %v", spec.Node)
		e.sendFaults(l, g.pathFor(u, nil), u, []*fault{notice})
	}
	e.tellNextHops(g, &r.flows[0], spec, r.extra)
}

// tellNextHops sends a ResvErr to each next hop of g that has a reservation for
// the leaves of about.
func (e *Engine) tellNextHops(g *group, about *flow, spec wire.ErrorSpec, extra []wire.Object) {
	for _, d := range g.downs {
		if d.answered() && !d.isDetour() && d.namedIn(about) {
			below := d.resv.flow.resv()
			below.extra = extra
			e.sendResvErr(d.branch.to.peer, below, spec)
		}
	}
}

func (e *Engine) sendResvErr(to hop.Peer, r *resv, spec wire.ErrorSpec) {
	e.send(hop.Envelope{To: to}, r.message(wire.MsgResvErr, e.ownHop(to), spec))
}
