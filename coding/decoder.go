package coding

import (
	"bytes"
	"time"

	"lsrd/internal/seq"
	"lsrd/protect"
)

// DecoderConfig sets the bounds of a decoder.
type DecoderConfig struct {
	// Size bounds each of three rings, in bytes: side copies, coded packets
	// that await theirs, and decoded packets that await their turn. It
	// should cover the faster flow's rate for Wait.
	Size int
	// Wait is the longest that a coded packet waits for its side copy, and a
	// decoded one for an earlier one. It must cover the difference in delay
	// between the two paths, and any repair.
	Wait time.Duration
	// Reorder is how long a packet may still come after a later one on the
	// same path. After that it is lost, and the flow moves on. Where lost
	// packets are repaired, set it to Wait.
	Reorder time.Duration
	// SideRepaired says that a lost side copy may still come, until Wait is over.
	SideRepaired bool
	// AtOnce delivers packets as they are decoded, without restoring order.
	AtOnce bool
}

// DecoderStats counts packets.
type DecoderStats struct {
	Decoded     uint64 // recovered from a pair
	Uncoded     uint64 // came alone, in either form
	Undecodable uint64 // the right side copy did not come in time, or in the room
	Malformed   uint64 // not a sequenced packet, or found damaged
	Foreign     uint64 // carried only a packet of the partner
	Repeated    uint64 // a coded packet that was waiting already
	SideCopies  uint64
	// Order tells what became of the decoded and uncoded packets.
	Order protect.ResequencerStats
}

// Decoder recovers one flow, and delivers its packets intact, once each and in
// order. Call Pop until it returns nil after every Push and Side, and again at
// the Deadline. A caller that runs out of frames may stop, and carry on later.
//
// It needs no word of a restart or a change of partner: a pairing is right if
// what comes out of it is intact.
type Decoder struct {
	cfg     DecoderConfig
	side    sideCopies
	waiting waitingRoom
	order   *protect.Resequencer
	stats   DecoderStats

	// Plain and coded packets may take different paths, so until mixedUntil,
	// a Wait after the form last changed, their order proves nothing.
	plain, seen bool
	mixedUntil  time.Duration
}

// NewDecoder returns a decoder that has seen neither flow.
func NewDecoder(cfg DecoderConfig) *Decoder {
	return &Decoder{
		cfg:     cfg,
		side:    sideCopies{ring: protect.NewRing(cfg.Size)},
		waiting: newWaitingRoom(cfg.Size),
		order:   protect.NewResequencer(protect.ResequencerConfig{Size: cfg.Size, Wait: cfg.Wait, AtOnce: cfg.AtOnce}),
	}
}

// Configure changes the bounds, and keeps what is held. The rings never shrink.
func (d *Decoder) Configure(cfg DecoderConfig) {
	if cfg.Size = max(cfg.Size, d.cfg.Size); cfg.Size > d.cfg.Size {
		d.side.ring.Resize(cfg.Size)
		d.waiting.ring.Resize(cfg.Size)
	}
	d.cfg = cfg
	d.order.Configure(protect.ResequencerConfig{Size: cfg.Size, Wait: cfg.Wait, AtOnce: cfg.AtOnce})
}

// Stats returns the counters.
func (d *Decoder) Stats() DecoderStats {
	s := d.stats
	s.Order = d.order.Stats()
	return s
}

// Order returns the resequencer of the decoded flow, for repair to list its gaps
// and tell it of probes.
func (d *Decoder) Order() *protect.Resequencer { return d.order }

// Push takes a packet of the flow's own path, plain or coded, from its first
// sequence label on. If it is coded, the flow's label is at the given position.
//
// Push decodes in place. It returns the part of b to deliver now, or nil; b is
// not kept. A control message of the flow is returned as it comes.
func (d *Decoder) Push(b []byte, at seq.Position, now time.Duration) seq.Packet {
	if !seq.IsCoded(b) {
		p, err := seq.Parse(b)
		if err != nil || !p.Intact() {
			d.stats.Malformed++
			return nil
		}
		d.noteForm(true, now)
		return d.deliver(p, &d.stats.Uncoded, now)
	}
	c, err := seq.ParseCoded(b)
	if err != nil {
		d.stats.Malformed++
		return nil
	}
	if c.Label(at) == seq.Absent {
		d.stats.Foreign++
		return nil
	}
	d.noteForm(false, now)
	if c.Label(at.Other()) == seq.Absent {
		return d.pushUncoded(c, at, now)
	}
	if p := d.side.decode(c, at); p != nil {
		return d.deliver(p, &d.stats.Decoded, now)
	}
	if d.waiting.has(c, at) {
		d.stats.Repeated++
	} else {
		d.stats.Undecodable += d.waiting.add(c, at, now)
	}
	return nil
}

