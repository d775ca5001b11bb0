package netns

import (
	"net/netip"
	"testing"

	"lsrd/internal/control"
	"lsrd/internal/lab/traffic"
	"lsrd/internal/units"
)

// B is a branch, and C a bud.
const tree = `
routers:
  A:
    lsps:
      - {name: video, leaves: [{to: C, path: [B]}, {to: D}], bandwidth: 10Mbit, prefixes: [192.0.2.1/32]}
  B:
  C:
  D:
  E:
hosts: [src, hc, hd, he]
links:
  - {ends: [src, A]}
  - {ends: [A, B]}
  - {ends: [B, C]}
  - {ends: [C, D]}
  - {ends: [B, E]}
  - {ends: [C, hc]}
  - {ends: [D, hd]}
  - {ends: [E, he]}
`

func TestPointToMultipoint(t *testing.T) {
	n := up(t, tree)
	shared := netip.MustParseAddr("192.0.2.1")
	for leaf, host := range map[string]string{"C": "hc", "D": "hd", "E": "he"} {
		n.run(host, "ip address add %v/32 dev lo", shared)
		n.run(leaf, "ip route add %v via %v", shared, n.Node(host).Addr4)
	}
	flow := func(count int, first string, others ...string) traffic.UDP {
		u := n.udp("src", first, 2000)
		u.Destination, u.Count = shared, count
		for _, host := range others {
			u.AlsoTo = append(u.AlsoTo, n.Node(host).IPv4())
		}
		return u
	}
	leaves := func(list string) {
		n.amend("A", "lsps: [{name: video, leaves: "+list+", bandwidth: 10Mbit, prefixes: [192.0.2.1/32]}]")
		n.waitLSPs()
	}

	t.Log("a graft disturbs no other leaf")
	n.undisturbed(flow(0, "hc", "hd"), func() { leaves("[{to: C, path: [B]}, {to: D}, {to: E}]") })

	t.Log("each link carries one copy and one reservation")
	before := n.waitLSP("B", "video", isUp).Packets
	f, err := flow(1000, "hc", "hd", "he").Start(t.Context())
	must(t, err)
	results, err := f.WaitAll()
	for _, r := range results {
		perfect(t)(r, err)
	}
	if b := n.waitLSP("B", "video", isUp); b.Packets-before != 1000 || len(b.Branches) != 2 {
		t.Errorf("the branch got %d packets for 1000: %+v", b.Packets-before, b)
	}
	n.waitReserved("A", "B", 10*units.Mbit)
	n.waitReserved("B", "C", 10*units.Mbit)
	if bud := query(n, "C", (*control.Client).LFIB)[0]; !bud.Local || len(bud.Out) != 1 || bud.Path != control.PathWorker {
		t.Errorf("the bud's entry: %+v", bud)
	}

	t.Log("nor does a prune, or a failure on another branch")
	n.undisturbed(flow(0, "hc"), func() {
		leaves("[{to: C, path: [B]}, {to: E}]")
		n.waitEmpty("D")
		must(t, n.Cut("B", "E"))
		n.waitLSP("A", "video", func(l control.LSP) bool {
			return len(l.Leaves) == 2 && l.Leaves[0].State == control.Up && l.Leaves[1].State == control.Down
		})
	})
	if pruned := query(n, "C", (*control.Client).LFIB)[0]; pruned.Path != control.PathWorker {
		t.Errorf("the bud went back to XDP, which can overtake the workers: %+v", pruned)
	}
}
