// Package autobw sizes an LSP's reservation from its traffic. Readings of a byte
// counter go in, and bandwidths come out; it has no clock and knows no RSVP.
package autobw

import (
	"math"
	"time"

	"lsrd/config"
	"lsrd/internal/units"
)

// Sizer follows one LSP. At the end of each interval it asks for the highest rate
// that it has sampled, if that is far enough from the present bandwidth. A run of
// samples far above the bandwidth ends the interval early.
type Sizer struct {
	cfg       config.AutoBandwidth
	bandwidth units.Rate

	read  time.Time // zero before the first reading
	bytes uint64

	began     time.Time // the interval
	peak      units.Rate
	overflows int // samples in a row
}

// New starts from a bandwidth, which it brings within the bounds.
func New(cfg config.AutoBandwidth, initial units.Rate) *Sizer {
	s := &Sizer{bandwidth: initial}
	s.Configure(cfg)
	return s
}

// Configure changes the rules, and keeps the bandwidth if they allow it.
func (s *Sizer) Configure(cfg config.AutoBandwidth) {
	s.cfg, s.bandwidth = cfg, min(max(s.bandwidth, cfg.Min), cfg.Max)
}

// Bandwidth returns what the LSP should reserve.
func (s *Sizer) Bandwidth() units.Rate { return s.bandwidth }

// Peak returns the highest sample of this interval.
func (s *Sizer) Peak() units.Rate { return s.peak }

// slack lets a caller that ticks at the sampling period be a little early.
const slack = 100 * time.Millisecond

// Due reports whether it is time for another reading.
func (s *Sizer) Due(now time.Time) bool {
	return s.read.IsZero() || now.Sub(s.read) >= s.cfg.Sample-slack
}

// Read takes the bytes that the LSP has carried so far, when Due, and reports
// whether the bandwidth has changed. A count that has fallen has begun again.
func (s *Sizer) Read(now time.Time, bytes uint64) bool {
	since, before := s.read, s.bytes
	s.read, s.bytes = now, bytes
	if since.IsZero() {
		s.began = now
		return false
	}
	if bytes >= before {
		bytes -= before
	}
	rate := units.Rate(math.Ceil(float64(bytes) * 8 / now.Sub(since).Seconds()))
	s.peak = max(s.peak, rate)

	if s.overflows++; s.cfg.Overflow == nil || !s.exceeds(s.bound(rate), s.cfg.Overflow.Threshold) {
		s.overflows = 0
	}
	overflowed := s.overflows > 0 && s.overflows >= s.cfg.Overflow.Samples
	if !overflowed && now.Sub(s.began) < s.cfg.Interval-slack {
		return false
	}
	want := s.bound(s.peak)
	s.began, s.peak, s.overflows = now, 0, 0
	if !overflowed && math.Abs(float64(want)-float64(s.bandwidth)) <= s.share(s.cfg.Threshold) {
		return false
	}
	s.bandwidth = want
	return true
}

func (s *Sizer) exceeds(rate units.Rate, by units.Ratio) bool {
	return float64(rate) > float64(s.bandwidth)+s.share(by)
}

func (s *Sizer) share(r units.Ratio) float64 { return float64(s.bandwidth) * r.Float64() }

// bound also rounds up to whole kilobits, which people can read.
func (s *Sizer) bound(r units.Rate) units.Rate {
	r = min(r, s.cfg.Max)
	return min(max((r+units.Kbit-1)/units.Kbit*units.Kbit, s.cfg.Min), s.cfg.Max)
}
