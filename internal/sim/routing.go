package sim

import (
	"maps"
	"net/netip"

	"lsrd/internal/fib"
)

// routes implements rsvp.Routes.
type routes struct{ *Router }

func (r routes) IsLocal(addr netip.Addr) bool { return r.owns(addr) }

func (r routes) Lookup(dst netip.Addr) (fib.NextHop, bool) {
	for _, p := range r.Ports {
		if p.Far.Addr == dst && !p.Link.down {
			return p.nextHop(), true
		}
	}
	if p := r.routes[dst]; p != nil && !p.Link.down {
		return p.nextHop(), true
	}
	return fib.NextHop{}, false
}

// Route returns the port by which IP routing sends toward dst, or nil.
func (r *Router) Route(dst netip.Addr) *Port { return r.routes[dst] }

// converge has IP routing notice the present state of the links in due course.
func (n *Network) converge() {
	for _, r := range n.Routers {
		if r.Engine != nil {
			n.After(n.Convergence, n.route)
			return
		}
	}
}

// route gives every router its shortest paths, and tells those whose changed.
func (n *Network) route() {
	for _, r := range n.Routers {
		if table := r.shortestPaths(); !maps.Equal(table, r.routes) {
			r.routes = table
			r.do(func() { r.Engine.RoutesChanged(n.now) })
		}
	}
}

// shortestPaths returns the first hop to each address that r can reach.
func (r *Router) shortestPaths() map[netip.Addr]*Port {
	cost := map[*Router]int{r: 0}
	first := map[*Router]*Port{}
	for queue := []*Router{r}; len(queue) > 0; queue = queue[1:] {
		from := queue[0]
		for _, p := range from.Ports {
			to, sum := p.Far.Router, cost[from]+p.Link.spec.Metric
			if best, seen := cost[to]; !p.Link.works() || seen && best <= sum {
				continue
			}
			cost[to], first[to] = sum, first[from]
			if from == r {
				first[to] = p
			}
			queue = append(queue, to)
		}
	}
	table := map[netip.Addr]*Port{}
	for to, via := range first {
		table[to.ID] = via
		for _, p := range to.Ports {
			if !p.Link.down {
				table[p.Addr] = via
			}
		}
	}
	return table
}
