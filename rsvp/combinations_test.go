package rsvp_test

import (
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/sim"
	"lsrd/internal/testenv"
	"lsrd/rsvp"
)

// pairLab has tunnel 1 from A by B and C to D, with two features. X is its backup
// and Q a second leaf. P's tunnel to Q is a partner for coding.
type pairLab struct {
	*lab
	lsp rsvp.Tunnel
	// beside are A's other tunnels.
	beside []rsvp.Tunnel
	tails  []string
}

// trial is how to ask for a feature, and how to see it at work.
type trial struct {
	ask, check func(*pairLab)
}

var trials = map[string]trial{
	"p2mp": {func(l *pairLab) {
		l.lsp.P2MP, l.lsp.Leaves, l.tails = true, append(l.lsp.Leaves, l.leaf("BCQ")), []string{"D", "Q"}
	}, (*pairLab).wantTraffic},

	"symmetric":  formTrial(rsvp.Symmetric),
	"gmpls":      formTrial(rsvp.GMPLS),
	"associated": formTrial(rsvp.Associated),

	"facility":   protectionTrial(rsvp.Facility),
	"one-to-one": protectionTrial(rsvp.OneToOne),
	"haskin":     protectionTrial(rsvp.Haskin),
	"rfr":        protectionTrial(rsvp.RFR),
	"drfr":       protectionTrial(rsvp.DRFR),
	"srfr":       protectionTrial(rsvp.SRFR),

	"coding": {func(l *pairLab) {
		code := func(t rsvp.Tunnel, side string) rsvp.Tunnel {
			t.P2MP, t.Leaves = true, append(t.Leaves, l.leaf(side))
			t.Coding = rsvp.Coding{At: []netip.Addr{l.r('B').ID}, Decoders: []netip.Addr{t.Leaves[1].To}, Hold: hold}
			return t
		}
		l.lsp = code(l.lsp, "Q")
		l.r('P').SetTunnels(code(l.tunnel(9, guardedMbit, "BCQ"), "D"))
	}, func(l *pairLab) {
		if s := l.status('A', 1).Coding; !s.Active {
			l.t.Fatalf("coding is %+v", s)
		}
	}},

	"glrp": {func(l *pairLab) {
		l.setGLRP("ABCD", func(*rsvp.GLRPSettings) {})
		l.lsp.GLRP.Level = 1
	}, func(l *pairLab) {
		before := l.r('B').Counters(l.protectedAt('B', 1).Key)["glrp_repaired"]
		l.wantNoLoss(time.Second, func() { l.loseOn(1, func(p *sim.Port) bool { return p.String() == "A>B" }) })
		if l.DataTap = nil; l.r('B').Counters(l.protectedAt('B', 1).Key)["glrp_repaired"] == before {
			l.t.Fatal("nothing was repaired")
		}
	}},

	"merging": {func(l *pairLab) {
		l.configure(func(s *rsvp.Settings) { s.Merge = rsvp.MergeWave })
		l.beside = []rsvp.Tunnel{l.tunnel(2, 1, "BCD")}
	}, func(l *pairLab) {
		l.wantPath(2, "A>B B>C C>D", "D")
		plain := !l.lsp.P2MP && reflect.ValueOf(l.lsp.Features).IsZero()
		if merged := l.status('B', 2).SharedWith > 0; merged != plain {
			l.t.Fatalf("merged is %v", merged)
		}
	}},

	"policing": {func(l *pairLab) { l.lsp.Police = true }, func(l *pairLab) {
		if entry := l.r('A').FIB[fib.FTN(1)]; !entry.Police || entry.Reserved < l.lsp.Bandwidth || entry.Reserved > l.lsp.Bandwidth*11/10 {
			l.t.Fatalf("the head's entry is %+v", entry)
		}
	}},

	"fixed-filter": {func(l *pairLab) { l.lsp.FixedFilter = true }, func(l *pairLab) {
		if s := l.protectedAt('B', 1); s.Style != "FF" {
			l.t.Fatalf("the style is %s", s.Style)
		}
	}},

	"moving": {func(*pairLab) {}, func(l *pairLab) {
		before := l.status('A', 1).LSPID
		l.lsp.Bandwidth *= 2
		l.wantNoLoss(3*time.Second, l.apply)
		if s := l.status('A', 1); s.LSPID == before || s.Reason != "" {
			l.t.Fatalf("it has not moved: %+v", s)
		}
	}},
}

