package xsk

import (
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// newRing returns both sides of a ring whose indices are about to wrap.
func newRing(size int) (*Producer[int], *Consumer[int]) {
	const start = math.MaxUint32 - 100
	p, c := new(Producer[int]), new(Consumer[int])
	connect(p, c, size)
	p.next, p.published, p.limit, c.next = start, start, start, start
	p.producer.Store(start)
	p.consumer.Store(start)
	return p, c
}

// Random operations must agree with a queue made of two slices.
func TestRingMatchesModel(t *testing.T) {
	for _, size := range []int{1, 2, 8, 64} {
		random := rand.New(rand.NewPCG(1, uint64(size)))
		p, c := newRing(size)
		var staged, visible []int
		for step := range 20_000 {
			free := size - len(staged) - len(visible)
			switch n := random.IntN(size + 2); random.IntN(5) {
			case 0:
				if ok := p.Put(step); ok != (free > 0) {
					t.Fatalf("size %d step %d: Put = %v with %d free", size, step, ok, free)
				} else if ok {
					staged = append(staged, step)
				}
			case 1:
				entries := random.Perm(n)
				if got := p.PutAll(entries); got != min(n, free) {
					t.Fatalf("size %d step %d: PutAll of %d = %d with %d free", size, step, n, got, free)
				}
				staged = append(staged, entries[:min(n, free)]...)
			case 2:
				p.Publish()
				staged, visible = nil, append(visible, staged...)
			case 3:
				want := visible[:min(n, len(visible), size-c.slot(c.next))]
				if got := c.Peek(n); !slices.Equal(got, want) {
					t.Fatalf("size %d step %d: Peek(%d) = %v, want %v", size, step, n, got, want)
				}
				n = random.IntN(len(want) + 1)
				c.Release(n)
				visible = visible[n:]
			case 4:
				if got, want := [3]int{p.Free(), p.Pending(), c.Len()}, [3]int{free, len(visible), len(visible)}; got != want {
					t.Fatalf("size %d step %d: free, pending, length = %v, want %v", size, step, got, want)
				}
			}
		}
	}
}

func TestRingAcrossGoroutines(t *testing.T) {
	const total = 50_000
	p, c := newRing(64)
	go func() {
		for i := 0; i < total && t.Context().Err() == nil; runtime.Gosched() {
			for i < total && p.Put(i) {
				i++
			}
			p.Publish()
		}
	}()
	for want := 0; want < total; runtime.Gosched() {
		batch := c.Peek(24)
		for _, got := range batch {
			if got != want {
				t.Fatalf("read %d, want %d", got, want)
			}
			want++
		}
		c.Release(len(batch))
	}
}

func TestLayoutsMatchTheKernel(t *testing.T) {
	d := Desc{Addr: 1, Len: 2, Options: 3}
	if got := *(*unix.XDPDesc)(unsafe.Pointer(&d)); got != (unix.XDPDesc{Addr: 1, Len: 2, Options: 3}) {
		t.Errorf("the kernel reads %+v as %+v", d, got)
	}
	k := unix.XDPStatistics{Rx_dropped: 1, Rx_invalid_descs: 2, Tx_invalid_descs: 3, Rx_ring_full: 4, Rx_fill_ring_empty_descs: 5, Tx_ring_empty_descs: 6}
	if got := *(*Stats)(unsafe.Pointer(&k)); got != (Stats{RXDropped: 1, RXInvalid: 2, TXInvalid: 3, RXRingFull: 4, FillRingEmpty: 5, TXRingEmpty: 6}) {
		t.Errorf("we read %+v as %+v", k, got)
	}
}

// BenchmarkRing passes descriptors through one ring in batches of 64.
func BenchmarkRing(b *testing.B) {
	const batch = 64
	var p Producer[Desc]
	var c Consumer[Desc]
	connect(&p, &c, 2048)
	for b.Loop() {
		for i := range Addr(batch) {
			p.Put(Desc{Addr: i, Len: 64})
		}
		p.Publish()
		c.Release(len(c.Peek(batch)))
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*batch), "ns/frame")
}
