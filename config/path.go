package config

import "net/netip"

// Leaf is where an LSP ends, and the way there.
type Leaf struct {
	To   netip.Addr `yaml:"to,required"`
	Path Path       `yaml:"path,omitempty"`
}

// Path is the way to a tail. The zero value follows the IP routes.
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
