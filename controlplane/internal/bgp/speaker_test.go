package bgp

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"go.uber.org/zap"

	"lsrd/config"
	"lsrd/internal/control"
	"lsrd/internal/mpls"
)

// A peer is a speaker on a loopback address of its own.
type peer struct {
	*Speaker
	t      *testing.T
	routes *Routes
	table  map[netip.Prefix]string
}

func freePort(t *testing.T, addr netip.Addr) netip.AddrPort {
	l, err := net.Listen("tcp", netip.AddrPortFrom(addr, 0).String())
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	return netip.MustParseAddrPort(l.Addr().String())
}

// newPeer has router ID 10.255.0.n. Speakers start before t.Parallel, since
// gobgp writes its globals as it starts.
func newPeer(t *testing.T, n byte, as uint32) *peer {
	p := &peer{t: t, table: make(map[netip.Prefix]string)}
	watch := make(map[config.Family]func(*api.Path))
	p.routes = NewRoutes(watch, make(chan struct{}, 1))
	var err error
	p.Speaker, err = Start(Options{
		RouterID: netip.AddrFrom4([4]byte{10, 255, 0, n}), AS: as,
		Listen: freePort(t, netip.AddrFrom4([4]byte{127, 0, 0, 1 + n})), Watch: watch, Log: zap.NewNop(),
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

// to returns p's configuration of q. Only the lower router ID connects, the
// other trying a closed port of its own, so that no collision costs time.
func (p *peer) to(q *peer, edit ...func(*Neighbor)) Neighbor {
	n := Neighbor{BGPNeighbor: config.BGPNeighbor{
		Address: q.opts.Listen.Addr(), Port: q.opts.Listen.Port(), LocalAddress: p.opts.Listen.Addr(), AS: q.opts.AS,
		HoldTime: time.Minute, MaxPrefixes: 100, Families: []config.Family{config.IPv4Labeled, config.IPv6Labeled},
	}}
	if q.opts.RouterID.Less(p.opts.RouterID) {
		n.Port = freePort(p.t, n.Address).Port()
	}
	for _, f := range edit {
		f(&n)
	}
	return n
}

func (p *peer) await(what string, got func() string, want string) {
	p.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); got() != want; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.t.Fatalf("%v: %s: got %s, want %s", p.opts.RouterID, what, got(), want)
		}
	}
}

func (p *peer) awaitRoutes(want string) {
	p.t.Helper()
	p.await("routes", func() string {
		for _, r := range p.routes.Take(2) {
			if delete(p.table, r.Prefix); r.NextHop.IsValid() {
				p.table[r.Prefix] = fmt.Sprint(r.NextHop, r.Labels)
			}
		}
		var all []string
		for prefix, via := range p.table {
			all = append(all, prefix.String()+" "+via)
		}
		slices.Sort(all)
		return strings.Join(all, "; ")
	}, want)
}

func (p *peer) session(q *peer) control.BGPNeighbor {
	all, _ := p.Neighbors(p.t.Context())
	for _, n := range all {
		if n.Address == q.opts.Listen.Addr() {
			return n
		}
	}
	return control.BGPNeighbor{}
}

func (p *peer) advertise(label mpls.Label, prefixes ...string) {
	var all []netip.Prefix
	for _, s := range prefixes {
		all = append(all, netip.MustParsePrefix(s))
	}
	p.Advertise(all, label)
}

func TestReflection(t *testing.T) {
	a, b, external, reflector := newPeer(t, 1, 65000), newPeer(t, 2, 65000), newPeer(t, 3, 65001), newPeer(t, 4, 65000)
	t.Parallel()
	client := func(n *Neighbor) { n.ReflectorClient, n.ClusterID = true, reflector.opts.RouterID }
	clients := []Neighbor{reflector.to(a, client), reflector.to(b, client), reflector.to(external)}
	reflector.SetNeighbors(clients)
	for _, p := range []*peer{a, b, external} {
		p.SetNeighbors([]Neighbor{p.to(reflector)})
	}
	a.advertise(1001, "192.0.2.0/24", "2001:db8:1::/48")
	b.awaitRoutes("192.0.2.0/24 10.255.0.1 [1001]; 2001:db8:1::/48 10.255.0.1 [1001]")

	// Another AS hears of the reflector's own prefix, and of none that came before it.
	reflector.advertise(mpls.ImplicitNull, "203.0.113.0/24")
	external.awaitRoutes("203.0.113.0/24 10.255.0.4 []")

	a.advertise(1002, "192.0.2.0/24")
	b.awaitRoutes("192.0.2.0/24 10.255.0.1 [1002]; 203.0.113.0/24 10.255.0.4 []")
	if n := external.session(reflector).Families[0].Received; n != 1 {
		t.Errorf("the external neighbour was sent %d prefixes, want 1", n)
	}

	// Removing one neighbour leaves the session with another alone.
	before := b.session(reflector)
	reflector.SetNeighbors(clients[1:])
	b.awaitRoutes("203.0.113.0/24 10.255.0.4 []")
	if after := b.session(reflector); after.State != control.Established || after.Since != before.Since || after.Flaps != 0 {
		t.Errorf("the session was %+v and is %+v", before, after)
	}
}

