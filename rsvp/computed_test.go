package rsvp_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

const reoptimizeDelay = 2 * time.Second

// startComputing starts a lab whose routers know its topology, by default three
// ways from A to D of two, three and four links.
func startComputing(t testing.TB, chains ...string) *lab {
	if chains == nil {
		chains = []string{"ABD", "AEFD", "AGHID"}
	}
	l := newLab(t, chains...)
	l.configure(func(s *rsvp.Settings) { s.Extensions, s.Enterprise, s.ReoptimizeDelay = true, 32473, reoptimizeDelay })
	l.Start()
	l.Flood()
	return l
}

const (
	byB = "A>B B>D"
	byE = "A>E E>F F>D"
	byG = "A>G G>H H>I I>D"
)

func (l *lab) headCounter(name string) uint64 { return l.r('A').Engine.Counters()[name] }

func TestComputedPathsShareOutBandwidth(t *testing.T) {
	l := startComputing(t)
	var all []rsvp.Tunnel
	for id := range fib.TunnelID(4) {
		all = append(all, l.tunnel(id+1, 60, "*D"))
	}
	l.signal(all...)
	for i, links := range []string{byB, byE, byG} {
		l.wantPath(fib.TunnelID(i+1), links, "D")
	}
	l.wantReason('A', 4, false, "no path: not enough bandwidth: it needs 60Mbit at priority 7", "has 40Mbit")
	if n := l.headCounter("cspf_refusals"); n != 0 {
		t.Errorf("%d refusals: the head did not allow for its own LSPs", n)
	}

	// The bandwidth that one gives up goes to the one that waits.
	l.signal(all[1:]...)
	l.wantWithin(time.Second, 4, "D")
	l.wantPath(4, byB, "D")
}

func TestComputedPathGrowsIntoWhatItHolds(t *testing.T) {
	l := startComputing(t)
	l.signal(l.tunnel(1, 60, "*D"))
	l.Flood()
	l.lossless(1, "D", func() { l.r('A').SetTunnels(l.tunnel(1, 90, "*D")) })
	l.wantPath(1, byB, "D")
	l.wantReserved("BD", 90)

	l.lossless(1, "D", func() { l.r('A').SetTunnels(l.tunnel(1, 101, "*D")) })
	l.wantReason('A', 1, true, "still on the old path; no path: not enough bandwidth")
}

func TestComputedPathKeepsToItsConstraints(t *testing.T) {
	l := startComputing(t)
	tunnel := l.tunnel(1, 1, "*D")
	tunnel.Constraints.Exclude.Routers = []netip.Addr{l.r('B').ID}
	l.signal(tunnel)
	l.wantPath(1, byE, "D")

	tunnel.Constraints.Exclude.Links = []netip.Addr{l.links["EF"].Ports[1].Addr}
	l.lossless(1, "D", func() { l.r('A').SetTunnels(tunnel) })
	l.wantPath(1, byG, "D")

	tunnel.ID, tunnel.Constraints.HopLimit = 2, 3
	tunnel.Name = fib.FTN(2).String()
	l.signal(tunnel)
	l.wantReason('A', 2, false, "the hop limit is 3", "has 4 hops")
}

func TestUnknownTailGoesHopByHop(t *testing.T) {
	l := startLab(t, "ABD", "AEFD")
	l.links["BD"].Change(func(s *sim.LinkSpec) { s.Groups = 1 })
	plain, limited := l.tunnel(1, 1, "*D"), l.tunnel(2, 1, "*D")
	limited.Constraints.Exclude.Routers = []netip.Addr{l.r('B').ID}
	l.signal(plain, limited)
	l.wantPath(1, byB, "D")
	l.wantReason('A', 2, false, "is not in the database")

	l.lossless(1, "D", l.Flood)
	l.wantPath(2, byE, "D")

	// Losing the database takes no LSP down, and moves none.
	l.lossless(2, "D", func() { l.r('A').Do(func(e *rsvp.Engine, now time.Time) { e.SetTopology(now, nil) }) })
	l.wantPath(2, byE, "D")
}

func TestHeadGoesRoundRoutersThatRefuse(t *testing.T) {
	l := startComputing(t)
	// The database hears of none of this.
	l.links["BD"].Change(func(s *sim.LinkSpec) { s.Bandwidth = units.Mbit })
	l.r('F').Configure(func(s *rsvp.Settings) { s.MaxLSPs = 1 })
	l.r('F').SetTunnels(l.tunnel(9, 0, "D"))
	l.signal(l.tunnel(1, 10, "*D"))
	l.wantPath(1, byG, "D")

	l.links["HI"].SetCarrier(false)
	l.Run(time.Second)
	l.wantReason('A', 1, false, "has just been refused")
	l.links["BD"].Change(func(s *sim.LinkSpec) { s.Bandwidth = labBandwidth })
	l.wantWithin(10*time.Second, 1, "D")
	l.wantPath(1, byB, "D")
}

