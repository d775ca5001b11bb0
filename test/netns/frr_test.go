package netns

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"lsrd/internal/control"
	"lsrd/internal/testenv"
	"lsrd/internal/testenv/frr"
)

// ladder has two LSPs along A B C D, one for each method of fast reroute. Only
// the head knows of them. B can go round its link to C, or round C, by Y.
func ladder(defaults string) string {
	return fmt.Sprintf(`
defaults: {%s, rsvp: {refresh: 500ms, revert-after: 300ms, tail-label: allocated}}
link-defaults: {interface: {bandwidth: 100Mbit, bfd: {interval: 100ms, multiplier: 5}}}
routers:
  A:
    lsps:
      - {name: facility, to: D, path: [B, C], bandwidth: 1Mbit, prefixes: [h2], protection: {mode: facility}}
      - {name: one-to-one, to: D, path: [B, C], bandwidth: 1Mbit, prefixes: [h3], protection: {mode: one-to-one}}
  B: {bypasses: [{to: D, path: [Y]}, {to: C, path: [Y]}]}
  C: {bypasses: [{to: D, path: [Y]}]}
  D:
  Y:
hosts: [h1, h2, h3]
links: [[h1, A], [A, B], [B, C], [C, D], [B, Y], [Y, C], [Y, D], [D, h2], [D, h3]]
`, defaults)
}

var receiverOf = map[string]string{"facility": "h2", "one-to-one": "h3"}

// waitProtection polls until a router's protection of both LSPs is in a state.
func (n *network) waitProtection(router, state string, words ...string) {
	n.t.Helper()
	for name := range receiverOf {
		n.waitLSP(router, name, func(l control.LSP) bool {
			return isUp(l) && l.From == n.Node("A").Addr4 && l.Protection == state &&
				strings.Contains(l.ProtectionReason+l.ProtectionDetail, strings.Join(words, " "))
		})
	}
}

func (n *network) bothCarry() {
	n.t.Helper()
	for _, host := range receiverOf {
		n.carries("h1", host)
	}
}

// waitBFD polls until a router's session toward a neighbour is up.
func (n *network) waitBFD(router, peer string) (found control.BFDSession) {
	n.t.Helper()
	eventually(n.t, func() error {
		all := query(n, router, (*control.Client).BFD)
		for _, found = range all {
			if found.Interface == "to-"+peer && found.State == control.Up && found.DetectionTime < 2_000_000 {
				return nil
			}
		}
		return fmt.Errorf("%s has no BFD session up toward %s: %+v", router, peer, all)
	})
	return found
}

// revert mends a link, and requires that no packet is lost on the way back to it.
func (n *network) revert(a, b string) {
	n.t.Helper()
	other, err := n.udp("h1", "h3", 1000).Start(n.t.Context())
	must(n.t, err)
	results := n.during(n.udp("h1", "h2", 1000), func() {
		must(n.t, n.Restore(a, b))
		must(n.t, n.Reroute())
		n.waitProtection(a, "ready")
	})
	other.Stop()
	whole(n.t)(other.Wait())
	whole(n.t)(results[0], nil)
}

func TestFastReroute(t *testing.T) {
	bothPaths(t, func(t *testing.T, dataplane, _ string) {
		n := up(t, ladder(dataplane))
		stop := n.capture("B", "Y")
		n.waitProtection("B", "ready", "node protection")
		n.waitProtection("C", "ready", "link protection")
		n.waitProtection("A", "pending", "no path is known")
		contains(t, n.run("B", "lsrd show lfib"), "to-Y (backup)")
		contains(t, n.run("A", "lsrd show lsp facility"), "facility, pending", "backup ready")
		n.bothCarry()

		// Loss of carrier. The repair outlasts the state that is no longer refreshed.
		must(t, n.Cut("B", "C"))
		n.waitProtection("B", "active")
		n.bothCarry()
		must(t, n.Reroute())
		n.waitProtection("A", "active", n.Node("B").Addr4.String())
		eventually(t, func() error { return expect(n.counter("C", "rsvp_lsp_down") >= 2, "C still has the LSPs") })
		n.waitLSP("B", "facility", func(l control.LSP) bool { return len(l.Route) == 1 })
		n.bothCarry()
		n.revert("B", "C")

		// A failure in one direction, which only BFD can find.
		n.waitProtection("C", "ready")
		n.waitBFD("C", "D")
		n.waitBFD("D", "C")
		must(t, n.CutOneWay("C", "D"))
		n.waitProtection("C", "active")
		n.bothCarry()
		contains(t, n.run("C", "lsrd show bfd"), "not used")
		n.revert("C", "D")

		// The backup fails, and then the link that it protected.
		must(t, n.Cut("Y", "D"))
		n.waitProtection("C", "pending")
		must(t, n.Restore("Y", "D"))
		n.waitProtection("C", "ready")

		p := stop()
		p.wellFormed()
		if len(p.fields("mpls && rsvp.msg == 1", "frame.number")) == 0 || len(p.fields("rsvp.msg == 1 && rsvp.detour.plr_id", "frame.number")) == 0 {
			t.Error("B sent no Path through its bypass, or none with DETOUR")
		}
	})
}

