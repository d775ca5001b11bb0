package te

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"lsrd/internal/units"
)

// Path is links end to end.
type Path []*Link

// Metric returns the sum of the links' metrics.
func (p Path) Metric() (sum uint64) {
	for _, k := range p {
		sum += uint64(k.Metric)
	}
	return sum
}

// Same reports whether two paths, of any graphs, take the same links.
func (p Path) Same(other Path) bool { return slices.EqualFunc(p, other, (*Link).Same) }

// Routers returns the IDs of the routers on p, with both ends.
func (p Path) Routers() (ids []netip.Addr) {
	for i, k := range p {
		if i == 0 {
			ids = append(ids, k.From)
		}
		ids = append(ids, k.To)
	}
	return ids
}

func (p Path) String() string {
	var names []string
	for _, id := range p.Routers() {
		names = append(names, id.String())
	}
	return strings.Join(names, " > ")
}

// Find returns g's own links for a path of another graph, if it has them all.
func (g *Graph) Find(old Path) (Path, bool) {
	path := make(Path, len(old))
	for i, k := range old {
		out := g.From(k.From)
		j := slices.IndexFunc(out, k.Same)
		if j < 0 {
			return nil, false
		}
		path[i] = out[j]
	}
	return path, true
}

// Follow returns the path through strict hops, each a router ID or an interface
// address. Of parallel links that a hop does not tell apart, it takes the cheapest.
func (g *Graph) Follow(from netip.Addr, hops []netip.Addr) (path Path, err error) {
	for _, hop := range hops {
		next, _ := g.Router(hop)
		if next == from {
			continue
		}
		var best *Link
		for _, k := range g.From(from) {
			if k.To == next && (best == nil || k.Remote == hop || best.Remote != hop && k.Metric < best.Metric) {
				best = k
			}
		}
		if best == nil {
			return nil, fmt.Errorf("the database has no link from %v to %v", from, hop)
		}
		path, from = append(path, best), next
	}
	return path, nil
}

// Request is what a path must satisfy.
type Request struct {
	From, To  netip.Addr
	Bandwidth units.Rate
	// TwoWay asks for Bandwidth in the other direction too.
	TwoWay bool
	// Priority is the setup priority.
	Priority uint8
	Affinity Affinity
	// HopLimit is the most links, or zero for any number.
	HopLimit int
	Exclude  Exclusions
	// Refused is where signalling has lately failed, whatever the database says.
	Refused Exclusions
	// Held is what the LSP has reserved already and can use again.
	Held map[PortID]units.Rate
}

// Affinity selects links by administrative group (RFC 3209 section 4.7.4).
type Affinity struct {
	ExcludeAny, IncludeAny, IncludeAll uint32
}

// Allows reports whether a link with these groups may be used.
func (a Affinity) Allows(groups uint32) bool {
	return groups&a.ExcludeAny == 0 && (a.IncludeAny == 0 || groups&a.IncludeAny != 0) && groups&a.IncludeAll == a.IncludeAll
}

// Exclusions are the parts of the network that a path keeps out of.
type Exclusions struct {
	// Routers holds any address of each.
	Routers []netip.Addr
	// Links holds the address of either end of each, and rules out both directions.
	Links []netip.Addr
	SRLGs []uint32
	// Arcs rules out one direction of each.
	Arcs []*Link
}

// Empty reports whether x excludes nothing.
func (x *Exclusions) Empty() bool { return len(x.Routers)+len(x.Links)+len(x.SRLGs)+len(x.Arcs) == 0 }

// filter says which links a search may use.
type filter func(*Link) bool

func anyLink(*Link) bool { return true }

func (f filter) and(other filter) filter { return func(k *Link) bool { return f(k) && other(k) } }

func (g *Graph) outside(x Exclusions) filter {
	if x.Empty() {
		return anyLink
	}
	var routers []int32
	for _, addr := range x.Routers {
		if n, ok := g.node(addr); ok {
			routers = append(routers, n)
		}
	}
	return func(k *Link) bool {
		return !slices.Contains(routers, k.to) && !slices.Contains(x.Links, k.Local) && !slices.Contains(x.Links, k.Remote) &&
			!overlap(x.SRLGs, k.SRLGs) && !slices.ContainsFunc(x.Arcs, k.Same)
	}
}

func overlap[T comparable](a, b []T) bool {
	return slices.ContainsFunc(a, func(x T) bool { return slices.Contains(b, x) })
}

