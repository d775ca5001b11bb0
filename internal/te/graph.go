// Package te is the traffic-engineering database and the path computations on
// it. It has no socket, clock or goroutine, and the same input gives the same
// answer, in whatever order the database was learnt.
//
// Every source describes ports. [Build] joins those on one network into the
// links of a [Graph], on which a [Planner] finds paths (path.go), trees
// (tree.go), disjoint pairs (pair.go), segments (segments.go) and butterflies
// (butterfly.go).
package te

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"lsrd/internal/units"
)

// Priorities is the number of priorities; 0 is the highest.
const Priorities = 8

// The bounds on a graph. Ports and links beyond them are counted in Graph.Ignored.
const (
	MaxRouters      = 20_000
	MaxLinks        = 200_000
	MaxNetworkPorts = 64
)

// Source says where a port was learnt. Of two that describe one port, the lower
// is believed.
type Source uint8

// The sources.
const (
	Local  Source = iota // this router's own interfaces
	Direct               // BGP-LS, from the router that has the port
	IGP                  // BGP-LS, from an IGP's database
	Static               // the configuration
)

func (s Source) String() string { return [...]string{"local", "bgp-ls", "bgp-ls-igp", "static"}[s] }

// Attributes describe the way out of a port (RFC 5305 section 3).
type Attributes struct {
	Metric uint32
	Groups uint32
	// SRLGs are its shared-risk link groups (RFC 4202 section 2.3).
	SRLGs      []uint32
	Reservable units.Rate
	// Unreserved is what an LSP of each setup priority can still have.
	Unreserved [Priorities]units.Rate
}

// Unreserved returns what is left for each setup priority, given what is held at
// each holding priority.
func Unreserved(reservable units.Rate, held [Priorities]units.Rate) (left [Priorities]units.Rate) {
	for p := range left {
		reservable -= min(reservable, held[p])
		left[p] = reservable
	}
	return left
}

// Idle returns the unreserved bandwidth of a port on which nothing is reserved.
func Idle(reservable units.Rate) [Priorities]units.Rate {
	return Unreserved(reservable, [Priorities]units.Rate{})
}

// Port is a router's attachment to a network.
type Port struct {
	Router netip.Addr
	// Addr is zero on an unnumbered link.
	Addr netip.Addr
	// Network is any text that the ports which can reach each other have in common.
	Network string
	Source  Source
	// Down overrules a source that is believed less and still lists the port.
	Down bool
	Attributes
}

// PortID names a port in every graph that has it.
type PortID struct {
	router, addr [4]byte
	network      string // if it is unnumbered
}

func (p *Port) id() PortID {
	if p.Addr.Is4() {
		return PortID{router: p.Router.As4(), addr: p.Addr.As4()}
	}
	return PortID{router: p.Router.As4(), network: p.Network}
}

// Link is one direction between two ports. It does not change.
type Link struct {
	From, To netip.Addr
	// Local and Remote are the ports' addresses, or zero.
	Local, Remote netip.Addr
	Source        Source
	Attributes

	port, far PortID
	from, to  int32
	// back is the bandwidth the other way.
	back capacity
	// risks are what takes it down together with other links.
	risks []risk
}

type capacity struct {
	reservable units.Rate
	unreserved [Priorities]units.Rate
}

// risk is an SRLG, or a network, which all the links across it share.
type risk uint64

const networkRisk risk = 1 << 32

// Port names the port by which k leaves, whose bandwidth it uses.
func (k *Link) Port() PortID { return k.port }

// FarPort names the port at which k arrives.
func (k *Link) FarPort() PortID { return k.far }

// Hop returns what names k in an explicit route.
func (k *Link) Hop() netip.Addr { return cmp.Or(k.Remote, k.To) }

// Same reports whether two links, of any graphs, join the same ports.
func (k *Link) Same(other *Link) bool { return k.port == other.port && k.far == other.far }

// Graph is the database at one time. It does not change, so any goroutine may
// read it. A nil Graph is empty.
type Graph struct {
	// Ignored counts the ports and links that were beyond the bounds.
	Ignored int

	routers []netip.Addr
	owners  map[netip.Addr]int32 // of router IDs and port addresses
	links   []*Link              // in order of router
	arcs    []arc                // what a search reads of each link
	first   []int32              // router n's links are first[n] to first[n+1]
}

type arc struct {
	to     int32
	metric uint32
}

