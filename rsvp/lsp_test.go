package rsvp_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

// An explicit route that is longer than the IP route is followed. Each router
// reports its role and labels, and the head the route with its labels.
func TestExplicitRoute(t *testing.T) {
	l := startLab(t, "ABCD", "AD")
	l.signal(l.tunnel(1, 10, "BCD"), l.tunnel(2, 0, "*D"))
	l.wantPath(1, "A>B B>C C>D", "D")
	l.wantPath(2, "A>D", "D")

	route := l.status('A', 1).Route
	if len(route) != 3 {
		t.Fatalf("recorded route %v", route)
	}
	for i, link := range []string{"AB", "BC", "CD"} {
		from, to := l.status(rune(link[0]), 1), l.status(rune(link[1]), 1)
		addr := l.links[link].Ports[1].Addr
		if from.Branches[0].Label != *to.InLabel || route[i].Addr != addr || *route[i].Label != *to.InLabel {
			t.Errorf("%s: sends %v, expects %v, recorded %v", link, from.Branches, to.InLabel, route[i])
		}
		if want := []rsvp.Role{rsvp.Head, rsvp.Transit, rsvp.Transit}[i]; from.Role != want {
			t.Errorf("%c is %s", link[0], from.Role)
		}
		if got := l.r(rune(link[0])).FIB[from.Key].Reserved; got != 10*units.Mbit {
			t.Errorf("%c's entry reserves %v", link[0], got)
		}
		l.wantReserved(link, 10)
	}
	if tail := l.status('D', 1); tail.Role != rsvp.Tail || *tail.InLabel != mpls.ImplicitNull || tail.Installed {
		t.Errorf("tail: %+v", tail)
	}
}

// A loose hop may be several routers away; a strict one may not.
func TestStrictAndLooseHops(t *testing.T) {
	l := startLab(t, "ABCDE", "AF", "FE")
	loose := l.tunnel(1, 0, "CDE")
	loose.Leaves[0].Path[0].Loose = true
	l.signal(loose, l.tunnel(2, 0, "CDE"))
	l.wantPath(1, "A>B B>C C>D D>E", "E")
	l.wantReason('A', 2, false, l.r('B').ID.String(), "strict hop")
}

// An explicit route that passes a router twice is refused there.
func TestLoopIsDetected(t *testing.T) {
	l := startLab(t, "ABCDB", "BE")
	l.signal(l.tunnel(1, 0, "BCDBE"))
	l.wantReason('A', 1, false, l.r('B').ID.String(), "loop")
}

func TestAffinities(t *testing.T) {
	for affinity, up := range map[rsvp.Affinity]bool{
		{ExcludeAny: 0b100}: true, {ExcludeAny: 0b110}: false,
		{IncludeAny: 0b110}: true, {IncludeAny: 0b100}: false,
		{IncludeAll: 0b011}: true, {IncludeAll: 0b110}: false,
	} {
		l := startLab(t, "ABC")
		l.links["AB"].Change(func(s *sim.LinkSpec) { s.Groups = ^affinity.ExcludeAny })
		l.links["BC"].Change(func(s *sim.LinkSpec) { s.Groups = 0b011 })
		tunnel := l.tunnel(1, 0, "BC")
		tunnel.Affinity = affinity
		l.signal(tunnel)
		if l.wantReason('A', 1, up); !up {
			l.wantReason('B', 1, false, "affinities")
		}
	}
}

// The head's entry takes what the narrowest link carries less a label, and
// follows a change.
func TestPathMTU(t *testing.T) {
	l := startLab(t, "ABCD")
	l.signal(l.tunnel(1, 0, "BCD"), l.tunnel(2, 0, "B"))
	for _, mtu := range []int{1400, 1280, 1500, 9000} {
		l.links["BC"].Change(func(s *sim.LinkSpec) { s.MTU = mtu })
		l.Run(100 * time.Millisecond)
		if got, want := l.r('A').FIB[fib.FTN(1)].MTU, min(mtu, 1500)-4; got != want {
			t.Errorf("with a link of %d the tunnel takes %d, want %d", mtu, got, want)
		}
	}
	if got := l.r('A').FIB[fib.FTN(2)].MTU; got != 1500 {
		t.Errorf("a tunnel that pushes no label takes %d", got)
	}
}

