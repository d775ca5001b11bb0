package rsvp_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/seq"
	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

// One packet of 1,000 bytes each millisecond fills the reservation of these tests.
const (
	guardedMbit   = 8
	guardedPacket = 1000
	revertAfter   = 50 * time.Millisecond
	// guardedPath has the backup X, and P and Q for its segments to C and from C.
	guardedPath = "ABCDE"
)

// guardedLab is a lab with one protected LSP from A, and a flow on it.
type guardedLab struct {
	*lab
	sent    []*sim.Probe
	sentAt  []time.Time
	number  map[*sim.Probe]int
	arrived []int
	// delay is that of the packet that arrived last.
	delay time.Duration
	// worst is the longest delay of any.
	worst time.Duration
}

func newGuardedLab(t testing.TB, chains ...string) *guardedLab {
	if chains == nil {
		chains = []string{guardedPath, "AXE", "APC", "CQE"}
	}
	l := &guardedLab{lab: startExtended(t, chains...), number: map[*sim.Probe]int{}}
	l.Delivered = func(_ *sim.Router, p *sim.Probe) {
		if n, ours := l.number[p]; ours {
			l.arrived, l.delay = append(l.arrived, n), l.Now().Sub(l.sentAt[n])
			l.worst = max(l.worst, l.delay)
		}
	}
	return l
}

// protected returns a tunnel along route. Each backup, such as "APC", is a segment.
func (l *guardedLab) protected(route string, mode rsvp.ProtectionMode, boost uint16, backups ...string) rsvp.Tunnel {
	t := l.tunnel(1, guardedMbit, route[1:])
	t.Protection = rsvp.Protection{Mode: mode, BoostPercent: boost, RevertAfter: revertAfter}
	for _, b := range backups {
		t.Protection.Segments = append(t.Protection.Segments, rsvp.Segment{From: l.r(rune(b[0])).ID, Backup: l.leaf(b[1:])})
	}
	return t
}

func (l *guardedLab) arm(t rsvp.Tunnel) {
	l.t.Helper()
	l.r('A').SetTunnels(t)
	l.await(rsvp.ProtectionReady)
}

// await lets time pass, without traffic, until the head shows a state.
func (l *guardedLab) await(state rsvp.ProtectionState, words ...string) {
	l.t.Helper()
	for range 500 {
		l.Run(20 * time.Millisecond)
		p := l.status('A', 1).Protection
		if p.State == state && !slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(p.Reason, w) }) {
			return
		}
	}
	l.t.Fatalf("want protection %s %q: %+v", state, words, l.status('A', 1))
}

// flow sends a packet each millisecond for d.
func (l *guardedLab) flow(d time.Duration) {
	for range d / time.Millisecond {
		p := l.r('A').SendSized(1, guardedPacket)
		l.number[p], l.sent, l.sentAt = len(l.sent), append(l.sent, p), append(l.sentAt, l.Now())
		l.Run(time.Millisecond)
	}
}

// flowUntil sends until the head shows a state.
func (l *guardedLab) flowUntil(state rsvp.ProtectionState) {
	l.t.Helper()
	for range 500 {
		if l.flow(20 * time.Millisecond); l.status('A', 1).Protection.State == state {
			return
		}
	}
	l.t.Fatalf("want protection %s: %+v", state, l.status('A', 1))
}

// lost returns how many packets have not arrived, and requires that the others
// came once each and in order.
func (l *guardedLab) lost() int {
	l.t.Helper()
	l.Run(time.Second)
	for i := 1; i < len(l.arrived); i++ {
		if l.arrived[i] <= l.arrived[i-1] {
			l.t.Fatalf("packet %d came after %d", l.arrived[i], l.arrived[i-1])
		}
	}
	return len(l.sent) - len(l.arrived)
}

func (l *guardedLab) wantPerfect() {
	l.t.Helper()
	if n := l.lost(); n != 0 {
		i := slices.IndexFunc(l.sent, func(p *sim.Probe) bool { return p.Delivered == nil })
		l.t.Fatalf("lost %d of %d packets, first number %d: %v", n, len(l.sent), i, l.sent[i])
	}
}

