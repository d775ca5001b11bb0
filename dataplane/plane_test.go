package dataplane

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/safchain/ethtool"
	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"lsrd/internal/fib"
	"lsrd/internal/lab/ns"
	"lsrd/internal/lab/traffic"
	"lsrd/internal/mpls"
	"lsrd/internal/testenv"
	"lsrd/internal/units"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	oneQueue = [lastNode]int{1, 1, 1, 1}
	roomy    = [lastNode]int{1500, 1600, 1600, 1500}
	families = []family{addr4, addr6}
)

func bothExecutors(t *testing.T, test func(t *testing.T, offload bool)) {
	t.Run("xdp", func(t *testing.T) { test(t, true) })
	t.Run("workers", func(t *testing.T) { test(t, false) })
}

// The hosts are plain veth ends, which leave their checksums unfinished. The
// links differ in queues, and the last in the core is narrow, so TCP gets
// through only if both the head's and the core's ICMP errors do.
func TestTrafficCrosses(t *testing.T) {
	bothExecutors(t, func(t *testing.T, offload bool) {
		w := newNetwork(t, offload, [lastNode]int{4, 4, 1, 3}, [lastNode]int{1500, 1500, 1400, 1500})
		for _, at := range families {
			west, east := w.hosts(at)
			w.perfect(traffic.UDP{From: west, To: east, Count: 1000, PPS: 10_000, Sizes: []int{64, 65, 1396}}.Run(t.Context()))
			w.perfect(traffic.TCP{From: west, To: east, Bytes: 2 * units.MiB}.Run(t.Context()))
			w.perfect(traffic.TCP{From: east, To: west, Bytes: 2 * units.MiB}.Run(t.Context()))
			// The router's own traffic, both sent and delivered.
			w.perfect(traffic.TCP{From: traffic.Endpoint{Host: w[1], Addr: at(0, 2)}, To: east, Bytes: 256 * units.KiB}.Run(t.Context()))
		}
		offload = offload && w.redirects()
		entry, _ := w[2].Entry(fib.ILM(102))
		c := w[2].Counters()
		if entry.Offloaded != offload || entry.Packets < 2000 || (c["xdp_forwarded"] > 2000) != offload || c["drop_too_big"] == 0 {
			t.Errorf("the transit router has %+v and %v", entry, c)
		}
		want := []PortStatus{{Name: "east", XDPMode: "native", Queues: 1, Redirect: w.redirects()}, {Name: "west", XDPMode: "native", Queues: 4, Redirect: w.redirects()}}
		if got := w[2].Ports(); !slices.Equal(got, want) {
			t.Errorf("its ports are %+v, want %+v", got, want)
		}
	})
}

// probe sends a UDP packet with a TTL, and returns who answered it with ICMP.
func probe(t *testing.T, from, to traffic.Endpoint, ttl int) string {
	network, level, option := "ip4:icmp", unix.IPPROTO_IP, unix.IP_TTL
	if to.Addr.Is6() {
		network, level, option = "ip6:ipv6-icmp", unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS
	}
	var answers net.PacketConn
	check(t, from.Host.Do(func() (err error) {
		if answers, err = net.ListenPacket(network, from.Addr.String()); err != nil {
			return err
		}
		dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) (err error) {
			return errors.Join(raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, ttl) }), err)
		}}
		udp, err := dialer.Dial("udp", netip.AddrPortFrom(to.Addr, 33434).String())
		if err != nil {
			return err
		}
		_, err = udp.Write([]byte("probe"))
		return errors.Join(err, udp.Close())
	}))
	defer answers.Close()
	check(t, answers.SetDeadline(time.Now().Add(10*time.Second)))
	for buf := make([]byte, 1500); ; {
		_, peer, err := answers.ReadFrom(buf)
		check(t, err)
		if buf[0] < 128 { // not neighbour discovery
			return peer.String()
		}
	}
}

// The core router's IPv6 errors come from its IPv4-mapped address, which net
// prints as IPv4. The kernels of both edge routers forward the eastward one.
func TestEachHopAnswersOnce(t *testing.T) {
	bothExecutors(t, func(t *testing.T, offload bool) {
		w := newNetwork(t, offload, oneQueue, roomy)
		west4, east4 := w.hosts(addr4)
		west6, east6 := w.hosts(addr6)
		for _, tt := range []struct {
			from, to traffic.Endpoint
			want     []string // each hop's possible addresses
		}{
			{west4, east4, []string{"10.0.0.2", "10.0.1.2", "10.0.2.2 10.0.3.1", "10.0.3.2"}},
			{east4, west4, []string{"10.0.3.1", "10.0.2.1", "10.0.1.1 10.0.0.2", "10.0.0.1"}},
			{west6, east6, []string{"fd00::2", "10.0.1.2", "fd00:3::1", "fd00:3::2"}},
			{east6, west6, []string{"fd00:3::1", "10.0.2.1", "fd00::2", "fd00::1"}},
		} {
			for hop, want := range tt.want {
				if got := probe(t, tt.from, tt.to, hop+1); !slices.Contains(strings.Fields(want), got) {
					t.Errorf("hop %d to %v is %s, want %s", hop+1, tt.to.Addr, got, want)
				}
			}
		}
	})
}

