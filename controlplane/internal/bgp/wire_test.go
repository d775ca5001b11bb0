package bgp

import (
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

// standIn makes the test p's only neighbour, and returns where p will call it.
func standIn(t *testing.T, p *peer) *net.TCPListener {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	at := netip.MustParseAddrPort(l.Addr().String())
	p.SetNeighbors([]Neighbor{{BGPNeighbor: config.BGPNeighbor{
		Address: at.Addr(), Port: at.Port(), AS: p.opts.AS, HoldTime: time.Minute, Families: []config.Family{config.IPv4Labeled},
	}}})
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

// gobgp alone would idle after the refusal, and refuse the neighbour in turn.
func TestRefusedSessionDoesNotIdle(t *testing.T) {
	p := newPeer(t, 61, 65000)
	t.Parallel()
	l := standIn(t, p)
	accept(t, l).Close()
	accept(t, l)
	p.mu.Lock()
	defer p.mu.Unlock()
	if left := p.histories[netip.MustParseAddr("127.0.0.1")].quick.Tokens(); int(left) != quickRetries-1 {
		t.Errorf("%v quick retries are left, want %d", left, quickRetries-1)
	}
}
