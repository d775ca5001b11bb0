package rsvp_test

import (
	"flag"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/sim"
	"lsrd/internal/testenv"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

// The limits of the routers under FuzzEngine, low enough to be reached.
const (
	fuzzRefresh = 4 * time.Second
	fuzzMaxLSPs = 12
	fuzzMemory  = 16 * units.MiB
	// fuzzMaxPackets is many times what the longest script needs. Routers that send
	// more are answering each other without end.
	fuzzMaxPackets = 50_000
	fuzzMaxSteps   = 48
)

var fuzzLabels = mpls.Range{Min: 1000, Max: 1063}

// FuzzEngine signals an LSP with two features through a simulated network, while a
// script loses, delays, repeats and edits the routers' own messages, and fails
// links and routers. No router may panic, pass a limit, or put out a malformed
// message or entry. Once the tunnels are withdrawn and all has timed out, none may
// hold a label, an entry, a reservation, a timer or a row in any table.
func FuzzEngine(f *testing.F) {
	pairs, specimens := workingPairs(f), specimens(f)
	for i, c := range pairs {
		options, script := randomScript(uint64(i), 16)
		f.Add(featureNumber(f, c.A), featureNumber(f, c.B), options, script)
	}
	f.Fuzz(func(t *testing.T, a, b, options uint8, script []byte) {
		c := testenv.Combination{A: pickBy(a, fuzzFeatures), B: pickBy(b, fuzzFeatures), Verdict: "yes"}
		if !slices.Contains(pairs, c) {
			c.B = "moving" // which asks for nothing
		}
		play(t, specimens, c, options, script)
	})
}

var scripts = flag.Int("scripts", 150, "how many random scripts TestMeddling plays")

// TestMeddling is FuzzEngine on the longest scripts, drawn at random.
func TestMeddling(t *testing.T) {
	pairs, specimens := workingPairs(t), specimens(t)
	for seed := range *scripts {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			options, script := randomScript(uint64(seed), fuzzMaxSteps)
			play(t, specimens, pairs[seed%len(pairs)], options, script)
		})
	}
}

func workingPairs(tb testing.TB) []testenv.Combination {
	return slices.DeleteFunc(testenv.Combinations(tb), func(c testenv.Combination) bool { return c.Verdict != "yes" })
}

// specimens returns the messages that set up an LSP with each feature.
func specimens(tb testing.TB) (all [][]overheard) {
	for _, name := range fuzzFeatures {
		l := newFuzzLab(tb, 0)
		trials[name].ask(l.pairLab)
		l.apply()
		l.Run(time.Second)
		all = append(all, l.meddler.heard)
	}
	return all
}

func randomScript(seed uint64, steps int) (options uint8, script []byte) {
	rng := rand.New(rand.NewPCG(seed, uint64(steps)))
	for range steps * stepLen {
		script = append(script, byte(rng.Uint32()))
	}
	return uint8(rng.Uint32()), script
}

func play(t *testing.T, specimens [][]overheard, c testenv.Combination, options uint8, script []byte) {
	t.Logf("%s and %s, options %#x, script %x", c.A, c.B, options, script)
	l := newFuzzLab(t, options)
	l.meddler.specimens = specimens
	trials[c.A].ask(l.pairLab)
	trials[c.B].ask(l.pairLab)
	if l.apply(); options&128 != 0 {
		l.pass(time.Second) // the script begins with the LSP up
	}
	for i := 0; i < fuzzMaxSteps && len(script) >= stepLen; i, script = i+1, script[stepLen:] {
		l.do(step(script))
		l.checkLSPs()
	}
	l.finish()
}

// fuzzFeatures numbers the features for the stored inputs, so it only grows at its end.
var fuzzFeatures = strings.Fields("p2mp symmetric gmpls associated facility one-to-one haskin rfr drfr srfr coding merging policing fixed-filter moving glrp")

func featureNumber(tb testing.TB, name string) uint8 {
	i := slices.Index(fuzzFeatures, name)
	if i < 0 {
		tb.Fatalf("add %s to the end of fuzzFeatures", name)
	}
	return uint8(i)
}

// fuzzLab is the network of TestEveryPair, with a meddler on its links.
type fuzzLab struct {
	*pairLab
	meddler *meddler
	packets int
}