func (l *guardedLab) counter(at rune, name string) uint64 {
	return l.r(at).Counters(l.status(at, 1).Key)[name]
}

// detect has the routers at both ends of a link find its state, as BFD would.
func (l *guardedLab) detect(link string, failed bool, after func() time.Duration) {
	for _, p := range l.links[link].Ports {
		l.After(after(), func() { p.SetFailed(failed) })
	}
}

func always(d time.Duration) func() time.Duration { return func() time.Duration { return d } }

// fail breaks the ith link of guardedPath in one of five ways, or the router at one
// of its ends, and returns the repair.
func (l *guardedLab) fail(how, i int, detection func() time.Duration) (repair func()) {
	name := guardedPath[i : i+2]
	link := l.links[name]
	set := map[int]func(failed bool){
		0: func(failed bool) { link.SetCarrier(!failed) },
		1: link.SetSilent,
		2: link.Ports[0].SetMute,
		3: link.Ports[1].SetMute,
	}[how]
	names := []string{name}
	if set == nil { // B or D, which are no segment's boundary
		at := i | 1
		r := l.r(rune(guardedPath[at]))
		names = []string{guardedPath[at-1 : at+1], guardedPath[at : at+2]}
		set = func(failed bool) {
			if r.Crash(); !failed {
				r.Start()
			}
		}
	}
	change := func(failed bool, after func() time.Duration) {
		set(failed)
		for _, name := range names {
			if how != 0 {
				l.detect(name, failed, after)
			}
		}
	}
	change(true, detection)
	return func() { change(false, always(time.Millisecond)) }
}

func TestLosslessRerouteOverManySeeds(t *testing.T) {
	for seed := range uint64(300) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(seed, 0))
			upTo := func(d time.Duration) time.Duration { return 1 + time.Duration(rng.Int64N(int64(d))) }
			l := newGuardedLab(t)
			for _, link := range l.Links {
				link.Change(func(s *sim.LinkSpec) { s.Delay = upTo(8 * time.Millisecond) })
			}
			l.arm([]rsvp.Tunnel{
				l.protected(guardedPath, rsvp.RFR, 0, "AXE"),
				l.protected(guardedPath, rsvp.DRFR, 150, "AXE"),
				l.protected(guardedPath, rsvp.SRFR, 0, "APC", "CQE"),
				l.protected(guardedPath, rsvp.DRFR, 200, "APC", "CQE"),
			}[seed%4])
			for range 2 { // the second failure finds the protection armed again
				l.flow(upTo(60 * time.Millisecond))
				l.Run(upTo(time.Millisecond))
				repair := l.fail(rng.IntN(5), rng.IntN(4), func() time.Duration { return upTo(30 * time.Millisecond) })
				if rng.IntN(4) == 0 { // the last packet has just been sent
					l.await(rsvp.ProtectionActive)
					l.wantPerfect()
				}
				l.flow(30*time.Millisecond + upTo(100*time.Millisecond))
				l.flowUntil(rsvp.ProtectionActive)
				repair()
				l.flowUntil(rsvp.ProtectionReady)
			}
			l.wantPerfect()
			l.r('A').SetTunnels()
			l.Run(time.Second)
			l.wantNothingLeft()
		})
	}
}

func (l *guardedLab) wantNothingLeft() {
	l.t.Helper()
	for _, r := range l.Routers {
		reserves := slices.ContainsFunc(r.Engine.Links(), func(k rsvp.LinkStatus) bool { return k.Reserved != [8]units.Rate{} })
		if lsps := r.Engine.LSPs(); len(lsps) > 0 || len(r.FIB) > 0 || reserves {
			l.t.Fatalf("%s still has %+v, entries %v and links %v", r.Name, lsps, r.FIB, r.Engine.Links())
		}
	}
}

