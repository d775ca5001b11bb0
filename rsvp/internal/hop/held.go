package hop

import (
	"time"

	"lsrd/rsvp/internal/timer"
)

// Held is the lifetime of state that a neighbour keeps alive here. Embed it; the
// zero value is idle. It must not be copied, nor dropped before Release.
type Held struct {
	// Expire runs when the neighbour has stopped refreshing. It is released by then.
	Expire func()

	receipt *receipt
	// timer is not moved by a refresh, which would cost a heap operation each
	// time: it looks at the receipt when it fires.
	timer timer.Timer
}

// messageID is the epoch and the identifier of a MESSAGE_ID.
type messageID struct{ epoch, id uint32 }

// receipt is one received Path or Resv, shared by the handles that hold it.
type receipt struct {
	from      *neighbor
	id        messageID
	refreshed time.Duration
	periodMS  uint32 // the sender's R
	// unheld is how many of its LSPs have no handle yet.
	unheld     int16
	identified bool // it had a MESSAGE_ID
}

// expiry is L = (K + 0.5) * 1.5 * R after the last refresh, with K = 3 (RFC 2205
// section 3.7).
func (r *receipt) expiry() time.Duration {
	return r.refreshed + time.Duration(r.periodMS)*time.Millisecond*21/4
}

// forget makes the next Srefresh that names r draw a NACK, and so the message.
func (r *receipt) forget() {
	if r.from.receipts[r.id] == r {
		delete(r.from.receipts, r.id)
	}
}

// Active reports whether h is held.
func (h *Held) Active() bool { return h.receipt != nil }

// Hold starts or renews h from a Path or Resv, during Deliver. Call it for every
// delivery that is accepted, changed or not, and for a Resv with one handle for
// each FILTER_SPEC. A message not wholly held is asked for again in full at each
// refresh. Hold ignores other deliveries.
func (l *Layer) Hold(h *Held, d *Delivery) {
	r := d.receipt
	if r == nil || r == h.receipt {
		return
	}
	r.from.retain()
	l.Release(h)
	h.receipt = r
	if h.timer.Fire == nil {
		h.timer.Fire = h.check
	}
	l.timers.Reset(&h.timer, r.expiry()-l.now())
	if r.unheld--; r.unheld == 0 && r.identified {
		r.from.receipts[r.id] = r
	}
}

// Release frees h, if it is active.
func (l *Layer) Release(h *Held) {
	r := h.receipt
	if r == nil {
		return
	}
	l.timers.Stop(&h.timer)
	h.receipt = nil
	r.unheld++
	r.forget()
	r.from.release()
}

// Renew gives h a whole lifetime from now, as a refresh would.
func (l *Layer) Renew(h *Held) {
	if h.Active() {
		h.receipt.refreshed = l.now()
	}
}

// Reconsider keeps h, but has its next refresh delivered in full.
func (l *Layer) Reconsider(h *Held) {
	if h.Active() {
		h.receipt.forget()
	}
}

func (h *Held) check() {
	l := h.receipt.from.layer
	if h.receipt.from.excused() {
		h.receipt.refreshed = l.now()
	}
	if left := h.receipt.expiry() - l.now(); left > 0 {
		l.timers.Reset(&h.timer, left)
		return
	}
	l.Release(h)
	l.counters.events[stateExpired]++
	if h.Expire != nil {
		h.Expire()
	}
}
