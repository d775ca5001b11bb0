package rsvp_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

var forms = []rsvp.Bidirectional{rsvp.Symmetric, rsvp.GMPLS, rsvp.Associated}

// back is added to a tunnel's ID to name its return tunnel.
const back = 1000

// eachForm runs a test in a lab of its own for each form. Only the symmetric one
// has extensions on.
func eachForm(t *testing.T, chains []string, test func(l *lab, form rsvp.Bidirectional)) {
	for _, form := range forms {
		t.Run(string(form), func(t *testing.T) {
			l := startLab(t, chains...)
			l.configure(func(s *rsvp.Settings) { s.Extensions = form == rsvp.Symmetric })
			test(l, form)
		})
	}
}

func symmetricLab(t *testing.T, labels mpls.Range, chains ...string) *lab {
	l := startLab(t, chains...)
	l.configure(func(s *rsvp.Settings) { s.Extensions, s.Labels = true, labels })
	return l
}

func (l *lab) twoWay(form rsvp.Bidirectional, id fib.TunnelID, mbit units.Rate, route string) rsvp.Tunnel {
	t := l.tunnel(id, mbit, route)
	t.Bidirectional = form
	return t
}

// returnAt gives tail a return tunnel for each of head's tunnels.
func (l *lab) returnAt(tail, head rune, ids ...fib.TunnelID) {
	var returns []rsvp.Return
	for _, id := range ids {
		returns = append(returns, rsvp.Return{From: l.r(head).ID, Name: fib.FTN(id).String(), ID: back + id})
	}
	l.r(tail).Do(func(e *rsvp.Engine, now time.Time) { e.SetReturns(now, returns) })
}

// wantBothWays requires that a tunnel takes a route, such as "ABC", and that its
// return direction retraces it.
func (l *lab) wantBothWays(id fib.TunnelID, route string) {
	l.t.Helper()
	reversed := []rune(route)
	slices.Reverse(reversed)
	for id, want := range map[fib.TunnelID]string{id: route, back + id: string(reversed)} {
		p, got := l.r(rune(want[0])).Walk(id), want[:1]
		for _, port := range p.Crossed {
			got += port.Far.Router.Name
		}
		if got != want || !p.Reached(want[len(want)-1:]) {
			l.t.Fatalf("tunnel %d %v; want %s; reason %q", id, p, want, l.status(rune(route[0]), id%back).Reason)
		}
	}
}

func (l *lab) wantReservedBothWays(link string, mbit units.Rate) {
	l.t.Helper()
	l.wantReserved(link, mbit)
	ports := &l.links[link].Ports
	ports[0], ports[1] = ports[1], ports[0]
	l.wantReserved(link, mbit)
	ports[0], ports[1] = ports[1], ports[0]
}

// losslessBothWays runs change, and requires that tunnel 1 and its return direction
// lose none of the packets of the next five seconds, one every few milliseconds.
func (l *lab) losslessBothWays(tail rune, change func()) {
	l.t.Helper()
	var there, home []*sim.Probe
	for i := range 1700 {
		if i == 10 {
			change()
		}
		there, home = append(there, l.r('A').Send(1)), append(home, l.r(tail).Send(back+1))
		l.Run(3 * time.Millisecond)
	}
	l.Run(time.Second)
	for i := range there {
		if !there[i].Reached(string(tail)) || !home[i].Reached("A") {
			l.t.Fatalf("packet %d %v, and back %v", i, there[i], home[i])
		}
	}
}

func (l *lab) wantNothingLeft() {
	l.t.Helper()
	for _, r := range l.Routers {
		reserved := slices.ContainsFunc(r.Engine.Links(), func(k rsvp.LinkStatus) bool { return k.Reserved != [8]units.Rate{} })
		if len(r.FIB) > 0 || len(r.Engine.LSPs()) > 0 || reserved {
			l.t.Fatalf("%s still has %v, %+v and %v", r.Name, r.FIB, r.Engine.LSPs(), r.Engine.Links())
		}
	}
}

func (l *lab) conflicts() (n uint64) {
	for _, r := range l.Routers {
		n += r.Engine.Counters()["label_conflicts"]
	}
	return n
}

