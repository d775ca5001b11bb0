package coding_test

import (
	"bytes"
	"cmp"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"lsrd/coding"
	"lsrd/internal/seq"
	"lsrd/internal/seq/seqtest"
	"lsrd/protect"
)

const wait = 50 * ms

func newDecoder(reorder time.Duration) *coding.Decoder {
	return coding.NewDecoder(coding.DecoderConfig{Size: 1 << 20, Wait: wait, Reorder: reorder})
}

// tail drives a decoder as a worker does, and notes what it delivers.
type tail struct {
	*coding.Decoder
	now time.Duration
	got []seq.Packet
}

func (d *tail) take(p seq.Packet) {
	if p == nil {
		p = d.Pop(d.now)
	}
	for ; p != nil; p = d.Pop(d.now) {
		d.got = append(d.got, slices.Clone(p))
	}
}

func (d *tail) push(b []byte, at seq.Position) { d.take(d.Push(padded(b), at, d.now)) }
func (d *tail) side(b []byte)                  { d.take(d.Side(padded(b), d.now)) }

func padded(b []byte) []byte { return append(slices.Clone(b), "padding"...) }

func (d *tail) runUntil(end time.Duration) {
	for at, ok := d.Deadline(); ok && at <= end; at, ok = d.Deadline() {
		d.now = max(d.now, at)
		d.take(nil)
	}
	d.now = end
}

func (d *tail) want(t rapid.TB, want ...seq.Packet) {
	t.Helper()
	if !slices.EqualFunc(d.got, want, slices.Equal) {
		t.Fatalf("at %v delivered %d packets, want %d, or others; %+v", d.now, len(d.got), len(want), d.Stats())
	}
	d.got = nil
}

func own(n seq.Num) seq.Packet     { return seqtest.Packet(seq.ID{Epoch: 1, Num: n}, 100) }
func partner(n seq.Num) seq.Packet { return seqtest.Packet(seq.ID{Epoch: 2, Num: n}, 100) }

func pair(at seq.Position, own, partner seq.Packet) seq.Coded {
	if at == seq.Lower {
		own, partner = partner, own
	}
	return seq.Combine(make([]byte, maxLen), own, partner)
}

// Both paths lose, duplicate and reorder, and both senders wrap and restart.
// Exactly the packets of which enough arrived are delivered, in order.
func TestDecoderDeliversAllThatCanBeDecoded(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type event struct {
			at time.Duration
			do func()
		}
		var events []event
		d, now := &tail{Decoder: newDecoder(5 * ms)}, time.Duration(0)
		send := func(delay time.Duration, do func()) bool {
			jitter := rapid.SliceOfN(rapid.IntRange(0, 4), 0, 2).Draw(t, "jitter")
			for _, j := range jitter {
				events = append(events, event{now + delay + time.Duration(j)*ms, do})
			}
			return len(jitter) > 0
		}
		sideDelay := time.Duration(rapid.IntRange(0, 40).Draw(t, "sideDelay")) * ms
		size := rapid.OneOf(rapid.Just(64), rapid.IntRange(0, 1500))
		a, b := seq.ID{Epoch: 1, Num: seqtest.Start(t)}, seq.ID{Epoch: 100, Num: seqtest.Start(t)}
		want := []seq.Packet{seqtest.Packet(a, 0)}
		d.push(want[0], 0)
		for range 80 {
			now += ms
			a, b = a.Add(1), b.Add(1)
			op := rapid.IntRange(0, 40).Draw(t, "op")
			if op == 20 && a.Epoch < 4 {
				a, now = seq.ID{Epoch: a.Epoch + 1}, now+wait
			} else if op == 21 && b.Epoch < 101 {
				b = seq.ID{Epoch: b.Epoch + 1}
			}
			p, q := seqtest.Packet(a, size.Draw(t, "len")), seqtest.Packet(b, size.Draw(t, "len"))
			at := seq.Position(rapid.IntRange(0, 1).Draw(t, "at"))
			haveSide := send(sideDelay, func() { d.side(q) })
			wire := []byte(pair(at, p, q))
			switch {
			case op > 36:
				wire, haveSide = p, true
			case op > 30:
				wire, haveSide = pair(at, p, nil), true
				send(20*ms, func() { d.push(pair(at, nil, q), at) })
			}
			if send(20*ms, func() { d.push(wire, at) }) && haveSide {
				want = append(want, p)
			}
		}
		slices.SortStableFunc(events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
		for _, e := range events {
			d.runUntil(e.at)
			e.do()
		}
		d.runUntil(d.now + wait)
		d.want(t, want...)
	})
}

