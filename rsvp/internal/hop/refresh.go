package hop

import "time"

// Resting adverts are refreshed oldest first, a batch at a time, by one timer
// for each neighbour. The batches are spaced so that a round takes about R: state
// that was made in a burst is spread out, and a router at rest wakes once for
// each batch and not for each LSP.

// fullBatch is how many Path and Resv messages are refreshed together.
const fullBatch = 32

// rest leaves a until its next refresh.
func (n *neighbor) rest(a *Advert) {
	a.rested = n.layer.now()
	n.move(a, resting)
	switch count := n.adverts[resting].len; {
	case count == 1:
		n.refreshed = a.rested
		n.scheduleRefresh()
	case count%fullBatch == 0 && count&(count-1) == 0:
		// Twice as many need the batches closer together.
		n.scheduleRefresh()
	}
}

func (n *neighbor) batchSize() int {
	if n.reliable() {
		return n.summaryRoom()
	}
	return fullBatch
}

// scheduleRefresh times the next batch, keeping the oldest advert's interval
// within [0.5R, 1.5R] (RFC 2205 section 3.7).
func (n *neighbor) scheduleRefresh() {
	l, rest := n.layer, &n.adverts[resting]
	if rest.len == 0 {
		return
	}
	share := min(1, float64(n.batchSize())/float64(rest.len))
	gap := time.Duration(float64(l.period) * (0.5 + l.rng.Float64()) * share)
	at := min(max(n.refreshed+gap, rest.head.rested+l.period/2), rest.head.rested+l.period*3/2)
	l.timers.Reset(&n.refreshTimer, max(0, at-l.now()))
}

// refresh sends one batch: in an Srefresh what the neighbour has acknowledged,
// and the rest in full.
func (n *neighbor) refresh() {
	l, rest := n.layer, &n.adverts[resting]
	if n.awaited() { // RFC 3473 section 9.3
		l.timers.Reset(&n.refreshTimer, l.settings.Hello)
		return
	}
	now := l.now()
	n.refreshed = now
	batch := min(n.batchSize(), rest.len)
	ids := make([]uint32, 0, batch)
	for range batch {
		a := rest.head
		if a.acked {
			// Early does no harm, and fills the message.
			ids = append(ids, a.id)
			a.rested = now
			rest.remove(a)
			rest.push(a)
			continue
		}
		if now-a.rested < l.period/2 {
			break
		}
		n.move(a, queued)
		n.wake()
	}
	if len(ids) > 0 {
		n.sendSummary(ids)
	}
	n.scheduleRefresh()
}

// slew moves the period toward the configured one, and tells the neighbours,
// who take the lifetime of state from it. It grows by at most 30% a refresh, so
// that one lost message times nothing out (RFC 2205 section 3.7, item 5).
func (l *Layer) slew() {
	l.timers.Stop(&l.slewTimer)
	period := l.settings.Refresh
	for _, n := range l.ordered {
		if n.refs > 0 {
			period = min(period, (l.period*13/10 + time.Millisecond - 1).Truncate(time.Millisecond))
			break
		}
	}
	if period == l.period {
		return
	}
	l.period = period
	for _, n := range l.ordered {
		n.resendAll()
	}
	if period != l.settings.Refresh {
		l.timers.Reset(&l.slewTimer, period)
	}
}
