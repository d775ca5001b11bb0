package protect

import (
	"time"

	"lsrd/internal/seq"
)

// copies are the packets that a router still owes the merge point, in the order
// in which they came. The newest of them may be waiting to be sent:
//
//	acknowledged │ sent, and kept in case │ waiting │ yet to come
//	             └──────────────── ring ────────────┘
type copies struct {
	ring *Ring
	// next is the first of the packets that wait, which take waitingBytes.
	next         seq.ID
	waitingBytes int
	// newest is the packet that came last.
	newest seq.ID
	// If uncovered is set, packets up to lost were overwritten while still owed.
	uncovered bool
	lost      seq.ID
}

func (c *copies) waiting() bool { return c.waitingBytes > 0 }

// crowded reports whether the next packet might overwrite one that waits. Up to
// a frame's length can go unused where the ring wraps.
func (c *copies) crowded() bool {
	return c.waiting() && c.waitingBytes+2*Footprint(jumboFrame) > len(c.ring.log)
}

// keep stores p, as waiting if wait is set, which it must be if others wait. It
// reports how many owed copies made way, and whether p is in the ring now.
func (c *copies) keep(p seq.Packet, wait bool, now time.Duration) (overwritten int, kept bool) {
	id := p.ID()
	gone, kept := c.ring.Put(id, p, now)
	if !kept {
		return 0, false
	}
	c.newest = id
	if wait && !c.waiting() {
		c.next = id
	}
	if wait {
		c.waitingBytes += Footprint(len(p))
	}
	if gone.Packets > 0 {
		c.uncovered, c.lost = true, gone.Last
		c.recount()
	}
	return gone.Packets, true
}

// recount puts the account right if the ring has overwritten a packet that
// waited, as it may for numbers that are far apart.
func (c *copies) recount() {
	if !c.waiting() {
		return
	}
	if _, _, ok := c.ring.Get(c.next); !ok || c.waitingBytes > c.ring.Bytes() {
		c.rewind()
	}
}

// rewind makes every copy wait.
func (c *copies) rewind() {
	oldest, _ := c.ring.Oldest()
	c.next, c.waitingBytes = oldest.ID, c.ring.Bytes()
}

// spacing returns the mean time between the arrivals of the packets that wait, for
// one as long as the first of them.
func (c *copies) spacing(now time.Duration) time.Duration {
	p, at, _ := c.ring.Get(c.next)
	return time.Duration(float64(now-at) * float64(Footprint(len(p))) / float64(c.waitingBytes))
}

// take returns the first packet that waits, which no longer does. It is valid
// until the next keep.
func (c *copies) take() seq.Packet {
	p, _, _ := c.ring.Get(c.next)
	following, more := c.ring.after(c.next)
	if c.next, c.waitingBytes = following, c.waitingBytes-Footprint(len(p)); !more {
		c.waitingBytes = 0
	}
	return p
}

// release drops the copies up to and including ack.
func (c *copies) release(ack seq.ID) {
	c.uncovered = c.uncovered && !c.covers(ack, c.lost)
	for {
		oldest, ok := c.ring.Oldest()
		if !ok || !c.covers(ack, oldest.ID) {
			return
		}
		if c.waiting() && oldest.ID == c.next {
			c.take()
		}
		c.ring.Delete(oldest.ID)
	}
}

// covers reports whether ack speaks for id. A merge point that follows the newest
// stream has no use for an earlier one.
func (c *copies) covers(ack, id seq.ID) bool {
	if ack.Epoch != id.Epoch {
		return ack.Epoch == c.newest.Epoch
	}
	return ack.Num.Sub(id.Num) >= 0
}

// lacks reports whether id is owed, but was overwritten here.
func (c *copies) lacks(id seq.ID) bool {
	return c.uncovered && id.Epoch == c.lost.Epoch && id.Num.Sub(c.lost.Num) <= 0
}

// clear drops every copy.
func (c *copies) clear() {
	for oldest, ok := c.ring.Oldest(); ok; oldest, ok = c.ring.Oldest() {
		c.ring.Delete(oldest.ID)
	}
	c.waitingBytes, c.uncovered = 0, false
}

// after returns the packet that was put next after id, of those held.
func (r *Ring) after(id seq.ID) (seq.ID, bool) {
	at, _, _ := r.find(keyOf(id))
	if at == 0 {
		return seq.ID{}, false
	}
	for off := int(at - 1); ; {
		if off += Footprint(r.record(ref(off + 1)).length()); off == r.wrap {
			off = 0
		}
		if off == r.head {
			return seq.ID{}, false
		}
		if h := r.record(ref(off + 1)); h.key() != deleted {
			return h.id(), true
		}
	}
}
