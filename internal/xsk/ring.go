package xsk

import "sync/atomic"

// ring is one side's view of a single-producer, single-consumer ring. Indices
// run freely and wrap at 2³²; the number of slots is a power of two.
type ring[T any] struct {
	slots    []T            // from consumer up to producer the consumer's, the rest the producer's
	producer *atomic.Uint32 // shared; only the producer writes it
	consumer *atomic.Uint32 // shared; only the consumer writes it
	flags    *atomic.Uint32 // shared; only the kernel writes it
}

// Size returns the number of slots.
func (r *ring[T]) Size() int { return len(r.slots) }

func (r *ring[T]) slot(index uint32) int { return int(index) & (len(r.slots) - 1) }

// Producer is the writing side of a ring. Entries are written in place, and the
// consumer sees none of them until Publish.
type Producer[T any] struct {
	ring[T]
	next      uint32 // private: index of the next entry to write
	published uint32 // private: what was last stored in producer
	limit     uint32 // private: consumer plus the size, as last read
}

// Free returns the number of entries that can be put now.
func (p *Producer[T]) Free() int {
	p.limit = p.consumer.Load() + uint32(len(p.slots))
	return int(p.limit - p.next)
}

// Put writes one entry, or reports that the ring is full. It reads the
// consumer's cache line only when the room last seen is used up.
func (p *Producer[T]) Put(entry T) bool {
	if p.next == p.limit && p.Free() == 0 {
		return false
	}
	p.slots[p.slot(p.next)] = entry
	p.next++
	return true
}

// PutAll writes as many of the leading entries as fit, and returns how many.
func (p *Producer[T]) PutAll(entries []T) int {
	if int(p.limit-p.next) < len(entries) {
		entries = entries[:min(len(entries), p.Free())]
	}
	n := copy(p.slots[p.slot(p.next):], entries)
	copy(p.slots, entries[n:])
	p.next += uint32(len(entries))
	return len(entries)
}

// Publish hands the consumer all that was put. With nothing new it is free.
func (p *Producer[T]) Publish() {
	if p.published != p.next {
		p.published = p.next
		p.producer.Store(p.next)
	}
}

// Pending returns the number of published entries that the consumer has not
// released. The kernel may release an entry some time after it has used it.
func (p *Producer[T]) Pending() int { return int(p.published - p.consumer.Load()) }

// Consumer is the reading side of a ring.
type Consumer[T any] struct {
	ring[T]
	next uint32 // private: index of the oldest entry not released; equals consumer
}

// Len returns the number of entries waiting.
func (c *Consumer[T]) Len() int { return int(c.producer.Load() - c.next) }

// Peek returns up to n of the oldest entries, in place. They are the caller's to
// read until Release. A batch stops at the end of the ring's memory, so only an
// empty batch means an empty ring.
func (c *Consumer[T]) Peek(n int) []T {
	run := c.slots[c.slot(c.next):]
	n = min(n, c.Len(), len(run))
	return run[:n:n]
}

// Release gives back the slots of the first n entries of the last Peek.
func (c *Consumer[T]) Release(n int) {
	if n > 0 {
		c.next += uint32(n)
		c.consumer.Store(c.next)
	}
}

// Addr is an offset into a UMEM. Any address in a chunk names that chunk on the
// fill ring.
type Addr uint64

// Desc locates a frame. It is laid out as the kernel's struct xdp_desc.
type Desc struct {
	Addr    Addr // the frame's first byte
	Len     uint32
	Options uint32 // zero: a frame never spans chunks
}

// FillRing gives the kernel empty chunks to receive into.
type FillRing struct{ Producer[Addr] }

// RXRing delivers received frames, whose chunks are then the program's.
type RXRing struct{ Consumer[Desc] }

// TXRing gives the kernel frames to send. Nothing leaves before [Socket.Kick].
type TXRing struct{ Producer[Desc] }

// CompletionRing returns the address of each frame that the kernel took from
// the TX ring, sent or dropped. Transmission stops while this ring is full.
type CompletionRing struct{ Consumer[Addr] }