// The paper's worst case: the last link fails, and N=5 routers send traffic back.
// Every backup is as long as what it protects.
func TestThePapersResults(t *testing.T) {
	const path, linkDelay = "ABCDEFG", 5 * time.Millisecond
	type result struct {
		added      time.Duration
		peak, held uint64
	}
	measure := func(mode rsvp.ProtectionMode, boost uint16, backups ...string) result {
		l := newGuardedLab(t, append([]string{path}, backups...)...)
		for _, link := range l.Links {
			link.Change(func(s *sim.LinkSpec) { s.Delay = linkDelay })
		}
		l.arm(l.protected(path, mode, boost, backups...))
		l.flow(200 * time.Millisecond)
		before := l.delay
		l.links["FG"].SetCarrier(false)
		l.flow(time.Second)
		first := rune(backups[len(backups)-1][0])
		r := result{l.delay - before, l.counter(first, "reroute_buffer_peak"), l.counter(first, "reroute_held_peak")}
		l.wantPerfect()
		t.Logf("%s, boost %d%%, %d segments: lasting delay %v, buffer peak %d, of new packets %d", mode, boost, len(backups), r.added, r.peak, r.held)
		return r
	}
	const whole = "AuvwxyG"
	rfr, slow, fast := measure(rsvp.RFR, 100, whole), measure(rsvp.DRFR, 150, whole), measure(rsvp.DRFR, 200, whole)
	two, three := measure(rsvp.SRFR, 100, "AuvD", "DxyG"), measure(rsvp.SRFR, 100, "AuC", "CwE", "EyG")
	both := measure(rsvp.DRFR, 200, "AuvD", "DxyG")

	for _, c := range []struct {
		result
		links int
	}{{rfr, 6}, {two, 3}, {three, 2}, {slow, 0}, {fast, 0}, {both, 0}} {
		if want := time.Duration(2*c.links) * linkDelay; (c.added - want).Abs() > 2*time.Millisecond {
			t.Errorf("the lasting delay is %v, want %v", c.added, want)
		}
	}
	for k, r := range map[float64]result{1.5: slow, 2: fast} {
		if ratio := float64(r.held) / float64(rfr.held); ratio < 1/k-0.02 || ratio > 1/k+0.02 {
			t.Errorf("at k=%v, %.0f%% as many new packets wait as in rfr", k, 100*ratio)
		}
	}
}

func TestReturnClearsTheBacklog(t *testing.T) {
	l := newGuardedLab(t)
	l.arm(l.protected(guardedPath, rsvp.RFR, 0, "AXE"))
	l.flow(100 * time.Millisecond)
	before := l.delay
	repair := l.fail(1, 3, always(100*time.Millisecond))
	if l.flow(time.Second); l.delay < 100*time.Millisecond {
		t.Errorf("on the backup the delay is %v, which does not include the detection", l.delay)
	}
	repair()
	l.flowUntil(rsvp.ProtectionReady)
	if l.flow(20 * time.Millisecond); l.delay != before {
		t.Errorf("after the return the delay is %v, want %v", l.delay, before)
	}
	l.wantPerfect()
}

func TestAFlappingLinkKeepsTheTrafficOnTheBackup(t *testing.T) {
	l := newGuardedLab(t)
	tunnel := l.protected(guardedPath, rsvp.RFR, 0, "AXE")
	tunnel.Protection.RevertAfter = time.Second
	l.arm(tunnel)
	for i := range 10 {
		l.links["CD"].SetCarrier(i%2 == 1)
		l.flow(400 * time.Millisecond)
	}
	if turns, back := l.counter('A', "reroute_turns"), l.counter('A', "reroute_reversions"); turns != 1 || back != 0 {
		t.Errorf("%d turns and %d returns while the link flapped", turns, back)
	}
	l.flowUntil(rsvp.ProtectionReady)
	l.wantPerfect()
}

