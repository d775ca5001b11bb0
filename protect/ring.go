// Package protect keeps sequenced packets from being lost, duplicated or
// reordered. It has no sockets, clocks or goroutines: time is an argument, read
// from a monotonic clock, and each value has one owner. Nothing allocates per
// packet.
package protect

import (
	"encoding/binary"
	"iter"
	"math/bits"
	"time"

	"lsrd/internal/seq"
)

const (
	maxRingSize = 1<<31 - 1
	// There is an index slot for every bytesPerSlot of a ring, within bounds.
	bytesPerSlot       = 64
	minSlots, maxSlots = 1 << 6, 1 << 20
	// maxChain bounds the packets that share a slot, and so the work of a
	// look-up. Those of one stream share none unless they are far apart.
	maxChain = 4
)

// Ring is a replay ring: copies of recent packets, found by their IDs in
// constant time. When it is full, those that were put first make way.
//
// Packets lie end to end in a circular log, in the order they were put, and an
// index on the low bits of their numbers points into it. Neither is touched
// before it is needed, and a ring that empties starts again at its first byte.
type Ring struct {
	log   []byte
	index []ref
	owner *mapping // of both
	// Records fill log[tail:head], or, while wrap is not zero, log[tail:wrap]
	// and then log[:head]. The one at tail is never a deleted one.
	tail, head, wrap int
	packets, bytes   int
}

// Copy is a packet in a ring. Data is valid until the next Put or Resize, and
// must not outlive the ring.
type Copy struct {
	ID   seq.ID
	At   time.Duration // when it was put
	Data []byte
}

// Overwritten tells of the packets that had to make way.
type Overwritten struct {
	Packets int
	// Last is the one that went last, and At is when it had been put: the
	// ring reaches back no further than that.
	Last seq.ID
	At   time.Duration
}

// ref is the offset of a record in the log plus one, or zero for none.
type ref uint32

// record is the header that precedes each packet in the log: its key (8 bytes),
// time (8), length (4) and the next older record of its slot (4).
type record [24]byte

// deleted is a key that no ID has.
const deleted = ^uint64(0)

func keyOf(id seq.ID) uint64 { return uint64(id.Epoch)<<40 | uint64(id.Num) }

func (h *record) key() uint64       { return binary.NativeEndian.Uint64(h[0:]) }
func (h *record) at() time.Duration { return time.Duration(binary.NativeEndian.Uint64(h[8:])) }
func (h *record) length() int       { return int(binary.NativeEndian.Uint32(h[16:])) }
func (h *record) next() ref         { return ref(binary.NativeEndian.Uint32(h[20:])) }
func (h *record) setKey(k uint64)   { binary.NativeEndian.PutUint64(h[0:], k) }
func (h *record) setNext(at ref)    { binary.NativeEndian.PutUint32(h[20:], uint32(at)) }

func (h *record) id() seq.ID {
	return seq.ID{Epoch: seq.Epoch(h.key() >> 40), Num: seq.Num(h.key() & (1<<40 - 1))}
}

// Footprint returns how much of a ring a packet of n bytes takes up. To be sure
// of holding some packets, a ring needs their footprints and the largest again.
func Footprint(n int) int { return (len(record{}) + n + 7) &^ 7 }

// NewRing returns a ring of size bytes, at most 2 GiB. Its index takes up to an
// eighth as much again.
func NewRing(size int) *Ring {
	size = min(max(size, 0), maxRingSize)
	slots := min(max(size/bytesPerSlot, minSlots), maxSlots)
	r := new(Ring)
	r.log, r.index, r.owner = allocate(size, 1<<bits.Len(uint(slots-1)))
	return r
}

// Len returns the number of packets held.
func (r *Ring) Len() int { return r.packets }

// Bytes returns the sum of the footprints of the packets held.
func (r *Ring) Bytes() int { return r.bytes }

// Put stores a copy of data under id. It reports false and changes nothing if
// id is there already, or if data is too large for the whole ring.
func (r *Ring) Put(id seq.ID, data []byte, now time.Duration) (lost Overwritten, ok bool) {
	key, need := keyOf(id), Footprint(len(data))
	found, last, depth := r.find(key)
	if found != 0 || need > len(r.log) {
		return lost, false
	}
	if depth == maxChain {
		r.overwrite(last, &lost)
	}
	for !r.hasRoom(need) {
		r.overwrite(ref(r.tail+1), &lost)
	}
	if r.head+need > len(r.log) {
		r.wrap, r.head = r.head, 0
	}
	at, slot := ref(r.head+1), r.slot(key)
	h := r.record(at)
	h.setKey(key)
	binary.NativeEndian.PutUint64(h[8:], uint64(now))
	binary.NativeEndian.PutUint32(h[16:], uint32(len(data)))
	h.setNext(*slot)
	copy(r.log[r.head+len(h):], data)
	*slot = at
	r.head += need
	r.packets++
	r.bytes += need
	return lost, true
}

