// Package labels hands out the labels of a per-platform label space.
package labels

import (
	"math/bits"
	"time"

	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/timer"
)

// quarantine is the least time for which a freed label stays unused, so that a
// packet still in flight cannot enter another LSP.
const quarantine = 2 * time.Second

// Space is a label space. It walks round its range, so a label comes up again
// only after every other free one has.
type Space struct {
	timers *timer.Queue
	span   mpls.Range
	next   mpls.Label

	used, static, cooling set
	// Freed labels wait in young until the timer fires, then in old for a
	// whole period.
	young, old []mpls.Label
	thaw       timer.Timer
}

// New returns a space with no range. It calls freed when labels have left
// quarantine.
func New(timers *timer.Queue, freed func()) *Space {
	s := &Space{timers: timers}
	s.thaw.Fire = func() {
		for _, l := range s.old {
			s.cooling.remove(l)
		}
		if len(s.old) > 0 {
			freed()
		}
		s.old, s.young = s.young, nil
		if len(s.old) > 0 {
			timers.Reset(&s.thaw, quarantine)
		}
	}
	return s
}

// Configure sets the range and the labels to leave alone. Labels in use stay
// so. If the walk is outside the range, it starts again at a place that random
// selects: after a restart, neighbours may still send the last run's labels.
func (s *Space) Configure(span mpls.Range, static []mpls.Label, random uint32) {
	span.Min, span.Max = max(span.Min, mpls.MinUnreserved), min(span.Max, mpls.MaxLabel)
	s.span, s.static = span, nil
	for _, l := range static {
		if span.Contains(l) {
			s.static.add(l)
		}
	}
	if span.Min <= span.Max && !span.Contains(s.next) {
		s.next = span.Min + mpls.Label(random)%(span.Max-span.Min+1)
	}
}

// Allocate returns a free label, if there is one.
func (s *Space) Allocate() (mpls.Label, bool) {
	l, ok := s.firstFree(max(s.next, s.span.Min), s.span.Max)
	if !ok {
		if l, ok = s.firstFree(s.span.Min, s.span.Max); !ok {
			return 0, false
		}
	}
	s.used.add(l)
	s.next = l + 1
	return l, true
}

func (s *Space) firstFree(from, last mpls.Label) (mpls.Label, bool) {
	for l := from; l <= last; l = l&^63 + 64 {
		if free := ^s.taken(l) >> (l % 64); free != 0 {
			l += mpls.Label(bits.TrailingZeros64(free))
			return l, l <= last
		}
	}
	return 0, false
}

// Free gives l back, if it is in use.
func (s *Space) Free(l mpls.Label) {
	if !s.InUse(l) {
		return
	}
	s.used.remove(l)
	s.cooling.add(l)
	s.young = append(s.young, l)
	if !s.thaw.Running() {
		s.timers.Reset(&s.thaw, 0)
	}
}

// InUse reports whether l is allocated.
func (s *Space) InUse(l mpls.Label) bool { return s.used.word(l)>>(l%64)&1 != 0 }

// Allocated returns the number of labels in use.
func (s *Space) Allocated() (n int) {
	for _, page := range s.used {
		for _, word := range page {
			n += bits.OnesCount64(word)
		}
	}
	return n
}

// set is a bitmap of labels in pages, which exist once they are written.
type set map[mpls.Label]*[pageLabels / 64]uint64

const pageLabels = 4096

func (s set) word(l mpls.Label) uint64 {
	if page := s[l/pageLabels]; page != nil {
		return page[l%pageLabels/64]
	}
	return 0
}

func (s *set) add(l mpls.Label) {
	if *s == nil {
		*s = set{}
	}
	if (*s)[l/pageLabels] == nil {
		(*s)[l/pageLabels] = new([pageLabels / 64]uint64)
	}
	(*s)[l/pageLabels][l%pageLabels/64] |= 1 << (l % 64)
}

func (s set) remove(l mpls.Label) { s[l/pageLabels][l%pageLabels/64] &^= 1 << (l % 64) }
