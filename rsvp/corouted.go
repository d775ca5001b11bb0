package rsvp

import (
	"fmt"
	"slices"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/ledger"
	"lsrd/rsvp/internal/wire"
)

// corouted signals the LSPs whose one Path and Resv set up both directions. The
// forms differ only in where the return direction's labels come from: GMPLS sends
// them in the Path, and symmetric LSPs use the forward direction's again.
type corouted struct {
	noExtension
	e     *Engine
	pairs map[*lsp]*pair
	// returning holds those that end here with a way back, any of which may be a
	// bypass, and watched counts the LSPs that may send back through each bypass.
	returning map[bypassName][]*pair
	watched   map[bypassName]int
	// repairers holds the bypass that each repairing router has last used.
	repairers map[ipv4]bypassName
}

func newCorouted(e *Engine) *corouted {
	e.corouted = &corouted{
		e: e, pairs: map[*lsp]*pair{},
		returning: map[bypassName][]*pair{}, watched: map[bypassName]int{}, repairers: map[ipv4]bypassName{},
	}
	return e.corouted
}

// pair is the return direction of an LSP. Engine.byLabel leads to the LSP from
// the incoming label of either direction.
type pair struct {
	*lsp
	form Bidirectional
	// in is the label that return traffic arrives with, or 0.
	in      mpls.Label
	inEntry fingerprint
	// inExposed says that packets may have been sent with it.
	inExposed bool
	// upstreamLabel is the one that it leaves with, in the GMPLS form.
	upstreamLabel mpls.Label
	mtu           int
	back          backClaim
	// wayBack stands for the entry that leads back from the tail.
	wayBack fingerprint
	negotiation
	bypassing
}

func (x *corouted) originate(t *Tunnel, p *path) {
	if t.Bidirectional == GMPLS {
		p.generalized = wire.GeneralizedLabelRequest{Encoding: wire.EncodingPacket, Switching: wire.SwitchingPSC1, GPID: p.request.L3PID}
	}
}

// formOf returns the form that p asks for, if it is one of this extension's.
func (x *corouted) formOf(l *lsp, p *path) (Bidirectional, *fault) {
	switch {
	case l.origin != nil && l.origin.spec.Bidirectional == Symmetric && !x.e.settings.Extensions:
		return "", x.e.fault(wire.PolicyRejected, "symmetric labels are an extension, and extensions are off")
	case l.origin != nil && l.origin.spec.Bidirectional != Associated:
		return l.origin.spec.Bidirectional, nil
	case l.origin != nil, l.key.session.p2mp:
		return "", nil
	case p.upstreamLabel != nil:
		return GMPLS, nil
	}
	return x.symmetricRequest(p)
}

func (x *corouted) admit(l *lsp, g *group, p *path) *fault {
	e, s := x.e, x.pairs[l]
	form, f := x.formOf(l, p)
	if f != nil {
		return f
	}
	if s != nil && s.form != form {
		x.release(s)
		s = nil
	}
	if form == "" {
		return nil
	}
	if s == nil {
		if l.up { // its label may be null, or shared
			return e.fault(wire.PolicyRejected, "the LSP starts afresh, since it has become bidirectional")
		}
		s = &pair{lsp: l, form: form}
		x.pairs[l], l.twoWay = s, true
	}
	if p.upstreamLabel != nil {
		s.upstreamLabel = *p.upstreamLabel
	}
	if u := s.direct(); u != nil {
		k := u.from.link
		s.mtu = believedMTU(k.MTU, p.adspec.MTU)
		if f := e.affordable(l, s.back.heldOn(k), k, x.request(s, k)); f != nil {
			f.text = "in the return direction, " + f.text
			return f
		}
	}
	if f := x.readAssignments(s, g, p); f != nil {
		return f
	}
	// To go on without labels would only tie up those of the routers beyond.
	ends := e.isLocal(p.leaves[0].dest)
	_, protected := wishOf(p)
	if !x.keepRescue(s, protected && !ends && form == Symmetric) ||
		!e.labels.Has(s.labelsWanted(ends, slices.ContainsFunc(g.downs, (*downstream).answered))) {
		return e.waitForLabel(l)
	}
	return nil
}

