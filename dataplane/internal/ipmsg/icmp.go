package ipmsg

import (
	"errors"
	"math"
	"net/netip"

	"lsrd/internal/checksum"
)

// maxErrorLen is the longest packet that TimeExceeded and TooBig write.
const maxErrorLen = 1280

// errFamily means that the address to send from is not of the packet's family.
var errFamily = errors.New("no source address of the packet's family")

const (
	maxErrorLenV4 = 576 // RFC 1812 section 4.3.2.3
	icmpHeaderLen = 8
	lseLen        = 4

	// errorTTL is the most, because an error may have to ride to the end of
	// the LSP before it can turn back (RFC 3032 section 2.3.2).
	errorTTL = 255
	// internetworkControl is precedence 6 (RFC 1812 section 4.3.2.5).
	internetworkControl = 0xc0

	// extendedQuoteLen is how much of a packet precedes an extension. RFC 4884
	// allows more, but many traceroutes look only here (its section 5.3).
	extendedQuoteLen = 128
	// extensionOverhead is the extension header and one object header.
	extensionOverhead = 8
)

// TimeExceeded writes into buf the whole IP packet, from the address from, that
// tells o's source that its TTL ran out. It returns the packet's length.
func TimeExceeded(buf []byte, from netip.Addr, o Offender) (int, error) {
	return report(buf, from, o, Expired, 0)
}

// TooBig is like TimeExceeded for "fragmentation needed" and "packet too big".
// mtu is the longest IP packet that would have passed: see PayloadMTU.
func TooBig(buf []byte, from netip.Addr, o Offender, mtu int) (int, error) {
	return report(buf, from, o, Oversize, mtu)
}

// PayloadMTU returns the longest IP packet that fits a link's MTU under the
// given number of labels, counted as the packet would have left. It is what
// too-big reports and what fragments are cut to (RFC 3032 sections 3.4, 3.5).
func PayloadMTU(linkMTU, labels int) int { return max(linkMTU-labels*lseLen, 0) }

func report(buf []byte, from netip.Addr, o Offender, problem Problem, mtu int) (int, error) {
	var d datagram
	if err := o.examine(&d, problem); err != nil {
		return 0, err
	}
	if !from.IsValid() || from.Is6() != d.v6 { // an IPv4-mapped address counts as IPv6
		return 0, errFamily
	}
	if len(o.Stack)%lseLen != 0 {
		return 0, ErrMalformed
	}

	headerLen, room := ipv4HeaderLen, maxErrorLenV4
	if d.v6 {
		headerLen, room = ipv6HeaderLen, maxErrorLen
	}
	room -= headerLen + icmpHeaderLen
	// Packet Too Big has no room for a length, so cannot be extended (RFC 4884
	// section 4.6). A stack goes whole or not at all (RFC 4950 section 5).
	bodyLen := extendedQuoteLen + extensionOverhead + len(o.Stack)
	extended := len(o.Stack) > 0 && bodyLen <= room && (!d.v6 || problem != Oversize)
	if !extended {
		bodyLen = min(len(d.bytes), room)
	}
	total := headerLen + icmpHeaderLen + bodyLen
	if total > len(buf) {
		return 0, ErrShortBuffer
	}

	packet := buf[:total]
	clear(packet)
	body := packet[headerLen+icmpHeaderLen:]
	if extended {
		copy(body[:extendedQuoteLen], d.bytes)
		putStack(body[extendedQuoteLen:], o.Stack)
	} else {
		copy(body, d.bytes)
	}
	mtu = min(max(mtu, 0), math.MaxUint16)
	if d.v6 {
		putHeadersV6(packet, from, &d, problem, mtu, extended)
	} else {
		putHeadersV4(packet, from, &d, problem, mtu, extended)
	}
	return total, nil
}

// putStack fills b, which is zeroed, with an extension structure (RFC 4884
// section 7) that holds an MPLS Label Stack Object (RFC 4950 section 5).
func putStack(b, stack []byte) {
	const version, classMPLS, incomingStack = 2, 1, 1
	b[0] = version << 4
	object := b[4:]
	be.PutUint16(object, uint16(len(object)))
	object[2], object[3] = classMPLS, incomingStack
	copy(object[4:], stack)
	result := checksum.Of(b)
	if result == 0 {
		result = 0xffff // zero means "none"
	}
	be.PutUint16(b[2:], result)
}

func putHeadersV4(p []byte, from netip.Addr, about *datagram, problem Problem, mtu int, extended bool) {
	const unreachable, fragmentationNeeded, timeExceeded = 3, 4, 11
	message := p[ipv4HeaderLen:]
	if problem == Oversize {
		message[0], message[1] = unreachable, fragmentationNeeded
		be.PutUint16(message[6:], uint16(mtu))
	} else {
		message[0] = timeExceeded
	}
	if extended {
		message[5] = extendedQuoteLen / 4
	}
	be.PutUint16(message[2:], checksum.Of(message))

	const tosBits = 0x1c // less the one that ECN has taken
	p[1] = internetworkControl | about.bytes[1]&tosBits
	be.PutUint16(p[6:], dontFragment) // so it needs no ID (RFC 6864 section 4.1)
	p[8], p[9] = errorTTL, protoICMP
	*(*[4]byte)(p[12:]) = from.As4()
	copy(p[16:], about.src)
	sealV4(p, ipv4HeaderLen)
}

func putHeadersV6(p []byte, from netip.Addr, about *datagram, problem Problem, mtu int, extended bool) {
	const packetTooBig, timeExceeded = 2, 3
	message := p[ipv6HeaderLen:]
	be.PutUint32(p, 6<<28|internetworkControl<<20)
	be.PutUint16(p[4:], uint16(len(message)))
	p[6], p[7] = protoICMPv6, errorTTL
	*(*[16]byte)(p[8:]) = from.As16()
	copy(p[24:], about.src)

	if problem == Oversize {
		message[0] = packetTooBig
		be.PutUint32(message[4:], uint32(mtu))
	} else {
		message[0] = timeExceeded
	}
	if extended {
		message[4] = extendedQuoteLen / 8
	}
	pseudo := pseudoHeader(p[8:24], about.src, protoICMPv6, len(message))
	be.PutUint16(message[2:], ^checksum.Fold(checksum.Add(pseudo, message)))
}