func TestPortsChange(t *testing.T) {
	w := newNetwork(t, true, oneQueue, roomy)
	west, east := w.hosts(addr4)
	flow := traffic.UDP{From: west, To: east, Count: 200, PPS: 10_000}
	offloaded := func() bool {
		e, _ := w[1].Entry(fib.FTN(1))
		return e.Offloaded
	}

	w[2].RemovePort("west")
	eventually(t, "the head sees that its neighbour has no program", func() bool { return !offloaded() })
	w[2].setPort(w[2].port("west"))
	eventually(t, "the head sees the program return", func() bool { return offloaded() == w.redirects() })
	w.perfect(flow.Run(t.Context()))

	w[2].SetOffload(false)
	for queues := 1; queues <= 3; queues++ { // the link vanishes, and returns as new devices
		check(t, w[2].nl.LinkDel(w[2].link("east")))
		join(w[2], w[3], queues, 1600)
		introduce(w[2], w[3])
		w.perfect(flow.Run(t.Context()))
	}

	for i, n := range w[:lastNode] { // frames outgrow the sockets' chunks
		check(t, n.nl.LinkSetMTU(n.link("east"), 3000))
		check(t, w[i+1].nl.LinkSetMTU(w[i+1].link("west"), 3000))
		introduce(n, w[i+1])
	}
	flow.Sizes = []int{2996}
	w.perfect(flow.Run(t.Context()))

	link := w[2].link("east")
	check(t, w[2].nl.LinkSetDown(link)) // before the Plane hears of it
	flow.Linger = 10 * time.Millisecond
	if r, err := flow.Run(t.Context()); err != nil || r.Received != 0 {
		t.Fatalf("over a link that is down: %v, %v", r, err)
	}
	check(t, w[2].nl.LinkSetUp(link))
	w.perfect(traffic.TCP{From: west, To: east, Bytes: 64 * units.KiB}.Run(t.Context()))
}

// AF_XDP binds to a queue that only receives, and then sends nothing there.
func TestFewerTransmitQueuesTakeTheDetour(t *testing.T) {
	w := newNetwork(t, false, [lastNode]int{1, 2, 2, 1}, roomy)
	w[2].RemovePort("east")
	eventually(t, "the kernel lets go of the queue", func() bool {
		return w[2].Do(func() error {
			e, err := ethtool.NewEthtool()
			if err != nil {
				return err
			}
			defer e.Close()
			_, err = e.SetChannels("east", ethtool.Channels{RxCount: 2, TxCount: 1})
			return err
		}) == nil
	})
	w[2].setPort(w[2].port("east"))
	if got := w[2].Ports()[0]; !got.Detour {
		t.Errorf("the port is %+v", got)
	}
	west, east := w.hosts(addr4)
	w.perfect(traffic.UDP{From: west, To: east, Count: 200, PPS: 5000}.Run(t.Context()))
}

// No veth is zero-copy or virtio_net, so the ports only say so.
func TestNoRedirectFromZeroCopyToVirtio(t *testing.T) {
	w := newNetwork(t, true, oneQueue, roomy)
	r := w[2]
	for _, zeroCopy := range []bool{true, false} {
		r.mu.Lock()
		r.ports["east"].device.Driver, r.ports["west"].zeroCopy = "virtio_net", zeroCopy
		r.portsChanged()
		r.mu.Unlock()
		if ports := r.Ports(); ports[0].Redirect == zeroCopy || ports[1].Redirect != w.redirects() {
			t.Errorf("with zero-copy %v, the ports are %+v", zeroCopy, ports)
		}
	}
}

// veth refuses native XDP at this MTU, and goes on passing GSO super-frames.
func TestGenericMode(t *testing.T) {
	bothExecutors(t, func(t *testing.T, offload bool) {
		w := newNetwork(t, offload, oneQueue, [lastNode]int{3700, 3800, 3800, 3700})
		for _, at := range families {
			west, east := w.hosts(at)
			w.perfect(traffic.UDP{From: west, To: east, Count: 200, PPS: 5000, Sizes: []int{64, 3700}}.Run(t.Context()))
			w.perfect(traffic.TCP{From: west, To: east, Bytes: units.MiB}.Run(t.Context()))
		}
		if got := w[1].Ports()[1]; got.XDPMode != "generic" {
			t.Errorf("the edge port is %+v", got)
		}
	})
}

