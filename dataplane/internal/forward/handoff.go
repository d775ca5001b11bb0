package forward

import (
	"sync/atomic"
	"unsafe"

	"lsrd/bpf"
)

// A parcel describes a frame that one worker hands another: to execute an entry
// whose state the other owns, or to transmit on a port that the other serves.
type parcel struct {
	length             uint32 // of the frame; 0 marks the unused end of the ring's memory
	resume, expendable bool
	// dropped marks a frame of the entry under key that the port's queue dropped.
	dropped bool
	// Where the frame came from or, to transmit, the port that it goes to.
	ingress

	removed, ttl      uint8  // to resume
	key, reservedKbit uint32 // to transmit
	adjacency         uint16 // likewise
}

// handoffSize is a ring's memory: 60 ms of full frames at 20,000 a second.
const handoffSize = 2 << 20

// A handoff is a ring of frames from one worker to another. Frames are copied
// in, so every chunk stays with its worker. A record is a parcel, which lies in
// the headroom, and then the frame.
type handoff struct {
	mem      []byte
	written  uint64 // the producer's, ahead of produced during a round
	produced atomic.Uint64
	_        [64]byte
	consumed atomic.Uint64
}

const recordAlign = 64

func recordSize(frameLen int) uint64 {
	return uint64(headroom+frameLen+recordAlign-1) &^ (recordAlign - 1)
}

func (h *handoff) parcelAt(position uint64) *parcel {
	return (*parcel)(unsafe.Pointer(&h.mem[position%handoffSize]))
}

func (h *handoff) empty() bool { return h.consumed.Load() == h.produced.Load() }

// hasRoom reports whether any frame would fit, even at the end of the memory.
func (h *handoff) hasRoom() bool {
	return h.written+2*recordSize(maxFrame)-h.consumed.Load() <= handoffSize
}

func (h *handoff) put(p parcel, frame []byte) bool {
	size := recordSize(len(frame))
	var skip uint64
	if left := handoffSize - h.written%handoffSize; left < size {
		skip = left
	}
	if h.written+skip+size-h.consumed.Load() > handoffSize {
		return false
	}
	if skip > 0 {
		h.parcelAt(h.written).length = 0
		h.written += skip
	}
	p.length = uint32(len(frame))
	*h.parcelAt(h.written) = p
	copy(h.mem[h.written%handoffSize+headroom:], frame)
	h.written += size
	return true
}

func (w *worker) handOff(to int, p parcel, frame []byte) {
	switch {
	case len(frame) > maxFrame:
		w.counters[bpf.DropFrameTooLong]++
	case w.outboxes[to].put(p, frame):
		w.counters[countHandedOff]++
	default:
		w.counters[dropHandoffFull]++
	}
}

// post publishes what this round handed off, and wakes those it went to.
func (w *worker) post() {
	for to, h := range w.outboxes {
		if h.written == h.produced.Load() {
			continue
		}
		h.produced.Store(h.written)
		if other := w.peers[to]; other.sleeping.Load() {
			other.wake()
		}
	}
}

// accept takes a batch from another worker.
func (w *worker) accept(h *handoff) (n int) {
	position, end := h.consumed.Load(), h.produced.Load()
	if position == end {
		return 0
	}
	for ; position != end && n < batch; n++ {
		from := *h.parcelAt(position)
		if from.length == 0 {
			position += handoffSize - position%handoffSize
			continue
		}
		start := int(position%handoffSize) + headroom
		p := packet{buf: h.mem, start: start, end: start + int(from.length), ingress: from.ingress, key: from.key, adjacency: from.adjacency, expendable: from.expendable}
		switch {
		case from.resume:
			w.resume(&p, from)
		case from.dropped:
			w.dropped(from.port, from.key, p.frame())
		default:
			w.transmit(&p, from.port, from.reservedKbit)
		}
		position += recordSize(int(from.length))
	}
	h.consumed.Store(position)
	return n
}
