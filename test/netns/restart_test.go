package netns

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"lsrd/internal/control"
)

const graceful = "rsvp: {graceful-restart: true, hello: 100ms, recovery-time: 3s, tail-label: allocated}"

// waitHello polls until the routers have heard their neighbours offer graceful restart.
func (n *network) waitHello(routers ...string) {
	n.t.Helper()
	for _, r := range routers {
		eventually(n.t, func() error {
			out := n.run(r, "lsrd show neighbors --json")
			return expect(strings.Contains(out, `"up"`) && !strings.Contains(out, `"unanswered"`), "Hello is not up on %s: %s", r, out)
		})
	}
}

// labels describes the confirmed entries of every router.
func (n *network) labels() (all []string) {
	n.t.Helper()
	for _, r := range n.Routers() {
		for _, e := range query(n, r.Name, (*control.Client).LFIB) {
			all = append(all, fmt.Sprint(r.Name, " ", e.InLabel, " stale ", e.Stale))
		}
	}
	return all
}

// waitRecovered polls until a router has ended so many recovery periods.
func (n *network) waitRecovered(router string, times int) {
	n.t.Helper()
	eventually(n.t, func() error {
		return expect(strings.Count(n.Daemon(router).Log(), "the recovery time is over") == times, "%s is still recovering", router)
	})
}

func TestRestartLosesNoPacket(t *testing.T) {
	n := startAlone(t, line(graceful, ""))
	n.waitLSPs()
	n.waitHello("A", "B", "C", "D")
	n.carries("h1", "h2")
	before, stop := n.labels(), n.capture("A", "B")
	flow := n.udp("h1", "h2", 10_000)
	// away keeps a daemon down for longer than Hello would put up with.
	away := func(neighbor string) {
		n.waitCounter(neighbor, "rsvp_tx_hello", n.counter(neighbor, "rsvp_tx_hello")+25)
	}
	results := n.during(flow, func() {
		for _, c := range []struct{ router, neighbor string }{{"A", "B"}, {"B", "A"}, {"D", "C"}} {
			must(t, n.Daemon(c.router).Kill())
			away(c.neighbor)
			must(t, n.Daemon(c.router).Start(t.Context()))
			n.waitRecovered(c.router, 1)
		}
		// An upgrade, of a router that has restarted before.
		b := n.Daemon("B")
		must(t, b.HandOver())
		must(t, b.Start(t.Context()))
		n.waitRecovered("B", 2)
	})
	t.Log(results[0])
	whole(t)(results[0], nil)
	if after := n.labels(); !slices.Equal(before, after) {
		t.Errorf("before: %q\nafter:  %q", before, after)
	}
	if recovered := n.counter("B", "rsvp_labels_recovered"); recovered != 2 {
		t.Errorf("B recovered %d labels, want 2", recovered)
	}
	n.carries("h2", "h1")
	p := stop()
	label := n.waitLSP("B", "east", isUp).InLabel
	if got := p.fields("rsvp.recovery_label && rsvp.hop.neighbor_address_ipv4 == "+n.Node("A").To("B").Addr4.Addr().String(), "rsvp.label.label"); len(got) == 0 || got[0] != label.String() {
		t.Errorf("tshark reads A's RECOVERY_LABEL as %q, want %v", got, label)
	}
}

func TestSequencedLSPResumesAfterRestart(t *testing.T) {
	n := up(t, `
defaults: {`+graceful+`}
routers:
  A: {lsps: [{name: p, to: D, path: [B], bandwidth: 20Mbit, prefixes: [h2], protection: {mode: rfr, backup: [X], revert-after: 100ms}}]}
  B:
  X:
  D: {lsps: [{name: back, to: A, path: [B], prefixes: [h1]}]}
hosts: [h1, h2]
links: [{ends: [h1, A]}, {ends: [A, B]}, {ends: [B, D]}, {ends: [A, X]}, {ends: [X, D]}, {ends: [D, h2]}]
`)
	for _, router := range []string{"A", "B", "D"} {
		n.waitHello("A", "B", "X", "D")
		must(t, n.Daemon(router).Kill())
		must(t, n.Daemon(router).Start(t.Context()))
		n.waitRecovered(router, 1)
		n.reaches("h1", n.Node("h2").Addr4)
		flow := n.udp("h1", "h2", 1000)
		flow.Count = 100
		perfect(t)(flow.Run(t.Context()))
	}
}

