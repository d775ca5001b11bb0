package netns

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"lsrd/internal/control"
	"lsrd/internal/lab"
	"lsrd/internal/lab/traffic"
	"lsrd/internal/testenv"
	"lsrd/internal/units"
)

// glrp returns a router's row of the GTable for the LSP named gold.
func (n *network) glrp(router string) *control.GLRP {
	n.t.Helper()
	return n.waitLSP(router, "gold", func(l control.LSP) bool { return isUp(l) && l.GLRP != nil }).GLRP
}

func (n *network) repaired(router string, diameter int) uint64 {
	n.t.Helper()
	all := n.glrp(router).Repaired
	if i := slices.IndexFunc(all, func(r control.Repairs) bool { return r.Diameter == diameter }); i >= 0 {
		return all[i].Packets
	}
	return 0
}

// favourAll keeps a busy machine from starving the daemons, which would lose more
// than any budget repairs.
func (n *network) favourAll() {
	n.t.Helper()
	for _, r := range n.Routers() {
		must(n.t, n.Daemon(r.Name).Favour())
	}
}

func (n *network) setLoss(a, b string, loss units.Ratio) {
	n.t.Helper()
	must(n.t, n.ChangeLink(a, b, lab.LinkChange{Loss: &loss}))
}

// beside runs a flow from h1 to each of the hosts gold and plain, at the same time.
func (n *network) beside(count, pps int, sizes ...int) (gold, plain traffic.Result) {
	n.t.Helper()
	return n.besideThinner(1, 0, count, pps, sizes...)
}

// besideThinner is beside with a plain flow that is some times thinner, and with
// a window of inFlight packets for the privileged one.
func (n *network) besideThinner(times, inFlight, count, pps int, sizes ...int) (gold, plain traffic.Result) {
	n.t.Helper()
	var flows [2]*traffic.Flow
	for i, to := range []string{"gold", "plain"} {
		u := n.udp("h1", to, pps)
		u.Count, u.Sizes = count, sizes
		if to == "gold" {
			u.Window = inFlight
		}
		var err error
		flows[i], err = u.Start(n.t.Context())
		must(n.t, err)
		count, pps = count/times, pps/times
	}
	gold, err := flows[0].Wait()
	must(n.t, err)
	plain, err = flows[1].Wait()
	must(n.t, err)
	return gold, plain
}

func TestGLRPUnderRandomLoss(t *testing.T) {
	n := startAlone(t, `
defaults: {glrp: {enabled: true}}
routers:
  A:
    lsps:
      - {name: gold, to: C, path: [B], glrp-level: 4, prefixes: [gold]}
      - {name: plain, to: C, path: [B], prefixes: [plain]}
  B:
  C:
hosts: [h1, gold, plain]
links: [[h1, A], [A, B], [B, C], [C, gold], [C, plain]]`)
	n.waitLSPs()
	n.favourAll()
	n.beside(10, 1000) // resolves the neighbours

	const count = 100_000
	for _, loss := range []units.Ratio{units.Percent / 100, units.Percent, 4 * units.Percent} {
		n.setLoss("A", "B", loss)
		thinner := 1 // it takes as many packets to show a loss of 0.01%
		if loss >= units.Percent {
			thinner = 10
		}
		gold, plain := n.besideThinner(thinner, 3*window, count, 20_000, 64, 200, 500)
		t.Logf("loss of %v\nprivileged: %v\nordinary: %v", loss, gold, plain)
		if gold.Sent != count || gold.Lost > count/10_000 || gold.Duplicated+gold.Reordered+gold.Corrupt > 0 {
			t.Error("the privileged LSP was not repaired")
		}
		if share := float64(plain.Sent) * loss.Float64(); plain.Lost == 0 || float64(plain.Lost) < 0.7*share-10 {
			t.Error("the ordinary LSP did not lose its share")
		}
	}
	// C saw every gap too, but had B repeat only what a stall lost between the two.
	stalled := n.counter("B", "drop_tx_refused") + n.counter("C", "drop_fill_ring_empty")
	if b := n.glrp("B"); n.repaired("B", 1) < count/25 || b.Retransmitted > stalled {
		t.Errorf("%d packets were lost after B, which has %+v", stalled, b)
	}
}