func TestLostCodedPacketStallsForReorderOnly(t *testing.T) {
	for _, reorder := range []time.Duration{ms, wait} {
		d := &tail{Decoder: newDecoder(reorder)}
		d.side(partner(1))
		d.push(pair(0, own(1), partner(1)), 0)
		d.push(pair(0, own(2), partner(2)), 0) // a later one waiting changes nothing
		d.runUntil(reorder - 1)
		d.want(t)
		d.runUntil(reorder)
		d.want(t, own(1))
	}
}

func TestLostSideCopyIsCounted(t *testing.T) {
	d := &tail{Decoder: newDecoder(0)}
	d.side(seqtest.Packet(seq.ID{Epoch: 2, Num: 1<<20 - 16}, 100)) // same label, another lap
	d.side(seqtest.Packet(seq.ID{Epoch: 3}, 100))                  // same label, another epoch
	d.push(pair(0, own(0), partner(0)), 0)
	d.push(pair(0, own(0), partner(0)), 0)
	d.push(pair(0, own(1), nil), 0)
	d.runUntil(wait - 1)
	d.want(t)
	d.runUntil(wait)
	d.want(t, own(1))
	if s := d.Stats(); s.Undecodable != 1 || s.Repeated != 1 || s.Decoded != 0 || s.Order.Lost != 1 {
		t.Errorf("counted %+v", s)
	}
}

func TestLostSideCopiesStallForReorderOnly(t *testing.T) {
	for repaired, stall := range map[bool]time.Duration{false: ms, true: wait} {
		d := &tail{Decoder: coding.NewDecoder(coding.DecoderConfig{Size: 1 << 20, Wait: wait, Reorder: ms, SideRepaired: repaired})}
		for n := range seq.Num(4) {
			d.push(pair(1, own(n), partner(n+70)), 1)
		}
		d.side(partner(73))
		d.runUntil(stall - 1)
		d.want(t)
		d.runUntil(stall)
		if d.want(t, own(3)); d.Stats().Undecodable != 3 {
			t.Errorf("counted %+v", d.Stats())
		}
	}
}

func TestSideCopiesOfAnotherEpochProveNoLoss(t *testing.T) {
	d := &tail{Decoder: newDecoder(ms)}
	d.side(seqtest.Packet(seq.ID{Epoch: 3, Num: 1}, 100))
	d.push(pair(0, own(0), partner(0)), 0)
	d.push(pair(0, own(1), nil), 0)
	d.runUntil(wait - 1)
	d.side(partner(0))
	d.want(t, own(0), own(1))
}

func TestDamagedSideCopyGivesWayToAGoodOne(t *testing.T) {
	d, damaged := &tail{Decoder: newDecoder(0)}, partner(1)
	damaged[50] ^= 1
	d.side(partner(0))
	d.side(damaged)
	d.push(pair(0, own(0), partner(1)), 0)
	d.want(t)
	d.side(partner(1))
	d.want(t, own(0))
	d.side(damaged)
	d.push(pair(0, own(1), partner(1)), 0)
	d.want(t, own(1))
}

func TestFullDecoderCountsWhatItDrops(t *testing.T) {
	d := &tail{Decoder: coding.NewDecoder(coding.DecoderConfig{Size: 4096, Wait: wait})}
	for n := range seq.Num(100) {
		d.push(pair(0, own(n), partner(n)), 0)
	}
	for n := range seq.Num(100) {
		d.side(partner(n))
	}
	d.runUntil(wait)
	fit := 4096 / protect.Footprint(len(padded(pair(0, own(0), partner(0)))))
	if s := d.Stats(); s.Undecodable != uint64(100-fit) || len(d.got) != fit {
		t.Errorf("delivered %d, counted %+v", len(d.got), s)
	}
}

func TestPartnersPacketIsNotDelivered(t *testing.T) {
	d := &tail{Decoder: newDecoder(0)}
	d.side(partner(0))
	d.push(pair(0, nil, partner(0)), 0)
	d.push(pair(0, nil, partner(0)), 1)
	d.want(t)
	if s := d.Stats(); s.Foreign != 2 {
		t.Errorf("counted %+v", s)
	}
}

