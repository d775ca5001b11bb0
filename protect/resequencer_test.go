package protect_test

import (
	"bytes"
	"cmp"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"lsrd/internal/seq"
	"lsrd/internal/seq/seqtest"
	"lsrd/protect"
)

const wait = 10 * time.Millisecond

// receiver drives a resequencer as a worker does, and notes what it delivers.
type receiver struct {
	*protect.Resequencer
	t       rapid.TB
	now     time.Duration
	stalled bool
	pushed  uint64
	got     []seq.ID
}

func newReceiver(t rapid.TB, size int, atOnce bool) *receiver {
	return &receiver{t: t, Resequencer: protect.NewResequencer(protect.ResequencerConfig{Size: size, Wait: wait, AtOnce: atOnce})}
}

func packet(id seq.ID) seq.Packet { return seqtest.Packet(id, int(id.Num*37%200)) }

func ids(e seq.Epoch, nums ...seq.Num) (all []seq.ID) {
	for _, n := range nums {
		all = append(all, seq.ID{Epoch: e, Num: n})
	}
	return all
}

func (r *receiver) push(all ...seq.ID) {
	for _, id := range all {
		if r.pushed++; r.Push(packet(id), r.now) {
			r.got = append(r.got, id)
		}
		r.drain()
	}
}

func (r *receiver) drain() {
	for !r.stalled {
		p := r.Pop(r.now)
		if p == nil {
			return
		}
		if !bytes.Equal(p, packet(p.ID())) {
			r.t.Fatalf("%v is corrupt", p.ID())
		}
		r.got = append(r.got, p.ID())
	}
}

// sleep lets time pass, waking only at deadlines.
func (r *receiver) sleep(d time.Duration) {
	end := r.now + d
	for at, ok := r.Deadline(); ok && at <= end && !r.stalled; at, ok = r.Deadline() {
		r.now = max(r.now, at)
		r.drain()
	}
	r.now = end
}

func (r *receiver) want(want ...[]seq.ID) {
	r.t.Helper()
	if all := slices.Concat(want...); !slices.Equal(r.got, all) {
		r.t.Fatalf("delivered %v, want %v", r.got, all)
	}
	r.got = nil
}

func (r *receiver) wantStats(want protect.ResequencerStats) {
	r.t.Helper()
	got := r.Stats()
	got.Delivered, got.Reordered, got.PeakBytes = 0, 0, 0
	if got != want {
		r.t.Fatalf("counted %+v, want %+v", got, want)
	}
}

// Whatever comes less than Wait late is delivered once and in order.
func TestResequencerRepairsAPath(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		atOnce := rapid.Bool().Draw(t, "atOnce")
		r, first := newReceiver(t, 1<<20, atOnce), seq.ID{Epoch: 1, Num: seqtest.Start(t)}
		r.push(first)
		type arrival struct {
			id seq.ID
			at time.Duration
		}
		var path []arrival
		want := []seq.ID{first}
		for i := range int64(60) {
			delays := rapid.SliceOfN(rapid.Int64Range(0, 9), 0, 3).Draw(t, "delays")
			for _, d := range delays {
				path = append(path, arrival{first.Add(i + 1), time.Duration(i+2*d) * wait / 20})
			}
			if len(delays) > 0 {
				want = append(want, first.Add(i+1))
			}
		}
		slices.SortStableFunc(path, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
		inArrivalOrder := []seq.ID{first}
		for _, a := range path {
			r.sleep(a.at - r.now)
			r.push(a.id)
			if !slices.Contains(inArrivalOrder, a.id) {
				inArrivalOrder = append(inArrivalOrder, a.id)
			}
		}
		r.sleep(wait)
		r.wantStats(protect.ResequencerStats{
			Duplicates: r.pushed - uint64(len(want)),
			Lost:       uint64(want[len(want)-1].Num.Sub(first.Num)) + 1 - uint64(len(want)),
		})
		if atOnce {
			want = inArrivalOrder
		}
		r.want(want)
	})
}

// Under anything at all, each epoch stays in order and every packet is counted.
func TestResequencerUnderChaos(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newReceiver(t, rapid.IntRange(0, 20000).Draw(t, "size"), false)
		streams := []seq.ID{{Epoch: 1, Num: seqtest.Start(t)}, {Epoch: 2}, {Epoch: 3, Num: 1e6}}
		cur := &streams[0]
		for range 300 {
			*cur = cur.Add(1)
			switch rapid.IntRange(0, 30).Draw(t, "op") {
			case 10:
				cur = &streams[rapid.IntRange(0, 2).Draw(t, "stream")]
			case 11:
				r.stalled = !r.stalled
			case 12:
				*cur = cur.Add(rapid.Int64Range(0, 2000).Draw(t, "outage"))
			case 13:
				r.push(cur.Add(rapid.Int64Range(-5000, 5000).Draw(t, "wild")))
			case 15:
				r.sleep(wait / 3)
			case 16:
				r.Skip()
			default:
				r.push(cur.Add(rapid.Int64Range(-5, 5).Draw(t, "jitter")))
			}
		}
		r.stalled = false
		r.sleep(wait)
		last := map[seq.Epoch]seq.Num{}
		for _, id := range r.got {
			if n, ok := last[id.Epoch]; ok && id.Num.Sub(n) <= 0 {
				t.Fatalf("%v after %d", id, n)
			}
			last[id.Epoch] = id.Num
		}
		if s := r.Stats(); s.Delivered != uint64(len(r.got)) || s.Delivered+s.Duplicates+s.Stale+s.Wild+s.Overflow != r.pushed {
			t.Fatalf("pushed %d, delivered %d, counted %+v", r.pushed, len(r.got), s)
		}
	})
}

