package rsvp

import (
	"slices"
	"time"

	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/timer"
	"lsrd/rsvp/internal/wire"
)

// lingerTime is how long a PathTear is held back when packets that another LSP
// needs may still be queued on the path. RSVP does not wait in those queues.
const lingerTime = 500 * time.Millisecond

// heldTears are such tears, oldest first. Each was a downstream a moment ago,
// which bounds them.
type heldTears struct {
	tears []heldTear
	timer timer.Timer
}

type heldTear struct {
	of      identity
	to      hop.Envelope
	message wire.Message
	due     instant
}

func (e *Engine) holdTear(of identity, to hop.Envelope, m wire.Message) {
	h := &e.held
	if h.tears = append(h.tears, heldTear{of, to, m, e.now() + lingerTime}); !h.timer.Running() {
		h.timer.Fire = e.sendDueTears
		e.timers.Reset(&h.timer, lingerTime)
	}
}

func (e *Engine) sendDueTears() {
	if e.sendTears(func(t heldTear) bool { return t.due <= e.now() }); len(e.held.tears) > 0 {
		e.timers.Reset(&e.held.timer, e.held.tears[0].due-e.now())
	}
}

// sendTears sends the held tears for which now is true.
func (e *Engine) sendTears(now func(heldTear) bool) {
	e.held.tears = slices.DeleteFunc(e.held.tears, func(t heldTear) bool {
		due := now(t)
		if due {
			e.send(t.to, t.message)
		}
		return due
	})
}
