package netns

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"lsrd/internal/control"
	"lsrd/internal/testenv/frr"
)

// On C, FRR speaks BGP and lsrd ends the LSPs. lsrd has a speaker there too, which
// must keep off the port.
func TestFRRExchangesLabelledRoutes(t *testing.T) {
	password := filepath.Join(t.TempDir(), "password")
	must(t, os.WriteFile(password, []byte("sesame\n"), 0o600))
	n := start(t, fmt.Sprintf(`
routers:
  A:
    bgp: {as: 65000, neighbors: [{address: C, as: 65000, password-file: %q}], advertise: [h1], mesh: {name: pe}}
  B:
  C:
    bgp: {as: 65000, listen: off}
hosts: [h1, h2]
links: [[h1, A], [A, B], [B, C], [C, h2]]
`, password))
	router := frr.New(t, n.Node("C").Namespace)
	router.Start("bgpd", `
route-map 6pe permit 10
 set ipv6 next-hop global ::ffff:10.255.0.3
router bgp 65000
 bgp router-id 10.255.0.3
 no bgp default ipv4-unicast
 neighbor 10.255.0.1 remote-as 65000
 neighbor 10.255.0.1 update-source 10.255.0.3
 neighbor 10.255.0.1 password sesame
 neighbor 10.255.0.1 passive
 address-family ipv4 unicast
  network `+h2Subnet+`
 address-family ipv6 unicast
  network `+h2Subnet6+`
 address-family ipv4 labeled-unicast
  neighbor 10.255.0.1 activate
 address-family ipv6 labeled-unicast
  neighbor 10.255.0.1 activate
  neighbor 10.255.0.1 route-map 6pe out
`)
	n.waitRoute("A", h2Subnet, "forwarding pe-10.255.0.3")
	n.waitRoute("A", h2Subnet6, "forwarding pe-10.255.0.3")
	n.carries("h1", "h2")

	label := query(n, "A", (*control.Client).BGP).Label
	for family, prefix := range map[string]string{"ipv4": h1Subnet, "ipv6": "2001:db8:1:1::/64"} {
		eventually(t, func() error {
			var route struct {
				Paths []struct {
					RemoteLabel uint32
					Nexthops    []struct{ IP string }
				}
			}
			router.JSON("bgpd", fmt.Sprintf("show bgp %s labeled-unicast %s json", family, prefix), &route)
			ok := len(route.Paths) == 1 && route.Paths[0].RemoteLabel == uint32(label) && label != 0
			return expect(ok && slices.Contains([]string{"10.255.0.1", "::ffff:10.255.0.1", "::ffff:aff:1"}, route.Paths[0].Nexthops[0].IP), "FRR has %+v for %s, want label %v", route, prefix, label)
		})
	}
	if shown := n.run("A", "lsrd show bgp --json") + n.Daemon("A").Log(); strings.Contains(shown, "sesame") || !strings.Contains(shown, `"md5": true`) {
		t.Errorf("A shows:\n%s", shown)
	}

	t.Log("each side withdraws")
	router.Command("bgpd", "configure", "router bgp 65000", "address-family ipv4 unicast", "no network "+h2Subnet)
	n.waitRoute("A", h2Subnet, "")
	n.amend("A", "bgp: {advertise: []}")
	eventually(t, func() error {
		table := router.Command("bgpd", "show bgp ipv4 labeled-unicast")
		return expect(!strings.Contains(table, h1Subnet), "FRR keeps:\n%s", table)
	})
}

// The lab's own routes are removed, so all that lsrd knows comes from ospfd.
func TestLSPFollowsOSPF(t *testing.T) {
	n := start(t, `
routers:
  A: {lsps: [{name: east, to: C, prefixes: [h2]}]}
  B:
  C:
hosts: [h1, h2]
links: [[h1, A], [A, B], [B, C], [A, C], [C, h2]]
`, "A")
	routers := map[string]*frr.Router{}
	for _, r := range n.Routers() {
		n.run(r.Name, "ip -4 route flush metric 2048")
		config := fmt.Sprintf("router ospf\n ospf router-id %v\n timers throttle spf 0 50 200\n timers throttle lsa all 50\n timers lsa min-arrival 0\n network 10.0.0.0/16 area 0\n network 10.255.0.0/16 area 0\n", r.Addr4)
		for _, peer := range n.Routers() {
			if peer.Name != r.Name {
				config += fmt.Sprintf("interface to-%s\n ip ospf network point-to-point\n ip ospf hello-interval 1\n ip ospf retransmit-interval 1\n ip ospf cost 10\n", peer.Name)
			}
		}
		routers[r.Name] = frr.New(t, n.Node(r.Name).Namespace)
		routers[r.Name].Start("ospfd", config)
	}
	must(t, n.Daemon("A").Start(t.Context()))
	leaves := func(toward string) {
		t.Helper()
		n.waitLSP("A", "east", func(l control.LSP) bool { return isUp(l) && l.Branches[0].Interface == "to-"+toward })
		contains(t, n.run("A", "ip route show %v", n.Node("C").Addr4), "proto ospf", "to-"+toward)
	}
	cost := func(cost string) { routers["A"].Command("ospfd", "configure", "interface to-C", "ip ospf cost "+cost) }
	// Until every adjacency is full, the routes may be other than the shortest.
	for name, router := range routers {
		eventually(t, func() error {
			all := router.Command("ospfd", "show ip ospf neighbor")
			return expect(strings.Count(all, "Full") == 2, "%s has:\n%s", name, all)
		})
	}
	leaves("C")
	n.carries("h1", "h2")

	t.Log("a new cost moves the LSP without loss")
	for _, r := range n.during(n.udp("h1", "h2", 1000), func() { cost("100"); leaves("B") }) {
		whole(t)(r, nil)
	}

	t.Log("a link on the new path fails")
	n.run("B", "ip link set to-C down")
	leaves("C")
	n.carries("h1", "h2")
}
