// Package sim runs a network of RSVP-TE routers in memory, on a clock of its
// own. It drives the engine that the daemon drives, keeps each router's
// forwarding table and carries packets through them. Everything random comes
// from one seed, so a failure replays.
package sim

import (
	"container/heap"
	"math/rand/v2"
	"time"

	"lsrd/rsvp"
)

// Network is a set of routers and links, and the time.
type Network struct {
	Routers []*Router
	Links   []*Link

	// Convergence is how long IP routing takes to notice a change.
	Convergence time.Duration
	// Tap, if set, sees each RSVP packet that a router sends, and loses it by
	// returning false.
	Tap func(from *Router, p rsvp.Packet) bool
	// Observe, if set, runs after each step of a router, with what it put out.
	Observe func(r *Router, out rsvp.Output)
	// DataTap, if set, sees each sequenced packet that leaves a port, from its
	// sequence label on, and loses it by returning false.
	DataTap func(from *Port, data []byte) bool
	// DataQueue is how much longer than RSVP a probe takes on each link.
	DataQueue time.Duration
	// Delivered, if set, is told of each probe that leaves its LSP.
	Delivered func(at *Router, p *Probe)

	probes []*Probe // that have been numbered
	rng    *rand.Rand
	now    time.Time
	agenda agenda
	serial uint64
}

var start = time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)

// New returns an empty network.
func New(seed uint64) *Network {
	return &Network{
		rng: rand.New(rand.NewPCG(seed, 0)),
		now: start,
	}
}

// Now returns the simulated time.
func (n *Network) Now() time.Time { return n.now }

// After runs f when d has passed. Things due at the same time happen in the
// order in which they were scheduled.
func (n *Network) After(d time.Duration, f func()) {
	n.serial++
	heap.Push(&n.agenda, event{at: n.now.Add(d), serial: n.serial, run: f})
}

// Run lets d pass.
func (n *Network) Run(d time.Duration) { n.RunUntil(d, func() bool { return false }) }

// RunUntil lets time pass until done reports true, which it asks after every
// event, or until limit has passed. It returns the last answer.
func (n *Network) RunUntil(limit time.Duration, done func() bool) bool {
	end := n.now.Add(limit)
	for !done() {
		if len(n.agenda) == 0 || n.agenda[0].at.After(end) {
			n.now = end
			return false
		}
		next := heap.Pop(&n.agenda).(event)
		n.now = next.at
		next.run()
	}
	return true
}

// Idle reports whether nothing is in flight and no router has a timer running.
func (n *Network) Idle() bool {
	for _, r := range n.Routers {
		if r.Engine != nil {
			if _, running := r.Engine.Deadline(); running {
				return false
			}
		}
	}
	return len(n.agenda) == 0
}

type event struct {
	at     time.Time
	serial uint64
	run    func()
}

// agenda implements heap.Interface.
type agenda []event

func (a *agenda) Len() int      { return len(*a) }
func (a *agenda) Swap(i, j int) { (*a)[i], (*a)[j] = (*a)[j], (*a)[i] }
func (a *agenda) Push(x any)    { *a = append(*a, x.(event)) }

func (a *agenda) Less(i, j int) bool {
	x, y := &(*a)[i], &(*a)[j]
	if order := x.at.Compare(y.at); order != 0 {
		return order < 0
	}
	return x.serial < y.serial
}

func (a *agenda) Pop() any {
	last := len(*a) - 1
	e := (*a)[last]
	(*a)[last], *a = event{}, (*a)[:last]
	return e
}