func TestGLRPUnderCongestion(t *testing.T) {
	n := startAlone(t, `
defaults: {glrp: {enabled: true}, dataplane: {workers: 2}}
routers:
  A:
    lsps:
      - {name: gold, to: C, path: [B], glrp-level: 4, prefixes: [gold]}
      - {name: plain, to: D, path: [B], prefixes: [plain]}
  B: {interfaces: [{name: to-C, shape: 20Mbit}, {name: to-D, shape: 20Mbit}]}
  C:
  D:
hosts: [h1, gold, plain]
link-defaults: {queues: 2}
links: [[h1, A], [A, B], [B, C], [B, D], [C, gold], [D, plain]]`)
	n.waitLSPs()
	n.favourAll()
	n.beside(10, 1000)

	gold, plain := n.beside(500, 50_000, 1400)
	perfect(t)(gold, nil)
	if drops, own := n.port("B", "C").QueueDrops, n.repaired("B", 0); plain.Lost == 0 || own == 0 || own > drops {
		t.Errorf("the burst cost the ordinary LSP %d packets; B dropped %d and repaired %d", plain.Lost, drops, own)
	}

	overload := func(where string) {
		gold, plain := n.beside(12_000, 4000, 1400)
		t.Logf("overload of %s\nprivileged: %v, %v\nordinary: %v, %v", where, gold.Throughput(), gold, plain.Throughput(), plain)
		if gold.Throughput() < plain.Throughput()*95/100 || plain.Lost < plain.Sent/10 || gold.Duplicated+gold.Reordered > 0 {
			t.Error("goodput is below 95%, or there was no overload")
		}
	}
	overload("the shaped queue")
	for _, tail := range []string{"C", "D"} {
		must(t, n.ChangeLink("B", tail, lab.LinkChange{Rate: new(10 * units.Mbit)}))
	}
	n.amend("B", "interfaces: [{name: to-C, shape: 1Gbit}, {name: to-D, shape: 1Gbit}]")
	overload("a link")
}

// X is an ordinary router, and all links have INTEGRITY.
func TestGLRPReach(t *testing.T) {
	keys := filepath.Join(t.TempDir(), "keys.yaml")
	must(t, os.WriteFile(keys, []byte("- {id: 1, algorithm: hmac-sha-256, secret: 'for all the links'}"), 0o600))
	n := up(t, fmt.Sprintf(`
defaults: {glrp: {enabled: true}}
routers:
  A: {lsps: [{name: gold, to: D, path: [B, X, C], glrp-level: 4, prefixes: [gold]}]}
  B:
  X: {glrp: {enabled: false}, rsvp: {extensions: false}}
  C:
  D:
hosts: [h1, gold]
link-defaults: {delay: 1ms, interface: {key-file: %q}}
links: [[h1, A], [A, B], [B, X], [X, C], [C, D], [D, gold]]`, keys))
	n.carries("h1", "gold")
	if hop := n.glrp("C").PreviousHop; hop != n.Node("B").Addr4 {
		t.Fatalf("C's previous gossip hop is %v", hop)
	}
	// repair sends flows until a router has made five more repairs at a diameter.
	repair := func(router string, diameter, count int) {
		t.Helper()
		u, target := n.udp("h1", "gold", 4000), n.repaired(router, diameter)+5
		u.Count, u.Sizes, u.Linger = count, []int{800}, 2*time.Second
		eventually(t, func() error {
			perfect(t)(u.Run(t.Context()))
			return expect(n.repaired(router, diameter) >= target, "%s has %+v", router, n.glrp(router))
		})
	}

	n.setLoss("B", "X", 2*units.Percent)
	repair("C", 1, 500)
	n.setLoss("B", "X", 0)

	stop := n.capture("C", "D")
	must(t, n.ChangeLink("C", "D", lab.LinkChange{Loss: new(10 * units.Percent), OneWay: true}))
	repair("D", 1, 1) // each is the very last packet
	messages := stop()
	messages.wellFormed()
	if len(messages.fields("rsvp.msg == 20 && rsvp.object == 254", "frame.number")) == 0 {
		t.Error("no Hello carried a GReq")
	}

	n.setLoss("C", "D", 2*units.Percent)
	for i, router := range []string{"C", "B"} {
		n.amend(router, "glrp: {buffer: 1KiB}")
		repair("D", 2+i, 500)
	}
	contains(t, n.run("D", "lsrd show glrp"), "gold", n.Node("C").Addr4.String(), "d1:", ",d2:", ",d3:")
	contains(t, n.run("D", "lsrd show lsp gold"), "repaired at diameter 3")
	contains(t, n.run("A", "lsrd show glrp --json"), `"hit_ratio": 1`, `"level": 4`)
}

