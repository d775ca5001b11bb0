package rsvp

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/seq"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/timer"
	"lsrd/rsvp/internal/wire"
)

// Network coding, after "Creating Butterflies in the Core". A coded LSP is a
// sequenced tree: one leaf is its tail, and the others are decoding points, which
// get side copies. A router may have one of these parts in the way to the tail:
//
//	head      numbers, and waits for the side paths           this file
//	encoder   finds a partner; one reservation serves both    coding_encoder.go
//	splitter  sends coded packets both ways, where they part  coding_splitter.go
//	decoder   the tail; joins the partner's side copies       coding_decoder.go
//
// The encoder proposes a pair in both Paths. It codes while both Resvs have a
// decoder's partner list, marked by the splitter.

// Coding is what a tunnel asks of network coding. The zero value is none. The
// tunnel is P2MP, and its leaves are its tail and the Decoders.
type Coding struct {
	// At are the routers that may encode.
	At       []netip.Addr
	Decoders []netip.Addr
	// Partner is the zero value to let the encoder choose.
	Partner Partner
	// Hold is the longest that a packet waits for one of the partner's.
	Hold time.Duration
}

func (c *Coding) wanted() bool { return len(c.At) > 0 }

// Partner names an LSP by its head's router ID and its name there.
type Partner struct {
	From netip.Addr
	// Name may come from a peer, and then holds any bytes.
	Name string
}

// CodingStatus is the zero value where an LSP does not ask for coding.
type CodingStatus struct {
	// Role is this router's part: head, encoder, splitter, decoder, side-copy or
	// transit. A router that only passes side copies on has none.
	Role    string
	Active  bool
	Partner Partner
}

var (
	// badCoding refuses coding objects that are malformed or of an unknown type.
	badCoding = wire.NewReason(wire.CodeTrafficControlSystem, 3)
	// measuringDelay is never sent.
	measuringDelay = wire.NewReason(wire.CodeNotify, 0)
)

// codedLSP is an LSP that asks for coding.
type codedLSP struct {
	*lsp
	// main is the group that leads to the tail, and said what its Path said on
	// arrival. Both are zero where only side copies pass.
	main *group
	said codingPath
	tail netip.Addr
	// next is where main goes.
	next hop.Peer
	// side is the group that ends here as a decoding point, and sideSaid its Path.
	side     *group
	sideSaid codingTerms

	encoding
	splitting
	decoding
	// position is that of the LSP's own sequence label. It outlasts a pair, as
	// the coded packets on their way do.
	position seq.Position

	// shown is what other LSPs last saw of this one.
	shown codedView
	wake  timer.Timer
}

// codedView is all of a coded LSP that its relatives depend on.
type codedView struct {
	said, sideSaid     codingTerms
	next               hop.Peer
	list               partnerList
	out                fingerprint
	up, hasSide, rides bool
}

// codedLSPs is the extension.
type codedLSPs struct {
	noExtension
	e    *Engine
	lsps map[*lsp]*codedLSP
	// namers maps an LSP to the latest one whose Path names it as its partner.
	namers map[lspKey]*codedLSP
	// singles are those that this router could encode, oldest first.
	singles   []*codedLSP
	lastGroup uint32
}

func newCodedLSPs(e *Engine) *codedLSPs {
	return &codedLSPs{e: e, lsps: map[*lsp]*codedLSP{}, namers: map[lspKey]*codedLSP{}}
}

func (x *codedLSPs) originate(t *Tunnel, p *path) {
	c := &t.Coding
	if !c.wanted() {
		return
	}
	x.e.askSequenced(t, p, sequencing{overhead: seq.CodedOverhead})
	terms := codingTerms{codingType: codingXOR, flags: sequenceActive, hold: c.Hold, rate: p.tspec.Rate.Rate()}
	if c.Partner.From.Is4() {
		terms.partner = codingPartner{lspKey{sender: c.Partner.From.As4()}, c.Partner.Name}
	}
	p.extra = x.e.withPrivate(p.extra, codingPointsObject, pointsBody(c.At))
	p.extra = x.e.withPrivate(p.extra, decodingPointsObject, pointsBody(c.Decoders))
	p.extra = x.e.withTerms(p.extra, terms)
}

