package table

import (
	"sync/atomic"
	"time"

	"lsrd/dataplane/internal/egress"
	"lsrd/internal/stream"
	"lsrd/internal/units"
)

// State is what an entry remembers from one packet to the next. It outlives
// updates of the entry. One worker owns it, and the others hand that worker the
// entry's frames, so it needs no lock.
type State struct {
	// Member is set if the entry has stages. Only the owner may follow it.
	Member *stream.Member

	owner atomic.Int32  // the worker's number plus one
	rate  atomic.Uint64 // the writer's latest

	// The owner's:
	policer     egress.Policer
	policedRate units.Rate
	policing    bool
}

// Owner returns the worker that owns s. That is the first to ask, which is
// the one that the NIC gives at least some of the entry's frames anyway.
func (s *State) Owner(asking int) int {
	if s.owner.Load() == 0 {
		s.owner.CompareAndSwap(0, int32(asking)+1)
	}
	return int(s.owner.Load()) - 1
}

// Conforms reports whether a frame is within the entry's reservation. Only the
// owner may ask.
func (s *State) Conforms(now time.Duration, length int) bool {
	rate := units.Rate(s.rate.Load())
	switch {
	case !s.policing:
		s.policer = egress.NewPolicer(rate)
	case rate != s.policedRate:
		s.policer.SetRate(now, rate)
	}
	s.policing, s.policedRate = true, rate
	return s.policer.Allow(now, length)
}
