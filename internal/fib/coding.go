package fib

import (
	"time"

	"lsrd/internal/seq"
)

// Encode pairs an entry's packets with those of the other entry of its stream.
// While there is no other, they pass as they are.
type Encode struct {
	// Size bounds the bytes that wait for a partner, and Hold how long each does.
	Size int
	Hold time.Duration
	// Warmup is how long packets still pass after the second entry has come.
	Warmup   time.Duration
	Position seq.Position
	// MTU is the longest coded packet that this flow's path takes, beneath its label.
	MTU int
	// Branch is the one to code on. Coded packets take that of the Carrier.
	Branch  Branches
	Carrier bool
}

// Split sends a coded packet toward each flow that has a part in it. Plain
// packets are the entry's own.
type Split struct {
	// Partner are the branches of the other flow, and Position is the own flow's.
	Partner  Branches
	Position seq.Position
}

// Decode recovers a flow and restores its order, in place of Order.
type Decode struct {
	// Side marks the entry of the partner's plain copies, which are not delivered.
	// The other fields are for the entry of the flow itself.
	Side bool
	// Size, Wait, Reorder and AtOnce are those of coding.DecoderConfig.
	Size          int
	Wait, Reorder time.Duration
	AtOnce        bool
	Position      seq.Position
}

// Memory returns the bytes of the decoder's three rings.
func (d Decode) Memory() int { return 3 * d.Size }