func TestReoptimisingWaitsForStillness(t *testing.T) {
	l := startComputing(t)
	l.signal(l.tunnel(1, 10, "*D"))
	flap := func(up bool) {
		l.links["BD"].SetCarrier(up)
		l.Flood()
		l.Run(reoptimizeDelay / 2)
	}
	for range 4 {
		flap(false)
		l.wantPath(1, byE, "D")
		flap(true)
		l.wantPath(1, byE, "D")
	}
	l.lossless(1, "D", func() {})
	l.wantPath(1, byB, "D")
}

func TestTimerFindsFreedBandwidth(t *testing.T) {
	l := startComputing(t)
	l.r('B').SetTunnels(l.tunnel(9, 95, "D"))
	l.Run(2 * reoptimizeDelay)
	l.Flood()
	l.r('A').Configure(func(s *rsvp.Settings) { s.Reoptimize = time.Minute })
	l.signal(l.tunnel(1, 10, "*D"))
	l.r('B').SetTunnels()
	l.Run(time.Second)
	l.Flood()
	l.Run(58 * time.Second)
	l.wantPath(1, byE, "D")
	l.lossless(1, "D", func() {})
	l.wantPath(1, byB, "D")
}

func TestComputedTree(t *testing.T) {
	l := startComputing(t, "ABCD", "AEC", "CF", "BG")
	l.links["BG"].Change(func(s *sim.LinkSpec) { s.Bandwidth = units.Mbit })
	l.Flood()
	// The leaf that is computed must reach C as the configured one does.
	l.signal(l.tunnel(1, 10, "ECD", "*F", "*G"))
	l.wantPath(1, "A>E E>C C>D C>F", "DF")
	if s := l.status('A', 1); len(s.Leaves) != 3 || s.Leaves[2].Up || s.Leaves[2].To != l.r('G').ID {
		t.Errorf("leaves %+v", s.Leaves)
	}
	l.wantReason('A', 1, true, "not enough bandwidth")

	l.links["BG"].Change(func(s *sim.LinkSpec) { s.Bandwidth = labBandwidth })
	l.Flood()
	l.Run(100 * time.Millisecond)
	l.wantPath(1, "A>E E>C C>D C>F A>B B>G", "DFG")
	if n := l.headCounter("lsp_make_before_break"); n != 0 {
		t.Errorf("the tree moved %d times to gain a leaf", n)
	}
}

func TestSurveyChangesNothing(t *testing.T) {
	l := startComputing(t)
	l.signal(l.tunnel(1, 60, "*D"), l.tunnel(2, 60, "*D"))
	l.Flood()
	for range 2 {
		var hops []int
		for plan := range l.r('A').Engine.Survey().Plans {
			hops = append(hops, len(plan.Leaves[0].Path))
		}
		if !slices.Equal(hops, []int{2, 3}) || l.headCounter("cspf_runs") != 2 {
			t.Errorf("paths of %v hops, after %d runs", hops, l.headCounter("cspf_runs"))
		}
	}
}

func TestTenThousandComputedLSPsArePaced(t *testing.T) {
	const n = 10_000
	l := startComputing(t, "AB", "ACB")
	var all []rsvp.Tunnel
	for id := range fib.TunnelID(n) {
		all = append(all, l.tunnel(id+1, 0, "*B"))
	}
	var runs, most uint64
	l.Observe = func(r *sim.Router, _ rsvp.Output) {
		if r == l.r('A') && runs < n {
			now := l.headCounter("cspf_runs")
			runs, most = now, max(most, now-runs)
		}
	}
	l.r('A').SetTunnels(all...)
	l.Run(3 * time.Second)
	if _, up := l.r('A').Engine.Count(); up != n || most > 150 {
		t.Fatalf("%d are up, and one step computed %d paths", up, most)
	}

	// Neither news of bandwidth nor a failure elsewhere computes anything.
	before := l.headCounter("cspf_runs")
	l.Flood()
	l.links["CB"].SetCarrier(false)
	l.Flood()
	l.Run(reoptimizeDelay / 2)
	if more := l.headCounter("cspf_runs") - before; more != 0 {
		t.Errorf("%d more paths were computed", more)
	}
}

func TestComputedPathHasBandwidthBothWays(t *testing.T) {
	l := startComputing(t)
	l.r('D').SetTunnels(l.tunnel(9, 95, "B"))
	l.Run(100 * time.Millisecond)
	l.Flood()
	tunnel := l.tunnel(1, 10, "*D")
	tunnel.Bidirectional = rsvp.GMPLS
	l.signal(tunnel)
	l.wantPath(1, byE, "D")
	if n := l.headCounter("cspf_refusals"); n != 0 {
		t.Errorf("%d refusals", n)
	}
}
