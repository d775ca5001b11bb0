package rsvp_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/units"
	"lsrd/rsvp"
	"lsrd/rsvp/internal/wire"
)

// The C-Types of merging's objects.
const (
	referenceListType = 8
	referenceType     = 9
	mergeType         = 10
	releaseType       = 11

	mergeEnterprise = 32473
)

// mergeObject builds an object as docs/wire-format.md gives it.
func mergeObject(cType uint8, words ...uint32) wire.Object {
	body := binary.BigEndian.AppendUint32(nil, mergeEnterprise)
	for _, w := range words {
		body = binary.BigEndian.AppendUint32(body, w)
	}
	return wire.Unknown{Class: 255, CType: cType, Body: string(body)}
}

func addrWord(a netip.Addr) uint32 { return binary.BigEndian.Uint32(a.AsSlice()) }

// referenceTo returns the words of a reference to one of a mergeStand's LSPs.
func referenceTo(tunnel uint16, refnode netip.Addr, hops uint32) []uint32 {
	return []uint32{addrWord(tail), addrWord(head), addrWord(head), uint32(tunnel)<<16 | 1, addrWord(refnode), hops << 24}
}

// mergeStand is the transit router, with LSPs of 10 Mbit/s told apart by tunnel ID.
type mergeStand struct{ *stand }

func newMergeStand(t testing.TB, mode rsvp.MergeMode) mergeStand {
	s := mergeStand{transit(t)}
	s.reload(mode, 1999)
	return s
}

func (s mergeStand) reload(mode rsvp.MergeMode, maxLabel mpls.Label) []sent {
	s.engine.Configure(s.now, rsvp.Settings{
		Labels: mpls.Range{Min: 1000, Max: maxLabel}, Extensions: true, Enterprise: mergeEnterprise, Merge: mode,
	})
	return s.drain()
}

func mergeSession(tunnel uint16) wire.Object {
	return wire.LSPSession{Endpoint: tail, TunnelID: tunnel, ExtendedTunnelID: head}
}

func mergePath(tunnel uint16) []wire.Object {
	return with(pathObjects, mergeSession(tunnel), wire.SenderTSpec{TokenBucket: bucket(10)})
}

func (s mergeStand) path(tunnel uint16, more ...wire.Object) []sent {
	return s.hear(prev, wire.MsgPath, with(mergePath(tunnel), more...)...)
}

func (s mergeStand) resv(tunnel uint16, label mpls.Label, more ...wire.Object) []sent {
	return s.hear(next, wire.MsgResv, with(with(resvObjects, mergeSession(tunnel), flowspec(10), wire.Label{Label: label}), more...)...)
}

// given returns the label in the last of some messages, which is a Resv.
func (s mergeStand) given(out []sent) mpls.Label {
	s.t.Helper()
	if len(out) == 0 {
		s.t.Fatal("no Resv was sent")
	}
	return find[wire.Label](s.t, out[len(out)-1].Message).Label
}

// up signals an LSP that leaves with a label, and returns the one it arrives with.
func (s mergeStand) up(tunnel uint16, out mpls.Label, more ...wire.Object) mpls.Label {
	s.t.Helper()
	s.path(tunnel, more...)
	return s.given(s.resv(tunnel, out))
}

// wantTable requires just these entries, each as "OUT-LABEL RESERVED".
func (s mergeStand) wantTable(want map[mpls.Label]string) {
	s.t.Helper()
	got := map[mpls.Label]string{}
	for k, entry := range s.fib {
		got[k.Label] = fmt.Sprint(entry.Out[0].Labels[0], " ", entry.Reserved)
	}
	if fmt.Sprint(got) != fmt.Sprint(want) {
		s.t.Fatalf("the table is %v, want %v", got, want)
	}
}

// In: two LSPs that leave alike, then a reload to wave. Out: merge, for the one
// with the greater label. Its old label forwards until a second after release.
func TestMergeAndRelease(t *testing.T) {
	s := newMergeStand(t, rsvp.MergeOff)
	s.path(1)
	least, other := s.up(2, 500), s.given(s.resv(1, 500))
	merge := s.want(s.reload(rsvp.MergeWave, 1999), wire.MsgResv)
	s.has(merge, mergeSession(1), wire.Label{Label: least}, mergeObject(mergeType, addrWord(eth0), 1, uint32(other)))

	// Neither another router's release counts, nor that of another move.
	for _, release := range [][]uint32{{addrWord(head), 1, uint32(other)}, {addrWord(prev), 2, uint32(other)}, {1}} {
		s.path(1, mergeObject(releaseType, release...))
		s.wait(3 * time.Second)
		s.wantTable(map[mpls.Label]string{least: "500 20Mbit", other: "500 10Mbit"})
	}
	s.path(1, mergeObject(releaseType, addrWord(prev), 1, uint32(other)))
	s.wait(999 * time.Millisecond)
	if m := s.engine.Members(other); len(m) != 1 || !m[0].Leaving {
		t.Fatalf("behind the old label: %+v", m)
	}
	s.wait(time.Millisecond)
	s.wantTable(map[mpls.Label]string{least: "500 20Mbit"})
	s.wantReserved(1, 20)
}

