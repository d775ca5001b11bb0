package rsvp

import (
	"slices"

	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/wire"
)

// deliver takes a message that hop has found authentic and in order.
func (e *Engine) deliver(in *hop.Delivery) {
	if e.stopped {
		return
	}
	m := &in.Message
	former := e.takeRecoveryLabel(m)
	if reason, rejected := rejection(m); rejected {
		e.counters[unknownObject]++
		e.reject(in, reason)
		return
	}
	if !userErrorFits(m) {
		e.malformed(in)
		return
	}
	if slices.ContainsFunc(e.extensions, func(x extension) bool { return x.receive(in) }) {
		return
	}
	var wellFormed bool
	switch m.Type {
	case wire.MsgPath:
		wellFormed = e.receivePath(in, former)
	case wire.MsgPathTear:
		wellFormed = e.receivePathTear(in)
	case wire.MsgPathErr:
		wellFormed = e.receivePathErr(in)
	case wire.MsgResv:
		wellFormed = e.refuseStyle(in) || eachFlow(in, e.receiveResv)
	case wire.MsgResvTear:
		wellFormed = eachFlow(in, e.receiveResvTear)
	case wire.MsgResvErr:
		wellFormed = firstOfClass(m, wire.ClassErrorSpec) != nil && eachFlow(in, e.receiveResvErr)
	case wire.MsgResvConf:
		wellFormed = e.receiveResvConf(in)
	default:
		e.counters[unsupportedMessage]++
		return
	}
	if !wellFormed {
		e.malformed(in)
	}
}

func (e *Engine) malformed(in *hop.Delivery) {
	e.counters[incompleteMessage]++
	in.Malformed = true
}

// eachFlow handles a Resv, ResvTear or ResvErr one LSP at a time, and reports
// whether it was well formed. If not, none is handled.
func eachFlow(in *hop.Delivery, handle func(*hop.Delivery, *resv)) bool {
	r, ok := parseResv(&in.Message)
	incomplete := func(f flow) bool { return !f.hasSpec || !f.hasLabel || f.mixed } // RFC 3473 section 2.3.1
	if !ok || in.Message.Type == wire.MsgResv && slices.ContainsFunc(r.flows, incomplete) {
		return false
	}
	for _, f := range r.flows {
		handle(in, r.only(f))
	}
	return true
}

// ownHop returns the RSVP_HOP of a message that goes downstream to a peer.
func (e *Engine) ownHop(to hop.Peer) wire.Hop {
	h := wire.Hop{Addr: e.hop.LocalAddr(to)}
	if k := e.link(to.Link); k != nil {
		h.LIH = uint32(k.Index)
	}
	return h
}

// upstreamOf returns the Path state that a message from a previous hop is about.
func (e *Engine) upstreamOf(in *hop.Delivery, id identity) (*lsp, *group, *upstream) {
	for l := e.sessions[id.session]; l != nil; l = l.sibling {
		if l.key.id != id.id {
			continue
		}
		if g := l.group(id.sub); g != nil {
			for _, u := range g.ups {
				if u.from.peer == in.From && u.sender == id.sender {
					return l, g, u
				}
			}
		}
	}
	return nil, nil, nil
}

// downstreamOf returns the Path that a message from a next hop answers. A next
// hop may answer from another of its addresses, so the link is enough, unless the
// address is that of another neighbour. A merge point may answer by any link.
func (e *Engine) downstreamOf(in *hop.Delivery, id identity) (owner *lsp, group *group, found *downstream) {
	from := e.neighbors[in.From]
	for l := e.sessions[id.session]; l != nil; l = l.sibling {
		if l.key.id != id.id {
			continue
		}
		for g, d := range l.downstreams {
			switch to := d.branch.to; {
			case d.id != id.sub, d.sender != id.sender:
			case to == from:
				return l, g, d
			case to.remote(), to.peer.Link == in.Link && (from == nil || from.branches == 0):
				owner, group, found = l, g, d
			}
		}
	}
	return owner, group, found
}

// overshot reports whether an answer to d comes from beyond its next hop, which has
// then passed the Path on as plain IP: it runs no RSVP, or not at the moment.
func (d *downstream) overshot(in *hop.Delivery) bool {
	to := d.branch.to
	return in.Routed && !to.remote() && in.From != to.peer
}

// withoutRSVP is the fault of a Path that has overshot (RFC 3209 section 4.2.5).
func (e *Engine) withoutRSVP(d *downstream, in *hop.Delivery) *fault {
	return e.fault(wire.NonRSVPRouter, "%v does not run RSVP, and passed the Path on to %v", d.branch.to.peer.Addr, in.From.Addr)
}
