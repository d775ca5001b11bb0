package config

import (
	"strings"
	"unicode"

	"lsrd/internal/units"
	"lsrd/internal/yamldoc"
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
	// TEMetric is what path computation counts for the way out. Zero means 1.
	TEMetric uint32   `yaml:"te-metric,omitempty" min:"1"`
	SRLGs    []uint32 `yaml:"srlgs,omitempty,flow" maxlen:"64"`
	// KeyFile is an absolute path for [LoadKeys], or empty for no INTEGRITY.
	KeyFile string `yaml:"key-file,omitempty"`
	BFD     *BFD   `yaml:"bfd,omitempty,flow"`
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

// UnmarshalNode reads a list of bit numbers.
func (g *Groups) UnmarshalNode(n yamldoc.Node) {
	var items []yamldoc.Node
	n.Decode(&items)
	for _, item := range items {
		var bit int
		switch {
		case !item.Decode(&bit):
		case bit < 0 || bit > maxGroup:
			item.Errorf("%d is out of range: use bit numbers, 0 to %d", bit, maxGroup)
		case *g&(1<<bit) != 0:
			item.Errorf("%d is listed twice", bit)
		default:
			*g |= 1 << bit
		}
	}
}

// Bits lists the groups in g, lowest first.
func (g Groups) Bits() []int {
	var bits []int
	for bit := range maxGroup + 1 {
		if g&(1<<bit) != 0 {
			bits = append(bits, bit)
		}
	}
	return bits
}

// MarshalNode prints a list of bit numbers.
func (g Groups) MarshalNode() any { return g.Bits() }

const (
	maxGroup = 31
	// maxInterfaceName is IFNAMSIZ less the final NUL.
	maxInterfaceName = 15
)

func (k *checker) checkInterfaces(list yamldoc.Node) {
	if len(k.Interfaces) == 0 && list.Complete() {
		list.Errorf("is empty: list at least one")
	}
	names := firstUse[string]{}
	k.interfacesKnown = list.Complete() && len(k.Interfaces) > 0
	for i := range k.Interfaces {
		ifc, n := &k.Interfaces[i], list.Index(i)
		if name := n.Key("name"); checkInterfaceName(name, ifc.Name) {
			names.claim(name, ifc.Name)
		} else {
			k.interfacesKnown = false
		}
		k.resolve(n.Key("key-file"), &ifc.KeyFile)
		k.checkBFD(n.Key("bfd"), ifc)
		if ifc.Role != Edge {
			continue
		}
		const noRSVP = "has no effect on an edge interface, where RSVP does not run: remove it, or use role: core"
		if ifc.KeyFile != "" {
			n.Key("key-file").Errorf(noRSVP)
		}
		if ifc.AdminGroups != 0 {
			n.Key("admin-groups").Errorf(noRSVP)
		}
		if ifc.TEMetric != 0 {
			n.Key("te-metric").Errorf(noRSVP)
		}
		if len(ifc.SRLGs) > 0 {
			n.Key("srlgs").Errorf(noRSVP)
		}
	}
}

// checkInterfaceName follows the kernel's dev_valid_name.
func checkInterfaceName(n yamldoc.Node, name string) bool {
	if !checkText(n, name, maxInterfaceName) {
		return false
	}
	if name == "." || name == ".." || strings.ContainsAny(name, "/:") || strings.ContainsFunc(name, unicode.IsSpace) {
		n.Refusef("%q is not a Linux interface name, which has no slash, colon or space", name)
	}
	return n.Valid()
}

// findInterface returns the interface that n refers to, or reports that there
// is none and returns nil.
func (k *checker) findInterface(n yamldoc.Node, name string) *Interface {
	var names []string
	for i := range k.Interfaces {
		if k.Interfaces[i].Name == name {
			return &k.Interfaces[i]
		}
		names = append(names, k.Interfaces[i].Name)
	}
	if k.interfacesKnown {
		n.Errorf("%s is not under interfaces; %s", yamldoc.Quote(name), yamldoc.Choices(name, names))
	}
	return nil
}
