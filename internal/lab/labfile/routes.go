package labfile

import (
	"maps"
	"math"
	"net/netip"
)

// Route is a route that the lab gives a node.
type Route struct {
	Prefix netip.Prefix
	// Out is nil if the prefix cannot be reached.
	Out *Interface
}

// Gateway returns the next hop, in the prefix's family.
func (r Route) Gateway() netip.Addr {
	if r.Prefix.Addr().Is4() {
		return r.Out.Peer.Addr4.Addr()
	}
	return r.Out.Peer.Addr6.Addr()
}

// Routes returns a node's routes over the usable links. A host has default
// routes. A router has shortest paths to the other routers and to the links
// between them, and none to hosts: only an LSP can carry their traffic.
func (p *Plan) Routes(n *Node, usable func(*Link) bool) []Route {
	if n.IsHost {
		return []Route{
			{netip.PrefixFrom(netip.IPv4Unspecified(), 0), n.Interfaces[0]},
			{netip.PrefixFrom(netip.IPv6Unspecified(), 0), n.Interfaces[0]},
		}
	}
	paths := p.shortestPaths(n, usable)
	var routes []Route
	for _, r := range p.Routers() {
		if r != n {
			out := paths[r].first
			routes = append(routes, Route{netip.PrefixFrom(r.Addr4, 32), out}, Route{netip.PrefixFrom(r.Addr6, 128), out})
		}
	}
	for _, l := range p.Links {
		a, b := l.Ends[0], l.Ends[1]
		if !l.IsCore() || a.Node == n || b.Node == n {
			continue
		}
		nearer := paths[a.Node]
		if paths[b.Node].cost < nearer.cost {
			nearer = paths[b.Node]
		}
		routes = append(routes, Route{a.Addr4.Masked(), nearer.first}, Route{a.Addr6.Masked(), nearer.first})
	}
	return routes
}

type shortest struct {
	cost  int64
	first *Interface
}

// shortestPaths is Dijkstra's algorithm. Ties go to the router that the file lists first.
func (p *Plan) shortestPaths(from *Node, usable func(*Link) bool) map[*Node]shortest {
	const unreachable = math.MaxInt64
	routers := p.Routers()
	paths := map[*Node]shortest{}
	for _, r := range routers {
		paths[r] = shortest{cost: unreachable}
	}
	paths[from] = shortest{}
	open := maps.Clone(paths)
	for n := from; n != nil; {
		delete(open, n)
		for _, i := range n.Interfaces {
			via := shortest{paths[n].cost + int64(i.Link.Metric), paths[n].first}
			if n == from {
				via.first = i
			}
			if i.Link.IsCore() && usable(i.Link) && via.cost < paths[i.Peer.Node].cost {
				paths[i.Peer.Node] = via
			}
		}
		n = nil
		best := int64(unreachable)
		for _, r := range routers {
			if _, ok := open[r]; ok && paths[r].cost < best {
				n, best = r, paths[r].cost
			}
		}
	}
	return paths
}