// labelsWanted returns how many labels the LSP has yet to get at this router.
func (s *pair) labelsWanted(ends, answered bool) (n int) {
	switch {
	case s.form == GMPLS && ends:
		return 0 // it may give a null label
	case s.form == Symmetric && answered:
		return 0 // an offer gets its verdict, which may free a label
	}
	if !ends && s.in == 0 {
		n++
	}
	if s.origin == nil && !s.up {
		n++
	}
	return n
}

func (x *corouted) request(s *pair, k *link) ledger.Request[*branch] {
	return x.e.backRequest(s.lsp, k, func(l *lsp) *backClaim {
		if other := x.pairs[l]; other != nil {
			return &other.back
		}
		return nil
	})
}

func (x *corouted) onward(l *lsp, _ *group, d *downstream, next *path) {
	s := x.pairs[l]
	if s == nil {
		return
	}
	if d.isBackup() { // it may be to another merge point than the last Path named
		x.assign(s)
	}
	if s.form == Symmetric {
		next.extra = x.e.withPrivate(next.extra, kindSymmetricRequest, next.hop.Addr.AsSlice())
	} else {
		if s.in == 0 { // admit has seen that one is free
			s.in, _ = x.e.labels.Allocate()
			x.e.byLabel[s.in] = l
		}
		next.upstreamLabel = new(s.in)
	}
	if next.recording {
		next.rro = slices.Concat(s.recorded(next), next.rro[1:])
	}
}

// receive takes the verdicts on this router's labels.
func (x *corouted) receive(in *hop.Delivery) bool {
	if len(x.pairs) == 0 {
		return false
	}
	spec, _ := wire.Find[wire.ErrorSpec](&in.Message)
	switch refusal := spec.Reason == wire.UnacceptableLabel; {
	case in.Message.Type == wire.MsgResvConf, in.Message.Type == wire.MsgResvErr && refusal:
		return x.receiveVerdict(in)
	case in.Message.Type == wire.MsgPathErr && refusal:
		return x.replaceUpstreamLabel(in)
	}
	return false
}

// replaceUpstreamLabel answers a PathErr that lists the upstream labels which the
// next hop would take (RFC 3473 sections 3.1 and 4.1). If it reports false, the
// error stands.
func (x *corouted) replaceUpstreamLabel(in *hop.Delivery) bool {
	e := x.e
	id, _ := senderOf(&in.Message)
	l, _, d := e.downstreamOf(in, id)
	s := x.pairs[l]
	if s == nil || s.form != GMPLS || d.isBackup() || d.answered() || s.refusedOffers >= maxOffers {
		return false
	}
	acceptable := wire.AcceptableLabels(&in.Message, maxAcceptable)
	if slices.ContainsFunc(acceptable, func(r mpls.Range) bool { return r.Contains(s.in) }) {
		return false
	}
	label, ok := e.labels.Draw(e.rng, acceptable...)
	if !ok {
		return false
	}
	e.counters[labelConflicts]++
	e.note(l, false, fmt.Sprintf("%v cannot take label %v", in.From.Addr, s.in))
	x.freeIn(s)
	s.in, e.byLabel[label] = label, l
	s.refusedOffers++
	e.updateWhole(l)
	return true
}

func (x *corouted) bind(l *lsp, entry *fib.Entry) (bool, *fault) {
	s := x.pairs[l]
	if s == nil || s.form != Symmetric {
		return false, nil
	}
	return true, x.negotiate(s, entry)
}

