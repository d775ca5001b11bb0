package rsvp_test

import (
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

// startExtended is startLab with lsrd's extensions on.
func startExtended(t testing.TB, chains ...string) *lab {
	l := newLab(t, chains...)
	l.configure(func(s *rsvp.Settings) { s.Extensions, s.Enterprise = true, 32473 })
	l.Start()
	return l
}

func sequenced(t rsvp.Tunnel) rsvp.Tunnel {
	t.Sequenced = true
	return t
}

func TestSequencedLSP(t *testing.T) {
	l := startExtended(t, "ABC")
	l.r('B').Configure(func(s *rsvp.Settings) { s.Extensions = false })
	l.signal(sequenced(l.tunnel(1, 10, "BC")))
	l.lossless(1, "C", func() {})
	if mtu := l.status('A', 1).MTU; mtu != 1500-4-16 {
		t.Errorf("MTU %d", mtu)
	}
	if rate := l.status('C', 1).Bandwidth; rate != 10160*units.Kbit {
		t.Errorf("%v is signalled", rate)
	}
	if l.r('B').FIB[l.status('B', 1).Key].Stages != nil {
		t.Error("the transit router has stages")
	}
	if c := l.r('C').Counters(l.status('C', 1).Key); c["sequenced_in_order"] != 3100 {
		t.Errorf("the tail counted %v", c)
	}

	l.r('C').Configure(func(s *rsvp.Settings) { s.Extensions = false })
	l.Run(time.Second)
	l.wantReason('A', 1, false, "10.255.0.3 does not take sequenced packets")
}

func TestSequencedLSPNeedsMemory(t *testing.T) {
	l := startExtended(t, "ABC")
	l.r('C').Configure(func(s *rsvp.Settings) { s.StreamMemory = 1536 * units.KiB })
	first, second := sequenced(l.tunnel(1, 10, "BC")), sequenced(l.tunnel(2, 10, "BC"))
	l.signal(first, second)
	l.wantReason('A', 2, false, "refused by 10.255.0.3", "512KiB of stream-memory")
	l.signal(second)
	l.wantWithin(time.Second, 2, "C")
}

func TestMovesBetweenKindsOfLSPLoseNothing(t *testing.T) {
	l := startExtended(t, "ABC", "ADC", "BE")
	plain, tree := l.tunnel(1, 10, "BC"), l.tunnel(1, 10, "BC", "BE")
	l.signal(plain)
	for _, next := range []rsvp.Tunnel{sequenced(plain), sequenced(l.tunnel(1, 10, "DC")), plain, tree, plain, sequenced(tree), plain} {
		l.lossless(1, "C", func() { l.r('A').SetTunnels(next) })
		if s := l.status('A', 1); s.Sequenced != next.Sequenced || (s.Leaves != nil) != next.P2MP || s.Reason != "" {
			t.Fatalf("did not move: %+v", s)
		}
	}
}

func TestSequencedLSPStaysInOrderOnAShorterPath(t *testing.T) {
	l := startExtended(t, "ABC", "ADC")
	l.links["AB"].Change(func(s *sim.LinkSpec) { s.Delay = 20 * time.Millisecond })
	l.signal(sequenced(l.tunnel(1, 10, "BC")))
	var sent []*sim.Probe
	arrived := 0
	l.Delivered = func(_ *sim.Router, p *sim.Probe) {
		if p != sent[arrived] {
			t.Fatalf("packet %d was overtaken", arrived)
		}
		arrived++
	}
	for i := range 200 {
		if i == 50 {
			l.r('A').SetTunnels(sequenced(l.tunnel(1, 10, "DC")))
		}
		sent = append(sent, l.r('A').Send(1))
		l.Run(time.Millisecond)
	}
	l.Run(2 * time.Second)
	if c := l.r('C').Counters(l.status('C', 1).Key); arrived != 200 || c["sequenced_held"] == 0 || l.r('A').Counters(fib.FTN(1))["sequenced_numbered"] != 200 {
		t.Errorf("%d arrived; the tail counted %v", arrived, c)
	}
}

func TestLinkDelayIsMeasured(t *testing.T) {
	l := startExtended(t, "AB")
	want := func(least, most time.Duration) {
		t.Helper()
		for _, r := range l.Routers {
			if d := r.Engine.Neighbors()[0].Delay; d.Min != least || d.Max != most {
				t.Fatalf("%s measured %+v, want %v to %v", r.Name, d, least, most)
			}
		}
	}
	delay := func(d, lasting time.Duration) {
		l.links["AB"].Change(func(s *sim.LinkSpec) { s.Delay = d })
		l.Run(lasting)
	}
	delay(5*time.Millisecond, 0)
	l.signal(l.tunnel(1, 10, "B"))
	want(5*time.Millisecond, 6*time.Millisecond)
	l.Run(20 * time.Second)
	delay(150*time.Millisecond, 2*time.Second) // a stall
	delay(5500*time.Microsecond, 20*time.Second)
	want(5*time.Millisecond, 6*time.Millisecond)
	delay(40*time.Millisecond, 20*time.Second)
	want(40*time.Millisecond, 48*time.Millisecond)
}
