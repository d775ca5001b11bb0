package coding_test

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"lsrd/coding"
	"lsrd/internal/seq"
	"lsrd/internal/seq/seqtest"
)

func TestMain(m *testing.M) { seqtest.Main(m) }

const (
	ms     = time.Millisecond
	maxLen = 1500 + seq.CodedOverhead
)

var holds = [2]time.Duration{3 * ms, 7 * ms}

func newEncoder(size int) *coding.Encoder {
	e := coding.NewEncoder(coding.EncoderConfig{Size: size, MaxLen: maxLen})
	e.Join(seq.Upper, holds[seq.Upper])
	e.Join(seq.Lower, holds[seq.Lower])
	return e
}

func due(e *coding.Encoder, now time.Duration) (all []seq.Coded) {
	for {
		c := e.Pop(make([]byte, maxLen), now)
		if c == nil {
			return all
		}
		all = append(all, c)
	}
}

// The model is two lists: their heads pair up, or leave alone after their hold.
func TestEncoderMatchesTwoLists(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type entry struct {
			p   seq.Packet
			due time.Duration
		}
		var lists [2][]entry
		var stats [2]coding.EncoderStats
		e, next := newEncoder(1<<20), [2]seq.ID{{Epoch: 1, Num: seqtest.Start(t)}, {Epoch: 2}}
		for now := time.Duration(0); now < 80*ms; now += ms {
			for _, at := range rapid.SliceOfN(rapid.SampledFrom([]seq.Position{0, 1}), 0, 3).Draw(t, "arrivals") {
				p := seqtest.Packet(next[at], rapid.IntRange(0, 1500).Draw(t, "len"))
				next[at], lists[at] = next[at].Add(1), append(lists[at], entry{p, now + holds[at]})
				e.Push(at, p, now)
			}
			var want []seq.Coded
			for ; len(lists[0]) > 0 && len(lists[1]) > 0; lists[0], lists[1] = lists[0][1:], lists[1][1:] {
				a, b := lists[0][0].p, lists[1][0].p
				want = append(want, seq.Combine(make([]byte, maxLen), a, b))
				for at := range stats {
					stats[at].Coded++
					stats[at].BytesSaved += uint64(min(len(a.Payload()), len(b.Payload())))
				}
			}
			for at := range lists {
				for ; len(lists[at]) > 0 && lists[at][0].due <= now; lists[at] = lists[at][1:] {
					var pair [2]seq.Packet
					pair[at] = lists[at][0].p
					want = append(want, seq.Combine(make([]byte, maxLen), pair[0], pair[1]))
					stats[at].Uncoded++
				}
			}
			if at, ok := e.Deadline(); (ok && at <= now) != (len(want) > 0) {
				t.Fatalf("at %v the deadline is %v, %v with %d due", now, at, ok, len(want))
			}
			if got := due(e, now); !slices.EqualFunc(got, want, slices.Equal) {
				t.Fatalf("at %v got %x, want %x", now, got, want)
			}
		}
		if got := [2]coding.EncoderStats{e.Stats(0), e.Stats(1)}; got != stats {
			t.Fatalf("counted %+v, want %+v", got, stats)
		}
	})
}

func TestFullEncoderSendsTheOldest(t *testing.T) {
	e, sent := newEncoder(8000), seq.Num(0)
	for n := range seq.Num(200) {
		if !e.Push(seq.Lower, seqtest.Packet(seq.ID{Num: n}, int(n*n%1501)), 0) {
			t.Fatalf("dropped packet %d", n)
		}
		for _, c := range due(e, 0) {
			if c.Label(seq.Lower) != sent.Label() || c.Label(seq.Upper) != seq.Absent {
				t.Fatalf("sent %x in place of packet %d", c[:8], sent)
			}
			sent++
		}
	}
	if sent < 150 || sent == 200 {
		t.Errorf("sent %d of 200", sent)
	}
}

func TestEncoderCountsDrops(t *testing.T) {
	e := newEncoder(0)
	for _, n := range []int{1501, 1500, 1500, 1500, 1500} {
		e.Push(seq.Upper, seqtest.Packet(seq.ID{}, n), 0)
	}
	if got := e.Stats(seq.Upper); got != (coding.EncoderStats{TooLong: 1, Overflow: 1}) {
		t.Errorf("counted %+v", got)
	}
}

func TestNoWaitingForAPartnerThatLeft(t *testing.T) {
	e := newEncoder(1 << 16)
	e.Push(seq.Upper, seqtest.Packet(seq.ID{}, 50), 0)
	before := len(due(e, 0))
	e.Leave(seq.Lower)
	e.Push(seq.Upper, seqtest.Packet(seq.ID{Num: 1}, 50), 0)
	if after := len(due(e, 0)); before != 0 || after != 2 {
		t.Errorf("sent %d before and %d after, want 0 and 2", before, after)
	}
}

func TestControlAndMarkedPacketsGoAlone(t *testing.T) {
	marked := seqtest.Packet(seq.ID{}, 50)
	marked.SetMarks(seq.Retransmitted)
	for _, p := range []seq.Packet{marked, seq.Seal(make([]byte, 20), seq.Control, seq.ID{})} {
		for at := range seq.Position(2) {
			e := newEncoder(1 << 16)
			e.Push(at.Other(), seqtest.Packet(seq.ID{Epoch: 2}, 50), 0)
			e.Push(at, p, 0)
			out := due(e, 0)
			if len(out) != 1 || !slices.Equal(newDecoder(0).Push(out[0], at, 0), p) {
				t.Errorf("%x left as %x", p, out)
			}
		}
	}
}

func BenchmarkEncode1400(b *testing.B) {
	e, p, dst := newEncoder(1<<20), seqtest.Packet(seq.ID{}, 1400), make([]byte, maxLen)
	b.ReportAllocs()
	for n := 0; b.Loop(); n++ {
		e.Push(seq.Position(n/64%2), p, 0) // in batches of one flow, as from a ring
		for e.Pop(dst, 0) != nil {
			continue
		}
	}
	b.ReportMetric(float64(b.N)*1400*8/b.Elapsed().Seconds()/1e9, "Gbit/s")
}
