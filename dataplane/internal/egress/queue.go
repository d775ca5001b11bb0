// Package egress queues, paces and polices what a worker sends.
//
// A frame passes through a Queue in four steps:
//
//  1. Meter. Each flow is one FIFO, so nothing is reordered. A frame that
//     arrives within the flow's reservation adds its size to what the flow is
//     owed; the rest of the flow's backlog is its excess.
//  2. Trim. While the queue is over a bound, the flow that has least claim to
//     the room loses its oldest frame.
//  3. Pace. A frame may leave whenever the link's token bucket is not in debt.
//  4. Choose. What is owed goes first, by start-time fair queueing weighted by
//     reservation; then excess, by deficit round robin.
//
// Time is an argument, in monotonic nanoseconds. One worker owns each Queue
// and Policer: nothing here locks.
package egress

import (
	"time"

	"lsrd/internal/bucket"
	"lsrd/internal/units"
)

// FlowID names an LSP. IDs may be sparse, and need no registering or removing.
type FlowID uint32

// Reason says why a frame was dropped.
type Reason uint8

const (
	// OverDelay is excess that did not fit in ExcessDelay or MaxDelay.
	OverDelay Reason = iota
	// OverFrames is excess pushed out because the queue held all the frames it may.
	OverFrames
	// Overbooked is reserved traffic that found the queue full of the same.
	Overbooked
	// Flushed is a frame that was queued when Flush was called.
	Flushed
)

func (r Reason) String() string {
	return [...]string{"over-delay", "over-frames", "overbooked", "flushed"}[r]
}

// Config describes a Queue of frame handles F.
type Config[F any] struct {
	// Rate is what the interface is shaped to, headroom included.
	Rate units.Rate
	// Frames is the most that the queue holds; at least 1.
	Frames int
	// Drop takes back a frame that will not be sent: the one being enqueued or
	// an older one of any flow. It must not call the Queue.
	Drop func(frame F, flow FlowID, why Reason)
}

// Queue is the bounded, paced queue of one shaped interface. Every frame given
// to Enqueue comes back exactly once, from Dequeue or through Config.Drop.
// The work per frame is logarithmic in the number of flows with a backlog.
type Queue[F any] struct {
	drop   func(F, FlowID, Reason)
	limits limits
	pacer  bucket.Bucket // in bits on the wire

	slots []slot[F] // one more than limits.frames, for the arrival
	free  int32     // first unused slot

	frames int
	wire   int // bytes on the wire of all frames
	excess int // sum of the flows' excess

	flows    table
	reserved fairQueue  // flows that are owed their first frame
	shared   roundRobin // flows with excess
	victims  heap       // flows with a backlog, the next to lose a frame on top
}

// slot holds a queued frame. next links a flow's FIFO, or the unused slots.
type slot[F any] struct {
	frame F
	next  int32
	size  int32 // as a reservation counts it
}

// New returns an empty queue.
func New[F any](c Config[F]) *Queue[F] {
	l := limitsFor(c.Rate, max(c.Frames, 1))
	q := &Queue[F]{
		drop:   c.Drop,
		limits: l,
		pacer:  bucket.New(l.paced, bucket.Tokens(l.paced, PacerBurst)),
		slots:  make([]slot[F], l.frames+1),
	}
	for i := range q.slots {
		q.slots[i].next = int32(i + 1)
	}
	return q
}

// Len returns the number of frames queued.
func (q *Queue[F]) Len() int { return q.frames }

// Bytes returns the size of the frames queued, as the pacer counts them.
func (q *Queue[F]) Bytes() int { return q.wire }

// Crowded reports whether a flow is beyond its reservation while half of the room
// for that is taken. A frame that it values less is better not enqueued then.
func (q *Queue[F]) Crowded(id FlowID) bool {
	f := q.flows.byID[id]
	return f != nil && f.excess() > 0 && 2*q.excess > q.limits.excess
}

