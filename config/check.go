package config

import (
	"net/netip"
	"path/filepath"
	"strings"
	"unicode"

	"lsrd/internal/mpls"
	"lsrd/internal/yamldoc"
)

// checker holds what the checks of several sections share. Each check takes a
// decoded value and its node, and stays silent if the node is not Valid.
type checker struct {
	*Config
	// dir is where relative paths start.
	dir string
	// interfacesKnown says that every interface's name was read.
	interfacesKnown bool
	butterflyBytes  int
	steered         firstUse[netip.Prefix]
}

// firstUse maps values that must be unique to the line that has them.
type firstUse[T comparable] map[T]int

func (u firstUse[T]) claim(n yamldoc.Node, value T) {
	if !n.Valid() {
		return
	}
	if line, used := u[value]; used {
		n.Errorf("%v is already used on line %d", value, line)
		return
	}
	u[value] = n.Line()
}

// checkText checks a name or a path, which will appear in logs and tables.
func checkText(n yamldoc.Node, text string, limit int) bool {
	unprintable := func(r rune) bool { return !unicode.IsGraphic(r) || r == unicode.ReplacementChar }
	switch {
	case !n.Valid():
	case text == "":
		n.Refusef("is empty")
	case len(text) > limit:
		n.Refusef("%s is %d bytes long; the most is %d", yamldoc.Quote(text), len(text), limit)
	case strings.ContainsFunc(text, unprintable):
		n.Refusef("%s has a control or invisible character", yamldoc.Quote(text))
	case text != strings.TrimSpace(text):
		n.Refusef("%s starts or ends with a space", yamldoc.Quote(text))
	}
	return n.Valid()
}

// resolve makes the path of a file absolute.
func (k *checker) resolve(n yamldoc.Node, path *string) {
	const pathMax = 4095
	switch {
	case !checkText(n, *path, pathMax):
	case strings.HasSuffix(*path, "/"):
		n.Refusef("%s is a directory: add the name of the file", yamldoc.Quote(*path))
	case strings.HasPrefix(*path, "~/"):
		n.Refusef("%s starts with ~, which only a shell expands: write the full path", yamldoc.Quote(*path))
	case !filepath.IsAbs(*path):
		*path = filepath.Join(k.dir, *path)
	}
}

// checkRoom checks that a limit, if set, admits what the file itself asks for.
func checkRoom(n yamldoc.Node, limit, count int, what string) {
	if limit != 0 && limit < count {
		n.Errorf("%d is too few for the %d %s in this file", limit, count, what)
	}
}

func (k *checker) inheritTTL(lsp yamldoc.Node, model *mpls.TTLModel) {
	if !lsp.Key("ttl").Present() {
		*model = k.TTL
	}
}

// checkUnicast checks that addr could be a router's.
func checkUnicast(n yamldoc.Node, addr netip.Addr) bool {
	const use = "use a router's unicast address"
	switch {
	case !n.Valid():
	case addr.Is4In6():
		n.Refusef("%s is IPv4 in IPv6 form: write %s", addr, addr.Unmap())
	case addr.IsUnspecified():
		n.Refusef("%s is the unspecified address: %s", addr, use)
	case addr.IsMulticast():
		n.Refusef("%s is a multicast address: %s", addr, use)
	case addr.IsLoopback():
		n.Refusef("%s never leaves its machine: %s", addr, use)
	case !addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast():
		n.Refusef("%s is the broadcast address: %s", addr, use)
	}
	return n.Valid()
}

// checkIPv4 is checkUnicast for the addresses that go into RSVP.
func checkIPv4(n yamldoc.Node, addr netip.Addr) bool {
	if addr.Is6() && !addr.Is4In6() {
		n.Refusef("%s is not IPv4, which signalling uses; an LSP still carries IPv6 prefixes", addr.WithZone(""))
	}
	return checkUnicast(n, addr)
}

func (k *checker) checkRemote(n yamldoc.Node, addr netip.Addr) bool {
	if addr == k.RouterID {
		n.Errorf("%s is this router's own router-id", addr)
	}
	return addr != k.RouterID
}

// steer claims prefixes for one LSP.
func (k *checker) steer(list yamldoc.Node, prefixes []netip.Prefix, p2mp bool) {
	for i, p := range prefixes {
		// A prefix that merely spans such addresses, as ::/0 does, is fine.
		switch n, addr := list.Index(i), p.Addr(); {
		case !n.Valid():
		case addr.Is4In6():
			n.Errorf("%s is IPv4 in IPv6 form: write it as IPv4", p)
		case addr.IsLoopback(), addr.IsLinkLocalUnicast(), addr.IsLinkLocalMulticast():
			n.Errorf("%s is loopback or link-local, which routers never forward", p)
		case addr.IsMulticast() && !p2mp:
			n.Errorf("%s is multicast, which only an LSP with leaves can carry", p)
		case p.IsSingleIP() && !k.checkRemote(n, addr):
		default:
			k.steered.claim(n, p)
		}
	}
}
