package rsvp_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/sim"
	"lsrd/rsvp"
)

const (
	revertWait   = 3 * time.Second
	shortRefresh = 6 * time.Second
	// lifetimes is longer than any state lasts unrefreshed, twice over.
	lifetimes = 11 * shortRefresh
)

func bothMethods(t *testing.T, test func(t *testing.T, mode rsvp.ProtectionMode)) {
	for _, mode := range []rsvp.ProtectionMode{rsvp.Facility, rsvp.OneToOne} {
		t.Run(string(mode), func(t *testing.T) { test(t, mode) })
	}
}

// ladder is the line A B C D, with X beside A, B and C, and Y beside B, C and D.
// Each router on the line has a way round the next link, and round the next router.
func ladder(t testing.TB) *lab {
	l := newLab(t, "ABCD", "AXB", "XC", "BYC", "YD")
	l.Convergence = 200 * time.Millisecond
	l.bypasses('A', "XB", "XC")
	l.bypasses('B', "YC", "YD")
	l.bypasses('C', "YD")
	l.configure(func(s *rsvp.Settings) { s.Refresh = shortRefresh })
	l.Start()
	return l
}

func (l *lab) bypasses(at rune, routes ...string) {
	var all rsvp.Bypasses
	for _, route := range routes {
		all = append(all, l.leaf(route))
	}
	l.r(at).Configure(func(s *rsvp.Settings) { s.BackupPaths = all })
}

func (l *lab) protected(id fib.TunnelID, mode rsvp.ProtectionMode, route string) rsvp.Tunnel {
	t := l.tunnel(id, 10, route)
	t.Protection.Mode = mode
	return t
}

// protect gives A these tunnels, and their backups time to come up.
func (l *lab) protect(tunnels ...rsvp.Tunnel) {
	l.signal(tunnels...)
	l.Run(2 * time.Second)
}

// protectedAt returns a router's status of A's tunnel, and not of a detour.
func (l *lab) protectedAt(at rune, id fib.TunnelID) rsvp.Status {
	l.t.Helper()
	for _, s := range l.r(at).Engine.LSPs() {
		if s.Name == fib.FTN(id).String() && s.From == l.r('A').ID {
			return s
		}
	}
	l.t.Fatalf("%c has no tunnel %d", at, id)
	return rsvp.Status{}
}

func (l *lab) wantProtection(at rune, id fib.TunnelID, state rsvp.ProtectionState, words ...string) {
	l.t.Helper()
	p := l.protectedAt(at, id).Protection
	if p.State != state || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(p.Reason+p.Detail, w) }) {
		l.t.Fatalf("at %c protection is %+v; want %s with %q", at, p, state, words)
	}
}

// cutSilently cuts or mends a link that keeps its carrier, with BFD's verdict.
func (l *lab) cutSilently(link string, cut bool) {
	l.links[link].SetSilent(cut)
	for _, p := range l.links[link].Ports {
		p.SetFailed(cut)
	}
}