// settle keeps the return direction's bandwidth and entry. The host installs
// entries before it sends, so an upstream label works by the time that its Path
// leaves (RFC 3473 section 3.1).
func (x *corouted) settle(l *lsp) {
	e, s := x.e, x.pairs[l]
	if s == nil {
		return
	}
	if l.gone {
		x.release(s)
		return
	}
	if u := s.direct(); u == nil || !l.up {
		e.releaseBack(&s.back)
	} else if k := u.from.link; !e.reserveBack(l, &s.back, k, x.request(s, k)) {
		e.review(l) // for admit to say why
	}
	g := l.groups[0]
	if len(g.downs) == 0 {
		x.freeIn(s)
	}
	if s.form == GMPLS && l.up {
		s.refusedOffers = 0
	}
	x.assign(s)
	if flags := e.frr.lsps[l].flags(); flags != s.flags {
		s.flags = flags
		e.review(l)
	}
	entry := x.returnEntry(s)
	if s.rescue != 0 {
		e.install(fib.ILM(s.rescue), &s.rescueEntry, entry)
	}
	if s.in != 0 {
		e.install(fib.ILM(s.in), &s.inEntry, entry)
		s.inExposed = s.inExposed || entry != nil
	}
	if !g.ends || !l.up {
		entry = nil
	}
	x.setWayBack(s, entry)
}

func (x *corouted) setWayBack(s *pair, entry *fib.Entry) {
	x.e.setWayBack(s.lsp, entry)
	if f := fingerprintOf(entry); f != s.wayBack {
		name := nameOf(s.lsp)
		if s.wayBack == 0 {
			x.returning[name] = append(x.returning[name], s)
		} else if f == 0 {
			if x.returning[name] = without(x.returning[name], s); len(x.returning[name]) == 0 {
				delete(x.returning, name)
			}
		}
		s.wayBack = f
		x.tellUsers(s.lsp)
	}
}

// out returns the previous hop and its label, if return traffic may go there yet.
func (s *pair) out() *BranchStatus {
	switch u := s.direct(); {
	case u == nil:
	case s.form == GMPLS:
		return &BranchStatus{Via: u.from.nextHop(), Label: s.upstreamLabel}
	case s.confirmed:
		return &BranchStatus{Via: u.from.nextHop(), Label: s.label}
	}
	return nil
}

// returnEntry returns the entry for return traffic, or nil if it has nowhere to go.
func (x *corouted) returnEntry(s *pair) *fib.Entry {
	entry := &fib.Entry{Local: s.origin != nil, TTL: x.e.settings.TTL, Reserved: s.rate}
	if entry.Local {
		return entry
	}
	way, mtu := x.backThrough(s.remote)
	if out := s.out(); way == nil && out != nil {
		entry.Backup, mtu = x.standby(s)
		way = &fib.NHLFE{Via: out.Via, Labels: stackOf(out.Label)}
		if direct := s.mtu - mpls.LSELen*len(way.Labels); mtu == 0 || direct < mtu {
			mtu = direct
		}
	}
	if way == nil {
		return nil
	}
	if entry.Out = []fib.NHLFE{*way}; s.groups[0].ends {
		entry.MTU = mtu
	}
	return entry
}

// freeIn gives up the return direction's incoming label.
func (x *corouted) freeIn(s *pair) {
	if s.in == 0 {
		return
	}
	e := x.e
	if !s.inExposed {
		e.labels.Cancel(s.in)
	}
	e.install(fib.ILM(s.in), &s.inEntry, nil)
	e.labels.Free(s.in)
	delete(e.byLabel, s.in)
	s.in, s.inExposed = 0, false
}

func (x *corouted) release(s *pair) {
	x.setWayBack(s, nil)
	x.watch(s, -1)
	x.keepRescue(s, false)
	x.e.releaseBack(&s.back)
	x.e.timers.Stop(&s.repeat)
	x.freeIn(s)
	s.twoWay = false
	delete(x.pairs, s.lsp)
}

func (x *corouted) describe(l *lsp, status *Status) {
	s := x.pairs[l]
	if s == nil {
		return
	}
	r := &status.Reverse
	r.Form, r.Out = s.form, s.out()
	if way, _ := x.backThrough(s.remote); way != nil {
		r.Out = &BranchStatus{Via: way.Via, Label: s.remote.label}
	}
	if s.in != 0 {
		r.InLabel, r.Key, r.Installed = new(s.in), fib.ILM(s.in), s.inEntry != 0
	}
	x.e.returns.describe(l, r)
	if s.form == Symmetric {
		s.describeNegotiation(status)
	}
}
