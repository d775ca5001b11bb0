package seq

import (
	"fmt"

	"lsrd/internal/mpls"
)

const (
	// lapLen is how many numbers a label can carry: 0 to 15 are left out.
	lapLen = Num(mpls.MaxLabel - mpls.MinUnreserved + 1)
	// numbers is where Num wraps. It is a multiple of 2^20, so the low 20
	// bits of a Num count on across the wrap and can index a table.
	numbers = lapLen << 16
)

// Num is the place of a packet in its stream, counted from 0 without holes. On
// the wire it is split into a sequence label and a 16-bit count of the label's
// laps. It wraps, so compare with Sub and step with Add.
type Num uint64

// Valid reports whether n is a number that a packet can have.
func (n Num) Valid() bool { return n < numbers }

// Add returns the number d places after n, or before it if d is negative.
// The distance is one that Sub could return.
func (n Num) Add(d int64) Num {
	switch sum := int64(n) + d; {
	case sum < 0:
		return Num(sum + int64(numbers))
	case sum >= int64(numbers):
		return Num(sum) - numbers
	default:
		return Num(sum)
	}
}

// Sub returns how far n is ahead of m by the shorter way round (RFC 1982).
func (n Num) Sub(m Num) int64 {
	switch d := int64(n) - int64(m); {
	case d >= int64(numbers/2):
		return d - int64(numbers)
	case d < -int64(numbers/2):
		return d + int64(numbers)
	default:
		return d
	}
}

// Label returns the sequence label of n, which is never a reserved one.
func (n Num) Label() mpls.Label { return mpls.MinUnreserved + mpls.Label(n%lapLen) }

// Nearest returns the number closest to n that has the sequence label l.
func (n Num) Nearest(l mpls.Label) Num {
	const lap = int64(lapLen)
	return n.Add((int64(l)-int64(n.Label())+lap+lap/2)%lap - lap/2)
}

// Epoch tells the streams of one LSP apart. A router draws it at random
// whenever it starts to number from 0. Epochs have no order.
type Epoch uint32

// MaxEpoch is the largest epoch: the field has 24 bits.
const MaxEpoch Epoch = 1<<24 - 1

// ID names one packet of an LSP.
type ID struct {
	Epoch Epoch
	Num   Num
}

// Add returns the ID d places after id in the same stream.
func (id ID) Add(d int64) ID { return ID{id.Epoch, id.Num.Add(d)} }

func (id ID) String() string { return fmt.Sprintf("%06x:%d", uint32(id.Epoch), uint64(id.Num)) }

// Numberer gives the packets of one stream their numbers.
type Numberer struct {
	next ID
	used bool
}

// NewNumberer starts a stream. The low 24 bits of random become its epoch.
func NewNumberer(random uint32) Numberer {
	return Numberer{next: ID{Epoch: Epoch(random) & MaxEpoch}}
}

// Number is [Seal] with the next number of the stream. Control messages take
// no number: seal them with [Numberer.Last].
func (n *Numberer) Number(b []byte, t Type) Packet {
	p := Seal(b, t, n.next)
	n.next, n.used = n.next.Add(1), true
	return p
}

// Last returns the ID given out last, if any was.
func (n *Numberer) Last() (ID, bool) { return n.next.Add(-1), n.used }
