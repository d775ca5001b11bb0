package labels

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/timer"
)

// The range is used up by Take and Draw. At each step the free ranges are just the
// labels that are left.
func TestChoosingAgainstModel(t *testing.T) {
	span, rng := mpls.Range{Min: pageLabels - 100, Max: pageLabels + 100}, rand.New(rand.NewPCG(1, 2))
	s := New(timer.NewQueue(time.Unix(1e9, 0)), func() {})
	s.Configure(span, nil, 0)
	var free []mpls.Label
	for l := span.Min; l <= span.Max; l++ {
		free = append(free, l)
	}
	for len(free) > 0 {
		l := span.Min - 5 + mpls.Label(rng.IntN(211))
		var listed []mpls.Label
		for _, run := range s.FreeRanges(l, len(free)) {
			for l := run.Min; l <= run.Max; l++ {
				listed = append(listed, l)
			}
		}
		if slices.Sort(listed); !slices.Equal(listed, free) || !s.Has(len(free)) || s.Has(len(free)+1) {
			t.Fatalf("%v are listed, and %v are free", listed, free)
		}
		among, ok := mpls.Range{Min: l, Max: l}, false
		if rng.IntN(2) == 0 {
			ok = s.Take(l)
		} else {
			among.Max += 9
			l, ok = s.Draw(rng, among)
		}
		if ok != slices.ContainsFunc(free, among.Contains) || ok && (!among.Contains(l) || !slices.Contains(free, l)) {
			t.Fatalf("got %v, %v from %v, where %v are free", l, ok, among, free)
		}
		free = slices.DeleteFunc(free, func(f mpls.Label) bool { return ok && f == l })
	}
	s.Free(span.Min)
	s.Cancel(span.Max)
	if s.Take(span.Min) || !s.Take(span.Max) {
		t.Error("only a label that is cancelled may skip quarantine")
	}
}
