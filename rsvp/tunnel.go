package rsvp

import (
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/rsvp/internal/timer"
)

// headEnd is the tunnels that start at this router.
type headEnd struct {
	tunnels map[string]*tunnel
	byID    map[fib.TunnelID]*tunnel
	ordered []*tunnel
	// own are the tunnels that extensions have made.
	own []*tunnel

	// Some routers ignore SESSION, so LSP IDs are unique across tunnels.
	tunnelIDs, lspIDs idSet

	// starved are the tunnels that wait for an LSP ID, or for room under MaxLSPs.
	starved fifo[*tunnel]

	// draining are the instances that have been replaced, oldest first.
	draining fifo[*lsp]
	drained  timer.Timer
}

// tunnel is a Tunnel with its instances.
type tunnel struct {
	spec   Tunnel
	number uint16 // the tunnel ID in SESSION; 0 if none was free
	// current carries the traffic, if it is up. next is to replace it by
	// make-before-break (RFC 3209 section 2.5).
	current, next *lsp
	installed     fingerprint
	journal       journal
	// invalid says why there is no instance, or no next one.
	invalid string
	// auxiliary marks a tunnel that an extension has made for itself. It is not
	// listed and has no entry of its own.
	auxiliary bool
}

// SetTunnels replaces the tunnels that start here; their names tell them apart.
// One that has not changed is left alone, and one that has moves without loss.
func (e *Engine) SetTunnels(now time.Time, specs []Tunnel) {
	e.Advance(now)
	if e.stopped {
		return
	}
	h := &e.head
	h.starved = fifo[*tunnel]{} // they are all tried below
	wanted := make(map[string]*Tunnel, len(specs))
	for i := range slices.Backward(specs) {
		wanted[specs[i].Name] = &specs[i]
	}
	for _, t := range h.ordered {
		if spec := wanted[t.spec.Name]; spec == nil || spec.ID != t.spec.ID {
			e.removeTunnel(t)
		}
	}
	h.ordered, h.byID = make([]*tunnel, 0, len(specs)), make(map[fib.TunnelID]*tunnel, len(specs))
	for i, spec := range specs {
		if wanted[spec.Name] != &specs[i] {
			continue
		}
		t := h.tunnels[spec.Name]
		if t == nil {
			t = &tunnel{journal: journal{since: e.now()}}
			h.tunnels[spec.Name] = t
		}
		h.ordered, h.byID[spec.ID] = append(h.ordered, t), t
		if e.paths.takes(t, &spec) {
			continue
		}
		if t.current == nil || t.invalid != "" || !sameTunnel(&t.spec, &spec) {
			t.spec = cloneTunnel(spec)
			e.changeTunnel(t)
		}
	}
}

func (e *Engine) removeTunnel(t *tunnel) {
	e.paths.forget(t)
	e.discard(&t.next)
	e.discard(&t.current)
	e.installTunnel(t)
	if e.head.tunnels[t.spec.Name] == t {
		delete(e.head.tunnels, t.spec.Name)
	}
	e.head.tunnelIDs.remove(t.number)
}

// changeTunnel brings t's instances into line with its spec.
func (e *Engine) changeTunnel(t *tunnel) {
	e.discard(&t.next)
	if t.number == 0 {
		t.number = e.head.tunnelIDs.take(idFor(t.spec.Name))
	}
	if t.invalid = validate(&t.spec); t.spec.ID == 0 && !t.auxiliary {
		t.invalid = "the tunnel has no ID"
	}
	switch l := t.current; {
	case t.invalid != "":
		e.discard(&t.current)
	case l != nil && changesInPlace(&l.origin.spec, &t.spec):
		l.origin.spec = t.spec
		e.regraft(l)
	case l != nil && l.up && canReplace(&l.origin.spec, &t.spec):
		// Leaves that are no longer wanted need not wait for the move, unless
		// they decode with what the old instance sends.
		old := &l.origin.spec
		old.Leaves = slices.DeleteFunc(slices.Clone(old.Leaves), func(lf Leaf) bool {
			return leafTo(&t.spec, lf.To) == nil && !slices.Contains(old.Coding.Decoders, lf.To)
		})
		e.regraft(l)
		t.next = e.newInstance(t)
	default:
		e.discard(&t.current)
		t.current = e.newInstance(t)
	}
	e.installTunnel(t)
}

// feedStarved gives the tunnels that wait an instance, while there is room.
func (e *Engine) feedStarved() {
	for h := &e.head; h.starved.len() > 0; {
		t := h.starved.pop()
		if e.changeTunnel(t); t.invalid != "" {
			return
		}
	}
}

// discard ends the instance in *slot, if there is one.
func (e *Engine) discard(slot **lsp) {
	if l := *slot; l != nil {
		*slot = nil
		e.dismantle(l)
		e.later(l)
	}
}

// reoptimize replaces an instance with a new one, which takes today's routes.
func (e *Engine) reoptimize(l *lsp) {
	if t := l.origin.tunnel; t.invalid == "" && (l == t.next || l == t.current && t.next == nil) {
		e.discard(&t.next)
		t.next = e.newInstance(t)
	}
}

// settle follows the recompute of an instance: it moves the traffic if the time
// has come.
func (e *Engine) settle(l *lsp) {
	t := l.origin.tunnel
	if l != t.current && l != t.next {
		return
	}
	if l.hasFault(preferablePath) {
		e.reoptimize(l)
	}
	if t.next != nil && (t.next.up || !t.current.up) && t.next.covers(t.current) {
		if old := t.current; old.up {
			e.counters[madeBeforeBreak]++
			e.record(&t.journal, t.spec.Name, false, "moved to the new path")
			e.drain(old)
		} else {
			e.discard(&t.current)
		}
		t.current, t.next = t.next, nil
	}
	e.installTunnel(t)
}

// covers reports whether l reaches every leaf that old does.
func (l *lsp) covers(old *lsp) bool {
	reached := map[ipv4]bool{}
	for dest := range l.reachedLeaves {
		reached[dest] = true
	}
	for dest := range old.reachedLeaves {
		if !reached[dest] && leafTo(&l.origin.spec, dest.addr()) != nil {
			return false
		}
	}
	return true
}

// reachedLeaves yields the leaves downstream that get the traffic.
func (l *lsp) reachedLeaves(yield func(ipv4) bool) {
	for _, d := range l.downstreams {
		for _, lf := range d.leaves {
			if d.carries() && lf.reached && !yield(lf.dest) {
				return
			}
		}
	}
}

// installTunnel gives the tunnel the entry of its current instance.
func (e *Engine) installTunnel(t *tunnel) {
	var entry *fib.Entry
	if t.current != nil {
		entry = t.current.origin.entry
	}
	if up := entry != nil; up != (t.installed != 0) {
		e.transition(&t.journal, t.spec.Name, up)
	}
	if t.auxiliary {
		t.installed = fingerprintOf(entry)
		return
	}
	e.install(fib.FTN(t.spec.ID), &t.installed, entry)
}

// drain ends an instance when the packets on it have had time to arrive.
func (e *Engine) drain(l *lsp) {
	h := &e.head
	l.origin.ends = e.now() + drainTime
	if h.draining.push(l); !h.drained.Running() {
		e.timers.Reset(&h.drained, drainTime)
	}
}

func (e *Engine) dismantleDrained() {
	for h := &e.head; h.draining.len() > 0; {
		if left := h.draining.peek().origin.ends - e.now(); left > 0 {
			e.timers.Reset(&h.drained, left)
			return
		}
		l := h.draining.pop()
		e.discard(&l)
	}
}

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
