package ipmsg

import "math/bits"

// Checksum returns the Internet checksum of b (RFC 1071), to be stored in
// network order. It is zero over data that includes a correct checksum.
func Checksum(b []byte) uint16 { return ^fold(sum(0, b)) }

// FinishChecksum completes a TCP or UDP checksum that its sender left to an
// offload, as Linux does on veth, and reports whether it found one.
//
// XDP loses the mark that says so; the sign is that the field holds the sum of
// the pseudo-header. A correct checksum that happens to equal that sum comes
// out unchanged, and one damaged packet in 65,536 comes out looking sound.
// Fragments are left alone: a sender finishes the checksum before it cuts.
func FinishChecksum(packet []byte) bool {
	var d datagram
	if d.parse(packet) != nil || d.fragment {
		return false
	}
	segment := d.bytes[d.upper:]
	var field []byte
	switch {
	case d.protocol == protoTCP && len(segment) >= 20:
		field = segment[16:]
	case d.protocol == protoUDP && len(segment) >= 8:
		field = segment[6:]
	default:
		return false
	}
	if be.Uint16(field) != fold(pseudoHeader(d.src, d.finalDst, d.protocol, len(segment))) {
		return false
	}
	checksum := Checksum(segment) // the field stands in for the pseudo-header
	if checksum == 0 && d.protocol == protoUDP {
		checksum = 0xffff // RFC 768: zero means "none"
	}
	be.PutUint16(field, checksum)
	return true
}

// pseudoHeader sums the fields that both families' pseudo-headers hold.
func pseudoHeader(src, dst []byte, protocol uint8, length int) uint64 {
	return sum(sum(uint64(protocol)+uint64(length), src), dst)
}

// sum adds b to acc in one's complement, 64 bits at a time (RFC 1071 section 2).
func sum(acc uint64, b []byte) uint64 {
	var carry uint64
	for ; len(b) >= 32; b = b[32:] {
		acc, carry = bits.Add64(acc, be.Uint64(b), carry)
		acc, carry = bits.Add64(acc, be.Uint64(b[8:]), carry)
		acc, carry = bits.Add64(acc, be.Uint64(b[16:]), carry)
		acc, carry = bits.Add64(acc, be.Uint64(b[24:]), carry)
	}
	rest := carry
	for ; len(b) >= 4; b = b[4:] {
		rest += uint64(be.Uint32(b))
	}
	for i, octet := range b {
		rest += uint64(octet) << (24 - 8*uint(i))
	}
	acc, carry = bits.Add64(acc, rest, 0)
	return acc + carry
}

func fold(acc uint64) uint16 {
	for acc > 0xffff {
		acc = acc>>16 + acc&0xffff
	}
	return uint16(acc)
}
