package config

import (
	"net/netip"

	"lsrd/internal/yamldoc"
)

// Leaf is where an LSP ends, and the way there.
type Leaf struct {
	To   netip.Addr `yaml:"to,required"`
	Path Path       `yaml:"path,omitempty,flow"`
}

// Path is the way to a tail. The zero value leaves it to be computed.
type Path struct {
	// Explicit says that Hops lists the routers between the two ends, even if
	// it is empty.
	Explicit bool
	Hops     []Hop
}

// Hop is a router ID or an interface address.
type Hop struct {
	Addr  netip.Addr `yaml:"address,required"`
	Loose bool       `yaml:"loose"`
}

const maxHops = 64

// hopFields is a Hop without its methods: the long form.
type hopFields Hop

// UnmarshalNode reads an address, or an address and loose.
func (h *Hop) UnmarshalNode(n yamldoc.Node) {
	if n.IsMap() {
		n.Decode((*hopFields)(h))
	} else {
		n.Decode(&h.Addr)
	}
}

// MarshalNode prints a strict hop as its address.
func (h Hop) MarshalNode() any {
	if h.Loose {
		return hopFields(h)
	}
	return h.Addr
}

// UnmarshalNode reads a list of hops.
func (p *Path) UnmarshalNode(n yamldoc.Node) {
	switch {
	case n.IsNull():
		n.Refusef("has no value: write [] to go directly to the tail, or remove it to have the path found")
	case n.Len() > maxHops:
		n.Refusef("has %d hops; the most is %d", n.Len(), maxHops)
	default:
		p.Explicit = true
		n.Decode(&p.Hops)
	}
}

// MarshalNode prints the hops.
func (p Path) MarshalNode() any { return p.Hops }

// checkLeaf checks the keys to and path of n.
func (k *checker) checkLeaf(n yamldoc.Node, leaf Leaf) {
	if to := n.Key("to"); checkIPv4(to, leaf.To) {
		k.checkRemote(to, leaf.To)
	}
	k.checkPath(n.Key("path"), leaf.Path, leaf.To)
}

func (k *checker) checkPath(list yamldoc.Node, path Path, tail netip.Addr) {
	const between = "list only the routers between the two ends"
	seen := firstUse[netip.Addr]{}
	for i, hop := range path.Hops {
		n := list.Index(i)
		if n.IsMap() {
			n = n.Key("address")
		}
		switch {
		case !checkIPv4(n, hop.Addr):
		case hop.Addr == k.RouterID:
			n.Errorf("%s is this router: %s", hop.Addr, between)
		case hop.Addr == tail:
			n.Errorf("%s is the tail: %s", hop.Addr, between)
		default:
			seen.claim(n, hop.Addr)
		}
	}
}