func (x *codedLSPs) admit(l *lsp, g *group, p *path) *fault {
	said, found, wellFormed := x.e.codingIn(p.extra)
	ends := slices.ContainsFunc(p.dests(), x.e.isLocal)
	switch {
	case found && !wellFormed:
		x.forget(l)
		return x.e.fault(badCoding, "the coding objects are malformed")
	case found && said.codingType != codingXOR && ends:
		x.forget(l)
		return x.e.fault(badCoding, "coding type %d is not supported", said.codingType)
	case !found, said.codingType != codingXOR, !x.e.isSequenced(l), !l.key.session.p2mp:
		x.forget(l)
		return nil
	}
	if x.measuring(l, g) {
		f := x.e.fault(measuringDelay, "measuring the delay of the link from %v", g.ups[0].from.peer.Addr)
		f.quiet = true
		return f
	}
	c := x.lsps[l]
	if c == nil {
		c = &codedLSP{lsp: l}
		c.wake.Fire = func() { x.e.review(l) }
		x.lsps[l] = c
	}
	said.time = x.timeAt(g, said.time)
	for _, dest := range p.dests() {
		if !slices.Contains(said.decoders, dest) {
			x.dropName(c)
			if c.main, c.said, c.tail = g, said, dest; said.active() {
				x.namers[said.partner.key] = c
			}
		} else if x.e.isLocal(dest) {
			c.side, c.sideSaid = g, said.codingTerms
		}
	}
	return x.admitAtDecoder(c, g)
}

// measuring reports whether a new LSP is to wait for the delay of its link, without
// which a decoder would accept what it must refuse a moment later. It does not
// wait long, as the neighbour may never answer Hello.
func (x *codedLSPs) measuring(l *lsp, g *group) bool {
	return x.lsps[l] == nil && l.attempts < sideRetries-1 && x.e.settings.Hello > 0 && len(g.ups) > 0 && x.e.delayTo(g.ups[0].from).Max == 0
}

// timeAt adds the link by which g arrives to the time in its Path.
func (x *codedLSPs) timeAt(g *group, t pathTime) pathTime {
	if len(g.ups) == 0 {
		return t
	}
	d := x.e.delayTo(g.ups[0].from)
	return pathTime{t.least + d.Min, t.most + d.Max}
}

// named returns the partner that c's Path names, if it is here.
func (x *codedLSPs) named(c *codedLSP) *codedLSP {
	if other := x.lsps[x.e.find(c.said.partner.key)]; c.said.active() && other != c {
		return other
	}
	return nil
}

func (c *codedLSP) asPartner() codingPartner { return codingPartner{c.key, c.name} }

// down returns the downstream toward the tail, if it carries traffic.
func (c *codedLSP) down() *downstream {
	if c.main != nil {
		for _, d := range c.main.downs {
			if d.carries() && slices.ContainsFunc(d.leaves, func(lf routedLeaf) bool { return lf.reached && lf.dest.addr() == c.tail }) {
				return d
			}
		}
	}
	return nil
}

// listed returns the partner list that has come from the tail, if any has.
func (x *codedLSPs) listed(c *codedLSP) partnerList {
	if d := c.down(); d != nil {
		return x.e.partnerListIn(d.resv.flow.resv().extra)
	}
	return partnerList{}
}

func (x *codedLSPs) rate(l *lsp, g *group, to hop.Peer, rate units.Rate) units.Rate {
	c := x.lsps[l]
	if c == nil || g != c.main {
		return rate
	}
	c.next = to
	if x.enrol(c); c.enrolled {
		return x.rateFromEncoder(c, rate)
	}
	if x.parts(c) {
		return c.said.rate
	}
	return rate
}

func (x *codedLSPs) onward(l *lsp, g *group, d *downstream, next *path) {
	c := x.lsps[l]
	if c == nil {
		return
	}
	said, _, _ := x.e.codingIn(next.extra)
	said.time = x.timeAt(g, said.time)
	if g == c.main && c.enrolled {
		x.propose(c, d, &said.codingTerms)
	}
	next.extra = x.e.withTerms(next.extra, said.codingTerms)
}

func (x *codedLSPs) forward(l *lsp, entry *fib.Entry) *fib.Entry {
	c := x.lsps[l]
	if c == nil {
		return entry
	}
	if !slices.Contains(l.groups, c.side) {
		c.side = nil
	}
	if !slices.Contains(l.groups, c.main) {
		c.main = nil
	}
	switch {
	case l.origin != nil && !c.readyAtHead():
		return nil
	case c.enrolled:
		return x.encode(c, entry)
	case entry != nil && entry.Local:
		return x.decode(c, entry)
	case l.origin == nil:
		return x.split(c, entry)
	}
	return entry
}

// sideRetries is how many retries a new LSP waits for a silent decoding point.
const sideRetries = 4