// Planner computes paths for one head. It is not safe for concurrent use.
type Planner struct {
	Graph *Graph
	// Work counts the links and routers that have been looked at, so that the
	// caller can pace itself without a clock.
	Work int
	// booked is what this head has placed on each port, at each priority or a
	// higher one.
	booked map[PortID][Priorities]units.Rate
}

// Book notes that the head is reserving bandwidth on a port. The database learns
// of that late, or if it is static never, and without the note a thousand LSPs
// would all choose the same link.
func (p *Planner) Book(port PortID, rate units.Rate, hold uint8) {
	if p.booked == nil {
		p.booked = map[PortID][Priorities]units.Rate{}
	}
	b := p.booked[port]
	for priority := hold; priority < Priorities; priority++ {
		b[priority] += rate
	}
	if p.booked[port] = b; b[Priorities-1] == 0 {
		delete(p.booked, port)
	}
}

// Release undoes a Book.
func (p *Planner) Release(port PortID, rate units.Rate, hold uint8) { p.Book(port, -rate, hold) }

// available returns the most that r can have on k. The database and the books
// each give a bound; to subtract one from the other would count LSPs twice.
func (p *Planner) available(r *Request, k *Link) units.Rate {
	on := func(port PortID, reservable, unreserved units.Rate) units.Rate {
		return min(reservable-min(reservable, p.booked[port][r.Priority]), unreserved+r.Held[port])
	}
	rate := on(k.port, k.Reservable, k.Unreserved[r.Priority])
	if r.TwoWay {
		return min(rate, on(k.far, k.back.reservable, k.back.unreserved[r.Priority]))
	}
	return rate
}

// allowed applies all of r but the hop limit.
func (p *Planner) allowed(r *Request) filter {
	excluded, refused := p.Graph.outside(r.Exclude), p.Graph.outside(r.Refused)
	return func(k *Link) bool {
		return r.Affinity.Allows(k.Groups) && excluded(k) && refused(k) && (r.Bandwidth == 0 || r.Bandwidth <= p.available(r, k))
	}
}

// Admits reports whether a path of the planner's graph satisfies r.
func (p *Planner) Admits(r Request, path Path) bool {
	p.Work += len(path)
	allowed := p.allowed(&r)
	return (r.HopLimit == 0 || len(path) <= r.HopLimit) && !slices.ContainsFunc(path, func(k *Link) bool { return !allowed(k) })
}

// ends returns the numbers of r's two routers.
func (p *Planner) ends(r *Request) (from, to int32, err error) {
	from, knowsHead := p.Graph.node(r.From)
	to, knowsTail := p.Graph.node(r.To)
	switch {
	case !knowsHead:
		err = noPath(Unknown, "%v is not in the database", r.From)
	case !knowsTail:
		err = noPath(Unknown, "%v is not in the database", r.To)
	case from == to:
		err = noPath(Connectivity, "%v is an address of %v itself", r.To, r.From)
	}
	return from, to, err
}

// Path returns the path of least metric that satisfies r, and of several the one
// with the fewest hops. Its error is a [*NoPath].
func (p *Planner) Path(r Request) (Path, error) { return p.pathBy(&r, anyLink) }

// Avoiding is Path for one that shares no link, no risk and no router but its
// own two ends with another path. It is a backup for a path that is given, and
// a bypass for the one or two links that a point of local repair protects.
func (p *Planner) Avoiding(r Request, other Path) (Path, error) {
	_, to, err := p.ends(&r)
	if err != nil {
		return nil, err
	}
	return p.pathBy(&r, apart(other, other, to))
}

// Beside is Avoiding for the links path[from:to], between their two ends. It keeps
// clear of the routers on the rest of the path too.
func (p *Planner) Beside(r Request, path Path, from, to int) (Path, error) {
	r.From, r.To = path[from].From, path[to-1].To
	return p.pathBy(&r, apart(path, path[from:to], path[to-1].to))
}

func (p *Planner) pathBy(r *Request, disjoint filter) (Path, error) {
	from, to, err := p.ends(r)
	if err != nil {
		return nil, err
	}
	if path := p.shortest(from, to, p.allowed(r).and(disjoint), r.HopLimit); path != nil {
		return path, nil
	}
	return nil, p.explain(r, from, to, disjoint)
}

// apart allows the links that share no risk with protected, and lead to no
// router of whole but for the goal.
func apart(whole, protected Path, goal int32) filter {
	var routers []int32
	var risks []risk
	for _, k := range whole {
		routers = append(routers, k.from, k.to)
	}
	for _, k := range protected {
		risks = append(risks, k.risks...)
	}
	return func(k *Link) bool {
		return (k.to == goal || !slices.Contains(routers, k.to)) && !overlap(k.risks, risks)
	}
}
