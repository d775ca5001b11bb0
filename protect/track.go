package protect

import (
	"slices"
	"time"

	"lsrd/internal/seq"
)

// This file decides which stream a resequencer follows, and where in it.

const (
	// A stream first seen below this number is awaited from its beginning.
	beginning = 4096
	// A packet with none of the isolation numbers before it may be wild.
	isolation = 64
	// A resequencer that gets nothing but packets it has left behind was
	// misled, and follows those. They must keep coming for relearnAfter, in
	// relearnSteps at least, which a few bursts of stragglers do not.
	relearnAfter = time.Second
	relearnSteps = 8
	// The ended epochs that are remembered.
	maxEnded = 8
)

type tracker struct {
	started bool
	// ended holds the first number not passed of each ended stream, oldest
	// stream first.
	ended  [maxEnded]seq.ID
	nEnded int
	// suspect is a copy of the last packet that was too far off to believe.
	suspect seq.Packet
	// strays counts the steps in which packets were left behind since the last
	// good one. The latest began at strayAt.
	strays  int
	strayAt time.Duration
}

func (t *tracker) endOf(e seq.Epoch) int {
	return slices.IndexFunc(t.ended[:t.nEnded], func(id seq.ID) bool { return id.Epoch == e })
}

func (t *tracker) forget(i int) { t.nEnded = len(slices.Delete(t.ended[:t.nEnded], i, i+1)) }

// isNewStream reports whether id is one of the first of an unknown epoch.
func (r *Resequencer) isNewStream(id seq.ID) bool {
	known := r.started && id.Epoch == r.cur.next.Epoch || r.endOf(id.Epoch) >= 0
	return !known && int64(id.Num) < min(beginning, r.window)
}

// track reports whether p belongs to the stream being followed, if need be after
// a move to another. If not, it counts p.
func (r *Resequencer) track(p seq.Packet, now time.Duration) bool {
	id := p.ID()
	if r.started && id.Epoch == r.cur.next.Epoch {
		switch ahead := id.Num.Sub(r.cur.next.Num); {
		case ahead >= r.cur.len+r.window:
			return r.confirm(p, now)
		case ahead < -r.window && r.misled(now):
			r.follow(id)
		}
		return true
	}
	switch i := r.endOf(id.Epoch); {
	case i >= 0:
		if id.Num.Sub(r.ended[i].Num) < 0 || !r.misled(now) {
			r.stats.Stale++
			return false
		}
		r.forget(i)
		r.follow(id)
	case r.isNewStream(id):
		r.follow(seq.ID{Epoch: id.Epoch})
	case !r.started:
		r.follow(id)
	default:
		return r.confirm(p, now)
	}
	return true
}

// misled notes a packet that was left behind, and reports whether such packets
// are all that comes any more.
func (r *Resequencer) misled(now time.Duration) bool {
	if r.strays == 0 || now-r.strayAt >= max(r.cfg.Wait, relearnAfter)/relearnSteps {
		r.strays++
		r.strayAt = now
	}
	return r.strays > relearnSteps
}

// confirm handles a packet far from the stream. Two in a row that lie near each
// other show that the stream has moved, as after an outage; neither is lost.
func (r *Resequencer) confirm(p seq.Packet, now time.Duration) bool {
	if len(r.suspect) > 0 && r.strays > 0 {
		id, first := p.ID(), r.suspect.ID()
		if d := id.Num.Sub(first.Num); id.Epoch == first.Epoch && d != 0 && max(d, -d) < r.window {
			from := first.Add(min(d, 0))
			if from.Epoch == r.cur.next.Epoch {
				r.stats.Lost += uint64(max(from.Num.Sub(r.cur.next.Num)-r.cur.len, 0))
			}
			suspect := r.suspect
			r.follow(from)
			r.stats.Wild--
			r.hold(first, suspect, now)
			return true
		}
	}
	r.misled(now)
	r.suspect = append(r.suspect[:0], p...)
	r.stats.Wild++
	return false
}

// follow moves on to the stream whose next packet is id. What is held of the
// present one waits no longer.
func (r *Resequencer) follow(id seq.ID) {
	if r.started && id.Epoch != r.cur.next.Epoch {
		if r.nEnded == maxEnded {
			r.forget(0)
		}
		r.ended[r.nEnded] = r.cur.next.Add(r.cur.len)
		r.nEnded++
		r.stats.Restarts++
	}
	if r.cur.len > 0 {
		for ; r.old.len > 0; r.old.advance() {
			if p, _ := r.ring.Delete(r.old.next); len(p) > 0 {
				r.stats.Overflow++
			}
		}
		r.old = r.cur
	}
	r.cur = span{next: id}
	r.started, r.suspect, r.strays = true, r.suspect[:0], 0
}

// dropOutlier is asked before a number is given up. If the only sign of the loss
// is one number far ahead, while the stream carries on behind it, giving up would
// discard every packet up to there. So the sign is dropped instead.
func (r *Resequencer) dropOutlier() bool {
	oldest, _ := r.ring.Oldest()
	if r.cur.len <= isolation || oldest.ID != r.cur.next.Add(r.cur.len-1) || oldest.At >= r.accepted {
		return false
	}
	rest := r.cur.len - 1
	for rest > 0 && !r.holds(r.cur.next.Add(rest-1)) {
		rest--
	}
	if r.cur.len-rest <= isolation {
		return false
	}
	if p, _ := r.ring.Delete(oldest.ID); len(p) > 0 {
		r.stats.Wild++
	}
	r.cur.len = rest
	return true
}