// A link takes 1,000 packets of each flow's 1,500 or more, and drops uncoded ones
// first. Uncoded, it would deliver 1,000 in all.
func TestBottleneckCarriesTwice(t *testing.T) {
	for _, bursts := range [][2]int{{30, 30}, {60, 30}} {
		e, next := newEncoder(1<<20), [2]seq.ID{{Epoch: 1}, {Epoch: 2}}
		tails := [2]*tail{{Decoder: newDecoder(ms)}, {Decoder: newDecoder(ms)}}
		for now := time.Duration(0); now < 50*ms; now += ms {
			var queue []seq.Coded
			for at := range seq.Position(2) {
				tails[at].runUntil(now)
				for range bursts[at] {
					p := seqtest.Packet(next[at], 1400)
					next[at] = next[at].Add(1)
					tails[at.Other()].side(p)
					e.Push(at, p, now)
					queue = append(queue, due(e, now)...)
				}
			}
			for excess := len(queue) - 20; excess > 0; excess-- {
				i := slices.IndexFunc(queue, func(c seq.Coded) bool { return c.Label(seq.Lower) == seq.Absent })
				queue = slices.Delete(queue, max(i, 0), max(i, 0)+1)
			}
			for _, c := range queue {
				tails[0].push(c, 0)
				tails[1].push(c, 1)
			}
		}
		tails[0].runUntil(52 * ms)
		tails[1].runUntil(52 * ms)
		if n := len(tails[0].got) + len(tails[1].got); n != 2000 {
			t.Errorf("bursts of %v: delivered %d, want 2000", bursts, n)
		}
	}
}

// Each four bytes of input choose a packet, its form and path, damage to it and
// a delay. Only packets of the flow may come out, in order.
func FuzzDecoder(f *testing.F) {
	f.Add([]byte{0, 0, 0, 0, 1, 0, 0, 0, 2, 2, 0, 0, 3, 1, 9, 1, 0x14, 3, 0, 0, 5, 3, 0, 0})
	f.Fuzz(func(t *testing.T, script []byte) {
		d := &tail{Decoder: coding.NewDecoder(coding.DecoderConfig{Size: 2048, Wait: wait, Reorder: ms})}
		for ; len(script) >= 4 && d.now < 900*ms; script = script[4:] {
			op, n, at := script[0], seq.Num(script[1]), seq.Position(script[0]>>2&1)
			q := seqtest.Packet(seq.ID{Epoch: 2 + seq.Epoch(op>>3&1), Num: n % 16}, int(n%3)*100)
			b := [][]byte{q, pair(at, own(n), q), pair(at, own(n), nil), own(n)}[op&3]
			b[int(script[2])%len(b)] ^= script[3]
			if op&0x80 != 0 {
				b = b[:int(script[2])%len(b)]
			}
			if op&3 == 0 {
				d.take(d.Side(b, d.now))
			} else {
				d.take(d.Push(b, at, d.now))
			}
			d.runUntil(d.now + time.Duration(op>>4&7)*ms)
		}
		d.runUntil(d.now + wait)
		for i, p := range d.got {
			if n := p.ID().Num; !bytes.Equal(p[4:], own(n)[4:]) || i > 0 && n <= d.got[i-1].ID().Num {
				t.Fatalf("delivered %x in place %d", p, i)
			}
		}
	})
}

// An operation is one coded packet, copied into a frame, and its side copy.
// Throughput counts the decoded flow only: as much again comes in as side copies.
// The input is small enough to stay in the cache, as frames just received do.
func BenchmarkDecode1400(b *testing.B) {
	// The senders restart through more epochs than a decoder remembers, so
	// that the same packets are new each time round.
	const batch, perEpoch, count = 8, 24, 10 * 24
	var sides, coded [count][]byte
	for i := range count {
		e, n := seq.Epoch(i/perEpoch), seq.Num(i%perEpoch)
		sides[i] = seqtest.Packet(seq.ID{Epoch: 100 + e, Num: n}, 1400)
		coded[i] = pair(0, seqtest.Packet(seq.ID{Epoch: e, Num: n}, 1400), sides[i])
	}
	for name, sideFirst := range map[string]bool{"side-first": true, "coded-first": false} {
		b.Run(name, func(b *testing.B) {
			d, frame := coding.NewDecoder(coding.DecoderConfig{Size: 1 << 14, Wait: wait}), make([]byte, maxLen)
			total := (b.N + batch - 1) / batch * batch
			b.ReportAllocs()
			b.ResetTimer()
			for i := range 2 * total {
				if n := (i/(2*batch)*batch + i%batch) % count; (i/batch%2 == 0) == sideFirst {
					d.Side(sides[n], 0)
				} else {
					d.Push(frame[:copy(frame, coded[n])], 0, 0)
				}
				d.Pop(0)
			}
			if s := d.Stats(); s.Order.Delivered != uint64(total) {
				b.Fatalf("counted %+v", s)
			}
			b.ReportMetric(float64(total)*1400*8/b.Elapsed().Seconds()/1e9, "Gbit/s")
		})
	}
}
