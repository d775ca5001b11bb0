package config

import (
	"lsrd/internal/units"
)

// Interface is a network device that lsrd attaches to.
type Interface struct {
	Name string `yaml:"name,required"`
	Role Role   `yaml:"role" enum:"core,edge" default:"core"`
	// Bandwidth is what RSVP may reserve. Nil means the link's speed.
	Bandwidth *units.Rate `yaml:"bandwidth,omitempty"`
	// Shape is the rate at which frames leave. Zero leaves them unshaped.
	Shape       units.Rate `yaml:"shape,omitempty" min:"1kbit"`
	AdminGroups Groups     `yaml:"admin-groups,omitempty"`
	// KeyFile is an absolute path for [LoadKeys], or empty for no INTEGRITY.
	KeyFile string `yaml:"key-file,omitempty"`
}

// Role says what an interface may carry.
type Role string

// The roles.
const (
	Core Role = "core" // MPLS and RSVP-TE
	Edge Role = "edge" // plain IP only
)

// Groups is a set of administrative groups: group n is the bit 1<<n.
type Groups uint32
