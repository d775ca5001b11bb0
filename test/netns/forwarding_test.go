package netns

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"lsrd/internal/control"
	"lsrd/internal/lab/traffic"
	"lsrd/internal/testenv"
)

// line is h1–A–B–C–D–h2 with an LSP each way. defaults go into every router's
// configuration, and links into every link.
func line(defaults, links string) string {
	return fmt.Sprintf(`
defaults: {%s}
routers:
  A: {lsps: [{name: east, to: D, path: [B, C], prefixes: [h2]}]}
  B:
  C:
  D: {lsps: [{name: west, to: A, path: [C, B], prefixes: [h1]}]}
hosts: [h1, h2]
links:
  - {ends: [h1, A], %[2]s}
  - {ends: [A, B], %[2]s}
  - {ends: [B, C], %[2]s}
  - {ends: [C, D], %[2]s}
  - {ends: [D, h2], %[2]s}
`, defaults, links)
}

func TestTrafficCrossesTheLSP(t *testing.T) {
	t.Parallel()
	for _, queues := range []int{1, 4} {
		t.Run(fmt.Sprint(queues, " queues"), func(t *testing.T) {
			bothPaths(t, func(t *testing.T, dataplane, path string) {
				n := up(t, line(dataplane, fmt.Sprint("queues: ", queues)))
				// A redirect into a veth picks the queue by processor, not by
				// flow, so there a sender that migrates can overtake itself.
				ordered := queues == 1 || path == control.PathWorker
				n.everyKindOfTraffic(n.Node("h1").IPv4(), n.Node("h2").IPv4(), ordered)
				n.everyKindOfTraffic(n.Node("h1").IPv6(), n.Node("h2").IPv6(), ordered)

				if port := n.port("B", "C"); port.Queues != queues || port.XDPMode != "native" {
					t.Errorf("B drives its interface as %+v", port)
				}
				for _, e := range query(n, "B", (*control.Client).LFIB) {
					if e.Path != path || e.Packets == 0 {
						t.Errorf("B's entry %+v, want packets on the %s path", e, path)
					}
				}
				xdp, worker := n.counter("B", "xdp_forwarded"), n.counter("B", "worker_forwarded")
				if path == control.PathXDP && xdp < 200_000 || path == control.PathWorker && (xdp != 0 || worker < 200_000) {
					t.Errorf("on the %s path, B forwarded %d in XDP and %d in workers", path, xdp, worker)
				}
			})
		})
	}
}

func (n *network) everyKindOfTraffic(from, to traffic.Endpoint, ordered bool) {
	t := n.t
	contains(t, n.run("h1", "ping -c 3 -i 0.01 %v", to.Addr), " 3 received")

	hops := n.traceroute("h1", to.Addr)
	if want := []string{"A", "B label", "C label", "D", "h2"}; !slices.Equal(hops, want) {
		t.Errorf("traceroute to %v shows %q, want %q", to.Addr, hops, want)
	}
	arrived := whole(t)
	if ordered {
		arrived = perfect(t)
	}
	arrived(traffic.UDP{From: from, To: to, Count: 100_000, PPS: 20_000, Window: window}.Run(t.Context()))
	n.iperf("h1", "h2", to.Addr)
}

// traceroute names the node of each hop, and says if it quoted a label.
func (n *network) traceroute(from string, to netip.Addr) (hops []string) {
	n.t.Helper()
	out := n.run(from, "traceroute -n -e -q 1 -N 1 -m 8 -w 3,0,0 %v", to)
	for _, m := range regexp.MustCompile(`(?m)^ *\d+ +(\S+)(.*)$`).FindAllStringSubmatch(out, -1) {
		hop := m[1]
		for _, node := range n.Plan.Nodes {
			own := []string{node.Addr4.String(), node.Addr6.String()}
			for _, i := range node.Interfaces {
				own = append(own, i.Addr4.Addr().String(), i.Addr6.Addr().String())
			}
			if slices.Contains(own, m[1]) {
				hop = node.Name
			}
		}
		if strings.Contains(m[2], "<MPLS:L=") {
			hop += " label"
		}
		hops = append(hops, hop)
	}
	return hops
}

// iperf requires that TCP moves data in segments that fill a host's MTU.
func (n *network) iperf(from, to string, addr netip.Addr) {
	n.t.Helper()
	server, err := n.Node(to).Start(exec.Command(testenv.Tool(n.t, "iperf3"), "--server", "--one-off"))
	must(n.t, err)
	defer server.Kill()
	eventually(n.t, func() error { return expect(n.run(to, "ss -Hltn sport = 5201") != "", "iperf3 does not listen") })

	var report struct {
		Start struct {
			MSS int `json:"tcp_mss_default"`
		}
		End struct {
			Received struct{ Bytes int } `json:"sum_received"`
		}
	}
	out := n.run(from, "iperf3 --json --bytes 32M --window 512K --client %v", addr)
	must(n.t, json.Unmarshal([]byte(out), &report))
	const tcpWithTimestamps = 32
	mss := 1500 - tcpWithTimestamps - map[bool]int{true: 20, false: 40}[addr.Is4()]
	// iperf3 does not count what is still in flight when the sender ends.
	if report.Start.MSS != mss || report.End.Received.Bytes < 30<<20 {
		n.t.Errorf("iperf3 to %v: %+v, want an MSS of %d and 30 MiB", addr, report, mss)
	}
}

