package rsvp

import (
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/wire"
)

// maxMemo bounds a memo, which starts afresh when it is full.
const maxMemo = 1 << 16

// memo remembers the answers to one kind of question about addresses.
type memo[T comparable] struct {
	ask     func(netip.Addr) T
	answers map[netip.Addr]T
	// incomplete says that LSPs may depend on answers that were dropped.
	incomplete bool
}

func (m *memo[T]) get(addr netip.Addr) T {
	answer, ok := m.answers[addr]
	if !ok {
		if m.answers == nil || len(m.answers) >= maxMemo {
			m.answers, m.incomplete = map[netip.Addr]T{}, m.answers != nil
		}
		answer = m.ask(addr)
		m.answers[addr] = answer
	}
	return answer
}

func (m *memo[T]) outdated() bool {
	for addr, answer := range m.answers {
		if m.ask(addr) != answer {
			return true
		}
	}
	return m.incomplete
}

// routeCache remembers what the engine has asked of Routes, so that a change to
// routes which no LSP uses costs no visit to the LSPs.
type routeCache struct {
	via, strict memo[fib.NextHop] // zero where there is no route
	local       memo[bool]
}

func newRouteCache(r Routes) routeCache {
	c := routeCache{nextHopMemo(r.Lookup), nextHopMemo(r.Lookup), memo[bool]{ask: r.IsLocal}}
	if a, ok := r.(Adjacencies); ok {
		c.strict = nextHopMemo(a.Adjacent)
	}
	return c
}

func nextHopMemo(lookup func(netip.Addr) (fib.NextHop, bool)) memo[fib.NextHop] {
	return memo[fib.NextHop]{ask: func(dst netip.Addr) fib.NextHop {
		if next, ok := lookup(dst); ok {
			return next
		}
		return fib.NextHop{}
	}}
}

func (c *routeCache) reset() {
	*c = routeCache{memo[fib.NextHop]{ask: c.via.ask}, memo[fib.NextHop]{ask: c.strict.ask}, memo[bool]{ask: c.local.ask}}
}

// RoutesChanged tells the engine that Routes may answer differently now.
func (e *Engine) RoutesChanged(now time.Time) {
	e.Advance(now)
	if e.routes.via.outdated() || e.routes.strict.outdated() || e.routes.local.outdated() {
		e.routes.reset()
		e.reviewAll()
	}
}

// step is where a leaf goes from this router.
type step struct {
	// leaf has the explicit route to send on.
	leaf
	to   hop.Peer
	goal netip.Addr
}

// within reports whether this router is part of an abstract node.
func (e *Engine) within(h wire.ExplicitHop) bool {
	switch {
	case !h.Prefix.IsValid():
		return false
	case h.Prefix.IsSingleIP():
		return e.isLocal(h.Prefix.Addr())
	}
	return h.Prefix.Contains(e.settings.RouterID) || slices.ContainsFunc(e.links, func(k *link) bool {
		return slices.ContainsFunc(k.Addrs, func(a netip.Prefix) bool { return h.Prefix.Contains(a.Addr()) })
	})
}

// nextStep chooses the next hop for a leaf that is not this router (RFC 3209
// section 4.3.4.1). Where the explicit route has run out, or there never was
// one, the leaf is a loose hop: some routers need an ERO in every Path.
func (e *Engine) nextStep(lf leaf) (step, *fault) {
	route, noRoute := lf.route, wire.BadLooseNode
	var here wire.ExplicitHop // the last abstract node that this router is part of
	for len(route) > 0 && e.within(route[0]) {
		here, route = route[0], route[1:]
	}
	if len(route) == 0 {
		route = wire.ERO{wire.LooseHop(lf.dest)}
	}
	next := route[0]
	if len(route) > maxHops {
		return step{}, e.fault(wire.BadExplicitRoute, "the explicit route has more than %d hops", maxHops)
	}
	if !next.Prefix.IsValid() {
		f := e.fault(wire.BadExplicitRoute, "the next hop of the explicit route is of type %d, and no IPv4 prefix", next.Type)
		f.route = route
		return step{}, f
	}
	s := step{leaf: leaf{lf.dest, route}, goal: next.Prefix.Addr()}
	switch {
	case !next.Loose:
		noRoute = wire.BadStrictNode
	case s.goal == lf.dest:
		noRoute = wire.NoRoute
	}

	// A strict interface address names its link, whatever IP routing prefers.
	if k := e.attached(s.goal); k != nil && !next.Loose && next.Prefix.IsSingleIP() {
		s.to = hop.Peer{Link: k.Name, Addr: s.goal}
		return s, nil
	}
	routes := &e.routes.via
	if !next.Loose && next.Prefix.IsSingleIP() {
		routes = &e.routes.strict
	}
	via := routes.get(s.goal)
	if !via.Addr.Is4() {
		return s, e.fault(noRoute, "no route to %v", s.goal)
	}
	s.to = hop.Peer{Link: via.Interface, Addr: via.Addr}
	if e.link(s.to.Link) == nil {
		return s, e.fault(noRoute, "the route to %v leaves by %s, where RSVP does not run", s.goal, s.to.Link)
	}
	// A strict router ID stays first, so that a neighbour which is not that router
	// refuses the Path, unless the way to it lies through this abstract node. A
	// loose hop gets the neighbour put before it.
	switch {
	case next.Prefix.Contains(s.to.Addr):
	case next.Loose:
		s.route = slices.Concat(wire.ERO{wire.StrictHop(s.to.Addr)}, route)
	case here.Prefix.Contains(s.to.Addr):
		s.route = slices.Concat(wire.ERO{here}, route)
	}
	return s, nil
}
