package forward

// This file tells the streams of a shaped port's queue: whether it has room, and
// what it has dropped. The queue and the stream may belong to different workers.

import (
	"encoding/binary"

	"lsrd/bpf"
	"lsrd/dataplane/internal/egress"
	"lsrd/dataplane/internal/table"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/stream"
)

// publish lets other workers see the queue's headroom.
func (sh *shaper) publish() {
	h := sh.queue.Headroom()
	if v := uint64(h.Spare)<<32 | uint64(h.Victim); v != sh.headroom.Load() {
		sh.headroom.Store(v)
	}
}

// branches yields the slot of each branch of m's entry, with its bit.
func (w *worker) branches(m *stream.Member) func(func(fib.Branches, *bpf.Slot) bool) {
	return func(yield func(fib.Branches, *bpf.Slot) bool) {
		for i, slot := 0, w.table.Find(m.Handle); slot != 0 && i < len(m.Entry.Out); i++ {
			s := w.table.Slot(slot)
			if slot = s.Next; !yield(1<<i, w.table.InUse(s)) {
				return
			}
		}
	}
}

func (h *streamHost) Congested(m *stream.Member, some fib.Branches) bool {
	for bit, s := range h.branches(m) {
		to := h.table.Adjacency(s)
		if some&bit != 0 && to.State() == bpf.Ready && !h.admits(&h.ports[to.Port()], egress.FlowID(m.Handle)) {
			return true
		}
	}
	return false
}

func (w *worker) admits(out *portView, flow egress.FlowID) bool {
	switch {
	case out.shaper != nil:
		return out.shaper.queue.Headroom().Admits(flow, 0)
	case out.headroom != nil:
		box, v := w.outboxes[out.relay.number], out.headroom.Load()
		return egress.Headroom{Spare: uint32(v >> 32), Victim: egress.FlowID(v)}.Admits(flow, int(box.written-box.consumed.Load()))
	default:
		return true
	}
}

// reportDrop hands a frame that a queue has dropped to the owner of its stream, if
// it has one. That may be this worker, which is then in the middle of the stream's
// Send, so it too gets the frame in the next round.
func (w *worker) reportDrop(port uint8, key uint32, frame []byte) {
	if state := w.streamState(key); state != nil {
		w.outboxes[state.Owner(w.number)].put(parcel{dropped: true, ingress: ingress{port: port}, key: key}, frame)
	}
}

// dropped takes what reportDrop handed over. The entry may have changed since.
func (w *worker) dropped(port uint8, key uint32, frame []byte) {
	state := w.streamState(key)
	if state == nil || state.Owner(w.number) != w.number {
		return
	}
	const macBits = 1<<48 - 1
	for bit, s := range w.branches(state.Member) {
		to, headers := w.table.Adjacency(s), ethLen+int(s.Depth)*mpls.LSELen
		if to.Port() == port && uint64(to.MAC()) == binary.LittleEndian.Uint64(frame)&macBits && headers < len(frame) {
			w.streams.Dropped(state.Member, bit, frame[headers:], w.now)
		}
	}
}

// streamState returns the state of an entry that has stages, or nil.
func (w *worker) streamState(key uint32) *table.State {
	if slot := w.table.Find(key); slot != 0 && w.table.Slot(slot).Flags&bpf.SlotState != 0 {
		if state := w.table.State(slot); state.Member != nil {
			return state
		}
	}
	return nil
}
