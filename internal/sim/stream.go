package sim

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"time"

	"lsrd/internal/bucket"
	"lsrd/internal/fib"
	"lsrd/internal/seq"
	"lsrd/internal/stream"
)

// On a sequenced LSP a probe is real bytes, which go through the executor that
// the workers use. They begin with the probe's place in Network.probes.

const (
	minPayload = 8
	maxPacket  = 1 << 12
)

// streams is a running router's executor, and its stream.Host.
type streams struct {
	*stream.Set
	router *Router
	buffer []byte
	alarm  time.Duration // of the earliest wake-up on the agenda
	// cause is the probe whose arrival is being handled, which is told of the
	// ports and drops of all that it sets off.
	cause *Probe
}

func newStreams(r *Router) *streams {
	s := &streams{router: r, alarm: bucket.Never}
	// The seed leaves the network's own sequence of random numbers alone.
	s.Set = stream.NewSet(s, r.net.serial<<16|uint64(binary.BigEndian.Uint16(r.ID.AsSlice()[2:])))
	return s
}

// Counters returns the counters of the stages of an entry, or nil if it has none.
func (r *Router) Counters(k fib.Key) stream.Counters {
	if m := r.streams.Member(k); m != nil {
		return m.Counters()
	}
	return nil
}

// run makes a call to the executor on behalf of a probe, or of none.
func (s *streams) run(cause *Probe, call func(now time.Duration)) {
	n := s.router.net
	if s.cause = cause; cause == nil {
		s.cause = n.newProbe()
	}
	now := n.now.Sub(start)
	call(now)
	if at := s.Deadline(); at < s.alarm {
		s.alarm = at
		n.After(max(0, at-now), func() {
			if s.router.streams == s && s.alarm == at {
				s.alarm = bucket.Never
				s.run(nil, s.Advance)
			}
		})
	}
}

func (s *streams) input(p *Probe, k fib.Key, data []byte, hops int) {
	m := s.Member(k)
	if m.Entry.Stages.Number {
		n := s.router.net
		data = p.payload(len(n.probes))
		n.probes = append(n.probes, p)
	}
	in := stream.Packet{Data: bytes.Clone(data), Type: seq.IPv4, TTL: uint8(maxHops - hops)}
	s.run(p, func(now time.Duration) { s.Input(m, in, now) })
}

// payload returns the bytes of the nth probe.
func (p *Probe) payload(n int) []byte {
	b := binary.BigEndian.AppendUint64(nil, uint64(n))
	for i := minPayload; i < p.size; i++ {
		b = append(b, byte(n+i*i))
	}
	return b
}

func (s *streams) Send(m *stream.Member, p stream.Packet) {
	for i, out := range m.Entry.NHLFEs() {
		if p.Branches>>i&1 != 0 {
			s.cause.leave(s.router, out, nil, bytes.Clone(p.Data), maxHops-int(p.TTL))
		}
	}
}

func (s *streams) Deliver(_ seq.Type, payload []byte) {
	n := int(binary.BigEndian.Uint64(payload))
	p := s.router.net.probes[n]
	if !bytes.Equal(payload, p.payload(n)) {
		panic("sim: a damaged payload was delivered")
	}
	p.deliver(s.router)
}

func (s *streams) Room(*stream.Member) bool { return true }

func (s *streams) Reachable(m *stream.Member, b fib.Branches) bool {
	return s.router.Port(m.Entry.Out[bits.TrailingZeros64(uint64(b))].Via.Interface).seemsUp()
}
func (s *streams) Congested(*stream.Member, fib.Branches) bool { return false }

func (s *streams) Buffer() []byte {
	if s.buffer == nil {
		s.buffer = make([]byte, maxPacket)
	}
	return s.buffer
}

func (s *streams) Notify(event fib.Signal) {
	r := s.router
	r.net.After(0, func() { r.do(func() { r.Engine.StreamEvent(r.net.now, event) }) })
}