// newFuzzLab takes each bit of options for a choice of settings.
func newFuzzLab(t testing.TB, options uint8) *fuzzLab {
	l := &fuzzLab{pairLab: &pairLab{lab: newLab(t, "ABCD", "AXD", "BPD", "AQC")}}
	l.configure(func(s *rsvp.Settings) {
		s.Extensions, s.Enterprise, s.RevertAfter = true, 32473, revertAfter
		s.Refresh, s.Labels, s.MaxLSPs, s.StreamMemory = fuzzRefresh, fuzzLabels, fuzzMaxLSPs, fuzzMemory
		s.RefreshReduction, s.TailLabel = options&1 != 0, rsvp.TailLabel(options>>1&3%3)
		if options&8 != 0 {
			s.Hello = 0
		}
		if options&16 != 0 {
			s.RestartTime, s.RecoveryTime = 2*time.Second, 2*time.Second
		}
		if options&32 != 0 {
			s.Labels.Max = s.Labels.Min + 3
		}
	})
	l.Convergence = 100 * time.Millisecond
	l.meddler = &meddler{lab: l.lab}
	l.Tap, l.Observe = l.meddler.tap, l.checkOutput
	l.Start()
	if options&64 != 0 {
		l.Flood()
	} else {
		l.bypasses('A', "QC", "QCB")
		l.bypasses('B', "PD", "PDC")
		l.bypasses('C', "BPD")
	}
	l.lsp = l.tunnel(1, guardedMbit, "BCD")
	return l
}

// A step is a verb and its arguments.
type step [stepLen]byte

const stepLen = 6

func pickBy[T any](n byte, from []T) T { return from[int(n)%len(from)] }

func (l *fuzzLab) do(s step) {
	switch verb := s[0] % 16; {
	case verb < 3:
		l.pass(time.Millisecond << (s[1] % 14))
	case verb < 9:
		l.meddler.ambush(s)
		l.pass(time.Duration(s[0]>>4&3) * time.Millisecond)
	case verb < 13:
		l.meddler.replay(s)
		l.pass(time.Duration(s[0]>>4&3) * 2 * time.Millisecond)
	default:
		l.mishap(s)
	}
}

func (l *fuzzLab) pass(d time.Duration) {
	if d > 0 {
		l.t.Logf("%v pass", d)
		l.Run(d)
	}
}

// mishap changes the network, or what is asked of it.
func (l *fuzzLab) mishap(s step) {
	r, link, on := pickBy(s[2], l.Routers), pickBy(s[2], l.Links), s[3]&1 != 0
	port := pickBy(s[4], link.Ports[:])
	switch s[1] % 16 {
	case 0, 1:
		l.t.Logf("%v has carrier: %v", port, on)
		link.SetCarrier(on)
	case 2:
		l.t.Logf("%v is mute: %v", port, on)
		port.SetMute(on)
	case 3:
		l.t.Logf("%v has failed: %v", port, on)
		port.SetFailed(on)
	case 4:
		l.t.Logf("%s restarts, and keeps its table: %v", r.Name, on)
		if on {
			r.Kill()
		} else {
			r.Crash()
		}
		r.Start()
	case 5, 6:
		l.lsp.Bandwidth = units.Rate(1+s[2]%100) * units.Mbit
		l.t.Logf("the tunnel asks for %v", l.lsp.Bandwidth)
		l.apply()
	case 7:
		l.t.Logf("the tunnel is withdrawn, and comes back: %v", on)
		if l.r('A').SetTunnels(l.beside...); on {
			l.apply()
		}
	case 8:
		rival := l.tunnel(3, units.Rate(s[2]%101), "ABCD")
		rival.Setup, rival.Hold = s[3]%8, s[3]%8
		l.t.Logf("a rival asks for %v at priority %d", rival.Bandwidth, rival.Setup)
		l.r('X').SetTunnels(rival)
	case 9:
		l.t.Logf("%s has extensions: %v, and all have merge mode %d", r.Name, on, s[4]%3)
		r.Configure(func(c *rsvp.Settings) { c.Extensions = on })
		l.configure(func(c *rsvp.Settings) { c.Merge = rsvp.MergeMode(s[4] % 3) })
	case 10, 11:
		route := pickBy(s[2], []string{"BCD", "QCD", "BPD", "QCBPD", "*D", "*D"})
		l.t.Logf("the tunnel goes by %s", route)
		l.lsp.Leaves = append([]rsvp.Leaf{l.leaf(route)}, l.lsp.Leaves[1:]...)
		l.apply()
	case 12:
		mtu := pickBy(s[3], []int{1500, 576, 300, 9000})
		l.t.Logf("%v has MTU %d", port, mtu)
		link.Change(func(c *sim.LinkSpec) { c.MTU = mtu })
	default:
		l.t.Logf("traffic flows, and %v loses some", port)
		l.traffic(port, s[5])
	}
}

