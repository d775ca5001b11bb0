package rsvp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/te"
	"lsrd/rsvp/internal/wire"
)

// A router knows better than the database. When one refuses a computed path, the
// head computes another that keeps clear of the place.

const (
	// refusalMemory is how long a place is avoided, beyond Settings.ReoptimizeDelay.
	refusalMemory = 20 * time.Second
	maxRefusals   = 16
)

// refusal is a link that would not take a tunnel.
type refusal struct {
	link *te.Link
	// router says that the objection is to the LSP, whichever link it leaves by.
	router bool
	// repaired says that the LSP is up all the same, on a backup.
	repaired bool
	until    instant
}

func (x *computedPaths) settle(l *lsp) {
	c, paths := x.planOf(l)
	if c == nil {
		return
	}
	x.noteHeld(c)
	clean := l.up
	for f := range l.faults {
		if !f.advisory() || f.spec.Reason == wire.TunnelLocallyRepaired {
			clean = false
			x.refusedBy(c, paths, f)
		}
	}
	if !clean || len(c.refusals) == 0 {
		return
	}
	taken, before := slices.Concat(paths...), len(c.refusals)
	c.refusals = slices.DeleteFunc(c.refusals, func(r refusal) bool { return !r.repaired && slices.ContainsFunc(taken, r.link.Same) })
	if len(c.refusals) < before {
		x.enqueue(c, false)
	}
}

// faults yields this router's faults for l, and those from downstream.
func (l *lsp) faults(yield func(*fault) bool) {
	for _, g := range l.groups {
		for _, f := range g.faults {
			if !yield(f) {
				return
			}
		}
	}
	for _, d := range l.downstreams {
		for _, lf := range d.leaves {
			if lf.err != nil && !yield(lf.err) {
				return
			}
		}
	}
}

// planOf returns the computed paths that l signals, and their tunnel. l may be the
// backup of the tunnel's first segment.
func (x *computedPaths) planOf(l *lsp) (c *computed, paths []te.Path) {
	if l.origin == nil || len(x.tunnels) == 0 {
		return nil, nil
	}
	working := cmp.Or(x.e.find(l.origin.spec.backupFor), l)
	if working.origin != nil {
		c = x.tunnels[working.origin.tunnel]
	}
	switch {
	case c == nil, c.plan == nil, c.newest() != working:
		return nil, nil
	case working != l:
		return c, c.plan.Backups[:min(1, len(c.plan.Backups))]
	}
	for _, lf := range c.plan.Leaves {
		if lf.Kind == PathComputed {
			paths = append(paths, lf.Path)
		}
	}
	return c, paths
}

// notified takes a PathErr that is only news, and so leaves no trace in l.
func (x *computedPaths) notified(l *lsp, f *fault) {
	if c, paths := x.planOf(l); c != nil && f.spec.Reason == wire.TunnelLocallyRepaired {
		x.refusedBy(c, paths, f)
	}
}

// refusedBy has the link avoided by which a path leaves the router that f names,
// or, if that is the tail, arrives.
func (x *computedPaths) refusedBy(c *computed, paths []te.Path, f *fault) {
	router := func(addr netip.Addr) netip.Addr {
		id, _ := x.planner.Graph.Router(addr)
		return id
	}
	node := router(f.spec.Node)
	for _, path := range paths {
		at := slices.Index(path.Routers(), node)
		if tail := path[len(path)-1].To; at < 0 || f.leaves != nil && !slices.ContainsFunc(f.leaves, func(dest netip.Addr) bool { return router(dest) == tail }) {
			continue
		}
		r := refusal{
			link: path[min(at, len(path)-1)], router: at > 0 && at < len(path) && !aboutLink(f.spec.Reason),
			repaired: f.advisory(), until: x.e.now() + x.delay() + refusalMemory,
		}
		if slices.ContainsFunc(c.refusals, func(known refusal) bool { return known.link.Same(r.link) }) {
			continue
		}
		c.refusals = append(c.refusals[max(0, len(c.refusals)-maxRefusals+1):], r)
		x.e.counters[pathsRefused]++
		x.enqueue(c, true)
	}
}

// aboutLink reports whether a router that refuses for this reason might take the
// LSP if it left by another link.
func aboutLink(r wire.Reason) bool {
	switch r.Code() {
	case wire.BandwidthUnavailable.Code(), wire.CodeServicePreempted, wire.CodeNotify:
		return true
	default:
		return r == wire.FlowPreempted || r == wire.NoRoute || r == wire.BadStrictNode || r == wire.NonRSVPRouter
	}
}

// refused returns what c is to keep clear of. It forgets the refusals that are
// old, and those of links that the database now knows to be gone.
func (x *computedPaths) refused(c *computed) (avoid te.Exclusions) {
	c.refusals = slices.DeleteFunc(c.refusals, func(r refusal) bool {
		_, listed := x.planner.Graph.Find(te.Path{r.link})
		return !listed || r.until <= x.e.now()
	})
	for _, r := range c.refusals {
		if avoid.Arcs = append(avoid.Arcs, r.link); r.router {
			avoid.Routers = append(avoid.Routers, r.link.From)
		}
	}
	return avoid
}