// readyAtHead reports whether packets may enter. Not before the side paths are
// settled, since a packet that is coded without a side copy costs the partner one.
func (c *codedLSP) readyAtHead() bool {
	if c.down() == nil {
		return false
	}
	for _, d := range c.downstreams {
		lf := d.leaves[0]
		if !c.up && (lf.err != nil && lf.err.spec.Reason == noBuffer || lf.err == nil && !lf.reached && c.attempts < sideRetries) {
			return false
		}
	}
	return true
}

func (x *codedLSPs) answer(l *lsp, g *group, u *upstream, r *resv) {
	switch c := x.lsps[l]; {
	case c == nil || g != c.main:
	case g.ends:
		r.extra = x.e.withPartnerList(r.extra, x.listOf(c))
	case c.enrolled:
		x.answerFromEncoder(c, r)
	default:
		x.answerFromSplitter(c, u, r)
	}
}

// lingers is true of the paths on which the partner depends: that of the side
// copies from the head, and that of the coded packets from the encoder.
func (x *codedLSPs) lingers(l *lsp, g *group) bool {
	c := x.lsps[l]
	return c != nil && l.up && (l.origin != nil && g != c.main || g == c.main && c.pair != nil && c.pair.coding)
}

// settle has an LSP's relatives recomputed when what they see of it has changed.
func (x *codedLSPs) settle(l *lsp) {
	c := x.lsps[l]
	if c == nil {
		return
	}
	if l.gone {
		x.forget(l)
		return
	}
	x.settleAtEncoder(c)
	view := codedView{
		said: c.said.codingTerms, sideSaid: c.sideSaid, next: c.next, list: x.listed(c),
		up: l.up, hasSide: c.side != nil && c.side.ends, rides: c.rides(),
	}
	if d := c.down(); d != nil {
		view.out = fingerprintOf(&fib.Entry{Out: []fib.NHLFE{d.branch.nhlfe()}, Reserved: d.demand()})
	}
	if view != c.shown {
		c.shown = view
		x.reviewRelatives(c)
	}
}

func (x *codedLSPs) reviewRelatives(c *codedLSP) {
	relatives := []*codedLSP{x.named(c), x.namers[c.key], c.mate(), c.fedBy}
	for l := x.e.sessions[c.key.session]; l != nil; l = l.sibling {
		relatives = append(relatives, x.lsps[l])
	}
	for _, r := range relatives {
		if r != nil && r != c {
			x.e.review(r.lsp)
		}
	}
}

func (x *codedLSPs) dropName(c *codedLSP) {
	if x.namers[c.said.partner.key] == c {
		delete(x.namers, c.said.partner.key)
	}
}

func (x *codedLSPs) forget(l *lsp) {
	if c := x.lsps[l]; c != nil {
		x.reviewRelatives(c)
		x.withdraw(c)
		x.dropName(c)
		x.e.timers.Stop(&c.wake)
		delete(x.lsps, l)
	}
}

func (x *codedLSPs) describe(l *lsp, s *Status) {
	c := x.lsps[l]
	if c == nil {
		return
	}
	list := x.listed(c)
	role, partner, active := "transit", list.partner, list != partnerList{}
	switch {
	case l.origin != nil:
		if role = "head"; !l.up && s.Reason == "" {
			s.Reason = "waiting for its leaves to answer"
		}
		// A side path that is down is also why the tail may lack its bandwidth.
		if i := slices.IndexFunc(s.Leaves, func(lf LeafStatus) bool { return lf.To != c.tail && lf.Reason != "" }); i > 0 && s.Leaves[0].Reason != "" {
			s.Reason += fmt.Sprintf("; leaf %v: %s", s.Leaves[i].To, s.Leaves[i].Reason)
		}
	case c.main == nil && c.side == nil:
		return
	case c.main == nil:
		if role = "side-copy"; c.feeds != nil && x.sideOf(c.feeds) == c {
			partner, active = c.feeds.asPartner(), true
		}
	case c.enrolled:
		if role, active = "encoder", c.pair != nil && c.pair.coding; c.pair != nil {
			partner = c.mate().asPartner()
		}
	case x.e.isLocal(c.tail):
		role, partner, active = "decoder", x.listOf(c).partner, x.sideOf(c) != nil
	case c.merged != nil:
		role = "splitter"
	}
	if c.main != nil {
		s.To, s.Bandwidth = c.tail, c.said.rate
	}
	s.Coding = CodingStatus{Role: role, Active: active && l.up}
	if partner != (codingPartner{}) {
		s.Coding.Partner = Partner{partner.key.sender.addr(), partner.name}
	}
}
