package rsvp

import "slices"

// Count returns how many LSPs would be listed by LSPs, and how many of them are
// up, at a cost that allows polling.
func (e *Engine) Count() (all, up int) {
	for _, t := range slices.Concat(e.head.ordered, e.head.own) {
		if all++; t.current != nil && t.current.up {
			up++
		}
	}
	for _, l := range e.lsps {
		if l.origin == nil && l.arrives() {
			if all++; l.up {
				up++
			}
		}
	}
	return all, up
}

// Flushing reports whether tears or errors have yet to leave or to be
// acknowledged. After Shutdown, the host keeps the engine running until not.
func (e *Engine) Flushing() bool { return e.hop.Backlogged() || len(e.held.tears) > 0 }