func TestTheBackupKeepsTheLSPAlive(t *testing.T) {
	l := newGuardedLab(t, "ABCDE", "BXD")
	l.arm(l.protected(guardedPath, rsvp.SRFR, 0, "BXD"))
	l.links["BC"].SetCarrier(false)
	l.Run(10 * time.Minute)
	l.flow(10 * time.Millisecond)
	l.wantPerfect()
	for _, at := range "ABDE" {
		if s := l.status(at, 1); !s.Up || at != 'E' && s.Protection.State != rsvp.ProtectionActive {
			t.Errorf("at %c: %+v", at, s)
		}
	}
	l.r('A').SetTunnels()
	l.Run(time.Second)
	l.wantNothingLeft()
}

func TestReloadOfAProtectedLSP(t *testing.T) {
	for _, cut := range []bool{false, true} {
		l := newGuardedLab(t, guardedPath, "AXE", "APC", "CQE", "CYE")
		l.arm(l.protected(guardedPath, rsvp.SRFR, 0, "APC", "CQE"))
		if l.flow(50 * time.Millisecond); cut { // which leaves C with a backlog
			l.fail(1, 3, always(100*time.Millisecond))
		}
		for _, next := range []rsvp.Tunnel{
			l.protected("ABCYE", rsvp.SRFR, 0, "APC", "CQE"),
			l.protected("APCYE", rsvp.DRFR, 200, "AXE"),
			l.protected("ABCYE", rsvp.RFR, 0, "AXE"),
		} {
			l.flow(300 * time.Millisecond)
			l.r('A').SetTunnels(next)
			l.flow(1200 * time.Millisecond)
			if s := l.status('A', 1); s.Protection.Mode != next.Protection.Mode || s.Protection.State != rsvp.ProtectionReady || s.Reason != "" {
				t.Fatalf("after the reload: %+v", s)
			}
		}
		l.wantPerfect()
	}
}

func TestAFailedBackupIsRetried(t *testing.T) {
	l := newGuardedLab(t)
	l.arm(l.protected(guardedPath, rsvp.SRFR, 0, "APC", "CQE"))
	l.links["QE"].SetCarrier(false)
	l.flowUntil(rsvp.ProtectionPending)
	l.await(rsvp.ProtectionPending, "the backup")
	l.links["QE"].SetCarrier(true)
	l.flowUntil(rsvp.ProtectionReady)
	l.links["DE"].SetCarrier(false)
	l.links["AB"].SetCarrier(false) // one failure in each segment is no second failure
	l.flow(100 * time.Millisecond)
	l.wantPerfect()
}

func TestASecondFailureLosesPacketsButDoesNotStall(t *testing.T) {
	for _, mended := range []string{"CD", "XE"} {
		l := newGuardedLab(t)
		l.arm(l.protected(guardedPath, rsvp.RFR, 0, "AXE"))
		l.links["CD"].SetCarrier(false)
		l.flow(100 * time.Millisecond)
		l.links["XE"].SetCarrier(false)
		l.flow(100 * time.Millisecond)
		if s := l.status('A', 1); s.Up {
			t.Fatalf("with no way left: %+v", s)
		}
		lost := l.lost()
		l.links[mended].SetCarrier(true)
		l.links["CD"].SetCarrier(true)
		l.wantWithin(10*time.Second, 1, "E")
		if l.flow(100 * time.Millisecond); lost < 100 || l.lost() != lost {
			t.Errorf("lost %d packets during the failure, and %d in all", lost, l.lost())
		}
	}
}

