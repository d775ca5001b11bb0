package vm

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"lsrd/internal/control"
	"lsrd/internal/lab/ns"
	"lsrd/internal/lab/traffic"
)

func TestDrivers(t *testing.T) {
	if os.Getenv("LSRD_GUEST") == "" {
		t.Skip("runs in a virtual machine: run make test-vm")
	}
	for _, m := range []model{{"virtio_net", 0, "native", 2}, {"e1000e", 1, "generic", 1}} {
		t.Run(m.driver, func(t *testing.T) {
			l := newLine(t, m)
			l.step("signalled", l.signalled)
			l.step("vlan", l.vlan)
			l.step("hidden-tags", l.hiddenTags)
			l.step("jumbo", l.jumbo)
			l.step("linux-transit", l.linuxTransit)
			l.step("linux-ends", l.linuxEnds)
		})
	}
}

// signal has an LSP go each way. vlans are B's; A and C have the one that faces B.
func (l *line) signal(offload bool, vlans ...string) {
	const lsp = "lsps: [{name: to-%s, to: %s, path: [%s], prefixes: [%s/32]}]"
	half, east, west := len(vlans)/2, "10.0.1.2, 10.0.2.2", "10.0.2.1, 10.0.1.1"
	if len(vlans) > 0 {
		east, west = "10.100.1.2, 10.100.2.2", "10.100.2.1, 10.100.1.1"
	}
	l.configure("B", offload, "", vlans...)
	l.configure("A", offload, fmt.Sprintf(lsp, "C", routerID("C"), east, h2), vlans[half:]...)
	l.configure("C", offload, fmt.Sprintf(lsp, "A", routerID("A"), west, h1), vlans[:half]...)
}

func (l *line) bothPaths(test func(offload bool)) {
	for _, offload := range []bool{true, false} {
		l.step(fmt.Sprint("offload=", offload), func() { test(offload) })
	}
}

// ping polls until a ping from h1 to h2 prints what is wanted.
func (l *line) ping(options, want string) {
	l.t.Helper()
	l.await(func() error {
		if out, _ := l.try("h1", "ping -n -c 1 -W 2 %s %s", options, h2); !strings.Contains(out, want) {
			return fmt.Errorf("ping %s does not print %q:\n%s", options, want, out)
		}
		return nil
	})
}

// flows is enough to reach every queue, each flow having a port of its own.
const flows, flowLength = 8, 20

// carries requires that each router counts as one hop each way, and that UDP and
// TCP arrive intact.
func (l *line) carries(sizes ...int) {
	l.t.Helper()
	l.ping("-t 4", "ttl=61")
	l.ping("-t 3", "100% packet loss")
	from := traffic.Endpoint{Host: l.namespace("h1"), Addr: netip.MustParseAddr(h1)}
	to := traffic.Endpoint{Host: l.namespace("h2"), Addr: netip.MustParseAddr(h2)}
	perfect := func(r traffic.Result, err error) {
		l.t.Helper()
		if err != nil || !r.Perfect() {
			l.t.Fatalf("%v (error: %v)", r, err)
		}
	}
	for range flows {
		perfect(traffic.UDP{From: from, To: to, Count: flowLength, PPS: 200, Sizes: sizes, Linger: 10 * time.Second}.Run(l.t.Context()))
	}
	perfect(traffic.TCP{From: to, To: from, Bytes: 256 << 10, Stall: patience}.Run(l.t.Context()))
}

// carriesIn is carries, with B forwarding in XDP or else in its workers.
func (l *line) carriesIn(xdp bool, sizes ...int) {
	l.t.Helper()
	name := map[bool]string{true: "xdp_forwarded", false: "worker_forwarded"}[xdp]
	before := l.counter("B", name)
	l.carries(sizes...)
	if got := l.counter("B", name) - before; got < flows*flowLength {
		l.t.Errorf("B's %s rose by %d, want %d or more", name, got, flows*flowLength)
	}
}