func TestCleanupAndColdStart(t *testing.T) {
	n := start(t, line(graceful, ""), "D")
	n.run("D", "ip neighbour flush all")
	d, before := n.Daemon("D"), n.footprint("D")
	run := func() {
		t.Helper()
		must(t, d.Start(t.Context()))
		n.waitLSPs()
		n.reaches("h1", n.Node("h2").Addr4)
	}
	clean := func(when string) {
		t.Helper()
		if after := n.footprint("D"); after != before {
			t.Errorf("before:\n%s\n%s:\n%s", before, when, after)
		}
	}

	run()
	if out, err := n.try("D", "lsrd cleanup"); err == nil || !strings.Contains(out, "an lsrd runs") {
		t.Errorf("cleanup beside a daemon: %v: %s", err, out)
	}
	must(t, d.Kill())
	contains(t, n.run("D", "lsrd cleanup"), "to-C", "to-h2")
	clean("after cleanup")

	// Another version's program.
	other, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: "lsrd_table_0", Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 1), asm.Return()},
	})
	must(t, err)
	defer other.Close()
	must(t, n.Node("D").Do(func() error {
		device, err := netlink.LinkByName("to-C")
		if err != nil {
			return err
		}
		return netlink.LinkSetXdpFdWithFlags(device, other.FD(), unix.XDP_FLAGS_DRV_MODE)
	}))
	run()
	contains(t, d.Log(), "cold start", "lsrd_table_0")
	must(t, d.Stop())
	clean("after SIGTERM")

	run()
	must(t, d.Kill())
	n.amend("D", "rsvp: {graceful-restart: false}")
	run()
	contains(t, d.Log(), "graceful-restart is off")
	must(t, d.Kill())
	n.run("D", "lsrd cleanup")
	clean("after cleanup without graceful restart")
}

// A planned stop tells BFD, and a start that fails leaves the forwarding alone.
func TestUpgradeUnderBFD(t *testing.T) {
	n := up(t, line(graceful, ""))
	n.amend("A", "interfaces: [{name: to-B, bfd: {interval: 500ms}}]")
	n.amend("B", "interfaces: [{name: to-A, bfd: {interval: 500ms}}]")
	n.waitHello("A", "B", "C")
	eventually(t, func() error {
		s := query(n, "A", (*control.Client).BFD)
		return expect(len(s) == 1 && s[0].State == "up" && s[0].RemoteState == "up", "BFD is not up: %v", s)
	})
	n.carries("h1", "h2")
	b := n.Daemon("B")
	good, err := os.ReadFile(b.ConfigPath())
	must(t, err)
	bad := filepath.Join(t.TempDir(), "lsrd.yaml")
	must(t, os.WriteFile(bad, []byte(strings.Replace(string(good), "name: to-C", "name: lo", 1)), 0o600))

	whole(t)(n.during(n.udp("h1", "h2", 1000), func() {
		must(t, b.HandOver())
		out, _ := n.try("B", "lsrd run --config %s", bad)
		contains(t, out, "not an Ethernet interface")
		out, _ = n.try("B", "setpriv --inh-caps=-all --bounding-set=-sys_admin %s run --config %s", binary, b.ConfigPath())
		contains(t, out, "needs CAP_SYS_ADMIN")
		n.waitCounter("A", "rsvp_tx_hello", n.counter("A", "rsvp_tx_hello")+20) // past BFD's detection time
		must(t, b.Start(t.Context()))
		n.waitRecovered("B", 1)
	})[0], nil)
}
