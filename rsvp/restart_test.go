package rsvp_test

import (
	"fmt"
	"maps"
	"reflect"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/rsvp"
)

const (
	restartTime  = 20 * time.Second
	recoveryTime = 15 * time.Second
)

func gracefulLab(t *testing.T, edit func(*rsvp.Settings), chains ...string) *lab {
	l := newLab(t, chains...)
	l.configure(func(s *rsvp.Settings) {
		s.RestartTime, s.RecoveryTime, s.TailLabel, s.Extensions, s.Enterprise = restartTime, recoveryTime, rsvp.TailAllocated, true, 32473
		if edit != nil {
			edit(s)
		}
	})
	l.Start()
	return l
}

// carriesFor requires that A's tunnel reaches D at every look.
func (l *lab) carriesFor(d time.Duration, id fib.TunnelID) {
	l.t.Helper()
	if l.RunUntil(d, func() bool { return !l.r('A').Walk(id).Reached("D") }) {
		l.t.Fatalf("tunnel %d %v", id, l.r('A').Walk(id))
	}
}

func (l *lab) tables() (all []map[fib.Key]fib.Entry) {
	for _, r := range l.Routers {
		all = append(all, maps.Clone(r.FIB))
	}
	return all
}

// restart kills routers, starts them after a while, and outwaits the recovery.
// Tunnel 1 must reach D throughout.
func (l *lab) restart(routers string, away time.Duration) {
	l.t.Helper()
	l.Run(3 * time.Second) // for Hello
	for _, name := range routers {
		l.r(name).Kill()
	}
	for _, name := range routers {
		l.carriesFor(away, 1)
		l.r(name).Start()
	}
	l.carriesFor(recoveryTime+time.Minute, 1)
}

func TestRestartKeepsEveryLabel(t *testing.T) {
	for name, edit := range map[string]func(*rsvp.Settings){
		"defaults":             nil,
		"short refresh":        func(s *rsvp.Settings) { s.Refresh = time.Second },
		"no refresh reduction": func(s *rsvp.Settings) { s.RefreshReduction = false },
		"merged":               func(s *rsvp.Settings) { s.Merge = rsvp.MergeWave },
	} {
		for _, router := range "ABCD" {
			for _, away := range []time.Duration{10 * time.Millisecond, restartTime - time.Second} {
				t.Run(fmt.Sprintf("%s/%c/%v", name, router, away), func(t *testing.T) {
					l := gracefulLab(t, edit, "ABCD", "CE")
					l.signal(l.tunnel(1, 10, "BCD"), l.tunnel(2, 10, "BCD"), l.tunnel(3, 10, "BCD", "BCE"))
					l.Run(3 * time.Second)
					before := l.tables()
					l.restart(string(router), away)
					if after := l.tables(); !reflect.DeepEqual(before, after) {
						t.Errorf("before: %v\nafter:  %v", before, after)
					}
					l.wantReserved("AB", 30)
					l.wantReserved("CD", 30)
				})
			}
		}
	}
}

// The scenarios of RFC 5495 section 3. Labels may change, but no packet is lost.
func TestNeighborsRestartTogether(t *testing.T) {
	for _, routers := range []string{"BC", "CB", "AB", "BA", "CD", "DC", "CBD", "ABCD", "DCBA"} {
		t.Run(routers, func(t *testing.T) {
			l := gracefulLab(t, nil, "ABCD")
			l.signal(l.tunnel(1, 10, "BCD"))
			l.restart(routers, 2*time.Second)
			for i, table := range l.tables() {
				if len(table) != 1 {
					t.Errorf("router %d has %v", i, table)
				}
			}
		})
	}
}

func TestRestartOfBidirectionalLSPs(t *testing.T) {
	for _, form := range []rsvp.Bidirectional{rsvp.GMPLS, rsvp.Associated, rsvp.Symmetric} {
		for _, router := range "ABCD" {
			t.Run(fmt.Sprintf("%s/%c", form, router), func(t *testing.T) {
				l := gracefulLab(t, nil, "ABCD")
				tunnel := l.tunnel(1, 10, "BCD")
				tunnel.Bidirectional = form
				l.signal(tunnel)
				l.Run(time.Second)
				before := l.tables()
				l.restart(string(router), 5*time.Second)
				l.wantReason('A', 1, true)
				for i, table := range l.tables() {
					if len(table) != len(before[i]) || form == rsvp.Symmetric && !reflect.DeepEqual(table, before[i]) {
						t.Errorf("router %d had %v, and has %v", i, before[i], table)
					}
				}
			})
		}
	}
}

func TestWhatIsNotConfirmedIsSwept(t *testing.T) {
	l := gracefulLab(t, nil, "ABCD")
	l.signal(l.tunnel(1, 10, "BCD"), l.tunnel(2, 10, "BCD"))
	l.Run(3 * time.Second)
	l.r('A').Kill()
	l.r('A').SetTunnels(l.tunnel(1, 10, "BCD"))
	l.r('A').Start()
	l.carriesFor(recoveryTime-time.Second, 2)
	l.carriesFor(5*time.Second, 1)
	for i, table := range l.tables() {
		if len(table) != 1 {
			t.Errorf("router %d has %v", i, table)
		}
	}
	l.wantReserved("CD", 10)
}

func TestNeighborsWaitOnlyForTheRestartTime(t *testing.T) {
	l := gracefulLab(t, nil, "ABCD")
	l.signal(l.tunnel(1, 10, "BCD"))
	l.Run(3 * time.Second)
	l.r('C').Kill()
	l.carriesFor(restartTime, 1)
	l.Run(7 * time.Second)
	l.wantReason('A', 1, false)
	if left := l.r('D').Engine.LSPs(); len(left) != 0 {
		t.Errorf("D still has %v", left)
	}
}

func TestColdStartIsNotHelped(t *testing.T) {
	for _, router := range "ABCD" {
		l := gracefulLab(t, nil, "ABCD")
		l.signal(l.tunnel(1, 10, "BCD"))
		l.Run(3 * time.Second)
		l.r(router).Crash()
		l.r(router).Start()
		l.wantWithin(2*time.Second, 1, "D")
	}
}

func TestRestartKeepsFastReroute(t *testing.T) {
	bothMethods(t, func(t *testing.T, mode rsvp.ProtectionMode) {
		for _, router := range "ABCDY" {
			t.Run(string(router), func(t *testing.T) {
				l := ladder(t)
				l.configure(func(s *rsvp.Settings) { s.RestartTime, s.RecoveryTime = restartTime, recoveryTime })
				l.protect(l.protected(1, mode, "BCD"))
				l.restart(string(router), 5*time.Second)
				l.wantPath(1, "A>B B>C C>D", "D")
				for _, at := range "ABC" {
					l.wantProtection(at, 1, rsvp.ProtectionReady)
				}
			})
		}
	})
}
