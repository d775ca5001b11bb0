package forward

import (
	"slices"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/seq"
	"lsrd/internal/stream"
	"lsrd/internal/units"
)

// The labels of the two flows at an encoder, and of a flow and the side copies at a decoder.
const upperLabel, lowerLabel mpls.Label = 100, 101

func (r *rig) encodePair(hold time.Duration) {
	for at, label := range []mpls.Label{upperLabel, lowerLabel} {
		r.set(fib.ILM(label), fib.Entry{Out: []fib.NHLFE{via(portWide, label+100)}, Stages: &fib.Stages{Stream: 1, Encode: fib.Encode{
			Size: 1 << 20, Hold: hold, Position: seq.Position(at), MTU: 1496, Branch: 1, Carrier: at == 0,
		}}})
	}
}

func TestShapedPortDropsSinglePacketsBeforePairs(t *testing.T) {
	const pairs = 7
	r := newRig(t, workersAlone, 1)
	r.check(r.Configure(portWide, units.Kbit, Sources{}))
	payload := datagram{ttl: 64, size: 1000}.bytes()
	r.encodePair(0)
	for n := range 100 {
		r.inject(beneath(upperLabel, 9, sealed(seq.IPv4, 1, n, payload)))
	}
	singles := r.Port(portWide)
	r.encodePair(time.Hour)
	for n := range pairs {
		r.inject(beneath(upperLabel, 9, sealed(seq.IPv4, 1, 100+n, payload)))
		r.inject(beneath(lowerLabel, 9, sealed(seq.IPv4, 2, n, payload)))
	}
	if after := r.Port(portWide); singles.QueueDrops == 0 || after.QueueDrops != singles.QueueDrops || after.QueuedBytes <= singles.QueuedBytes {
		t.Errorf("the queue went from %+v to %+v", singles, after)
	}
}

// sink takes the place of the system call that gives the kernel a packet.
type sink struct {
	*streamHost
	delivered int
}

func (s *sink) Deliver(_ seq.Type, payload []byte) {
	copy(s.scratch, payload)
	s.delivered++
}

// BenchmarkCoding runs one worker on rings in memory, with packets of 1,400 bytes.
// It counts the time of the worker's rounds, and not the device's
// writing of the frames.
func BenchmarkCoding(b *testing.B) {
	const size = 1400
	payload := datagram{ttl: 64, size: size}.bytes()
	for _, name := range []string{"encode", "decode-side-first", "decode-coded-first"} {
		b.Run(name, func(b *testing.B) {
			r := newRig(b, workersAlone, 1)
			w, in, wire := r.workers[0], r.kernels[portIn][0], r.kernels[portWide][0]
			host := &sink{streamHost: &streamHost{worker: w, staging: make([]byte, headroom+largeChunk)}}
			w.streams = stream.NewSet(host, 1)
			if name == "encode" {
				r.encodePair(time.Hour)
			} else {
				r.set(fib.ILM(upperLabel), fib.Entry{Local: true, Stages: &fib.Stages{Stream: 1, Decode: fib.Decode{Size: 2 << 20, Wait: time.Hour}}})
				r.set(fib.ILM(lowerLabel), fib.Entry{Local: true, Stages: &fib.Stages{Stream: 1, Decode: fib.Decode{Side: true}}})
			}
			upper, lower := beneath(upperLabel, 9, sealed(seq.IPv4, 1, 0, payload)), beneath(lowerLabel, 9, sealed(seq.IPv4, 2, 0, payload))
			coded := slices.Concat(upper, make([]byte, mpls.LSELen))
			const below = ethLen + mpls.LSELen
			var busy time.Duration
			pairs := 0
			b.ReportAllocs()
			for b.Loop() {
				id := seq.ID{Epoch: 1, Num: seq.Num(pairs)}
				own, partner := seq.Seal(upper[below:], seq.IPv4, id), seq.Seal(lower[below:], seq.IPv4, seq.ID{Epoch: 2, Num: id.Num})
				frames := [2][]byte{upper, lower}
				if name != "encode" {
					seq.Combine(coded[below:], own, partner)
					if frames[0] = coded; name == "decode-side-first" {
						frames = [2][]byte{lower, coded}
					}
				}
				in.Receive(frames[0])
				in.Receive(frames[1])
				if pairs++; pairs%32 == 0 {
					start := time.Now()
					w.round()
					busy += time.Since(start)
					host.delivered += wire.Transmit(func([]byte) {})
				}
			}
			if done := pairs / 32 * 32; host.delivered != done {
				b.Fatalf("%d packets came of %d pairs", host.delivered, done)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(host.delivered)*2*size*8/busy.Seconds()/1e9, "Gbit/s-in")
		})
	}
}
