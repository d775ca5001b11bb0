package hop

import "slices"

// replayDepth is how many later messages may overtake a signed one.
const replayDepth = 256

// replayWindow holds the highest sequence numbers accepted with one key. It is
// a list and not a bitmap because numbers that come from a clock are sparse
// (RFC 2747 sections 3.2 and 4.2).
type replayWindow struct {
	// floor, and all before it, is refused.
	floor uint64
	seen  []uint64 // ascending
}

// compareSequence orders sequence numbers modulo 2^64.
func compareSequence(a, b uint64) int { return int(max(-1, min(1, int64(a-b)))) }

func (w *replayWindow) highest() uint64 {
	if len(w.seen) == 0 {
		return w.floor
	}
	return w.seen[len(w.seen)-1]
}

func (w *replayWindow) below(seq uint64) bool { return compareSequence(seq, w.floor) <= 0 }

// accept records seq, unless it was seen before or is too old to tell.
func (w *replayWindow) accept(seq uint64) bool {
	i, seen := slices.BinarySearchFunc(w.seen, seq, compareSequence)
	if seen || w.below(seq) {
		return false
	}
	w.seen = slices.Insert(w.seen, i, seq)
	if len(w.seen) > replayDepth {
		w.floor, w.seen = w.seen[0], w.seen[1:]
	}
	return true
}
