package config

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"lsrd/internal/yamldoc"
)

// BGP turns on the BGP speaker.
type BGP struct {
	AS uint32 `yaml:"as,required" min:"1" max:"4294967294"`
	// Listen is zero when off. The address :: stands for both families.
	Listen netip.AddrPort `yaml:"listen" default:"0.0.0.0:179" zero:"off"`
	// GRPCSocket is an absolute path, or empty for no gRPC listener.
	GRPCSocket string `yaml:"grpc-socket,omitempty"`
	// ClusterID is the router ID unless given (RFC 4456 section 7).
	ClusterID netip.Addr     `yaml:"cluster-id"`
	Neighbors []BGPNeighbor  `yaml:"neighbors,omitempty" maxlen:"1024"`
	Advertise []netip.Prefix `yaml:"advertise,omitempty"`
	Mesh      *Mesh          `yaml:"mesh,omitempty"`
}

// BGPNeighbor is a BGP peer.
type BGPNeighbor struct {
	Address  netip.Addr `yaml:"address,required"`
	AS       uint32     `yaml:"as,required" min:"1" max:"4294967294"`
	Families []Family   `yaml:"families,flow" enum:"ipv4-unicast,ipv6-unicast,ipv4-labeled-unicast,ipv6-labeled-unicast,link-state"`
	Port     uint16     `yaml:"port" default:"179" min:"1"`
	// LocalAddress is zero to let the kernel choose.
	LocalAddress netip.Addr    `yaml:"local-address,omitempty"`
	HoldTime     time.Duration `yaml:"hold-time" default:"90s" min:"3s" max:"18h"`
	// Multihop is the TTL of an external session, or zero for a neighbour on the link.
	Multihop     uint8  `yaml:"multihop,omitempty" min:"2"`
	PasswordFile string `yaml:"password-file,omitempty"`
	// MaxPrefixes bounds what the neighbour may send in each family.
	MaxPrefixes     uint32 `yaml:"max-prefixes" default:"1000000" min:"1"`
	ReflectorClient bool   `yaml:"route-reflector-client"`
}

// Family is a BGP address family.
type Family string

// The families.
const (
	IPv4Unicast Family = "ipv4-unicast"
	IPv6Unicast Family = "ipv6-unicast"
	IPv4Labeled Family = "ipv4-labeled-unicast"
	IPv6Labeled Family = "ipv6-labeled-unicast"
	LinkState   Family = "link-state"
)

func (k *checker) checkBGP(n, lsps yamldoc.Node) {
	b := k.BGP
	if b == nil {
		return
	}
	socket := n.Key("grpc-socket")
	switch k.resolve(socket, &b.GRPCSocket); {
	case len(b.GRPCSocket) > maxSocketPath, strings.Contains(b.GRPCSocket, ","):
		socket.Errorf("%s is not a path of at most %d bytes without a comma", yamldoc.Quote(b.GRPCSocket), maxSocketPath)
	case socket.Valid() && b.GRPCSocket == k.ControlSocket:
		socket.Errorf("is the control socket: choose another path")
	}
	if id := n.Key("cluster-id"); !id.Present() {
		b.ClusterID = k.RouterID
	} else if id.Valid() && !b.ClusterID.Is4() {
		id.Errorf("%s is not four bytes: write it as an IPv4 address", b.ClusterID)
	}

	k.checkMesh(n.Key("mesh"), b.Mesh, lsps)

	addresses := firstUse[netip.Addr]{}
	for i := range b.Neighbors {
		node := n.Key("neighbors").Index(i)
		k.checkBGPNeighbor(node, &b.Neighbors[i])
		addresses.claim(node.Key("address"), b.Neighbors[i].Address)
	}
	advertised := firstUse[netip.Prefix]{}
	for i, p := range b.Advertise {
		if node := n.Key("advertise").Index(i); node.Valid() && !Unicast(p) {
			node.Errorf("%s is not a unicast prefix that routers forward", p)
		} else {
			advertised.claim(node, p)
		}
	}
}

// Unicast reports whether p may be a BGP route. One that merely spans other
// addresses, as ::/0 does, may.
func Unicast(p netip.Prefix) bool {
	a := p.Addr()
	return p.IsValid() && !a.Is4In6() && (a.IsGlobalUnicast() || a.IsUnspecified() && p.Bits() < 8)
}

func (k *checker) checkBGPNeighbor(n yamldoc.Node, nb *BGPNeighbor) {
	address, local, families := n.Key("address"), n.Key("local-address"), n.Key("families")
	if checkUnicast(address, nb.Address) && k.checkRemote(address, nb.Address) && (nb.Address.Zone() != "" || nb.Address.Is6() && nb.Address.IsLinkLocalUnicast()) {
		address.Refusef("%s is link-local or has a zone: use a global address", nb.Address.WithZone(""))
	}
	internal, known := nb.AS == k.BGP.AS, nb.AS != 0 && k.BGP.AS != 0
	if !local.Present() && internal && nb.Address.Is4() {
		nb.LocalAddress = k.RouterID
	} else if checkUnicast(local, nb.LocalAddress) && address.Valid() && nb.LocalAddress.Is4() != nb.Address.Is4() {
		local.Errorf("%s is not of the same family as %s", nb.LocalAddress, nb.Address)
	}

	if !families.Present() {
		nb.Families = []Family{IPv4Labeled, IPv6Labeled}
	} else if families.Complete() && len(nb.Families) == 0 {
		families.Errorf("is empty: list at least one")
	}
	listed := firstUse[Family]{}
	for i, f := range nb.Families {
		listed.claim(families.Index(i), f)
	}

	if nb.HoldTime%time.Second != 0 {
		n.Key("hold-time").Errorf("%v is not whole seconds, which is all that BGP can say", nb.HoldTime)
	}
	if known && internal && nb.Multihop != 0 {
		n.Key("multihop").Errorf("is for a neighbour in another AS: an internal one may be any distance away")
	}
	if known && !internal && nb.ReflectorClient {
		n.Key("route-reflector-client").Errorf("needs a neighbour in this router's own AS, %d", k.BGP.AS)
	}
	k.resolve(n.Key("password-file"), &nb.PasswordFile)
}

// maxPassword is Linux's TCP_MD5SIG_MAXKEYLEN.
const maxPassword = 80

// LoadPassword reads a TCP MD5 secret (RFC 2385): the one line of a file that
// only its owner may read or write. No error repeats any text of the file.
func LoadPassword(path string) (Secret, error) {
	data, err := readPrivate(path)
	if err != nil {
		return nil, err
	}
	data = bytes.TrimRight(data, "\r\n")
	if len(data) == 0 || len(data) > maxPassword || bytes.ContainsAny(data, "\r\n") {
		return nil, fmt.Errorf("%s: a password file holds one line of 1 to %d bytes", path, maxPassword)
	}
	return data, nil
}
