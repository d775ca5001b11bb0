package hop

import (
	"time"

	"lsrd/rsvp/internal/timer"
)

// helloMisses is how many whole Hello intervals a neighbour must be silent to be
// down: RFC 3209's 3.5, rounded up. They are counted as this router sends its
// requests and not by the clock, so a stall of its own counts as one.
const helloMisses = 4

// maxStrays is how many Hellos in a row with a neighbour's former instance are
// taken for late ones. After that it is the present instance that came late.
const maxStrays = 2

type helloState string

const (
	helloOff        helloState = "off" // no requests are sent
	helloUnanswered helloState = "unanswered"
	helloUp         helloState = "up"
	helloDown       helloState = "down"
)

// helloTracker is the state of RFC 3209 section 5.3.
type helloTracker struct {
	state helloState
	// ours and theirs are the instances. former is what theirs was before, so
	// that a late Hello is not taken for another restart.
	ours, theirs, former uint32
	strays               int // Hellos in a row with the former
	missed               int // requests sent since it was last heard
	timer                timer.Timer
	watched              bool
}

func (n *neighbor) newInstance() {
	for old := n.hello.ours; n.hello.ours == old || n.hello.ours == 0; {
		n.hello.ours = n.layer.rng.Uint32()
	}
}

// startHello begins to track a neighbour with which state is shared.
func (n *neighbor) startHello() {
	l, h := n.layer, &n.hello
	if l.settings.Hello <= 0 || n.peer.Link == "" {
		return
	}
	if h.state == helloOff {
		h.state = helloUnanswered
	}
	// While nothing was shared it may have forgotten this router, which is no restart.
	h.theirs, h.missed = 0, 0
	first := 1 + time.Duration(l.rng.Int64N(int64(l.settings.Hello)))
	if n.needsSamples() {
		first = min(first, delayUnit)
	}
	l.timers.Reset(&h.timer, first)
}

// Watch keeps Hello going to a neighbour with which no state is shared, or stops.
func (l *Layer) Watch(p Peer, on bool) {
	n := l.neighbor(p, maxNeighbors)
	if n == nil || n.hello.watched == on {
		return
	}
	if n.hello.watched = on; on {
		n.retain()
	} else {
		n.release()
	}
}

// Heard yields the neighbours that have sent an authentic message.
func (l *Layer) Heard(yield func(Peer) bool) {
	for _, n := range l.ordered {
		if n.heard && !yield(n.peer) {
			return
		}
	}
}

// stopHello ends the requests. A neighbour that is down stays so until it speaks.
func (n *neighbor) stopHello() {
	n.layer.timers.Stop(&n.hello.timer)
	if n.hello.state != helloDown || n.layer.settings.Hello <= 0 {
		n.hello.state = helloOff
	}
}

// restartHello applies a new interval.
func (n *neighbor) restartHello() {
	switch interval := n.layer.settings.Hello; {
	case interval <= 0:
		n.stopHello()
	case n.hello.timer.Running():
		n.layer.timers.Reset(&n.hello.timer, interval)
	case n.refs > 0:
		n.startHello()
	}
}

func (n *neighbor) helloTick() {
	l, h := n.layer, &n.hello
	l.timers.Reset(&h.timer, l.settings.Hello)
	lost := h.state == helloUp && h.missed >= helloMisses+n.grace()
	if lost {
		h.state = helloDown
		n.newInstance()
		l.counters.events[neighborLost]++
	}
	h.missed++
	theirs := h.theirs
	if h.state == helloDown || n.awaited() {
		theirs = 0
	}
	n.request(theirs)
	if lost {
		n.notify(NeighborDown)
	}
}

// alive takes a message other than Hello as a sign of life: under load, Hellos
// are lost in the same full socket that the others get through.
func (n *neighbor) alive() {
	n.resume()
	if n.hello.state == helloDown && n.refs == 0 {
		n.hello.state = helloOff
	}
}

// heardHello handles the instances of a request or an ack.
func (n *neighbor) heardHello(ack bool, src, dst uint32) {
	h := &n.hello
	if src == 0 {
		return
	}
	if src == h.former && src != h.theirs && h.strays < maxStrays {
		h.strays++
		return
	}
	h.strays = 0
	// Our instance stays as it is when theirs changes: two routers that each
	// answer a change with a change never settle.
	if old := h.theirs; src != old {
		h.theirs = src
		if old != 0 {
			h.former = old
			n.epochKnown = false // one restart, one report
			n.restarted(true)
		}
	}
	if dst != h.ours && (ack || dst != 0) {
		return // it does not hear this router, and is down if that goes on
	}
	if n.resume(); ack {
		n.timeAck()
	}
	if !ack || h.state == helloUp || !h.timer.Running() {
		return
	}
	if h.state == helloDown {
		n.resendAll()
	}
	h.state = helloUp
	n.notify(NeighborUp)
}
