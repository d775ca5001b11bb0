package rsvp_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/sim"
	"lsrd/internal/te"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

// startGuardedComputing gives A a protected tunnel to E with no path and no backup.
func startGuardedComputing(t *testing.T, mode rsvp.ProtectionMode, chains ...string) (*guardedLab, rsvp.Tunnel) {
	l := newGuardedLab(t, chains...)
	l.configure(func(s *rsvp.Settings) { s.ReoptimizeDelay = reoptimizeDelay })
	l.Flood()
	tunnel := l.protected("A*E", mode, 100)
	if mode == rsvp.DRFR {
		tunnel.Protection.BoostPercent = 200
	}
	return l, tunnel
}

// wantPlan compares A's path and backups, as "ABE ACE".
func (l *lab) wantPlan(want string) {
	l.t.Helper()
	s := l.status('A', 1)
	if s.Plan == nil {
		l.t.Fatalf("no plan: %s", s.Reason)
	}
	got := s.Plan.Leaves[0].Path.String() + "|"
	for _, b := range s.Plan.Backups {
		got += b.String() + "|"
	}
	names := []string{" > ", "", "|", " "}
	for i := range l.Routers {
		r := l.Routers[len(l.Routers)-1-i] // 10.255.0.10 before 10.255.0.1
		names = append(names, r.ID.String(), r.Name)
	}
	if got = strings.TrimSpace(strings.NewReplacer(names...).Replace(got)); got != want {
		l.t.Fatalf("the plan is %s, want %s: %s %s", got, want, s.Reason, s.Protection.Reason)
	}
}

func TestPairAvoidsTheTrap(t *testing.T) {
	// The shortest path, ABCE, would leave no other.
	l, tunnel := startGuardedComputing(t, rsvp.DRFR, "ABCE", "AFGC", "BHIJE")
	l.arm(tunnel)
	l.wantPlan("AFGCE ABHIJE")
	l.flow(100 * time.Millisecond)
	l.links["GC"].SetCarrier(false)
	l.Flood()
	// There is no other pair now, so it stays on its backup.
	l.flow(reoptimizeDelay + 500*time.Millisecond)
	l.wantPlan("AFGCE ABHIJE")
	l.links["GC"].SetCarrier(true)
	l.Flood()
	l.flowUntil(rsvp.ProtectionReady)
	l.wantPerfect()
}

func TestProtectedLSPMovesOffAFailureWithoutLoss(t *testing.T) {
	for _, mode := range []rsvp.ProtectionMode{rsvp.RFR, rsvp.DRFR, rsvp.SRFR} {
		t.Run(string(mode), func(t *testing.T) {
			l, tunnel := startGuardedComputing(t, mode, "ABE", "ACDE", "AFGHE")
			l.arm(tunnel)
			l.wantPlan("ABE ACDE")
			l.flow(100 * time.Millisecond)
			l.links["BE"].SetCarrier(false)
			l.Flood()
			l.flow(reoptimizeDelay - 100*time.Millisecond)
			l.wantPlan("ABE ACDE")
			l.flow(1500 * time.Millisecond)
			l.wantPlan("ACDE AFGHE")
			l.flowUntil(rsvp.ProtectionReady)
			l.wantPerfect()
		})
	}
}

func TestBackupIsReplaced(t *testing.T) {
	l, tunnel := startGuardedComputing(t, rsvp.DRFR, "ABE", "ACDE", "AFGHE", "AIJKLE", "AMNOPQE")
	// It holds the LSP, but not twice that and its overhead.
	l.links["CD"].Change(func(s *sim.LinkSpec) { s.Bandwidth = 2 * guardedMbit * units.Mbit })
	l.Flood()
	l.links["GH"].Change(func(s *sim.LinkSpec) { s.Bandwidth = units.Mbit }) // and will refuse
	tunnel.Leaves[0] = l.leaf("BE")
	l.arm(tunnel)
	l.wantPlan("ABE AIJKLE")
	if n := l.headCounter("cspf_refusals"); n != 1 {
		t.Errorf("%d refusals", n)
	}
	l.flow(100 * time.Millisecond)
	l.links["JK"].SetCarrier(false)
	l.Flood()
	l.flow(1500 * time.Millisecond)
	l.wantPlan("ABE AMNOPQE")
	l.await(rsvp.ProtectionReady)
	l.wantPerfect()
}