// Build makes a graph. A link needs a port that is up at each end, which is the
// two-way check of RFC 9552 section 5.2.2.
func Build(ports []Port) *Graph {
	g := &Graph{owners: map[netip.Addr]int32{}}
	believed, networks := g.merge(ports)
	joined := map[[2]*Port]bool{}
	for i, name := range slices.Sorted(maps.Keys(networks)) {
		var members []*Port
		for _, id := range networks[name] {
			if p := believed[id]; !p.Down {
				members = append(members, p)
			}
		}
		for _, a := range members {
			for _, b := range members {
				if pair := [2]*Port{a, b}; a.Router != b.Router && !joined[pair] {
					joined[pair] = true
					g.join(a, b, networkRisk+risk(i))
				}
			}
		}
	}
	slices.SortStableFunc(g.links, func(a, b *Link) int {
		return cmp.Or(cmp.Compare(a.from, b.from), cmp.Compare(a.to, b.to), a.Local.Compare(b.Local), a.Remote.Compare(b.Remote))
	})
	g.first, g.arcs = make([]int32, len(g.routers)+1), make([]arc, len(g.links))
	for i, k := range g.links {
		g.first[k.from+1]++
		g.arcs[i] = arc{k.to, k.Metric}
	}
	for n := range g.routers {
		g.first[n+1] += g.first[n]
	}
	return g
}

// merge numbers the routers, and returns the description of each port that is
// believed and the ports on each network.
func (g *Graph) merge(ports []Port) (believed map[PortID]*Port, networks map[string][]PortID) {
	var sorted []*Port
	for i := range ports {
		if ports[i].Router.Is4() {
			sorted = append(sorted, &ports[i])
		}
	}
	slices.SortFunc(sorted, func(a, b *Port) int {
		if a.Router != b.Router {
			return a.Router.Compare(b.Router)
		}
		return cmp.Or(a.Addr.Compare(b.Addr), cmp.Compare(a.Source, b.Source), cmp.Compare(a.Network, b.Network), cmp.Compare(a.Metric, b.Metric))
	})
	believed, networks = make(map[PortID]*Port, len(ports)), map[string][]PortID{}
	for _, p := range sorted {
		id, isNew := p.id(), len(g.routers) == 0 || g.routers[len(g.routers)-1] != p.Router
		if slices.Contains(networks[p.Network], id) {
			continue
		}
		if isNew && len(g.routers) == MaxRouters || len(networks[p.Network]) == MaxNetworkPorts {
			g.Ignored++
			continue
		}
		if isNew {
			g.routers = append(g.routers, p.Router)
		}
		if p.Addr.Is4() {
			g.owners[p.Addr] = int32(len(g.routers) - 1)
		}
		believed[id] = cmp.Or(believed[id], p)
		networks[p.Network] = append(networks[p.Network], id)
	}
	for n, id := range g.routers {
		g.owners[id] = int32(n)
	}
	return believed, networks
}

func (g *Graph) join(a, b *Port, network risk) {
	if len(g.links) == MaxLinks {
		g.Ignored++
		return
	}
	k := &Link{
		From: a.Router, To: b.Router, Local: a.Addr, Remote: b.Addr, Source: a.Source, Attributes: a.Attributes,
		port: a.id(), far: b.id(), from: g.owners[a.Router], to: g.owners[b.Router], back: capacity{b.Reservable, b.Unreserved},
	}
	// A duct that one end knows of holds both directions.
	k.SRLGs = slices.Compact(slices.Sorted(slices.Values(slices.Concat(a.SRLGs, b.SRLGs))))
	for _, group := range k.SRLGs {
		k.risks = append(k.risks, risk(group))
	}
	k.risks = append(k.risks, network)
	g.links = append(g.links, k)
}

// Routers returns the router IDs, in order. The caller must not change them.
func (g *Graph) Routers() []netip.Addr {
	if g == nil {
		return nil
	}
	return g.routers
}

// Links returns the links, in order of router. The caller must not change them.
func (g *Graph) Links() []*Link {
	if g == nil {
		return nil
	}
	return g.links
}

// Router returns the ID of the router that has an address.
func (g *Graph) Router(addr netip.Addr) (netip.Addr, bool) {
	if n, ok := g.node(addr); ok {
		return g.routers[n], true
	}
	return netip.Addr{}, false
}

func (g *Graph) node(addr netip.Addr) (int32, bool) {
	if g == nil {
		return 0, false
	}
	n, ok := g.owners[addr]
	return n, ok
}

// From returns the links that leave a router.
func (g *Graph) From(router netip.Addr) []*Link {
	if n, ok := g.node(router); ok {
		return g.links[g.first[n]:g.first[n+1]]
	}
	return nil
}

// SameShape reports whether two graphs differ at most in unreserved bandwidth.
func (g *Graph) SameShape(other *Graph) bool {
	return slices.Equal(g.Routers(), other.Routers()) && slices.EqualFunc(g.Links(), other.Links(), func(a, b *Link) bool {
		return a.Same(b) && a.Metric == b.Metric && a.Groups == b.Groups && a.Reservable == b.Reservable && slices.Equal(a.SRLGs, b.SRLGs)
	})
}