// In: merge from the next hop. Out: release to it, and merge to the previous hop,
// since the LSP now leaves as another does.
func TestWaveTravelsUpstream(t *testing.T) {
	s := newMergeStand(t, rsvp.MergeWave)
	kept, left := s.up(1, 500), s.up(2, 501)
	out := s.resv(2, 500, mergeObject(mergeType, addrWord(next), 7, 501))
	s.has(s.want(out, wire.MsgPath, wire.MsgResv), mergeObject(releaseType, addrWord(eth1), 7, 501))
	s.has(out[1], wire.Label{Label: kept}, mergeObject(mergeType, addrWord(eth0), 1, uint32(left)))
	s.wantTable(map[mpls.Label]string{kept: "500 20Mbit", left: "500 10Mbit"})

	// One from beyond the next hop is not this router's to answer.
	s.want(s.resv(1, 500, mergeObject(mergeType, addrWord(tail), 7, 501)))
}

// The members' downstream paths change one after the other, and the previous hop
// never confirms that it has moved. The label that they shared goes on working
// until that router must have heard a refresh or timed out.
func TestLabelThatIsLeftKeepsForwarding(t *testing.T) {
	s := newMergeStand(t, rsvp.MergeWave)
	shared := s.up(1, 500)
	s.up(2, 500)
	first := s.given(s.resv(1, 600))
	s.wantTable(map[mpls.Label]string{shared: "500 20Mbit", first: "600 10Mbit"})
	second := s.given(s.resv(2, 700))
	for range 7 {
		s.wait(20 * time.Second)
		s.wantTable(map[mpls.Label]string{shared: "600 20Mbit", first: "600 10Mbit", second: "700 10Mbit"})
		s.path(1)
		s.resv(1, 600)
		s.path(2)
		s.resv(2, 700)
	}
	s.wait(20 * time.Second)
	s.wantTable(map[mpls.Label]string{first: "600 10Mbit", second: "700 10Mbit"})
	if n := s.engine.Counters()["merge_unconfirmed"]; n != 2 {
		t.Errorf("%d moves were unconfirmed, want 2", n)
	}
}

func TestLabelsLeftAreBounded(t *testing.T) {
	s := newMergeStand(t, rsvp.MergeWave)
	oldest := s.up(99, 500)
	var labels []mpls.Label
	for i := range 8 {
		labels = append(labels, s.up(uint16(i), 500+mpls.Label(i)))
	}
	for i := range 7 {
		s.resv(99, 501+mpls.Label(i))
	}
	held := slices.DeleteFunc(labels, func(l mpls.Label) bool { return s.engine.Members(l) == nil })
	if len(held) != 5 || held[0] != oldest {
		t.Errorf("the LSP is behind %v; want its own label, and four that it left, from %v", held, oldest)
	}
}

func TestWhatDoesNotMerge(t *testing.T) {
	for name, o := range map[string]wire.Object{
		"another priority":      wire.SessionAttribute{SetupPriority: 7, HoldPriority: 6},
		"no bandwidth":          wire.SenderTSpec{TokenBucket: bucket(0)},
		"protection desired":    wire.SessionAttribute{SetupPriority: 7, HoldPriority: 7, Flags: wire.LocalProtectionDesired},
		"FAST_REROUTE":          wire.FastReroute{HopLimit: 5},
		"an unknown object":     mergeObject(200, 0),
		"another vendor's list": wire.Unknown{Class: 255, CType: referenceListType, Body: "\x00\x00\x00\x09"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newMergeStand(t, rsvp.MergeWave)
			shared := s.up(1, 500)
			if s.up(2, 500, o) == shared || s.up(3, 500) != shared {
				t.Fatalf("behind the label: %+v", s.engine.Members(shared))
			}
			if s.given(s.path(3, o)) == shared {
				t.Error("a member that asks for it stays merged")
			}
		})
	}
	t.Run("an unknown object in the Resv", func(t *testing.T) {
		s := newMergeStand(t, rsvp.MergeWave)
		if s.path(2); s.up(1, 500) == s.given(s.resv(2, 500, mergeObject(200, 0))) {
			t.Error("it merged")
		}
	})
	t.Run("a tree, and another egress", func(t *testing.T) {
		l := mergeLab(t, rsvp.MergeWave, "ABCD", "CE")
		tree := l.tunnel(1, 1, "BCD")
		tree.P2MP = true
		twin := tree
		twin.Name, twin.ID = "twin", 2
		l.signal(tree, twin, l.tunnel(3, 1, "BCD"), l.tunnel(4, 1, "BCE"))
		if b, c := len(l.r('B').FIB), len(l.r('C').FIB); b != 4 || c != 4 {
			t.Errorf("B has %d labels and C %d, want 4", b, c)
		}
	})
}

