package netns

import (
	"fmt"
	"slices"
	"syscall"
	"testing"

	"lsrd/internal/control"
)

// diamond has a short way from A to D through B, and a long one through C and
// E. head is A's configuration.
func diamond(defaults, head string) string {
	return fmt.Sprintf(`
defaults: {%s}
link-defaults: {interface: {bandwidth: 100Mbit}}
routers:
  A: {%s}
  B:
  C:
  D:
  E:
hosts: [h1, h2]
links:
  - {ends: [h1, A]}
  - {ends: [A, B]}
  - {ends: [B, D]}
  - {ends: [A, C]}
  - {ends: [C, E]}
  - {ends: [E, D]}
  - {ends: [D, h2]}
`, defaults, head)
}

// through matches an LSP that is up and whose recorded route is these routers.
func (n *network) through(routers ...string) func(control.LSP) bool {
	return func(l control.LSP) bool {
		var route []string
		for _, hop := range l.Route {
			if node := n.Plan.Owner(hop.Address); node != nil {
				route = append(route, node.Name)
			}
		}
		return isUp(l) && slices.Equal(slices.Compact(route), routers)
	}
}

// Until B's daemon runs, its kernel passes the Path on to D, which refuses it.
func TestTransitRouterStartsLast(t *testing.T) {
	n := start(t, diamond("", "lsps: [{name: short, to: D, prefixes: [h2]}]"), "B")
	n.waitLSP("A", "short", because("does not run RSVP"))
	n.waitEmpty("D")
	must(t, n.Daemon("B").Start(t.Context()))
	n.waitLSP("A", "short", n.through("B", "D"))
	n.carries("h1", "h2")
}

func TestExplicitRouteOverridesTheIPRoute(t *testing.T) {
	n := start(t, diamond("", "lsps: [{name: long, to: D, path: [C, E@C], prefixes: [h2]}]"), "A")
	n.run("C", "ip route delete %v", n.Node("D").Addr4) // a transit router needs no route to the tail
	must(t, n.Daemon("A").Start(t.Context()))
	head := n.waitLSP("A", "long", n.through("C", "E", "D"))
	n.carries("h1", "h2")

	c := n.waitLSP("C", "long", isUp)
	if *head.OutLabel != *c.InLabel || *head.Route[0].Label != *c.InLabel || c.Role != "transit" || c.Packets != 200 {
		t.Errorf("head %+v\ntransit %+v", head, c)
	}
	n.waitEmpty("B")
}

// The routes from A to C go through B, and B has none to C's router ID at all.
func TestStrictHopOffTheIPRoute(t *testing.T) {
	n := start(t, `
routers:
  A: {lsps: [{name: direct, to: C, path: [], prefixes: [h2]}, {name: around, to: C, path: [B]}]}
  B:
  C:
hosts: [h1, h2]
links: [{ends: [h1, A]}, {ends: [A, B]}, {ends: [B, C]}, {ends: [A, C], metric: 10}, {ends: [C, h2]}]
`, "B")
	n.run("B", "ip route delete %v", n.Node("C").Addr4)
	must(t, n.Daemon("B").Start(t.Context()))
	n.waitLSP("A", "around", n.through("B", "C"))
	if via := n.waitLSP("A", "direct", n.through("C")).Branches[0].Address; via != n.Node("C").To("A").Addr4.Addr() {
		t.Errorf("the next hop is %v", via)
	}
	n.carries("h1", "h2")
}

func TestLooseHop(t *testing.T) {
	n := up(t, diamond("", "lsps: [{name: loose, to: D, path: [{address: E, loose: true}], prefixes: [h2]}]"))
	n.waitLSP("A", "loose", n.through("C", "E", "D"))
	n.carries("h1", "h2")
}

func TestHopByHopFollowsTheRoutes(t *testing.T) {
	n := up(t, diamond("", "lsps: [{name: routed, to: D, prefixes: [h2]}]"))
	n.waitLSP("A", "routed", n.through("B", "D"))

	must(t, n.Cut("B", "D"))
	n.waitLSP("A", "routed", isDown)
	must(t, n.Reroute())
	n.waitLSP("A", "routed", n.through("C", "E", "D"))
	n.carries("h1", "h2")

	must(t, n.Restore("B", "D"))
	eventually(t, func() error { return expect(n.port("B", "D").State == control.Up, "the link is still down") })
	must(t, n.Reroute())
	n.waitLSP("A", "routed", n.through("B", "D"))
	n.waitEmpty("C", "E")
	n.carries("h1", "h2")
}

