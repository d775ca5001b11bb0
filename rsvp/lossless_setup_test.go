package rsvp_test

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

func TestWhatProtectionReserves(t *testing.T) {
	l := newGuardedLab(t)
	want := func(port *sim.Port, kbit units.Rate) {
		t.Helper()
		l.Run(100 * time.Millisecond)
		for _, k := range port.Router.Engine.Links() {
			if got := k.Reserved[7]; k.Name == port.Name && got != kbit*units.Kbit {
				t.Errorf("%v reserves %v, want %d kbit", port, got, kbit)
			}
		}
	}
	l.arm(l.protected(guardedPath, rsvp.DRFR, 200, "AXE"))
	backup := l.links["XE"].Ports[0]
	want(l.links["AB"].Ports[1], 8128)
	want(l.links["CD"].Ports[1], 8128)
	want(l.links["DE"].Ports[1], 0)
	want(backup, 2*8128)

	l.fail(1, 2, always(100*time.Millisecond))
	l.flow(150 * time.Millisecond)
	if got := backup.Router.Engine.LSPs()[0].Bandwidth; got != 2*8128*units.Kbit {
		t.Errorf("the backup is down to %v while it has a backlog", got)
	}
	l.flow(100 * time.Millisecond)
	want(backup, 8128)
	l.wantPerfect()
}

func TestABackupCrossesOrdinaryRoutersAndBoundsTheMTU(t *testing.T) {
	for _, backup := range []string{"AXE", "CQE"} {
		l := newGuardedLab(t)
		l.r(rune(backup[1])).Configure(func(s *rsvp.Settings) { s.Extensions = false })
		l.links[backup[1:]].Change(func(s *sim.LinkSpec) { s.MTU = 1400 })
		l.arm(l.protected(guardedPath, rsvp.SRFR, 0, backup))
		if mtu := l.status('A', 1).MTU; mtu != 1400-4-4-16 {
			t.Errorf("with the backup %s the MTU is %d", backup, mtu)
		}
		l.flow(20 * time.Millisecond)
		l.links["DE"].SetCarrier(false)
		l.flow(50 * time.Millisecond)
		l.wantPerfect()
	}
}

func TestProtectionOutlastsTheRestartOfAnyRouter(t *testing.T) {
	for _, name := range "ABCDEPQ" {
		l := newGuardedLab(t)
		l.arm(l.protected(guardedPath, rsvp.SRFR, 0, "APC", "CQE"))
		l.flow(50 * time.Millisecond)
		l.Run(2 * time.Second)
		l.r(name).Crash()
		l.r(name).Start()
		l.Run(20 * time.Second)
		l.await(rsvp.ProtectionReady)
		l.flow(50 * time.Millisecond)
		l.links["BC"].SetCarrier(false)
		l.links["DE"].SetCarrier(false)
		l.flow(50 * time.Millisecond)
		l.wantPerfect()
	}
}

// A neighbour may put anything in the objects. Once it stops, all is well again.
func TestGarbledRerouteObjects(t *testing.T) {
	for seed := range uint64(10) {
		rng := rand.New(rand.NewPCG(seed, 0))
		l := newGuardedLab(t)
		l.configure(func(s *rsvp.Settings) {
			s.Refresh, s.RefreshReduction, s.StreamMemory = 200*time.Millisecond, false, 4*units.MiB
		})
		garbled := 0
		l.Tap = func(_ *sim.Router, p rsvp.Packet) bool {
			at := bytes.Index(p.Data, []byte{253, byte(2 + rng.IntN(5)), 0, 0, 0x7e, 0xd9})
			if at >= 0 {
				p.Data[at+6+rng.IntN(int(p.Data[at-1])-8)] = byte(rng.IntN(256) >> rng.IntN(8))
				clear(p.Data[4*(p.Data[0]&15)+2:][:2]) // which turns the checksum off
				garbled++
			}
			return true
		}
		l.signal(l.protected(guardedPath, []rsvp.ProtectionMode{rsvp.SRFR, rsvp.Haskin}[seed%2], 0, "APC", "CQE"))
		for range 20 {
			l.Run(100 * time.Millisecond)
			for _, r := range l.Routers {
				r.Engine.LSPs()
			}
		}
		if l.Tap = nil; garbled < 10 {
			t.Fatalf("only %d messages were garbled", garbled)
		}
		l.Run(2 * time.Second)
		l.await(rsvp.ProtectionReady)
		l.r('A').SetTunnels()
		l.Run(2 * time.Second)
		l.wantNothingLeft()
	}
}

// While only a backup keeps the LSP alive at its merge point, no timer would end it.
func TestMergePointThatLosesItsPartEndsTheLSP(t *testing.T) {
	l := startExtended(t, "ABC", "AXC")
	lsp := l.tunnel(1, guardedMbit, "BC")
	lsp.Protection = rsvp.Protection{Mode: rsvp.Haskin, Backup: l.leaf("XC")}
	l.protect(lsp)
	l.links["BC"].SetCarrier(false)
	l.Run(time.Second)
	l.r('C').Configure(func(s *rsvp.Settings) { s.Extensions = false })
	l.Run(time.Second)
	l.signal()
	l.Run(time.Minute)
	if left := l.r('C').Engine.Resources(); left != (rsvp.Resources{}) {
		t.Errorf("the merge point still has %+v", left)
	}
}
