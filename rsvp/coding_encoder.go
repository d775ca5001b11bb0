package rsvp

import (
	"encoding/binary"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/timer"
	"lsrd/rsvp/internal/wire"
)

// Of a pair, the carrier's label takes the coded packets to the splitter. The
// encoder signals the carrier with the larger of the two bandwidths and the rider
// with none, so a router between reserves the right amount without knowing why.

const (
	// warmupMargin is for packets that were queued before the encoder while their
	// side copies, already at the decoder, were not yet being kept.
	warmupMargin = 100 * time.Millisecond
	// pairPatience is how long a rider waits for coding before its head is told.
	pairPatience = time.Second
)

// encoding is an LSP's state at a router that may encode it.
type encoding struct {
	enrolled bool
	assigned codingGroup
	pair     *codingPair
	// restUntil keeps it single while the packets of its last pair are on their
	// way: the next may have the other position.
	restUntil instant
}

// codingPair is two LSPs that this router has proposed to code together.
type codingPair struct {
	carrier, rider *codedLSP
	group          codingGroup
	// coding says that the routers downstream are ready, and packets are coded.
	coding bool
	// needy says that there is no room for both apart. They then share a
	// reservation before coding starts, or the rider's Path would get nowhere.
	needy bool
	// overdue says that a needy pair has not started in time.
	overdue bool
	timer   timer.Timer
}

func (p *codingPair) shares() bool { return p.coding || p.needy }

func (c *codedLSP) mate() *codedLSP {
	switch {
	case c.pair == nil:
		return nil
	case c.pair.carrier == c:
		return c.pair.rider
	default:
		return c.pair.carrier
	}
}

// rides reports whether c reserves nothing because its partner does.
func (c *codedLSP) rides() bool { return c.pair != nil && c.pair.shares() && c.pair.rider == c }

// inherits reports whether c is to replace an instance that rides. It reserves
// nothing either, since only one of them carries traffic.
func (x *codedLSPs) inherits(c *codedLSP) bool {
	old := x.lsps[c.sibling]
	return c.pair == nil && old != nil && old.rides() && old.pair.coding && old.next == c.next &&
		c.said.rate <= max(old.said.rate, old.mate().said.rate)
}

// enrol finds out whether this router may encode c, and looks for a partner.
func (x *codedLSPs) enrol(c *codedLSP) {
	may := c.origin == nil && c.side == nil && c.said.flags == sequenceActive && slices.ContainsFunc(c.said.encoders, x.e.isLocal)
	if !may {
		x.withdraw(c)
		return
	}
	if !c.enrolled {
		c.enrolled, c.assigned, x.singles = true, x.newGroup(), append(x.singles, c)
	}
	if c.pair != nil && !c.suits(c.mate()) {
		x.unpair(c.pair)
	}
	now := x.e.now()
	if c.pair != nil || now < c.restUntil {
		return
	}
	if i := slices.IndexFunc(x.singles, func(o *codedLSP) bool { return now >= o.restUntil && c.suits(o) }); i >= 0 {
		x.pair(x.singles[i], c)
	}
}

func (x *codedLSPs) newGroup() codingGroup {
	x.lastGroup++
	return codingGroup{x.e.settings.RouterID.As4(), x.lastGroup}
}

// suits reports whether two LSPs can be coded together. They need the same
// priorities, because one reservation will hold both.
func (c *codedLSP) suits(o *codedLSP) bool {
	return c.next == o.next && c.setup == o.setup && c.hold == o.hold && c.accepts(o) && o.accepts(c)
}

func (c *codedLSP) accepts(o *codedLSP) bool {
	wish := c.said.partner
	return slices.Contains(c.said.decoders, o.tail) && (wish == codingPartner{} || wish.key.sender == o.key.sender && wish.name == o.name)
}

func (x *codedLSPs) pair(older, newer *codedLSP) {
	p := &codingPair{carrier: older, rider: newer, group: older.assigned}
	if newer.said.rate > older.said.rate {
		p.carrier, p.rider = newer, older
	}
	p.timer.Fire = func() { x.pairTimedOut(p) }
	older.pair, newer.pair = p, p
	x.singles = without(without(x.singles, older), newer)
	x.reviewPair(p)
}

func (x *codedLSPs) unpair(p *codingPair) {
	x.setCoding(p, false)
	x.e.timers.Stop(&p.timer)
	x.reviewPair(p)
	for _, c := range []*codedLSP{p.carrier, p.rider} {
		c.pair, c.assigned, c.restUntil = nil, x.newGroup(), x.e.now()+lingerTime
		x.e.timers.Reset(&c.wake, lingerTime)
		x.singles = append(x.singles, c)
	}
}

// withdraw ends this router's part as c's encoder, if it has one.
func (x *codedLSPs) withdraw(c *codedLSP) {
	if c.pair != nil {
		x.unpair(c.pair)
	}
	if c.enrolled {
		c.enrolled, x.singles = false, without(x.singles, c)
	}
}

func (x *codedLSPs) reviewPair(p *codingPair) {
	x.e.review(p.carrier.lsp)
	x.e.review(p.rider.lsp)
}

