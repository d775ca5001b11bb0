package rsvp

import (
	"slices"
	"time"

	"lsrd/rsvp/internal/timer"
)

// What a neighbour's message leads to is done at once. What this router starts
// itself may concern every LSP, so it waits in line and is done at a pace that
// neighbours and their socket buffers can take.
const (
	tickPeriod = 5 * time.Millisecond
	// workPerTick LSPs are recomputed each tick: 20,000 a second.
	workPerTick = 100
	// setupWindow bounds the new LSPs that await their first answer, so that the
	// head goes no faster than the slowest router on the way.
	setupWindow = 256
	// An LSP leaves the window unanswered, so as not to hold up the others, after
	// stuckRetries, or sooner if no other has been answered for stuckTime. While
	// answers come, the network is only slow, and more LSPs would make it slower.
	stuckRetries = 5
	stuckTime    = 2 * time.Second

	// firstRetry doubles with each retry, up to a quarter of the refresh period.
	firstRetry = 200 * time.Millisecond
	maxBackoff = 6
	// wakeDelay gathers the bandwidth and labels that come free together.
	wakeDelay = 50 * time.Millisecond
)

// schedule is the work that is not done at once. An LSP is in a line at most once,
// or once for each branch that is preempted, so the number of LSPs bounds them.
type schedule struct {
	urgent    fifo[*lsp] // preempted during the input at hand
	pending   fifo[*lsp]
	unstarted fifo[*lsp]
	starting  int     // LSPs within setupWindow
	stuckFrom instant // stuckTime after the last of them was answered

	tick   timer.Timer
	ticked instant
	spent  int // in the present tick

	// waiting are the LSPs that lack bandwidth or a label here.
	waiting []*lsp
	wake    timer.Timer
}

// scheduling is an LSP's place in the schedule.
type scheduling struct {
	slot     int32 // in Engine.lsps
	waitSlot int32 // in schedule.waiting, plus one; 0 if not there
	// attempts counts retries, and refusals the data plane's refusals.
	attempts, refusals uint8

	pending, unstarted, starting bool
	// resend asks recompute to repeat the Paths that lack an answer.
	resend bool
	gone   bool
}

// later has l recomputed in its turn.
func (e *Engine) later(l *lsp) {
	if !l.pending {
		l.pending = true
		e.work.pending.push(l)
	}
}

// review is later for a change that may concern any group.
func (e *Engine) review(l *lsp) {
	l.markStale()
	e.later(l)
}

func (e *Engine) reviewAll() {
	for _, l := range e.lsps {
		e.review(l)
	}
}

// hurry has l's next recompute retry, and back off from the start.
func (l *lsp) hurry() { l.resend, l.attempts = true, 0 }

// pump does as much of the work in line as the present tick allows.
func (e *Engine) pump() {
	w := &e.work
	// Each LSP may cost a neighbour a few messages, and it has other neighbours.
	period, allowance := tickPeriod, workPerTick
	if rate := e.settings.MaxMessageRate / 2; e.settings.MaxMessageRate > 0 {
		each := time.Second / time.Duration(max(rate, 1))
		period, allowance = max(period, each), min(allowance, max(1, int(period/each)))
	}
	if now := e.now(); now >= w.ticked+period {
		w.ticked, w.spent = now, 0
	}
	for ; w.pending.len() > 0 || w.unstarted.len() > 0 && w.starting < setupWindow; w.spent++ {
		if w.spent >= allowance {
			e.timers.Reset(&w.tick, w.ticked+period-e.now())
			return
		}
		if w.pending.len() > 0 {
			l := w.pending.pop()
			l.pending = false
			e.update(l)
		} else if l := w.unstarted.pop(); l.unstarted {
			l.unstarted, l.starting = false, true
			w.starting++
			e.update(l)
		}
	}
}

// started takes l out of the setup window.
func (e *Engine) started(l *lsp) {
	if l.starting {
		l.starting = false
		e.work.starting--
	}
}

// scheduleRetry keeps l's retry timer running while anything is unsettled, so
// that a lost message costs far less than a refresh period.
func (e *Engine) scheduleRetry(l *lsp) {
	unsettled := slices.ContainsFunc(l.groups, func(g *group) bool { return len(g.faults) > 0 })
	var leaving instant
	for _, d := range l.downstreams {
		unsettled = unsettled || !d.complete()
		if d.leaving != 0 && (leaving == 0 || d.leaving < leaving) {
			leaving = d.leaving
		}
	}
	if l.starting && (l.up || l.troubled()) {
		e.work.stuckFrom = e.now() + stuckTime
		e.started(l)
	}
	if !unsettled && leaving == 0 {
		e.timers.Stop(&l.retry)
		l.retry.Fire, l.attempts = nil, 0
		return
	}
	if l.retry.Running() && leaving == 0 && l.attempts > 0 {
		return
	}
	wait := min(firstRetry<<l.attempts, max(firstRetry, e.settings.Refresh/4))
	wait += time.Duration(e.rng.Int64N(int64(wait / 4)))
	if leaving != 0 {
		wait = min(wait, leaving-e.now())
	}
	l.attempts = min(l.attempts+1, maxBackoff)
	l.retry.Fire = func() {
		l.resend, l.blocked = true, nil
		if l.attempts >= stuckRetries || e.now() >= e.work.stuckFrom {
			e.started(l)
		}
		e.review(l)
	}
	e.timers.Reset(&l.retry, wait)
}

// troubled reports whether l has been refused, here or downstream.
func (l *lsp) troubled() bool {
	return slices.ContainsFunc(l.groups, func(g *group) bool {
		return len(g.faults) > 0 || slices.ContainsFunc(g.downs, func(d *downstream) bool { return d.leaves[0].err != nil })
	})
}

// waitForResources has l recomputed when bandwidth or a label comes free.
func (e *Engine) waitForResources(l *lsp) {
	if l.waitSlot == 0 {
		e.work.waiting = append(e.work.waiting, l)
		l.waitSlot = int32(len(e.work.waiting))
	}
}

func (e *Engine) resourcesFreed() {
	if w := &e.work; len(w.waiting) > 0 && !w.wake.Running() {
		e.timers.Reset(&w.wake, wakeDelay)
	}
}

func (e *Engine) wakeWaiting() {
	for _, l := range e.work.waiting {
		l.waitSlot = 0
		e.review(l)
	}
	e.work.waiting = nil
}

// unschedule takes an LSP that is gone off the schedule.
func (e *Engine) unschedule(l *lsp) {
	l.gone = true
	e.timers.Stop(&l.retry)
	e.started(l)
	if w := &e.work; l.waitSlot != 0 {
		last := len(w.waiting) - 1
		w.waiting[l.waitSlot-1], w.waiting[last].waitSlot = w.waiting[last], l.waitSlot
		w.waiting[last], w.waiting, l.waitSlot = nil, w.waiting[:last], 0
	}
}

// fifo is a queue.
type fifo[T any] struct{ items []T }

func (q *fifo[T]) len() int { return len(q.items) }
func (q *fifo[T]) push(x T) { q.items = append(q.items, x) }
func (q *fifo[T]) peek() T  { return q.items[0] }

func (q *fifo[T]) pop() T {
	x := q.items[0]
	clear(q.items[:1])
	if q.items = q.items[1:]; len(q.items) == 0 {
		q.items = nil
	}
	return x
}
