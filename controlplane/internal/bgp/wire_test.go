package bgp

import (
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"lsrd/config"
	"lsrd/internal/testenv"
)

// standIn makes the test a neighbour of p, and returns where p will call it.
func standIn(t *testing.T, p *peer, others ...Neighbor) *net.TCPListener {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	at := netip.MustParseAddrPort(l.Addr().String())
	p.SetNeighbors(append(others, Neighbor{BGPNeighbor: config.BGPNeighbor{
		Address: at.Addr(), Port: at.Port(), AS: p.opts.AS, HoldTime: time.Minute, Families: []config.Family{config.IPv4Labeled, config.IPv6Labeled, config.LinkState},
	}}))
	return l
}

func accept(t *testing.T, l *net.TCPListener) net.Conn {
	t.Helper()
	_ = l.SetDeadline(time.Now().Add(30 * time.Second))
	conn, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

// The test says what the capture's 2.1.1.1 said in its second session.
func TestCapturedStackOfFourLabels(t *testing.T) {
	frames := testenv.ReadPcap(t, filepath.Join(testenv.Captures(t), "bgp-lu-multiple-labels.pcap"))
	p := newPeer(t, 51, 100)
	t.Parallel()
	conn := accept(t, standIn(t, p))
	replay := func(numbers ...int) {
		for _, n := range numbers {
			tcp := gopacket.NewPacket(frames[n-1].IPv4(), layers.LayerTypeIPv4, gopacket.Default).TransportLayer()
			if _, err := conn.Write(tcp.LayerPayload()); err != nil {
				t.Fatal(err)
			}
		}
	}
	replay(28, 32, 35)
	p.awaitRoutes("30.1.1.1/32 1.1.1.2 [100 101 102 103]")
	replay(38)
	p.awaitRoutes("")
}

// gobgp idles after a failure, and would refuse the neighbour's call meanwhile.
func TestCallWaitsWhileGoBGPIdles(t *testing.T) {
	p := newPeer(t, 61, 65000)
	t.Parallel()
	l := standIn(t, p)
	first := mock{t, accept(t, l)}
	l.Close()
	first.send(9, "")
	first.notification()
	r := p.relayTo(netip.MustParseAddr("127.0.0.1"))
	p.await("refusing offers", func() string {
		r.mu.Lock()
		defer r.mu.Unlock()
		return fmt.Sprint(r.closed)
	}, "false")
	conn, err := dial(t.Context(), r.Address, p.opts.Listen, nil, maxTTL)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	m := mock{t, conn}
	m.open()
	m.announce(via4 + "20 000641 0a")
	p.awaitRoutes("10.0.0.0/8 1.1.1.1 [100]")
}

func TestOnlyRelaysReachGoBGP(t *testing.T) {
	p := newPeer(t, 62, 65000)
	t.Parallel()
	alias := aliases.Addr().Next().Next()
	if conn, err := dial(t.Context(), alias, p.back.at, nil, maxTTL); err == nil {
		conn.Close()
		t.Error("gobgp took a connection without the key")
	}
}

func TestRemovedNeighborIsSentCease(t *testing.T) {
	p := newPeer(t, 63, 65000)
	t.Parallel()
	m := establish(t, p)
	m.announce(via4 + "20 000641 0a")
	p.awaitRoutes("10.0.0.0/8 1.1.1.1 [100]")
	p.SetNeighbors(nil)
	if got := m.notification(); got != "6/3" {
		t.Errorf("the neighbour was told %s, want 6/3", got)
	}
}

func TestLinkStateLeavesTheASWithTheRouterID(t *testing.T) {
	p, external := newPeer(t, 64, 65000), newPeer(t, 65, 65001)
	t.Parallel()
	linkState := func(n *Neighbor) { n.Families = []config.Family{config.LinkState} }
	external.SetNeighbors([]Neighbor{external.to(p, linkState)})
	m := mock{t, accept(t, standIn(t, p, p.to(external, linkState)))}
	m.open()
	m.announce(viaLS + "0001 0015 03 0000000000000000 0100 0008 0203 0004 01000001")
	external.await("MP_REACH_NLRI", func() string {
		paths, _ := external.Best(t.Context(), config.LinkState)
		for _, path := range paths {
			for _, a := range path.GetPattrsBinary() {
				if a[1] == 14 {
					return net.IP(a[7:11]).String()
				}
			}
		}
		return ""
	}, "10.255.0.64")
}
