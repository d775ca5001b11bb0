package kernel

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Route is one route of the kernel's local or main table.
type Route struct {
	// Local marks an address of this machine, and Attached the subnet of one.
	Local, Attached bool
	Metric          uint32
	// Hops is empty for a route that forwards nothing, such as a blackhole.
	Hops []Hop
}

// Hop is one path of a route. Gateway is unset on an attached subnet.
type Hop struct {
	Index   int
	Gateway netip.Addr
}

// RouteChange is a route that was added or removed.
type RouteChange struct {
	Prefix            netip.Prefix
	Route             Route
	Removed, Replaces bool
}

// RouteTable mirrors the kernel's local and main tables, and so has their size.
// lsrd's own routes are in another table and never appear in it.
type RouteTable struct {
	routes bart.Table[[]Route] // most preferred first
}

func preference(a, b Route) int {
	switch {
	case a.Local == b.Local:
		return cmp.Compare(a.Metric, b.Metric)
	case a.Local:
		return -1
	default:
		return 1
	}
}

// Add puts r behind the routes to p that the kernel prefers or rates the same.
func (t *RouteTable) Add(p netip.Prefix, r Route) {
	routes, _ := t.routes.Get(p)
	routes = append(routes, r)
	slices.SortStableFunc(routes, preference)
	t.routes.Insert(p, routes)
}

// Apply follows one change. It reports false if the notification leaves the
// result in doubt, as when routes share a metric: read the table again then.
func (t *RouteTable) Apply(c RouteChange) bool {
	routes, _ := t.routes.Get(c.Prefix)
	i, found := slices.BinarySearchFunc(routes, c.Route, preference)
	switch {
	case !found:
		if !c.Removed {
			t.Add(c.Prefix, c.Route)
		}
	case c.Replaces:
		routes[i] = c.Route
	case !slices.Equal(routes[i].Hops, c.Route.Hops):
		return false
	case c.Removed && len(routes) == 1:
		t.routes.Delete(c.Prefix)
	case c.Removed:
		t.routes.Insert(c.Prefix, slices.Delete(routes, i, i+1))
	}
	return true
}

// Lookup returns the first usable hop of the best route to dst that has one.
// It finds none if a local or a blackhole route comes first.
func (t *RouteTable) Lookup(dst netip.Addr, usable func(index int) bool) (Hop, bool) {
	for _, routes := range t.routes.Supernets(netip.PrefixFrom(dst, dst.BitLen())) {
		for _, r := range routes {
			if len(r.Hops) == 0 {
				return Hop{}, false
			}
			for _, h := range r.Hops {
				if usable(h.Index) {
					return h, true
				}
			}
		}
	}
	return Hop{}, false
}

// IsLocal reports whether addr belongs to this machine.
func (t *RouteTable) IsLocal(addr netip.Addr) bool {
	routes, ok := t.routes.Lookup(addr)
	return ok && routes[0].Local
}

// CheckRouterID says what to do if id does not belong to this machine.
func (t *RouteTable) CheckRouterID(id netip.Addr) error {
	if t.IsLocal(id) {
		return nil
	}
	return fmt.Errorf("router-id %[1]v is not an address of this machine: add it with `ip address add %[1]v/32 dev lo`", id)
}

// Get returns the best route to exactly p.
func (t *RouteTable) Get(p netip.Prefix) (Route, bool) {
	if routes, ok := t.routes.Get(p); ok {
		return routes[0], true
	}
	return Route{}, false
}

// Within yields the routed prefixes that p covers.
func (t *RouteTable) Within(p netip.Prefix) iter.Seq[netip.Prefix] {
	return func(yield func(netip.Prefix) bool) {
		for sub := range t.routes.Subnets(p) {
			if !yield(sub) {
				return
			}
		}
	}
}

// ReadRoutes lists the kernel's routes.
func ReadRoutes() (*RouteTable, error) {
	return dump(func() (*RouteTable, error) {
		t := new(RouteTable)
		anyTable := &netlink.Route{Table: unix.RT_TABLE_UNSPEC}
		return t, netlink.RouteListFilteredIter(netlink.FAMILY_ALL, anyTable, netlink.RT_FILTER_TABLE, func(r netlink.Route) bool {
			if p, route, ok := convertRoute(&r); ok {
				t.Add(p, route)
			}
			return true
		})
	})
}

func convertRoute(r *netlink.Route) (netip.Prefix, Route, bool) {
	if r.Family != unix.AF_INET && r.Family != unix.AF_INET6 || r.Dst == nil || r.Tos != 0 ||
		r.Table != unix.RT_TABLE_MAIN && r.Table != unix.RT_TABLE_LOCAL {
		return netip.Prefix{}, Route{}, false
	}
	route := Route{Local: r.Type == unix.RTN_LOCAL, Metric: uint32(r.Priority)}
	if r.Type == unix.RTN_UNICAST {
		route.Attached = r.Protocol == unix.RTPROT_KERNEL
		paths := r.MultiPath
		if len(paths) == 0 {
			paths = []*netlink.NexthopInfo{{LinkIndex: r.LinkIndex, Gw: r.Gw, Via: r.Via}}
		}
		for _, p := range paths {
			h := Hop{Index: p.LinkIndex, Gateway: toAddr(p.Gw)}
			if via, ok := p.Via.(*netlink.Via); ok {
				h.Gateway = toAddr(via.Addr)
			}
			route.Hops = append(route.Hops, h)
		}
	}
	return toPrefix(r.Dst), route, true
}

func (w *Watcher) watchRoutes(ctx context.Context) error {
	updates, err := subscribe(ctx, func(ch chan<- netlink.RouteUpdate, done <-chan struct{}) error {
		return netlink.RouteSubscribeWithOptions(ch, done,
			netlink.RouteSubscribeOptions{ReceiveBufferSize: socketBuffer, ReceiveBufferForceSize: true})
	})
	if err != nil {
		return err
	}
	w.RereadRoutes()
	for {
		select {
		case <-w.reread:
			table, err := ReadRoutes()
			if err != nil {
				return err
			}
			// Notifications that are still queued may be older than the
			// table. Replaying them in order ends at the same state.
			w.send(ctx, table)
		case u, open := <-updates:
			if !open {
				return errLost
			}
			if p, r, ok := convertRoute(&u.Route); ok {
				w.send(ctx, RouteChange{
					Prefix: p, Route: r,
					Removed: u.Type == unix.RTM_DELROUTE, Replaces: u.NlFlags&unix.NLM_F_REPLACE != 0,
				})
			}
		}
	}
}
