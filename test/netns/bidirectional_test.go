package netns

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"lsrd/deploy/labs"
	"lsrd/internal/control"
	"lsrd/internal/lab/traffic"
)

// bothWays runs a flow each way between two hosts while do runs, and judges each.
func (n *network) bothWays(a, b string, judge func(traffic.Result, error), do func()) {
	n.t.Helper()
	var back []traffic.Result
	there := n.during(n.udp(a, b, 2000), func() { back = n.during(n.udp(b, a, 2000), do) })
	judge(there[0], nil)
	judge(back[0], nil)
}

// The network is Figure 3 of the paper on symmetric labels.
func TestSymmetricLabels(t *testing.T) {
	file, _ := labs.Read("symmetric")
	yaml, _, _ := strings.Cut(string(file), "variants:")
	n := start(t, yaml, "n1")
	routers, names := []string{"n1", "n3", "n5", "n7"}, []string{"0-8", "9-10"}
	var stops []func() pcap
	for i := range 3 {
		stops = append(stops, n.capture(routers[i], routers[i+1]))
	}
	must(t, n.Daemon("n1").Start(t.Context()))
	n.waitLSPs()
	for _, hosts := range [][2]string{{"n0", "n8"}, {"n8", "n0"}, {"n9", "n10"}, {"n10", "n9"}} {
		n.carries(hosts[0], hosts[1])
	}

	for i, stop := range stops {
		capture, end := stop(), n.Node(routers[i]).To(routers[i+1])
		var want []string
		for _, name := range names {
			near, far := n.waitLSP(routers[i], name, isUp), n.waitLSP(routers[i+1], name, isUp)
			if label := *far.InLabel; *near.OutLabel != label || *near.ReverseInLabel != label || *far.ReverseOutLabel != label {
				t.Errorf("%s is %+v on %s and %+v on %s", name, near, routers[i], far, routers[i+1])
			}
			want = append(want, fmt.Sprint(end.MAC, " ", *far.InLabel), fmt.Sprint(end.Peer.MAC, " ", *far.InLabel))
		}
		got := slices.Compact(slices.Sorted(slices.Values(capture.fields("mpls && udp", "eth.src", "mpls.label"))))
		if slices.Sort(want); !slices.Equal(got, want) {
			t.Errorf("beyond %s the senders and labels are %q, want %q", routers[i], got, want)
		}
		if i == 1 {
			capture.wellFormed()
		}
	}
	for _, entry := range query(n, "n3", (*control.Client).LFIB) {
		if entry.Path != control.PathXDP || entry.Packets != 200 {
			t.Errorf("n3 has %+v", entry)
		}
	}
	l := n.waitLSP("n3", "0-8", isUp)
	contains(t, n.run("n3", "lsrd show lsp"), fmt.Sprint(*l.InLabel, "/", *l.OutLabel))
	contains(t, n.run("n3", "lsrd show lsp 0-8"), "Return", "symmetric", "200 packets")
	contains(t, n.run("n3", "lsrd show lsp --json"), `"reverse_in_label"`, `"reverse_out_label"`)

	// Eight labels are four LSPs at n3 and n5. n7 has few of them, so most of its
	// first offers are refused.
	n.amend("n1", "lsps: []")
	n.waitEmpty(routers...)
	n.amend("n7", "labels: {min: 16, max: 9999}")
	for _, r := range routers[:3] {
		n.amend(r, "labels: {min: 16, max: 23}")
	}
	lsp := func(name, rest string) string {
		return fmt.Sprintf("{name: %s, to: n7, path: [n3, n5], bidirectional: symmetric%s}", name, rest)
	}
	stop := n.capture("n5", "n7")
	n.amend("n1", fmt.Sprintf("lsps: [%s, %s, %s, %s]", lsp("0-8", ", prefixes: [n8]"), lsp("b", ""), lsp("c", ""), lsp("d", "")))
	n.waitLSPs()
	n.waitCounter("n7", "rsvp_label_conflicts", 1)
	if refusals := stop().fields("rsvp.msg == 4 && rsvp.error.error_code == 24 && rsvp.error_value == 6 && rsvp.object == 130", "frame.number"); refusals == nil {
		t.Error("no ResvErr has an acceptable label set")
	}
	n.amend("n1", "lsps: ["+lsp("e", "")+"]")
	n.waitLSP("n1", "e", because("no label is free from 16 to 23"))
	n.carries("n8", "n0")

	n.amend("n5", "rsvp: {extensions: false}")
	n.waitLSP("n1", "0-8", because(n.Node("n5").To("n7").Addr4.Addr().String(), "does not support symmetric labels"))
}

