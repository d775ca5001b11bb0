// Package seq reads and writes sequenced packets, on which network coding,
// lossless reroute and GLRP all rest. Below the LSP's label they are
//
//	plain  [sequence]              [control word][payload]
//	coded  [sequence A][sequence B][control word][payload A xor payload B]
//
// docs/wire-format.md gives every field. Nothing here allocates.
package seq

import (
	"encoding/binary"
	"errors"
	"hash/crc32"

	"lsrd/internal/mpls"
)

// Sizes in bytes.
const (
	controlWordLen = 12
	// Overhead is what a plain packet adds to its payload.
	Overhead = mpls.LSELen + controlWordLen
	// CodedOverhead is what a coded packet adds to its longer payload.
	CodedOverhead = mpls.LSELen + Overhead
	// MaxPayload is the most that the length field can say.
	MaxPayload = 1<<16 - 1
)

// Offsets in a plain packet.
const (
	typeAt   = 4 // with the epoch in the rest of its word
	lengthAt = 8
	lapAt    = 10
	checkAt  = 12
)

// Type says what a payload is.
type Type uint8

// The payload types.
const (
	IPv4   Type = 1
	IPv6   Type = 2
	Labels Type = 3 // a label stack and what it carries
	// Control is a message between routers on the LSP. It takes no number:
	// its ID is that of the packet it speaks of.
	Control Type = 4
)

// Marks say how a copy came to be sent. They are outside the check, so any
// router can change them.
type Marks uint8

// The marks, which are the TC bits of the sequence label.
const (
	Retransmitted Marks = 1 << iota // sent again on request
	Overtaking                      // earlier packets may yet come by another path
)

// The reasons for which bytes are not a sequenced packet.
var (
	ErrTruncated   = errors.New("sequenced packet is truncated")
	ErrLabel       = errors.New("bad sequence label")
	ErrControlWord = errors.New("bad control word")
)

// Packet is a plain packet from its sequence label to the last byte of its
// payload. Its methods expect what Parse or Seal returned, or a copy of that.
type Packet []byte

// Seal makes a packet of b by filling in its first Overhead bytes. The rest of
// b is the payload, of at most MaxPayload bytes.
func Seal(b []byte, t Type, id ID) Packet {
	if uint(len(b)-Overhead) > MaxPayload {
		panic("seq: no room for the header, or payload too long")
	}
	entry := mpls.NewLSE(id.Num.Label(), 0, true, 0)
	first := uint32(t)<<24 | uint32(id.Epoch&MaxEpoch)
	second := uint32(len(b)-Overhead)<<16 | uint32(id.Num/lapLen)
	entry.Put(b)
	binary.BigEndian.PutUint32(b[typeAt:], first)
	binary.BigEndian.PutUint32(b[lengthAt:], second)
	binary.BigEndian.PutUint32(b[checkAt:], check(entry.Label(), first, second, b[Overhead:]))
	return b
}

// Parse returns the plain packet at the start of b, without whatever pads it.
// It does not read the payload: see [Packet.Intact].
func Parse(b []byte) (Packet, error) {
	if len(b) < Overhead {
		return nil, ErrTruncated
	}
	if e := mpls.ReadLSE(b); !e.Bottom() || e.Label().Reserved() {
		return nil, ErrLabel
	}
	if t := Type(b[typeAt]); t < IPv4 || t > Control {
		return nil, ErrControlWord
	}
	n := Overhead + int(binary.BigEndian.Uint16(b[lengthAt:]))
	if len(b) < n {
		return nil, ErrTruncated
	}
	return b[:n], nil
}

// ID returns the epoch and number of p.
func (p Packet) ID() ID {
	lap := Num(binary.BigEndian.Uint16(p[lapAt:]))
	return ID{
		Epoch: Epoch(binary.BigEndian.Uint32(p[typeAt:])) & MaxEpoch,
		Num:   lap*lapLen + Num(mpls.ReadLSE(p).Label()-mpls.MinUnreserved),
	}
}

// Type returns the type of the payload.
func (p Packet) Type() Type { return Type(p[typeAt]) }

// Payload returns what p carries.
func (p Packet) Payload() []byte { return p[Overhead:] }

// Marks returns the marks of this copy.
func (p Packet) Marks() Marks { return Marks(mpls.ReadLSE(p).TC()) }

// SetMarks replaces the marks of this copy.
func (p Packet) SetMarks(m Marks) {
	e := mpls.ReadLSE(p)
	mpls.NewLSE(e.Label(), uint8(m), true, e.TTL()).Put(p)
}

// Intact reports whether the ID, type and payload of p are as they were sealed.
func (p Packet) Intact() bool {
	first, second := binary.BigEndian.Uint32(p[typeAt:]), binary.BigEndian.Uint32(p[lengthAt:])
	return binary.BigEndian.Uint32(p[checkAt:]) == check(mpls.ReadLSE(p).Label(), first, second, p.Payload())
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// check binds the CRC-32C of a payload to its header.
//
// A bare CRC would not do. It is affine: for equal lengths the CRC of a^b^c is
// the XOR of their CRCs, so decoding a^b with the wrong packet c would pass
// every time. mix is not linear, which stops that, and it is one to one, which
// keeps all that the CRC guarantees about the payload.
func check(l mpls.Label, first, second uint32, payload []byte) uint32 {
	header := mix(mix(mix(uint32(l))^first) ^ second)
	return mix(header ^ crc32.Checksum(payload, castagnoli))
}

// mix is the 32-bit finalizer of MurmurHash3.
func mix(x uint32) uint32 {
	x = (x ^ x>>16) * 0x85ebca6b
	x = (x ^ x>>13) * 0xc2b2ae35
	return x ^ x>>16
}
