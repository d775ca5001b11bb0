package config

import (
	"net/netip"

	"lsrd/internal/mpls"
	"lsrd/internal/units"
)

// LSP is a signalled LSP that starts at this router.
type LSP struct {
	Name string `yaml:"name,required"`
	// To and Path are set for a point-to-point LSP, and Leaves for one that is
	// point to multipoint. See [LSP.Tails].
	To     netip.Addr `yaml:"to,omitempty"`
	Path   Path       `yaml:"path,omitempty"`
	Leaves []Leaf     `yaml:"leaves,omitempty" maxlen:"256"`

	Bandwidth units.Rate     `yaml:"bandwidth"`
	Police    bool           `yaml:"police"`
	Priority  Priority       `yaml:"priority,flow"`
	Affinity  Affinity       `yaml:"affinity,omitempty,flow"`
	Style     Style          `yaml:"style" enum:"shared-explicit,fixed-filter" default:"shared-explicit"`
	TTL       mpls.TTLModel  `yaml:"ttl" enum:"uniform,pipe"`
	Prefixes  []netip.Prefix `yaml:"prefixes,omitempty"`
}

// P2MP reports whether l is point to multipoint, even with a single leaf.
func (l *LSP) P2MP() bool { return len(l.Leaves) > 0 }

// Tails returns the one tail, or every leaf.
func (l *LSP) Tails() []Leaf {
	if l.P2MP() {
		return l.Leaves
	}
	return []Leaf{{To: l.To, Path: l.Path}}
}

// Priority holds an LSP's preemption priorities, 0 (strongest) to 7.
type Priority struct {
	Setup uint8 `yaml:"setup" default:"7" max:"7"`
	Hold  uint8 `yaml:"hold" default:"7" max:"7"`
}

// Affinity selects links by administrative group (RFC 3209 section 4.7.2).
type Affinity struct {
	ExcludeAny Groups `yaml:"exclude-any,omitempty"`
	IncludeAny Groups `yaml:"include-any,omitempty"`
	IncludeAll Groups `yaml:"include-all,omitempty"`
}

// Style is a reservation style (RFC 3209 section 2.4).
type Style string

// The styles.
const (
	SharedExplicit Style = "shared-explicit"
	FixedFilter    Style = "fixed-filter"
)
