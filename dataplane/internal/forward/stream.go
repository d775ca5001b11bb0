package forward

// This file joins a worker to the executor of sequenced LSPs, package stream.

import (
	"math/rand/v2"

	"lsrd/bpf"
	"lsrd/dataplane/internal/table"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/seq"
	"lsrd/internal/stream"
)

// stagedAt is where a sequenced packet starts in a worker's staging buffer: as
// if it had arrived beneath one label.
const stagedAt = headroom + ethLen + mpls.LSELen

// streamHost implements stream.Host.
type streamHost struct {
	*worker
	staging []byte
	events  chan<- fib.Signal
}

func newStreams(w *worker, events chan<- fib.Signal) *stream.Set {
	return stream.NewSet(&streamHost{w, make([]byte, stagedAt+MaxMTU), events}, rand.Uint64())
}

// sequence gives a packet to the stages of its entry.
func (w *worker) sequence(p *packet, s *bpf.Slot, m *stream.Member) {
	switch numbers := m.Entry.Stages.Number; {
	case p.removed > 0 && p.ttl > 0 && p.isProbe():
		w.passProbe(p, &m.Entry)
	case p.ttl == 0, p.ttl == 1 && !p.fromHost && s.Flags&bpf.SlotOut != 0:
		w.expire(p, s)
	case numbers && uint32(len(p.payload())+p.serviceLen()) > s.Mtu:
		w.fragment(p, s, int(s.Mtu), func(piece packet) { w.enter(&piece, m) })
	case numbers:
		w.enter(p, m)
	case p.inner != typeMPLS: // there is no sequence label
		w.counters[dropBadPayload]++
	default:
		w.streams.Input(m, stream.Packet{Data: p.payload(), TC: p.tc, TTL: p.ttl - 1}, w.now)
	}
}

// enter counts the whole LSP as one hop of what enters it (RFC 3443 section 3.3).
func (w *worker) enter(p *packet, m *stream.Member) {
	in := stream.Packet{Data: p.payload(), TC: p.tc, TTL: maxTTL}
	switch p.inner {
	case typeIPv4:
		in.Type = seq.IPv4
	case typeIPv6:
		in.Type = seq.IPv6
	case typeMPLS:
		in.Type = seq.Labels
	default:
		w.counters[dropBadPayload]++
		return
	}
	if !p.fromHost {
		lowerTTL(in.Data, p.inner, p.ttl-1)
	}
	if p.service != nil {
		labelled := *p
		labelled.pushService(maxTTL)
		in.Data, in.Type = labelled.payload(), seq.Labels
	}
	w.streams.Input(m, in, w.now)
}

func (h *streamHost) Buffer() []byte { return h.staging[stagedAt:] }

// stage returns a frame in the staging buffer that holds b beneath one label.
func (h *streamHost) stage(b []byte) packet {
	if buf := h.Buffer(); len(b) > 0 && &b[0] != &buf[0] {
		copy(buf, b)
	}
	return packet{buf: h.staging, start: headroom, end: stagedAt + len(b), removed: 1, inner: typeMPLS}
}

func (h *streamHost) Send(m *stream.Member, out stream.Packet) {
	if len(out.Data) > len(h.Buffer()) {
		h.counters[bpf.DropFrameTooLong]++
		return
	}
	p := h.stage(out.Data)
	p.key, p.tc, p.ttl, p.fromHost = m.Handle, out.TC, out.TTL, true // the hop is counted
	p.expendable = out.Expendable
	for slot, left := h.table.Find(m.Handle), out.Branches; slot != 0 && left != 0; left >>= 1 {
		s := h.table.Slot(slot)
		if slot = s.Next; left&1 == 0 {
			continue
		}
		if slot != 0 { // else it may be the backup itself
			s = h.table.InUse(s)
		}
		switch to := h.table.Adjacency(s); {
		case to.State() != bpf.Ready:
			h.unreachable(to)
		case len(out.Data)+int(s.Depth)*mpls.LSELen > h.table.MTU(to.Port()):
			h.counters[dropTooBig]++
		default:
			branch := p
			h.emit(&branch, s, to)
		}
	}
}

func (h *streamHost) Deliver(t seq.Type, payload []byte) {
	switch {
	case t != seq.Labels:
		h.deliver(payload, ipType(payload), maxTTL)
	case h.checkStack(payload):
		// The labels may lead into a stream again, so they wait for the next round.
		p := h.stage(payload)
		h.handOff(h.number, parcel{resume: true, removed: 1, ttl: maxTTL}, p.frame()[mpls.LSELen:])
	}
}

