package rsvp

import (
	"encoding/binary"
	"slices"

	"lsrd/internal/fib"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/wire"
)

// GReq and GAck pass between the streams of two gossip routers. The engine adds
// the LSP's name, finds the partner, and lets no other router be heard.

var (
	gReq = wire.Kind{Class: 254, CType: 3}
	gAck = wire.Kind{Class: 254, CType: 4}
)

const (
	fecLen   = 20
	p2mpFlag = 1
)

// fec returns the paper's Privileged FEC ID, which begins a GReq and a GAck.
func (k lspKey) fec() []byte {
	b := slices.Concat(k.session.endpoint[:], k.session.extended[:], k.sender[:])
	b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, k.session.tunnelID), k.id)
	if k.session.p2mp {
		return append(b, p2mpFlag, 0, 0, 0)
	}
	return append(b, 0, 0, 0, 0)
}

func parseFEC(b []byte) lspKey {
	session := sessionKey{ipv4(b), ipv4(b[4:]), binary.BigEndian.Uint16(b[12:]), b[16]&p2mpFlag != 0}
	return lspKey{session: session, sender: ipv4(b[8:]), id: binary.BigEndian.Uint16(b[14:])}
}

// asker is the ticket of a request: where its answer goes.
type asker struct {
	lsp  lspKey
	peer hop.Peer
}

func (x *gossip) streamEvent(event fib.Signal) {
	switch event.Kind {
	case fib.RepairRequest:
		l := x.e.byLabel[event.Key.Label]
		if row := x.row(l); row != nil && row.previous.id.IsValid() {
			x.send(asker{l.key, row.previous.peer}, gReq, event.Message)
		}
	case fib.RepairAck:
		if to, ok := event.Ticket.(asker); ok {
			x.send(to, gAck, event.Message)
		}
	default:
	}
}

func (x *gossip) send(to asker, k wire.Kind, message string) {
	if k == gReq {
		x.e.counters[gReqSent]++
	}
	x.e.hop.SendNote(to.peer, k == gAck, x.e.private(k, append(to.lsp.fec(), message...)))
}

func (x *gossip) isNote(o wire.Object) bool {
	if k := o.Kind(); k != gReq && k != gAck {
		return false
	}
	_, ours := x.e.privateBody(o, o.Kind())
	return ours
}

// receiveNote takes a Hello for which isNote holds. Only the first object counts, so
// the limit on messages is one on requests.
func (x *gossip) receiveNote(in *hop.Delivery) {
	o := in.Message.Objects[slices.IndexFunc(in.Message.Objects, x.isNote)]
	body, _ := x.e.privateBody(o, o.Kind())
	if len(body) < fecLen {
		x.e.counters[incompleteMessage]++
		return
	}
	l := x.e.find(parseFEC(body))
	row := x.row(l)
	if row == nil || !l.up {
		x.e.counters[noState]++
		return
	}
	command := fib.Signal{Stream: row.stream, Key: fib.ILM(l.label), Message: string(body[fecLen:])}
	if l.origin != nil {
		command.Key = fib.FTN(l.origin.spec.ID)
	}
	sent := func(p partner) bool { return x.sentBy(in, p) }
	switch i := slices.IndexFunc(row.next, sent); {
	case o.Kind() == gReq && i >= 0:
		x.e.counters[gReqObeyed]++
		via := row.next[i].via
		command.Kind, command.Via, command.Ticket = fib.RepairRequest, fib.NextHop{Interface: via.Link, Addr: via.Addr}, asker{l.key, in.From}
	case o.Kind() == gAck && sent(row.previous):
		command.Kind = fib.RepairAck
	default:
		x.e.counters[notGossipPartner]++
		return
	}
	x.e.out.Commands = append(x.e.out.Commands, command)
}

// sentBy reports whether a message is p's. One that is routed may arrive by any
// link, but must not get round INTEGRITY that way.
func (x *gossip) sentBy(in *hop.Delivery, p partner) bool {
	secured := func(name string) bool {
		k := x.e.link(name)
		return k != nil && len(k.Keys) > 0
	}
	return in.From == p.peer && (secured(in.Link) || !secured(p.via.Link))
}