// The refresh period is 30 s, longer than the tests' patience, so none of these
// can pass by waiting for one.
func TestAnyOrderOfStartingAndAnyRestart(t *testing.T) {
	t.Parallel()
	for _, order := range [][]string{{"A", "B", "C", "D"}, {"D", "A", "C", "B"}, {"C", "B", "D", "A"}} {
		t.Run(fmt.Sprint(order), func(t *testing.T) {
			n := start(t, line("", ""), order...)
			for _, r := range order {
				must(t, n.Daemon(r).Start(t.Context()))
			}
			n.waitLSPs()
			n.carries("h1", "h2")

			must(t, n.Daemon(order[0]).Kill())
			must(t, n.Daemon(order[0]).Start(t.Context()))
			n.reaches("h1", n.Node("h2").Addr4)

			must(t, n.Daemon(order[1]).Restart(t.Context()))
			n.reaches("h1", n.Node("h2").Addr4)
		})
	}
}

func TestLSPComesBackWithItsLink(t *testing.T) {
	n := up(t, line("", ""))
	must(t, n.Cut("B", "C"))
	n.waitLSP("A", "east", because(n.Node("B").Addr4.String()))
	must(t, n.Restore("B", "C"))
	n.waitLSPs()
	n.reaches("h1", n.Node("h2").Addr4)
	n.carries("h1", "h2")
}

func TestStateLivesByRefreshAndTimesOutWithout(t *testing.T) {
	t.Parallel()
	for reduction, refresh := range map[bool]string{false: "rsvp_rx_path", true: "rsvp_rx_srefresh"} {
		t.Run(refresh, func(t *testing.T) {
			n := up(t, line(fmt.Sprintf("rsvp: {refresh: 300ms, hello: off, refresh-reduction: %v}", reduction), ""))
			n.undisturbed(n.udp("h1", "h2", 1000), func() { n.waitCounter("D", refresh, n.counter("D", refresh)+8) })

			must(t, n.Daemon("A").Kill())
			n.waitLSP("D", "west", isDown)
			eventually(t, func() error { return expect(len(n.lsps("D")) == 1, "the tail still holds the dead head's LSP") })
		})
	}
}

func TestHelloFindsADeadNeighbor(t *testing.T) {
	n := up(t, line("rsvp: {hello: 200ms}", ""))
	eventually(t, func() error {
		peers := query(n, "B", (*control.Client).Neighbors)
		return expect(slices.ContainsFunc(peers, func(p control.Neighbor) bool {
			return p.Interface == "to-C" && p.RSVP.Hello == "up" && p.RSVP.RefreshReduction
		}), "B's neighbours: %+v", peers)
	})
	must(t, n.Daemon("C").Signal(syscall.SIGSTOP))
	n.waitLSP("A", "east", isDown)
	must(t, n.Daemon("C").Signal(syscall.SIGCONT))
	n.waitLSPs()
	n.reaches("h1", n.Node("h2").Addr4)
}

func TestTsharkAcceptsEveryMessage(t *testing.T) {
	n := start(t, line("rsvp: {refresh: 500ms, hello: 200ms}", ""), "A", "D")
	stop := n.capture("B", "C")
	must(t, n.Daemon("A").Start(t.Context()))
	must(t, n.Daemon("D").Start(t.Context()))
	n.waitLSPs()
	n.waitCounter("C", "rsvp_rx_srefresh", 2)

	n.amend("A", "lsps: [{name: tree, leaves: [{to: C}, {to: D}]}, {name: lost, to: D, path: [B, C, 10.99.0.1]}]")
	n.waitLSPs("tree")
	n.waitCounter("B", "rsvp_rx_path_err", 1)

	// B can no longer honour a Resv, which it tells downstream with a ResvErr.
	n.amend("A", "lsps: [{name: wide, to: D, bandwidth: 10Mbit}, {name: narrow, to: D}]")
	n.waitLSPs("wide", "narrow")
	n.amend("B", "interfaces: [{name: to-A}, {name: to-C, bandwidth: 1Mbit}]")
	n.waitCounter("C", "rsvp_rx_resv_err", 1)

	must(t, n.Daemon("D").Stop())
	n.waitCounter("B", "rsvp_rx_resv_tear", 1)
	must(t, n.Daemon("A").Stop())
	n.waitEmpty("B", "C")

	p := stop()
	p.wellFormed()
	types := slices.Compact(slices.Sorted(slices.Values(p.fields("rsvp", "rsvp.msg"))))
	for name, number := range map[string]string{
		"Path": "1", "Resv": "2", "PathErr": "3", "ResvErr": "4", "PathTear": "5", "ResvTear": "6", "Ack": "13", "Srefresh": "15", "Hello": "20",
	} {
		if !slices.Contains(types, number) {
			t.Errorf("the capture has no %s", name)
		}
	}
	if bare := p.fields("(rsvp.msg == 1 || rsvp.msg == 5) && !ip.opt.ra", "frame.number"); bare != nil {
		t.Errorf("frames %v lack Router Alert", bare)
	}
}
