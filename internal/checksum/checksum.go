// Package checksum computes the Internet checksum (RFC 1071).
package checksum

import (
	"encoding/binary"
	"math/bits"
)

var be = binary.BigEndian

// Of returns the checksum of b. It is zero if b holds a correct one.
func Of(b []byte) uint16 { return ^Fold(Add(0, b)) }

// Add adds b to acc in one's complement, 64 bits at a time (RFC 1071 section 2).
func Add(acc uint64, b []byte) uint64 {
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

// Fold reduces a sum to 16 bits.
func Fold(acc uint64) uint16 {
	for acc > 0xffff {
		acc = acc>>16 + acc&0xffff
	}
	return uint16(acc)
}
