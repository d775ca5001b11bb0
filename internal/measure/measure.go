// Package measure is loss and delay measurement over an LSP's associated channel
// (RFC 6374), with responses by UDP (RFC 7876): the codec and the responder's
// decisions.
package measure

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"time"
)

var be = binary.BigEndian

// Channel is a channel type of the associated channel header.
type Channel uint16

// The channels that lsrd answers on.
const (
	Delay        Channel = 0x000c
	LossAndDelay Channel = 0x000d // direct loss: the counters are of the LSP's own packets
)

// Code is a control code (RFC 6374 section 3.1).
type Code uint8

// The codes of a query, and of a response.
const (
	OutOfBand Code = 0x01

	Success            Code = 0x01
	UnsupportedVersion Code = 0x11
	UnsupportedFormat  Code = 0x13
	UnsupportedTLV     Code = 0x17
	// Unavailable is lsrd's answer where the LSP has no counter of its own.
	Unavailable Code = 0x1a
)

// Fatal reports whether a response with code c ends its session. Any other but
// Success only has no measurement.
func (c Code) Fatal() bool { return c >= 0x10 }

// MinInterval is the least time between queries that a responder asks for. It
// keeps a session within the rate limit on probes.
const MinInterval = 5 * time.Millisecond

// Timestamp is a time in the truncated format of PTP.
type Timestamp uint64

// Stamp returns the Timestamp of t.
func Stamp(t time.Time) Timestamp { return Timestamp(t.Unix()<<32 | int64(t.Nanosecond())) }

// Sub returns t less u.
func (t Timestamp) Sub(u Timestamp) time.Duration {
	return time.Duration(int32(t>>32-u>>32))*time.Second + time.Duration(uint32(t)) - time.Duration(uint32(u))
}

const (
	// FormatPTP is the only format of timestamp that lsrd writes.
	FormatPTP = 3

	flagResponse = 8
	flagClass    = 4
	flagWide     = 8 // the counters have 64 bits
	flagOctets   = 4

	tlvPadding    = 0
	tlvInterval   = 2
	firstOptional = 128
	tlvUDPReturn  = 131

	channelHeader = 0x1000 // first nibble 1, version 0 (RFC 5586 section 2)
)

// Message is a query or a response (RFC 6374 sections 3.2 and 3.3).
type Message struct {
	Channel  Channel
	Version  uint8
	Response bool
	// OneClass confines the measurement to the class in the low bits of Session.
	OneClass bool
	Code     Code
	// Wide says that the counters have 64 bits, and Octets that they count bytes.
	Wide, Octets bool
	// The formats of the querier's and the responder's timestamps.
	QuerierFormat, ResponderFormat uint8
	Session                        uint32
	Times                          [4]Timestamp
	Counters                       [4]uint64
	// ReturnTo is where a query's response goes: the first usable place that it
	// names (RFC 7876 section 3).
	ReturnTo netip.AddrPort
	// Interval is the Session Query Interval in milliseconds, if the message has one.
	Interval *uint32
	// Padding is the TLVs that a response must repeat.
	Padding []byte
	// unknownTLV says that a mandatory TLV was not understood.
	unknownTLV bool
}

// errMalformed is the error of Parse.
var errMalformed = errors.New("malformed measurement message")

func (c Channel) fixedLen() int {
	if c == LossAndDelay {
		return 76
	}
	return 44
}

// Parse decodes a message of channel c.
func Parse(c Channel, b []byte) (Message, error) {
	if c != Delay && c != LossAndDelay || len(b) < c.fixedLen() {
		return Message{}, errMalformed
	}
	length := int(be.Uint16(b[2:]))
	if length < c.fixedLen() || length > len(b) {
		return Message{}, errMalformed
	}
	m := Message{
		Channel: c, Version: b[0] >> 4, Response: b[0]&flagResponse != 0, OneClass: b[0]&flagClass != 0,
		Code: Code(b[1]), Session: be.Uint32(b[8:]),
	}
	formats := be.Uint16(b[4:])
	if c == LossAndDelay {
		m.Wide, m.Octets = formats>>12&flagWide != 0, formats>>12&flagOctets != 0
		formats <<= 4
		for i := range m.Counters {
			m.Counters[i] = be.Uint64(b[Delay.fixedLen()+8*i:])
		}
	}
	m.QuerierFormat, m.ResponderFormat = uint8(formats>>12), uint8(formats>>8)&0xf
	for i := range m.Times {
		m.Times[i] = Timestamp(be.Uint64(b[12+8*i:]))
	}
	for tlvs := b[c.fixedLen():length]; len(tlvs) > 0; {
		if len(tlvs) < 2 || len(tlvs) < 2+int(tlvs[1]) {
			return Message{}, errMalformed
		}
		tlv := tlvs[:2+int(tlvs[1])]
		m.take(tlv)
		tlvs = tlvs[len(tlv):]
	}
	return m, nil
}

