package rsvp

import (
	"fmt"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/timer"
	"lsrd/rsvp/internal/wire"
)

// Symmetric labels are those of "Efficient label distribution mechanism for
// bidirectional paths in MPLS-TP networks": the label in a Resv serves its link in
// both directions. It is therefore an offer, which the previous hop must have free
// too, and each offer gets a verdict:
//
//	ResvErr   the label is taken there, and these others would do
//	ResvConf  the label is agreed, and so are all from there to the head
//
// The paper has no ResvConf. Without it, return traffic sent with a label that is
// about to be refused would enter the LSP that has the label.

// The objects of symmetric labels. docs/wire-format.md gives their fields.
var (
	kindSymmetricRequest = wire.Kind{Class: 255, CType: 1} // in the Path, to the next hop
	kindSymmetricOffer   = wire.Kind{Class: 255, CType: 2} // in the Resv, and in its verdict
)

const (
	// maxOffers is how many labels a router offers before it gives up for a while.
	maxOffers = 8
	// maxAcceptable is how many ranges a refusal lists. If fewer, they are all.
	maxAcceptable = 24
	// scarceLabels is how few free labels make a router economise.
	scarceLabels = 64
	// firstRepeat is the wait for a verdict. It doubles with each repeat.
	firstRepeat = 500 * time.Millisecond
)

// negotiation is the state of a symmetric LSP's two labels at one router.
type negotiation struct {
	// This router's label is on offer to offeredTo. Each time that it is said has a
	// serial number, from firstSerial to serial.
	offeredTo           *upstream
	firstSerial, serial uint16
	repeat              timer.Timer
	confirmed           bool
	// exposed says that packets may have been sent with the label.
	exposed bool
	// refusedOffers counts since the last success or failure, and failures since
	// the last success.
	refusedOffers, failures uint8

	// judged is the next hop's last offer that has had its verdict.
	judged   offer
	rejected bool
}

type offer struct {
	label  mpls.Label
	serial uint16
}

// symmetricRequest reads the Path's request, which repeats its sender's RSVP_HOP.
// If the two differ, the previous hop has passed it on unread.
func (x *corouted) symmetricRequest(p *path) (Bidirectional, *fault) {
	switch from, asked := x.e.findPrivate(p.extra, kindSymmetricRequest); {
	case !asked:
		return "", nil
	case !slices.Equal(from, p.hop.Addr.AsSlice()):
		return "", x.unsupported(p.hop.Addr)
	}
	return Symmetric, nil
}

func (x *corouted) unsupported(router fmt.Stringer) *fault {
	return x.e.fault(wire.UnacceptableLabel, "the router at %v does not support symmetric labels", router)
}

// offerObject names an offer. A shared explicit Resv has one for each LSP.
func (x *corouted) offerObject(l *lsp, serial uint16) wire.Object {
	return x.e.private(kindSymmetricOffer, body{}.u16(l.key.id).u16(serial))
}

func (x *corouted) serialIn(objects []wire.Object, l *lsp) (uint16, bool) {
	for _, o := range objects {
		b, ours := x.e.privateBody(o, kindSymmetricOffer)
		f := fields{rest: b}
		if id, serial := f.u16(), f.u16(); ours && !f.short && id == l.key.id {
			return serial, true
		}
	}
	return 0, false
}

func (x *corouted) answer(l *lsp, _ *group, _ *upstream, r *resv) {
	if s := x.pairs[l]; s != nil && s.form == Symmetric {
		r.extra = append(x.e.withPrivate(r.extra, kindSymmetricOffer, nil), x.offerObject(l, s.serial))
	}
}