func TestRepairAndReversion(t *testing.T) {
	bothMethods(t, func(t *testing.T, mode rsvp.ProtectionMode) {
		for _, c := range []struct {
			link, repaired, protects string
			linkOnly                 bool
		}{
			{"AB", "A>X X>C C>D", "node", false},
			{"BC", "A>B B>Y Y>D", "node", false},
			{"CD", "A>B B>C C>Y Y>D", "link", false},
			{"AB", "A>X X>B B>C C>D", "link", true},
			{"BC", "A>B B>Y Y>C C>D", "link", true},
		} {
			for _, silent := range []bool{false, true} {
				t.Run(fmt.Sprint(c.link, " ", c.protects, " silent=", silent), func(t *testing.T) {
					l, plr := ladder(t), rune(c.link[0])
					cut := func(cut bool) { l.links[c.link].SetCarrier(!cut) }
					if silent {
						cut = func(cut bool) { l.cutSilently(c.link, cut) }
					}
					tunnel := l.protected(1, mode, "BCD")
					tunnel.Protection.LinkOnly = c.linkOnly
					l.protect(tunnel)
					l.wantProtection(plr, 1, rsvp.ProtectionReady, c.protects+" protection", "with 10Mbit reserved")
					since := l.protectedAt('D', 1).Since

					cut(true) // which loses what is on the link, and nothing that is sent later
					l.lossless(1, "D", func() {})
					l.Run(lifetimes)
					l.wantPath(1, c.repaired, "D")
					l.wantProtection(plr, 1, rsvp.ProtectionActive)
					l.wantProtection('A', 1, rsvp.ProtectionActive)
					told := slices.ContainsFunc(l.protectedAt('A', 1).Events, func(e rsvp.Event) bool {
						return strings.Contains(e.Text, "locally repaired") || strings.Contains(e.Text, "takes the backup")
					})
					if tail := l.protectedAt('D', 1); !told || tail.Since != since {
						t.Fatalf("the head was told: %v; the tail has %+v", told, tail)
					}

					cut(false)
					l.Run(revertWait / 2)
					l.wantPath(1, c.repaired, "D")
					for range 2 {
						l.lossless(1, "D", func() {})
					}
					l.wantPath(1, "A>B B>C C>D", "D")
					l.wantProtection(plr, 1, rsvp.ProtectionReady)
					l.wantProtection('A', 1, rsvp.ProtectionReady)

					l.protect()
					l.Run(5 * time.Second)
					l.wantNothingLeft()
				})
			}
		}
	})
}

func TestDeathOfARouter(t *testing.T) {
	bothMethods(t, func(t *testing.T, mode rsvp.ProtectionMode) {
		l := ladder(t)
		l.protect(l.protected(1, mode, "BCD"))
		l.r('B').Crash()
		for _, link := range []string{"AB", "BC", "XB", "BY"} {
			l.links[link].SetCarrier(false)
		}
		l.wantPath(1, "A>X X>C C>D", "D")
		l.Run(lifetimes)
		l.wantPath(1, "A>X X>C C>D", "D")

		for _, link := range []string{"AB", "BC", "XB", "BY"} {
			l.links[link].SetCarrier(true)
		}
		l.r('B').Start()
		for range 4 {
			l.lossless(1, "D", func() {})
		}
		l.wantPath(1, "A>B B>C C>D", "D")
		l.wantProtection('B', 1, rsvp.ProtectionReady)
	})
}

func TestFlappingLinkIsNotReturnedTo(t *testing.T) {
	bothMethods(t, func(t *testing.T, mode rsvp.ProtectionMode) {
		l := ladder(t)
		l.protect(l.protected(1, mode, "BCD"))
		for range 5 {
			l.links["BC"].SetCarrier(false)
			l.Run(time.Second)
			l.links["BC"].SetCarrier(true)
			l.Run(revertWait - time.Second)
			l.wantPath(1, "A>B B>Y Y>D", "D")
		}
		if c := l.r('B').Engine.Counters(); c["frr_repaired"] != 1 || c["frr_reverted"] != 0 {
			t.Errorf("repaired %d times, and reverted %d", c["frr_repaired"], c["frr_reverted"])
		}
	})
}

func TestFailedBackupIsPendingAndRetried(t *testing.T) {
	bothMethods(t, func(t *testing.T, mode rsvp.ProtectionMode) {
		l := ladder(t)
		l.protect(l.protected(1, mode, "BCD"))
		l.links["YD"].SetCarrier(false)
		l.Run(5 * time.Second)
		l.wantProtection('C', 1, rsvp.ProtectionPending, l.r('D').ID.String())
		l.wantProtection('B', 1, rsvp.ProtectionReady, "link protection")
		if route := l.protectedAt('A', 1).Route; route[0].Protection != rsvp.ProtectionReady || route[1].Protection != "" {
			t.Errorf("the head sees %+v", route)
		}
		l.wantReason('A', 1, true)

		l.links["YD"].SetCarrier(true)
		l.Run(20 * time.Second)
		l.wantProtection('C', 1, rsvp.ProtectionReady)
	})
}

