package netns

import (
	"errors"

	"lsrd/internal/control"
)

// A daemon's memory is flat if it stays this close to what it was at the start.
// That leaves room for tables that have grown to their working size.
const (
	heapSlack     = 1 << 20
	residentSlack = 16 << 20
)

// holdings are what each router has when it has no LSP.
type holdings map[string]control.Resources

// audit tears every LSP down under traffic, and requires that nothing of them is
// left, and that no daemon holds more than it did at the first audit.
func (s *soak) audit(first holdings) holdings {
	s.t.Helper()
	s.logf("audit")
	s.emptied = true
	s.configure(s.routers()...)
	s.waitEmpty(s.routers()...)
	now := holdings{}
	for _, r := range s.routers() {
		s.patiently(func() error {
			held := query(s.network, r, (*control.Client).Resources)
			now[r] = held
			err := nothingLeft(held)
			if first != nil {
				err = errors.Join(err, s.noGrowth(first[r], held))
			}
			return expect(err == nil, "%s: %v", r, err)
		})
		held := now[r]
		s.t.Logf("%2s: %d goroutines, %d descriptors, %d frames, heap %d KiB, resident %d KiB",
			r, held.Goroutines, held.Descriptors, held.Frames, held.HeapBytes>>10, held.ResidentBytes>>10)
	}
	s.checkNothingWrong()
	return now
}

func nothingLeft(r control.Resources) error {
	return errors.Join(
		expect(r.LSPStates == 0, "%d LSP states are left", r.LSPStates),
		expect(r.Labels == 0, "%d labels are left", r.Labels),
		expect(r.Entries+r.RetiredEntries == 0, "%d forwarding entries are left, and %d retired ones", r.Entries, r.RetiredEntries),
		expect(r.Streams == 0 && r.StreamBytes == 0, "%d streams are left, and %d bytes granted", r.Streams, r.StreamBytes),
		expect(r.Frames > 0 && r.FramesLost == 0, "%d of %d frames are lost", r.FramesLost, r.Frames))
}

func (s *soak) noGrowth(was, is control.Resources) error {
	within := func(what string, was, is, slack int) error {
		return expect(was > 0 && is <= was+slack, "%s: %d, up from %d", what, is, was)
	}
	if s.raced {
		is.ResidentBytes = 0
	}
	return errors.Join(
		within("frames", was.Frames, is.Frames, 0),
		within("goroutines", was.Goroutines, is.Goroutines, 0),
		within("descriptors", was.Descriptors, is.Descriptors, 0),
		within("bytes of heap", was.HeapBytes, is.HeapBytes, heapSlack),
		within("resident bytes", was.ResidentBytes, is.ResidentBytes, residentSlack))
}