// Enqueue takes a frame of the flow id, whose reservation is now reserved.
// length is that of the Ethernet frame, header included and FCS not.
// It may call Config.Drop, more than once.
func (q *Queue[F]) Enqueue(now time.Duration, frame F, id FlowID, reserved units.Rate, length int) {
	f := q.flows.get(now, id)
	q.excess -= f.excess()
	if reserved != f.rate {
		q.reserved.forget(f)
		f.reserve(now, reserved)
	}

	size, i := packetSize(length), q.free
	q.free = q.slots[i].next
	q.slots[i] = slot[F]{frame: frame, size: int32(size)}
	if f.frames == 0 {
		f.head = i
	} else {
		q.slots[f.tail].next = i
	}
	f.tail = i
	f.arrive(now, size)
	q.frames++
	q.wire += wireSize(size)
	q.excess += f.excess()

	q.place(f)
	q.trim()
}

// Dequeue returns the next frame, if there is one and it may leave at now.
// Call it until it returns false, but only while there is room to transmit.
func (q *Queue[F]) Dequeue(now time.Duration) (frame F, ok bool) {
	if q.frames == 0 || q.pacer.Level(now) < 0 {
		return frame, false
	}
	var size int
	f := q.reserved.next()
	if f != nil {
		frame, size = q.pop(f, true)
		q.reserved.charge(f, wireSize(size))
	} else {
		f = q.shared.next()
		frame, size = q.pop(f, false)
		q.shared.charge(f, wireSize(size))
	}
	q.place(f)
	q.pacer.Charge(now, bitsIn(wireSize(size)))
	return frame, true
}

// Deadline returns when Dequeue will next give a frame, which may be in the
// past, or false if the queue is empty.
func (q *Queue[F]) Deadline() (time.Duration, bool) {
	if q.frames == 0 {
		return 0, false
	}
	return q.pacer.When(0), true
}

// SetRate changes the shaped rate, and drops what no longer fits its bounds.
func (q *Queue[F]) SetRate(now time.Duration, rate units.Rate) {
	q.limits = limitsFor(rate, q.limits.frames)
	q.pacer.Set(now, q.limits.paced, bucket.Tokens(q.limits.paced, PacerBurst))
	for _, f := range q.flows.live() {
		q.place(f) // victims rank by the limits
	}
	q.trim()
}

// Flush drops every frame and forgets every flow.
func (q *Queue[F]) Flush() {
	for q.frames > 0 {
		q.discard(q.victims.top(), Flushed)
	}
	q.flows = table{}
}

// trim brings the queue within its bounds. It drops from the front of a flow,
// so that the loss is noticed a queue's length sooner.
func (q *Queue[F]) trim() {
	for q.frames > q.limits.frames || q.wire > q.limits.wire || q.excess > q.limits.excess {
		switch f := q.victims.top(); {
		case f.excess() == 0:
			q.discard(f, Overbooked)
		case q.frames > q.limits.frames:
			q.discard(f, OverFrames)
		default:
			q.discard(f, OverDelay)
		}
	}
}

func (q *Queue[F]) discard(f *flow, why Reason) {
	frame, _ := q.pop(f, f.excess() == 0)
	q.place(f)
	q.drop(frame, f.id, why)
}

// pop removes f's oldest frame, out of what f is owed or out of its excess.
func (q *Queue[F]) pop(f *flow, owed bool) (frame F, size int) {
	i := f.head
	s := q.slots[i]
	f.head = s.next
	q.slots[i], q.free = slot[F]{next: q.free}, i

	size = int(s.size)
	q.excess -= f.excess()
	f.depart(size, owed)
	q.excess += f.excess()
	q.frames--
	q.wire -= wireSize(size)
	return s.frame, size
}

// place puts f where it now belongs in the schedulers and among the victims.
// A flow with a backlog is always in a scheduler: if it has no excess, it is
// owed all its frames.
func (q *Queue[F]) place(f *flow) {
	q.reserved.set(f, f.frames > 0 && f.owed >= int(q.slots[f.head].size))
	q.shared.set(f, f.excess() > 0)
	if f.frames > 0 {
		q.victims.set(&f.victim, -f.blame(&q.limits))
	} else {
		q.victims.remove(&f.victim)
	}
}
