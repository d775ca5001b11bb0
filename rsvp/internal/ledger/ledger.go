// Package ledger keeps the books of one link's bandwidth: admission by
// priority, sharing and preemption (RFC 3209 sections 2.5 and 4.7.3).
//
// No operation costs more as the link fills: only the claims that share with
// the one at hand, and those that it preempts, are visited.
package ledger

import "lsrd/internal/units"

// Priorities is the number of priorities; 0 is the highest.
const Priorities = 8

// Claim is one holder's bandwidth, made to be embedded in the holder. The zero
// value holds nothing. A claim that is held must not be copied.
type Claim[T any] struct {
	// Owner lets the caller find the holder of a claim that was preempted.
	Owner T

	rate         units.Rate
	peer         *Claim[T] // ring of the claims that share; nil if not held
	older, newer *Claim[T] // among those of one priority, if rate is not zero
	hold         uint8
}

// Held reports whether c is on the books.
func (c *Claim[T]) Held() bool { return c.peer != nil }

// Rate returns what c holds.
func (c *Claim[T]) Rate() units.Rate { return c.rate }

// ring returns what the claims that share with c hold between them, at each
// priority or a higher one: the largest of their rates, not the sum.
func (c *Claim[T]) ring() (held [Priorities]units.Rate) {
	if c == nil || !c.Held() {
		return held
	}
	for m := c.peer; ; m = m.peer {
		for p := m.hold; p < Priorities; p++ {
			held[p] = max(held[p], m.rate)
		}
		if m == c {
			return held
		}
	}
}

func (c *Claim[T]) sharesWith(other *Claim[T]) bool {
	for m := c.peer; m != other; m = m.peer {
		if m == c {
			return false
		}
	}
	return true
}

// Request asks for bandwidth.
type Request[T any] struct {
	Rate        units.Rate
	Setup, Hold uint8
	// Share is a claim on the same ledger whose bandwidth may be used too, or
	// nil. A claim that is already held keeps the company that it has.
	Share *Claim[T]
}

// Ledger is the books of one link. The zero value has no bandwidth.
type Ledger[T any] struct {
	capacity units.Rate
	held     [Priorities]units.Rate // at each priority or a higher one
	newest   [Priorities]*Claim[T]
}

// Reserved returns what is held at each priority.
func (l *Ledger[T]) Reserved() [Priorities]units.Rate {
	each := l.held
	for p := 1; p < Priorities; p++ {
		each[p] -= l.held[p-1]
	}
	return each
}

// Available returns the most that r could get for c, which may be nil.
func (l *Ledger[T]) Available(c *Claim[T], r Request[T]) units.Rate {
	if c == nil || !c.Held() {
		c = r.Share
	}
	// A claim that could take more than it can keep would preempt its
	// preemptor, for ever.
	p := max(r.Setup, r.Hold)
	return l.capacity - (l.held[p] - c.ring()[p])
}

// Reserve makes c hold what r asks for, and returns the claims that it has
// released to make room. If r cannot be met, nothing changes.
func (l *Ledger[T]) Reserve(c *Claim[T], r Request[T]) (preempted []*Claim[T], ok bool) {
	if c.Held() && c.rate == r.Rate && c.hold == r.Hold {
		return nil, true
	}
	if r.Rate > l.Available(c, r) {
		return nil, false
	}
	share := r.Share
	if c.Held() {
		share = c.peer
		l.Release(c)
	}
	if share == c {
		share = nil
	}
	before := share.ring()
	c.rate, c.hold, c.peer = r.Rate, r.Hold, c
	if share != nil {
		c.peer, share.peer = share.peer, c
	}
	l.book(before, c.ring())
	if c.rate > 0 {
		if c.older = l.newest[c.hold]; c.older != nil {
			c.older.newer = c
		}
		l.newest[c.hold] = c
	}
	return l.shed(c), true
}

// Release takes c off the books, if it is held.
func (l *Ledger[T]) Release(c *Claim[T]) {
	if !c.Held() {
		return
	}
	before := c.ring()
	last := c
	for last.peer != c {
		last = last.peer
	}
	last.peer = c.peer
	if c.older != nil {
		c.older.newer = c.newer
	}
	if c.newer != nil {
		c.newer.older = c.older
	} else if l.newest[c.hold] == c {
		l.newest[c.hold] = c.older
	}
	*c = Claim[T]{Owner: c.Owner}
	l.book(before, last.ring())
}

// Resize sets the capacity, and returns the claims that it has released
// because they no longer fit.
func (l *Ledger[T]) Resize(capacity units.Rate) []*Claim[T] {
	l.capacity = capacity
	return l.shed(nil)
}

func (l *Ledger[T]) book(before, after [Priorities]units.Rate) {
	for p := range l.held {
		l.held[p] += after[p] - before[p]
	}
}

// shed releases claims until the rest fit: the lowest priority first, and there
// the newest. It spares those that share with spare.
func (l *Ledger[T]) shed(spare *Claim[T]) (released []*Claim[T]) {
	for p := Priorities - 1; p >= 0; p-- {
		for c := l.newest[p]; c != nil && l.held[Priorities-1] > l.capacity; {
			victim := c
			c = c.older
			if spare == nil || !spare.sharesWith(victim) {
				l.Release(victim)
				released = append(released, victim)
			}
		}
	}
	return released
}