// lacksRoom makes c, for which there is no bandwidth, ride with its partner.
func (x *codedLSPs) lacksRoom(c *codedLSP) {
	if p := c.pair; p != nil && !p.shares() {
		p.needy, p.carrier, p.rider = true, c.mate(), c
		x.e.timers.Reset(&p.timer, pairPatience)
		x.reviewPair(p)
	}
}

// pairTimedOut comes while a needy pair is not coded. After the heads have been
// told, both try for bandwidth of their own once in each refresh period.
func (x *codedLSPs) pairTimedOut(p *codingPair) {
	if p.overdue = !p.overdue; p.overdue {
		x.e.timers.Reset(&p.timer, x.e.settings.Refresh)
	} else {
		p.needy = false
	}
	x.reviewPair(p)
}

func (x *codedLSPs) setCoding(p *codingPair, on bool) {
	if p.coding == on {
		return
	}
	p.coding, p.needy, p.overdue = on, false, false
	x.e.timers.Stop(&p.timer)
	x.reviewPair(p)
	verb := "stopped coding with "
	if on {
		verb = "coding with "
	}
	x.e.note(p.carrier.lsp, false, verb+"an LSP from "+p.rider.key.sender.addr().String())
	x.e.note(p.rider.lsp, false, verb+"an LSP from "+p.carrier.key.sender.addr().String())
}

func (x *codedLSPs) rateFromEncoder(c *codedLSP, rate units.Rate) units.Rate {
	e, p := x.e, c.pair
	if p != nil && !p.shares() && e.admissible(c.lsp, c.branch(e.neighbors[c.next]), e.link(c.next.Link), c.next, rate) != nil {
		x.lacksRoom(c)
	}
	switch {
	case c.rides(), x.inherits(c):
		return 0
	case p != nil && p.shares():
		return max(rate, p.rider.said.rate)
	}
	return rate
}

// propose edits the terms in c's Path.
func (x *codedLSPs) propose(c *codedLSP, d *downstream, t *codingTerms) {
	p, mate := c.pair, c.mate()
	if t.group = c.assigned; p == nil {
		return
	}
	// A coded packet is as old as the older of its two parts.
	t.time = pathTime{min(t.time.least, mate.said.time.least), max(t.time.most, mate.said.time.most)}
	t.flags, t.group, t.partner = t.flags|codingActive, p.group, mate.asPartner()
	if p.overdue && c == p.rider && d.answered() { // else it has a better reason
		c.main.fail(x.e.fault(wire.BandwidthUnavailable,
			"not enough bandwidth beyond %s without coding, for which a decoder or the router where the two paths part is not ready", c.next.Link))
	}
}

// ready reports whether all that lies downstream of c can take coded packets.
func (x *codedLSPs) ready(c *codedLSP) bool {
	list := x.listed(c)
	if !list.merged || list.partner.key != c.mate().key {
		return false
	}
	for g, d := range c.downstreams {
		if d.branch.to.peer == c.next && (g != c.main || len(d.leaves) > 1) {
			return false // side copies go the same way, and would be coded too
		}
	}
	return true
}

func (x *codedLSPs) encode(c *codedLSP, entry *fib.Entry) *fib.Entry {
	p := c.pair
	if p == nil {
		return entry
	}
	position := x.listed(c).position
	x.setCoding(p, x.ready(c) && x.ready(c.mate()) && position != x.listed(c.mate()).position)
	switch {
	case entry == nil, c.rides() && !p.coding && !c.up && len(c.groups) == 1:
		return nil // it is admitted only by being coded
	case !p.coding:
		return entry
	}
	via := c.down().branch.to.nextHop()
	stages := stagesOf(c.lsp, entry)
	// The streams of this router's own tunnels are even.
	stages.Stream = fib.StreamID(binary.BigEndian.Uint32(p.group.originator[:]))<<32 | fib.StreamID(p.group.id<<1|1)
	stages.Encode = fib.Encode{
		Size: bufferFor(max(c.said.rate, c.mate().said.rate), max(c.said.hold, c.mate().said.hold)),
		Hold: c.said.hold, Warmup: c.said.time.most + warmupMargin, Position: position, Carrier: c == p.carrier,
		MTU:    c.down().mtu() - mpls.LSELen,
		Branch: 1 << slices.IndexFunc(entry.Out, func(o fib.NHLFE) bool { return o.Via == via }),
	}
	if x.e.afford(c.lsp, stages.Memory()) != nil {
		stages.Encode = fib.Encode{}
	}
	return entry
}

// answerFromEncoder tells upstream what the LSP is assured of, whoever holds it.
func (x *codedLSPs) answerFromEncoder(c *codedLSP, r *resv) {
	p, spec := c.pair, &r.flows[0].spec
	switch {
	case x.inherits(c):
		spec.Rate = wire.BandwidthOf(c.said.rate)
	case p != nil && p.coding && p.carrier.down() != nil:
		spec.Rate = wire.BandwidthOf(min(c.said.rate, p.carrier.down().demand()))
		return
	}
	r.extra = x.e.withPartnerList(r.extra, partnerList{})
}

func (x *codedLSPs) settleAtEncoder(c *codedLSP) {
	if c.main == nil {
		x.withdraw(c)
		return
	}
	for _, d := range c.main.downs {
		if err := d.leaves[0].err; err != nil && err.spec.Reason == wire.BandwidthUnavailable && d.rate == c.said.rate {
			x.lacksRoom(c)
		}
	}
}