// Fits reports whether n bytes can be put under id without overwriting anything.
func (r *Ring) Fits(id seq.ID, n int) bool {
	_, _, depth := r.find(keyOf(id))
	return depth < maxChain && r.hasRoom(Footprint(n))
}

// Get returns the packet stored under id.
func (r *Ring) Get(id seq.ID) (data []byte, at time.Duration, ok bool) {
	found, _, _ := r.find(keyOf(id))
	if found == 0 {
		return nil, 0, false
	}
	return r.data(found), r.record(found).at(), true
}

// Delete removes the packet stored under id and returns it, valid until the next
// Put or Resize. Its space is free once all that were put before it are gone.
func (r *Ring) Delete(id seq.ID) (data []byte, ok bool) {
	found, _, _ := r.find(keyOf(id))
	if found == 0 {
		return nil, false
	}
	r.remove(found)
	return r.data(found), true
}

// Oldest returns the packet that was put first of those held.
func (r *Ring) Oldest() (Copy, bool) {
	if r.packets == 0 {
		return Copy{}, false
	}
	return r.copyAt(ref(r.tail + 1)), true
}

// Since returns when the Oldest packet was put, at less cost.
func (r *Ring) Since() (time.Duration, bool) {
	if r.packets == 0 {
		return 0, false
	}
	return r.record(ref(r.tail + 1)).at(), true
}

// All yields the packets in the order they were put. The ring must not change
// meanwhile.
func (r *Ring) All() iter.Seq[Copy] {
	return func(yield func(Copy) bool) {
		for off, left := r.tail, r.packets; left > 0; {
			h := r.record(ref(off + 1))
			if h.key() != deleted {
				if left--; !yield(r.copyAt(ref(off + 1))) {
					return
				}
			}
			if off += Footprint(h.length()); off == r.wrap {
				off = 0
			}
		}
	}
}

// Resize gives the ring a new size and keeps the newest packets that fit.
func (r *Ring) Resize(size int) (lost Overwritten) {
	resized := NewRing(size)
	for r.bytes > len(resized.log) {
		r.overwrite(ref(r.tail+1), &lost)
	}
	for c := range r.All() {
		if o, _ := resized.Put(c.ID, c.Data, c.At); o.Packets > 0 {
			lost = Overwritten{lost.Packets + o.Packets, o.Last, o.At}
		}
	}
	*r = *resized
	return lost
}

func (r *Ring) record(at ref) *record { return (*record)(r.log[at-1:]) }

func (r *Ring) data(at ref) []byte {
	start := int(at-1) + len(record{})
	end := start + r.record(at).length()
	return r.log[start:end:end]
}

func (r *Ring) copyAt(at ref) Copy {
	h := r.record(at)
	return Copy{ID: h.id(), At: h.at(), Data: r.data(at)}
}

// slot offsets each epoch in the index, since all streams start at number 0.
func (r *Ring) slot(key uint64) *ref {
	return &r.index[(key+key>>40*0x9e3779b1)&uint64(len(r.index)-1)]
}

// find returns the record with a key, the last record that it passed on the way
// and how many it passed.
func (r *Ring) find(key uint64) (found, last ref, depth int) {
	for found = *r.slot(key); found != 0; depth++ {
		h := r.record(found)
		if h.key() == key {
			break
		}
		last, found = found, h.next()
	}
	return found, last, depth
}

func (r *Ring) hasRoom(need int) bool {
	if r.wrap != 0 {
		return r.head+need <= r.tail
	}
	return r.head+need <= len(r.log) || need <= r.tail
}

func (r *Ring) overwrite(at ref, lost *Overwritten) {
	h := r.record(at)
	lost.Packets++
	lost.Last, lost.At = h.id(), h.at()
	r.remove(at)
}

func (r *Ring) remove(at ref) {
	h := r.record(at)
	if slot := r.slot(h.key()); *slot == at {
		*slot = h.next()
	} else {
		_, before, _ := r.find(h.key())
		r.record(before).setNext(h.next())
	}
	h.setKey(deleted)
	r.bytes -= Footprint(h.length())
	if r.packets--; r.packets == 0 {
		r.tail, r.head, r.wrap = 0, 0, 0
		return
	}
	for h = r.record(ref(r.tail + 1)); h.key() == deleted; h = r.record(ref(r.tail + 1)) {
		if r.tail += Footprint(h.length()); r.tail == r.wrap {
			r.tail, r.wrap = 0, 0
		}
	}
}
