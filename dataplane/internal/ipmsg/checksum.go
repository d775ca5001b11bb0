package ipmsg

import "lsrd/internal/checksum"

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
	if be.Uint16(field) != checksum.Fold(pseudoHeader(d.src, d.finalDst, d.protocol, len(segment))) {
		return false
	}
	result := checksum.Of(segment) // the field stands in for the pseudo-header
	if result == 0 && d.protocol == protoUDP {
		result = 0xffff // RFC 768: zero means "none"
	}
	be.PutUint16(field, result)
	return true
}

// pseudoHeader sums the fields that both families' pseudo-headers hold.
func pseudoHeader(src, dst []byte, protocol uint8, length int) uint64 {
	return checksum.Add(checksum.Add(uint64(protocol)+uint64(length), src), dst)
}
