package protect_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"lsrd/internal/seq"
	"lsrd/internal/seq/seqtest"
	"lsrd/protect"
)

func TestMain(m *testing.M) { seqtest.Main(m) }

// ringModel is a list in the order of putting, from which the oldest go first.
type ringModel []protect.Copy

func (m ringModel) find(id seq.ID) int {
	return slices.IndexFunc(m, func(c protect.Copy) bool { return c.ID == id })
}

func (m *ringModel) overwrite(t *rapid.T, lost protect.Overwritten) {
	if n := lost.Packets; n > 0 && (lost.Last != (*m)[n-1].ID || lost.At != (*m)[n-1].At) {
		t.Fatalf("overwrote %+v, but number %d in line is %v", lost, n, (*m)[n-1].ID)
	}
	*m = (*m)[lost.Packets:]
}

func (m ringModel) check(t *rapid.T, r *protect.Ring) {
	same := func(a, b protect.Copy) bool { return a.ID == b.ID && a.At == b.At && bytes.Equal(a.Data, b.Data) }
	total := 0
	for _, c := range m {
		total += protect.Footprint(len(c.Data))
		if data, at, _ := r.Get(c.ID); !same(c, protect.Copy{ID: c.ID, At: at, Data: data}) {
			t.Fatalf("%v is wrong or missing", c.ID)
		}
	}
	if !slices.EqualFunc(slices.Collect(r.All()), m, same) || r.Len() != len(m) || r.Bytes() != total {
		t.Fatalf("holds %d packets in %d bytes, want %d in %d, in order", r.Len(), r.Bytes(), len(m), total)
	}
	if c, ok := r.Oldest(); ok != (len(m) > 0) || ok && !same(c, m[0]) {
		t.Fatalf("oldest is %v", c.ID)
	}
}

func TestRingMatchesAList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sizes, start := rapid.IntRange(0, 3000), seqtest.Start(t)
		size := sizes.Draw(t, "size")
		r, model := protect.NewRing(size), ringModel{}
		for now := range time.Duration(300) {
			id := seq.ID{Epoch: seq.Epoch(rapid.IntRange(0, 1).Draw(t, "epoch")), Num: start}.Add(rapid.Int64Range(0, 127).Draw(t, "n"))
			i := model.find(id)
			switch op := rapid.IntRange(0, 40).Draw(t, "op"); {
			case op == 17:
				size = sizes.Draw(t, "size")
				model.overwrite(t, r.Resize(size))
			case op > 25:
				if _, ok := r.Delete(id); ok != (i >= 0) {
					t.Fatalf("Delete(%v) = %v", id, ok)
				} else if ok {
					model = slices.Delete(model, i, i+1)
				}
			default:
				p := seqtest.Packet(id, rapid.IntRange(0, 300).Draw(t, "len"))
				fits := r.Fits(id, len(p))
				lost, ok := r.Put(id, p, now)
				if ok != (i < 0 && protect.Footprint(len(p)) <= size) || ok && fits != (lost.Packets == 0) {
					t.Fatalf("Put(%v) = %+v, %v after Fits = %v", id, lost, ok, fits)
				}
				if model.overwrite(t, lost); ok {
					model = append(model, protect.Copy{ID: id, At: now, Data: p})
				}
			}
			if model.check(t, r); r.Bytes() > size {
				t.Fatalf("%d bytes in a ring of %d", r.Bytes(), size)
			}
		}
	})
}

func TestRingIsCompact(t *testing.T) {
	const size = 1 << 16
	r := protect.NewRing(size)
	for n := range 5000 {
		lost, _ := r.Put(seq.ID{Num: seq.Num(n)}, make([]byte, 40+n*n%1461), 0)
		if lost.Packets > 0 && r.Bytes() < size-2*protect.Footprint(1500) {
			t.Fatalf("overwrote with only %d bytes held", r.Bytes())
		}
	}
}

func TestRingBoundsNumbersThatShareASlot(t *testing.T) {
	r := protect.NewRing(1 << 16)
	var lost protect.Overwritten
	for n := range seq.Num(5) {
		lost, _ = r.Put(seq.ID{Num: n << 20}, nil, 0)
	}
	if lost != (protect.Overwritten{Packets: 1}) || r.Len() != 4 {
		t.Errorf("overwrote %+v, holds %d", lost, r.Len())
	}
}

func BenchmarkNumberAndCache64(b *testing.B) {
	n, r, frame := seq.NewNumberer(1), protect.NewRing(4<<20), make([]byte, seq.Overhead+64)
	b.ReportAllocs()
	for b.Loop() {
		p := n.Number(frame, seq.IPv4)
		r.Put(p.ID(), p, 0)
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds()/1e6, "Mpps")
}
