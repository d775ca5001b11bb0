package rsvp_test

import (
	"fmt"
	"testing"
	"time"

	"lsrd/internal/sim"
	"lsrd/rsvp"
)

// eachLocalRepair runs a test for each pair of a form and a method of RFC 4090 that
// goes together. The ladder has bypasses back only where the form needs them.
func eachLocalRepair(t *testing.T, test func(l *lab, tunnel rsvp.Tunnel)) {
	for _, f := range []rsvp.Features{
		{Bidirectional: rsvp.Symmetric, Protection: rsvp.Protection{Mode: rsvp.Facility}},
		{Bidirectional: rsvp.GMPLS, Protection: rsvp.Protection{Mode: rsvp.Facility}},
		{Bidirectional: rsvp.Associated, Protection: rsvp.Protection{Mode: rsvp.Facility}},
		{Bidirectional: rsvp.Associated, Protection: rsvp.Protection{Mode: rsvp.OneToOne}},
	} {
		t.Run(fmt.Sprint(f.Bidirectional, " ", f.Protection.Mode), func(t *testing.T) {
			l := ladder(t)
			l.configure(func(s *rsvp.Settings) { s.Extensions = f.Bidirectional != rsvp.GMPLS })
			if f.Bidirectional == rsvp.Associated {
				l.bypasses('B', "YC", "YD", "XA")
				l.bypasses('C', "YD", "XA", "YB")
				l.bypasses('D', "YB", "YC")
			}
			l.returnAt('D', 'A', 1)
			tunnel := l.tunnel(1, 10, "BCD")
			tunnel.Features = f
			test(l, tunnel)
			l.signal()
			l.Run(lifetimes)
			l.wantNothingLeft()
		})
	}
}

func (l *lab) wantBothEnds() {
	l.t.Helper()
	if there, home := l.r('A').Walk(1), l.r('D').Walk(back+1); !there.Reached("D") || !home.Reached("A") || !l.protectedAt('A', 1).Up {
		l.t.Fatalf("forward %v; back %v; reason %q", there, home, l.protectedAt('A', 1).Reason)
	}
}

func TestBothDirectionsAreRepaired(t *testing.T) {
	for _, linkOnly := range []bool{true, false} {
		eachLocalRepair(t, func(l *lab, tunnel rsvp.Tunnel) {
			tunnel.Protection.LinkOnly = linkOnly
			l.protect(tunnel)
			for _, link := range []string{"AB", "BC", "CD"} {
				for _, outage := range []time.Duration{5 * time.Millisecond, time.Second, lifetimes} {
					l.wantProtection('A', 1, rsvp.ProtectionReady)
					l.links[link].SetCarrier(false)
					if linkOnly {
						l.wantBothEnds() // before any message has crossed a link
					}
					l.Run(outage)
					l.wantBothEnds()
					l.losslessBothWays('D', func() { l.links[link].SetCarrier(true) })
					l.wantBothWays(1, "ABCD")
				}
			}
		})
	}
}

func TestBothDirectionsOutliveARouter(t *testing.T) {
	eachLocalRepair(t, func(l *lab, tunnel rsvp.Tunnel) {
		l.protect(tunnel)
		l.r('C').Crash()
		l.cutSilently("BC", true)
		l.cutSilently("CD", true)
		l.wantBothEnds()
		l.Run(lifetimes)
		l.wantBothEnds()
		l.losslessBothWays('D', func() {
			l.r('C').Start()
			l.cutSilently("BC", false)
			l.cutSilently("CD", false)
		})
		l.Run(revertWait)
		l.wantBothWays(1, "ABCD")
	})
}

func TestHeadsBackupCoversBothDirections(t *testing.T) {
	eachLocalRepair(t, func(l *lab, tunnel rsvp.Tunnel) {
		l.Connect(l.r('X'), l.r('Y'), sim.LinkSpec{})
		l.configure(func(s *rsvp.Settings) { s.BackupPaths = nil })
		l.Run(time.Second)
		tunnel.Protection.Backup = l.leaf("XYD")
		l.protect(tunnel)
		for _, link := range []string{"AB", "BC", "CD"} {
			l.wantProtection('A', 1, rsvp.ProtectionReady)
			l.links[link].SetCarrier(false)
			l.Run(20 * time.Millisecond)
			l.wantBothWays(1, "AXYD")
			l.Run(lifetimes)
			l.wantBothWays(1, "AXYD")
			l.links[link].SetCarrier(true)
			l.Run(10 * time.Second)
			l.wantBothWays(1, "ABCD")
		}
	})
}

func TestProtectedBothWaysMovesWithoutLoss(t *testing.T) {
	eachLocalRepair(t, func(l *lab, tunnel rsvp.Tunnel) {
		l.protect(tunnel)
		tunnel.Bandwidth *= 2
		l.losslessBothWays('D', func() { l.r('A').SetTunnels(tunnel) })
		l.wantProtection('A', 1, rsvp.ProtectionReady)
		l.links["CD"].SetCarrier(false)
		l.wantBothEnds()
	})
}

func TestTailRestartsDuringRepair(t *testing.T) {
	eachLocalRepair(t, func(l *lab, tunnel rsvp.Tunnel) {
		l.protect(tunnel)
		l.links["CD"].SetCarrier(false)
		l.Run(time.Second)
		l.r('D').Crash()
		l.r('D').Start()
		l.returnAt('D', 'A', 1)
		l.Run(lifetimes)
		if tunnel.Bidirectional == rsvp.Associated { // no reverse LSP can be set up over the cut
			l.wantReason('A', 1, false)
		} else {
			l.wantBothEnds()
		}
		l.links["CD"].SetCarrier(true)
		l.Run(lifetimes)
		l.wantBothWays(1, "ABCD")
	})
}

func TestHeadKnowsOfAnUnprotectedReturn(t *testing.T) {
	l := ladder(t)
	l.configure(func(s *rsvp.Settings) { s.Extensions = true })
	tunnel := l.protected(1, rsvp.Facility, "BCD")
	tunnel.Bidirectional = rsvp.Associated
	l.protect(tunnel)
	l.wantProtection('A', 1, rsvp.ProtectionPending, "in the return direction", "no path is known")
	l.links["CD"].SetCarrier(false)
	l.Run(time.Second)
	l.wantReason('A', 1, false)
}
