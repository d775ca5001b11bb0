package hop

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"time"

	"lsrd/rsvp/internal/timer"
	"lsrd/rsvp/internal/wire"
)

// chaos has two routers change, tear and restart over a bad link. Each must come
// to hold just what the other says, and in the end nothing. It returns a hash of
// every packet.
func chaos(t *testing.T, seed uint64) string {
	const lsps = 20
	rng := rand.New(rand.NewPCG(seed, 1))
	keys := [][]Key{nil, {md5Key}, {shaKey}}[seed%3]
	boot := func(now time.Time, r *router) *router {
		return newRouter(t, now, rng.Uint64(), r.addr, []Settings{plain, reduced, full, full}[rng.IntN(4)], keys...)
	}
	p := newPair(boot(origin, &router{addr: addrA}), boot(origin, &router{addr: addrB}), seed)
	p.loss, p.dup, p.jitter = 0.25, 0.1, 300*time.Millisecond
	trace := sha256.New()
	p.tap = func(packet Packet) { trace.Write(packet.Data) }
	for step := range uint32(300) {
		r := []**router{&p.a, &p.b}[rng.IntN(2)]
		switch dice := rng.IntN(100); {
		case dice == 0:
			*r = boot(p.link.Now(), *r)
		case dice == 1:
			(*r).setLink(false, 1500, keys...)
			p.run(6 * time.Second)
			(*r).setLink(true, 1500, keys...)
		case dice < 30:
			(*r).tear(rng.IntN(lsps))
		default:
			(*r).advertise(rng.IntN(lsps), step)
		}
		p.run(time.Duration(rng.Int64N(int64(200 * time.Millisecond))))
	}
	for i := range lsps / 2 {
		p.a.advertise(i, 1000)
		p.b.advertise(i, 1000)
		p.a.tear(lsps/2 + i)
		p.b.tear(lsps/2 + i)
	}
	p.run(10 * time.Second)
	p.loss = 0
	p.run(lifetime + period)
	for _, r := range []*router{p.a, p.b} {
		want(t, "states", len(r.states), lsps/2)
		for _, s := range r.states {
			want(t, "version", s.version, 1000)
		}
		want(t, "down", r.Down(r.peer), false)
	}
	p.loss = 0.25
	for i := range lsps {
		p.a.tear(i)
		p.b.tear(i)
	}
	p.run(lifetime + linger + 20*time.Second)
	for _, r := range []*router{p.a, p.b} {
		want(t, "states, neighbours and timers", len(r.states)+len(r.Neighbors())+r.timers.Len(), 0)
	}
	return fmt.Sprintf("%x", trace.Sum(nil))
}

func TestBadLink(t *testing.T) {
	for seed := range uint64(150) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { chaos(t, seed) })
	}
}

func TestRunsReplay(t *testing.T) {
	for seed := range uint64(6) {
		first := chaos(t, seed)
		want(t, "hash of the packets", chaos(t, seed), first)
	}
}

// With RFC 2961, changes and tears that overtake one another and are lost are put
// right by retransmission, before any refresh.
func TestReliableDelivery(t *testing.T) {
	p := twins(t, reduced)
	p.a.meet(capable)
	p.loss, p.dup, p.jitter = 0.05, 0.3, 400*time.Millisecond
	for version := range uint32(3) {
		for i := range 200 {
			p.a.advertise(i, version)
		}
		p.run(20 * time.Millisecond)
	}
	for i := range 100 {
		p.a.tear(i)
	}
	p.run(10 * time.Second)
	want(t, "states", len(p.b.states), 100)
	for i := 100; i < 200; i++ {
		want(t, "version", p.b.states[i].version, 2)
	}
}

// BenchmarkAtRest has two layers each advertise and hold 100,000 Paths and Resvs,
// which is a transit router's share of 100,000 LSPs. An operation is one refresh
// period of both.
func BenchmarkAtRest(b *testing.B) {
	const lsps = 100_000
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	before := heap()
	p := twins(b, full)
	for _, r := range []*router{p.a, p.b} {
		adverts, held := make([][2]Advert, lsps), make([][2]Held, lsps)
		r.hooks.Deliver = func(d *Delivery) {
			hop, _ := wire.Find[wire.Hop](&d.Message)
			r.Hold(&held[hop.LIH][d.Message.Type-1], d)
		}
		for i := range lsps {
			// The objects of a Path come to 200 bytes, and of a Resv to 128.
			for kind, padding := range []int{156, 84} {
				m := lsp(wire.MessageType(kind+1), r.addr, i, uint32(i))
				m.Objects = append(m.Objects, wire.PolicyData{Body: strings.Repeat("x", padding)})
				must(b, r.Advertise(&adverts[i][kind], r.envelope(), m))
			}
		}
	}
	p.run(lifetime)
	bytes := (heap() - before) / 2 / lsps
	for b.Loop() {
		p.run(period)
	}
	for _, q := range []*timer.Queue{p.a.timers, p.b.timers} {
		want(b, "every handle is still held", q.Len() >= 2*lsps, true)
	}
	b.ReportMetric(bytes, "B/LSP")
	b.ReportMetric(100*b.Elapsed().Seconds()/2/(float64(b.N)*period.Seconds()), "%core")
}