func TestGLRPWithLosslessReroute(t *testing.T) {
	n := up(t, `
defaults: {glrp: {enabled: true}}
routers:
  A:
    lsps:
      - {name: gold, to: D, path: [B, C], bandwidth: 20Mbit, prefixes: [gold], glrp-level: 4,
         protection: {mode: rfr, backup: [X], revert-after: 100ms}}
  B:
  C:
  D:
  X:
hosts: [h1, gold]
links: [[h1, A], {ends: [A, B], loss: 2%}, [B, C], [C, D], [A, X], [X, D], [D, gold]]`)
	n.favourAll()
	protection := func(state string) {
		n.waitLSP("A", "gold", func(l control.LSP) bool { return isUp(l) && l.Protection == state })
	}
	repairsMore := func() { n.waitCounter("B", "glrp_repaired", n.counter("B", "glrp_repaired")+10) }
	protection("ready")
	u := n.udp("h1", "gold", 2000)
	u.Linger = 3 * time.Second
	n.undisturbed(u, func() {
		repairsMore()
		must(t, n.Cut("C", "D"))
		protection("active")
		must(t, n.Restore("C", "D"))
		protection("ready")
		repairsMore()
	})
}

func TestGLRPOnCodedLSPs(t *testing.T) {
	n := up(t, `
defaults: {glrp: {enabled: true}}
routers:
  S1: {lsps: [{name: flow1, to: D1, path: [R1, R2], prefixes: [dst1], glrp-level: 4, coding: {at: [R1], decoders: [{to: D2, path: []}]}}]}
  S2: {lsps: [{name: flow2, to: D2, path: [R1, R2], prefixes: [dst2], glrp-level: 4, coding: {at: [R1], decoders: [{to: D1, path: []}]}}]}
  R1:
  R2:
  D1:
  D2:
hosts: [src1, src2, dst1, dst2]
links: [[src1, S1], [src2, S2], [S1, R1], [S2, R1], [R1, R2], [R2, D1], [R2, D2], [S1, D2], [S2, D1], [D1, dst1], [D2, dst2]]`)
	n.favourAll()
	n.waitCoding(control.CodingActive)
	first, second := n.udp("src1", "dst1", 1000), n.udp("src2", "dst2", 1000)
	n.undisturbed(first, func() {
		n.undisturbed(second, func() {
			n.waitCounter("D2", "coding_received_coded", 100)
			n.setLoss("R1", "R2", 3*units.Percent)
			n.setLoss("S1", "D2", 3*units.Percent)
			for _, lsp := range []string{"flow2", "flow1"} { // the coded path, and the side copy
				n.waitLSP("D2", lsp, func(l control.LSP) bool { return l.GLRP.Lost-l.GLRP.GivenUp >= 20 })
			}
			n.waitCounter("D2", "coding_received_coded", n.counter("D2", "coding_received_coded")+100)
		})
	})
}

func TestGLRPLab(t *testing.T) {
	testenv.Root(t)
	t.Parallel()
	out, err := exec.CommandContext(t.Context(), binary, "lab", "run", "glrp").CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	contains(t, string(out), "udp-privileged", "tcp-ordinary", "glrp_repaired")
}
