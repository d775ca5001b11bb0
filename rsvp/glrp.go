package rsvp

import (
	"cmp"
	"math/bits"
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/wire"
)

// This file sets up GLRP's GPlane: the gossip routers of a privileged LSP, each of
// which knows the one before it and those after it. GPath and GResv carry that
// past other routers, which pass them on unread. glrp_hello.go carries the
// requests, and package protect/glrp decides on them.

// GLRPSettings are a router's part in GLRP.
type GLRPSettings struct {
	// Enabled makes it a gossip router. So does a Threshold that is not zero,
	// while more than that share of some link is reserved.
	Enabled   bool
	Threshold units.Ratio
	// Buffer is shared among the privileged LSPs, by their levels.
	Buffer units.Size
	// Budget bounds what an LSP retransmits, as a share of what it forwards.
	Budget      units.Ratio
	MaxDiameter uint8
}

// Privilege is what a tunnel asks of GLRP. Level 0 is nothing.
type Privilege struct {
	Level uint8
	// AtOnce has the tail deliver packets as they come, and only drop duplicates.
	AtOnce bool
}

// GLRPStatus is an LSP's row of the GTable.
type GLRPStatus struct {
	Level uint8
	// Gossip says that this router takes part. Buffer is its share then.
	Gossip bool
	Buffer int
	// Previous and Next are the router IDs of the nearest gossip routers.
	Previous netip.Addr
	Next     []netip.Addr
	// Notice says at the head which losses cannot be repaired, and elsewhere why a
	// router with GLRP takes no part.
	Notice string
}

var (
	gPath = wire.Kind{Class: 254, CType: 1}
	gResv = wire.Kind{Class: 254, CType: 2}
)

const (
	gossipLen    = 12
	fromTailFlag = 1
	// blindWait is how long a tail without GLRP waits for a missing packet. It
	// cannot learn that one is given up, so each such loss holds up the rest.
	blindWait = 100 * time.Millisecond
)

// gossipHop is the body of a GPath or a GResv: the last gossip router to send it.
type gossipHop struct {
	level uint8
	// fromTail marks a GResv that began at the tail.
	fromTail bool
	// router is zero in a GPath that has met no gossip router. hop is the address
	// in its RSVP_HOP, which shows the receiver whether they are adjacent.
	router, hop ipv4
}

func (h gossipHop) body() []byte {
	b := []byte{h.level, 0, 0, 0}
	if h.fromTail {
		b[1] = fromTailFlag
	}
	return slices.Concat(b, h.router[:], h.hop[:])
}

// gossipHops returns the objects of a kind. A router without GLRP at which a tree
// branches passes on the GResv of every branch.
func (e *Engine) gossipHops(objects []wire.Object, k wire.Kind) (hops []gossipHop) {
	for _, o := range objects {
		if b, ok := e.privateBody(o, k); ok && len(b) >= gossipLen && b[0] != 0 {
			hops = append(hops, gossipHop{b[0], b[1]&fromTailFlag != 0, ipv4(b[4:]), ipv4(b[8:])})
		}
	}
	return hops
}

// partner is a gossip router next to this one in a GPlane.
type partner struct {
	id netip.Addr
	// peer is how to talk to it, and via is the LSP's neighbour on that side.
	peer, via hop.Peer
	fromTail  bool
}

func partnerOf(h gossipHop, via *neighbor) partner {
	p := partner{id: h.router.addr(), peer: hop.Peer{Addr: h.router.addr()}, via: via.peer, fromTail: h.fromTail}
	if h.hop.addr() == via.peer.Addr {
		p.peer = via.peer
	}
	return p
}

// gossipRow is a row of the GTable. Routers without GLRP keep it too, so that they
// can join at any time.
type gossipRow struct {
	level    uint8
	previous partner // zero if there is none
	next     []partner
	stream   fib.StreamID // of its entry
}

// gossip is the extension.
type gossip struct {
	noExtension
	e      *Engine
	table  map[*lsp]*gossipRow
	levels int // the sum of all rows'
	// plan is what the entries were last made for.
	plan gossipPlan
}

type gossipPlan struct {
	GLRPSettings
	active bool
	// perLevel is the buffer that an LSP gets for each of its levels.
	perLevel int
}

func (x *gossip) originate(t *Tunnel, p *path) {
	if t.GLRP.Level > 0 {
		x.e.askSequenced(t, p, sequencing{wait: blindWait, atOnce: t.GLRP.AtOnce})
		p.extra = x.e.withPrivate(p.extra, gPath, gossipHop{level: t.GLRP.Level}.body())
	}
}

func (x *gossip) admit(l *lsp, g *group, p *path) *fault {
	hops := x.e.gossipHops(p.extra, gPath)
	if len(hops) == 0 || !x.e.isSequenced(l) {
		x.remove(l)
		return nil
	}
	row := x.table[l]
	if row == nil {
		row = new(gossipRow)
		x.table[l] = row
	}
	x.levels += int(hops[0].level) - int(row.level)
	row.level, row.previous = hops[0].level, partner{}
	if u := g.feeder(); u != nil {
		if hops = x.e.gossipHops(g.pathFor(u, p).extra, gPath); len(hops) > 0 && hops[0].router != (ipv4{}) {
			row.previous = partnerOf(hops[0], u.from)
		}
	}
	x.replan()
	return nil
}

// feeder returns the previous hop that g's packets come from, as far as signalling
// tells. A Path comes through a bypass only while the packets do.
func (g *group) feeder() (found *upstream) {
	for _, u := range g.ups {
		if u.from.remote() || found == nil && !u.stranded {
			found = u
		}
	}
	return found
}

