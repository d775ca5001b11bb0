// Package timer orders the deadlines of a state machine that has no clock of
// its own: time moves only when the caller says so.
package timer

import (
	"container/heap"
	"time"
)

// Timer is one deadline, made to be embedded in the state that it guards.
// The zero value is stopped. A running Timer must not be copied.
type Timer struct {
	// Fire runs when the deadline passes. The timer is stopped by then.
	Fire func()

	at    time.Duration // since the queue's origin
	index int           // place in the heap, plus one; 0 when stopped
}

// Running reports whether t has a deadline.
func (t *Timer) Running() bool { return t.index != 0 }

// Queue holds the running timers and the present time.
type Queue struct {
	origin time.Time
	now    time.Duration
	heap   timers
}

// NewQueue returns an empty queue whose present is now.
func NewQueue(now time.Time) *Queue { return &Queue{origin: now} }

// Now returns the time of the last Advance.
func (q *Queue) Now() time.Time { return q.origin.Add(q.now) }

// Len returns the number of running timers.
func (q *Queue) Len() int { return len(q.heap) }

// Reset makes t fire d from now, whether or not it was running.
func (q *Queue) Reset(t *Timer, d time.Duration) {
	t.at = q.now + d
	if t.Running() {
		heap.Fix(&q.heap, t.index-1)
		return
	}
	heap.Push(&q.heap, t)
}

// Stop cancels t if it is running.
func (q *Queue) Stop(t *Timer) {
	if t.Running() {
		heap.Remove(&q.heap, t.index-1)
	}
}

// Next returns the earliest deadline, if there is one.
func (q *Queue) Next() (time.Time, bool) {
	if len(q.heap) == 0 {
		return time.Time{}, false
	}
	return q.origin.Add(q.heap[0].at), true
}

// Advance moves the present to now, never backwards, and fires what is due,
// earliest first.
func (q *Queue) Advance(now time.Time) {
	q.now = max(q.now, now.Sub(q.origin))
	for len(q.heap) > 0 && q.heap[0].at <= q.now {
		t := q.heap[0]
		q.Stop(t)
		t.Fire()
	}
}

// timers implements heap.Interface.
type timers []*Timer

func (h *timers) Len() int           { return len(*h) }
func (h *timers) Less(i, j int) bool { return (*h)[i].at < (*h)[j].at }

func (h *timers) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	s[i].index, s[j].index = i+1, j+1
}

func (h *timers) Push(x any) {
	t := x.(*Timer)
	*h = append(*h, t)
	t.index = len(*h)
}

func (h *timers) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	t.index = 0
	return t
}
