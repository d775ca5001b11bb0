package egress

import (
	"math"
	"time"

	"lsrd/internal/bucket"
	"lsrd/internal/units"
)

const (
	// HeadroomPercent of the shaped rate is left to what the kernel sends past
	// the queue: RSVP, BFD, ARP.
	HeadroomPercent = 1

	// PacerBurst is how late a worker may wake and still make up the rate,
	// and so the most, plus one frame, that leaves back to back.
	PacerBurst = 10 * time.Millisecond

	// ReservedBurst is how far a flow may run ahead of its reservation, plus
	// one frame, and still be within it.
	ReservedBurst = 100 * time.Millisecond

	// ExcessDelay times the shaped rate bounds the bytes queued beyond
	// reservations. The bound is at least 16 KiB.
	ExcessDelay = 50 * time.Millisecond

	// MaxDelay times the shaped rate bounds all bytes queued. It leaves room for
	// every reservation to burst at once. The bound is at least 64 KiB.
	MaxDelay = 200 * time.Millisecond

	minExcessBytes = 16 * units.KiB // TCP's initial window
	minQueueBytes  = 64 * units.KiB
)

const (
	ethernetHeader = 14
	minPayload     = 46             // shorter ones are padded
	wireOverhead   = 4 + 8 + 12     // FCS, preamble, gap between frames
	maxPacket      = math.MaxUint16 // no link carries more
)

// packetSize returns what a reservation counts of an Ethernet frame: the label
// stack and all that it carries.
func packetSize(length int) int { return min(max(length-ethernetHeader, 1), maxPacket) }

// wireSize returns what the pacer counts for a packet of that size.
func wireSize(size int) int { return ethernetHeader + max(size, minPayload) + wireOverhead }

func bitsIn(bytes int) uint64 { return uint64(bytes) * 8 }

// limits is what follows from a queue's configuration.
type limits struct {
	paced  uint64 // bits a second
	frames int
	wire   int // bytes, as the pacer counts
	excess int // bytes, as a reservation counts

	// Ratios of the above, for ranking victims.
	wirePerFrame, excessPerFrame uint64
	framesPerRate                float64
}

func limitsFor(rate units.Rate, frames int) limits {
	bytes := func(d time.Duration, least units.Size) int {
		return int(min(max(bucket.Tokens(uint64(rate), d)/8, uint64(least)), math.MaxInt32/2))
	}
	l := limits{
		paced:  uint64(max(rate-rate/100*HeadroomPercent, 1)),
		frames: frames,
		wire:   bytes(MaxDelay, minQueueBytes),
		excess: bytes(ExcessDelay, minExcessBytes),
	}
	l.wirePerFrame, l.excessPerFrame = uint64(l.wire/frames), uint64(l.excess/frames)
	l.framesPerRate = float64(frames) / float64(l.paced)
	return l
}
