package lab_test

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/vishvananda/netlink"

	"lsrd/internal/lab"
	"lsrd/internal/lab/traffic"
	"lsrd/internal/lab/wire"
	"lsrd/internal/units"
)

// pair returns a lab of routers A and B, whose link has the given settings and
// carries nothing but the test's own IPv4 traffic.
func pair(tb testing.TB, settings string) *lab.Lab {
	tb.Helper()
	l := up(tb, fmt.Sprintf("routers: {A: , B: }\nlinks: [{ends: [A, B], %s}]", settings), lab.Options{})
	for _, n := range l.Routers() {
		must(tb, n.Do(func() error {
			i := n.Interfaces[0]
			link, err := netlink.LinkByName(i.Name)
			if err == nil {
				err = os.WriteFile("/proc/sys/net/ipv6/conf/"+i.Name+"/disable_ipv6", []byte("1"), 0)
			}
			if err != nil {
				return err
			}
			return netlink.NeighSet(&netlink.Neigh{
				LinkIndex: link.Attrs().Index, IP: i.Peer.Addr4.Addr().AsSlice(), HardwareAddr: i.Peer.MAC, State: netlink.NUD_PERMANENT,
			})
		}))
	}
	return l
}

func udp(l *lab.Lab, from, to string, count, pps int) traffic.UDP {
	return traffic.UDP{From: l.Node(from).IPv4(), To: l.Node(to).IPv4(), Count: count, PPS: pps, Linger: 300 * time.Millisecond}
}

func send(tb testing.TB, u traffic.UDP) traffic.Result {
	tb.Helper()
	r, err := u.Run(tb.Context())
	must(tb, err)
	return r
}

func counters(tb testing.TB, l *lab.Lab, from, to string) wire.Counters {
	tb.Helper()
	both, err := l.Link(from, to)
	must(tb, err)
	return both[0].Counters
}

func TestUnimpairedLinkStaysInTheKernel(t *testing.T) {
	for _, settings := range []string{"queues: 1", "queues: 4", "mtu: 9000"} {
		t.Run(settings, func(t *testing.T) {
			l := pair(t, settings)
			if r := send(t, udp(l, "A", "B", 10_000, 100_000)); !r.Perfect() {
				t.Error(r)
			}
			if c := counters(t, l, "A", "B"); c.Frames < 10_000 || c.Relayed != 0 {
				t.Errorf("counters = %+v", c)
			}
		})
	}
}

const fiveDelayedLinks = `
routers: {A: , B: , C: , D: , E: , F: }
link-defaults: {delay: 2ms}
links: [[A, B], [B, C], [C, D], [D, E], [E, F]]`

func TestFiveDelayedLinksLoseNothing(t *testing.T) {
	l := up(t, fiveDelayedLinks, lab.Options{})
	send(t, udp(l, "A", "F", 1, 1)) // resolves the neighbours
	r := send(t, udp(l, "A", "F", 10_000, 10_000))
	if !r.Perfect() || r.Delay.Min < 10*time.Millisecond {
		t.Errorf("%v, least delay %v", r, r.Delay.Min)
	}
	if late := counters(t, l, "B", "C").Late; late <= 0 {
		t.Errorf("the relay owns to being late by %v, but no timer is exact", late)
	}
}

func TestRelayCarriesJumboFrames(t *testing.T) {
	l := pair(t, "mtu: 9216, delay: 1ms")
	u := udp(l, "A", "B", 100, 5000)
	u.Sizes = []int{9216, 64}
	if r := send(t, u); !r.Perfect() {
		t.Error(r)
	}
}

func TestChangesNeitherLoseNorReorder(t *testing.T) {
	l := pair(t, "")
	flow, err := udp(l, "A", "B", 0, 20_000).Start(t.Context())
	must(t, err)
	plain := lab.LinkChange{Delay: new(time.Duration), Rate: new(units.Rate)}
	for range 5 {
		for _, c := range []lab.LinkChange{
			{Delay: new(20 * time.Millisecond)}, {Delay: new(time.Millisecond)}, {Rate: new(units.Gbit)}, {Delay: new(10 * time.Millisecond)}, plain,
		} {
			must(t, l.ChangeLink("A", "B", c))
			sent := flow.Sent()
			eventually(t, "more packets", func() bool { return flow.Sent() > sent+500 })
		}
	}
	var before wire.Counters
	eventually(t, "the return to the kernel", func() bool {
		now := counters(t, l, "A", "B")
		defer func() { before = now }()
		return now.Frames > before.Frames && now.Relayed == before.Relayed
	})
	flow.Stop()
	r, err := flow.Wait()
	if err != nil || !r.Perfect() || r.Delay.Max < 20*time.Millisecond {
		t.Errorf("%v, most delay %v, error %v", r, r.Delay.Max, err)
	}
}

func TestLossIsCounted(t *testing.T) {
	l := pair(t, "")
	must(t, l.ChangeLink("B", "A", lab.LinkChange{Loss: new(10 * units.Percent), OneWay: true}))
	if r := send(t, udp(l, "A", "B", 1000, 50_000)); !r.Perfect() {
		t.Errorf("the other direction: %v", r)
	}
	r := send(t, udp(l, "B", "A", 5000, 50_000))
	if c := counters(t, l, "B", "A"); r.Lost != c.Lost || r.Lost < 400 || r.Lost > 600 || r.Reordered != 0 {
		t.Errorf("%v; counters %+v", r, c)
	}
}