// In: a Path that lists three LSPs, of which one goes its way, one another, and
// one is unknown. Out: the first with one more hop, and one that joins here.
func TestReferenceList(t *testing.T) {
	s := newMergeStand(t, rsvp.MergeOnTheFly)
	listed, joining := s.up(1, 500), s.up(2, 501)
	s.path(3, strict(eth0, side, tail))
	s.hear(side, wire.MsgResv, with(resvObjects, mergeSession(3), wire.Hop{Addr: side}, flowspec(10))...)

	came := mergeObject(referenceListType, slices.Concat(referenceTo(1, head, 2), referenceTo(3, head, 2), referenceTo(77, head, 2))...)
	s.has(s.want(s.path(4, came), wire.MsgPath), mergeObject(referenceListType, slices.Concat(referenceTo(1, head, 3), referenceTo(2, self, 1))...))
	chosen := mergeObject(referenceType, referenceTo(1, head, 5)...)
	s.has(s.want(s.resv(4, 500, chosen), wire.MsgResv), wire.Label{Label: listed}, chosen)

	// At the refnode the reference ends, and the label is a new one.
	s.path(5, came)
	answer := s.resv(5, 501, mergeObject(referenceType, referenceTo(2, self, 3)...))
	if s.given(answer) == joining || len(all[wire.Unknown](answer[0].Message)) > 0 {
		t.Errorf("the refnode answers %+v", answer[0].Objects)
	}
	// A reference is not followed against the next hop's label, nor if it is cut short.
	s.path(6, came)
	if s.given(s.resv(6, 502, chosen)) == listed || s.up(7, 500, mergeObject(referenceListType, referenceTo(1, head, 2)[:5]...)) == listed {
		t.Errorf("behind the label: %+v", s.engine.Members(listed))
	}
	if s.engine.Counters()["merge_malformed"] == 0 {
		t.Error("the short list is not counted")
	}
}

// With one label, any number merge. They un-merge when there are more.
func TestMergingWithoutFreeLabels(t *testing.T) {
	s := newMergeStand(t, rsvp.MergeWave)
	s.reload(rsvp.MergeWave, 1000)
	for i := range uint16(3) {
		s.up(i, 500)
	}
	// One whose path changes cannot stay, and goes down.
	s.has(s.want(s.resv(0, 600), wire.MsgPathErr, wire.MsgResvTear), s.refusal(wire.LabelAllocationFailure))
	s.hear(prev, wire.MsgPathTear, mergePath(0)...)
	s.want(s.reload(rsvp.MergeOff, 1000))
	s.wantTable(map[mpls.Label]string{1000: "500 20Mbit"})
	s.reload(rsvp.MergeOff, 1001)
	s.wait(time.Second)
	if len(s.fib) != 2 || s.engine.LabelsSaved() != 0 {
		t.Errorf("still merged: %v", s.fib)
	}
}

func TestRefusedEntryTakesEveryMemberDown(t *testing.T) {
	s := newMergeStand(t, rsvp.MergeWave)
	var label mpls.Label
	for i := range uint16(3) {
		label = s.up(i, 500, wire.SenderTSpec{TokenBucket: bucket(0)})
	}
	for range 3 {
		if _, asked := s.fib[fib.ILM(label)]; asked {
			delete(s.fib, fib.ILM(label))
			s.engine.InstallFailed(s.now, fib.ILM(label), errors.New("full"))
			s.drain()
		}
	}
	if _, up := s.engine.Count(); up != 0 || s.engine.LabelInUse(label) {
		t.Errorf("%d LSPs are up without an entry", up)
	}
}

