package rsvp

import (
	"encoding/binary"
	"math"

	"lsrd/rsvp/internal/wire"
)

// sessionKey is a SESSION of either kind.
type sessionKey struct {
	endpoint ipv4 // or the P2MP ID
	extended ipv4
	tunnelID uint16
	p2mp     bool
}

// lspKey names an LSP.
type lspKey struct {
	session sessionKey
	sender  ipv4
	id      uint16
	// detour is the next hop of a detour that has not merged (RFC 4090 section
	// 7.1.2). No message holds it.
	detour ipv4
}

// subGroup is the sub-group fields of RFC 4875; zero for a point-to-point LSP.
type subGroup struct {
	originator ipv4
	id         uint16
}

// identity is what a SESSION and a SENDER_TEMPLATE or FILTER_SPEC name together.
type identity struct {
	lspKey
	sub subGroup
}

func sessionOf(o wire.Object) (sessionKey, bool) {
	switch s := o.(type) {
	case wire.LSPSession:
		return sessionKey{endpoint: s.Endpoint.As4(), extended: s.ExtendedTunnelID.As4(), tunnelID: s.TunnelID}, true
	case wire.P2MPSession:
		k := sessionKey{extended: s.ExtendedTunnelID.As4(), tunnelID: s.TunnelID, p2mp: true}
		binary.BigEndian.PutUint32(k.endpoint[:], s.P2MPID)
		return k, true
	}
	return sessionKey{}, false
}

// identify pairs s with a SENDER_TEMPLATE or FILTER_SPEC of its own kind.
func (s sessionKey) identify(sender wire.Object) (identity, bool) {
	switch o := sender.(type) {
	case wire.LSPSender:
		return identity{lspKey: lspKey{session: s, sender: o.Addr.As4(), id: o.LSPID}}, !s.p2mp
	case wire.P2MPSender:
		return identity{lspKey{session: s, sender: o.Addr.As4(), id: o.LSPID}, subGroup{o.SubGroupOriginator.As4(), o.SubGroupID}}, s.p2mp
	case wire.LSPFilter:
		return s.identify(wire.LSPSender(o))
	case wire.P2MPFilter:
		return s.identify(wire.P2MPSender(o))
	}
	return identity{}, false
}

// senderOf returns the identity in a Path, PathTear or PathErr.
func senderOf(m *wire.Message) (identity, bool) {
	s, ok := sessionOf(firstOfClass(m, wire.ClassSession))
	if !ok {
		return identity{}, false
	}
	return s.identify(firstOfClass(m, wire.ClassSenderTemplate))
}

func (s sessionKey) object() wire.Object {
	if s.p2mp {
		return wire.P2MPSession{P2MPID: binary.BigEndian.Uint32(s.endpoint[:]), TunnelID: s.tunnelID, ExtendedTunnelID: s.extended.addr()}
	}
	return wire.LSPSession{Endpoint: s.endpoint.addr(), TunnelID: s.tunnelID, ExtendedTunnelID: s.extended.addr()}
}

func (i identity) template() wire.Object {
	if i.session.p2mp {
		return wire.P2MPSender{Addr: i.sender.addr(), LSPID: i.id, SubGroupOriginator: i.sub.originator.addr(), SubGroupID: i.sub.id}
	}
	return wire.LSPSender{Addr: i.sender.addr(), LSPID: i.id}
}

func (i identity) filter() wire.Object {
	if t, ok := i.template().(wire.P2MPSender); ok {
		return wire.P2MPFilter(t)
	}
	return wire.LSPFilter{Addr: i.sender.addr(), LSPID: i.id}
}

// idSet is the 16-bit identifiers in use. 0 is never handed out.
type idSet [(math.MaxUint16 + 1) / 64]uint64

// take returns the first free identifier after the one given, or 0.
func (s *idSet) take(after uint16) uint16 {
	for id, tried := after+1, 0; tried <= math.MaxUint16; id, tried = id+1, tried+1 {
		switch word := &s[id/64]; {
		case *word == math.MaxUint64:
			tried, id = tried+int(63-id%64), id|63
		case id != 0 && *word&(1<<(id%64)) == 0:
			*word |= 1 << (id % 64)
			return id
		}
	}
	return 0
}

func (s *idSet) remove(id uint16) { s[id/64] &^= 1 << (id % 64) }
