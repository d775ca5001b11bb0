// Package wire encodes and decodes RSVP messages and the IPv4 packets that
// carry them. It knows formats and no procedures: which objects a message
// needs, and in which order, is for its callers to judge.
//
// Decoding is liberal: it ignores reserved bits and padding, and keeps what it
// does not know. Encoding is strict and writes zeros there. Even so, a decoded
// message that nobody has changed encodes to exactly the bytes it came from.
//
// Objects are values. Opaque bytes are held in strings, so an object without a
// list in it is comparable, and no object keeps a packet buffer alive.
package wire

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"

	"lsrd/internal/checksum"
)

const (
	// HeaderLen is the size of the common header (RFC 2205 section 3.1.1).
	HeaderLen = 8
	// MaxLen is the size of the longest message that the header can describe.
	MaxLen = 1<<16 - 4

	version = 1

	// Where the common header holds its fields.
	typeOffset     = 1
	checksumOffset = 2
	ttlOffset      = 4
	lengthOffset   = 6
)

// The reasons to refuse input. Every error of this package wraps one.
var (
	ErrTruncated   = errors.New("truncated")
	ErrVersion     = errors.New("unsupported version")
	ErrLength      = errors.New("bad length")
	ErrChecksum    = errors.New("bad checksum")
	ErrObject      = errors.New("malformed object")
	ErrBundle      = errors.New("malformed bundle")
	ErrEnvelope    = errors.New("not a whole RSVP packet over IPv4")
	ErrNoIntegrity = errors.New("no INTEGRITY object")
	ErrDigest      = errors.New("wrong digest")
)

// MessageType says what a message is for.
type MessageType uint8

// The message types of RFC 2205, 2961, 3097, 3209 and 3473.
const (
	MsgPath               MessageType = 1
	MsgResv               MessageType = 2
	MsgPathErr            MessageType = 3
	MsgResvErr            MessageType = 4
	MsgPathTear           MessageType = 5
	MsgResvTear           MessageType = 6
	MsgResvConf           MessageType = 7
	MsgResvTearConf       MessageType = 10 // in no RFC, but Cisco sends it
	MsgBundle             MessageType = 12
	MsgAck                MessageType = 13
	MsgSrefresh           MessageType = 15
	MsgHello              MessageType = 20
	MsgNotify             MessageType = 21
	MsgIntegrityChallenge MessageType = 25
	MsgIntegrityResponse  MessageType = 26
)

var messageNames = map[MessageType]string{
	MsgPath: "Path", MsgResv: "Resv", MsgPathErr: "PathErr", MsgResvErr: "ResvErr",
	MsgPathTear: "PathTear", MsgResvTear: "ResvTear", MsgResvConf: "ResvConf",
	MsgResvTearConf: "ResvTearConf", MsgBundle: "Bundle", MsgAck: "Ack",
	MsgSrefresh: "Srefresh", MsgHello: "Hello", MsgNotify: "Notify",
	MsgIntegrityChallenge: "IntegrityChallenge", MsgIntegrityResponse: "IntegrityResponse",
}

func (t MessageType) String() string { return nameOf(messageNames, t, "message type") }

// nameOf returns the name of a code point, or its number if it has none.
func nameOf[T ~uint8 | ~uint32](names map[T]string, v T, what string) string {
	if name, ok := names[v]; ok {
		return name
	}
	return fmt.Sprintf("%s %d", what, uint32(v))
}

// Flags are the four flag bits of the common header.
type Flags uint8

// RefreshReductionCapable announces support for all of RFC 2961 (section 2).
const RefreshReductionCapable Flags = 0x01

// Message is one RSVP message.
type Message struct {
	Type    MessageType
	Flags   Flags
	SendTTL uint8
	// Objects are in wire order. A Bundle has none, or one INTEGRITY.
	Objects []Object
	// Bundled are the sub-messages of a Bundle (RFC 2961 section 3).
	Bundled []*Message

	spelling *spelling // nil unless it arrived otherwise than we would send it
}

// A spelling records that a message which we encode as ours arrived as theirs.
type spelling struct{ ours, theirs []byte }

// Find returns the first object of type T.
func Find[T Object](m *Message) (T, bool) {
	for _, o := range m.Objects {
		if v, ok := o.(T); ok {
			return v, true
		}
	}
	var none T
	return none, false
}

