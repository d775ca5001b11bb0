package netns

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"lsrd/internal/control"
)

// bgpLab has a route reflector in the middle, and names no hop or remote prefix.
// C advertises a prefix that covers every router, the reflector too.
const bgpLab = `
defaults: {%s}
routers:
  A:
    bgp:
      as: 65000
      neighbors: [{address: B, as: 65000}]
      advertise: [h1]
      mesh: {name: pe, linger: 0s}
  B:
    bgp:
      as: 65000
      neighbors:
        - {address: A, as: 65000, route-reflector-client: true}
        - {address: C, as: 65000, route-reflector-client: true}
  C:
    bgp:
      as: 65000
      neighbors: [{address: B, as: 65000}]
      advertise: [h2, 10.255.0.0/16, B]
      mesh: {name: pe}
hosts: [h1, h2]
links: [[h1, A], [A, B], [B, C], [C, h2], {ends: [A, C], metric: 10}]
`

const sequenced = "path: [B], bandwidth: 100kbit, protection: {mode: rfr, backup: []}"

// waitRoute polls until a router's route to a prefix is as wanted, which is
// given as its state and LSP, or is empty for no route.
func (n *network) waitRoute(router, prefix, want string) (found control.BGPRoute) {
	n.t.Helper()
	p := netip.MustParsePrefix(prefix)
	eventually(n.t, func() error {
		routes, err := n.Daemon(router).Client().BGPRoutes(n.t.Context(), p)
		must(n.t, err)
		found = control.BGPRoute{}
		if i := slices.IndexFunc(routes, func(r control.BGPRoute) bool { return r.Prefix == p }); i >= 0 {
			found = routes[i]
		}
		return expect(strings.TrimSpace(found.State+" "+found.LSP) == want, "%s has %+v for %v, want %q", router, found, p, want)
	})
	return found
}

// waitDevice polls until the kernel routes A's own packets out of a device.
func (n *network) waitDevice(to netip.Addr, device string) {
	n.t.Helper()
	eventually(n.t, func() error {
		out, _ := n.try("A", "ip route get %v", to)
		return expect(strings.Contains(out, " dev "+device+" "), "A routes %v so: %s", to, out)
	})
}

const h1Subnet, h2Subnet, h2Subnet6 = "10.1.1.0/24", "10.1.2.0/24", "2001:db8:1:2::/64"

