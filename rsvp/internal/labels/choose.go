package labels

import (
	"math/bits"
	"math/rand/v2"

	"lsrd/internal/mpls"
)

// This file serves labels that two routers must agree on.

// taken returns the word of the bitmap that holds l, with a bit for each label
// that cannot be had.
func (s *Space) taken(l mpls.Label) uint64 {
	return s.used.word(l) | s.static.word(l) | s.cooling.word(l)
}

// Take allocates l, and reports whether it was free.
func (s *Space) Take(l mpls.Label) bool {
	if !s.span.Contains(l) || s.taken(l)>>(l%64)&1 != 0 {
		return false
	}
	s.used.add(l)
	return true
}

// Cancel frees a label with no quarantine. No packet may have been sent with it.
func (s *Space) Cancel(l mpls.Label) {
	if s.InUse(l) {
		s.used.remove(l)
	}
}

// Has reports whether at least n labels are free.
func (s *Space) Has(n int) bool {
	for l := s.span.Min; n > 0; n, l = n-1, l+1 {
		var ok bool
		if l, ok = s.firstFree(l, s.span.Max); !ok {
			return false
		}
	}
	return true
}

// Draw allocates a free label from one of the ranges: the first from a random
// place in them.
func (s *Space) Draw(rng *rand.Rand, among ...mpls.Range) (mpls.Label, bool) {
	first := rng.IntN(max(len(among), 1))
	for i := range among {
		r := among[(first+i)%len(among)]
		low, high := max(r.Min, s.span.Min), min(r.Max, s.span.Max)
		if low > high {
			continue
		}
		l, ok := s.firstFree(low+mpls.Label(rng.Uint32N(uint32(high-low)+1)), high)
		if !ok {
			l, ok = s.firstFree(low, high)
		}
		if ok {
			s.used.add(l)
			return l, true
		}
	}
	return 0, false
}

// FreeRanges returns up to limit runs of free labels, going round from near.
func (s *Space) FreeRanges(near mpls.Label, limit int) (runs []mpls.Range) {
	if !s.span.Contains(near) {
		near = s.span.Min
	}
	for _, part := range []mpls.Range{{Min: near, Max: s.span.Max}, {Min: s.span.Min, Max: near - 1}} {
		for from := part.Min; len(runs) < limit; {
			start, ok := s.firstFree(from, part.Max)
			if !ok {
				break
			}
			from = s.endOfRun(start, part.Max)
			runs = append(runs, mpls.Range{Min: start, Max: from - 1})
		}
	}
	return runs
}

// endOfRun returns the first label from l on that is taken, or follows last.
func (s *Space) endOfRun(l, last mpls.Label) mpls.Label {
	for ; l <= last; l = l&^63 + 64 {
		if taken := s.taken(l) >> (l % 64); taken != 0 {
			return min(l+mpls.Label(bits.TrailingZeros64(taken)), last+1)
		}
	}
	return last + 1
}
