package rsvp

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/seq"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/wire"
)

// The objects of network coding. docs/wire-format.md gives their fields.
var (
	codingGroupObject      = wire.Kind{Class: 252, CType: 1}
	codingPartnersObject   = wire.Kind{Class: 252, CType: 2}
	codingParametersObject = wire.Kind{Class: 252, CType: 3}
	codingPointsObject     = wire.Kind{Class: 252, CType: 4}
	decodingPointsObject   = wire.Kind{Class: 252, CType: 5}
	pathTimeObject         = wire.Kind{Class: 252, CType: 6}
	partnerListObject      = wire.Kind{Class: 252, CType: 7}
)

const (
	// codingXOR is the only coding type that lsrd knows.
	codingXOR = 1

	// The flags of CODING_PARAMETERS.
	sequenceActive = 0x01
	codingActive   = 0x02
	// mergedFlag is that of the partner list.
	mergedFlag = 0x01

	maxHold = time.Second
)

// codingPath is what a Path says of coding.
type codingPath struct {
	codingTerms
	encoders, decoders []netip.Addr
}

// codingTerms is the part of that which routers change on the way.
type codingTerms struct {
	codingType uint16
	flags      uint8
	hold       time.Duration
	// rate is the LSP's own, which its TSPEC is not where it shares a link.
	rate  units.Rate
	group codingGroup
	// partner is the head's wish, if it has one, until codingActive is set.
	partner codingPartner
	time    pathTime
}

func (t *codingTerms) active() bool { return t.flags&codingActive != 0 }

// codingGroup is zero until an encoder fills it in.
type codingGroup struct {
	originator ipv4
	id         uint32
}

// codingPartner names an LSP. A head knows only its sender and name.
type codingPartner struct {
	key  lspKey
	name string
}

// pathTime bounds the delay from the head.
type pathTime struct{ least, most time.Duration }

// partnerList is a decoder's answer: it has the side copies of partner, and
// expects this LSP's own sequence label at position.
type partnerList struct {
	partner  codingPartner
	position seq.Position
	// merged is added by the router that sends the coded packets both ways.
	merged bool
}

var be = binary.BigEndian

func appendMicroseconds(b []byte, d time.Duration) []byte {
	return be.AppendUint32(b, uint32(min(d.Microseconds(), math.MaxUint32)))
}

func microseconds(b []byte) time.Duration { return time.Duration(be.Uint32(b)) * time.Microsecond }

func (p codingPartner) append(b []byte) []byte {
	s := p.key.session
	b = be.AppendUint32(append(b, s.endpoint[:]...), uint32(s.tunnelID))
	b = append(append(b, s.extended[:]...), p.key.sender[:]...)
	return append(append(be.AppendUint16(b, p.key.id), 0, byte(len(p.name))), p.name...)
}

func parsePartner(b []byte) (codingPartner, bool) {
	const fixed = 20
	if len(b) < fixed || len(b) < fixed+int(b[fixed-1]) {
		return codingPartner{}, false
	}
	session := sessionKey{endpoint: ipv4(b), tunnelID: be.Uint16(b[6:]), extended: ipv4(b[8:]), p2mp: true}
	return codingPartner{lspKey{session: session, sender: ipv4(b[12:]), id: be.Uint16(b[16:])}, string(b[fixed:][:b[fixed-1]])}, true
}

// The points are IPv4 subobjects of an explicit route (RFC 3209 section 4.3.3).
const pointType, pointLen = 1, 8

func pointsBody(points []netip.Addr) []byte {
	b := []byte{}
	for _, addr := range points {
		b = append(append(append(b, pointType, pointLen), addr.AsSlice()...), 32, 0)
	}
	return b
}

func parsePoints(b []byte) (points []netip.Addr, ok bool) {
	for point := range slices.Chunk(b, pointLen) {
		if len(point) < pointLen || point[0]&0x7f != pointType || point[1] != pointLen {
			return nil, false
		}
		points = append(points, ipv4(point[2:]).addr())
	}
	return points, len(points) > 0 && len(points) <= maxLeaves
}

// codingIn reads a Path's objects. found says that it asks for coding at all.
func (e *Engine) codingIn(objects []wire.Object) (c codingPath, found, wellFormed bool) {
	body := func(k wire.Kind) []byte {
		b, _ := e.findPrivate(objects, k)
		return b
	}
	parameters, found := e.findPrivate(objects, codingParametersObject)
	if !found {
		return c, false, false
	}
	group, times := body(codingGroupObject), body(pathTimeObject)
	if len(parameters) < 12 || len(group) < 8 || len(times) < 8 {
		return c, true, false
	}
	rate := wire.Bandwidth(be.Uint32(parameters[8:]))
	c.codingTerms = codingTerms{
		codingType: be.Uint16(parameters), flags: parameters[2], hold: min(microseconds(parameters[4:]), maxHold), rate: rate.Rate(),
		group: codingGroup{ipv4(group), be.Uint32(group[4:])},
		time:  pathTime{microseconds(times), microseconds(times[4:])},
	}
	var hasEncoders, hasDecoders, named bool
	c.encoders, hasEncoders = parsePoints(body(codingPointsObject))
	c.decoders, hasDecoders = parsePoints(body(decodingPointsObject))
	partners, present := e.findPrivate(objects, codingPartnersObject)
	c.partner, named = parsePartner(partners)
	return c, true, rate.Valid() && hasEncoders && hasDecoders && (named || !present && !c.active())
}

// withTerms returns a copy of a Path's objects that says t.
func (e *Engine) withTerms(objects []wire.Object, t codingTerms) []wire.Object {
	parameters := appendMicroseconds(append(be.AppendUint16(nil, t.codingType), t.flags, 0), t.hold)
	objects = e.withPrivate(objects, codingParametersObject, be.AppendUint32(parameters, uint32(wire.BandwidthOf(t.rate))))
	objects = e.withPrivate(objects, codingGroupObject, be.AppendUint32(t.group.originator[:], t.group.id))
	objects = e.withPrivate(objects, pathTimeObject, appendMicroseconds(appendMicroseconds(nil, t.time.least), t.time.most))
	if t.partner == (codingPartner{}) {
		return objects
	}
	return e.withPrivate(objects, codingPartnersObject, t.partner.append(nil))
}

// partnerListIn returns the list in a Resv's objects, or the zero value.
func (e *Engine) partnerListIn(objects []wire.Object) partnerList {
	b, _ := e.findPrivate(objects, partnerListObject)
	if len(b) < 4 || b[0] > byte(seq.Lower) {
		return partnerList{}
	}
	partner, ok := parsePartner(b[4:])
	if !ok {
		return partnerList{}
	}
	return partnerList{partner, seq.Position(b[0]).Other(), b[1]&mergedFlag != 0}
}

// withPartnerList returns a copy of a Resv's objects with list, or with none if
// that is zero. On the wire STACK_POSITION is the partner's.
func (e *Engine) withPartnerList(objects []wire.Object, list partnerList) []wire.Object {
	if list == (partnerList{}) {
		return e.withPrivate(objects, partnerListObject, nil)
	}
	b := []byte{byte(list.position.Other()), 0, 0, 0}
	if list.merged {
		b[1] = mergedFlag
	}
	return e.withPrivate(objects, partnerListObject, list.partner.append(b))
}