// An LSP that does not fit holds nothing anywhere, says where it was refused, and
// comes up as soon as there is room.
func TestAdmission(t *testing.T) {
	l := startLab(t, "ABCD", "EC")
	l.r('E').SetTunnels(l.tunnel(9, 60, "CD"))
	l.Run(time.Second)
	l.signal(l.tunnel(1, 50, "BCD"), l.tunnel(2, 40, "BCD"))
	l.Run(time.Minute)
	l.wantReason('A', 1, false, l.r('C').ID.String(), "bandwidth")
	l.wantReason('C', 1, false, "eth1", "needs 50Mbit")
	l.wantReserved("AB", 40)
	l.wantReserved("CD", 100)
	if events := l.status('A', 1).Events; len(events) != 1 {
		t.Errorf("a minute of retries left %v, want one event", events)
	}
	l.r('E').SetTunnels()
	l.wantWithin(100*time.Millisecond, 1, "D")
}

// A higher priority takes bandwidth from the lowest, and no more than it needs.
func TestPreemption(t *testing.T) {
	l := startLab(t, "ABC", "EB")
	middle, urgent := l.tunnel(2, 40, "BC"), l.tunnel(9, 50, "BC")
	middle.Setup, middle.Hold, urgent.Setup, urgent.Hold = 5, 5, 1, 1
	l.signal(l.tunnel(1, 40, "BC"), middle)
	l.lossless(2, "C", func() { l.r('E').SetTunnels(urgent) })
	l.wantReason('E', 9, true)
	l.wantReason('A', 1, false, "preempted at "+l.r('B').ID.String())
	l.wantReserved("AB", 40)
	l.wantReserved("BC", 90)
	if n := l.r('B').Engine.Counters()["lsp_preempted"]; n != 1 {
		t.Errorf("%d preempted", n)
	}

	// A link that shrinks sheds the lowest priority too.
	l.links["BC"].Change(func(s *sim.LinkSpec) { s.Bandwidth = 60 * units.Mbit })
	l.wantReserved("BC", 50)
}

// B's PathErr is lost, and the fault is over before its retransmission is due.
func TestOutdatedErrorIsNotRetransmitted(t *testing.T) {
	l := startLab(t, "ABC")
	l.signal(l.tunnel(1, 10, "BC"))
	l.Run(time.Second)
	l.links["AB"].SetSilent(true)
	l.links["BC"].SetCarrier(false)
	l.Run(50 * time.Millisecond)
	l.links["AB"].SetSilent(false)
	l.links["BC"].SetCarrier(true)
	l.Run(300 * time.Millisecond)
	l.wantPath(1, "A>B B>C", "C")
	l.Run(5 * time.Second)
	if c := l.r('A').Engine.Counters(); c["lsp_down"] != 0 || c["lsp_up"] != 1 {
		t.Errorf("the head's LSP went down %d times, and up %d", c["lsp_down"], c["lsp_up"])
	}
}

// An LSP that a router further on refuses preempts nothing on its way.
func TestRefusedLSPPreemptsNothing(t *testing.T) {
	l := startLab(t, "ABC")
	l.links["BC"].Change(func(s *sim.LinkSpec) { s.Bandwidth = 10 * units.Mbit })
	low, high := l.tunnel(1, 80, "B"), l.tunnel(2, 80, "BC")
	high.Setup, high.Hold = 0, 0
	l.signal(low)
	l.lossless(1, "B", func() { l.r('A').SetTunnels(low, high) })
	l.wantReason('A', 2, false, "bandwidth")
}