func TestBidirectionalForms(t *testing.T) {
	lab := start(t, `
link-defaults: {interface: {bandwidth: 100Mbit}}
routers: {A: {}, B: {}, C: {}, X: {}, D: {return-routes: [{from: A, lsp: x, prefixes: [h1]}]}}
hosts: [h1, h2]
links: [[h1, A], [A, B], [B, C], [C, D], [B, X], [X, D], [D, h2]]
`)
	routers := []string{"A", "B", "C", "X", "D"}
	for _, form := range []string{"symmetric", "gmpls", "associated"} {
		if !t.Run(form, func(t *testing.T) {
			n := &network{lab.Lab, t}
			for _, r := range routers {
				n.amend(r, fmt.Sprintf("rsvp: {extensions: %t}", form == "symmetric"))
			}
			reserves := func(a, b string, mbit uint64) {
				t.Helper()
				eventually(t, func() error {
					there, back := n.port(a, b).Reserved, n.port(b, a).Reserved
					return expect(there == mbit*1e6 && back == there, "%s-%s has reserved %d and %d bit/s", a, b, there, back)
				})
			}
			stop := n.capture("A", "B")
			n.amend("A", "lsps: [{name: x, to: D, path: [B, C], bandwidth: 60Mbit, prefixes: [h2], bidirectional: "+form+"}]")
			n.waitLSPs()
			reserves("C", "D", 60)
			stop().wellFormed()

			n.bothWays("h1", "h2", whole(t), func() {
				n.amend("A", "lsps: [{name: x, path: [B, X], bandwidth: 70Mbit}]")
				reserves("X", "D", 70)
				reserves("C", "D", 0)
			})
			reserves("A", "B", 70)
			if l := n.waitLSP("X", "x", isUp); l.ReverseInLabel == nil || l.ReverseOutLabel == nil || *l.ReversePackets == 0 {
				t.Errorf("X shows %+v", l)
			}
			for _, entry := range query(n, "X", (*control.Client).LFIB) {
				if entry.Path != control.PathXDP {
					t.Errorf("X has %+v", entry)
				}
			}

			must(t, n.Cut("B", "X"))
			n.waitLSP("A", "x", isDown)
			n.waitEmpty("X", "D")
			must(t, n.Restore("B", "X"))
			n.waitLSPs()

			// Each end polices what it sends.
			n.amend("D", "return-routes: [{from: A, lsp: x, prefixes: [h1], police: true}]")
			n.amend("A", "lsps: [{name: x, bandwidth: 1Mbit, police: true}]")
			reserves("A", "B", 1)
			for end, hosts := range map[string][2]string{"A": {"h1", "h2"}, "D": {"h2", "h1"}} {
				before, u := n.counter(end, "drop_policed"), n.udp(hosts[0], hosts[1], 2000)
				u.Sizes, u.Count = []int{1000}, 400
				r, err := u.Run(t.Context())
				must(t, err)
				if policed := n.counter(end, "drop_policed") - before; policed == 0 || policed != r.Lost || r.Received == 0 {
					t.Errorf("from %s: %v; %d policed", end, r, policed)
				}
			}
			n.amend("A", "lsps: []")
			n.waitEmpty(routers...)
		}) {
			t.FailNow() // the lab may be left cut
		}
	}
}