func TestSharedRiskLeavesNoBackup(t *testing.T) {
	l, tunnel := startGuardedComputing(t, rsvp.RFR, "ABE", "ACDE")
	for _, name := range []string{"BE", "AC"} {
		l.links[name].Change(func(s *sim.LinkSpec) { s.SRLGs = []uint32{7} })
	}
	l.Flood()
	l.r('A').SetTunnels(tunnel)
	l.await(rsvp.ProtectionPending, "no backup", "shared-risk group")
	l.wantPlan("ABE")

	l.links["AC"].Change(func(s *sim.LinkSpec) { s.SRLGs = nil })
	l.Flood()
	l.flowUntil(rsvp.ProtectionReady)
	l.wantPlan("ABE ACDE")
	l.wantPerfect()
}

func TestSegmentsAreComputed(t *testing.T) {
	// Two rings that meet at C have no backup from end to end.
	l, tunnel := startGuardedComputing(t, rsvp.SRFR, "ABCDE", "APQC", "CRSE")
	l.arm(tunnel)
	l.wantPlan("ABCDE APQC CRSE")
	l.flow(100 * time.Millisecond)
	l.links["DE"].SetCarrier(false)
	l.Flood()
	l.flow(300 * time.Millisecond)
	l.wantPerfect()

	l.links["DE"].SetCarrier(true)
	l.Flood()
	l.arm(l.protected("ABCDE", rsvp.SRFR, 100, "APQC", "C*E"))
	l.wantPlan("ABCDE CRSE")
}

func TestBypassesAreComputed(t *testing.T) {
	bothMethods(t, func(t *testing.T, mode rsvp.ProtectionMode) {
		l := startComputing(t, "ABCD", "AXWC", "BYVD", "BPQRD", "CUD")
		for _, name := range []string{"BC", "YV"} {
			l.links[name].Change(func(s *sim.LinkSpec) { s.SRLGs = []uint32{7} })
		}
		l.Flood()
		l.protect(l.protected(1, mode, "*D"))
		l.wantPath(1, "A>B B>C C>D", "D")
		for _, at := range "ABC" {
			l.wantProtection(at, 1, rsvp.ProtectionReady)
		}
		for plan := range l.r('A').Engine.Survey().Plans {
			if len(plan.Bypasses) != 3 || len(plan.Bypasses[1].Path) != 4 {
				t.Errorf("the survey has the bypasses %v", plan.Bypasses)
			}
		}

		l.links["BC"].SetCarrier(false)
		l.Flood()
		l.Run(100 * time.Millisecond)
		l.wantPath(1, "A>B B>P P>Q Q>R R>D", "D")
		l.links["YV"].SetCarrier(false)
		l.lossless(1, "D", l.Flood)
		l.wantPath(1, "A>X X>W W>C C>D", "D")
	})
}

func TestButterflyIsComputed(t *testing.T) {
	b := newButterfly(t, "ES", "")
	b.Flood()
	flows := rsvp.Flows{}
	for id, other := range map[fib.TunnelID]fib.TunnelID{1: 2, 2: 1} {
		tunnel := b.tunnel(id, 10, "*"+string(sinkOf(id)))
		tunnel.Coding = rsvp.Coding{Partner: rsvp.Partner{From: b.r(sourceOf(other)).ID, Name: fib.FTN(other).String()}, Hold: hold}
		head := b.r(sourceOf(id))
		head.SetTunnels(tunnel)
		flows[rsvp.Partner{From: head.ID, Name: tunnel.Name}] = te.Flow{From: head.ID, To: tunnel.Leaves[0].To, Bandwidth: tunnel.Bandwidth}
	}
	b.Run(time.Second)
	b.wantReason('A', 1, true, "not coded", "has not advertised")

	for _, r := range b.Routers {
		r.Do(func(e *rsvp.Engine, now time.Time) { e.SetFlows(now, flows) })
	}
	b.Run(5 * time.Second)
	b.wantPair(1, 2)
}

func TestComputedBackupServesBothDirections(t *testing.T) {
	l, tunnel := startGuardedComputing(t, rsvp.DRFR, "ABE", "ACDE")
	tunnel.Bidirectional = rsvp.Associated
	l.arm(tunnel)
	l.Run(time.Second)
	all := l.r('C').Engine.LSPs()
	for _, from := range "AE" {
		if !slices.ContainsFunc(all, func(s rsvp.Status) bool { return s.Up && s.From == l.r(from).ID }) {
			t.Errorf("no backup from %c passes C: %+v", from, all)
		}
	}
}
