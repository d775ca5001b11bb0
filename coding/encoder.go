// Package coding sends two flows through the bandwidth of one, as in "Creating
// Butterflies in the Core". An encoder XORs their packets in pairs; a decoder
// recovers one flow with the help of plain side copies of the other.
//
// There are no sockets, clocks or goroutines here: time is an argument, read from
// a monotonic clock, and each value has one owner. Nothing allocates per packet.
package coding

import (
	"time"

	"lsrd/internal/mpls"
	"lsrd/internal/seq"
	"lsrd/protect"
)

// EncoderConfig sets the bounds of an encoder.
type EncoderConfig struct {
	// Size bounds the bytes that wait in each flow. It should cover the
	// flow's rate for its hold time, and is raised to hold two packets.
	Size int
	// MaxLen is the length of the longest coded packet, from its upper
	// sequence label on.
	MaxLen int
}

// EncoderStats counts the packets of one flow.
type EncoderStats struct {
	Coded    uint64
	Uncoded  uint64
	TooLong  uint64 // dropped: would exceed MaxLen
	Overflow uint64 // dropped: the queue was full and Pop was not called
	// BytesSaved is the payload that rode along with the partner's: the
	// shorter one of each pair. Both flows count it.
	BytesSaved uint64
}

// Encoder pairs the packets of two flows, each of which stays in order. Call Pop
// until it returns nil after every Push, and again at the Deadline.
type Encoder struct {
	maxLen, pairLen int
	flows           [2]flow
}

// flow is a queue. Its ring is keyed by order of arrival rather than by the
// packets' own numbers, which may repeat or go back.
type flow struct {
	ring    *protect.Ring
	tail    seq.ID
	hold    time.Duration
	present bool
	stats   EncoderStats
}

// NewEncoder returns an encoder that neither flow has joined.
func NewEncoder(cfg EncoderConfig) *Encoder {
	e := &Encoder{maxLen: cfg.MaxLen, pairLen: cfg.MaxLen}
	for i := range e.flows {
		e.flows[i].ring = protect.NewRing(max(cfg.Size, 3*protect.Footprint(cfg.MaxLen)))
	}
	return e
}

// Join says that there is a flow at a position, whose packets wait up to hold for
// a partner. Calling it again changes hold.
func (e *Encoder) Join(at seq.Position, hold time.Duration) {
	e.flows[at].present, e.flows[at].hold = true, hold
}

// Leave says that the flow at a position is gone. What waits in either flow is
// due at once, and the other flow waits no more.
func (e *Encoder) Leave(at seq.Position) { e.flows[at].present = false }

// LimitPairs has packets go alone whose coded form is longer than n, as it must
// cross the partner's path too.
func (e *Encoder) LimitPairs(n int) { e.pairLen = n }

// Stats returns the counters of a position.
func (e *Encoder) Stats(at seq.Position) EncoderStats { return e.flows[at].stats }

// Push queues a copy of p, so its frame is free to be the buffer for Pop. It
// reports false if p was dropped.
func (e *Encoder) Push(at seq.Position, p seq.Packet, now time.Duration) bool {
	f := &e.flows[at]
	switch {
	case mpls.LSELen+len(p) > e.maxLen:
		f.stats.TooLong++
		return false
	case !f.ring.Fits(f.tail, len(p)):
		f.stats.Overflow++
		return false
	}
	f.ring.Put(f.tail, p, now)
	f.tail = f.tail.Add(1)
	return true
}

// Pop writes the next packet that is due to dst, which must be MaxLen long, and
// returns it, or nil if none is due.
//
// A packet in which neither label is seq.Absent is worth two. A queue that must
// drop after the encoder should drop the others first: otherwise the excess of
// the faster flow crowds out pairs.
func (e *Encoder) Pop(dst []byte, now time.Duration) seq.Coded {
	upper, lower := &e.flows[seq.Upper], &e.flows[seq.Lower]
	a, haveA := upper.ring.Oldest()
	b, haveB := lower.ring.Oldest()
	switch {
	case haveA && haveB && e.pairs(a.Data) && e.pairs(b.Data):
		saved := uint64(min(len(a.Data), len(b.Data)) - seq.Overhead)
		for _, f := range [...]*flow{upper, lower} {
			f.stats.Coded++
			f.stats.BytesSaved += saved
		}
		upper.ring.Delete(a.ID)
		lower.ring.Delete(b.ID)
		return seq.Combine(dst, a.Data, b.Data)
	case haveA && (!e.pairs(a.Data) || !haveB && e.due(upper, a) <= now):
		upper.stats.Uncoded++
		upper.ring.Delete(a.ID)
		return seq.Combine(dst, a.Data, nil)
	case haveB && e.due(lower, b) <= now:
		lower.stats.Uncoded++
		lower.ring.Delete(b.ID)
		return seq.Combine(dst, nil, b.Data)
	}
	return nil
}

// Deadline returns when Pop will next have a packet, if nothing more is pushed.
// The time may have passed.
func (e *Encoder) Deadline() (time.Duration, bool) {
	upper, lower := &e.flows[seq.Upper], &e.flows[seq.Lower]
	a, haveA := upper.ring.Oldest()
	b, haveB := lower.ring.Oldest()
	switch {
	case haveA && haveB:
		return max(a.At, b.At), true
	case haveA:
		return e.due(upper, a), true
	case haveB:
		return e.due(lower, b), true
	}
	return 0, false
}

// due returns when the first packet of f leaves if no partner comes.
func (e *Encoder) due(f *flow, first protect.Copy) time.Duration {
	paired := e.flows[seq.Upper].present && e.flows[seq.Lower].present
	if paired && e.pairs(first.Data) && f.ring.Fits(f.tail, e.maxLen) {
		return first.At + f.hold
	}
	return first.At
}

// pairs reports whether p may be coded. The partner's decoder cannot be relied on
// to hold a side copy of a control message or of a packet sent a second time.
func (e *Encoder) pairs(p seq.Packet) bool {
	return p.Type() != seq.Control && p.Marks() == 0 && mpls.LSELen+len(p) <= e.pairLen
}