// Room looks at the ports that the entry leads to. One that is shaped or down
// always has room: to wait would not help.
func (h *streamHost) Room(m *stream.Member) bool {
	for slot := h.table.Find(m.Handle); slot != 0; slot = h.table.Slot(slot).Next {
		s := h.table.Slot(slot)
		if s.Flags&bpf.SlotLocal != 0 && !h.outboxes[h.number].hasRoom() {
			return false
		}
		to := h.table.Adjacency(s)
		if s.Flags&bpf.SlotOut == 0 || to.State() != bpf.Ready {
			continue
		}
		switch out := &h.ports[to.Port()]; {
		case out.direct != nil && (out.direct.inFlight == maxInFlight || len(out.direct.pool.free) == 0),
			out.relay != nil && !h.outboxes[out.relay.number].hasRoom():
			return false
		}
	}
	return true
}

func (h *streamHost) Reachable(m *stream.Member, b fib.Branches) bool {
	slot := h.table.Find(m.Handle)
	for ; slot != 0 && b&1 == 0; b >>= 1 {
		slot = h.table.Slot(slot).Next
	}
	return slot != 0 && h.table.Adjacency(h.table.Slot(slot)).State() == bpf.Ready
}

func (h *streamHost) Notify(event fib.Signal) {
	select {
	case h.events <- event:
		h.yield.Soon()
	default:
		h.counters[countEventsLost]++
	}
}

// eventQueue bounds the events that wait for the control plane.
const eventQueue = 4096

// Events returns the events of all streams.
func (e *Engine) Events() <-chan fib.Signal { return e.events }

// ownership is the engine's account of a stream.
type ownership struct {
	worker  *worker
	id      fib.StreamID
	entries int
}

// Apply makes a change to t. The owners of the streams that it concerns stand
// still meanwhile, so no packet meets the stages of one entry and the labels of
// another. After an error all is as it was.
func (e *Engine) Apply(t *table.Table, c fib.Change) error {
	from, staged := e.staged[c.Key], c.Entry != nil && c.Entry.Stages != nil
	if from == nil && !staged {
		return t.Apply(c)
	}
	if err := t.Prepare(c); err != nil {
		return err
	}
	to := from
	if delete(e.staged, c.Key); staged {
		to = e.own(c.Entry.Stages.Stream)
		e.staged[c.Key] = to
	}
	change := func() {
		e.visit(to.worker, func() { t.Commit(c, to.worker.number, to.worker.streams.Apply(c, to.worker.now)) })
	}
	if from == nil || from.worker == to.worker {
		change()
	} else {
		e.visit(from.worker, func() {
			from.worker.streams.Apply(fib.Change{Key: c.Key}, from.worker.now)
			change()
		})
	}
	if from != nil {
		if from.entries--; from.entries == 0 {
			delete(e.owners, from.id)
		}
	}
	return nil
}

// own counts one more entry of a stream. New streams go in turn to the workers
// that have a queue, since any other would be handed every frame.
func (e *Engine) own(id fib.StreamID) *ownership {
	o := e.owners[id]
	if o == nil {
		for range e.workers {
			if e.lastOwner = (e.lastOwner + 1) % len(e.workers); len(e.pools[e.workers[e.lastOwner]]) > 0 {
				break
			}
		}
		o = &ownership{worker: e.workers[e.lastOwner], id: id}
		e.owners[id] = o
	}
	o.entries++
	return o
}

// visit is do for an f that may send packets. The table's writer is waiting for
// it, so it can read the table without entering.
func (e *Engine) visit(w *worker, f func()) {
	e.do(w, func() {
		w.readClock()
		f()
	})
}

// orderQueue bounds the commands that wait for one worker.
const orderQueue = 256

// Command gives a stream a command, if it exists. It waits only if the owner is
// far behind: to be told that it is done would cost the owner a wake-up of this
// goroutine, ahead of the packet that it was asked for.
func (e *Engine) Command(c fib.Signal) {
	if o := e.owners[c.Stream]; o != nil {
		o.worker.orders <- c
		o.worker.wake()
	}
}

// obey carries out the commands that are waiting.
func (w *worker) obey() {
	for range len(w.orders) {
		w.streams.Command(<-w.orders, w.now)
	}
}

// StreamCounters returns the counters of an entry's stages, or nil if it has none.
func (e *Engine) StreamCounters(k fib.Key) (c stream.Counters) {
	if o := e.staged[k]; o != nil {
		e.do(o.worker, func() { c = o.worker.streams.Member(k).Counters() })
	}
	return c
}
