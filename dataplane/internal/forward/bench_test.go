package forward

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/seq"
	"lsrd/internal/units"
	"lsrd/internal/xsk"
)

// A load is what arrives in a benchmark.
type load struct {
	frame []byte
	// vary, if set, turns the headers of frame into those of the nth.
	vary func(headers []byte, n int)
}

// headersLen is how much of each frame the benchmarks' NIC writes. The rest is
// what the chunk held before: DMA would take none of the worker's time.
const headersLen = 64

// drive plays the NIC for one worker, and runs it until the frames from..to have left.
func (r *rig) drive(worker int, l load, from, to int) {
	w, in, wire := r.workers[worker], r.kernels[portIn][worker], r.kernels[portWide][worker]
	mem := r.ports[portIn].sockets[worker].pool.mem
	for arrived := from; arrived < to; {
		chunks := in.Fill.Peek(min(batch, to-arrived))
		for _, a := range chunks {
			a = a&^(smallChunk-1) + xsk.KernelHeadroom
			*(*[headersLen]byte)(mem[a:]) = [headersLen]byte(l.frame)
			if l.vary != nil {
				l.vary(mem[a:], arrived)
			}
			in.RX.Put(xsk.Desc{Addr: a, Len: uint32(len(l.frame))})
			arrived++
		}
		in.Fill.Release(len(chunks))
		in.RX.Publish()
		w.round()
		for descs := wire.TX.Peek(maxInFlight); len(descs) > 0; descs = wire.TX.Peek(maxInFlight) {
			for _, d := range descs {
				wire.Completion.Put(d.Addr)
			}
			wire.TX.Release(len(descs))
		}
		wire.Completion.Publish()
	}
}

// manyLabels are in the table of every benchmark, from label 1000 on.
const manyLabels = 100_000

// warmUp frames fill a replay ring, so that its pages are resident and each packet evicts one.
const warmUp = 200_000

func labelled(label uint32, size int) load {
	return load{frame: arriving(datagram{ttl: 64, size: size - ethLen - mpls.LSELen}.bytes(), lse{label, 0, 64})}
}

func unlabelled(size int) load {
	return load{frame: arriving(datagram{ttl: 64, size: size - ethLen}.bytes())}
}

// cached is an entry that keeps a copy of each packet, as GLRP does.
func cached(number bool) fib.Entry {
	repair := fib.Repair{Flow: 1, Diameter: 3, Upstream: !number, Budget: units.Whole / 10, Buffer: int(16 * units.MiB)}
	return fib.Entry{Out: []fib.NHLFE{via(portWide, 200)}, TTL: mpls.Pipe, Stages: &fib.Stages{Stream: 1, Number: number, Repair: repair}}
}

var ringBenchmarks = []struct {
	name    string
	workers int
	caches  bool
	prepare func(r *rig, size int) load
}{
	{"swap", 1, false, func(_ *rig, size int) load { return labelled(swap, size) }},
	{"two-workers", 2, false, func(_ *rig, size int) load { return labelled(swap, size) }},
	{"pop", 1, false, func(_ *rig, size int) load { return labelled(php, size) }},
	{"push", 1, false, func(_ *rig, size int) load { return unlabelled(size) }},
	{"100k-labels", 1, false, func(_ *rig, size int) load {
		l, rng := labelled(swap, size), rand.New(rand.NewPCG(1, 0))
		tops := make([]mpls.LSE, 1<<20)
		for i := range tops {
			tops[i] = mpls.NewLSE(mpls.Label(1000+rng.IntN(manyLabels)), 0, true, 64)
		}
		l.vary = func(headers []byte, n int) { tops[n%(1<<20)].Put(headers[ethLen:]) }
		return l
	}},
	// The head of an LSP: it finds the prefix, pushes a sequence label, and caches.
	{"sequence", 1, true, func(r *rig, size int) load {
		r.set(fib.FTN(1), cached(true))
		return unlabelled(size)
	}},
	// A router further on: it follows the numbers, swaps, and caches.
	{"cache", 1, true, func(r *rig, size int) load {
		r.set(fib.ILM(swap), cached(false))
		const at = ethLen + mpls.LSELen
		return load{
			frame: beneath(swap, 64, sealed(seq.IPv4, 1, 0, make([]byte, size-at-seq.Overhead))),
			vary:  func(headers []byte, n int) { renumber(headers[at:], n) },
		}
	}},
}

// renumber sets the number of a sequenced packet. It leaves the check as it was,
// which only a tail or a gap makes a router read.
func renumber(b []byte, n int) {
	const lapLen, lapAt = int(mpls.MaxLabel-mpls.MinUnreserved) + 1, 10
	mpls.NewLSE(seq.Num(n).Label(), 0, true, 0).Put(b)
	be.PutUint16(b[lapAt:], uint16(n/lapLen))
}

// BenchmarkRings measures workers on rings in memory. The time includes playing the NIC.
func BenchmarkRings(b *testing.B) {
	for _, bench := range ringBenchmarks {
		for _, size := range []int{64, 1400} {
			b.Run(fmt.Sprintf("%s/%d", bench.name, size), func(b *testing.B) {
				r := newRig(b, workersAlone, bench.workers).standardTable()
				r.setPort(portIn, 0)
				for n := range mpls.Label(manyLabels) {
					r.set(fib.ILM(1000+n), out(via(portWide, 200)))
				}
				l := bench.prepare(r, size)
				for worker := range bench.workers {
					r.drive(worker, l, 0, warmUp)
				}
				b.ReportAllocs()
				b.ResetTimer()
				var running sync.WaitGroup
				for worker := range bench.workers {
					running.Go(func() { r.drive(worker, l, warmUp, warmUp+(b.N+worker)/bench.workers) })
				}
				running.Wait()
				b.StopTimer()

				c, all := r.counted(), uint64(b.N+warmUp*bench.workers)
				if c["forwarded"] != all || c["handed_off"]+c["glrp_lost"] != 0 || bench.caches && c["glrp_cached"] != all {
					b.Fatalf("of %d frames: %v", b.N, c)
				}
				b.ReportMetric(float64(b.N)/b.Elapsed().Seconds()/1e6, "Mpps")
			})
		}
	}
}
