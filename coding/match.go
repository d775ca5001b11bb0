package coding

import (
	"bytes"
	"math/bits"
	"slices"
	"time"

	"lsrd/internal/mpls"
	"lsrd/internal/seq"
	"lsrd/protect"
)

// This file brings a coded packet and its side copy together, whichever comes
// first. A coded packet shows only the partner's label, not its epoch or lap, so
// both are filed by label, and the few candidates are tried in turn.

// sideCopies keeps the partner's recent packets.
type sideCopies struct {
	ring *protect.Ring
	// epochs are the streams heard from, latest first. There are several
	// around a restart or a change of partner.
	epochs [4]seq.Epoch
	known  int
	// last is the copy that came last.
	last seq.ID
}

func sideKey(e seq.Epoch, l mpls.Label) seq.ID { return seq.ID{Epoch: e, Num: seq.Num(l)} }

// add stores p, or reports false if it finds p damaged. It looks only if p would
// displace something, which halves the CRC work: a damaged copy decodes nothing.
func (s *sideCopies) add(p seq.Packet, now time.Duration) bool {
	id := p.ID()
	key := sideKey(id.Epoch, id.Num.Label())
	i := slices.Index(s.epochs[:s.known], id.Epoch)
	_, _, taken := s.ring.Get(key)
	if (i < 0 || taken) && !p.Intact() {
		return false
	}
	if i < 0 {
		s.known = min(s.known+1, len(s.epochs))
		i = s.known - 1
	}
	copy(s.epochs[1:], s.epochs[:i])
	s.epochs[0], s.last = id.Epoch, id

	if taken {
		s.ring.Delete(key) // a duplicate, damaged, or of another lap
	}
	s.ring.Put(key, p, now)
	return true
}

// get returns the copy with the epoch and label of id, or nil.
func (s *sideCopies) get(id seq.ID) seq.Packet {
	p, _, _ := s.ring.Get(sideKey(id.Epoch, id.Num.Label()))
	return p
}

// decode returns the packet at a position of c, if its side copy is here.
func (s *sideCopies) decode(c seq.Coded, at seq.Position) seq.Packet {
	for _, e := range s.epochs[:s.known] {
		if partner, _, ok := s.ring.Get(sideKey(e, c.Label(at.Other()))); ok {
			if p := c.Extract(at, partner); p != nil {
				return p
			}
		}
	}
	return nil
}

// longestHole bounds the search for the first copy after a run of lost ones.
const longestHole = 256

// passed returns when the first copy came that is later than the one with an epoch
// and a label, if one has.
func (s *sideCopies) passed(e seq.Epoch, l mpls.Label) (time.Duration, bool) {
	if s.last.Epoch != e {
		return 0, false
	}
	missing := s.last.Num.Nearest(l)
	for i := range min(s.last.Num.Sub(missing), longestHole) {
		if _, at, ok := s.ring.Get(sideKey(e, missing.Add(i+1).Label())); ok {
			return at, true
		}
	}
	return 0, false
}

// seats is how many coded packets can wait for side copies with the same label,
// which are then of different epochs. Odd seats are for the lower position.
const seats = 4

// waitingRoom keeps the coded packets that came before their side copies.
type waitingRoom struct {
	ring *protect.Ring
	// own counts those packets by the low bits of our own flow's label.
	own []uint32
}

func newWaitingRoom(size int) waitingRoom {
	slots := min(max(size/64, 64), int(mpls.MaxLabel))
	return waitingRoom{ring: protect.NewRing(size), own: make([]uint32, 1<<bits.Len(uint(slots)))}
}

func seatKey(seat int, partner mpls.Label) seq.ID { return sideKey(seq.Epoch(seat), partner) }

func positionOf(key seq.ID) seq.Position { return seq.Position(key.Epoch & 1) }

func (w *waitingRoom) count(own mpls.Label) *uint32 { return &w.own[int(own)&(len(w.own)-1)] }

// mayYield reports false if no waiting packet holds the one with our label own.
func (w *waitingRoom) mayYield(own mpls.Label) bool { return *w.count(own) > 0 }

// has reports whether the same pair waits already. The control word tells; marks
// and padding may differ.
func (w *waitingRoom) has(c seq.Coded, at seq.Position) bool {
	const from, to = 2 * mpls.LSELen, seq.CodedOverhead
	for seat := int(at); seat < seats; seat += 2 {
		if b, _, ok := w.ring.Get(seatKey(seat, c.Label(at.Other()))); ok && bytes.Equal(b[from:to], c[from:to]) {
			return true
		}
	}
	return false
}

// add stores c, and returns how many packets were dropped for lack of room.
func (w *waitingRoom) add(c seq.Coded, at seq.Position, now time.Duration) (dropped uint64) {
	for seat := int(at); seat < seats; seat += 2 {
		key := seatKey(seat, c.Label(at.Other()))
		if _, _, taken := w.ring.Get(key); taken {
			continue
		}
		for ; !w.ring.Fits(key, len(c)); dropped++ {
			oldest, ok := w.ring.Oldest()
			if !ok {
				return dropped + 1
			}
			w.drop(oldest)
		}
		w.ring.Put(key, c, now)
		*w.count(c.Label(at))++
		return dropped
	}
	return 1
}

// decode returns the packet that was waiting for partner, if one was.
func (w *waitingRoom) decode(partner seq.Packet) seq.Packet {
	if w.ring.Len() == 0 {
		return nil
	}
	for seat := range seats {
		key := seatKey(seat, mpls.ReadLSE(partner).Label())
		if c, _, ok := w.ring.Get(key); ok {
			if p := seq.Coded(c).Extract(positionOf(key), partner); p != nil {
				w.ring.Delete(key)
				*w.count(mpls.ReadLSE(p).Label())--
				return p
			}
		}
	}
	return nil
}

// expire drops the packets that came no later than cutoff, and counts them.
func (w *waitingRoom) expire(cutoff time.Duration) (dropped uint64) {
	for ; ; dropped++ {
		oldest, ok := w.ring.Oldest()
		if !ok || oldest.At > cutoff {
			return dropped
		}
		w.drop(oldest)
	}
}

func (w *waitingRoom) drop(c protect.Copy) {
	*w.count(seq.Coded(c.Data).Label(positionOf(c.ID)))--
	w.ring.Delete(c.ID)
}
