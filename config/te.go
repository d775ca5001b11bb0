package config

import (
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/units"
	"lsrd/internal/yamldoc"
)

// TE holds the settings of path computation.
type TE struct {
	// Reoptimize is how often better paths are sought. It is zero when off.
	Reoptimize time.Duration `yaml:"reoptimize" default:"5m" zero:"off" min:"100ms" max:"168h"`
	// ReoptimizeDelay is how long the topology must be still before an LSP that
	// works is moved.
	ReoptimizeDelay time.Duration `yaml:"reoptimize-delay" default:"10s" min:"100ms" max:"24h"`
	Topology        []TELink      `yaml:"topology,omitempty" maxlen:"100000"`
}

// TELink is a link, or with more than two ends a LAN. It is alike in every direction.
type TELink struct {
	Ends   []TEEnd `yaml:"ends,required,flow" maxlen:"64"`
	Metric uint32  `yaml:"metric" default:"1" min:"1"`
	// Bandwidth is what may be reserved. Nil sets no limit.
	Bandwidth   *units.Rate `yaml:"bandwidth,omitempty"`
	AdminGroups Groups      `yaml:"admin-groups,omitempty"`
	SRLGs       []uint32    `yaml:"srlgs,omitempty,flow" maxlen:"64"`
}

// TEEnd is a router's interface on a link.
type TEEnd struct {
	Router  netip.Addr `yaml:"router,required"`
	Address netip.Addr `yaml:"address,required"`
}

// Exclude is what a computed path keeps out of.
type Exclude struct {
	Routers []netip.Addr `yaml:"routers,omitempty" maxlen:"64"`
	// Links holds the address of either end of each.
	Links []netip.Addr `yaml:"links,omitempty" maxlen:"64"`
	SRLGs []uint32     `yaml:"srlgs,omitempty" maxlen:"64"`
}

// Speaks reports whether a neighbour of b, which may be nil, has a family.
func (b *BGP) Speaks(f Family) bool {
	return b != nil && slices.ContainsFunc(b.Neighbors, func(n BGPNeighbor) bool { return slices.Contains(n.Families, f) })
}

func (k *checker) checkTE(n yamldoc.Node) {
	addresses := firstUse[netip.Addr]{}
	for i, link := range k.TE.Topology {
		ends := n.Key("topology").Index(i).Key("ends")
		if ends.Complete() && len(link.Ends) < 2 {
			ends.Errorf("needs two ends, or more for a LAN")
		}
		routers := firstUse[netip.Addr]{}
		for j, end := range link.Ends {
			router, address := ends.Index(j).Key("router"), ends.Index(j).Key("address")
			checkIPv4(router, end.Router)
			routers.claim(router, end.Router)
			checkIPv4(address, end.Address)
			addresses.claim(address, end.Address)
		}
	}
}

// computes reports whether l leaves any path to be computed by its head.
func (l *LSP) computes() bool {
	switch p := l.Protection; {
	case slices.ContainsFunc(l.Tails(), func(leaf Leaf) bool { return !leaf.Path.Explicit }):
		return true
	case l.Coding != nil:
		return slices.ContainsFunc(l.Coding.Decoders, func(leaf Leaf) bool { return !leaf.Path.Explicit })
	case p == nil, p.Mode == Facility, p.Mode == OneToOne:
		return false
	case len(p.Segments) > 0:
		return slices.ContainsFunc(p.Segments, func(s Segment) bool { return !s.Backup.Explicit })
	default:
		return !p.Backup.Explicit
	}
}

func (k *checker) checkConstraints(n yamldoc.Node, l *LSP) {
	for _, key := range []string{"hop-limit", "exclude"} {
		if n.Key(key).Present() && !l.computes() {
			n.Key(key).Errorf("limits computed paths, and this LSP has none: remove it, or remove path")
		}
	}
	exclude := n.Key("exclude")
	for i, addr := range l.Exclude.Routers {
		isTail := slices.ContainsFunc(l.Tails(), func(leaf Leaf) bool { return leaf.To == addr })
		if router := exclude.Key("routers").Index(i); checkIPv4(router, addr) && (addr == k.RouterID || isTail) {
			router.Errorf("%s is an end of the LSP, which no path can avoid", addr)
		}
	}
	for i, addr := range l.Exclude.Links {
		checkIPv4(exclude.Key("links").Index(i), addr)
	}
}

// A router's LSPs that name only their partner must fit in one BGP update. Each
// takes its name and butterflyHeader bytes there.
const (
	maxButterflyBytes = 3000
	butterflyHeader   = 28
)

// checkButterfly checks that the coding block of an LSP gives all of the butterfly
// or none of it.
func (k *checker) checkButterfly(lsp yamldoc.Node, l *LSP) {
	n := lsp.Key("coding")
	if !n.Key("partner").Present() || n.Key("at").Present() || n.Key("decoders").Present() {
		for _, key := range []string{"at", "decoders"} {
			if !n.Key(key).Present() && n.Complete() {
				n.Key(key).Errorf("is required, unless only partner is given and the butterfly is computed")
			}
		}
		return
	}
	for _, key := range []string{"path", "hop-limit", "exclude"} {
		if lsp.Key(key).Present() {
			lsp.Key(key).Errorf("cannot go with a butterfly that is computed, which both heads must find alike: remove it, or give at and decoders")
		}
	}
	if k.butterflyBytes += butterflyHeader + len(l.Name); k.butterflyBytes > maxButterflyBytes {
		n.Errorf("too many LSPs name only their partner for BGP-LS to list them: shorten their names, or give at and decoders")
	}
}