// The old and the new instance share the links that they have in common, which
// could not hold both. The old path is slower, so packets are on it at the move.
func TestMakeBeforeBreak(t *testing.T) {
	l := startLab(t, "ABCDF", "BED")
	l.links["BC"].Change(func(s *sim.LinkSpec) { s.Delay = 50 * time.Millisecond })
	l.signal(l.tunnel(1, 70, "BCDF"))
	l.Run(time.Second)
	before := l.status('A', 1)
	l.lossless(1, "F", func() { l.r('A').SetTunnels(l.tunnel(1, 90, "BEDF")) })
	l.wantPath(1, "A>B B>E E>D D>F", "F")
	l.wantReserved("AB", 90)
	l.wantReserved("BC", 0)
	if s := l.status('A', 1); s.LSPID == before.LSPID || s.TunnelID != before.TunnelID || s.Since != before.Since {
		t.Errorf("before %+v, after %+v", before, s)
	}

	// A change that is refused leaves the LSP as it is, until it is taken back.
	l.links["DF"].Change(func(s *sim.LinkSpec) { s.Bandwidth = 92 * units.Mbit })
	l.lossless(1, "F", func() { l.r('A').SetTunnels(l.tunnel(1, 95, "BEDF")) })
	l.wantReason('A', 1, true, "old path", l.r('D').ID.String(), "bandwidth")
	l.wantReserved("AB", 90)
	l.lossless(1, "F", func() { l.r('A').SetTunnels(l.tunnel(1, 90, "BEDF")) })
	if s, lsps := l.status('A', 1), l.r('B').Engine.LSPs(); s.Reason != "" || len(lsps) != 1 {
		t.Errorf("reason %q, and B has %d LSPs", s.Reason, len(lsps))
	}
}

// In the fixed filter style two instances share nothing.
func TestFixedFilter(t *testing.T) {
	l := startLab(t, "ABC")
	tunnel := l.tunnel(1, 30, "BC")
	tunnel.FixedFilter = true
	l.signal(tunnel)
	tunnel.Bandwidth = 40 * units.Mbit
	l.signal(tunnel)
	l.wantReserved("BC", 70)
	l.Run(2 * time.Second)
	l.wantReserved("BC", 40)
}

// An LSP without an explicit route follows the IP route, at the head or further
// on, and stays where it is while the new route has no room.
func TestHopByHopFollowsRoutes(t *testing.T) {
	for name, c := range map[string]struct{ detour, costly, full, before, after string }{
		"transit": {"BEFD", "BC", "FD", "A>B B>C C>D D>G", "A>B B>E E>F F>D D>G"},
		"head":    {"AEFHD", "AB", "HD", "A>B B>C C>D D>G", "A>E E>F F>H H>D D>G"},
	} {
		t.Run(name, func(t *testing.T) {
			l := startLab(t, "ABCDG", c.detour)
			l.links["BC"].Change(func(s *sim.LinkSpec) { s.Delay = 30 * time.Millisecond })
			l.links[c.full].Change(func(s *sim.LinkSpec) { s.Bandwidth = units.Mbit })
			l.signal(l.tunnel(1, 70, "*G"))
			l.lossless(1, "G", func() { l.links[c.costly].Change(func(s *sim.LinkSpec) { s.Metric = 100 }) })
			l.wantPath(1, c.before, "G")
			l.wantReason(rune(c.costly[0]), 1, true, "old route", "bandwidth")
			l.lossless(1, "G", func() { l.links[c.full].Change(func(s *sim.LinkSpec) { s.Bandwidth = labBandwidth }) })
			l.wantPath(1, c.after, "G")
			l.wantReserved("BC", 0)
			l.wantReserved("DG", 70)
		})
	}
}

// Whichever router starts last or restarts, after however long, the LSP is back
// within two and a half seconds: one Hello, and one retry.
func TestRestartsAndStartOrder(t *testing.T) {
	for _, name := range "ABCD" {
		for _, outage := range []time.Duration{0, 2 * time.Second, 10 * time.Second, 5 * time.Minute} {
			for variant := range 4 {
				late, reduction := variant&1 != 0, variant&2 != 0
				t.Run(fmt.Sprintf("%c/%v/late=%v/reduction=%v", name, outage, late, reduction), func(t *testing.T) {
					l := newLab(t, "ABCD")
					l.configure(func(s *rsvp.Settings) { s.RefreshReduction, s.TailLabel = reduction, rsvp.TailAllocated })
					l.Start()
					if late {
						l.r(name).Crash()
					}
					l.signal(l.tunnel(1, 80, "BCD"))
					l.Run(20 * time.Second)
					l.r(name).Crash()
					l.Run(outage)
					l.r(name).Start()
					l.wantWithin(2500*time.Millisecond, 1, "D")
					l.lossless(1, "D", func() {})
				})
			}
		}
	}
}

