package netns

import (
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"lsrd/internal/control"
	"lsrd/internal/testenv"
)

// linkStateLab is a butterfly in which R1 reflects BGP-LS.
const linkStateLab = `
defaults:
  te: {reoptimize-delay: 300ms}
  bgp: {as: 1, neighbors: [{address: R1, as: 1, families: [link-state]}]}
routers:
  S1:
  S2:
  R1:
    bgp:
      neighbors:
        - &client {address: S1, as: 1, families: [link-state], route-reflector-client: true}
        - {<<: *client, address: S2}
        - {<<: *client, address: R2}
        - {<<: *client, address: D1}
        - {<<: *client, address: D2}
  R2:
  D1:
  D2:
hosts: [h1, h2]
links:
  - [h1, S1]
  - [D1, h2]
  - [S1, R1]
  - [S2, R1]
  - {ends: [R1, R2], interface: {bandwidth: 12Mbit, admin-groups: [3], srlgs: [7, 9]}}
  - [R2, D1]
  - [R2, D2]
  - {ends: [S1, D2], metric: 5}
  - {ends: [S2, D1], metric: 9}
`

// names spells routers as the lab does.
func (n *network) names(ids []netip.Addr) string {
	var all []string
	for _, id := range ids {
		all = append(all, n.Plan.Owner(id).Name)
	}
	return strings.Join(all, " ")
}

// waitComputed polls until an LSP is up on the routers given, after its head.
func (n *network) waitComputed(head, name, routers string) {
	n.t.Helper()
	n.waitLSP(head, name, func(l control.LSP) bool {
		var recorded []netip.Addr
		for _, h := range l.Route {
			recorded = append(recorded, h.Address)
		}
		return isUp(l) && l.Notice == "" && len(l.Computed) > 0 && n.names(recorded) == routers
	})
}

// waitLink polls until a router's database has a link that is as wanted.
func (n *network) waitLink(router, ends string, wanted func(control.TELink) bool) {
	n.t.Helper()
	eventually(n.t, func() error {
		ted := query(n, router, (*control.Client).TED)
		return expect(slices.ContainsFunc(ted.Links, func(k control.TELink) bool {
			return n.names([]netip.Addr{k.From, k.To}) == ends && wanted(k)
		}), "%s knows no such link %s: %+v", router, ends, ted)
	})
}

func TestPathsFromBGPLS(t *testing.T) {
	n := start(t, linkStateLab)
	for _, r := range n.Routers() {
		eventually(t, func() error {
			ted := query(n, r.Name, (*control.Client).TED)
			return expect(len(ted.Links) == 14, "%s knows %+v", r.Name, ted)
		})
	}
	contains(t, strings.Join(strings.Fields(n.run("S1", "%s show ted", binary)), " "), "1 12Mbit 12Mbit 12Mbit 3 7,9 bgp-ls")

	// An LSP fills the bottleneck, at priority 0, and another head hears of it.
	n.amend("S2", "lsps: [{name: hog, to: D2, bandwidth: 12Mbit, priority: {setup: 0}}]")
	n.waitComputed("S2", "hog", "R1 R2 D2")
	n.waitLink("S1", "R1 R2", func(k control.TELink) bool { return k.Reservable == 12e6 && k.Unreserved == [8]uint64{} })
	n.amend("S1", `lsps:
  - {name: p, to: D1, bandwidth: 10Mbit, prefixes: [h2]}
  - {name: short, to: D1, bandwidth: 1Mbit, hop-limit: 2}`)
	n.waitComputed("S1", "p", "D2 R2 D1")
	n.waitLSP("S1", "short", because("no path", "the hop limit is 2"))
	if refusals := n.counter("S1", "rsvp_cspf_refusals"); refusals != 0 {
		t.Errorf("%d refusals", refusals)
	}

	// The plan shows the better path, and leaves the LSP where it is.
	n.amend("S2", "lsps: []")
	n.waitLink("S1", "R1 R2", func(k control.TELink) bool { return k.Unreserved[7] == 12e6 })
	contains(t, n.run("S1", "%s plan --lsp p", binary), fmt.Sprint(n.Node("S1").Addr4, " > ", n.Node("R1").Addr4))
	n.waitComputed("S1", "p", "D2 R2 D1")

	// Any change to the topology has it moved, without loss.
	whole(t)(n.during(n.udp("h1", "h2", 2000), func() {
		n.amend("D2", "interfaces: [{name: to-R2, te-metric: 2}]")
		n.waitComputed("S1", "p", "R1 R2 D1")
	})[0], nil)

	n.amend("S1", "lsps: [{name: short, remove: true}, {name: p, coding: {partner: {from: S2, name: q}}}]")
	n.amend("S2", "lsps: [{name: q, to: D2, bandwidth: 10Mbit, coding: {partner: {from: S1, name: p}}}]")
	for head, name := range map[string]string{"S1": "p", "S2": "q"} {
		n.waitLSP(head, name, func(l control.LSP) bool { return l.Coding == control.CodingActive })
	}
	whole(t)(n.during(n.udp("h1", "h2", 500), func() {})[0], nil)
}

// The file is wrong about B's bandwidth, and knows nothing of failures.
func TestPathsFromAStaticTopology(t *testing.T) {
	n := up(t, `
routers:
  A:
    te:
      topology:
        - {ends: [{router: A, address: A@B}, {router: B, address: B@A}]}
        - {ends: [{router: B, address: B@E}, {router: E, address: E@B}], bandwidth: 1Gbit}
        - {ends: [{router: A, address: A@C}, {router: C, address: C@A}]}
        - {ends: [{router: C, address: C@E}, {router: E, address: E@C}], metric: 5}
        - {ends: [{router: C, address: C@B}, {router: B, address: B@C}], metric: 9}
    lsps: [{name: p, to: E, bandwidth: 10Mbit, prefixes: [h2]}]
  B:
  C:
  E:
hosts: [h1, h2]
links: [[h1, A], [A, B], {ends: [B, E], interface: {bandwidth: 1Mbit}}, [A, C], [C, E], [B, C], [E, h2]]
`)
	n.waitComputed("A", "p", "C E")
	must(t, n.Cut("A", "C"))
	n.waitComputed("A", "p", "B C E")
	whole(t)(n.during(n.udp("h1", "h2", 500), func() {})[0], nil)
	contains(t, n.run("A", "%s show lsp p", binary), "Computed", "primary: 10.255.0.1 > 10.255.0.2 > 10.255.0.3 > 10.255.0.4")
}

// The lab's own expectation is that the cut loses nothing.
func TestLabWithNoHopsOrPrefixes(t *testing.T) {
	testenv.Root(t)
	t.Parallel()
	for _, c := range [][]string{
		{"plan computed", "A > F > C > E", "A > B > G > E"},
		{"lab run computed", "active"},
	} {
		out, err := exec.CommandContext(t.Context(), binary, strings.Fields(c[0])...).CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v:\n%s", c[0], err, out)
		}
		contains(t, string(out), c[1:]...)
	}
}
