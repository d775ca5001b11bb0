package wire

import (
	"cmp"
	"math/rand/v2"
	"time"
)

// instant is a reading of CLOCK_MONOTONIC.
type instant = time.Duration

type fate int

const (
	delivered fate = iota
	lost
	queueFull
)

// schedule decides, from times of arrival alone, whether and when frames leave
// a lane. A relay that runs late therefore drops no more than one on time.
type schedule struct {
	Impairment
	dice *rand.Rand
	// idle is when the last frame will have been clocked onto the line.
	idle instant
	// last is when the last frame leaves; none may leave before it.
	last instant
}

// admit takes a frame of size bytes and returns when it is to leave.
func (s *schedule) admit(arrival instant, size int) (instant, fate) {
	sent := arrival
	if s.Rate > 0 {
		start := max(arrival, s.idle)
		if start-arrival > cmp.Or(s.Buffer, defaultBuffer) {
			return 0, queueFull
		}
		s.idle = start + time.Duration(uint64(size)*8*uint64(time.Second)/uint64(s.Rate))
		sent = s.idle
	}
	// A frame that is lost on the line has still taken its turn on it.
	if s.Loss > 0 && s.dice.Float64() < s.Loss.Float64() {
		return 0, lost
	}
	s.last = max(s.last, sent+s.Delay)
	return s.last, delivered
}

// set changes the impairment for the frames that arrive from now on.
func (s *schedule) set(i Impairment, now instant) {
	// A backlog that was admitted under the old settings must not shut new frames out.
	if i.Rate != s.Rate || i.Buffer != s.Buffer {
		s.idle = min(s.idle, now)
	}
	s.Impairment = i
}