// A head that restarts takes its bandwidth back from its own stale state, with no
// help from Hello or sharing.
func TestRestartedHeadWithoutHello(t *testing.T) {
	l := newLab(t, "ABC")
	l.configure(func(s *rsvp.Settings) { s.Hello, s.RefreshReduction = 0, false })
	l.Start()
	tunnel := l.tunnel(1, 80, "BC")
	tunnel.FixedFilter = true
	l.signal(tunnel)
	l.Run(18 * time.Second)
	l.r('A').Crash()
	l.r('A').Start()
	l.wantWithin(300*time.Millisecond, 1, "C")
}

// A head that restarts with more bandwidth than there is does not pass the old
// reservation off as the new one.
func TestRestartedHeadWithNewBandwidth(t *testing.T) {
	l := startLab(t, "ABC")
	l.links["BC"].Change(func(s *sim.LinkSpec) { s.Bandwidth = 50 * units.Mbit })
	l.signal(l.tunnel(1, 40, "BC"))
	l.Run(5 * time.Second)
	l.r('A').Crash()
	l.signal(l.tunnel(1, 60, "BC"))
	l.r('A').Start()
	l.Run(2 * time.Second)
	l.wantReason('A', 1, false, "bandwidth")
	l.wantReserved("BC", 0)
}

// However long a link was down, the LSP needs one round trip when it is back.
func TestLinkFlap(t *testing.T) {
	l := startLab(t, "ABCD")
	l.signal(l.tunnel(1, 10, "BCD"), l.tunnel(2, 10, "*D"))
	l.links["BC"].SetCarrier(false)
	l.Run(20 * time.Millisecond)
	l.wantReason('A', 1, false, l.r('B').ID.String())
	l.wantReserved("CD", 0)
	l.Run(10 * time.Minute)
	l.links["BC"].SetCarrier(true)
	l.wantWithin(20*time.Millisecond, 1, "D")
	l.wantWithin(20*time.Millisecond, 2, "D")
}

// Hello finds a dead router, and the head says which router misses it.
func TestDeadNeighbor(t *testing.T) {
	l := startLab(t, "ABCD")
	l.signal(l.tunnel(1, 10, "BCD"))
	l.Run(5 * time.Second)
	l.r('C').Crash()
	l.Run(6 * time.Second)
	l.wantReason('A', 1, false, l.r('B').ID.String())
	l.wantReason('B', 1, false, "Hello")
	if lsps := l.r('D').Engine.LSPs(); len(lsps) != 0 {
		t.Errorf("the tail still has %+v", lsps)
	}
}

func TestShutdownTearsBothWays(t *testing.T) {
	l := startLab(t, "ABCD")
	l.signal(l.tunnel(1, 10, "BCD"))
	b := l.r('B')
	b.Do(func(e *rsvp.Engine, now time.Time) { e.Shutdown(now) })
	l.Run(10 * time.Millisecond)
	l.wantReason('A', 1, false, b.ID.String())
	for _, r := range l.Routers[1:] {
		if len(r.Engine.LSPs()) != 0 || len(r.FIB) != 0 {
			t.Errorf("%s has %v and %v", r.Name, r.Engine.LSPs(), r.FIB)
		}
	}
}

// With one label to give, a second LSP waits, and gets it only some time after the
// first has let it go. Static labels are left alone.
func TestLabelsRunOut(t *testing.T) {
	l := startLab(t, "ABC")
	l.r('B').Configure(func(s *rsvp.Settings) { s.Labels, s.Static = mpls.Range{Min: 16, Max: 17}, []mpls.Label{16} })
	l.signal(l.tunnel(1, 0, "BC"), l.tunnel(2, 0, "BC"))
	l.wantReason('A', 2, false, l.r('B').ID.String(), "label")
	l.signal(l.tunnel(2, 0, "BC"))
	l.Run(time.Second)
	l.wantReason('A', 2, false)
	l.wantWithin(2*time.Second, 2, "C")
	if label := *l.status('B', 2).InLabel; label != 17 || !l.r('B').Engine.LabelInUse(17) {
		t.Errorf("label %v", label)
	}
}

