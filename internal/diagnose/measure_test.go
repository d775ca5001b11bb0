package diagnose

import (
	"context"
	"math"
	"testing"
	"time"

	"lsrd/internal/control"
)

// narrowTail has counters of 32 bits, and gives the next of its readings to each query.
type narrowTail struct {
	readings [][2]uint64
	sessions map[uint32]bool
}

func (n *narrowTail) Measure(_ context.Context, r control.MeasureRequest) (control.Measurement, error) {
	next := n.readings[0]
	n.readings, n.sessions[r.Session] = n.readings[1:], true
	return control.Measurement{Answered: true, Counted: true, Narrow: true, Entered: next[0], Left: next[1]}, nil
}

func TestLossAcrossAWrapAndARestart(t *testing.T) {
	tail := &narrowTail{[][2]uint64{{100, math.MaxUint32 - 2}, {110, 5}, {120, 0}, {125, 4}}, map[uint32]bool{}}
	r, err := Measure(t.Context(), tail, control.MeasureRequest{}, 4, time.Nanosecond, func(Sample) {})
	if want := (Loss{Packets: 15, Lost: 3}); err != nil || r.Loss == nil || *r.Loss != want || len(tail.sessions) != 1 {
		t.Errorf("got %+v in %d sessions, want %+v in one: %v", r.Loss, len(tail.sessions), want, err)
	}
}
