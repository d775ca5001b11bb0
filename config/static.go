package config

import (
	"net/netip"
	"strings"

	"lsrd/internal/mpls"
	"lsrd/internal/yamldoc"
)

// StaticLSP is a forwarding entry written by hand. It matches either InLabel
// or Prefixes.
type StaticLSP struct {
	// InLabel is zero at the head, where Prefixes is set.
	InLabel  mpls.Label     `yaml:"in-label,omitempty" min:"16" max:"1048575"`
	Prefixes []netip.Prefix `yaml:"prefixes,omitempty"`
	// OutLabels is empty to pop.
	OutLabels LabelStack `yaml:"out-labels,omitempty"`
	// Via is the zero Addr where the LSP ends here. It never has a zone.
	Via netip.Addr `yaml:"via,omitempty"`
	// Interface is empty to let the kernel's routes place Via.
	Interface string        `yaml:"interface,omitempty"`
	TTL       mpls.TTLModel `yaml:"ttl" enum:"uniform,pipe"`
}

// LabelStack lists labels, outermost first. It never holds the implicit null.
type LabelStack []mpls.Label

var nullLabels = []mpls.Label{mpls.IPv4ExplicitNull, mpls.IPv6ExplicitNull, mpls.ImplicitNull}

// UnmarshalNode reads a list of label values and names of null labels.
func (s *LabelStack) UnmarshalNode(n yamldoc.Node) {
	var items []yamldoc.Node
	n.Decode(&items)
	if len(items) > mpls.MaxPush {
		n.Errorf("has %d labels; the most is %d", len(items), mpls.MaxPush)
	}
	for _, item := range items {
		switch label, ok := decodeOutLabel(item); {
		case !ok:
		case label != mpls.ImplicitNull:
			*s = append(*s, label)
		case len(items) > 1:
			// RFC 3032 section 2.1: it never appears in a packet.
			item.Errorf("implicit-null (3) means no label, so it must stand alone")
		}
	}
}

func decodeOutLabel(n yamldoc.Node) (mpls.Label, bool) {
	const valid = "use 16 to 1048575, explicit-null (0), explicit-null-v6 (2) or implicit-null (3)"
	text := strings.TrimSpace(n.Text())
	for _, null := range nullLabels {
		if strings.EqualFold(text, null.String()) {
			return null, true
		}
	}
	if text != "" && (text[0] < '0' || text[0] > '9') {
		n.Refusef("%s is not a label: %s", yamldoc.Quote(text), valid)
	}
	var value uint64
	if !n.Decode(&value) {
		return 0, false
	}
	label := mpls.Label(value)
	if value > uint64(mpls.MaxLabel) || label.Reserved() && !label.ExplicitNull() && label != mpls.ImplicitNull {
		n.Refusef("%d is reserved or out of range: %s", value, valid)
	}
	return label, n.Valid()
}

// MarshalNode prints the null labels by name.
func (s LabelStack) MarshalNode() any {
	items := make([]any, len(s))
	for i, label := range s {
		if items[i] = label; label.Reserved() {
			items[i] = label.String()
		}
	}
	return items
}

func (k *checker) checkStaticLSPs(list yamldoc.Node) {
	labels := firstUse[mpls.Label]{}
	for i := range k.StaticLSPs {
		s, n := &k.StaticLSPs[i], list.Index(i)
		in, prefixes := n.Key("in-label"), n.Key("prefixes")
		switch {
		case in.Present() && len(s.Prefixes) > 0:
			prefixes.Errorf("cannot go with in-label: write one entry for each")
		case !in.Present() && len(s.Prefixes) == 0 && n.Complete() && (prefixes.Valid() || !prefixes.Present()):
			n.Errorf("an entry needs in-label or prefixes")
		}
		labels.claim(in, s.InLabel)
		k.steer(prefixes, s.Prefixes, false)
		k.inheritTTL(n, &s.TTL)
		k.checkNextHop(n, s)
	}
}

func (k *checker) checkNextHop(n yamldoc.Node, s *StaticLSP) {
	via, device := n.Key("via"), n.Key("interface")
	if !via.Present() {
		for _, key := range []string{"out-labels", "prefixes"} {
			if n.Key(key).Len() > 0 {
				via.Errorf("is required with %s", key)
				return
			}
		}
		if device.Present() {
			via.Errorf("is required with interface")
		}
		return
	}
	if zone := s.Via.Zone(); zone != "" {
		if !device.Present() {
			s.Interface, device = zone, via
		} else if device.Valid() && zone != s.Interface {
			via.Errorf("names the interface %s, but interface is %s", yamldoc.Quote(zone), yamldoc.Quote(s.Interface))
		}
		s.Via = s.Via.WithZone("")
	}
	if checkUnicast(via, s.Via) && k.checkRemote(via, s.Via) && s.Via.IsLinkLocalUnicast() && !device.Present() {
		device.Errorf("is required, since via %s is link-local", s.Via)
	}
	if !device.Valid() {
		return
	}
	if ifc := k.findInterface(device, s.Interface); ifc != nil && ifc.Role == Edge && len(s.OutLabels) > 0 {
		device.Errorf("%s is an edge interface, which carries no labels: use role: core", ifc.Name)
	}
}
