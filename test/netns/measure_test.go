package netns

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"lsrd/internal/control"
	"lsrd/internal/diagnose"
	"lsrd/internal/lab"
)

const observedLab = `
defaults: {rsvp: {hello: off}}
routers:
  A:
    lsps:
      - {name: counted, to: C, path: [B], prefixes: [h2]}
      - {name: popped, to: D, path: [B]}
      - {name: numbered, to: C, path: [B], bandwidth: 1Mbit, glrp-level: 1, prefixes: [C]}
  B:
  C: {rsvp: {tail-label: allocated}, lsps: [{name: back, to: A, prefixes: [h1]}]}
  D:
hosts: [h1, h2]
links: [[h1, A], [A, B], [B, C], [B, D], [C, h2]]
`

func TestMeasure(t *testing.T) {
	n := up(t, observedLab)
	n.carries("h1", "h2")
	must(t, n.ChangeLink("A", "B", lab.LinkChange{Delay: new(10 * time.Millisecond), OneWay: true}))
	stop := n.capture("A", "B")
	for lsp, noLoss := range map[string]string{"counted": "", "popped": "tail-label", "numbered": "sequenced"} {
		r, status := report[diagnose.MeasureReport](n, "A", "lsrd measure %s -c 2 -i 5ms", lsp)
		if status != 0 || r.Received != 2 || r.OneWay.Min < 10_000 || r.RoundTrip.Min < r.OneWay.Min ||
			!strings.Contains(r.NoLoss, noLoss) || (r.Loss != nil) != (noLoss == "") {
			t.Errorf("%s: status %d: %+v", lsp, status, r)
		}
	}
	got := stop().fields("mpls_pm.flags.r == 0 && !_ws.malformed", "pwach.channel_type", "mpls_pm.ctrl.code", "mpls_pm.qtf")
	if slices.Sort(got); !slices.Equal(slices.Compact(got), []string{"0x000c 0x01 3", "0x000d 0x01 3"}) {
		t.Errorf("tshark reads the queries as %q", got)
	}

	// Between two queries, seven packets arrive and three do not.
	query := func() control.Measurement {
		m, err := n.Daemon("A").Client().Measure(t.Context(), control.MeasureRequest{LSP: "counted", Timeout: patience / 2})
		must(t, err)
		return m
	}
	before := query()
	n.run("h1", "ping -c 7 -i 0.01 %v", n.Node("h2").Addr4)
	must(t, n.CutSilently("B", "C"))
	if out, err := n.try("h1", "ping -c 3 -i 0.01 -W 1 %v", n.Node("h2").Addr4); err == nil {
		t.Fatalf("the link is not cut: %s", out)
	}
	must(t, n.Restore("B", "C"))
	after := query()
	if entered, left := after.Entered-before.Entered, after.Left-before.Left; entered != 10 || left != 7 {
		t.Errorf("%d entered and %d left; want 10 and 7", entered, left)
	}
	contains(t, n.run("A", "lsrd measure counted -c 2 -i 5ms"), "2 sent, 2 answered", "0 of 0 packets")
}

func TestTrace(t *testing.T) {
	n := up(t, observedLab)
	n.carries("h1", "h2")
	in, out := *n.waitLSP("B", "counted", isUp).InLabel, *n.waitLSP("C", "counted", isUp).InLabel
	verdicts := func(router, what, want string) {
		t.Helper()
		packets, status := report[[]control.TracedPacket](n, router, "lsrd trace %s -c 3", what)
		if status != 0 || len(packets) != 3 || slices.ContainsFunc(packets, func(p control.TracedPacket) bool { return p.Verdict != want }) {
			t.Errorf("on %s: status %d, want 3 %s: %+v", router, status, want, packets)
		}
	}
	file := filepath.Join(t.TempDir(), "trace.pcap")
	whole(t)(n.during(n.udp("h1", "h2", 500), func() {
		verdicts("A", "counted", "forwarded")
		verdicts("C", "counted", "delivered")
		text := n.run("B", "lsrd trace %d -c 2 -w %s", in, file)
		contains(t, text, "from to-A", fmt.Sprintf("label %d: labels [%d]", in, out), "on to-C", "forwarded")
	})[0], nil)
	if got, want := (pcap{t, file}).fields("udp", "mpls.label"), slices.Repeat([]string{in.String(), out.String()}, 2); !slices.Equal(got, want) {
		t.Errorf("the file has labels %v, want %v", got, want)
	}

	// XDP has the entry back.
	before := n.counter("B", "xdp_forwarded")
	n.carries("h1", "h2")
	n.waitCounter("B", "xdp_forwarded", before+1)

	for args, words := range map[string]string{"999999": "no entry", "popped -W 10ms": "no packet", "counted -c 101": "1 to 100", "none": "no LSP"} {
		if out, err := n.try("B", "lsrd trace %s", args); err == nil || !strings.Contains(out, words) {
			t.Errorf("trace %s: %v: %s", args, err, out)
		}
	}

	// A static LSP keeps its entry when the link fails.
	n.amend("B", fmt.Sprintf("static-lsps: [{in-label: 100, out-labels: [%d], via: %v}]", out, n.Node("C").To("B").Addr4.Addr()))
	n.amend("A", fmt.Sprintf("static-lsps: [{prefixes: [h2], out-labels: [100], via: %v}]\nlsps: []", n.Node("B").To("A").Addr4.Addr()))
	must(t, n.Cut("B", "C"))
	eventually(t, func() error { return expect(n.port("B", "C").State == control.Down, "the link is up") })
	n.during(n.udp("h1", "h2", 500), func() { verdicts("B", "100", "drop_port_down") })
}