func (m *Message) take(tlv []byte) {
	switch kind, value := tlv[0], tlv[2:]; {
	case kind == tlvUDPReturn && len(value) == 6:
		to := netip.AddrPortFrom(netip.AddrFrom4([4]byte(value[2:])), be.Uint16(value))
		if !m.ReturnTo.IsValid() && to.Addr().IsGlobalUnicast() && to.Port() != 0 {
			m.ReturnTo = to
		}
	case kind == tlvInterval && len(value) == 4:
		m.Interval = new(be.Uint32(value))
	case kind == tlvPadding:
		m.Padding = append(m.Padding, tlv...)
	case kind < firstOptional:
		m.unknownTLV = true
	}
}

func bit[T uint8 | uint16](set bool, flag T) T {
	if set {
		return flag
	}
	return 0
}

// Append appends the encoded message to b.
func (m *Message) Append(b []byte) []byte {
	start := len(b)
	b = append(b, m.Version<<4|bit[uint8](m.Response, flagResponse)|bit[uint8](m.OneClass, flagClass), byte(m.Code), 0, 0)
	// The responder prefers the format that it writes.
	formats := uint16(m.QuerierFormat)<<12 | uint16(m.ResponderFormat)<<8 | uint16(m.ResponderFormat)<<4
	if m.Channel == LossAndDelay {
		formats = (bit[uint16](m.Wide, flagWide)|bit[uint16](m.Octets, flagOctets))<<12 | formats>>4
	}
	b = be.AppendUint32(append(be.AppendUint16(b, formats), 0, 0), m.Session)
	for _, t := range m.Times {
		b = be.AppendUint64(b, uint64(t))
	}
	if m.Channel == LossAndDelay {
		for _, n := range m.Counters {
			b = be.AppendUint64(b, n)
		}
	}
	if m.ReturnTo.IsValid() {
		b = append(be.AppendUint16(append(b, tlvUDPReturn, 6), m.ReturnTo.Port()), m.ReturnTo.Addr().AsSlice()...)
	}
	if m.Interval != nil {
		b = be.AppendUint32(append(b, tlvInterval, 4), *m.Interval)
	}
	b = append(b, m.Padding...)
	be.PutUint16(b[start+2:], uint16(len(b)-start))
	return b
}

// AppendInBand appends the associated channel header, and then the message.
func (m *Message) AppendInBand(b []byte) []byte {
	return m.Append(be.AppendUint16(be.AppendUint16(b, channelHeader), uint16(m.Channel)))
}

// ParseInBand undoes AppendInBand.
func ParseInBand(b []byte) (Message, error) {
	if len(b) < 4 || b[0] != channelHeader>>8 {
		return Message{}, errMalformed
	}
	return Parse(Channel(be.Uint16(b[2:])), b[4:])
}

// Respond returns the response to q, which goes to q.ReturnTo, unless none is due
// (RFC 6374 sections 4.2.4 and 4.3.3). received counts the LSP's packets before q;
// it is nil if they cannot be told from others.
func Respond(q Message, arrived time.Time, received *uint64) (Message, bool) {
	foreignFormat := q.Version == 0 && q.QuerierFormat != FormatPTP // section 4.3.5.1
	if q.Response || q.Code != OutOfBand || !q.ReturnTo.IsValid() || foreignFormat {
		return Message{}, false
	}
	r := q
	r.Version, r.Response, r.Code, r.ReturnTo, r.unknownTLV = 0, true, Success, netip.AddrPort{}, false
	r.OneClass = q.OneClass || q.Channel == Delay
	// Out of band, nothing is timed or counted on the way back.
	r.ResponderFormat, r.Times = FormatPTP, [4]Timestamp{2: q.Times[0], 3: Stamp(arrived)}
	r.Counters = [4]uint64{2: q.Counters[0]}
	if least := uint32(MinInterval.Milliseconds()); q.Interval != nil && *q.Interval < least { // section 3.5.4
		r.Interval = &least
	} else {
		r.Interval = nil
	}
	switch {
	case q.Version != 0:
		r.Code = UnsupportedVersion
	case q.unknownTLV:
		r.Code = UnsupportedTLV
	case q.Channel == Delay:
	case q.OneClass, q.Octets:
		r.Code = UnsupportedFormat
	case received == nil:
		r.Code = Unavailable
	default:
		r.Counters[3] = *received
	}
	return r, true
}
