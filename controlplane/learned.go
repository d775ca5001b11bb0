package controlplane

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"lsrd/controlplane/internal/bgp"
	"lsrd/controlplane/internal/kernel"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
)

// planePrefixes and kernelPrefixes are the two tables that hold prefixes: XDP's
// take transit traffic, and the kernel's take the router's own and whatever XDP
// leaves to it.
type (
	planePrefixes interface {
		SetPrefix(netip.Prefix, fib.TunnelID) error
		SetService(netip.Prefix, fib.AliasID, []mpls.Label) error
		DeletePrefix(netip.Prefix)
		SetAlias(fib.AliasID, fib.TunnelID) error
	}
	kernelPrefixes interface {
		Capture(netip.Prefix) error
		Exempt(netip.Prefix) error
		Forget(netip.Prefix) error
		Join(*kernel.Group, netip.Prefix) error
		Leave(netip.Prefix) error
		Dissolve(*kernel.Group)
	}
)

// learned lays BGP's routes over what steering decides.
//
// In the data plane a route points at the alias of its next hop, and stays there
// whether or not an LSP leads to that. In the kernel it belongs to the next hop's
// group, and exists only while one does. So a move to another LSP is one write, a
// loss is one in each table, and a return is one write for transit traffic while
// work refills the kernel's table.
type learned struct {
	base   *steering
	plane  planePrefixes
	kernel kernelPrefixes
	// room bounds the prefixes in the data plane when a route is added.
	room int

	routes    bart.Table[*learnedRoute]
	installed int
	refused   map[*learnedRoute]bool
	hops      map[netip.Addr]*bgpHop
	lastAlias fib.AliasID
	// refilling holds the next hops whose groups are not yet whole.
	refilling map[*bgpHop]bool

	// The tunnels that lead to each address, best first, and the reverse.
	tunnelsTo map[netip.Addr][]fib.TunnelID
	tails     map[fib.TunnelID][]netip.Addr
}

type learnedRoute struct {
	prefix netip.Prefix
	hop    *bgpHop
	labels []mpls.Label
	index  int // in hop.routes
	// installed says that the data plane has this prefix from BGP, and current
	// that both tables have it as it now is.
	installed, current bool
}

// bgpHop is a BGP next hop that has routes.
type bgpHop struct {
	addr   netip.Addr
	alias  fib.AliasID
	tunnel fib.TunnelID // 0 while no LSP leads to it
	group  kernel.Group
	routes []*learnedRoute
	// unfilled counts the routes, from the first, that may be missing from group.
	unfilled int
}

func newLearned(routes *kernel.RouteTable, plane planePrefixes, k kernelPrefixes, maxPrefixes int, warn func(error)) *learned {
	const keptFree = 16 // one part in this many, for what a reload or the kernel may add
	l := &learned{
		plane: plane, kernel: k, room: maxPrefixes - maxPrefixes/keptFree,
		refused: make(map[*learnedRoute]bool), hops: make(map[netip.Addr]*bgpHop), refilling: make(map[*bgpHop]bool),
	}
	l.base = newSteering(routes, l, warn)
	l.base.learned = l
	return l
}

// steer and unsteer implement prefixTable. The kernel holds a learnt route beside
// steering's; the data plane has room for one of them.
func (l *learned) steer(p netip.Prefix, id fib.TunnelID) error {
	if !l.holds(p) {
		if err := l.plane.SetPrefix(p, id); err != nil {
			return err
		}
	}
	if id == exempt {
		return l.kernel.Exempt(p)
	}
	return l.kernel.Capture(p)
}

func (l *learned) unsteer(p netip.Prefix) error {
	if !l.holds(p) {
		defer l.plane.DeletePrefix(p)
	}
	return l.kernel.Forget(p)
}

func (l *learned) holds(p netip.Prefix) bool {
	r, ok := l.routes.Get(p)
	return ok && r.installed
}

// set adds, changes or withdraws a route.
func (l *learned) set(to bgp.Route) {
	p := to.Prefix
	r, known := l.routes.Get(p)
	switch {
	case !known && !to.NextHop.IsValid():
	case !known:
		r = &learnedRoute{prefix: p, labels: to.Labels}
		l.attach(r, to.NextHop)
		l.routes.Insert(p, r)
		l.base.updateWithin(p)
		l.base.update(p)
	case !to.NextHop.IsValid():
		l.remove(r)
		l.routes.Delete(p)
		l.base.update(p)
		l.base.updateWithin(p)
		l.release(l.detach(r))
	case r.hop.addr != to.NextHop || !slices.Equal(r.labels, to.Labels):
		old := l.detach(r)
		r.labels, r.current = to.Labels, false
		l.attach(r, to.NextHop)
		l.base.update(p)
		l.release(old)
	}
}

func (l *learned) attach(r *learnedRoute, addr netip.Addr) {
	h := l.hops[addr]
	if h == nil {
		l.lastAlias++
		h = &bgpHop{addr: addr, alias: l.lastAlias}
		l.hops[addr] = h
		l.resolve(h)
	}
	r.hop, r.index, h.routes = h, len(h.routes), append(h.routes, r)
}

