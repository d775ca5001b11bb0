package netns

import (
	"fmt"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"lsrd/internal/control"
	"lsrd/internal/lab/traffic"
	"lsrd/internal/mpls"
)

// staticLine is h1–A–B–C–h2. Eastward, B swaps the top of eight labels and C
// pops them all; westward, B pops as the penultimate hop.
func staticLine(defaults string) string {
	return fmt.Sprintf(`
defaults: {%s}
routers:
  A:
    static-lsps:
      - {prefixes: [h2], out-labels: [100, 102, 102, 102, 102, 102, 102, 102], via: B@A}
  B:
    static-lsps:
      - {in-label: 100, out-labels: [101], via: C}
      - {in-label: 200, via: A@B}
  C:
    static-lsps:
      - {in-label: 101}
      - {in-label: 102}
      - {prefixes: [h1], out-labels: [200], via: B@C}
hosts: [h1, h2]
links:
  - {ends: [h1, A]}
  - {ends: [A, B], direct: true}
  - {ends: [B, C], direct: true}
  - {ends: [C, h2]}
`, defaults)
}

func upStatic(t *testing.T, defaults string) *network {
	t.Helper()
	n := up(t, staticLine(defaults))
	n.reaches("h1", n.Node("h2").Addr4)
	return n
}

func TestStaticLSPs(t *testing.T) {
	bothPaths(t, func(t *testing.T, dataplane, _ string) {
		n := upStatic(t, dataplane)
		n.carries("h1", "h2")
		n.carries("h2", "h1")
		perfect(t)(traffic.TCP{From: n.Node("h1").IPv4(), To: n.Node("h2").IPv4(), Bytes: 4 << 20}.Run(t.Context()))

		var labels []mpls.Label
		for _, e := range query(n, "B", (*control.Client).LFIB) {
			labels = append(labels, e.InLabel)
			if !e.Static || e.Packets < 200 {
				t.Errorf("B's entry: %+v", e)
			}
		}
		if !slices.Equal(labels, []mpls.Label{100, 200}) {
			t.Errorf("B has labels %v", labels)
		}
	})
}

// Nothing signals an MTU along a static LSP, so the error comes from inside it.
func TestOversizePacketInTransit(t *testing.T) {
	n := upStatic(t, "")
	n.run("B", "ip link set to-C mtu 1400")
	n.run("C", "ip link set to-B mtu 1400")
	eventually(t, func() error { return expect(n.port("B", "C").MTU == 1400, "B has not seen the MTU") })

	contains(t, n.run("h1", "ping -c 1 -M dont -s 1472 %v", n.Node("h2").Addr4), " 1 received")
	out, _ := n.try("h1", "ping -c 1 -W 2 -M do -s 1472 %v", n.Node("h2").Addr4)
	contains(t, out, "mtu = 1368")
	out, _ = n.try("h1", "ping -c 1 -W 2 -s 1452 %v", n.Node("h2").Addr6)
	contains(t, out, "mtu=1368")
}

func TestICMPIsRateLimited(t *testing.T) {
	n := upStatic(t, "dataplane: {icmp-rate: 10}")
	const probes = 300
	_, _ = n.try("h1", "ping -q -t 2 -l %[1]d -c %[1]d -W 0.1 %v", probes, n.Node("h2").Addr4)
	n.waitCounter("B", "drop_ttl_expired", probes)
	sent, limited := n.counter("B", "icmp_sent"), n.counter("B", "icmp_rate_limited")
	if sent == 0 || sent > probes/2 || sent+limited != probes {
		t.Errorf("of %d errors, %d were sent and %d held back", probes, sent, limited)
	}
}

func TestBadFramesAreCounted(t *testing.T) {
	stack := func(entries ...mpls.LSE) []byte {
		b := make([]byte, len(entries)*mpls.LSELen)
		for i, e := range entries {
			e.Put(b[i*mpls.LSELen:])
		}
		return b
	}
	bothPaths(t, func(t *testing.T, dataplane, _ string) {
		n := upStatic(t, dataplane)
		for _, c := range []struct {
			from, to, counter string
			payload           []byte
		}{
			{"B", "C", "drop_unknown_label", append(stack(mpls.NewLSE(999, 0, true, 9)), make([]byte, 50)...)},
			{"B", "C", "drop_truncated_stack", stack(mpls.NewLSE(101, 0, false, 9))},
			{"h2", "C", "drop_edge_labelled", append(stack(mpls.NewLSE(101, 0, true, 9)), make([]byte, 50)...)},
		} {
			n.inject(c.from, c.to, unix.ETH_P_MPLS_UC, c.payload)
			n.waitCounter(c.to, c.counter, 1)
			if got := n.counter(c.to, c.counter); got != 1 {
				t.Errorf("%s is %d after one frame", c.counter, got)
			}
		}
		n.carries("h1", "h2")
	})
}
