package netns

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"lsrd/internal/control"
	"lsrd/internal/lab/traffic"
)

// losslessLab has the working path A B C D, the backup X for all of it, and the
// backups P and Q for the segments A to C and C to D. BFD is slow enough to sit
// out a stall of the machine.
const losslessLab = `
routers: {A: {}, B: {}, C: {}, D: {}, X: {}, P: {}, Q: {}}
hosts: [h1, h2]
links:
  - [h1, A]
  - {ends: [A, B], interface: &bfd {bfd: {interval: 100ms, multiplier: 5}}}
  - {ends: [B, C], interface: *bfd}
  - {ends: [C, D], interface: *bfd}
  - [D, h2]
  - [A, X]
  - [X, D]
  - [A, P]
  - [P, C]
  - [C, Q]
  - [Q, D]
`

// protectedLSP is the network with its one LSP.
type protectedLSP struct{ *network }

// protect replaces the LSP. The flows of these tests take 53 of its 60 Mbit/s.
func (n protectedLSP) protect(protection string) {
	n.t.Helper()
	n.amend("A", "lsps: []")
	n.waitEmpty("A", "B", "C", "D", "X", "P", "Q")
	n.amend("A", fmt.Sprintf("lsps: [{name: p, to: D, path: [B, C], bandwidth: 60Mbit, prefixes: [h2], protection: {revert-after: 100ms, %s}}]", protection))
	n.waitArmed()
}

func (n protectedLSP) waitProtection(state string) {
	n.t.Helper()
	n.waitLSP("A", "p", func(l control.LSP) bool { return isUp(l) && l.Protection == state })
}

// waitArmed waits until the traffic is on the working path, and BFD watches that.
func (n protectedLSP) waitArmed() {
	n.t.Helper()
	for _, r := range n.Routers() {
		must(n.t, n.Daemon(r.Name).Favour())
	}
	n.waitProtection("ready")
	for router, neighbors := range map[string]int{"A": 1, "B": 2, "C": 2, "D": 1} {
		eventually(n.t, func() error {
			all := query(n.network, router, (*control.Client).BFD)
			slow := func(s control.BFDSession) bool { return s.State != "up" || s.DetectionTime != 500_000 }
			return expect(len(all) == neighbors && !slices.ContainsFunc(all, slow), "BFD on %s: %+v", router, all)
		})
	}
}

func (n protectedLSP) flow() traffic.UDP {
	u := n.udp("h1", "h2", 10_000)
	u.Linger = 5 * time.Second
	return u
}

// survives requires that a flow notices neither a failure nor the return after it.
func (n protectedLSP) survives(what string, fail, repair func() error) {
	n.t.Helper()
	results := n.during(n.flow(), func() {
		must(n.t, fail())
		n.waitProtection("active")
		must(n.t, repair())
		n.waitArmed()
	})
	n.t.Logf("%s: %v", what, results[0])
	perfect(n.t)(results[0], nil)
}

func (n protectedLSP) survivesCut(what, a, b string, cut func(a, b string) error) {
	n.t.Helper()
	n.survives(what+" of "+a+b, func() error { return cut(a, b) }, func() error { return n.Restore(a, b) })
}

// survivesTheLastPacket loses the end of a flow on the last link, so that no later
// packet can reveal the failure or push the copies out.
func (n protectedLSP) survivesTheLastPacket() {
	n.t.Helper()
	u := n.flow()
	flow, err := u.Start(n.t.Context())
	must(n.t, err)
	eventually(n.t, func() error { return expect(flow.Received() >= 1000, "the flow has stalled") })
	must(n.t, n.CutSilently("C", "D"))
	cutAt := flow.Sent()
	eventually(n.t, func() error { return expect(flow.Sent() > cutAt, "the flow has stalled") })
	flow.Stop()
	perfect(n.t)(flow.Wait())
	n.waitProtection("active")
	must(n.t, n.Restore("C", "D"))
	n.waitArmed()
}

func TestLosslessReroute(t *testing.T) {
	lab := startAlone(t, losslessLab)
	in := func(name, protection string, test func(n protectedLSP)) {
		if !t.Run(name, func(t *testing.T) {
			n := protectedLSP{&network{lab.Lab, t}}
			n.protect(protection)
			test(n)
		}) {
			t.FailNow() // the lab may be left cut
		}
	}
	everyFailure := func(n protectedLSP) {
		n.survivesCut("a cut", "A", "B", n.Cut)
		n.survivesCut("a cut", "B", "C", n.Cut)
		n.survivesCut("a cut", "C", "D", n.Cut)
		n.survivesCut("a silent cut", "B", "C", n.CutSilently)
		n.survivesCut("a one-way cut", "C", "D", n.CutOneWay)
		b := n.Daemon("B")
		n.survives("the death of B", b.Kill, func() error { return b.Start(n.t.Context()) })
		n.survivesTheLastPacket()
	}
	in("rfr", "mode: rfr, backup: [X]", everyFailure)
	in("srfr", "mode: srfr, segments: [{from: A, to: C, backup: [P]}, {from: C, to: D, backup: [Q]}]", everyFailure)
	in("drfr", "mode: drfr, backup: [X]", func(n protectedLSP) {
		everyFailure(n)

		reserves := func(mbit uint64) { // and 1.6% for the sequence numbers
			eventually(n.t, func() error {
				got := n.port("X", "D").Reserved
				return expect(got == mbit*1_016_000, "the backup reserves %d bit/s", got)
			})
		}
		n.undisturbed(n.flow(), func() {
			reserves(120)
			must(n.t, n.Cut("B", "C"))
			reserves(60)
			must(n.t, n.Restore("B", "C"))
			reserves(120)
			n.waitArmed()
			n.amend("A", "lsps: [{name: p, protection: {boost: 1.5}}]")
			reserves(90) // once the old instance has gone
		})
	})
	// The same flow and the same cut do lose packets when no copies are kept.
	in("haskin", "mode: haskin, backup: [X]", func(n protectedLSP) {
		u := n.flow()
		u.Linger = 200 * time.Millisecond
		r := n.during(u, func() {
			must(n.t, n.CutSilently("C", "D"))
			n.waitProtection("active")
		})[0]
		if n.t.Log(r); r.Lost == 0 || r.Duplicated != 0 {
			n.t.Errorf("want loss and no duplicates: %v", r)
		}
		n.carries("h1", "h2")
		whole(n.t)(n.during(n.flow(), func() {
			must(n.t, n.Restore("C", "D"))
			n.waitArmed()
		})[0], nil)
	})
}