func TestResequencerStart(t *testing.T) {
	r := newReceiver(t, 1<<16, false)
	r.push(ids(1, 2, 1, 0)...)
	r.want(ids(1, 0, 1, 2))

	r = newReceiver(t, 1<<16, false)
	r.push(ids(1, 50000, 50001)...)
	r.want(ids(1, 50000, 50001))
}

func TestResequencerWaitsExactlyWait(t *testing.T) {
	r := newReceiver(t, 1<<16, false)
	r.push(ids(1, 1, 3)...)
	r.sleep(wait - 1)
	r.push(ids(1, 5)...)
	r.want()
	r.sleep(1)
	r.want(ids(1, 1, 3))
	r.sleep(wait - 1)
	r.want(ids(1, 5))
}

func TestResequencerFollowsARestart(t *testing.T) {
	r := newReceiver(t, 1<<16, false)
	r.push(slices.Concat(ids(1, 0, 2), ids(2, 0), ids(1, 1, 3, 4), ids(2, 1))...)
	r.want(ids(1, 0, 2), ids(2, 0, 1))
	r.sleep(time.Hour)
	r.push(slices.Concat(ids(1, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14), ids(2, 2))...)
	r.want(ids(2, 2))
	r.wantStats(protect.ResequencerStats{Stale: 13, Lost: 1, Restarts: 1})
}

func TestResequencerRecoversFromAFalseRestart(t *testing.T) {
	r := newReceiver(t, 1<<16, false)
	r.push(slices.Concat(ids(1, 0), ids(9, 0))...)
	for n := range seq.Num(10) {
		r.push(ids(1, n+1)...)
		r.sleep(time.Second / 8)
	}
	r.want(ids(1, 0), ids(9, 0), ids(1, 9, 10))
}

func TestResequencerIgnoresOneWildNumber(t *testing.T) {
	for _, wild := range []seq.ID{{Epoch: 1, Num: 500}, {Epoch: 1, Num: 1e9}, {Epoch: 7, Num: 1e9}} {
		r := newReceiver(t, 1<<16, false)
		r.push(seq.ID{Epoch: 1}, wild, wild)
		for n := range seq.Num(4) {
			r.sleep(wait / 2)
			r.push(ids(1, n+1)...)
		}
		r.want(ids(1, 0, 1, 2, 3, 4))
	}
}

func TestResequencerResumesAfterAnOutage(t *testing.T) {
	r := newReceiver(t, 1<<16, false)
	r.push(ids(1, 0, 2, 1e6+1, 1e6, 1e6+2)...)
	r.want(ids(1, 0, 2, 1e6, 1e6+1, 1e6+2))
	r.wantStats(protect.ResequencerStats{Lost: 1e6 - 2})
}

func TestResequencerGivesUpWhenFull(t *testing.T) {
	r := newReceiver(t, 4096, false)
	var sent []seq.ID
	for n := range seq.Num(100) {
		sent = append(sent, seq.ID{Epoch: 1, Num: n + 1})
	}
	r.push(sent...)
	r.want(sent)
	r.wantStats(protect.ResequencerStats{Lost: 1})
}

func TestResequencerKeepsABacklog(t *testing.T) {
	r := newReceiver(t, 1<<16, false)
	r.stalled = true
	r.push(slices.Concat(ids(1, 1, 2, 0, 3), ids(2, 0))...)
	r.want(ids(1, 0))
	r.stalled = false
	r.sleep(0)
	r.want(ids(1, 1, 2, 3), ids(2, 0))
}

func BenchmarkResequencer(b *testing.B) {
	for name, swap := range map[string]seq.Num{"in-order": 0, "swapped": 1} {
		b.Run(name, func(b *testing.B) {
			r, frame := newReceiver(b, 1<<20, false), make([]byte, seq.Overhead+64)
			b.ReportAllocs()
			for n := seq.Num(0); b.Loop(); n++ {
				if r.Push(seq.Seal(frame, seq.IPv4, seq.ID{Num: n ^ swap}), 0) && swap != 0 && r.Pop(0) == nil {
					b.Fatal("held packet not released")
				}
			}
		})
	}
}