func TestLimits(t *testing.T) {
	for _, limit := range []func(*rsvp.Settings){
		func(s *rsvp.Settings) { s.MaxLSPs = 1 },
		func(s *rsvp.Settings) { s.MaxNeighborLSPs = 1 },
	} {
		l := startLab(t, "ABC")
		l.r('B').Configure(limit)
		l.signal(l.tunnel(1, 0, "BC"), l.tunnel(2, 0, "BC"))
		l.wantReason('A', 2, false, l.r('B').ID.String(), "limit")
		if n := len(l.r('B').Engine.LSPs()); n != 1 {
			t.Errorf("B holds %d LSPs", n)
		}
		l.signal(l.tunnel(2, 0, "BC"))
		l.wantWithin(time.Second, 2, "C")
	}

	l := startLab(t, "AB")
	l.r('A').Configure(func(s *rsvp.Settings) { s.MaxLSPs = 1 })
	l.signal(l.tunnel(1, 0, "B"), l.tunnel(2, 0, "B"))
	l.wantReason('A', 2, false, "limit")
	l.signal(l.tunnel(2, 0, "B"))
	l.wantPath(2, "A>B", "B")
}

// An entry that the data plane refuses takes the LSP down, at the head or further
// on, and is tried again ever less often.
func TestInstallFailure(t *testing.T) {
	for _, name := range "AB" {
		l := startLab(t, "ABC")
		refusals := 0
		l.Observe = func(r *sim.Router, out rsvp.Output) {
			for _, c := range out.Changes {
				if r == l.r(name) && c.Entry != nil {
					refusals++
					r.Do(func(e *rsvp.Engine, now time.Time) { e.InstallFailed(now, c.Key, errors.New("table full")) })
				}
			}
		}
		l.signal(l.tunnel(1, 10, "BC"))
		l.Run(30 * time.Second)
		l.wantReason(name, 1, false, "table full")
		l.wantReason('A', 1, false)
		l.wantReserved("BC", 0)
		if refusals < 3 || refusals > 10 {
			t.Errorf("%c tried %d times in 30 s", name, refusals)
		}
		l.Observe = nil
		l.wantWithin(10*time.Second, 1, "C")
	}
}

// The same configuration again, and new settings, change nothing that is up.
func TestReloadDisturbsNothing(t *testing.T) {
	l := startLab(t, "ABC")
	l.signal(l.tunnel(1, 10, "BC"), l.tunnel(2, 10, "BC", "B"))
	l.Observe = func(r *sim.Router, out rsvp.Output) {
		if len(out.Changes) > 0 {
			t.Errorf("%s changes %v", r.Name, out.Changes)
		}
	}
	l.signal(l.tunnel(2, 10, "B", "BC"), l.tunnel(1, 10, "BC"))
	l.links["AB"].Change(func(*sim.LinkSpec) {})
	l.configure(func(s *rsvp.Settings) {
		s.Labels, s.TailLabel, s.MaxLSPs = mpls.Range{Min: 16, Max: 20}, rsvp.TailExplicitNull, 1
		s.Refresh, s.RefreshReduction, s.Hello = 5*time.Second, false, 0
	})
	l.Run(10 * time.Minute)
	l.wantPath(1, "A>B B>C", "C")
}

func TestInvalidTunnels(t *testing.T) {
	l := startLab(t, "AB")
	empty, twice, self := l.tunnel(1, 0), l.tunnel(2, 0, "B", "B"), l.tunnel(3, 0, "*A")
	l.signal(empty, twice, self)
	l.wantReason('A', 1, false, "one tail")
	l.wantReason('A', 2, false, "twice")
	l.wantReason('A', 3, false, "address of this router")
}

// A neighbour with another key gets no state, and the head says what to look at.
func TestWrongKey(t *testing.T) {
	l := newLab(t, "AB")
	key := func(secret string) []rsvp.Key {
		return []rsvp.Key{{ID: 1, Algorithm: rsvp.HMACSHA256, Secret: []byte(secret)}}
	}
	l.links["AB"].Change(func(s *sim.LinkSpec) { s.Keys = key("one") })
	l.Start()
	b := l.r('B')
	setKey := func(secret string) {
		b.Do(func(e *rsvp.Engine, now time.Time) {
			links := b.Links()
			links[0].Keys = key(secret)
			e.SetLinks(now, links)
		})
	}
	setKey("two")
	l.signal(l.tunnel(1, 0, "B"))
	l.Run(5 * time.Second)
	l.wantReason('A', 1, false, "INTEGRITY")
	if len(b.Engine.LSPs()) > 0 {
		t.Error("B took the Path")
	}
	setKey("one")
	l.wantWithin(3*time.Second, 1, "B")
}