// Append appends the encoded message, with its checksum, to b. A message over
// MaxLen gets a length field of 0, which Decode refuses; Envelope.Append
// refuses to carry it.
func (m *Message) Append(b []byte) []byte {
	start := len(b)
	b = m.encode(b)
	if s := m.spelling; s != nil && bytes.Equal(b[start:], s.ours) {
		return append(b[:start], s.theirs...)
	}
	return b
}

func (m *Message) encode(b []byte) []byte {
	start := len(b)
	b = appendHeader(b, m.Type, m.Flags, m.SendTTL)
	for _, o := range m.Objects {
		b = AppendObject(b, o)
	}
	for _, sub := range m.Bundled {
		b = sub.Append(b)
	}
	Seal(b[start:])
	return b
}

func appendHeader(b []byte, t MessageType, f Flags, ttl uint8) []byte {
	return append(b, version<<4|byte(f&0x0f), byte(t), 0, 0, ttl, 0, 0, 0)
}

// Seal sets the length and checksum of an encoded message that was edited or
// extended in place: a Bundle's header followed by encoded messages, say.
func Seal(msg []byte) {
	putLength(msg[lengthOffset:], len(msg))
	be.PutUint16(msg[checksumOffset:], 0)
	sum := checksum.Of(msg)
	if sum == 0 {
		sum = 0xffff // the other zero: all bits clear means "no checksum"
	}
	be.PutUint16(msg[checksumOffset:], sum)
}

// putLength writes a length field, or 0 rather than let it wrap to a length
// that looks valid.
func putLength(field []byte, n int) {
	if n > MaxLen {
		n = 0
	}
	be.PutUint16(field, uint16(n))
}

// Decode decodes the message that fills b. The result does not alias b.
func Decode(b []byte) (*Message, error) {
	m, subs, err := Open(b)
	if err != nil {
		return nil, err
	}
	for i, raw := range subs {
		sub, err := Decode(raw)
		if err != nil {
			return nil, fmt.Errorf("sub-message %d: %w", i+1, err)
		}
		m.Bundled = append(m.Bundled, sub)
	}
	m.keepSpelling(b)
	return m, nil
}

// Open is Decode for a router, which does not send the message on as it came. It
// leaves the sub-messages of a Bundle encoded, as slices of b, so that each can be
// verified, and can fail, by itself (RFC 2961 section 3.4).
func Open(b []byte) (m *Message, subs [][]byte, err error) {
	if err := checkHeader(b); err != nil {
		return nil, nil, err
	}
	if sum := be.Uint16(b[checksumOffset:]); sum != 0 && checksum.Of(b) != 0 {
		return nil, nil, fmt.Errorf("%w %#04x", ErrChecksum, sum)
	}
	m = &Message{Type: MessageType(b[typeOffset]), Flags: Flags(b[0] & 0x0f), SendTTL: b[ttlOffset]}
	objects := b[HeaderLen:]
	if m.Type == MsgBundle {
		objects = bundleIntegrity(b)
		if subs, err = splitBundle(b[HeaderLen+len(objects):]); err != nil {
			return nil, nil, err
		}
	}
	if m.Objects, err = decodeObjects(objects); err != nil {
		return nil, nil, err
	}
	return m, subs, nil
}

func checkHeader(b []byte) error {
	if len(b) < HeaderLen {
		return fmt.Errorf("%w: %d bytes hold no RSVP header", ErrTruncated, len(b))
	}
	if v := b[0] >> 4; v != version {
		return fmt.Errorf("%w %d of RSVP", ErrVersion, v)
	}
	switch n := int(be.Uint16(b[lengthOffset:])); {
	case n > len(b):
		return fmt.Errorf("%w: %d bytes of a message of %d", ErrTruncated, len(b), n)
	case n < len(b) || n%4 != 0:
		return fmt.Errorf("%w %d for a message of %d bytes", ErrLength, n, len(b))
	}
	return nil
}

// scratch holds buffers for encodings that are only compared.
var scratch = sync.Pool{New: func() any { return new([]byte) }}

// keepSpelling remembers the received bytes if the fields do not determine
// them. That spares every object a field for each reserved bit, which would
// make equal sessions unequal.
func (m *Message) keepSpelling(received []byte) {
	buf := scratch.Get().(*[]byte)
	defer scratch.Put(buf)
	*buf = m.encode((*buf)[:0])
	if !bytes.Equal(*buf, received) {
		m.spelling = &spelling{ours: slices.Clone(*buf), theirs: slices.Clone(received)}
	}
}
