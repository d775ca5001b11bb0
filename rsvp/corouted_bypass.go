package rsvp

import (
	"slices"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/wire"
)

// Facility backup covers both directions as in RFC 8271. A point of local repair
// makes its bypass a GMPLS LSP, and names it in the Path's recorded route with a
// label for return traffic. The merge point sends that traffic back through the
// bypass as soon as its previous hop fails, and for as long as the LSP's Path comes
// through it.

const (
	// subBypassAssignment is the subobject of RFC 8271 section 7.1.
	subBypassAssignment wire.SubobjectType = 38
	// upstreamLabelFlag marks a recorded label as the return direction's (RFC 3473
	// section 5.2.1).
	upstreamLabelFlag wire.RecordFlags = 0x80
)

// assignment is a bypass, and what its head takes return traffic by. The zero value
// is none.
type assignment struct {
	bypass sessionKey
	label  mpls.Label
}

// bypassing is a pair's part in facility backup.
type bypassing struct {
	// assigned is what this router tells its merge point.
	assigned assignment
	// rescue is the label in that for a symmetric LSP, whose other incoming label
	// changes with the next hop.
	rescue      mpls.Label
	rescueEntry fingerprint
	// offered are the assignments that end here, nearest first, and remote that of a
	// router which is repairing the LSP.
	offered []assignment
	remote  assignment
}

// recorded returns the subobjects that say a (RFC 8271 section 4.5.1).
func (a assignment) recorded() wire.RRO {
	if a.label == 0 {
		return nil
	}
	return wire.RRO{
		wire.RecordAddr(a.bypass.extended.addr(), wire.NodeID),
		{Type: subBypassAssignment, Body: string(body{}.u16(a.bypass.tunnelID).ipv4(a.bypass.endpoint))},
		wire.RecordLabel(a.label, wire.GlobalLabel|upstreamLabelFlag),
	}
}

// assignmentsIn returns the assignments in a Path whose bypasses end here.
func (e *Engine) assignmentsIn(p *path) (all []assignment) {
	for i := 0; i+2 < len(p.rro); i++ {
		node, label, f := p.rro[i], p.rro[i+2], fields{rest: []byte(p.rro[i+1].Body)}
		if p.rro[i+1].Type != subBypassAssignment || !node.Addr.Is4() || label.Flags&upstreamLabelFlag == 0 || label.Label.Reserved() {
			continue
		}
		bypass := sessionKey{tunnelID: f.u16(), endpoint: f.ipv4(), extended: node.Addr.As4()}
		if !f.short && e.isLocal(bypass.endpoint.addr()) {
			all = append(all, assignment{bypass, label.Label})
		}
	}
	return all
}

// readAssignments takes what the Paths of g offer. Of several repairs, the one
// furthest upstream has the traffic.
func (x *corouted) readAssignments(s *pair, g *group, p *path) *fault {
	x.watch(s, -1)
	s.offered, s.remote = x.e.assignmentsIn(p), assignment{}
	distance := 0
	for _, u := range g.ups {
		if !u.from.remote() {
			continue
		}
		p := u.path.path()
		if all := x.e.assignmentsIn(p); len(all) > 0 && (distance == 0 || len(p.rro) < distance) {
			s.remote, distance = all[0], len(p.rro)
		}
	}
	x.watch(s, +1)
	if distance == 0 && slices.ContainsFunc(g.ups, func(u *upstream) bool { return u.from.remote() }) { // section 5.2.2
		return x.e.fault(wire.NoRoute, "the LSP arrives by a bypass that has no return direction")
	}
	return nil
}

// watch counts s in or out of the users of its bypasses.
func (x *corouted) watch(s *pair, delta int) {
	for _, a := range append(slices.Clip(s.offered), s.remote) {
		if a.label == 0 {
			continue
		}
		if x.watched[a.bypass] += delta; x.watched[a.bypass] == 0 {
			delete(x.watched, a.bypass)
		}
	}
}

// tellUsers follows a change in the way back along l, which may be a bypass.
func (x *corouted) tellUsers(l *lsp) {
	if x.watched[l.key.session] == 0 {
		return
	}
	uses := func(a assignment) bool { return a.bypass == l.key.session }
	for _, other := range x.e.lsps {
		if s := x.pairs[other]; s != nil && other != l && (uses(s.remote) || slices.ContainsFunc(s.offered, uses)) {
			x.e.review(other)
		}
	}
}

// backThrough returns the way back through the bypass of a, and the largest IP
// packet that it takes, or nil.
func (x *corouted) backThrough(a assignment) (*fib.NHLFE, int) {
	for l := x.e.sessions[a.bypass]; l != nil && a.label != 0; l = l.sibling {
		if w := x.e.returns.byLSP[l]; w != nil && x.pairs[l] != nil {
			out := w.entry.Out[0]
			out.Labels = append(slices.Clip(out.Labels), a.label)
			return &out, w.entry.MTU - mpls.LSELen
		}
	}
	return nil, 0
}

// standby returns the backup for return traffic. The bypass from furthest upstream
// gets round the most.
func (x *corouted) standby(s *pair) (*fib.NHLFE, int) {
	for _, a := range slices.Backward(s.offered) {
		if out, mtu := x.backThrough(a); out != nil {
			return out, mtu
		}
	}
	return nil, 0
}

// assign keeps the assignment to match the bypass that this router has chosen.
func (x *corouted) assign(s *pair) {
	e := x.e
	var a assignment
	if b := e.frr.chosenBypass(s.lsp); b != nil && b.tunnel.current != nil {
		a = assignment{b.tunnel.current.key.session, s.in}
		if s.form == Symmetric {
			a.label = s.rescue
		}
	}
	if a != s.assigned {
		s.assigned = a
		e.review(s.lsp)
	}
}

// keepRescue gives a symmetric LSP that this router may repair its third label, and
// reports whether it has all that it needs.
func (x *corouted) keepRescue(s *pair, needed bool) bool {
	e := x.e
	switch {
	case needed && s.rescue == 0:
		var ok bool
		if s.rescue, ok = e.labels.Allocate(); !ok {
			return false
		}
		e.byLabel[s.rescue] = s.lsp
	case !needed && s.rescue != 0:
		e.install(fib.ILM(s.rescue), &s.rescueEntry, nil)
		e.labels.Free(s.rescue)
		delete(e.byLabel, s.rescue)
		s.rescue = 0
	}
	return true
}

// direct returns the previous hop that is a neighbour, or nil.
func (s *pair) direct() *upstream {
	for _, g := range s.groups {
		if i := slices.IndexFunc(g.ups, func(u *upstream) bool { return !u.from.remote() }); i >= 0 {
			return g.ups[i]
		}
	}
	return nil
}

// primary returns the next hop on the LSP's own route, if it has answered, and
// whether a bypass has the traffic in its place.
func (s *pair) primary() (d *downstream, repairing bool) {
	if d = s.carrying(); d == nil || !d.isBackup() {
		return d, false
	}
	for _, d := range s.downstreams {
		if d.answered() && !d.isBackup() {
			return d, true
		}
	}
	return nil, true
}
