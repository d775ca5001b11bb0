package config

import (
	"net/netip"
	"slices"

	"lsrd/internal/mpls"
	"lsrd/internal/units"
	"lsrd/internal/yamldoc"
)

// LSP is a signalled LSP that starts at this router.
type LSP struct {
	Name string `yaml:"name,required"`
	// To and Path are set for a point-to-point LSP, and Leaves for one that is
	// point to multipoint. See [LSP.Tails].
	To     netip.Addr `yaml:"to,omitempty"`
	Path   Path       `yaml:"path,omitempty,flow"`
	Leaves []Leaf     `yaml:"leaves,omitempty" maxlen:"256"`

	AutoBandwidth *AutoBandwidth `yaml:"auto-bandwidth,omitempty"`

	Bandwidth units.Rate     `yaml:"bandwidth"`
	Police    bool           `yaml:"police"`
	Priority  Priority       `yaml:"priority,flow"`
	Affinity  Affinity       `yaml:"affinity,omitempty,flow"`
	HopLimit  int            `yaml:"hop-limit,omitempty" min:"1" max:"254"`
	Exclude   Exclude        `yaml:"exclude,omitempty,flow"`
	Style     Style          `yaml:"style" enum:"shared-explicit,fixed-filter" default:"shared-explicit"`
	TTL       mpls.TTLModel  `yaml:"ttl" enum:"uniform,pipe"`
	Prefixes  []netip.Prefix `yaml:"prefixes,omitempty"`

	Bidirectional Bidirectional `yaml:"bidirectional,omitempty" enum:"symmetric,gmpls,associated"`
	// GLRPLevel is zero for an LSP whose losses are not repaired.
	GLRPLevel    uint8    `yaml:"glrp-level,omitempty" max:"255"`
	GLRPDelivery Delivery `yaml:"glrp-delivery,omitempty" enum:"in-order,at-once"`

	Protection *Protection `yaml:"protection,omitempty"`
	Coding     *Coding     `yaml:"coding,omitempty"`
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

// maxName is what SESSION_ATTRIBUTE's name length can count (RFC 3209 section 4.7).
const maxName = 255

func (k *checker) needCore(n yamldoc.Node) {
	isCore := func(i Interface) bool { return i.Role == Core }
	if k.interfacesKnown && !slices.ContainsFunc(k.Interfaces, isCore) {
		n.Errorf("signalling needs an interface with role: core")
	}
}

func (k *checker) checkLSPs(list yamldoc.Node) {
	if len(k.LSPs) > 0 {
		k.needCore(list)
	}
	names := make(firstUse[string], len(k.LSPs))
	for i := range k.LSPs {
		l, n := &k.LSPs[i], list.Index(i)
		if name := n.Key("name"); checkText(name, l.Name, maxName) {
			names.claim(name, l.Name)
		}
		k.checkTails(n, l)
		k.checkLSP(n, l)
	}
}

// checkLSP checks what an LSP has in common with the template of a mesh.
func (k *checker) checkLSP(n yamldoc.Node, l *LSP) {
	checkAutoBandwidth(n, l)
	if bandwidth := n.Key("bandwidth"); l.Police && l.Bandwidth == 0 && (bandwidth.Valid() || !bandwidth.Present() && n.Complete()) {
		n.Key("police").Errorf("needs a bandwidth above zero to police to")
	}
	l.Priority.check(n.Key("priority"))
	l.Affinity.check(n.Key("affinity"))
	k.checkBidirectional(n, l)
	k.checkCombinations(n, l)
	k.checkConstraints(n, l)
	k.inheritTTL(n, &l.TTL)
	k.checkProtection(n, l)
	k.checkCoding(n, l)
	k.steer(n.Key("prefixes"), l.Prefixes, n.Key("leaves").Present())
}

func (k *checker) checkTails(n yamldoc.Node, l *LSP) {
	to, leaves := n.Key("to"), n.Key("leaves")
	switch {
	case to.Present() && leaves.Present():
		leaves.Errorf("cannot go with to: an LSP has one tail, or leaves")
	case !to.Present() && !leaves.Present():
		to.Errorf("is required, or leaves for a point-to-multipoint LSP")
	case leaves.Complete() && !l.P2MP():
		leaves.Errorf("is empty: list at least one")
	case leaves.Present() && n.Key("path").Present():
		n.Key("path").Errorf("cannot go with leaves: give each leaf its own")
	}
	k.checkLeaf(n, Leaf{l.To, l.Path})
	tails := firstUse[netip.Addr]{}
	for i, leaf := range l.Leaves {
		k.checkLeaf(leaves.Index(i), leaf)
		tails.claim(leaves.Index(i).Key("to"), leaf.To)
	}
}

// check follows RFC 3209 section 4.7.1: an LSP that held less firmly than it
// set up could preempt its like, and be preempted by it, for ever.
func (p *Priority) check(n yamldoc.Node) {
	hold := n.Key("hold")
	if !hold.Present() {
		p.Hold = p.Setup
	}
	if p.Hold > p.Setup {
		hold.Errorf("%d is weaker than setup %d: use 0 (strongest) to %[2]d", p.Hold, p.Setup)
	}
}

func (a Affinity) check(n yamldoc.Node) {
	if both := a.IncludeAll & a.ExcludeAny; both != 0 {
		n.Key("include-all").Errorf("group %d is also in exclude-any, so no link can match", both.Bits()[0])
	}
	if a.IncludeAny != 0 && a.IncludeAny&^a.ExcludeAny == 0 {
		n.Key("include-any").Errorf("every group is also in exclude-any, so no link can match")
	}
}