func TestSecondFailure(t *testing.T) {
	bothMethods(t, func(t *testing.T, mode rsvp.ProtectionMode) {
		l := ladder(t)
		l.protect(l.protected(1, mode, "BCD"))
		l.bypasses('B')
		l.links["CD"].SetCarrier(false)
		l.Run(time.Second)
		l.links["YD"].SetCarrier(false)
		l.Run(time.Second)
		l.wantReason('A', 1, false)
		if n := l.r('C').Engine.Counters()["frr_backup_failed"]; n != 1 {
			t.Errorf("counted %d failed backups", n)
		}

		l.links["YD"].SetCarrier(true) // the backup alone is enough
		l.wantWithin(20*time.Second, 1, "D")
		l.wantPath(1, "A>B B>C C>Y Y>D", "D")
	})
}

func TestHeadsBackupCoversTheWholePath(t *testing.T) {
	bothMethods(t, func(t *testing.T, mode rsvp.ProtectionMode) {
		for _, link := range []string{"AB", "BC", "CD"} {
			l := startLab(t, "ABCD", "AXYD")
			l.configure(func(s *rsvp.Settings) { s.Refresh = shortRefresh })
			tunnel := l.protected(1, mode, "BCD")
			tunnel.Protection.Backup = l.leaf("XYD")
			l.protect(tunnel)
			l.wantProtection('A', 1, rsvp.ProtectionReady)
			l.wantProtection('B', 1, rsvp.ProtectionPending, "no path is known")

			l.links[link].SetCarrier(false)
			l.wantWithin(5*time.Millisecond, 1, "D")
			l.Run(lifetimes)
			l.wantPath(1, "A>X X>Y Y>D", "D")
			l.wantProtection('A', 1, rsvp.ProtectionActive)

			l.links[link].SetCarrier(true)
			for range 4 {
				l.lossless(1, "D", func() {})
			}
			l.wantPath(1, "A>B B>C C>D", "D")
		}
	})
}

func TestBandwidthOfBackups(t *testing.T) {
	bothMethods(t, func(t *testing.T, mode rsvp.ProtectionMode) {
		l := startLab(t, "AB", "AXB")
		l.links["AX"].Change(func(s *sim.LinkSpec) { s.Bandwidth = labBandwidth / 4 })
		l.bypasses('A', "XB")
		tunnels := []rsvp.Tunnel{l.protected(1, mode, "B"), l.protected(2, mode, "B"), l.protected(3, mode, "B")}
		l.protect(tunnels[:2]...)
		l.wantReserved("AX", 20)
		l.protect(tunnels...)
		l.wantProtection('A', 2, rsvp.ProtectionReady, "with 10Mbit reserved")
		l.wantProtection('A', 3, rsvp.ProtectionReady, "without the 10Mbit")
		l.protect(tunnels[0])
		l.wantReserved("AX", 10)
	})
}

// The entries hold their backups, so all switch before the engine has done a thing.
func TestManyLSPsShareABypassAndSwitchAtOnce(t *testing.T) {
	l := ladder(t)
	var tunnels []rsvp.Tunnel
	for id := range fib.TunnelID(500) {
		tunnels = append(tunnels, l.protected(id+1, rsvp.Facility, "BCD"))
		tunnels[id].Bandwidth = 0
	}
	l.protect(tunnels...)
	if n := len(l.r('Y').Engine.LSPs()); n != 2 {
		t.Errorf("Y carries %d LSPs, want a bypass from each of B and C", n)
	}
	l.links["BC"].SetCarrier(false)
	for _, tunnel := range tunnels {
		l.wantPath(tunnel.ID, "A>B B>Y Y>D", "D")
	}
}

