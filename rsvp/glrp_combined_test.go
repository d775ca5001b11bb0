package rsvp_test

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

// loseOn has the links that lossy selects lose 3% of the sequenced packets.
func (l *lab) loseOn(seed uint64, lossy func(*sim.Port) bool) {
	rng := rand.New(rand.NewPCG(seed, 0))
	l.DataTap = func(from *sim.Port, _ []byte) bool { return !lossy(from) || rng.IntN(100) >= 3 }
}

// One link of the working path loses packets all along, and each link fails in turn.
func TestGLRPWithLosslessReroute(t *testing.T) {
	for _, backups := range [][]string{{"AXE"}, {"APC", "CQE"}} {
		for lossy := len(backups) - 1; lossy < 4; lossy += 2 {
			l := newGuardedLab(t)
			l.setGLRP(guardedPath, func(*rsvp.GLRPSettings) {})
			l.arm(privileged(l.protected(guardedPath, []rsvp.ProtectionMode{rsvp.RFR, rsvp.SRFR}[len(backups)-1], 100, backups...), 1))
			l.loseOn(uint64(lossy), func(p *sim.Port) bool { return p == l.links[guardedPath[lossy:lossy+2]].Ports[0] })
			for cut := range 4 {
				l.flow(200 * time.Millisecond)
				repair := l.fail(cut%2, cut, always(10*time.Millisecond))
				l.flowUntil(rsvp.ProtectionActive)
				l.flow(100 * time.Millisecond)
				repair()
				l.flowUntil(rsvp.ProtectionReady)
			}
			l.flow(200 * time.Millisecond)
			l.wantPerfect()
			// Over 400 packets took the backup, and they were not missed.
			if repaired, misses := l.glrpCount(guardedPath, "repaired"), l.glrpCount(guardedPath, "misses"); repaired == 0 || misses > 100 {
				t.Errorf("%v: %d repaired, and %d asked for in vain", backups, repaired, misses)
			}
		}
	}
}

// These modes lose what is on the link until its failure is noticed. GLRP fetches
// that again through a bypass, as the paper has it.
func TestGLRPWithProtectionThatLoses(t *testing.T) {
	for mode, mayLose := range map[rsvp.ProtectionMode]int{rsvp.Facility: 0, rsvp.OneToOne: 10, rsvp.Haskin: 10} {
		l := newGuardedLab(t, "ABC", "AXC")
		l.setGLRP("ABC", func(*rsvp.GLRPSettings) {})
		tunnel := privileged(l.protected("ABC", mode, 0), 1)
		tunnel.Protection.Backup = l.leaf("XC")
		l.r('A').SetTunnels(tunnel)
		l.Run(5 * time.Second)
		l.loseOn(1, func(p *sim.Port) bool { return p.String() == "B>C" })
		l.flow(200 * time.Millisecond)
		l.fail(1, 0, always(10*time.Millisecond))
		l.flow(time.Second)
		if lost := l.lost(); lost > mayLose || l.glrpCount("C", "repaired") == 0 {
			t.Errorf("%s lost %d packets: %v", mode, lost, l.r('C').Counters(l.status('C', 1).Key))
		}
	}
}

func TestGLRPOnCodedLSPs(t *testing.T) {
	// With every router a gossip router, and with only the ends.
	for _, routers := range []string{"ABCDEMSN", "ABCD"} {
		for _, lossy := range []string{"A>E", "E>M", "S>C", "N>D", ">"} {
			b := newButterfly(t, "EMS", "N")
			b.setGLRP(routers, func(s *rsvp.GLRPSettings) { s.Budget = 50 * units.Percent })
			b.set(privileged(b.coded(1), 1))
			b.set(privileged(b.coded(2), 1))
			b.wantPair(1, 2)
			b.loseOn(1, func(p *sim.Port) bool { return strings.Contains(p.String(), lossy) })
			logs := b.send(nil, 1, 2)
			b.wantPerfect(logs[1], logs[2])
			resent := b.glrpCount("AEN", "retransmitted")
			if decoded := b.counter('C', 1, "coding_received_coded"); decoded < 800 || resent < 15 || resent > 50 && lossy != ">" {
				t.Errorf("GLRP at %s, loss on %s: %d decoded and %d retransmitted", routers, lossy, decoded, resent)
			}
		}
	}
}

func TestGLRPWhileCodingStartsAndStops(t *testing.T) {
	b := newButterfly(t, "EMS", "")
	b.setGLRP("ABCDEMS", func(*rsvp.GLRPSettings) {})
	b.set(privileged(b.coded(1), 1))
	b.wantPerfect(b.send(func() { b.r('B').SetTunnels(privileged(b.coded(2), 1)) }, 1, 2)[1])
	b.wantPair(1, 2)
	if g := b.status('M', 1).GLRP; g.Gossip || b.status('C', 1).GLRP.Previous != b.r('E').ID {
		t.Errorf("the decoder does not ask the encoder; between them: %+v", g)
	}
	b.wantPerfect(b.send(func() { b.r('B').SetTunnels() }, 1, 2)[1])
	b.loseOn(1, func(p *sim.Port) bool { return p.String() == "M>S" })
	b.wantPerfect(b.send(nil, 1)[1])
	if b.glrpCount("S", "repaired_d1") == 0 {
		t.Error("the routers of the trunk have not joined again")
	}
}