func formTrial(form rsvp.Bidirectional) trial {
	return trial{func(l *pairLab) {
		l.lsp.Bidirectional = form
		l.returnAt('D', 'A', 1)
	}, func(l *pairLab) { l.wantBothWays(1, "ABCD") }}
}

func protectionTrial(mode rsvp.ProtectionMode) trial {
	return trial{func(l *pairLab) {
		l.lsp.Protection = rsvp.Protection{Mode: mode, Backup: l.leaf("XD"), RevertAfter: revertAfter}
		if mode == rsvp.DRFR {
			l.lsp.Protection.BoostPercent = 200
		}
		if mode == rsvp.SRFR {
			l.lsp.Protection.Segments = []rsvp.Segment{{From: l.r('B').ID, Backup: l.leaf("PD")}}
		}
	}, func(l *pairLab) {
		l.wantProtection('A', 1, rsvp.ProtectionReady)
		cut := func() { l.links["BC"].SetCarrier(false) }
		if !mode.Lossless() {
			cut()
			l.Run(50 * time.Millisecond)
		}
		l.wantNoLoss(300*time.Millisecond, cut)
		l.wantProtection('A', 1, rsvp.ProtectionActive)
		l.wantNoLoss(3*time.Second, func() { l.links["BC"].SetCarrier(true) })
		l.wantProtection('A', 1, rsvp.ProtectionReady)
	}}
}

func (l *pairLab) apply() { l.r('A').SetTunnels(append(slices.Clip(l.beside), l.lsp)...) }

func (l *pairLab) wantTraffic() { l.wantNoLoss(50*time.Millisecond, func() {}) }

// wantNoLoss sends packets for d, in each direction that there is, with a change
// after the first few. Each must arrive once at each of its ends and nowhere else.
func (l *pairLab) wantNoLoss(d time.Duration, change func()) {
	l.t.Helper()
	var there, home []*sim.Probe
	for i := range d / (2 * time.Millisecond) {
		if i == 10 {
			change()
		}
		if there = append(there, l.r('A').Send(1)); l.lsp.Bidirectional != "" {
			home = append(home, l.r('D').Send(back+1))
		}
		l.Run(2 * time.Millisecond)
	}
	l.Run(time.Second)
	for i, p := range there {
		if !slices.Equal(slices.Sorted(slices.Values(p.Delivered)), l.tails) {
			l.t.Fatalf("packet %d %v; reason %q", i, p, l.status('A', 1).Reason)
		}
		if home != nil && !slices.Equal(home[i].Delivered, []string{"A"}) {
			l.t.Fatalf("return packet %d %v", i, home[i])
		}
	}
}

// Each pair that docs/combinations.md says works is put on one LSP. Each of the two
// is seen at work, before and after the other has been.
func TestEveryPair(t *testing.T) {
	for _, c := range testenv.Combinations(t) {
		if c.Verdict != "yes" {
			continue
		}
		t.Run(c.A+"+"+c.B, func(t *testing.T) {
			l := &pairLab{lab: startExtended(t, "ABCD", "AXD", "BPD", "AQC"), tails: []string{"D"}}
			l.configure(func(s *rsvp.Settings) { s.RevertAfter = revertAfter })
			l.lsp = l.tunnel(1, guardedMbit, "BCD")
			a, b := trials[c.A], trials[c.B]
			a.ask(l)
			b.ask(l)
			l.apply()
			l.Run(3 * time.Second)
			for _, step := range []trial{a, b, a} {
				step.check(l)
				l.wantTraffic()
			}
			l.r('P').SetTunnels()
			l.signal()
			l.Run(5 * time.Second)
			l.wantNothingLeft()
		})
	}
}