func (d *Decoder) pushUncoded(c seq.Coded, at seq.Position, now time.Duration) seq.Packet {
	p := c.Extract(at, nil)
	if p == nil {
		d.stats.Malformed++
		return nil
	}
	// A packet in flight while the positions change can be the partner's.
	if bytes.Equal(p, d.side.get(p.ID())) {
		d.stats.Foreign++
		return nil
	}
	return d.deliver(p, &d.stats.Uncoded, now)
}

// Side takes a side copy: a plain packet of the partner, from its sequence label
// on. b is neither changed nor kept. If a coded packet was waiting for it, Side may
// return a packet to deliver now, which is valid until the next Push or Side.
// The partner's control messages are ignored.
func (d *Decoder) Side(b []byte, now time.Duration) seq.Packet {
	partner, err := seq.Parse(b)
	if err == nil && partner.Type() == seq.Control {
		return nil
	}
	if err != nil {
		d.stats.Malformed++
		return nil
	}
	// Decoding goes first: it would wait for the copy's stores, which miss the cache.
	p := d.waiting.decode(partner)
	if d.side.add(partner, now) {
		d.stats.SideCopies++
	} else {
		d.stats.Malformed++
	}
	if p != nil {
		return d.deliver(p, &d.stats.Decoded, now)
	}
	return nil
}

// Pop returns the next held packet whose turn has come, or nil. The packet is
// valid until the next Push or Side.
func (d *Decoder) Pop(now time.Duration) seq.Packet {
	d.stats.Undecodable += d.waiting.expire(now - d.cfg.Wait)
	for {
		if p := d.order.Pop(now); p != nil {
			return p
		}
		if at, ok := d.provenLost(); !ok || now < at {
			return nil
		}
		if id, _, _ := d.order.Missing(); d.waiting.mayYield(id.Num.Label()) {
			oldest, _ := d.waiting.ring.Oldest()
			d.waiting.drop(oldest)
			d.stats.Undecodable++
		}
		d.order.Skip()
	}
}

// Deadline returns when Pop will next have work, if nothing more comes. The time
// may have passed.
func (d *Decoder) Deadline() (time.Duration, bool) {
	first, ok := d.order.Deadline()
	if ok { // else nothing is missing
		if at, lost := d.provenLost(); lost {
			first = min(first, at)
		}
	}
	if since, waits := d.waiting.ring.Since(); waits && (!ok || since+d.cfg.Wait < first) {
		return since + d.cfg.Wait, true
	}
	return first, ok
}

// provenLost returns when the packet that holds up the flow can be taken for
// lost: a later one has come by the same path, and either it is not among those
// that await a side copy, or a later side copy has come too.
func (d *Decoder) provenLost() (time.Duration, bool) {
	id, since, ok := d.order.Missing()
	if ok && d.waiting.mayYield(id.Num.Label()) {
		var passed time.Duration
		passed, ok = d.sidePassed(id)
		since = max(since, passed)
	}
	return max(since+d.cfg.Reorder, d.mixedUntil), ok
}

// sidePassed returns when the side copies went past the one that id needs, if they
// have, and if id is the packet that has waited longest.
func (d *Decoder) sidePassed(id seq.ID) (time.Duration, bool) {
	oldest, ok := d.waiting.ring.Oldest()
	c, at := seq.Coded(oldest.Data), positionOf(oldest.ID)
	if !ok || d.cfg.SideRepaired || c.Label(at) != id.Num.Label() {
		return 0, false
	}
	return d.side.passed(c.PartnerEpoch(id.Epoch), c.Label(at.Other()))
}

func (d *Decoder) noteForm(plain bool, now time.Duration) {
	if d.seen && plain != d.plain {
		d.mixedUntil = now + d.cfg.Wait
	}
	d.plain, d.seen = plain, true
}

func (d *Decoder) deliver(p seq.Packet, counter *uint64, now time.Duration) seq.Packet {
	if p.Type() == seq.Control {
		return p
	}
	*counter++
	if d.order.Push(p, now) {
		return p
	}
	return nil
}
