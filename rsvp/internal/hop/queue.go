package hop

import (
	"time"

	"lsrd/rsvp/internal/timer"
)

const (
	// Rapid retransmission waits firstRetry, and twice as long each time after
	// (RFC 2961 section 6). Then the ordinary refresh takes over.
	firstRetry = 500 * time.Millisecond
	maxRetries = 3

	// maxInFlight bounds the unacknowledged messages to one neighbour, so that a
	// slow one sets the pace.
	maxInFlight = 512
	// maxBacklog bounds the tears and errors that wait for one neighbour.
	maxBacklog = 1 << 18
	// crowdedBacklog, for all neighbours together, is where refusals stop waiting.
	crowdedBacklog = 1024
)

// flight is the retransmission state of an advert in flight.
type flight struct {
	timer   timer.Timer
	retries int
}

// unlink takes a off its list.
func (n *neighbor) unlink(a *Advert) {
	n.adverts[a.stage].remove(a)
	if a.flight != nil {
		n.layer.timers.Stop(&a.flight.timer)
		a.flight = nil
	}
	if a.stage == resting && n.adverts[resting].len == 0 {
		n.layer.timers.Stop(&n.refreshTimer)
	}
}

// move puts a at the end of a list.
func (n *neighbor) move(a *Advert, to stage) {
	n.unlink(a)
	a.stage = to
	n.adverts[to].push(a)
}

// dropID makes acknowledgments of what a last said mean nothing.
func (n *neighbor) dropID(a *Advert) {
	delete(n.sent, a.id)
	a.id, a.acked = 0, false
}

// remove ends a.
func (n *neighbor) remove(a *Advert) {
	n.unlink(a)
	n.dropID(a)
	delete(n.restart.labels, a)
	if a.once {
		n.backlog--
		n.layer.backlog--
	}
	*a = Advert{}
	n.wake()
	n.release()
}

// trigger queues a to be sent as news.
func (n *neighbor) trigger(a *Advert) {
	n.dropID(a)
	a.news = true
	n.move(a, queued)
	n.wake()
}

// resendAll triggers everything that was sent. A tear or an error keeps its
// identifier, which is what tells the neighbour that a later Path overrides it.
func (n *neighbor) resendAll() {
	for a := n.adverts[queued].head; a != nil; a = a.next {
		n.dropID(a)
		a.news = true
	}
	n.resend(inFlight)
	n.resend(resting)
}

func (n *neighbor) resend(s stage) {
	for a := n.adverts[s].head; a != nil; {
		next := a.next
		if !a.once {
			n.trigger(a)
		}
		a = next
	}
}

// wake has the next Flush look at the queue. Waiting until then lets several
// changes to one advert leave as one message.
func (n *neighbor) wake() {
	if !n.awake {
		n.awake = true
		n.layer.awake = append(n.layer.awake, n)
	}
}

// pump sends from the queue as far as the window and the pace allow.
func (n *neighbor) pump() {
	l := n.layer
	for n.adverts[queued].len > 0 && n.adverts[inFlight].len < maxInFlight {
		if pace := &n.limits.pace; !pace.Allow(l.now(), 1) {
			if !n.paceTimer.Running() {
				l.timers.Reset(&n.paceTimer, max(pace.When(1)-l.now(), sendBurst/2))
			}
			return
		}
		n.launch(n.adverts[queued].head)
	}
	l.timers.Stop(&n.paceTimer)
}

// launch sends a queued advert.
func (n *neighbor) launch(a *Advert) {
	l := n.layer
	if n.reliable() && a.id == 0 {
		a.id = l.nextID()
		n.sent[a.id] = a
	}
	// Until a neighbour has spoken it must not be sent a MESSAGE_ID, so its first
	// word stands in for an acknowledgment (RFC 2205 section 3.7, item 6).
	retry := a.id != 0 || a.news && !a.once && !n.heard
	a.news = false
	if !n.transmitAdvert(a) || !retry {
		n.land(a)
		return
	}
	n.move(a, inFlight)
	a.flight = &flight{timer: timer.Timer{Fire: a.retransmit}}
	a.flight.await(l)
}

// await sets the timer, for no longer than a refresh would take: with a short
// period the neighbour's state would time out meanwhile.
func (f *flight) await(l *Layer) {
	l.timers.Reset(&f.timer, min(firstRetry<<f.retries, l.period))
}

func (a *Advert) retransmit() {
	n, f := a.to, a.flight
	l := n.layer
	if f.retries == maxRetries {
		l.counters.events[unacknowledged]++
		n.land(a)
		return
	}
	f.retries++
	l.counters.events[retransmitted]++
	n.transmitAdvert(a)
	f.await(l)
}

// land ends the sending of a, acknowledged or not.
func (n *neighbor) land(a *Advert) {
	if a.once {
		n.remove(a)
		return
	}
	n.rest(a)
	n.wake()
}

// acknowledged handles a MESSAGE_ID_ACK or a MESSAGE_ID_NACK.
func (n *neighbor) acknowledged(id messageID, nack bool) {
	a := n.sent[id.id]
	switch {
	case a == nil || id.epoch != n.layer.epoch:
	case !nack:
		a.acked = true
		if a.stage == inFlight {
			n.land(a)
		}
	case !a.once:
		n.layer.counters.events[nackReceived]++
		n.trigger(a) // RFC 2961 section 5.4
	}
}

// negotiate notes whether the neighbour's latest message offered refresh
// reduction (RFC 2961 section 2).
func (n *neighbor) negotiate(capable bool) {
	was, first := n.reliable(), !n.heard
	n.capable, n.heard = capable, true
	switch {
	case was && !n.reliable():
		n.stopReliable()
	case first && n.reliable():
		// What went out so far may have been lost. What rests gains its
		// identifier at its next refresh.
		n.resend(inFlight)
	case first:
		for n.adverts[inFlight].len > 0 {
			n.land(n.adverts[inFlight].head)
		}
	}
}

// stopReliable sends again without MESSAGE_ID whatever had one, since a router
// that does not know the object refuses the message (RFC 2961 section 4.8).
func (n *neighbor) stopReliable() {
	for a := n.adverts[inFlight].head; a != nil; {
		next := a.next
		if a.once {
			// At once, so that it cannot undo what is queued.
			n.dropID(a)
			n.transmitAdvert(a)
			n.remove(a)
		}
		a = next
	}
	n.resendAll()
}
