package seq

import (
	"crypto/subtle"
	"encoding/binary"

	"lsrd/internal/mpls"
)

// Position is the place of a flow's sequence label in a coded packet.
type Position uint8

// The two positions.
const (
	Upper Position = iota
	Lower
)

// Other returns the position of the partner.
func (p Position) Other() Position { return p ^ 1 }

// Absent is the sequence label of a flow that has no packet in a coded one.
const Absent mpls.Label = 0

// Coded is a coded packet from its upper sequence label on. It may end in
// padding, since its lengths are hidden until it is decoded.
type Coded []byte

// IsCoded reports whether b starts as a coded packet does, not as a plain one.
func IsCoded(b []byte) bool { return len(b) >= mpls.LSELen && !mpls.ReadLSE(b).Bottom() }

// ParseCoded checks what can be checked of a coded packet without decoding it.
func ParseCoded(b []byte) (Coded, error) {
	if len(b) < CodedOverhead {
		return nil, ErrTruncated
	}
	c := Coded(b)
	upper, lower := c.entry(Upper), c.entry(Lower)
	usable := func(l mpls.Label) bool { return l == Absent || !l.Reserved() }
	switch {
	case upper.Bottom(), !lower.Bottom(), !usable(upper.Label()), !usable(lower.Label()),
		upper.Label() == Absent && lower.Label() == Absent:
		return nil, ErrLabel
	case b[mpls.LSELen+typeAt]>>4 != 0:
		return nil, ErrControlWord
	}
	return c, nil
}

// Combine writes the coded form of two packets, one of which may be nil, at the
// start of dst. That must overlap neither, and have room for the longer of them
// and one more label.
func Combine(dst []byte, upper, lower Packet) Coded {
	long, short := upper, lower
	if len(long) < len(short) {
		long, short = short, long
	}
	dst = dst[:mpls.LSELen+len(long)]
	entryOf(upper, false).Put(dst)
	entryOf(lower, true).Put(dst[mpls.LSELen:])
	body, n := dst[2*mpls.LSELen:], 0
	if short != nil {
		n = subtle.XORBytes(body, long[typeAt:], short[typeAt:])
	}
	copy(body[n:], long[typeAt+n:])
	return dst
}

// entryOf returns the stack entry that stands for p in a coded packet.
func entryOf(p Packet, bottom bool) mpls.LSE {
	if p == nil {
		return mpls.NewLSE(Absent, 0, bottom, 0)
	}
	e := mpls.ReadLSE(p)
	return mpls.NewLSE(e.Label(), e.TC(), bottom, e.TTL())
}

func (c Coded) entry(at Position) mpls.LSE { return mpls.ReadLSE(c[int(at)*mpls.LSELen:]) }

// Label returns the sequence label at a position, which may be Absent.
func (c Coded) Label(at Position) mpls.Label { return c.entry(at).Label() }

// PartnerEpoch returns the epoch of one of c's two packets, given the other's.
func (c Coded) PartnerEpoch(own Epoch) Epoch {
	return (Epoch(binary.BigEndian.Uint32(c[mpls.LSELen+typeAt:])) ^ own) & MaxEpoch
}

// Extract turns c, in place, into the packet of the flow at a position, given
// the partner's packet, or nil if that is Absent. The result is intact and
// starts one label into c. If there is no such result, Extract returns nil and
// leaves c as it was.
func (c Coded) Extract(at Position, partner Packet) Packet {
	b := []byte(c[mpls.LSELen:])
	length := binary.BigEndian.Uint16(b[lengthAt:])
	var key []byte
	if partner != nil {
		length ^= binary.BigEndian.Uint16(partner[lengthAt:])
		key = partner[typeAt:]
	}
	if len(b) < Overhead+int(length) {
		return nil
	}
	b = b[:Overhead+int(length)]
	lower := c.entry(Lower)
	entryOf(Packet(c[int(at)*mpls.LSELen:]), true).Put(b)
	subtle.XORBytes(b[typeAt:], b[typeAt:], key)
	if p, err := Parse(b); err == nil && p.Intact() {
		return p
	}
	subtle.XORBytes(b[typeAt:], b[typeAt:], key)
	lower.Put(b)
	return nil
}
