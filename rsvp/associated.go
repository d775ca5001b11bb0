package rsvp

import (
	"cmp"
	"slices"

	"lsrd/internal/fib"
	"lsrd/rsvp/internal/wire"
)

// associated signals the single-sided associated LSPs of RFC 7551: the forward
// LSP's Path has its tail set up a reverse LSP. Each instance of a tunnel has an
// association, and so a reverse LSP, of its own.
//
// The tail answers only while the reverse LSP is up, where section 5.2 would have
// it answer at once. Nothing else tells the head that both directions work.
type associated struct {
	noExtension
	e       *Engine
	lsps    map[*lsp]*associate
	members map[wire.Object][]*associate
	// owners finds the forward LSP of a reverse LSP that starts here.
	owners map[*tunnel]*associate
}

func newAssociated(e *Engine) *associated {
	return &associated{e: e, lsps: map[*lsp]*associate{}, members: map[wire.Object][]*associate{}, owners: map[*tunnel]*associate{}}
}

// associate is an LSP of either direction.
type associate struct {
	*lsp
	// association is an ASSOCIATION of any form. Two must be equal in every field.
	association wire.Object
	isForward   bool
	// reverse is set at the tail of a forward LSP.
	reverse *tunnel
}

// patientRetries is how often a reverse LSP may go unanswered before the head is
// told.
const patientRetries = 2

func (x *associated) originate(t *Tunnel, p *path) {
	switch {
	case t.reverse != reversal{}:
		t.reverse.apply(p)
	case t.Bidirectional == Associated:
		association := wire.Association{Type: wire.SingleSidedAssociation, ID: p.id, Source: p.sender.addr()}
		p.extra = append(p.extra, association, x.reverseRequest(t, p.identity))
	}
}

// onward keeps the association out of a backup, which is no LSP to pair.
func (x *associated) onward(l *lsp, _ *group, d *downstream, next *path) {
	if x.lsps[l] != nil && d.isBackup() {
		next.extra = withoutClasses(next.extra, wire.ClassAssociation, wire.ClassReverseLSP)
	}
}

// singleSided returns p's ASSOCIATION of that type. A double-sided one is ignored,
// where section 5.1.1 expects an error: freeRtr sends it for a one-way LSP too.
func singleSided(p *path) (wire.Object, bool) {
	i := slices.IndexFunc(p.extra, func(o wire.Object) bool { return wire.AssociationType(o) == wire.SingleSidedAssociation })
	if i < 0 || p.session.p2mp {
		return nil, false
	}
	return p.extra[i], true
}

func (x *associated) admit(l *lsp, _ *group, p *path) *fault {
	association, ok := singleSided(p)
	request, isForward := wire.Find[wire.ReverseLSP](&wire.Message{Objects: p.extra})
	a := x.lsps[l]
	if a != nil && (!ok || a.association != association || a.isForward != isForward) {
		x.release(a)
		a = nil
	}
	if !ok {
		return nil
	}
	if a == nil {
		a = &associate{lsp: l, association: association, isForward: isForward}
		x.lsps[l], x.members[association] = a, append(x.members[association], a)
	}
	if !isForward || l.origin != nil || !x.e.isLocal(p.leaves[0].dest) {
		return nil
	}
	spec, err := x.reverseSpec(p, request)
	if err != nil {
		return x.e.fault(wire.ReverseLSPFailure, "REVERSE_LSP cannot be met: %v", err)
	}
	x.tendReverse(a, spec)
	return nil
}

// tendReverse starts the reverse LSP, or moves it to spec.
func (x *associated) tendReverse(a *associate, spec Tunnel) {
	e, t := x.e, a.reverse
	if t == nil {
		t = &tunnel{auxiliary: true, number: x.sharedNumber(a), journal: journal{since: e.now()}}
		a.reverse, x.owners[t] = t, a
	} else if t.invalid == "" && sameTunnel(&t.spec, &spec) {
		return
	}
	t.spec, e.head.starved.items = spec, without(e.head.starved.items, t)
	e.changeTunnel(t)
}

