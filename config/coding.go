package config

import (
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/units"
	"lsrd/internal/yamldoc"
)

// Coding asks that an LSP be network-coded with another.
type Coding struct {
	// At are the routers that may encode.
	At []netip.Addr `yaml:"at,omitempty,flow" maxlen:"16"`
	// Decoders get a plain copy, with which they decode the partner.
	Decoders []Leaf `yaml:"decoders,omitempty" maxlen:"16"`
	// Partner is nil to let the encoder choose.
	Partner *Partner `yaml:"partner,omitempty,flow"`
	// Hold is the longest that a packet waits for one of the partner's.
	Hold time.Duration `yaml:"hold" default:"10ms" min:"100us" max:"1s"`
}

// Planned reports whether c, which may be nil, names only a partner, and leaves the
// butterfly to be computed.
func (c *Coding) Planned() bool {
	return c != nil && c.Partner != nil && len(c.At)+len(c.Decoders) == 0
}

// Partner names an LSP by its head and its name there.
type Partner struct {
	From netip.Addr `yaml:"from,required"`
	Name string     `yaml:"name,required"`
}

// Decoding holds the router-wide settings of network coding.
type Decoding struct {
	// Buffer bounds what one decoder keeps of either copy.
	Buffer units.Size `yaml:"buffer" default:"16MiB" min:"16KiB" max:"1GiB"`
}

func (k *checker) checkCoding(lsp yamldoc.Node, l *LSP) {
	n, c := lsp.Key("coding"), l.Coding
	switch {
	case c == nil:
		return
	case !k.RSVP.Extensions:
		n.Errorf("needs rsvp.extensions, which is off")
	}
	at, decoders := n.Key("at"), n.Key("decoders")
	k.checkButterfly(lsp, l)
	if at.Complete() && len(c.At) == 0 {
		at.Errorf("is empty: list at least one router that may encode")
	}
	for i, addr := range c.At {
		if point := at.Index(i); checkIPv4(point, addr) && (addr == k.RouterID || addr == l.To) {
			point.Errorf("%s is an end of the LSP: the encoder is a router between them", addr)
		}
	}
	if decoders.Complete() && len(c.Decoders) == 0 {
		decoders.Errorf("is empty: list the tail of the partner")
	}
	seen := firstUse[netip.Addr]{}
	for i, d := range c.Decoders {
		to := decoders.Index(i).Key("to")
		k.checkLeaf(decoders.Index(i), d)
		if seen.claim(to, d.To); to.Valid() && d.To == l.To {
			to.Errorf("%s is this LSP's own tail: list the tail of the partner", d.To)
		} else if to.Valid() && slices.Contains(c.At, d.To) {
			to.Errorf("%s is also in at: a router cannot encode an LSP that it has side copies of", d.To)
		}
	}
	if p, partner := c.Partner, n.Key("partner"); p != nil {
		checkIPv4(partner.Key("from"), p.From)
		if checkText(partner.Key("name"), p.Name, maxName) && p.From == k.RouterID && p.Name == l.Name {
			partner.Errorf("is this LSP itself")
		}
	}
}