func mergeLab(t testing.TB, mode rsvp.MergeMode, chains ...string) *lab {
	l := newLab(t, chains...)
	l.configure(func(s *rsvp.Settings) { s.Extensions, s.Enterprise, s.Merge = true, mergeEnterprise, mode })
	l.Start()
	return l
}

// B is an ordinary router, whose acknowledgment must stand for release.
func TestMergingBehindAnOrdinaryRouter(t *testing.T) {
	l := mergeLab(t, rsvp.MergeOff, "ABCDE")
	l.r('B').Configure(func(s *rsvp.Settings) { s.Extensions = false })
	l.signal(l.tunnel(1, 10, "BCDE"), l.tunnel(2, 10, "BCDE"))
	for _, step := range []struct {
		mode   rsvp.MergeMode
		labels int
	}{{rsvp.MergeWave, 1}, {rsvp.MergeOff, 2}} {
		l.lossless(2, "E", func() { l.configure(func(s *rsvp.Settings) { s.Merge = step.mode }) })
		if b, c, d := len(l.r('B').FIB), len(l.r('C').FIB), len(l.r('D').FIB); b != 2 || c != step.labels || d != step.labels {
			t.Errorf("B, C and D have %d, %d and %d labels, want 2 and then %d", b, c, d, step.labels)
		}
	}
}

func TestPreemptedMemberLeavesTheOthers(t *testing.T) {
	l := mergeLab(t, rsvp.MergeOnTheFly, "ABCD", "EC")
	l.signal(l.tunnel(1, 20, "BCD"))
	l.signal(l.tunnel(1, 20, "BCD"), l.tunnel(2, 70, "BCD"))
	label := *l.status('B', 1).InLabel
	if got := l.r('B').FIB[fib.ILM(label)].Reserved; got != 90*units.Mbit {
		t.Fatalf("the merged label is assured of %v", got)
	}
	urgent := l.tunnel(3, 60, "CD")
	urgent.Setup, urgent.Hold = 0, 0
	l.lossless(1, "D", func() { l.r('E').SetTunnels(urgent) })
	l.wantReason('A', 2, false)
	l.wantReserved("BC", 20)
	if got := l.r('B').FIB[fib.ILM(label)].Reserved; got != 20*units.Mbit {
		t.Errorf("the label is still assured of %v", got)
	}
}

// BenchmarkMerge signals LSPs that can all share a label. The cost of each should
// not depend on how many there are.
func BenchmarkMerge(b *testing.B) {
	for mode, name := range []string{"off", "on-the-fly", "wave"} {
		for _, count := range []int{1000, 30_000} {
			b.Run(name+"/lsps="+strconv.Itoa(count), func(b *testing.B) {
				for b.Loop() {
					l := mergeLab(b, rsvp.MergeMode(mode), "ABCD")
					tunnels := l.manyTunnels(count, "BCD")
					setup := cpuTime(b, func() {
						l.r('A').SetTunnels(tunnels...)
						if !l.RunUntil(time.Minute, func() bool { return len(l.r('A').FIB) == count }) {
							b.Fatalf("only %d came up", len(l.r('A').FIB))
						}
					})
					b.ReportMetric(float64(setup.Microseconds())/float64(count), "setup-µs/lsp")
					b.ReportMetric(float64(len(l.r('B').FIB)), "labels")
				}
			})
		}
	}
}

// Two LSPs with a feature come up, and take as many labels with merging as without.
func TestFeaturesKeepLSPsFromMerging(t *testing.T) {
	for name, features := range map[string]rsvp.Features{
		"sequenced":  {Sequenced: true},
		"symmetric":  {Bidirectional: rsvp.Symmetric},
		"gmpls":      {Bidirectional: rsvp.GMPLS},
		"associated": {Bidirectional: rsvp.Associated},
	} {
		var labels []int
		for _, mode := range []rsvp.MergeMode{rsvp.MergeOff, rsvp.MergeOnTheFly, rsvp.MergeWave} {
			l := mergeLab(t, mode, "ABCD")
			a, b := l.tunnel(1, 1, "BCD"), l.tunnel(2, 1, "BCD")
			a.Features, b.Features = features, features
			l.signal(a)
			l.signal(a, b)
			l.wantReason('A', 1, true)
			l.wantReason('A', 2, true)
			labels = append(labels, len(l.r('B').FIB))
		}
		if len(slices.Compact(slices.Clone(labels))) != 1 {
			t.Errorf("%s: B has %v labels with off, on-the-fly and wave", name, labels)
		}
	}
}