func TestRateLimitsAndCountsItsDrops(t *testing.T) {
	l := pair(t, "rate: 2Mbit, buffer: 20ms")
	r := send(t, udp(l, "A", "B", 2000, 10_000))
	if c := counters(t, l, "A", "B"); r.Lost == 0 || r.Lost != c.QueueFull || r.Throughput() > 2*units.Mbit {
		t.Errorf("%v at %v; counters %+v", r, r.Throughput(), c)
	}
}

func hasCarrier(t *testing.T, n *lab.Node) (on bool) {
	must(t, n.Do(func() error {
		i, err := net.InterfaceByName(n.Interfaces[0].Name)
		on = err == nil && i.Flags&net.FlagRunning != 0
		return err
	}))
	return on
}

func TestCuts(t *testing.T) {
	for name, tc := range map[string]struct {
		cut           func(*lab.Lab, string, string) error
		carrier, back bool
	}{
		"carrier": {cut: (*lab.Lab).Cut},
		"silent":  {cut: (*lab.Lab).CutSilently, carrier: true},
		"one way": {cut: (*lab.Lab).CutOneWay, carrier: true, back: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := up(t, "routers: {A: , B: }\nlinks: [[A, B]]", lab.Options{})
			send(t, udp(l, "A", "B", 1, 1)) // resolves the neighbours
			must(t, tc.cut(l, "B", "A"))
			for _, n := range l.Routers() {
				eventually(t, "the carrier of "+n.Name, func() bool { return hasCarrier(t, n) == tc.carrier })
			}
			if r := send(t, udp(l, "B", "A", 20, 10_000)); r.Received != 0 {
				t.Errorf("across the cut: %v", r)
			}
			if r := send(t, udp(l, "A", "B", 20, 10_000)); tc.back && !r.Perfect() || !tc.back && r.Received != 0 {
				t.Errorf("the other way: %v", r)
			}
			must(t, l.Restore("A", "B"))
			again := udp(l, "B", "A", 20, 10_000)
			again.Linger = 3 * time.Second // for ARP to ask again
			if r := send(t, again); !r.Perfect() {
				t.Errorf("restored: %v", r)
			}
		})
	}
}

func TestCutLosesWhatIsInFlight(t *testing.T) {
	l := pair(t, "delay: 10s")
	send(t, udp(l, "A", "B", 50, 10_000))
	inFlight := counters(t, l, "A", "B").Frames
	must(t, l.CutSilently("A", "B"))
	must(t, l.ChangeLink("A", "B", lab.LinkChange{Do: "restore", Delay: new(time.Duration)}))
	// These would wait behind the first fifty, if those were still there.
	if r, c := send(t, udp(l, "A", "B", 50, 10_000)), counters(t, l, "A", "B"); !r.Perfect() || c.Cut != inFlight {
		t.Errorf("%v; counters %+v", r, c)
	}
}

func TestCaptureShowsFinishedChecksums(t *testing.T) {
	l := pair(t, "")
	path := filepath.Join(t.TempDir(), "link.pcap")
	capture, err := l.Capture("B", "A", path)
	must(t, err)
	send(t, udp(l, "A", "B", 100, 10_000))
	transfer, err := traffic.TCP{From: l.Node("A").IPv4(), To: l.Node("B").IPv4(), Bytes: units.MiB}.Run(t.Context())
	if err != nil || !transfer.Perfect() || transfer.Received != uint64(units.MiB) {
		t.Errorf("TCP: %v, error %v", transfer, err)
	}
	frames, err := capture.Stop()
	must(t, err)

	file, err := os.Open(path)
	must(t, err)
	defer file.Close()
	reader, err := pcapgo.NewReader(file)
	must(t, err)
	seen := map[gopacket.LayerType]int{}
	for range frames {
		frame, _, err := reader.ReadPacketData()
		must(t, err)
		p := gopacket.NewPacket(frame, layers.LinkTypeEthernet, gopacket.Default)
		if p.TransportLayer() == nil {
			continue
		}
		seen[p.TransportLayer().LayerType()]++
		must(t, p.TransportLayer().(interface {
			SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
		}).SetNetworkLayerForChecksum(p.NetworkLayer()))
		if err, wrong := p.VerifyChecksums(); err != nil || len(wrong) > 0 || len(frame) > 1614 {
			t.Fatalf("frame of %d bytes: wrong checksums %v, error %v", len(frame), wrong, err)
		}
	}
	if _, _, err := reader.ReadPacketData(); err != io.EOF { //nolint:errorlint // readers return it bare
		t.Errorf("after %d frames: %v", frames, err)
	}
	if seen[layers.LayerTypeUDP] != 100 || seen[layers.LayerTypeTCP] < 600 {
		t.Errorf("captured %v", seen)
	}
}

// BenchmarkDelay reports by how much each of five links exceeds its 2 ms, at
// 10,000 packets a second.
func BenchmarkDelay(b *testing.B) {
	l := up(b, fiveDelayedLinks, lab.Options{})
	send(b, udp(l, "A", "F", 1, 1))
	r := send(b, udp(l, "A", "F", b.N, 10_000))
	for unit, d := range map[string]time.Duration{"min": r.Delay.Min, "mean": r.Delay.Mean(), "max": r.Delay.Max} {
		b.ReportMetric(float64((d-10*time.Millisecond).Microseconds())/5, unit+"-µs-late/link")
	}
	b.ReportMetric(float64(r.Lost), "lost")
}