// XDP cannot transmit on a driver that has none, so there it leaves all to the workers.
func (l *line) signalled() {
	l.bothPaths(func(offload bool) {
		l.signal(offload)
		l.awaitPort("B", "west", func(i control.Interface) bool { return i.XDPMode == l.xdpMode && i.Queues >= l.queues && !i.Detour })
		l.carriesIn(offload && l.xdpMode == "native")
		l.ping("-t 2", "From 10.0.1.2 icmp_seq=1 Time to live exceeded")
	})
}

// The LSPs move to VLAN 100 of the core links, which stay configured themselves.
func (l *line) vlan() {
	eachEnd := func(do func(link, end int, node, name string)) {
		for link := 1; link <= 2; link++ {
			do(link, 1, nodes[link], "east")
			do(link, 2, nodes[link+1], "west")
		}
	}
	eachEnd(func(link, end int, node, name string) {
		transmit := 4
		if node == "A" { // which must take the detour
			transmit = 1
		}
		l.run(node, "ip link add link %s name %[1]s.100 numrxqueues 4 numtxqueues %d up type vlan id 100", name, transmit)
		l.run(node, "ip address add 10.100.%d.%d/24 dev %s.100", link, end, name)
	})
	defer eachEnd(func(_, _ int, node, name string) { l.run(node, "ip link delete %s.100", name) })
	l.bothPaths(func(offload bool) {
		l.signal(offload, "west.100", "east.100")
		l.awaitLSPsOn("B", ".100")
		l.awaitPort("A", "east.100", func(i control.Interface) bool { return i.Detour })
		l.awaitPort("B", "east.100", func(i control.Interface) bool { return !i.Detour })
		l.carriesIn(false)
		l.ping("-t 2", "From 10.100.1.2 icmp_seq=1 Time to live exceeded")
		l.strayTags("A", "B", "east", "west")
	})
}

// A veth is handed a tag beside the frame, where XDP cannot see it.
func (l *line) hiddenTags() {
	l.run("B", "ip link add veth up type veth peer veth netns %s", l.namespace("A"))
	defer l.run("B", "ip link delete veth")
	l.run("A", "ip link set veth up")
	l.run("B", "ip address add 10.9.0.2/24 dev veth")
	l.configure("B", true, "", "veth")
	l.run("B", "ip link add link veth name veth.100 up type vlan id 100")
	l.run("B", "ip address add 10.9.100.2/24 dev veth.100")
	l.configure("B", true, "", "veth", "veth.100")
	l.awaitPort("B", "veth", func(i control.Interface) bool { return i.Detour })
	l.awaitPort("B", "veth.100", func(i control.Interface) bool { return !i.Detour })
	l.strayTags("A", "B", "veth", "veth")
}

// awaitLSPsOn polls until a router forwards only by interfaces with this suffix.
func (l *line) awaitLSPsOn(router, suffix string) {
	l.t.Helper()
	l.await(func() error {
		lfib, err := l.client(router).LFIB(l.t.Context())
		for _, e := range lfib {
			if len(e.Out) > 0 && !strings.HasSuffix(e.Out[0].Interface, suffix) {
				return fmt.Errorf("%s still has %+v", router, e)
			}
		}
		return err
	})
}

// strayTags sends a reserved label on a VLAN that the receiver lacks, and then an
// unknown label with no tag and on VLAN 100. Only the last two may be looked at.
func (l *line) strayTags(from, to, out, in string) {
	l.t.Helper()
	reserved, unknown := l.counter(to, "drop_reserved_label"), l.counter(to, "drop_unknown_label")
	var peer *net.Interface
	l.must(l.namespace(to).Do(func() (err error) {
		peer, err = net.InterfaceByName(in)
		return err
	}))
	l.must(l.namespace(from).Do(func() error {
		nic, err := net.InterfaceByName(out)
		if err != nil {
			return err
		}
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		for _, header := range [][]byte{
			{0x81, 0, 0, 200, 0x88, 0x47, 0x00, 0x00, 0x91, 64},
			{0x88, 0x47, 0xff, 0xff, 0xf1, 64},
			{0x81, 0, 0, 100, 0x88, 0x47, 0xff, 0xff, 0xf1, 64},
		} {
			frame := slices.Concat(peer.HardwareAddr, nic.HardwareAddr, header, make([]byte, 64))
			if err := unix.Sendto(fd, frame, 0, &unix.SockaddrLinklayer{Ifindex: nic.Index}); err != nil {
				return err
			}
		}
		return nil
	}))
	l.await(func() error {
		if got := l.counter(to, "drop_unknown_label") - unknown; got != 2 {
			return fmt.Errorf("%s looked up %d unknown labels, want 2", to, got)
		}
		return nil
	})
	if l.counter(to, "drop_reserved_label") != reserved {
		l.t.Errorf("%s took a frame of VLAN 200 for its own", to)
	}
}

