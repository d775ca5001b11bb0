package mpls

import "encoding/binary"

// LSELen is the size of a label stack entry in bytes.
const LSELen = 4

// LSE is a label stack entry (RFC 3032 section 2.1) in host byte order.
type LSE uint32

const bottomOfStack LSE = 1 << 8

// NewLSE assembles an entry. Only the low three bits of tc are used.
func NewLSE(l Label, tc uint8, bottom bool, ttl uint8) LSE {
	e := LSE(l)<<12 | LSE(tc&7)<<9 | LSE(ttl)
	if bottom {
		e |= bottomOfStack
	}
	return e
}

// ReadLSE returns the entry at the start of b, which must hold one.
func ReadLSE(b []byte) LSE { return LSE(binary.BigEndian.Uint32(b)) }

// Put writes e at the start of b, which must have room.
func (e LSE) Put(b []byte) { binary.BigEndian.PutUint32(b, uint32(e)) }

// Label returns the label value.
func (e LSE) Label() Label { return Label(e >> 12) }

// TC returns the traffic class (RFC 5462).
func (e LSE) TC() uint8 { return uint8(e>>9) & 7 }

// Bottom reports whether e is the last entry of its stack.
func (e LSE) Bottom() bool { return e&bottomOfStack != 0 }

// TTL returns the time to live.
func (e LSE) TTL() uint8 { return uint8(e) }

// WithTTL returns e with another time to live.
func (e LSE) WithTTL(ttl uint8) LSE { return e&^0xff | LSE(ttl) }
