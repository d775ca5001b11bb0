package rsvp

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/seq"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/wire"
)

// A sequenced LSP numbers its packets at the head and puts them in order at the
// tail. A feature asks for one with askSequenced. Its own forward hook then finds
// Stages in the entries of both ends, and adds them elsewhere with stagesOf.

// sequencedObject asks for it in a Path, and is the tail's consent in a Resv.
var sequencedObject = wire.Kind{Class: 253, CType: 1}

const (
	sequencedLen = 8
	atOnceFlag   = 1

	// nominalPacket is the size of packet for which overhead is reserved.
	nominalPacket = 1000
	// minOrderWait is for an LSP that asks for none, and maxOrderWait
	// bounds what a head can ask for.
	minOrderWait = 50 * time.Millisecond
	maxOrderWait = 10 * time.Second
	// minBuffer is for traffic beyond the reservation, which may be none.
	minBuffer = 1 << 20
	maxBuffer = 1 << 30
)

// sequencing is what the head of a sequenced LSP asks for.
type sequencing struct {
	// overhead is the most that a packet grows by beneath the LSP's label.
	overhead uint8
	// wait is how long the tail waits for a missing packet.
	wait time.Duration
	// atOnce has the tail drop duplicates, but not restore order.
	atOnce bool
}

func (e *Engine) sequencingIn(objects []wire.Object) (sequencing, bool) {
	b, ok := e.findPrivate(objects, sequencedObject)
	if !ok || len(b) < sequencedLen {
		return sequencing{}, false
	}
	wait := time.Duration(binary.BigEndian.Uint32(b[4:])) * time.Microsecond
	return sequencing{overhead: b[1], wait: min(wait, maxOrderWait), atOnce: b[0]&atOnceFlag != 0}, true
}

func (s sequencing) body() []byte {
	b := []byte{0, s.overhead, 0, 0}
	if s.atOnce {
		b[0] = atOnceFlag
	}
	return binary.BigEndian.AppendUint32(b, uint32(s.wait.Microseconds()))
}

// askSequenced makes the Path that t originates that of a sequenced LSP. If
// several features ask, each gets at least what it asked for.
func (e *Engine) askSequenced(t *Tunnel, p *path, s sequencing) {
	had, _ := e.sequencingIn(p.extra)
	s = sequencing{max(s.overhead, had.overhead, seq.Overhead), max(s.wait, had.wait, minOrderWait), s.atOnce || had.atOnce}
	p.extra = e.withPrivate(p.extra, sequencedObject, s.body())
	rate := wire.BandwidthOf(t.Bandwidth + t.Bandwidth*units.Rate(s.overhead)/nominalPacket)
	p.tspec.Rate, p.tspec.Peak = rate, rate
}

// streamOf names the stream that the instances of l's tunnel share here, whatever
// their session. Its low 16 bits are zero, for a feature that needs others.
func streamOf(l *lsp) fib.StreamID {
	return fib.StreamID(binary.BigEndian.Uint32(l.key.sender[:]))<<32 | fib.StreamID(l.key.session.tunnelID)<<16
}

// stagesOf returns the stages of l's entry, which it adds if there are none.
func stagesOf(l *lsp, entry *fib.Entry) *fib.Stages {
	if entry.Stages == nil {
		entry.Stages = &fib.Stages{Stream: streamOf(l)}
	}
	return entry.Stages
}

// bytesIn returns what a flow sends in d.
func bytesIn(rate units.Rate, d time.Duration) int {
	return int(min(float64(rate)/8*d.Seconds(), maxBuffer))
}

// bufferFor returns the size of a ring that holds d of a flow. It is doubled for
// the ring's own headers on small packets, and for bursts.
func bufferFor(rate units.Rate, d time.Duration) int { return max(minBuffer, bytesIn(rate, 2*d)) }

// sequencedLSPs is the extension.
type sequencedLSPs struct {
	noExtension
	e    *Engine
	lsps map[*lsp]sequencing
}

func (x *sequencedLSPs) originate(t *Tunnel, p *path) {
	if t.Sequenced {
		x.e.askSequenced(t, p, sequencing{})
	}
}

func (x *sequencedLSPs) admit(l *lsp, _ *group, p *path) *fault {
	if s, ok := x.e.sequencingIn(p.extra); ok {
		x.lsps[l] = s
		return nil
	}
	delete(x.lsps, l)
	if l.origin != nil && slices.ContainsFunc(p.extra, func(o wire.Object) bool { return o.Kind() == sequencedObject }) {
		return x.e.fault(wire.PolicyRejected, "the LSP numbers its packets, which needs the extensions on")
	}
	return nil
}

func (x *sequencedLSPs) forward(l *lsp, entry *fib.Entry) *fib.Entry {
	s, ok := x.lsps[l]
	if !ok || entry == nil {
		return entry
	}
	entry.TTL = mpls.Pipe
	if entry.Local {
		if x.e.instances(l.key.session) > 1 { // the old path may be much the longer
			s.wait = max(s.wait, drainTime/2)
		}
		stagesOf(l, entry).Order = fib.Order{Size: bufferFor(l.rate, s.wait), Wait: s.wait, AtOnce: s.atOnce}
	}
	if l.origin != nil {
		if x.dissenter(l).IsValid() {
			return nil
		}
		stagesOf(l, entry).Number = true
		entry.MTU -= int(s.overhead)
	}
	return entry
}

// dissenter returns a leaf that has answered without its consent, if one has. It
// would take a sequence number for a label, so nothing may be sent.
func (x *sequencedLSPs) dissenter(l *lsp) netip.Addr {
	if t := l.origin.tunnel; l.up && l == t.current && t.next != nil && !l.key.session.p2mp {
		return netip.Addr{} // a shared Resv has the objects of the newest instance only
	}
	for _, d := range l.downstreams {
		if d.carries() {
			if _, ok := x.e.sequencingIn(d.resv.flow.resv().extra); !ok {
				return d.leaves[0].dest.addr()
			}
		}
	}
	return netip.Addr{}
}

func (x *sequencedLSPs) answer(l *lsp, g *group, _ *upstream, r *resv) {
	if s, ok := x.lsps[l]; ok && g.ends {
		r.extra = x.e.withPrivate(r.extra, sequencedObject, s.body())
	}
}

func (x *sequencedLSPs) settle(l *lsp) {
	if _, ok := x.lsps[l]; ok && l.gone {
		delete(x.lsps, l)
		for other := x.e.sessions[l.key.session]; other != nil; other = other.sibling {
			x.e.review(other)
		}
	}
}

func (x *sequencedLSPs) describe(l *lsp, s *Status) {
	if _, s.Sequenced = x.lsps[l]; s.Sequenced && l.origin != nil {
		if leaf := x.dissenter(l); leaf.IsValid() {
			s.Reason = fmt.Sprintf("%v does not take sequenced packets: it must run lsrd with the extensions on and the same enterprise number", leaf)
		}
	}
}

func (x *sequencedLSPs) streamEvent(event fib.Signal) {
	if event.Kind != fib.Renumbered {
		return
	}
	// A peer can cause these as fast as it sends, and each costs a search.
	if now := x.e.now(); now >= x.e.nextComplaint {
		x.e.nextComplaint = now + time.Second
		if i := slices.IndexFunc(x.e.lsps, func(l *lsp) bool { return streamOf(l) == event.Stream }); i >= 0 {
			x.e.note(x.e.lsps[i], false, "the head has started to number afresh")
		}
	}
}

// isSequenced reports whether l's packets are numbered.
func (e *Engine) isSequenced(l *lsp) bool {
	_, ok := e.sequenced.lsps[l]
	return ok
}