// The XDP mode is chosen when a daemon starts, so none runs while the MTU changes.
func (l *line) jumbo() {
	setMTU := func(mtu int) {
		l.stopAll()
		for i := range len(nodes) - 1 {
			l.run(nodes[i], "ip link set east mtu %d", mtu)
			l.run(nodes[i+1], "ip link set west mtu %d", mtu)
		}
	}
	setMTU(9000)
	defer setMTU(1600)
	l.bothPaths(func(offload bool) {
		l.signal(offload)
		l.awaitPort("B", "west", func(i control.Interface) bool { return i.XDPMode == "generic" && i.Detour })
		l.ping("-M do -s 8968", "8976 bytes from")
		l.carriesIn(false, 8996, 64, 4000, 1500)
		l.ping("-t 2 -s 8968", "From 10.0.1.2 icmp_seq=1 Time to live exceeded")
		l.ping("-M do -s 8969", "Frag needed and DF set (mtu = 8996)")
		l.run("h1", "ip route flush cache")
	})
}

// linux makes a node a label-switching router without lsrd.
func (l *line) linux(node string, routes ...string) {
	l.t.Helper()
	if l.daemons[node] != nil {
		l.stop(node)
	}
	l.switchLabels(node, true)
	for _, route := range routes {
		l.run(node, "ip %s", route)
	}
}

func (l *line) switchLabels(node string, on bool) {
	l.t.Helper()
	labels, input := "0", "0" // which also removes the routes
	if on {
		labels, input = "1000", "1"
	}
	l.must(l.namespace(node).Do(func() error {
		return ns.Sysctl(map[string]string{
			"ipv4/ip_forward": "1", "mpls/platform_labels": labels,
			"mpls/conf/east/input": input, "mpls/conf/west/input": input,
		})
	}))
}

// lsrd pushes. Linux swaps eastward, for lsrd to pop, and pops westward.
func (l *line) linuxTransit() {
	l.linux("B", "-M route add 100 as 101 via inet 10.0.2.2", "-M route add 200 via inet 10.0.1.1")
	defer l.switchLabels("B", false)
	l.bothPaths(func(offload bool) {
		l.configure("A", offload, "static-lsps: [{prefixes: ["+h2+"/32], out-labels: [100], via: 10.0.1.2}]")
		l.configure("C", offload, "static-lsps: [{prefixes: ["+h1+"/32], out-labels: [200], via: 10.0.2.1}, {in-label: 101}]")
		l.carries()
	})
}

// Linux pushes. lsrd swaps eastward, for Linux to pop, and pops westward.
func (l *line) linuxEnds() {
	l.linux("A", "route add "+h2+" encap mpls 100 via 10.0.1.2")
	l.linux("C", "route add "+h1+" encap mpls 200 via 10.0.2.1", "-M route add 101 via inet "+h2)
	// Linux pops without a route lookup, so B's ICMP errors have to turn round at h2.
	l.must(l.namespace("h2").Do(func() error { return ns.Sysctl(map[string]string{"ipv4/ip_forward": "1"}) }))
	l.bothPaths(func(offload bool) {
		l.configure("B", offload, "static-lsps: [{in-label: 100, out-labels: [101], via: 10.0.2.2}, {in-label: 200, via: 10.0.1.1}]")
		l.carriesIn(offload && l.xdpMode == "native")
		l.ping("-t 2", "From 10.0.1.2 icmp_seq=1 Time to live exceeded")
	})
}