func TestWhyProtectionIsPending(t *testing.T) {
	plain := func(s *rsvp.Settings) { s.Extensions = false }
	for reason, spoil := range map[string]func(l *guardedLab, t *rsvp.Tunnel){
		"does not support lossless reroute": func(l *guardedLab, _ *rsvp.Tunnel) { l.r('D').Configure(plain) },
		"1 of 2 segments answer": func(l *guardedLab, t *rsvp.Tunnel) {
			t.Protection.Segments[1].From = l.r('X').ID
		},
		"10.255.0.4 cannot afford to keep copies": func(l *guardedLab, _ *rsvp.Tunnel) {
			l.r('D').Configure(func(s *rsvp.Settings) { s.StreamMemory = 100 * units.KiB })
		},
		"10.255.0.4 cannot reserve 8.128Mbit on eth0 for the backward LSP": func(l *guardedLab, _ *rsvp.Tunnel) {
			l.r('D').SetTunnels(l.tunnel(2, 95, "C"))
			l.Run(time.Second)
		},
		"not enough bandwidth": func(l *guardedLab, _ *rsvp.Tunnel) {
			l.links["QE"].Change(func(s *sim.LinkSpec) { s.Bandwidth = units.Mbit })
		},
		"no backup to 10.255.0.5": func(_ *guardedLab, t *rsvp.Tunnel) {
			t.Protection.Segments[1].Backup = rsvp.Leaf{To: t.Leaves[0].To}
		},
	} {
		l := newGuardedLab(t)
		tunnel := l.protected(guardedPath, rsvp.SRFR, 0, "APC", "CQE")
		spoil(l, &tunnel)
		l.signal(tunnel)
		l.await(rsvp.ProtectionPending, reason)
		l.flow(20 * time.Millisecond)
		l.wantPerfect()
	}
}

func TestTrafficBeyondTheBufferIsCounted(t *testing.T) {
	l := newGuardedLab(t)
	l.arm(l.protected(guardedPath, rsvp.RFR, 0, "AXE"))
	l.flow(50 * time.Millisecond)
	l.Run(50 * time.Millisecond)
	l.fail(1, 0, always(time.Second)) // far slower than A was told
	l.flow(1500 * time.Millisecond)
	l.Run(time.Second)
	if lost, counted := l.lost(), l.counter('A', "reroute_uncovered"); lost == 0 || uint64(lost) != counted {
		t.Errorf("lost %d packets, and counted %d", lost, counted)
	}
}

func TestRingsKeepTheirSizeWhileTheDelayWanders(t *testing.T) {
	l := newGuardedLab(t)
	for _, link := range l.Links {
		link.Change(func(s *sim.LinkSpec) { s.Bandwidth = 10 * units.Gbit })
	}
	tunnel := l.protected(guardedPath, rsvp.RFR, 0, "AXE")
	tunnel.Bandwidth = units.Gbit
	l.arm(tunnel)
	sizes := map[int]bool{}
	for _, ms := range []int{5, 2, 7, 3} {
		l.links["CD"].Change(func(s *sim.LinkSpec) { s.Delay = time.Duration(ms) * time.Millisecond })
		l.Run(40 * time.Second)
		sizes[l.r('A').FIB[fib.FTN(1)].Stages.Reroute.Guard.Size] = true
	}
	if len(sizes) != 1 {
		t.Errorf("the ring had the sizes %v", sizes)
	}
}

// What has waited in vain at one merge point must not overrun the next segment.
func TestABoundaryDoesNotPassOnABurst(t *testing.T) {
	l := newGuardedLab(t)
	l.arm(l.protected(guardedPath, rsvp.SRFR, 0, "APC", "CQE"))
	l.flow(50 * time.Millisecond)
	dropped, burst, sent := false, 0, map[time.Time]int{}
	l.DataTap = func(from *sim.Port, _ []byte) bool {
		if from.String() == "A>B" && !dropped {
			dropped = true
			return false
		}
		if at := l.Now().Truncate(time.Millisecond); from.String() == "C>D" {
			sent[at]++
			burst = max(burst, sent[at])
		}
		return true
	}
	l.flow(time.Second)
	if lost := l.lost(); lost != 1 || burst > 100 {
		t.Errorf("lost %d packets, and C sent %d in a millisecond", lost, burst)
	}
}

// loseNext has a link, named as "A>B", lose the next data packet.
func (l *guardedLab) loseNext(link string) { l.loseOnce(link, seq.Num(len(l.sent))) }

