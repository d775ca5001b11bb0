package rsvp

// Tunnels that an extension makes for its own ends. They are signalled, retried
// and shown like those of the configuration, which leaves them alone.

// addOwnTunnel starts to signal spec, whose ID no other tunnel may have.
func (e *Engine) addOwnTunnel(spec Tunnel) *tunnel {
	t := &tunnel{spec: spec, journal: journal{since: e.now()}}
	e.head.own = append(e.head.own, t)
	e.changeOwnTunnel(t)
	return t
}

// changeOwnTunnel applies a change to t.spec. If that leaves t.invalid set, it is
// for the caller to try again.
func (e *Engine) changeOwnTunnel(t *tunnel) {
	if e.changeTunnel(t); t.invalid != "" {
		e.head.starved.items = without(e.head.starved.items, t)
	}
}

func (e *Engine) removeOwnTunnel(t *tunnel) {
	e.head.own = without(e.head.own, t)
	e.removeTunnel(t)
}

// closeAuxiliary ends an auxiliary tunnel, whose number another may share.
func (e *Engine) closeAuxiliary(t *tunnel, numberShared bool) {
	e.discard(&t.next)
	e.discard(&t.current)
	e.head.starved.items = without(e.head.starved.items, t)
	if !numberShared {
		e.head.tunnelIDs.remove(t.number)
	}
}