// negotiate brings the LSP up if this router can have both its labels, and gives
// the next hop its verdict.
func (x *corouted) negotiate(s *pair, entry *fib.Entry) *fault {
	e := x.e
	d, repairing := s.primary()
	var theirs offer
	var f *fault
	if d != nil {
		var made bool
		theirs.label = d.branch.label
		if theirs.serial, made = x.serialIn(d.resv.flow.resv().extra, s.lsp); !made {
			entry, f = nil, x.unsupported(d.branch.to.peer.Addr)
		}
	}
	if entry == nil {
		s.judged, s.rejected = offer{}, false
		x.takeDown(s)
		return f
	}

	// A refusal is final: the next hop may be giving that label to another LSP.
	was := s.rejected
	s.rejected = was && s.judged.label == theirs.label || d != nil && !x.accept(s, d)
	if !s.rejected && s.origin == nil && !s.up && !x.drawFirst(s, d) {
		s.rejected, f = d != nil, e.waitForLabel(s.lsp)
	}
	switch {
	case s.rejected && !repairing || f != nil:
		x.takeDown(s)
	case s.origin != nil:
		s.up, s.origin.entry, s.confirmed = true, entry, true
	default:
		if u := s.direct(); u == nil { // a router that repairs the LSP brings its own label
			s.offeredTo, s.confirmed, s.exposed = nil, true, true
			e.timers.Stop(&s.repeat)
		} else if u != s.offeredTo {
			x.makeOffer(s, u)
		}
		e.install(fib.ILM(s.label), &s.installed, entry)
	}
	if d != nil && (theirs != s.judged || s.rejected != was) && (s.rejected || s.confirmed) {
		s.judged = theirs
		x.sendVerdict(s, d)
	}
	return f
}

func (x *corouted) takeDown(s *pair) {
	x.e.holdDown(s.lsp)
	x.e.timers.Stop(&s.repeat)
	x.freeIn(s)
	s.offeredTo, s.confirmed, s.exposed = nil, false, false
}

// accept makes the next hop's label an incoming one, if it can be.
func (x *corouted) accept(s *pair, d *downstream) bool {
	e, label, to := x.e, d.branch.label, d.branch.to
	if s.in == label && !label.Reserved() {
		return true
	}
	x.freeIn(s)
	// Two set-ups that cross on a link may offer each other the same label. If both
	// ends refused, they could do so for ever: the lower address gives way (RFC 3471
	// section 4.2).
	if other := x.pairs[e.byLabel[label]]; other != nil && other != s && other.offers(label, to) && e.hop.LocalAddr(to.peer).Less(to.peer.Addr) {
		next, _ := e.labels.Draw(e.rng, e.settings.Labels)
		x.replaceOffer(other, next)
		e.review(other.lsp)
	}
	// After a restart, the next hop repeats the label that was agreed before it.
	if !e.labels.Take(label) && (s.origin == nil && !e.resynchronizing(s.lsp) || !e.reclaim(label)) {
		return false
	}
	s.in, e.byLabel[label] = label, s.lsp
	return true
}

// offers reports whether label is on offer to n, which has never accepted it.
func (s *pair) offers(label mpls.Label, n *neighbor) bool {
	return s.offeredTo != nil && s.offeredTo.from == n && s.label == label && !s.exposed
}

// drawFirst brings the LSP up with a label drawn at random, if one is free.
//
// Where labels are scarce it prefers the one that the next hop d has on its far
// side. Neighbours then use up the same labels; at random, each would be left with
// those that the other lacks.
func (x *corouted) drawFirst(s *pair, d *downstream) bool {
	e := x.e
	var label mpls.Label
	if d != nil && !e.labels.Has(scarceLabels) {
		if route := recordedHops(d.resv.route()); len(route) > 1 && route[1].Label != nil {
			label = *route[1].Label
		}
	}
	former, ok := e.claimed(s.lsp)
	if ok {
		label = former
	} else {
		ok = e.labels.Take(label)
	}
	if !ok {
		label, ok = e.labels.Draw(e.rng, e.settings.Labels)
	}
	if ok {
		s.label, s.up, e.byLabel[label] = label, true, s.lsp
		// The previous hop may remember the serial numbers of this router's last run.
		s.serial = uint16(e.rng.Uint32())
		e.transition(&s.journal, s.name, true)
	}
	return ok
}

// replaceOffer withdraws this router's label in favour of next, or if that is 0
// leaves the LSP down. The next recompute makes the new offer.
func (x *corouted) replaceOffer(s *pair, next mpls.Label) {
	e := x.e
	e.counters[labelConflicts]++
	if !s.exposed {
		e.labels.Cancel(s.label)
	}
	if next == 0 {
		x.takeDown(s)
		return
	}
	e.install(fib.ILM(s.label), &s.installed, nil)
	e.labels.Free(s.label)
	delete(e.byLabel, s.label)
	s.label, e.byLabel[next] = next, s.lsp
	s.offeredTo, s.confirmed, s.exposed = nil, false, false
}

// makeOffer has the next Resv offer the label to u, and repeats that until there is
// a verdict.
func (x *corouted) makeOffer(s *pair, u *upstream) {
	e, wait := x.e, firstRepeat
	s.serial++
	s.offeredTo, s.firstSerial, s.confirmed = u, s.serial, false
	s.repeat.Fire = func() {
		s.serial++
		e.review(s.lsp)
		wait = min(2*wait, max(firstRepeat, e.settings.Refresh/4))
		e.timers.Reset(&s.repeat, wait)
	}
	e.timers.Reset(&s.repeat, wait)
}