func TestLabelledBeatsPlain(t *testing.T) {
	a, b := newPeer(t, 11, 65000), newPeer(t, 12, 65000)
	t.Parallel()
	both := func(n *Neighbor) { n.Families = append(n.Families, config.IPv4Unicast, config.IPv6Unicast) }
	b.SetNeighbors([]Neighbor{b.to(a, both)})
	a.SetNeighbors([]Neighbor{a.to(b, both)})
	a.advertise(77, "0.0.0.0/0", "::/0")
	b.awaitRoutes("0.0.0.0/0 10.255.0.11 [77]; ::/0 10.255.0.11 [77]")
	a.advertise(0, "0.0.0.0/0", "::/0")
	b.awaitRoutes("0.0.0.0/0 10.255.0.11 []; ::/0 10.255.0.11 []")
	// A prefix of its own displaces what a router has learnt.
	b.advertise(78, "::/0")
	b.awaitRoutes("0.0.0.0/0 10.255.0.11 []")
}

func TestPrefixLimit(t *testing.T) {
	a, b := newPeer(t, 21, 65000), newPeer(t, 22, 65000)
	t.Parallel()
	limited := []Neighbor{b.to(a, func(n *Neighbor) { n.MaxPrefixes = 1 })}
	b.SetNeighbors(limited)
	a.SetNeighbors([]Neighbor{a.to(b)})
	a.advertise(77, "192.0.2.0/24")
	b.awaitRoutes("192.0.2.0/24 10.255.0.21 [77]")
	a.advertise(77, "192.0.2.0/24", "198.51.100.0/24")
	b.await("state", func() string { return b.session(a).State }, stateOverLimit)
	b.awaitRoutes("")
	b.await("flaps", func() string { return fmt.Sprint(b.session(a).Flaps) }, "1")
	if why := b.session(a).LastError; !strings.Contains(why, "maximum number of prefixes") {
		t.Errorf("the last error is %q", why)
	}
	a.advertise(77, "198.51.100.0/24")
	b.SetNeighbors(limited)
	b.awaitRoutes("198.51.100.0/24 10.255.0.21 [77]")
}

func TestPassword(t *testing.T) {
	a, wrong, b := newPeer(t, 31, 65000), newPeer(t, 32, 65000), newPeer(t, 33, 65000)
	t.Parallel()
	password := func(s string) func(*Neighbor) { return func(n *Neighbor) { n.Password = config.Secret(s) } }
	first := b.to(a, password("open sesame"))
	b.SetNeighbors([]Neighbor{first, b.to(wrong, password("open sesame"))})
	a.SetNeighbors([]Neighbor{a.to(b, password("open sesame"))})
	wrong.SetNeighbors([]Neighbor{wrong.to(b)})
	a.advertise(77, "192.0.2.0/24")
	wrong.advertise(78, "198.51.100.0/24")
	b.awaitRoutes("192.0.2.0/24 10.255.0.31 [77]")
	if n := b.session(a); !n.MD5 || strings.Contains(fmt.Sprintf("%+v", n), "sesame") {
		t.Errorf("the session is shown as %+v", n)
	}

	// The key must be on the listening socket, and must come off it again.
	connect := func(wait time.Duration) error {
		dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(wrong.opts.Listen.Addr(), 0)), Timeout: wait}
		conn, err := dialer.Dial("tcp", b.opts.Listen.String())
		if err == nil {
			conn.Close()
		}
		return err
	}
	if connect(200*time.Millisecond) == nil {
		t.Error("a connection without the password was accepted")
	}
	b.SetNeighbors([]Neighbor{first, b.to(wrong)})
	b.awaitRoutes("192.0.2.0/24 10.255.0.31 [77]; 198.51.100.0/24 10.255.0.32 [78]")
}

func TestStartErrors(t *testing.T) {
	p := newPeer(t, 41, 65000)
	o := p.opts
	if _, err := Start(o); err == nil || !strings.Contains(err.Error(), "bgp.listen") {
		t.Errorf("a port in use gave %v", err)
	}
	o.Listen, o.GRPCSocket = netip.AddrPort{}, filepath.Join(t.TempDir(), "grpc")
	s, err := Start(o)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	p.await("gRPC socket", func() string { _, err := os.Stat(o.GRPCSocket); return fmt.Sprint(err) }, "<nil>")
	p.await("a second speaker", func() string { return fmt.Sprint(claimSocket(o.GRPCSocket)) }, "another program listens at "+o.GRPCSocket)
}