// The backlog leaves by the worker's deadline alone: nothing arrives to wake it.
func TestShapedPortPaces(t *testing.T) {
	w := newNetwork(t, true, oneQueue, roomy)
	shaped, reserved := w[2].port("east"), w[2].east(103)
	shaped.Shape, reserved.Reserved = 2*units.Mbit, 2*units.Mbit
	w[2].setPort(shaped)
	w[2].set(fib.ILM(102), reserved)

	west, east := w.hosts(addr4)
	r, err := traffic.UDP{From: west, To: east, Count: 20, PPS: 100_000, Sizes: []int{1000}}.Run(t.Context())
	w.perfect(r, err)
	if e, _ := w[2].Entry(fib.ILM(102)); e.Offloaded || r.Elapsed < 60*time.Millisecond {
		t.Errorf("80 ms of frames took %v; the entry is %+v", r.Elapsed, e)
	}
}

func descriptors(t *testing.T) int {
	entries, err := os.ReadDir("/proc/self/fd")
	check(t, err)
	return len(entries)
}

func TestCloseLeavesNothing(t *testing.T) {
	host, router := newNode(t, 0), newNode(t, 1)
	join(host, router, 4, 1500)
	before := descriptors(t)
	router.open(Options{})
	introduce(host, router)

	second := *router
	second.open(Options{MaxEntries: 1})
	for want, port := range map[string]Port{
		"another is attached": router.port("west"),
		"no such device":      {Name: "absent", Index: 999},
		"only on Ethernet":    {Name: "lo", Index: 1},
	} {
		if err := second.Do(func() error { return second.SetPort(port) }); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", port.Name, err, want)
		}
	}

	check(t, errors.Join(router.Close(), second.Close()))
	links, err := router.nl.LinkList()
	check(t, err)
	if len(links) != 2 || router.link("west").Attrs().Xdp.Attached {
		t.Errorf("left behind: %v, %+v", links, router.link("west").Attrs().Xdp)
	}
	if after := descriptors(t); after != before {
		t.Errorf("%d descriptors are open, want %d", after, before)
	}
	if maps, _ := os.ReadFile("/proc/self/maps"); strings.Contains(string(maps), "bpf-map") || strings.Contains(string(maps), "socket:") {
		t.Errorf("still mapped:\n%s", maps)
	}
}

func TestOpenWithoutPrivilege(t *testing.T) {
	testenv.Root(t)
	err := ns.OnOwnThread(func() error {
		var none [2]unix.CapUserData
		if err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]); err != nil {
			return err
		}
		_, err := Open(Options{})
		return err
	})
	if !errors.Is(err, unix.EPERM) || !strings.Contains(err.Error(), "run as root") {
		t.Errorf("got %v", err)
	}
}

func residentMiB(b *testing.B) float64 {
	statm, err := os.ReadFile("/proc/self/statm")
	check(b, err)
	var size, resident int
	_, err = fmt.Sscan(string(statm), &size, &resident)
	check(b, err)
	return float64(resident*os.Getpagesize()) / float64(units.MiB)
}

// BenchmarkApply installs and replaces 100,000 entries in the kernel's table.
func BenchmarkApply(b *testing.B) {
	router := newNode(b, 1)
	router.open(Options{})
	entry, n := router.east(200), 0
	for b.Loop() {
		router.set(fib.ILM(mpls.Label(16+n%100_000)), entry)
		n++
	}
}

// BenchmarkIdleMemory reports what a Plane with three 4-queue veths adds to the
// process's resident memory.
func BenchmarkIdleMemory(b *testing.B) {
	router := newNode(b, 1)
	var ports []Port
	for i := range 3 {
		join(router, newNode(b, 2), 4, 1500)
		port, link := router.port("east"), router.link("east")
		port.Name = fmt.Sprint("eth", i)
		check(b, errors.Join(router.nl.LinkSetDown(link), router.nl.LinkSetName(link, port.Name), router.nl.LinkSetUp(link)))
		ports = append(ports, port)
	}
	before := residentMiB(b)
	router.open(Options{})
	for _, port := range ports {
		router.setPort(port)
	}
	b.ReportMetric(residentMiB(b)-before, "MiB")
	b.ReportMetric(0, "ns/op")
}
