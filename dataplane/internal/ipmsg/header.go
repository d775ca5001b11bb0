// Package ipmsg does the IP work of a label switching router: ICMP errors,
// IPv4 fragmentation and checksums.
//
// A packet is a byte slice that starts at the IP header and may end in link
// padding. Results go into a buffer that the caller gives, which must not
// overlap the input. Nothing here allocates, and errors are the package's
// sentinels, unwrapped, so that a caller can count them by identity.
package ipmsg

import (
	"encoding/binary"
	"errors"

	"lsrd/internal/checksum"
)

var (
	// ErrMalformed means that the packet fails the header checks of RFC 1812
	// section 5.2.2, or their like for IPv6.
	ErrMalformed = errors.New("malformed IP packet")
	// ErrShortBuffer means that the result does not fit the caller's buffer.
	ErrShortBuffer = errors.New("buffer too short")
)

var be = binary.BigEndian

const (
	ipv4HeaderLen = 20
	ipv6HeaderLen = 40

	// The flags and fragment offset field of IPv4.
	dontFragment  = 0x4000
	moreFragments = 0x2000
	offsetMask    = 0x1fff
)

// IP protocol numbers.
const (
	protoHopByHop    = 0
	protoICMP        = 1
	protoTCP         = 6
	protoUDP         = 17
	protoRouting     = 43
	protoFragment    = 44
	protoAH          = 51
	protoICMPv6      = 58
	protoDestination = 60
	protoMobility    = 135
	protoHIP         = 139
	protoShim6       = 140
)

// datagram is a view of a packet whose lengths have been checked.
type datagram struct {
	bytes    []byte // without link padding
	src, dst []byte
	finalDst []byte // as in the pseudo-header: differs behind a routing header
	upper    int    // where what follows the IP and extension headers starts
	protocol uint8  // of what is at upper
	v6       bool
	fragment bool // a piece of a larger datagram
	later    bool // and not the first, so no header is at upper
}

func (d *datagram) parse(p []byte) error {
	switch {
	case len(p) >= ipv4HeaderLen && p[0]>>4 == 4:
		return d.parseV4(p)
	case len(p) >= ipv6HeaderLen && p[0]>>4 == 6:
		return d.parseV6(p)
	default:
		return ErrMalformed
	}
}

func (d *datagram) parseV4(p []byte) error {
	headerLen, total := int(p[0]&0xf)*4, int(be.Uint16(p[2:]))
	if headerLen < ipv4HeaderLen || total < headerLen || total > len(p) || checksum.Of(p[:headerLen]) != 0 {
		return ErrMalformed
	}
	d.bytes, d.src, d.dst, d.finalDst = p[:total], p[12:16], p[16:20], p[16:20]
	d.upper, d.protocol = headerLen, p[9]
	field := be.Uint16(p[6:])
	d.fragment, d.later = field&(moreFragments|offsetMask) != 0, field&offsetMask != 0
	return nil
}

// parseV6 follows the chain of extension headers, which RFC 8200 section 4.5
// requires to be whole in a first fragment.
func (d *datagram) parseV6(p []byte) error {
	total := ipv6HeaderLen + int(be.Uint16(p[4:]))
	if total > len(p) {
		return ErrMalformed
	}
	d.bytes, d.src, d.dst, d.finalDst = p[:total], p[8:24], p[24:40], p[24:40]
	d.upper, d.protocol, d.v6 = ipv6HeaderLen, p[6], true
	for !d.later && isExtension(d.protocol) {
		h := d.bytes[d.upper:]
		if len(h) < 8 {
			return ErrMalformed
		}
		length := (int(h[1]) + 1) * 8
		switch d.protocol {
		case protoAH:
			length = (int(h[1]) + 2) * 4
		case protoFragment:
			length = 8
			field := be.Uint16(h[2:])
			d.later = field>>3 != 0
			d.fragment = d.fragment || d.later || field&1 != 0
		case protoRouting:
			// Types 2 (RFC 6275) and 4 (RFC 8754) list the last stop first.
			if (h[2] == 2 || h[2] == 4) && h[3] > 0 && min(length, len(h)) >= 24 {
				d.finalDst = h[8:24]
			}
		}
		if length > len(h) {
			return ErrMalformed
		}
		d.upper, d.protocol = d.upper+length, h[0]
	}
	return nil
}

// isExtension reports whether protocol is an IPv6 extension header that a
// router can see past, which ESP is not.
func isExtension(protocol uint8) bool {
	switch protocol {
	case protoHopByHop, protoRouting, protoFragment, protoAH, protoDestination, protoMobility, protoHIP, protoShim6:
		return true
	default:
		return false
	}
}

// sealV4 writes the total length and the checksum of the IPv4 packet p.
func sealV4(p []byte, headerLen int) {
	p[0] = 4<<4 | byte(headerLen/4)
	be.PutUint16(p[2:], uint16(len(p)))
	be.PutUint16(p[10:], 0)
	be.PutUint16(p[10:], checksum.Of(p[:headerLen]))
}
