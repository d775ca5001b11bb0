// Package echo is MPLS echo, the protocol of LSP ping and traceroute (RFC 8029),
// for RSVP LSPs over IPv4, point to multipoint too (RFC 6425). It has the codec
// and the responder's decisions, and neither sockets nor clocks.
package echo

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"time"
)

var be = binary.BigEndian

const (
	version   = 1
	headerLen = 32
)

// Type tells a request from a reply.
type Type uint8

// The types of message.
const (
	Request Type = 1
	Reply   Type = 2
)

// Flags are the global flags.
type Flags uint16

// The flags that lsrd knows.
const (
	ValidateFEC   Flags = 1
	OnlyIfExpired Flags = 2
)

// Mode says how a reply is to be sent.
type Mode uint8

// The modes that lsrd replies in.
const (
	ByUDP         Mode = 2
	ByRouterAlert Mode = 3
)

// Timestamp is a time in the 64-bit format of NTP.
type Timestamp uint64

// Stamp returns the Timestamp of t.
func Stamp(t time.Time) Timestamp {
	const unixEpoch = 2208988800
	return Timestamp(uint64(t.Unix()+unixEpoch)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second))
}

// Message is an echo request or reply (RFC 8029 section 3).
type Message struct {
	Type             Type
	Flags            Flags
	Mode             Mode
	Code             Code
	Subcode          uint8
	Handle, Sequence uint32
	Sent, Received   Timestamp

	// Targets is the Target FEC Stack, top first.
	Targets  []TLV
	Mappings []Mapping
	// Responder confines the replies of a tree to the routers on the way to that
	// leaf or, with NodeOnly, to that router (RFC 6425 section 3.2).
	Responder netip.Addr
	NodeOnly  bool
	ReplyTOS  uint8
	// Pad is the value of the Pad TLV, whose first byte says whether to copy it.
	Pad []byte
	// Others are the TLVs that have no field here.
	Others []TLV
}

// Expect makes m a traceroute's request. One that cannot say what the previous hop
// announced does not ask for validation (RFC 8029 section 4.8).
func (m *Message) Expect(announced Mapping) {
	if m.Mappings = []Mapping{announced}; announced.Router == AllRouters {
		m.Flags &^= ValidateFEC
	}
}

// TLV is a TLV or a sub-TLV.
type TLV struct {
	Type  uint16
	Value []byte
}

const (
	tlvTargets      = 1
	tlvOldMapping   = 2
	tlvPad          = 3
	tlvVendor       = 5
	tlvArrival      = 7
	tlvErrored      = 9
	tlvReplyTOS     = 10
	tlvResponder    = 11
	tlvJitter       = 12
	tlvMapping      = 20
	firstOptional   = 1 << 15
	responderEgress = 1
	responderNode   = 3

	// DropPad is the first byte of a Message.Pad that the reply leaves out.
	DropPad = 1
	// CopyPad is that of one that it repeats.
	CopyPad = 2
)

// The errors of Parse.
var (
	ErrHeader    = errors.New("not an MPLS echo message of version 1")
	ErrMalformed = errors.New("malformed TLV")
)

// Parse decodes a message, which then shares memory with b. With ErrMalformed
// the header is still good, so that the sender can be told.
func Parse(b []byte) (Message, error) {
	if len(b) < headerLen || be.Uint16(b) != version {
		return Message{}, ErrHeader
	}
	m := Message{
		Flags: Flags(be.Uint16(b[2:])), Type: Type(b[4]), Mode: Mode(b[5]), Code: Code(b[6]), Subcode: b[7],
		Handle: be.Uint32(b[8:]), Sequence: be.Uint32(b[12:]),
		Sent: Timestamp(be.Uint64(b[16:])), Received: Timestamp(be.Uint64(b[24:])),
	}
	tlvs, ok := splitTLVs(b[headerLen:])
	for _, t := range tlvs {
		ok = ok && m.take(t)
	}
	if !ok {
		return m, ErrMalformed
	}
	return m, nil
}

func (m *Message) take(t TLV) (ok bool) {
	switch t.Type {
	case tlvTargets:
		m.Targets, ok = splitTLVs(t.Value)
		return ok
	case tlvMapping, tlvOldMapping:
		mapping, ok := parseMapping(t)
		m.Mappings = append(m.Mappings, mapping)
		return ok
	case tlvPad:
		m.Pad = t.Value
		return len(t.Value) > 0
	case tlvReplyTOS:
		if ok = len(t.Value) == 4; ok {
			m.ReplyTOS = t.Value[0]
		}
		return ok
	case tlvResponder:
		subs, ok := splitTLVs(t.Value)
		if len(subs) > 0 { // only the first counts
			m.Responder, ok = netip.AddrFromSlice(subs[0].Value)
			m.NodeOnly = subs[0].Type >= responderNode
		}
		return ok
	default:
		m.Others = append(m.Others, t)
		return true
	}
}

// Append appends the encoded message to b.
func (m *Message) Append(b []byte) []byte {
	b = be.AppendUint16(be.AppendUint16(b, version), uint16(m.Flags))
	b = append(b, byte(m.Type), byte(m.Mode), byte(m.Code), m.Subcode)
	b = be.AppendUint32(be.AppendUint32(b, m.Handle), m.Sequence)
	b = be.AppendUint64(be.AppendUint64(b, uint64(m.Sent)), uint64(m.Received))
	if len(m.Targets) > 0 {
		b = appendTLVs(b, TLV{tlvTargets, appendTLVs(nil, m.Targets...)})
	}
	for _, mapping := range m.Mappings {
		b = appendTLVs(b, mapping.tlv())
	}
	if m.Responder.IsValid() {
		sub := TLV{responderEgress, m.Responder.AsSlice()}
		if m.NodeOnly {
			sub.Type = responderNode
		}
		if m.Responder.Is6() {
			sub.Type++
		}
		b = appendTLVs(b, TLV{tlvResponder, appendTLVs(nil, sub)})
	}
	if m.ReplyTOS != 0 {
		b = appendTLVs(b, TLV{tlvReplyTOS, []byte{m.ReplyTOS, 0, 0, 0}})
	}
	b = appendTLVs(b, m.Others...)
	if len(m.Pad) > 0 {
		b = appendTLVs(b, TLV{tlvPad, m.Pad})
	}
	return b
}

// splitTLVs lets the last TLV go without its padding.
func splitTLVs(b []byte) (tlvs []TLV, ok bool) {
	for len(b) > 0 {
		if len(b) < 4 {
			return nil, false
		}
		end := 4 + int(be.Uint16(b[2:]))
		if end > len(b) {
			return nil, false
		}
		tlvs = append(tlvs, TLV{be.Uint16(b), b[4:end]})
		b = b[min(len(b), (end+3)&^3):]
	}
	return tlvs, true
}

func appendTLVs(b []byte, tlvs ...TLV) []byte {
	for _, t := range tlvs {
		b = be.AppendUint16(be.AppendUint16(b, t.Type), uint16(len(t.Value)))
		b = append(append(b, t.Value...), make([]byte, -len(t.Value)&3)...)
	}
	return b
}