func TestAnOrdinaryLossHoldsTheFlowBriefly(t *testing.T) {
	for name, backups := range map[string][]string{"the tail": {"AXE"}, "two merge points": {"APC", "CQE"}, "a merge point and the tail": {"APC"}} {
		l := newGuardedLab(t)
		l.arm(l.protected(guardedPath, rsvp.SRFR, 0, backups...))
		lose := func(link string) {
			t.Helper()
			l.flow(1200 * time.Millisecond)
			l.worst = 0
			l.loseNext(link)
			if l.flow(time.Second); l.worst < 50*time.Millisecond || l.worst > 150*time.Millisecond {
				t.Errorf("%s held the flow for %v after a loss on %s", name, l.worst, link)
			}
		}
		lose("A>B")
		repair := l.fail(0, 1, nil)
		lose("A>" + backups[0][1:2])
		repair()
		l.flowUntil(rsvp.ProtectionReady)
		lose("B>C")
		if lost := l.lost(); lost != 3 {
			t.Errorf("%s: lost %d packets, want 3", name, lost)
		}
	}
}

// The link is back before its failure is noticed, so the merge point sees a gap.
func TestAnOutageThatEndsAsItIsDetectedLosesNothing(t *testing.T) {
	l := newGuardedLab(t)
	for _, link := range l.Links {
		link.Change(func(s *sim.LinkSpec) { s.Delay = 30 * time.Millisecond })
	}
	l.links["AX"].Change(func(s *sim.LinkSpec) { s.Delay = 120 * time.Millisecond })
	l.Run(40 * time.Second)
	l.arm(l.protected(guardedPath, rsvp.RFR, 0, "AXE"))
	l.flow(300 * time.Millisecond)
	l.links["DE"].SetSilent(true)
	l.flow(40 * time.Millisecond)
	l.links["DE"].SetSilent(false)
	l.detect("DE", true, always(10*time.Millisecond))
	l.flow(time.Second)
	l.wantPerfect()
}

func TestTheReturnWaitsForASlowBackup(t *testing.T) {
	for _, mode := range []rsvp.ProtectionMode{rsvp.RFR, rsvp.DRFR} {
		l := newGuardedLab(t)
		l.links["XE"].Change(func(s *sim.LinkSpec) { s.Delay = 400 * time.Millisecond })
		l.arm(l.protected(guardedPath, mode, map[rsvp.ProtectionMode]uint16{rsvp.DRFR: 200}[mode], "AXE"))
		repair := l.fail(0, 1, nil)
		l.flow(2 * time.Second)
		repair()
		l.flowUntil(rsvp.ProtectionReady)
		l.flow(time.Second)
		l.wantPerfect()
	}
}

func TestHaskin(t *testing.T) {
	l := newGuardedLab(t)
	l.arm(l.protected(guardedPath, rsvp.Haskin, 0, "AXE"))
	l.wantReserved("AX", guardedMbit)
	l.links["DE"].SetSilent(true)
	l.flow(30 * time.Millisecond)
	l.Run(10 * time.Millisecond)
	l.detect("DE", true, always(0))
	l.Run(0)
	if p := l.r('A').Walk(1); fmt.Sprint(p.Crossed) != "[A>B B>C C>D D>C C>B B>A A>X X>E]" {
		t.Errorf("before the head knows, a packet has %v", p)
	}
	l.flowUntil(rsvp.ProtectionActive)
	l.wantPath(1, "A>X X>E", "E")
	l.links["DE"].SetSilent(false)
	l.detect("DE", false, always(0))
	l.flowUntil(rsvp.ProtectionReady)
	l.wantPath(1, "A>B B>C C>D D>E", "E")
	l.Run(time.Second)
	if lost := len(l.sent) - len(l.arrived); lost != 30 {
		t.Errorf("lost %d packets, want the 30 from before the detection", lost)
	}
	if e := l.r('A').FIB[fib.FTN(1)]; e.Stages != nil {
		t.Errorf("the head has stages: %+v", e.Stages)
	}
}
