package netns

import (
	"net/netip"
	"regexp"
	"testing"

	"lsrd/internal/control"
	"lsrd/internal/lab/traffic"
)

// Long and short packets of one flow stay in order, and long ones get their errors.
func TestJumboFrames(t *testing.T) {
	bothPaths(t, func(t *testing.T, dataplane, path string) {
		// Generic XDP does not run on what a wire has redirected, so there are none.
		n := up(t, line(dataplane, "mtu: 9000, direct: true"))
		n.run("A", "ethtool -K to-B gro on") // for B's XDP to transmit
		n.run("C", "ethtool -K to-B gro on")
		eventually(t, func() error {
			return expect(n.port("B", "A").Redirect && n.port("B", "C").Redirect, "B's XDP cannot transmit")
		})
		h1, h2 := n.Node("h1"), n.Node("h2")
		if port := n.port("B", "C"); port.XDPMode != "generic" || !port.Detour {
			t.Errorf("B drives its interface as %+v", port)
		}
		carries := func() {
			t.Helper()
			sizes := []int{8996, 64, 3827, 1500}
			n.reaches("h1", h2.Addr4)
			perfect(t)(traffic.UDP{From: h1.IPv4(), To: h2.IPv4(), Count: 400, PPS: 2000, Sizes: sizes}.Run(t.Context()))
			perfect(t)(traffic.UDP{From: h2.IPv6(), To: h1.IPv6(), Count: 400, PPS: 2000, Sizes: sizes}.Run(t.Context()))
		}
		carries()
		if xdp := n.counter("B", "xdp_forwarded"); (xdp >= 800) != (path == control.PathXDP) {
			t.Errorf("on the %s path, B forwarded %d in XDP", path, xdp)
		}

		contains(t, n.run("h1", "ping -c 1 -M dont -s 8972 %v", h2.Addr4), " 1 received")
		n.waitCounter("A", "fragmented", 1)
		for addr, header := range map[netip.Addr]int{h2.Addr4: 28, h2.Addr6: 48} {
			out, _ := n.try("h1", "ping -c 1 -W 5 -t 2 -s %d %v", 8996-header, addr)
			contains(t, out, "exceeded")
			out, _ = n.try("h1", "ping -c 1 -W 5 -M do -s %d %v", 8997-header, addr)
			if !regexp.MustCompile(`mtu ?= ?8996\b`).MatchString(out) {
				t.Errorf("no ICMP error with the LSP's MTU:\n%s", out)
			}
		}
		n.waitCounter("B", "icmp_sent", 2)
		perfect(t)(traffic.TCP{From: h1.IPv4(), To: h2.IPv4(), Bytes: 4 << 20}.Run(t.Context()))

		t.Log("through a shaped queue")
		n.amend("B", "interfaces: [{name: to-C, shape: 1Gbit}]")
		eventually(t, func() error { return expect(n.port("B", "C").Shape != 0, "B does not shape") })
		carries()

		t.Log("the MTU falls, and AF_XDP takes over")
		n.run("B", "ip link set to-C mtu 1600")
		n.waitLSP("A", "east", func(l control.LSP) bool { return isUp(l) && l.MTU == 1596 })
		eventually(t, func() error { return expect(!n.port("B", "C").Detour, "B keeps the detour") })
		n.carries("h1", "h2")
	})
}