func TestBGPSteersOverAMesh(t *testing.T) {
	bothPaths(t, func(t *testing.T, dataplane, path string) {
		n := start(t, fmt.Sprintf(bgpLab, dataplane))
		const meshed = "forwarding pe-10.255.0.3"
		h2 := n.Node("h2")
		route := n.waitRoute("A", h2Subnet, meshed)
		n.waitRoute("A", h2Subnet6, meshed)
		n.waitRoute("C", h1Subnet, "forwarding pe-10.255.0.1")
		n.waitRoute("B", h2Subnet, "unresolved")
		n.carries("h1", "h2")
		n.carries("h2", "h1")
		label := query(n, "C", (*control.Client).BGP).Label
		lfib := query(n, "C", (*control.Client).LFIB)
		if len(route.Labels) != 1 || route.Labels[0] != label || len(lfib) != 1 || lfib[0].InLabel != label || lfib[0].Packets != 200 || lfib[0].Path != path {
			t.Errorf("A has %+v, and C has label %v and %+v", route, label, lfib)
		}
		contains(t, n.run("A", "lsrd show bgp"), "established", "pe-10.255.0.3")
		contains(t, n.run("A", "lsrd show bgp routes %v", h2.Addr4), h2Subnet, label.String())

		t.Log("the router's own packets take the LSP, but not those of the session")
		n.waitDevice(h2.Addr4, "lsrd0")
		n.waitDevice(h2.Addr6, "lsrd0")
		n.waitRoute("A", "10.255.0.2/32", "overridden")
		n.waitRoute("A", "10.255.0.0/16", meshed)
		n.run("A", "ip route add 10.255.0.0/30 via %v", n.Node("B").To("A").Addr4.Addr())
		n.run("A", "ip route delete 10.255.0.2/32")
		n.waitDevice(n.Node("B").Addr4, "to-B")
		n.run("A", "ping -c 1 -W 5 -I %v %v", n.Node("A").To("h1").Addr4.Addr(), h2.Addr4)

		t.Log("a sequenced LSP takes over from the mesh")
		n.amend("A", "lsps: [{name: numbered, to: C, "+sequenced+"}]")
		n.waitRoute("A", h2Subnet, "forwarding numbered")
		n.carries("h1", "h2")
		n.waitCounter("A", "sequenced_numbered", 200)

		t.Log("without an LSP, the kernel's shorter route has the packets")
		n.run("A", "ip route add 10.1.0.0/16 via %v", n.Node("B").To("A").Addr4.Addr())
		n.amend("A", "lsps: [{name: numbered, remove: true}, {name: wide, to: C, bandwidth: 1Tbit}]")
		n.waitRoute("A", h2Subnet, "unresolved")
		contains(t, n.run("A", "lsrd show bgp"), "wide is down")
		n.waitDevice(h2.Addr4, "to-B")
		n.amend("A", "lsps: [{name: wide, bandwidth: 1Mbit}]")
		n.waitRoute("A", h2Subnet, "forwarding wide")
		n.waitDevice(h2.Addr4, "lsrd0")

		t.Log("withdrawals remove the routes, and the mesh follows")
		n.amend("C", "bgp: {mesh: {linger: 0s}}")
		n.amend("A", "bgp: {advertise: []}")
		n.waitRoute("C", h1Subnet, "")
		eventually(t, func() error {
			return expect(!slices.ContainsFunc(n.lsps("C"), func(l control.LSP) bool { return l.Role == "head" }), "C keeps its LSP")
		})
		if b := query(n, "A", (*control.Client).BGP); b.Label != 0 || b.Neighbors[0].Flaps != 0 || b.Neighbors[0].State != control.Established {
			t.Errorf("after the reloads, A has %+v", b)
		}
		must(t, n.Daemon("A").Stop())
		if left := n.run("A", "ip route show table all") + n.run("A", "ip nexthop"); strings.Contains(left, "9546") || strings.Contains(left, "lsrd0") {
			t.Errorf("A left behind:\n%s", left)
		}
	})
}

func TestAutoBandwidthResizesWithoutLoss(t *testing.T) {
	const lsp = "to: C, prefixes: [%s], auto-bandwidth: {sample: 1s, interval: 2s, min: 100kbit, max: 400kbit, overflow: {samples: 1}}"
	n := up(t, fmt.Sprintf(`
routers:
  A: {lsps: [{name: east, `+lsp+`}, {name: numbered, `+sequenced+`, `+lsp+`}]}
  B:
  C:
hosts: [h1, h2, h3]
links: [[h1, A], [A, B], [B, C], [C, h2], [C, h3], {ends: [A, C], metric: 10}]
`, "h2", "h3"))
	// B's reservation includes the sequenced LSP's overhead, in proportion.
	unit := n.port("B", "C").Reserved
	if unit < 200e3 || unit > 220e3 {
		t.Fatalf("B has %d bit/s reserved for two LSPs of 100kbit", unit)
	}
	reserves := func(want uint64) {
		t.Helper()
		eventually(t, func() error {
			got := n.port("B", "C").Reserved
			return expect(got == want, "B has %d bit/s reserved, want %d", got, want)
		})
	}
	n.undisturbed(n.udp("h1", "h2", 1000), func() { n.undisturbed(n.udp("h1", "h3", 1000), func() { reserves(4 * unit) }) })
	contains(t, n.run("A", "lsrd show lsp east"), "Auto-bandwidth", "moved to the new path")
	reserves(unit)
	n.waitCounter("A", "auto_bandwidth_resizes", 4)
}