func TestBidirectionalLifecycle(t *testing.T) {
	eachForm(t, []string{"ABCD"}, func(l *lab, form rsvp.Bidirectional) {
		l.returnAt('D', 'A', 1)
		l.signal(l.twoWay(form, 1, 30, "BCD"))
		l.wantBothWays(1, "ABCD")
		for _, link := range []string{"AB", "BC", "CD"} {
			l.wantReservedBothWays(link, 30)
			up, down := l.status(rune(link[0]), 1), l.status(rune(link[1]), 1)
			if up.Reverse.Form != form || *up.Reverse.InLabel != down.Reverse.Out.Label || !up.Up || !down.Up {
				l.t.Fatalf("on %s the two ends show %+v and %+v", link, up, down)
			}
			if form == rsvp.Symmetric && *up.Reverse.InLabel != *down.InLabel {
				l.t.Fatalf("%s has label %v one way and %v the other", link, *down.InLabel, *up.Reverse.InLabel)
			}
		}
		if got := l.r('D').FIB[fib.FTN(back+1)].MTU; got != 1496 {
			l.t.Errorf("the return direction's MTU is %d", got)
		}
		l.Run(10 * time.Minute)
		l.wantBothWays(1, "ABCD")

		l.returnAt('D', 'A')
		if _, stays := l.r('D').FIB[fib.FTN(back+1)]; stays {
			l.t.Error("the return tunnel outlives its configuration")
		}
		l.returnAt('D', 'A', 1)
		l.wantBothWays(1, "ABCD")
		l.signal()
		l.wantNothingLeft()
	})
}

func TestBidirectionalMakeBeforeBreak(t *testing.T) {
	eachForm(t, []string{"ABCD", "BEFD"}, func(l *lab, form rsvp.Bidirectional) {
		l.links["EF"].Change(func(s *sim.LinkSpec) { s.Delay = 20 * time.Millisecond })
		l.returnAt('D', 'A', 1)
		l.signal(l.twoWay(form, 1, 60, "BCD"))
		// 60 and 70 do not fit A-B together, in either direction.
		l.losslessBothWays('D', func() { l.r('A').SetTunnels(l.twoWay(form, 1, 70, "BEFD")) })
		l.wantBothWays(1, "ABEFD")
		l.wantReservedBothWays("AB", 70)
		l.wantReservedBothWays("BC", 0)

		l.losslessBothWays('D', func() { l.r('A').SetTunnels(l.twoWay(form, 1, 70, "*D")) })
		l.wantBothWays(1, "ABCD")
		l.losslessBothWays('D', func() { l.links["BC"].Change(func(s *sim.LinkSpec) { s.Metric = 9 }) })
		l.wantBothWays(1, "ABEFD")
		l.wantReservedBothWays("CD", 0)
	})
}

func TestBidirectionalFixedFilter(t *testing.T) {
	eachForm(t, []string{"ABC"}, func(l *lab, form rsvp.Bidirectional) {
		fixed := l.twoWay(form, 1, 30, "BC")
		fixed.FixedFilter = true
		l.returnAt('C', 'A', 1)
		l.signal(fixed)
		fixed.Bandwidth = 40 * units.Mbit
		l.losslessBothWays('C', func() {
			l.r('A').SetTunnels(fixed)
			l.After(500*time.Millisecond, func() { l.wantReservedBothWays("BC", 70) })
		})
		l.wantReservedBothWays("BC", 40)
	})
}

func TestBidirectionalFailsTogether(t *testing.T) {
	eachForm(t, []string{"ABCD"}, func(l *lab, form rsvp.Bidirectional) {
		l.returnAt('D', 'A', 1)
		l.signal(l.twoWay(form, 1, 60, "BCD"))
		strong := l.tunnel(2, 60, "B")
		strong.Setup, strong.Hold = 0, 0
		for _, c := range []struct {
			reason       string
			fail, repair func()
		}{
			{"", func() { l.links["BC"].SetCarrier(false) }, func() { l.links["BC"].SetCarrier(true) }},
			{"", l.r('C').Crash, l.r('C').Start},
			{"refused by|preempted", func() { l.r('C').SetTunnels(strong) }, func() { l.r('C').SetTunnels() }},
		} {
			c.fail()
			l.Run(6 * time.Second)
			l.wantReason('A', 1, false)
			reason := l.status('A', 1).Reason
			if !slices.ContainsFunc(strings.Split(c.reason, "|"), func(w string) bool { return strings.Contains(reason, w) }) {
				l.t.Fatalf("the reason is %q", reason)
			}
			if p := l.r('D').Walk(back + 1); len(p.Crossed) > 0 {
				l.t.Fatalf("the tail still sends: %v", p)
			}
			l.wantReservedBothWays("AB", 0)
			c.repair()
			l.Run(15 * time.Second)
			l.wantBothWays(1, "ABCD")
		}
	})
}

