package config

import (
	"fmt"
	"net/netip"

	"lsrd/internal/yamldoc"
)

// Bidirectional is the form of a bidirectional LSP. It is empty for a one-way LSP.
type Bidirectional string

// The forms.
const (
	Symmetric  Bidirectional = "symmetric"
	GMPLS      Bidirectional = "gmpls"
	Associated Bidirectional = "associated"
)

// ReturnRoute says what goes back on a bidirectional LSP that ends here.
type ReturnRoute struct {
	// From is the router ID of the LSP's head, and LSP its name there.
	From     netip.Addr     `yaml:"from,required"`
	LSP      string         `yaml:"lsp,required"`
	Prefixes []netip.Prefix `yaml:"prefixes,required"`
	Police   bool           `yaml:"police"`
}

func (k *checker) checkBidirectional(lsp yamldoc.Node, l *LSP) {
	if l.Bidirectional == Symmetric && !k.RSVP.Extensions {
		lsp.Key("bidirectional").Errorf("symmetric needs rsvp.extensions: gmpls and associated do not")
	}
	if p := l.Protection; l.Bidirectional == Associated && p != nil && p.Mode.local() && p.Backup.Explicit && !k.RSVP.Extensions {
		lsp.Key("protection").Key("backup").Errorf("needs rsvp.extensions to reach the tail of an associated LSP: or give both ends bypasses")
	}
}

func (k *checker) checkReturnRoutes(list yamldoc.Node) {
	named := firstUse[string]{}
	for i, r := range k.ReturnRoutes {
		n := list.Index(i)
		from, name, prefixes := n.Key("from"), n.Key("lsp"), n.Key("prefixes")
		remote := checkIPv4(from, r.From) && k.checkRemote(from, r.From)
		if checkText(name, r.LSP, maxName) && remote {
			named.claim(name, fmt.Sprintf("%s from %v", r.LSP, r.From))
		}
		if prefixes.Complete() && len(r.Prefixes) == 0 {
			prefixes.Errorf("is empty: list at least one")
		}
		k.steer(prefixes, r.Prefixes, false)
	}
}