func TestHeadsBackupWithNoOtherConfiguration(t *testing.T) {
	n := up(t, diamond("", "lsps: [{name: east, to: D, path: [B], prefixes: [h2], protection: {mode: facility, backup: [C, E]}}]"))
	in := func(state string) func(control.LSP) bool {
		return func(l control.LSP) bool { return isUp(l) && l.Protection == state }
	}
	n.waitLSP("A", "east", in("ready"))
	must(t, n.Cut("B", "D"))
	n.waitLSP("A", "east", in("active"))
	n.carries("h1", "h2")

	must(t, n.Cut("E", "D"))
	n.waitLSP("A", "east", isDown)
	n.waitCounter("A", "rsvp_frr_backup_failed", 1)
}

// R stands in for the router that got Cisco's two Paths. Its next hop is another
// lsrd, which has the addresses of the rest of the route.
func TestCapturedCiscoPathsGetProtectionIfTheyAsk(t *testing.T) {
	captures := testenv.Captures(t)
	n := start(t, `
routers: {Up: {}, R: {bypasses: [{to: Down, path: [Y]}]}, Down: {}, Y: {}}
links: [[Up, R], [R, Down], [R, Y], [Y, Down]]
`, "Up", "R", "Down")
	n.readdress("Up", "R", [2]string{"192.168.23.2", "192.168.23.3"})
	n.readdress("R", "Down", [2]string{"192.168.34.3", "192.168.34.4"})
	n.run("Down", "ip address add 7.7.7.7/32 dev lo")
	must(t, n.Daemon("R").Start(t.Context()))
	must(t, n.Daemon("Down").Start(t.Context()))
	s := standIn{n, captures}

	stop := s.capture("Up", "R")
	s.play("Up", "mpls-te-frr-rsvp-no-protection-desired.pcap", 1)
	if l := s.waitLSP("R", "PE1_t1", isUp); l.Protection != "" || len(s.lsps("R")) != 1 {
		t.Errorf("an LSP that asks for no protection has it: %+v", s.lsps("R"))
	}

	s.play("Up", "mpls-te-frr-rsvp-link-protection-desired.pcap", 1)
	s.waitLSP("R", "PE1_t1", func(l control.LSP) bool { return l.Protection == "ready" })
	must(t, s.Cut("R", "Down"))
	s.waitLSP("R", "PE1_t1", func(l control.LSP) bool { return isUp(l) && l.Protection == "active" })
	s.waitLSP("Down", "PE1_t1", isUp)
	s.waitCounter("R", "rsvp_tx_path_err", 1)

	p := stop()
	p.wellFormed()
	p.sent(msgPathErr, "25 3", "rsvp.error.error_code", "rsvp.error_value")
	flags := p.fields("rsvp.msg == 2 && !icmp", "rsvp.rro.flags.local_avail", "rsvp.rro.flags.local_in_use")
	for _, want := range []string{"1,1,0,0 0,0,0,0", "1,1,0,0 1,1,0,0"} {
		if !slices.Contains(flags, want) {
			t.Errorf("the Resvs have the flags %q, and never %q", flags, want)
		}
	}
}

func TestBFDWithFRR(t *testing.T) {
	n := start(t, `
routers:
  A:
    static-lsps: [{prefixes: [203.0.113.0/24], out-labels: [100], via: F@A}]
  F:
hosts: [h1]
links:
  - [h1, A]
  - {ends: [A, F], interface: {bfd: {interval: 200ms, multiplier: 5, peer: 10.0.1.2}}}
`, "F")
	peer := frr.New(t, n.Node("F").Namespace)
	peer.Start("bfdd", "bfd\n peer 10.0.1.1 interface to-A\n  receive-interval 200\n  transmit-interval 200\n exit\n")
	bothUp := func() {
		t.Helper()
		n.waitBFD("A", "F")
		eventually(t, func() error {
			var peers []struct{ Status string }
			peer.JSON("bfdd", "show bfd peers json", &peers)
			return expect(len(peers) == 1 && peers[0].Status == "up", "bfdd has %+v", peers)
		})
	}
	bothUp()

	// Nothing is sent to a neighbour that is known to be dead.
	must(t, n.CutSilently("A", "F"))
	eventually(t, func() error {
		return expect(query(n, "A", (*control.Client).BFD)[0].Failed, "the session has not failed")
	})
	eventually(t, func() error {
		_, _ = n.try("h1", "ping -c 1 -W 0.05 203.0.113.1") // nothing answers
		return expect(n.counter("A", "drop_port_down") > 0, "A still sends to F")
	})
	must(t, n.Restore("A", "F"))
	bothUp()
	if s := n.waitBFD("A", "F"); s.Failed || s.Flaps == 0 || n.counter("A", "bfd_received") == 0 {
		t.Errorf("after the repair: %+v", s)
	}
}