func (x *corouted) sendVerdict(s *pair, d *downstream) {
	e, to, r := x.e, d.branch.to.peer, d.resv.flow.resv()
	spec := wire.ErrorSpec{Node: e.settings.RouterID}
	r.extra = nil
	if !s.rejected {
		r.extra = []wire.Object{x.offerObject(s.lsp, s.judged.serial)}
		e.send(hop.Envelope{To: to, RouterAlert: true}, r.message(wire.MsgResvConf, spec, wire.ResvConfirm{Receiver: to.Addr}))
		return
	}
	if e.labels.Has(s.labelsWanted(false, false)) {
		for _, free := range e.labels.FreeRanges(s.judged.label, maxAcceptable) {
			r.extra = append(r.extra, wire.AcceptableRange(free))
		}
	}
	r.extra, spec.Reason = append(r.extra, x.offerObject(s.lsp, s.judged.serial)), wire.UnacceptableLabel
	e.sendResvErr(to, r, spec)
}

// receiveVerdict takes a ResvConf or ResvErr, if it names an offer.
func (x *corouted) receiveVerdict(in *hop.Delivery) bool {
	m := &in.Message
	if _, verdict := x.e.findPrivate(m.Objects, kindSymmetricOffer); !verdict {
		return false
	}
	// Any other error repeats the offer only because it repeats the Resv.
	if spec, _ := wire.Find[wire.ErrorSpec](m); m.Type == wire.MsgResvErr && spec.Reason != wire.UnacceptableLabel {
		return false
	}
	return eachFlow(in, func(in *hop.Delivery, r *resv) {
		l, _, u := x.e.upstreamOf(in, r.flows[0].identity)
		s := x.pairs[l]
		if s == nil || u == nil || u != s.offeredTo {
			x.e.counters[noState]++
			return
		}
		switch serial, named := x.serialIn(m.Objects, l); {
		case !named || serial-s.firstSerial > s.serial-s.firstSerial:
			return // it concerns an earlier label
		case m.Type == wire.MsgResvErr:
			x.refused(s, wire.AcceptableLabels(m, maxAcceptable))
		default:
			s.confirmed, s.exposed, s.refusedOffers, s.failures = true, true, 0, 0
			x.e.timers.Stop(&s.repeat)
		}
		x.e.updateWhole(l)
	})
}

// refused offers another label, or fails the LSP until its next retry.
func (x *corouted) refused(s *pair, acceptable []mpls.Range) {
	e, peer := x.e, s.offeredTo.from.peer.Addr
	e.note(s.lsp, false, fmt.Sprintf("%v cannot take label %v", peer, s.label))
	var next mpls.Label
	if s.refusedOffers++; s.refusedOffers >= maxOffers {
		s.blocked = e.fault(wire.LabelAllocationFailure, "%v has refused %d labels in a row", peer, maxOffers)
	} else if next = x.drawAmong(acceptable); next == 0 {
		s.blocked = e.fault(wire.LabelAllocationFailure, "no label from %d to %d is free both here and at %v",
			e.settings.Labels.Min, e.settings.Labels.Max, peer)
	}
	if x.replaceOffer(s, next); next == 0 {
		s.refusedOffers, s.failures = 0, min(s.failures+1, maxBackoff)
		s.attempts = s.failures
		e.timers.Stop(&s.retry)
	}
}

// drawAmong returns a label that the previous hop would take, or might if its list
// was cut short, or 0.
func (x *corouted) drawAmong(acceptable []mpls.Range) mpls.Label {
	e := x.e
	label, ok := e.labels.Draw(e.rng, acceptable...)
	if !ok && len(acceptable) == maxAcceptable {
		label, _ = e.labels.Draw(e.rng, e.settings.Labels)
	}
	return label
}

func (s *pair) describeNegotiation(status *Status) {
	switch {
	case s.up && !s.confirmed && s.remote == (assignment{}):
		status.Up, status.Reason = false, fmt.Sprintf("label %v is on offer, and the routers upstream have yet to agree", s.label)
	case s.rejected && len(s.groups[0].faults) == 0:
		status.Reason = fmt.Sprintf("label %v from the next hop is not free here: waiting for another", s.judged.label)
	}
}