// traffic sends eight packets, of which a port loses those that lose has a bit for.
// That draws the messages of GLRP and of lossless reroute.
func (l *fuzzLab) traffic(lossy *sim.Port, lose uint8) {
	l.DataTap = func(from *sim.Port, _ []byte) bool {
		if from != lossy {
			return true
		}
		lose >>= 1
		return lose&1 == 0
	}
	for range 8 {
		l.r('A').Send(1)
		l.r('P').Send(9)
		l.Run(time.Millisecond)
	}
}

// checkOutput runs after every input to a router.
func (l *fuzzLab) checkOutput(r *sim.Router, out rsvp.Output) {
	if l.packets += len(out.Packets); l.packets > fuzzMaxPackets {
		l.t.Fatalf("a storm of messages: %v", r.Engine.Counters())
	}
	if len(out.Changes) == 0 {
		return
	}
	for _, c := range out.Changes {
		if c.Entry != nil && !soundEntry(c.Key, c.Entry) {
			l.t.Fatalf("%s sets %v to %+v with %+v", r.Name, c.Key, c.Entry, c.Entry.Stages)
		}
	}
	for _, k := range r.Engine.Links() {
		var total units.Rate
		for _, rate := range k.Reserved {
			total += rate
		}
		if total > labBandwidth {
			l.t.Fatalf("%s has overbooked %v", r.Name, k)
		}
	}
}

// soundEntry reports whether an entry keeps the promises of package fib.
func soundEntry(key fib.Key, e *fib.Entry) bool {
	for _, out := range e.NHLFEs() {
		if !out.Via.Addr.IsValid() || out.Via.Interface == "" ||
			slices.ContainsFunc(out.Labels, func(l mpls.Label) bool { return l > mpls.MaxLabel || l.Reserved() && !l.ExplicitNull() }) {
			return false
		}
	}
	if s := e.Stages; s != nil && (s.Memory() < 0 || s.Memory() > int(fuzzMemory)) {
		return false
	}
	return (key.IsTunnel() || fuzzLabels.Contains(key.Label)) && e.MTU >= 0 &&
		len(e.Out) <= fib.MaxBranches && (e.Backup == nil || len(e.Out) == 1 && !e.Local)
}

func (l *fuzzLab) checkLSPs() {
	for _, r := range l.Routers {
		signalled := 0
		for _, s := range r.Engine.LSPs() {
			if s.Role != rsvp.Head {
				signalled++
			}
			if !s.Up && s.Reason == "" {
				l.t.Fatalf("at %s an LSP is down for no reason: %+v", r.Name, s)
			}
			if _, ok := r.FIB[s.Key]; s.Installed && !ok {
				l.t.Fatalf("%s lacks the entry of %+v", r.Name, s)
			}
		}
		if signalled > fuzzMaxLSPs {
			l.t.Fatalf("%s has %d LSPs", r.Name, signalled)
		}
		for key := range r.FIB {
			if !key.IsTunnel() && !r.Engine.LabelInUse(key.Label) {
				l.t.Fatalf("%s has an entry for %v, which is free", r.Name, key)
			}
		}
	}
}

// finish lets the script take effect, and then requires that nothing outlasts the
// tunnels.
func (l *fuzzLab) finish() {
	l.pass(time.Second)
	l.checkLSPs()
	l.meddler.ambushes, l.DataTap = nil, nil
	for _, r := range l.Routers {
		r.SetTunnels()
		for _, port := range r.Ports {
			port.SetFailed(false) // a neighbour that has failed is watched
		}
	}
	l.t.Log("the tunnels are withdrawn")
	for minutes := 0; minutes < 10 && !l.Idle(); minutes++ {
		l.Run(time.Minute)
	}
	l.wantNothingLeft()
	for _, r := range l.Routers {
		if left := r.Engine.Residue(); len(left) > 0 {
			l.t.Fatalf("%s still holds %q", r.Name, left)
		}
		if at, running := r.Engine.Deadline(); running {
			l.t.Fatalf("%s has a timer for %v from now", r.Name, at.Sub(l.Now()))
		}
		for label := fuzzLabels.Min; label <= fuzzLabels.Max; label++ {
			if r.Engine.LabelInUse(label) {
				l.t.Fatalf("%s has not freed label %v", r.Name, label)
			}
		}
	}
}
