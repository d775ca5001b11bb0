package wire

import (
	"fmt"
	"math"
	"net/netip"

	"lsrd/internal/checksum"
)

const (
	// Protocol is RSVP's IP protocol number.
	Protocol = 46
	// MaxEnvelopeLen is the most that Envelope.Append adds to a message.
	MaxEnvelopeLen = ipHeaderLen + routerAlertLen

	ipHeaderLen  = 20
	tosCS6       = 48 << 2 // network control (RFC 4594)
	fragmentMask = 0x3fff  // More Fragments and the offset

	optionEnd         = 0
	optionNOP         = 1
	optionRouterAlert = 148 // RFC 2113
	routerAlertLen    = 4
)

// Envelope is what RSVP needs of the IPv4 header around a message.
type Envelope struct {
	Src, Dst    netip.Addr
	TTL         uint8
	RouterAlert bool
}

// ParseEnvelope returns the header and the payload of an IPv4 packet that
// carries RSVP. The payload is a slice of packet, without link-layer padding.
// A fragment is refused: the kernel reassembles before it delivers.
func ParseEnvelope(packet []byte) (Envelope, []byte, error) {
	if len(packet) < ipHeaderLen {
		return Envelope{}, nil, fmt.Errorf("%w: only %d bytes", ErrEnvelope, len(packet))
	}
	header, total := 4*int(packet[0]&0x0f), int(be.Uint16(packet[2:]))
	var err error
	switch {
	case packet[0]>>4 != 4:
		err = fmt.Errorf("IP version %d", packet[0]>>4)
	case header < ipHeaderLen || header > total || total > len(packet):
		err = fmt.Errorf("header length %d and total length %d in %d bytes", header, total, len(packet))
	case checksum.Of(packet[:header]) != 0:
		err = fmt.Errorf("%w in the IP header", ErrChecksum)
	case packet[9] != Protocol:
		err = fmt.Errorf("IP protocol %d", packet[9])
	case be.Uint16(packet[6:])&fragmentMask != 0:
		err = fmt.Errorf("a fragment of datagram %d", be.Uint16(packet[4:]))
	}
	var alert bool
	if err == nil {
		alert, err = hasRouterAlert(packet[ipHeaderLen:header])
	}
	if err != nil {
		return Envelope{}, nil, fmt.Errorf("%w: %w", ErrEnvelope, err)
	}
	return Envelope{addrAt(packet[12:]), addrAt(packet[16:]), packet[8], alert}, packet[header:total], nil
}

func hasRouterAlert(options []byte) (bool, error) {
	var alert bool
	for len(options) > 0 && options[0] != optionEnd {
		n := 1
		if options[0] != optionNOP {
			if len(options) < 2 || options[1] < 2 || int(options[1]) > len(options) {
				return false, fmt.Errorf("%w of IP option %d", ErrLength, options[0])
			}
			n = int(options[1])
		}
		// Values other than 0 are reserved, and ignored (RFC 2113 section 2.2).
		if options[0] == optionRouterAlert && n == routerAlertLen && be.Uint16(options[2:]) == 0 {
			alert = true
		}
		options = options[n:]
	}
	return alert, nil
}

// Append appends an IPv4 packet that carries the encoded message msg as network
// control traffic. Its identification is 0, for a raw socket to fill in, and
// routers may fragment it. On an error b is returned unchanged.
func (e Envelope) Append(b, msg []byte) ([]byte, error) {
	header := ipHeaderLen
	if e.RouterAlert {
		header += routerAlertLen
	}
	if !e.Src.Is4() || !e.Dst.Is4() {
		return b, fmt.Errorf("%w: from %v to %v", ErrEnvelope, e.Src, e.Dst)
	}
	if header+len(msg) > math.MaxUint16 {
		return b, fmt.Errorf("%w: a message of %d bytes does not fit an IP packet", ErrLength, len(msg))
	}
	start := len(b)
	b = be.AppendUint16(append(b, 4<<4|byte(header/4), tosCS6), uint16(header+len(msg)))
	b = append(b, 0, 0, 0, 0, e.TTL, Protocol, 0, 0)
	b = appendAddr(appendAddr(b, e.Src), e.Dst)
	if e.RouterAlert {
		b = append(b, optionRouterAlert, routerAlertLen, 0, 0)
	}
	be.PutUint16(b[start+10:], checksum.Of(b[start:]))
	return append(b, msg...), nil
}