// detach moves the last route into r's place. That one is then among the unfilled
// if it was before, and at worst is filled twice.
func (l *learned) detach(r *learnedRoute) *bgpHop {
	h, last := r.hop, len(r.hop.routes)-1
	h.routes[r.index] = h.routes[last]
	h.routes[r.index].index = r.index
	h.routes = slices.Delete(h.routes, last, last+1)
	h.unfilled = min(h.unfilled, last)
	return h
}

// release forgets a next hop if it has no routes left.
func (l *learned) release(h *bgpHop) {
	if len(h.routes) == 0 {
		l.point(h, 0)
		delete(l.hops, h.addr)
	}
}

// around brings the route to p in line, and calls steering's part between adding
// and removing it, so that a prefix passes from one to the other without a gap.
func (l *learned) around(p netip.Prefix, base func(netip.Prefix)) {
	r, known := l.routes.Get(p)
	wins := known && l.base.yields(p)
	if wins && !r.current {
		l.install(r)
	}
	if base(p); known && !wins {
		l.remove(r)
	}
}

var errNoRoom = errors.New("the table is full: raise dataplane.max-prefixes")

func (l *learned) install(r *learnedRoute) {
	err := l.write(r)
	if r.current = err == nil; r.current {
		delete(l.refused, r)
	} else {
		l.refuse(r, err)
	}
}

func (l *learned) write(r *learnedRoute) error {
	if !r.installed && l.installed+len(l.base.applied) >= l.room {
		return errNoRoom
	}
	if err := l.plane.SetService(r.prefix, r.hop.alias, r.labels); err != nil {
		return err
	}
	replaces := r.installed
	if !replaces {
		r.installed = true
		l.installed++
	}
	switch {
	case r.hop.tunnel != 0:
		return l.kernel.Join(&r.hop.group, r.prefix)
	case replaces:
		return l.kernel.Leave(r.prefix)
	}
	return nil
}

// refuse leaves no half of a route that could not be written, nor its old self.
func (l *learned) refuse(r *learnedRoute, why error) {
	if !l.refused[r] {
		l.base.warn(fmt.Errorf("BGP route to %v: %w", r.prefix, why))
	}
	l.remove(r)
	l.refused[r] = true
}

// remove gives a prefix back to steering.
func (l *learned) remove(r *learnedRoute) {
	delete(l.refused, r)
	if !r.installed {
		return
	}
	r.installed, r.current = false, false
	l.installed--
	err := l.kernel.Leave(r.prefix)
	if id, ok := l.base.applied[r.prefix]; ok {
		err = errors.Join(err, l.plane.SetPrefix(r.prefix, id))
	} else {
		l.plane.DeletePrefix(r.prefix)
	}
	if err != nil {
		l.base.warn(fmt.Errorf("removing the BGP route to %v: %w", r.prefix, err))
	}
}

// retry tries at most n refused routes again, and reports whether any went in.
func (l *learned) retry(n int) bool {
	before := len(l.refused)
	for r := range l.refused {
		if n--; n < 0 {
			break
		}
		l.install(r)
	}
	return len(l.refused) < before
}

// setTunnels says which tunnels lead where, best first.
func (l *learned) setTunnels(to map[netip.Addr][]fib.TunnelID) {
	l.tunnelsTo, l.tails = to, make(map[fib.TunnelID][]netip.Addr)
	for addr, ids := range to {
		for _, id := range ids {
			l.tails[id] = append(l.tails[id], addr)
		}
	}
	for _, h := range l.hops {
		l.resolve(h)
	}
}

// follow takes in that a tunnel has gained or lost its entry.
func (l *learned) follow(id fib.TunnelID) {
	for _, addr := range l.tails[id] {
		if h := l.hops[addr]; h != nil {
			l.resolve(h)
		}
	}
}

func (l *learned) resolve(h *bgpHop) {
	for _, id := range l.tunnelsTo[h.addr] {
		if l.base.live[id] {
			l.point(h, id)
			return
		}
	}
	l.point(h, 0)
}

func (l *learned) point(h *bgpHop, id fib.TunnelID) {
	if id == h.tunnel {
		return
	}
	if err := l.plane.SetAlias(h.alias, id); err != nil {
		l.base.warn(fmt.Errorf("BGP next hop %v: %w", h.addr, err))
		l.point(h, 0) // which cannot fail
		return
	}
	switch {
	case id == 0:
		l.kernel.Dissolve(&h.group)
		h.unfilled = 0
		delete(l.refilling, h)
	case h.tunnel == 0 && len(h.routes) > 0:
		h.unfilled, l.refilling[h] = len(h.routes), true
	}
	h.tunnel = id
}

// refill gives the kernel at most n of the routes whose next hops have gained an
// LSP.
func (l *learned) refill(n int) {
	for h := range l.refilling {
		for ; h.unfilled > 0; n-- {
			if n == 0 {
				return
			}
			h.unfilled--
			if r := h.routes[h.unfilled]; r.installed {
				if err := l.kernel.Join(&h.group, r.prefix); err != nil {
					l.refuse(r, err)
				}
			}
		}
		delete(l.refilling, h)
	}
}