func (x *gossip) remove(l *lsp) {
	if row := x.table[l]; row != nil {
		x.levels -= int(row.level)
		delete(x.table, l)
	}
}

// replan has every privileged LSP reviewed if the router's part has changed.
func (x *gossip) replan() {
	s := x.e.settings.GLRP
	// The sum is rounded up to its first three bits, so that the rings keep their
	// sizes while a few LSPs come and go. That leaves at most a fifth unused.
	step := 1 << max(bits.Len(uint(x.levels))-3, 0)
	plan := gossipPlan{s, s.Enabled || x.pastThreshold(), int(s.Buffer) / max((x.levels+step-1)/step*step, 1)}
	if plan == x.plan {
		return
	}
	if plan.active != x.plan.active && !s.Enabled && s.Threshold > 0 {
		text := "switched off: reservations are within the threshold"
		if plan.active {
			text = "switched on: reservations have passed the threshold"
		}
		x.e.announce("GLRP", false, text)
	}
	x.plan = plan
	for _, l := range x.e.lsps {
		if x.table[l] != nil {
			x.e.review(l)
		}
	}
}

func (x *gossip) pastThreshold() bool {
	threshold := x.e.settings.GLRP.Threshold
	return threshold > 0 && slices.ContainsFunc(x.e.links, func(k *link) bool {
		var reserved units.Rate
		for _, rate := range k.books.Reserved() {
			reserved += rate
		}
		return float64(reserved) > float64(k.Bandwidth)*threshold.Float64()
	})
}

// row returns l's row if this router is a gossip router of l, or else nil.
func (x *gossip) row(l *lsp) *gossipRow {
	if !x.plan.active || x.passesCoded(l) {
		return nil
	}
	return x.table[l]
}

// passesCoded reports whether this router lies between l's encoder and its decoder.
// It could not read the packets, so the decoder asks the encoder, which has them plain.
func (x *gossip) passesCoded(l *lsp) bool {
	c := x.e.coding.lsps[l]
	return c != nil && c.main != nil && c.said.active() && !x.e.isLocal(c.tail)
}

// self describes this router to the gossip router that lies beyond a neighbour.
func (x *gossip) self(row *gossipRow, to *neighbor) gossipHop {
	return gossipHop{level: row.level, router: x.e.settings.RouterID.As4(), hop: x.e.hop.LocalAddr(to.peer).As4()}
}

func (x *gossip) onward(l *lsp, _ *group, d *downstream, next *path) {
	if row := x.row(l); row != nil {
		next.extra = x.e.withPrivate(next.extra, gPath, x.self(row, d.branch.to).body())
	}
}

func (x *gossip) forward(l *lsp, entry *fib.Entry) *fib.Entry {
	row := x.table[l]
	if row == nil {
		return entry
	}
	row.next = nil
	for _, d := range l.downstreams {
		if !d.carries() {
			continue
		}
		for _, h := range x.e.gossipHops(d.resv.flow.resv().extra, gResv) {
			if p := partnerOf(h, d.branch.to); !slices.Contains(row.next, p) {
				row.next = append(row.next, p)
			}
		}
	}
	if entry != nil && x.row(l) != nil {
		stages := stagesOf(l, entry)
		row.stream, stages.Repair = stages.Stream, fib.Repair{
			Flow: streamOf(l), Diameter: max(x.plan.MaxDiameter, 1), Budget: x.plan.Budget, Buffer: x.share(row),
			Upstream: row.previous.id.IsValid(), Downstream: len(row.next) > 0,
		}
	}
	return entry
}

func (x *gossip) share(row *gossipRow) int { return int(row.level) * x.plan.perLevel }

func (x *gossip) answer(l *lsp, g *group, u *upstream, r *resv) {
	if row := x.row(l); row != nil {
		h := x.self(row, u.from)
		h.fromTail = g.ends || slices.ContainsFunc(x.e.gossipHops(r.extra, gResv), func(h gossipHop) bool { return h.fromTail })
		r.extra = x.e.withPrivate(r.extra, gResv, h.body())
	}
}

func (x *gossip) settle(l *lsp) {
	if l.gone {
		x.remove(l)
	}
	if len(x.table) > 0 { // any LSP's reservation may cross the threshold
		x.replan()
	}
}

func (x *gossip) describe(l *lsp, s *Status) {
	row := x.table[l]
	if row == nil {
		return
	}
	s.GLRP = &GLRPStatus{Level: row.level, Gossip: x.row(l) != nil, Previous: row.previous.id}
	if s.GLRP.Gossip {
		s.GLRP.Buffer = x.share(row)
	} else if x.plan.active {
		s.GLRP.Notice = "coded here: repairs come from the encoder or before it"
	}
	for _, p := range row.next {
		if !slices.Contains(s.GLRP.Next, p.id) {
			s.GLRP.Next = append(s.GLRP.Next, p.id)
		}
	}
	if l.origin != nil && l.up {
		s.GLRP.Notice = x.shortcoming(row)
		s.Reason = cmp.Or(s.Reason, s.GLRP.Notice)
	}
}

// shortcoming says at the head which part of the path GLRP does not cover.
func (x *gossip) shortcoming(row *gossipRow) string {
	tail := len(row.next) > 0 && !slices.ContainsFunc(row.next, func(p partner) bool { return !p.fromTail })
	switch head := x.plan.active; {
	case !head && len(row.next) == 0:
		return "no router on the path has GLRP on: nothing is repaired"
	case !head && !tail:
		return "GLRP is off here and at the tail: only losses between gossip routers are repaired"
	case !head:
		return "GLRP is off here: losses before the first gossip router are not repaired"
	case !tail:
		return "GLRP is off at the tail: losses after the last gossip router are not repaired"
	}
	return ""
}