func TestBidirectionalFollowsRepairedRoute(t *testing.T) {
	eachForm(t, []string{"ABCDG", "BEFD"}, func(l *lab, form rsvp.Bidirectional) {
		l.returnAt('G', 'A', 1)
		l.signal(l.twoWay(form, 1, 10, "*G"))
		l.Run(3 * time.Second) // for Hello to come up
		l.links["BC"].SetSilent(true)
		l.Run(10 * time.Second)
		l.wantBothWays(1, "ABEFDG")
		l.wantReservedBothWays("CD", 0)
	})
}

func TestRefusedReturnEntryTakesTheLSPDown(t *testing.T) {
	eachForm(t, []string{"ABC"}, func(l *lab, form rsvp.Bidirectional) {
		l.r('A').Configure(func(s *rsvp.Settings) { s.TailLabel = rsvp.TailAllocated })
		l.returnAt('C', 'A', 1)
		l.signal(l.twoWay(form, 1, 10, "BC"))
		for _, at := range "ABC" {
			key := l.status(at, 1).Reverse.Key
			l.r(at).Do(func(e *rsvp.Engine, now time.Time) { e.InstallFailed(now, key, errors.New("full")) })
			l.Run(50 * time.Millisecond)
			l.wantReason('A', 1, false)
			l.Run(10 * time.Second)
			l.wantBothWays(1, "ABC")
		}
	})
}

func TestBidirectionalChangeOfForm(t *testing.T) {
	l := symmetricLab(t, mpls.Range{Min: 100, Max: 199}, "ABC")
	l.returnAt('C', 'A', 1)
	for _, from := range forms {
		for _, to := range forms {
			l.signal(l.twoWay(from, 1, 60, "BC"))
			l.signal(l.twoWay(to, 1, 60, "BC"))
			l.Run(time.Second)
			l.wantBothWays(1, "ABC")
			l.wantReservedBothWays("BC", 60)
		}
	}
}

func TestSymmetricNeedsEveryRouter(t *testing.T) {
	for _, plain := range []string{"B", "C", "D", "BC", "BCD"} {
		t.Run(plain, func(t *testing.T) {
			l := symmetricLab(t, mpls.Range{Min: 1000, Max: 9999}, "ABCD")
			set := func(on bool) {
				for _, name := range plain {
					l.r(name).Configure(func(s *rsvp.Settings) { s.Extensions = on })
				}
			}
			l.returnAt('D', 'A', 1)
			set(false)
			l.r('A').SetTunnels(l.twoWay(rsvp.Symmetric, 1, 1, "BCD"))
			if l.RunUntil(time.Minute, func() bool { return l.status('A', 1).Up }) {
				t.Fatal("the head reports the LSP up")
			}
			l.wantReason('A', 1, false, "does not support symmetric labels")
			set(true)
			l.Run(20 * time.Second)
			l.wantBothWays(1, "ABCD")
			set(false)
			l.Run(time.Second)
			l.wantReason('A', 1, false, "does not support symmetric labels")
		})
	}
}

// Three LSPs take six of a transit router's seven labels. No packet may enter
// another LSP while the labels are being agreed.
func TestSymmetricConflicts(t *testing.T) {
	var conflicts uint64
	for seed := range 20 {
		l := symmetricLab(t, mpls.Range{Min: 16, Max: 22}, "ABCD", "EB", "CF")
		for range seed {
			l.configure(func(*rsvp.Settings) {}) // draws a random number
		}
		if seed%2 == 1 {
			for _, k := range l.Links {
				k.Change(func(s *sim.LinkSpec) {
					s.Faults = sim.Faults{Loss: 0.2, Duplication: 0.1, Jitter: 3 * time.Millisecond}
				})
			}
			l.configure(func(s *rsvp.Settings) { s.Hello, s.RefreshReduction = 0, seed%4 == 1 })
		}
		routes := []string{"ABCD", "FCBE", "DCBE"}
		for i, route := range routes {
			id := fib.TunnelID(i + 1)
			l.r(rune(route[0])).SetTunnels(l.twoWay(rsvp.Symmetric, id, 1, route[1:]))
		}
		l.returnAt('D', 'A', 1)
		l.r('E').Do(func(e *rsvp.Engine, now time.Time) {
			e.SetReturns(now, []rsvp.Return{{From: l.r('F').ID, Name: "tunnel 2", ID: back + 2}, {From: l.r('D').ID, Name: "tunnel 3", ID: back + 3}})
		})
		l.RunUntil(2*time.Minute, func() bool {
			working := 0
			for i, route := range routes {
				p := l.r(rune(route[3])).Walk(fib.TunnelID(back + i + 1))
				if p.Reached(route[:1]) {
					working++
				} else if len(p.Crossed) > 0 {
					t.Fatalf("seed %d: a return packet of %s %v", seed, route, p)
				}
			}
			return working == len(routes)
		})
		for i, route := range routes {
			l.wantBothWays(fib.TunnelID(i+1), route)
		}
		conflicts += l.conflicts()
	}
	if conflicts < 20 {
		t.Errorf("only %d conflicts", conflicts)
	}
}

