package controlplane

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"lsrd/controlplane/internal/kernel"
	"lsrd/internal/fib"
)

// exempt stands for the kernel's own routing where a tunnel could be named.
const exempt fib.TunnelID = 0

// prefixTable is where steering takes effect.
type prefixTable interface {
	steer(netip.Prefix, fib.TunnelID) error
	unsteer(netip.Prefix) error
}

// steering decides which destinations enter which tunnel. The longest prefix
// wins among those of live tunnels and the kernel's routes together, so a
// default route into an LSP takes neither the router's own addresses nor its
// attached subnets. At equal length a tunnel wins, except over those two, and a
// configured prefix wins over one learnt from BGP.
type steering struct {
	routes *kernel.RouteTable
	out    prefixTable
	warn   func(error)

	prefixes map[fib.TunnelID][]netip.Prefix // as configured
	live     map[fib.TunnelID]bool           // has a forwarding entry
	active   bart.Table[fib.TunnelID]        // the prefixes of live tunnels
	applied  map[netip.Prefix]fib.TunnelID   // what out holds

	learned *learned // may be nil
	// pinned are the BGP neighbours, which are reached as if nothing were learnt:
	// a session must not depend on the routes that it teaches.
	pinned bart.Lite
}

func newSteering(routes *kernel.RouteTable, out prefixTable, warn func(error)) *steering {
	return &steering{
		routes: routes, out: out, warn: warn,
		live:    make(map[fib.TunnelID]bool),
		applied: make(map[netip.Prefix]fib.TunnelID),
	}
}

// configure replaces the prefixes of all tunnels. One that passes from a live
// tunnel to another is never without one.
func (s *steering) configure(prefixes map[fib.TunnelID][]netip.Prefix) {
	old := s.prefixes
	s.prefixes = prefixes
	wanted := make(map[netip.Prefix]bool)
	for id := range s.live {
		for _, p := range prefixes[id] {
			wanted[p] = true
			s.activate(p, id)
		}
	}
	for id := range s.live {
		for _, p := range old[id] {
			if !wanted[p] {
				s.deactivate(p)
			}
		}
	}
}

// setLive follows a tunnel's forwarding entry as it comes and goes.
func (s *steering) setLive(id fib.TunnelID, live bool) {
	if id == exempt || s.live[id] == live {
		return
	}
	if s.learned != nil {
		defer s.learned.follow(id)
	}
	if live {
		s.live[id] = true
		for _, p := range s.prefixes[id] {
			s.activate(p, id)
		}
		return
	}
	delete(s.live, id)
	for _, p := range s.prefixes[id] {
		s.deactivate(p)
	}
}

// setRoutes follows a new routing table.
func (s *steering) setRoutes(routes *kernel.RouteTable) {
	s.routes = routes
	for p := range s.active.All() {
		s.updateWithin(p)
		s.update(p)
	}
	for _, p := range slices.Collect(maps.Keys(s.applied)) {
		s.update(p)
	}
	if s.learned != nil && s.learned.routes.Size() > 0 {
		for _, family := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
			for p := range routes.Within(netip.PrefixFrom(family, 0)) {
				s.update(p)
			}
		}
	}
}

// pin replaces the pinned addresses.
func (s *steering) pin(addrs []netip.Addr) {
	changed := slices.Collect(s.pinned.All())
	s.pinned = bart.Lite{}
	for _, a := range addrs {
		p := netip.PrefixFrom(a, a.BitLen())
		s.pinned.Insert(p)
		changed = append(changed, p)
	}
	for _, p := range changed {
		s.update(p)
	}
}

// activate makes the exemptions first, so that it never takes too much.
func (s *steering) activate(p netip.Prefix, id fib.TunnelID) {
	s.active.Insert(p, id)
	s.updateWithin(p)
	s.update(p)
}

func (s *steering) deactivate(p netip.Prefix) {
	s.active.Delete(p)
	s.update(p)
	s.updateWithin(p)
}

func (s *steering) updateWithin(p netip.Prefix) {
	for sub := range s.routes.Within(p) {
		if sub != p {
			s.update(sub)
		}
	}
}

// update brings one prefix in line. What fails is tried again with the next
// routing table.
func (s *steering) update(p netip.Prefix) {
	if s.learned != nil {
		s.learned.around(p, s.apply)
	} else {
		s.apply(p)
	}
	for host := range s.pinned.Subnets(p) {
		s.apply(host)
	}
}

func (s *steering) apply(p netip.Prefix) {
	want, wanted := s.decide(p)
	have, applied := s.applied[p]
	var err error
	switch {
	case wanted && (!applied || have != want):
		if err = s.out.steer(p, want); err == nil {
			s.applied[p] = want
			return
		}
		delete(s.applied, p)
		_ = s.out.unsteer(p) // leave no half; err tells what matters
	case !wanted && applied:
		delete(s.applied, p)
		err = s.out.unsteer(p)
	}
	if err != nil {
		s.warn(fmt.Errorf("steering %v: %w", p, err))
	}
}

func (s *steering) decide(p netip.Prefix) (fib.TunnelID, bool) {
	route, routed := s.routes.Get(p)
	if id, ok := s.active.Get(p); ok && !route.Local && !route.Attached {
		return id, true
	}
	if !routed && s.pinned.Get(p) {
		return s.unlearnt(p), true
	}
	_, covered := s.active.LookupPrefix(p)
	if routed && !covered && s.learned != nil {
		_, covered = s.learned.routes.LookupPrefix(p)
	}
	return exempt, routed && covered
}

// unlearnt returns where the prefixes that cover p send it, those of BGP apart.
func (s *steering) unlearnt(p netip.Prefix) fib.TunnelID {
	cover, id, ok := s.active.LookupPrefixLPM(p)
	if !ok {
		return exempt
	}
	for bits := cover.Bits(); bits < p.Bits(); bits++ {
		route, routed := s.routes.Get(netip.PrefixFrom(p.Addr(), bits).Masked())
		if routed && (bits > cover.Bits() || route.Local || route.Attached) {
			return exempt
		}
	}
	return id
}

// yields reports whether a learnt route may have p.
func (s *steering) yields(p netip.Prefix) bool {
	route, _ := s.routes.Get(p)
	_, configured := s.active.Get(p)
	return !configured && !route.Local && !route.Attached && !s.pinned.Get(p)
}
