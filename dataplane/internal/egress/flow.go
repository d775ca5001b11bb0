package egress

import (
	"time"

	"lsrd/internal/bucket"
	"lsrd/internal/units"
)

// flow is one LSP's state in one queue. Sizes are as a reservation counts them.
type flow struct {
	id         FlowID
	head, tail int32 // slots, while frames > 0
	frames     int
	backlog    int
	owed       int // the part of backlog that the reservation has paid for

	rate      units.Rate
	meter     bucket.Bucket // in bits
	overUntil time.Duration // ReservedBurst after it last exceeded its reservation
	over      bool          // its last frame came before overUntil

	start      entry // in the fairQueue
	victim     entry
	prev, next *flow // in the roundRobin; nil outside it
	deficit    int
}

func (f *flow) excess() int { return f.backlog - f.owed }

// reserve changes the reservation. A larger one comes with its extra burst.
func (f *flow) reserve(now time.Duration, rate units.Rate) {
	had, burst := bucket.Tokens(uint64(f.rate), ReservedBurst), bucket.Tokens(uint64(rate), ReservedBurst)
	f.rate = rate
	if rate == 0 {
		f.meter, f.owed = bucket.Bucket{}, 0
		return
	}
	f.meter.Set(now, uint64(rate), burst)
	if burst > had {
		f.meter.Refund(burst - had)
	}
}

// arrive meters a frame. The meter may go into debt by that one frame, so a
// reservation too small to save up for a frame still gets its rate.
func (f *flow) arrive(now time.Duration, size int) {
	f.frames++
	f.backlog += size
	switch {
	case f.rate == 0:
	case f.meter.Level(now) >= 0:
		f.meter.Charge(now, bitsIn(size))
		f.owed += size
	default:
		f.overUntil = now + ReservedBurst
	}
	f.over = now < f.overUntil
}

// depart accounts for the oldest frame. One that leaves as excess may be larger
// than the excess; what the reservation paid towards it goes back.
func (f *flow) depart(size int, owed bool) {
	f.frames--
	f.backlog -= size
	if owed {
		f.owed -= size
	} else if f.owed > f.backlog {
		f.meter.Refund(bitsIn(f.owed - f.backlog))
		f.owed = f.backlog
	}
}

// blame ranks a flow with a backlog for losing a frame. Any excess goes before
// any reserved traffic, and the reserved traffic of a flow that also floods goes
// before that of one that does not.
//
// Excess ranks by the room that it takes, in whichever bound, bytes or frames,
// it takes more of. Reserved traffic ranks by that room over the flow's claim:
// one frame, so that a small flow is not blamed for having any, plus the part of
// the queue that it has reserved of the link, so that a large flow is not blamed
// beside a crowd of small ones.
func (f *flow) blame(l *limits) uint64 {
	const hasExcess, floods, precision = 2 << 56, 1 << 56, 1 << 16
	bytes, frames := uint64(f.backlog), uint64(f.frames)
	switch excess := uint64(f.excess()); {
	case excess == bytes:
		return hasExcess | max(bytes, frames*l.excessPerFrame)
	case excess > 0:
		return hasExcess | max(excess, (frames*excess+bytes-1)/bytes*l.excessPerFrame)
	}
	room := max(bytes+frames*(ethernetHeader+wireOverhead), frames*l.wirePerFrame)
	claim := 1 + float64(f.rate)*l.framesPerRate
	rank := uint64(float64(room) * precision / claim)
	if f.over {
		return floods | rank
	}
	return rank
}

// table finds flows by ID. A flow with no backlog and a full meter is as good
// as new, so each new flow looks at a few others and forgets those. That keeps
// the table within twice the most flows that were active together, at no cost
// while the same flows keep sending. It allocates only to reach a new peak.
type table struct {
	byID   map[FlowID]*flow
	flows  []*flow // those in byID, then spares
	cursor int
}

// sweepStep is how many flows each new one looks at.
const sweepStep = 4

func (t *table) live() []*flow { return t.flows[:len(t.byID)] }

func (t *table) get(now time.Duration, id FlowID) *flow {
	if f := t.byID[id]; f != nil {
		return f
	}
	if t.byID == nil {
		t.byID = make(map[FlowID]*flow)
	}
	t.sweep(now)
	if len(t.byID) == len(t.flows) {
		t.flows = append(t.flows, new(flow))
	}
	f := t.flows[len(t.byID)]
	*f = flow{id: id, start: entry{flow: f}, victim: entry{flow: f}}
	t.byID[id] = f
	return f
}

func (t *table) sweep(now time.Duration) {
	for range min(sweepStep, len(t.byID)) {
		last := len(t.byID) - 1
		if t.cursor > last {
			t.cursor = 0
		}
		if f := t.flows[t.cursor]; f.frames == 0 && f.meter.Full(now) {
			delete(t.byID, f.id)
			t.flows[t.cursor], t.flows[last] = t.flows[last], f
		} else {
			t.cursor++
		}
	}
}