func TestSymmetricUsesEveryLabel(t *testing.T) {
	const lsps = 16
	l := symmetricLab(t, mpls.Range{Min: 16, Max: 15 + 2*lsps}, "ABCDEF")
	var tunnels []rsvp.Tunnel
	for id := range fib.TunnelID(lsps) {
		tunnels = append(tunnels, l.twoWay(rsvp.Symmetric, id+1, 0, "BCDEF"))
	}
	l.signal(tunnels...)
	l.Run(30 * time.Second)
	if _, up := l.r('A').Engine.Count(); up != lsps || l.conflicts() == 0 {
		t.Errorf("%d LSPs are up after %d conflicts", up, l.conflicts())
	}
}

// Each end offers the other the same labels at the same moment.
func TestSymmetricCrossing(t *testing.T) {
	for labels := 1; labels <= 8; labels++ {
		t.Run(fmt.Sprint(labels, " labels"), func(t *testing.T) {
			l := symmetricLab(t, mpls.Range{Min: 16, Max: mpls.Label(15 + labels)}, "AB")
			for head, tail := range map[rune]string{'A': "B", 'B': "A"} {
				var tunnels []rsvp.Tunnel
				for id := range (labels + 1) / 2 {
					tunnels = append(tunnels, l.twoWay(rsvp.Symmetric, fib.TunnelID(id+1), 0, tail))
				}
				l.r(head).SetTunnels(tunnels...)
			}
			l.Run(100 * time.Millisecond)
			for _, r := range l.Routers {
				if _, up := r.Engine.Count(); up != labels {
					t.Errorf("%s has %d LSPs up: %+v", r.Name, up, r.Engine.LSPs())
				}
			}
			if labels == 1 && l.conflicts() == 0 {
				t.Error("there was no conflict")
			}
		})
	}
}

func TestSymmetricExhaustion(t *testing.T) {
	l := symmetricLab(t, mpls.Range{Min: 16, Max: 19}, "ABC")
	all := []rsvp.Tunnel{l.twoWay(rsvp.Symmetric, 1, 0, "BC"), l.twoWay(rsvp.Symmetric, 2, 0, "BC"), l.twoWay(rsvp.Symmetric, 3, 0, "BC")}
	l.returnAt('C', 'A', 1, 2, 3)
	l.signal(all[:2]...)
	l.signal(all...)
	l.wantReason('A', 3, false, "no label is free from 16 to 19")
	l.signal(all[1:]...)
	l.Run(10 * time.Second)
	l.wantBothWays(3, "ABC")

	l.signal()
	l.r('C').Configure(func(s *rsvp.Settings) { s.Labels = mpls.Range{Min: 100, Max: 199} })
	l.Run(5 * time.Second)
	l.signal(all[0])
	l.wantReason('A', 1, false, "no label from 100 to 199 is free both here and at")
	before := l.conflicts()
	l.Run(time.Minute)
	if rounds := l.conflicts() - before; rounds == 0 || rounds > 20 {
		t.Errorf("%d labels were refused in a minute", rounds)
	}
}

// B has every other label taken, so its refusals list only some, and C has only
// those that B lacks.
func TestSymmetricRoundsAreBounded(t *testing.T) {
	l := symmetricLab(t, mpls.Range{Min: 100, Max: 299}, "AB")
	for i, r := range l.Routers {
		r.Configure(func(s *rsvp.Settings) {
			for label := mpls.Label(100 + i); label < 300; label += 2 {
				s.Static = append(s.Static, label)
			}
		})
	}
	l.signal(l.twoWay(rsvp.Symmetric, 1, 0, "B"))
	l.wantReason('A', 1, false, "has refused 8 labels in a row")
	if n := l.conflicts(); n != 8 {
		t.Errorf("%d conflicts", n)
	}
}

// The ResvErr of a preemption repeats the Resv, offer and all. It refuses no label.
func TestPreemptionIsNoLabelConflict(t *testing.T) {
	l := symmetricLab(t, mpls.Range{Min: 1000, Max: 99999}, "ABC")
	l.signal(l.twoWay(rsvp.Symmetric, 1, 60, "BC"))
	strong := l.tunnel(2, 60, "C")
	strong.Setup, strong.Hold = 0, 0
	l.r('B').SetTunnels(strong)
	l.Run(time.Second)
	l.wantReason('A', 1, false, "preempted")
	if n := l.conflicts(); n != 0 {
		t.Errorf("%d conflicts", n)
	}
}
