package egress

import (
	"time"

	"lsrd/internal/bucket"
	"lsrd/internal/units"
)

// minPolicerBurst holds twice TCP's initial window. With less, a slow LSP
// would lose most of every window and leave TCP to its timeouts.
const minPolicerBurst = 32 * units.KiB

// Policer holds an LSP to its reservation at its head. It counts what a Queue
// counts and allows the same burst, ReservedBurst, but at least 32 KiB.
type Policer struct {
	meter bucket.Bucket // in bits
}

// NewPolicer returns a policer for rate, with its whole burst to spend.
func NewPolicer(rate units.Rate) Policer {
	return Policer{bucket.New(uint64(rate), policerBurst(rate))}
}

// Allow reports whether a frame may be sent, and if so counts it. length is as
// for Queue.Enqueue: that of the Ethernet frame, with its labels pushed.
func (p *Policer) Allow(now time.Duration, length int) bool {
	return p.meter.Allow(now, bitsIn(packetSize(length)))
}

// SetRate changes the rate without granting a fresh burst.
func (p *Policer) SetRate(now time.Duration, rate units.Rate) {
	p.meter.Set(now, uint64(rate), policerBurst(rate))
}

func policerBurst(rate units.Rate) uint64 {
	return max(bucket.Tokens(uint64(rate), ReservedBurst), bitsIn(int(minPolicerBurst)))
}
