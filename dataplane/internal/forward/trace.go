package forward

// This file follows single packets for an operator. It learns what became of one
// from the counters that it moved, so no stage has to know.

import (
	"bytes"
	"sync/atomic"
	"time"

	"lsrd/bpf"
	"lsrd/internal/stream"
)

// Trace is what happened to one packet.
type Trace struct {
	At     time.Time
	Worker int
	In     Sighting
	// FromHost says that the kernel routed it into an LSP. In then has no port.
	FromHost bool
	// Out are the frames that it led to, as they were given to their ports.
	Out []Sighting
	// Counters are those that it moved, and Stages those of a sequenced LSP's stages.
	Counters, Stages map[string]uint64
}

// Sighting is a frame at a port.
type Sighting struct {
	Port  uint8
	Frame []byte
}

// maxSightings bounds Trace.Out: one packet may release a whole buffer.
const maxSightings = 64

func (t *Trace) leaves(p *packet, port uint8) {
	if len(t.Out) < maxSightings {
		t.Out = append(t.Out, Sighting{port, bytes.Clone(p.frame())})
	}
}

// Tracer collects a number of traces from all workers.
type Tracer struct {
	left   atomic.Int64
	Traces chan *Trace
}

// NewTracer returns a tracer for count packets.
func NewTracer(count int) *Tracer {
	t := &Tracer{Traces: make(chan *Trace, count)}
	t.left.Store(int64(count))
	return t
}

// SetTracer gives t the packets of the entry that the table marks. It may be nil.
func (e *Engine) SetTracer(t *Tracer) {
	for _, w := range e.workers {
		e.do(w, func() { w.tracer = t })
	}
}

// trace takes a packet of a marked entry through all that remains, from that
// entry's lookup on. If it reports false, it has done nothing.
func (w *worker) trace(p *packet, slot uint32) bool {
	if w.tracer == nil || w.tracing != nil ||
		w.table.Slot(slot).Flags&bpf.SlotState != 0 && w.table.State(slot).Owner(w.number) != w.number || // it is the owner's to trace
		w.tracer.left.Add(-1) < 0 {
		return false
	}
	t := &Trace{
		At: time.Now(), Worker: w.number, In: Sighting{p.port, bytes.Clone(p.frame())}, FromHost: p.fromHost,
		Counters: map[string]uint64{}, Stages: map[string]uint64{},
	}
	if p.fromHost { // it has room for an Ethernet header, and none yet
		clear(t.In.Frame[:ethLen])
		be.PutUint16(t.In.Frame[12:], uint16(p.inner))
	}
	before, stagesBefore := w.counters, w.stageCounters(slot)

	w.tracing = t
	w.resume(p, parcel{removed: uint8(p.removed), ttl: p.ttl})
	w.tracing = nil

	for c, n := range w.counters {
		if n != before[c] {
			t.Counters[counterNames[c]] = n - before[c]
		}
	}
	for name, n := range w.stageCounters(slot) {
		if n > stagesBefore[name] {
			t.Stages[name] = n - stagesBefore[name]
		}
	}
	w.tracer.Traces <- t // there is room for all that left allows
	return true
}

func (w *worker) stageCounters(slot uint32) stream.Counters {
	if w.table.Slot(slot).Flags&bpf.SlotState == 0 || w.table.State(slot).Member == nil {
		return nil
	}
	return w.table.State(slot).Member.Counters()
}