// sharedNumber returns the tunnel ID of the reverse LSP of another instance of a, or
// 0. With one session, the two share their bandwidth during make-before-break.
func (x *associated) sharedNumber(a *associate) uint16 {
	for l := x.e.sessions[a.key.session]; l != nil; l = l.sibling {
		if other := x.lsps[l]; other != nil && other != a && other.reverse != nil {
			return other.reverse.number
		}
	}
	return 0
}

func (x *associated) closeReverse(a *associate) {
	e, t := x.e, a.reverse
	if t == nil {
		return
	}
	e.setWayBack(a.lsp, nil)
	e.closeAuxiliary(t, x.sharedNumber(a) == t.number)
	delete(x.owners, t)
	a.reverse = nil
}

// partner returns the LSP that goes the other way, if it is up here.
func (x *associated) partner(a *associate) *lsp {
	if t := a.reverse; t != nil {
		if t.current == nil || !t.current.up {
			return nil
		}
		return t.current
	}
	for _, other := range slices.Backward(x.members[a.association]) {
		if other.isForward != a.isForward && other.up {
			return other.lsp
		}
	}
	return nil
}

// bind keeps the forward LSP down at both its ends while the reverse LSP is.
func (x *associated) bind(l *lsp, entry *fib.Entry) (bool, *fault) {
	a := x.lsps[l]
	if a == nil || !a.isForward {
		return false, nil
	}
	if entry == nil {
		x.closeReverse(a)
		return false, nil
	}
	if l.origin == nil && a.reverse == nil || x.partner(a) != nil {
		return false, nil
	}
	x.e.holdDown(l)
	if l.origin != nil {
		return true, x.e.fault(wire.ReverseLSPFailure, "no reverse LSP has come from %v, which may not support RFC 7551", l.key.session.endpoint.addr())
	}
	why := a.reverse.invalid
	if r := a.reverse.current; r != nil && (r.troubled() || r.attempts > patientRetries) {
		why = cmp.Or(why, x.e.plainStatus(r).Reason)
	}
	if why == "" {
		return true, nil
	}
	return true, x.e.fault(wire.ReverseLSPFailure, "the reverse LSP is down: %s", why)
}

func (x *associated) settle(l *lsp) {
	if l.origin != nil {
		if owner := x.owners[l.origin.tunnel]; owner != nil {
			x.e.review(owner.lsp)
		}
	}
	a := x.lsps[l]
	switch {
	case a == nil:
	case l.gone:
		x.release(a)
	case a.reverse != nil && l.up:
		x.e.setWayBack(l, a.reverse.current.origin.entry)
	case a.reverse != nil:
		x.e.setWayBack(l, nil)
	default:
		x.tellHead(a)
	}
}

// tellHead has the forward LSP, if it starts here, look at its reverse LSP a again.
func (x *associated) tellHead(a *associate) {
	for _, other := range x.members[a.association] {
		if !a.isForward && other.isForward && other.origin != nil {
			x.e.review(other.lsp)
		}
	}
}

func (x *associated) release(a *associate) {
	x.closeReverse(a)
	delete(x.lsps, a.lsp)
	if x.members[a.association] = without(x.members[a.association], a); len(x.members[a.association]) == 0 {
		delete(x.members, a.association)
	}
	x.tellHead(a)
}

func (x *associated) describe(l *lsp, status *Status) {
	a := x.lsps[l]
	if a == nil {
		return
	}
	r := &status.Reverse
	r.Form = Associated
	if other := x.partner(a); other != nil {
		s := x.e.plainStatus(other)
		r.InLabel, r.Key, r.Installed = s.InLabel, s.Key, s.Installed
		if len(s.Branches) > 0 {
			r.Out = &s.Branches[0]
		}
	} else if a.reverse != nil && len(l.groups[0].faults) == 0 {
		status.Reason = "waiting for the reverse LSP"
	}
	x.e.returns.describe(l, r)
	x.describeProtection(a, &status.Protection)
}