func TestPlainIPCannotCross(t *testing.T) {
	n := up(t, line("", ""))
	n.carries("h1", "h2")
	must(t, n.Daemon("A").SetConfig(t.Context(), "{}"))
	for _, addr := range []netip.Addr{n.Node("h2").Addr4, n.Node("h2").Addr6} {
		if out, err := n.try("h1", "ping -c 1 -W 1 %v", addr); err == nil {
			t.Errorf("a ping crossed with no LSP:\n%s", out)
		}
	}
}

// Whatever label the tail asks for, each hop shows once, or in the pipe model not
// at all. Each quotes the label that expired there, and the tail answers for itself.
func TestTailLabelsAndTTLModels(t *testing.T) {
	t.Parallel()
	for config, want := range map[string][]string{
		"rsvp: {tail-label: explicit-null}":        {"A", "B label", "C label", "D label", "h2"},
		"rsvp: {tail-label: allocated}":            {"A", "B label", "C label", "D label", "h2"},
		"rsvp: {tail-label: allocated}, ttl: pipe": {"A", "D", "h2"},
		"ttl: pipe": {"A", "D", "h2"},
	} {
		t.Run(config, func(t *testing.T) {
			bothPaths(t, func(t *testing.T, dataplane, _ string) {
				n := up(t, line(dataplane+", "+config, ""))
				for _, to := range []netip.Addr{n.Node("h2").Addr4, n.Node("h2").Addr6} {
					if hops := n.traceroute("h1", to); !slices.Equal(hops, want) {
						t.Errorf("traceroute to %v shows %q, want %q", to, hops, want)
					}
				}
				contains(t, n.run("h1", "ping -c 1 -t %d %v", len(want)-1, n.Node("h2").Interfaces[0].Peer.Addr4.Addr()), " 1 received")
				n.carries("h1", "h2")
			})
		})
	}
}

// A default route into the LSP takes the router's own packets as well, but not
// its addresses, its subnets or the routes that RSVP needs.
func TestRoutersOwnTraffic(t *testing.T) {
	bothPaths(t, func(t *testing.T, dataplane, _ string) {
		n := up(t, line(dataplane+", rsvp: {tail-label: allocated}", ""))
		n.amend("A", `lsps: [{name: east, to: D, path: [B, C], prefixes: [0.0.0.0/0, "::/0", D]}]`)
		n.amend("D", `lsps: [{name: west, to: A, path: [C, B], prefixes: [h1, A]}]`)
		carried := func() uint64 { return n.waitLSP("B", "east", isUp).Packets }

		before := carried()
		n.carries("h1", "A")
		n.carries("A", "h1")
		n.carries("A", "C")
		if got := carried() - before; got != 0 {
			t.Errorf("the LSP took %d packets that have longer routes", got)
		}

		n.carries("A", "h2")
		n.carries("A", "D")
		n.carries("h1", "D")
		if got := carried() - before; got != 600 {
			t.Errorf("the LSP carried %d of 600 packets", got)
		}
		perfect(t)(traffic.TCP{From: n.Node("A").IPv4(), To: n.Node("D").IPv4(), Bytes: 4 << 20}.Run(t.Context()))
		perfect(t)(traffic.TCP{From: n.Node("D").IPv6(), To: n.Node("h1").IPv6(), Bytes: 4 << 20}.Run(t.Context()))
	})
}

// The path MTU is signalled, so the head itself refuses what will not fit.
func TestOversizePackets(t *testing.T) {
	bothPaths(t, func(t *testing.T, dataplane, _ string) {
		n := up(t, line(dataplane, ""))
		h1, h2 := n.Node("h1"), n.Node("h2")
		n.run("B", "ip link set to-C mtu 1400")
		n.waitLSP("A", "east", func(l control.LSP) bool { return isUp(l) && l.MTU == 1396 })

		contains(t, n.run("h1", "ping -c 1 -M dont -s 1472 %v", h2.Addr4), " 1 received")
		n.waitCounter("A", "fragmented", 1)

		for addr, header := range map[netip.Addr]int{h2.Addr4: 28, h2.Addr6: 48} {
			contains(t, n.run("h1", "ping -c 1 -M do -s %d %v", 1396-header, addr), " 1 received")
			out, _ := n.try("h1", "ping -c 1 -W 2 -M do -s %d %v", 1397-header, addr)
			if !regexp.MustCompile(`mtu ?= ?1396\b`).MatchString(out) {
				t.Errorf("no ICMP error with the LSP's MTU:\n%s", out)
			}
		}
		perfect(t)(traffic.TCP{From: h1.IPv6(), To: h2.IPv6(), Bytes: 4 << 20}.Run(t.Context()))
		n.amend("D", `lsps: [{name: west, to: A, path: [C, B], prefixes: [h1, A]}]`)
		perfect(t)(traffic.TCP{From: n.Node("A").IPv4(), To: h2.IPv4(), Bytes: 4 << 20}.Run(t.Context()))
	})
}
