package labels

import (
	"math/rand/v2"
	"testing"
	"time"

	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/timer"
)

// Labels are taken and freed at random in a range that crosses a page. None is
// given twice, or static, or too soon after it was freed, and allocation fails
// only when every label is ruled out.
func TestAgainstModel(t *testing.T) {
	span, static := mpls.Range{Min: pageLabels - 70, Max: pageLabels + 70}, mpls.Label(pageLabels)
	now := time.Unix(1e9, 0)
	timers, rng := timer.NewQueue(now), rand.New(rand.NewPCG(1, 2))
	s := New(timers, func() {})
	s.Configure(span, []mpls.Label{static}, rng.Uint32())
	used, freed := map[mpls.Label]bool{}, map[mpls.Label]time.Time{}
	failures := 0
	for range 20000 {
		now = now.Add(50 * time.Millisecond)
		timers.Advance(now)
		if l := span.Min + mpls.Label(rng.IntN(141)); rng.IntN(2) == 0 && used[l] {
			s.Free(l)
			used[l], freed[l] = false, now
			continue
		}
		if l, ok := s.Allocate(); ok {
			if !span.Contains(l) || l == static || used[l] || now.Sub(freed[l]) < quarantine || !s.InUse(l) {
				t.Fatalf("got %v, in use %v, freed %v ago", l, used[l], now.Sub(freed[l]))
			}
			used[l] = true
			continue
		}
		failures++
		for l := span.Min; l <= span.Max; l++ {
			if l != static && !used[l] && now.Sub(freed[l]) > 2*quarantine {
				t.Fatalf("%v is free", l)
			}
		}
	}
	if failures == 0 {
		t.Error("the range never ran out")
	}
}
