package wire

import (
	"encoding/binary"
	"net/netip"
)

var be = binary.BigEndian

// addrAt returns the IPv4 address at the start of b.
func addrAt(b []byte) netip.Addr { return netip.AddrFrom4([4]byte(b)) }

// appendAddr appends an IPv4 address, and 0.0.0.0 for any other.
func appendAddr(b []byte, a netip.Addr) []byte {
	var v4 [4]byte
	if a = a.Unmap(); a.Is4() {
		v4 = a.As4()
	}
	return append(b, v4[:]...)
}

func appendWords(b []byte, words ...uint32) []byte {
	for _, w := range words {
		b = be.AppendUint32(b, w)
	}
	return b
}

// pad appends zeros until b[start:] is a whole number of words.
func pad(b []byte, start int) []byte {
	for (len(b)-start)%4 != 0 {
		b = append(b, 0)
	}
	return b
}

// listOf decodes b as items of one size.
func listOf[T any](b []byte, size int, item func([]byte) T) []T {
	list := make([]T, len(b)/size)
	for i := range list {
		list[i] = item(b[i*size:])
	}
	return list
}

// bitIf returns bit if set is true, and 0 otherwise.
func bitIf(set bool, bit byte) byte {
	if set {
		return bit
	}
	return 0
}