func TestTearDuringRepair(t *testing.T) {
	bothMethods(t, func(t *testing.T, mode rsvp.ProtectionMode) {
		l := ladder(t)
		l.protect(l.protected(1, mode, "BCD"))
		l.links["CD"].SetCarrier(false)
		l.Run(time.Second)
		l.protect()
		l.Run(5 * time.Second)
		l.wantNothingLeft()
	})
}

// Links come and go at random. No packet may loop, and once they are all back the
// LSP is on its path, protected, and leaves nothing behind.
func TestRandomFailuresNeverLoop(t *testing.T) {
	bothMethods(t, func(t *testing.T, mode rsvp.ProtectionMode) {
		links := []string{"AB", "BC", "CD", "AX", "XB", "XC", "BY", "YC", "YD"}
		for seed := range uint64(20) {
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
				l, rng := ladder(t), rand.New(rand.NewPCG(seed, 0))
				l.configure(func(s *rsvp.Settings) { s.TailLabel = rsvp.TailLabel(seed % 3) })
				tunnel := l.protected(1, mode, []string{"BCD", "BCD", "BCD", "*D"}[seed%4])
				tunnel.Protection.LinkOnly = seed%5 == 0
				l.protect(tunnel)
				l.Observe = func(*sim.Router, rsvp.Output) {
					if p := l.r('A').Walk(1); len(p.Crossed) > 8 || len(p.Delivered) > 0 && !p.Reached("D") {
						t.Fatalf("a packet %v", p)
					}
				}
				for range 12 {
					l.links[links[rng.IntN(len(links))]].SetCarrier(rng.IntN(2) == 0)
					l.Run(time.Duration(rng.Int64N(int64(5*time.Second))) >> rng.IntN(12))
				}
				l.Observe = nil
				for _, link := range links {
					l.links[link].SetCarrier(true)
				}
				l.Run(30 * time.Second)
				if l.wantWithin(0, 1, "D"); tunnel.Leaves[0].Explicit {
					l.wantPath(1, "A>B B>C C>D", "D")
					for _, at := range "ABC" {
						l.wantProtection(at, 1, rsvp.ProtectionReady)
					}
				}
				l.protect()
				l.Run(2 * lifetimes)
				l.wantNothingLeft()
			})
		}
	})
}

// The only way round leads through a router that is further down the LSP than the
// merge point. The detour ends there.
func TestDetourInARing(t *testing.T) {
	l := startLab(t, "ABCDE", "AFD")
	l.bypasses('A', "FDC")
	l.protect(l.protected(1, rsvp.OneToOne, "BCDE"))
	l.wantProtection('A', 1, rsvp.ProtectionReady, "node protection")
	l.links["AB"].SetCarrier(false)
	l.wantPath(1, "A>F F>D D>E", "E")
}

func TestDetourFailsWhenNoWayIsLeft(t *testing.T) {
	l := ladder(t)
	l.protect(l.protected(1, rsvp.OneToOne, "BCD"))
	l.links["CD"].SetCarrier(false)
	l.Run(time.Second)
	l.bypasses('C')
	l.Run(time.Second)
	l.wantProtection('C', 1, rsvp.ProtectionActive)
	l.links["YC"].SetCarrier(false)
	l.Run(time.Second)
	l.wantProtection('C', 1, rsvp.ProtectionPending, "no path is known")
}

// Nothing but the PLR tells the head of the failure (RFC 4090 section 6.5.2).
func TestHeadReoptimisesAfterALocalRepair(t *testing.T) {
	bothMethods(t, func(t *testing.T, mode rsvp.ProtectionMode) {
		l := startComputing(t, "ABCD", "BPQRD", "AXYZD")
		l.protect(l.protected(1, mode, "*D"))
		l.links["BC"].SetCarrier(false)
		l.Run(100 * time.Millisecond)
		l.wantPath(1, "A>B B>P P>Q Q>R R>D", "D")
		l.lossless(1, "D", func() {})
		l.wantPath(1, "A>X X>Y Y>Z Z>D", "D")
	})
}
