package netns

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"lsrd/internal/control"
	"lsrd/internal/diagnose"
	"lsrd/internal/echo"
)

const diagnosisLab = `
defaults: {%s}
routers:
  A:
    lsps:
      - {name: plain, to: D, path: [B, C], prefixes: [h2]}
      - {name: twin, to: D, path: [B, C]}
      - {name: symmetric, to: D, path: [B, C], bidirectional: symmetric}
      - {name: gmpls, to: D, path: [B, C], bidirectional: gmpls}
      - {name: associated, to: D, path: [B, C], bidirectional: associated}
      - {name: lossless, to: D, path: [B, C], bandwidth: 1Mbit, protection: {mode: rfr, backup: [X]}}
      - {name: tree, leaves: [{to: C, path: [B]}, {to: D, path: [B, C]}, {to: X, path: []}]}
  B: {merge: wave}
  C: {merge: wave}
  D:
    return-routes:
      - {from: A, lsp: symmetric, prefixes: [192.0.2.1/32]}
      - {from: A, lsp: gmpls, prefixes: [192.0.2.2/32]}
      - {from: A, lsp: associated, prefixes: [192.0.2.3/32]}
  X:
hosts: [h1, h2]
links: [[h1, A], [A, B], [B, C], [C, D], [A, X], [X, D], [D, h2]]
`

// report runs a command with --json, and returns its output and exit status.
func report[T any](n *network, router, format string, args ...any) (v T, status int) {
	n.t.Helper()
	out, err := n.try(router, format+" --json", args...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status = exit.ExitCode()
	}
	if status != 2 && json.NewDecoder(strings.NewReader(out)).Decode(&v) != nil {
		n.t.Fatalf("no JSON: %v\n%s", err, out)
	}
	return v, status
}

// reachesEnds requires that a ping works, and that a traceroute finds these paths.
func (n *network) reachesEnds(head, lsp string, paths ...string) {
	n.t.Helper()
	eventually(n.t, func() error {
		ping, status := report[diagnose.PingReport](n, head, "lsrd ping %s -c 2 -i 5ms", lsp)
		return expect(status == 0 && ping.Received == 2, "ping %s exits with %d: %+v", lsp, status, ping)
	})
	trace, status := report[diagnose.TracerouteReport](n, head, "lsrd traceroute %s", lsp)
	var got []string
	for _, p := range trace.Paths {
		path := ""
		for _, h := range p.Hops {
			if h.EchoReply == nil {
				path += "*"
			} else {
				path += n.Plan.Owner(h.From).Name
			}
		}
		got = append(got, path)
	}
	if slices.Sort(got); status != 0 || !slices.Equal(got, paths) {
		n.t.Errorf("traceroute %s exits with %d and finds %v, want %v: %s", lsp, status, got, paths, trace.Reason)
	}
}

func (n *network) brokenAt(lsp string, want netip.Addr, why string) {
	n.t.Helper()
	eventually(n.t, func() error {
		trace, status := report[diagnose.TracerouteReport](n, "A", "lsrd traceroute %s -W 200ms", lsp)
		return expect(status == 1 && trace.BrokenAt == want && strings.Contains(trace.Reason, why), "status %d, at %v: %s", status, trace.BrokenAt, trace.Reason)
	})
	if ping, status := report[diagnose.PingReport](n, "A", "lsrd ping %s -c 1 -W 100ms", lsp); status != 1 || ping.OK {
		n.t.Errorf("ping exits with %d: %+v", status, ping)
	}
}

func TestPingAndTraceroute(t *testing.T) {
	bothPaths(t, func(t *testing.T, dataplane, _ string) {
		n := up(t, fmt.Sprintf(diagnosisLab, dataplane))
		n.waitLSP("C", "twin", func(l control.LSP) bool { return l.SharedWith > 0 })
		n.waitLSP("A", "lossless", func(l control.LSP) bool { return l.Protection == "ready" })
		stop := n.capture("A", "B")
		for _, lsp := range []string{"plain", "twin", "lossless"} {
			n.reachesEnds("A", lsp, "ABCD")
		}
		for _, lsp := range []string{"symmetric", "gmpls", "associated"} {
			n.reachesEnds("A", lsp, "ABCD")
			n.reachesEnds("D", lsp, "DCBA")
		}
		n.reachesEnds("A", "tree", "ABC", "ABCD", "AX")
		contains(t, n.run("A", "lsrd ping plain -c 1 -s 1496"), "1 sent, 1 answered")
		contains(t, n.run("A", "lsrd traceroute plain"), "label switched -> ", "label implicit-null, MTU 1600", "egress")
		for _, bad := range []string{"none", "plain -s 9000", "plain -c 0", "tree --leaf 192.0.2.9", "--wrong"} {
			if _, status := report[any](n, "A", "lsrd ping %s", bad); status != 2 {
				t.Errorf("ping %s exits with %d", bad, status)
			}
		}

		wire := stop()
		// tshark does not know the unnumbered form that the all-routers address must have.
		const unnumbered = "mpls_echo.tlv.dd_map.addr_type == 2"
		if bad := wire.fields("mpls-echo && (_ws.malformed || _ws.expert.severity >= warning && !("+unnumbered+"))", "frame.number", "_ws.expert.message"); bad != nil {
			t.Errorf("tshark objects: %q", bad)
		}
		plain := n.waitLSP("C", "plain", isUp)
		contains(t, strings.Join(wire.fields("mpls_echo.msg_type == 1 && ip.opt.ra == 0 && mpls.ttl == 2",
			"mpls_echo.tlv.fec.rsvp_ipv4_ep", "mpls_echo.tlv.fec.rsvp_ip_lsp_id", "mpls_echo.tlv.dd_map.int_ip", "mpls_echo.subtlv.label"), "\n"),
			fmt.Sprint(plain.To, " ", plain.LSPID, " ", n.Node("C").To("B").Addr4.Addr(), " ", *plain.InLabel))

		// The same request is answered from the core, and not from the edge.
		m := echo.Message{Type: echo.Request, Mode: echo.ByUDP, Targets: []echo.TLV{echo.FEC{}.Target()}}
		request := echo.Datagram{
			From: netip.AddrPortFrom(n.Node("h2").Addr4, 9), To: netip.MustParseAddrPort("127.0.0.1:3503"), TTL: 1, Payload: m.Append(nil),
		}.Marshal()
		before := n.counter("D", "probes_received")
		n.inject("h2", "D", 0x0800, request)
		n.inject("C", "D", 0x0800, request)
		n.waitCounter("D", "probes_answered", before+1)
		if got := n.counter("D", "probes_received") - before; got != 1 {
			t.Errorf("D took %d requests, want 1", got)
		}
	})
}

// None of these faults is one that RSVP notices before its state times out.
func TestTracerouteNamesTheBrokenRouter(t *testing.T) {
	n := up(t, `
defaults: {rsvp: {hello: off}}
routers: {A: {lsps: [{name: x, to: D, path: [B, C]}]}, B: {}, C: {}, D: {}}
links: [[A, B], [B, C], [C, D]]
`)
	n.reachesEnds("A", "x", "ABCD")

	must(t, n.CutSilently("B", "C"))
	n.brokenAt("x", n.Node("C").To("B").Addr4.Addr(), "no router answers")
	must(t, n.Restore("B", "C"))
	n.reachesEnds("A", "x", "ABCD")

	// C restarts, and has forgotten the label.
	must(t, n.Daemon("C").Kill())
	must(t, n.Daemon("C").Start(t.Context()))
	n.brokenAt("x", n.Node("C").Addr4, "no entry for the label")
}
