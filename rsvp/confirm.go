package rsvp

import (
	"slices"

	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/wire"
)

// A receiver may ask to have its reservation confirmed (RFC 2205 sections 2.6 and
// 3.1.9). The request goes upstream in the Resv, and a ResvConf comes back hop by
// hop. lsrd's own tails never ask.

// confirmsHere reports whether a request goes no further: this is the head, or a
// router of a tree, where the reservations of the leaves merge.
func (l *lsp) confirmsHere() bool { return l.origin != nil || l.key.session.p2mp }

// confirm answers the request in a Resv that d has just been given, if it has one.
func (e *Engine) confirm(l *lsp, d *downstream, r *resv) {
	if r.confirm.IsGlobalUnicast() && l.confirmsHere() && l.up && d.carries() {
		r.extra = nil
		e.sendResvConf(d, r, wire.ErrorSpec{Node: e.settings.RouterID})
	}
}

// receiveResvConf passes a confirmation on toward the receiver that asked for it.
func (e *Engine) receiveResvConf(in *hop.Delivery) bool {
	spec, hasSpec := wire.Find[wire.ErrorSpec](&in.Message)
	if !hasSpec || firstOfClass(&in.Message, wire.ClassResvConfirm) == nil {
		return false
	}
	return eachFlow(in, func(in *hop.Delivery, r *resv) {
		var g *group
		if l := e.find(r.flows[0].lspKey); l != nil {
			g = l.group(r.flows[0].sub)
		}
		// With no RSVP_HOP, only the link tells that it comes from a previous hop.
		if g == nil || !slices.ContainsFunc(g.ups, func(u *upstream) bool { return u.from.peer.Link == in.Link }) {
			e.counters[noState]++
			return
		}
		for _, d := range g.downs {
			if d.carries() && !d.isDetour() && d.resv.flow.resv().confirm == r.confirm {
				e.sendResvConf(d, r, spec)
			}
		}
	})
}

func (e *Engine) sendResvConf(d *downstream, r *resv, spec wire.ErrorSpec) {
	to := hop.Envelope{To: d.branch.to.peer, Dst: r.confirm, RouterAlert: true}
	e.send(to, r.message(wire.MsgResvConf, spec, wire.ResvConfirm{Receiver: r.confirm}))
}
