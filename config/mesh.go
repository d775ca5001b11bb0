package config

import (
	"net/netip"
	"strings"
	"time"

	"lsrd/internal/yamldoc"
)

// Mesh makes an LSP to every BGP next hop that no configured one leads to.
type Mesh struct {
	// LSP is the template. It has no tail, path or prefixes.
	LSP     `yaml:",inline"`
	MaxLSPs int `yaml:"max-lsps" default:"256" min:"1" max:"16384"`
	// Linger is how long an LSP outlives its next hop's last route.
	Linger time.Duration `yaml:"linger" default:"1m" min:"0s" max:"24h"`
}

// Toward returns the mesh's LSP to a next hop.
func (m *Mesh) Toward(tail netip.Addr) LSP {
	l := m.LSP
	l.Name, l.To = m.Name+"-"+tail.String(), tail
	return l
}

func (k *checker) checkMesh(n yamldoc.Node, m *Mesh, lsps yamldoc.Node) {
	if m == nil {
		return
	}
	checkText(n.Key("name"), m.Name, maxName-len("-255.255.255.255"))
	protection, single := n.Key("protection"), false
	for _, key := range []yamldoc.Node{
		n.Key("to"), n.Key("path"), n.Key("leaves"), n.Key("prefixes"), n.Key("coding"), protection.Key("backup"), protection.Key("segments"),
	} {
		if key.Present() {
			key.Errorf("belongs to one LSP, and a mesh has one to each next hop")
			single = true
		}
	}
	if k.needCore(n); !single {
		// The checks of an LSP take its tail for granted.
		l := m.Toward(netip.AddrFrom4([4]byte{192, 0, 0, 8})) // RFC 7600's dummy address
		k.checkLSP(n, &l)
		l.Name, l.To = m.Name, netip.Addr{}
		m.LSP = l
	}
	for i := range k.LSPs {
		if tail, ok := strings.CutPrefix(k.LSPs[i].Name, m.Name+"-"); ok {
			if addr, _ := netip.ParseAddr(tail); addr.Is4() {
				lsps.Index(i).Key("name").Errorf("is the name of the mesh's LSP to %v", addr)
			}
		}
	}
}
