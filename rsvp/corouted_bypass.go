package rsvp

import (
	"math"
	"net/netip"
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

// subBypassAssignment is the subobject of RFC 8271 section 7.1.
const subBypassAssignment wire.SubobjectType = 38

// bypassName is how an assignment names a tunnel (RFC 8271 section 4.5.1).
type bypassName struct {
	from, to ipv4
	tunnelID uint16
}

func nameOf(l *lsp) bypassName {
	return bypassName{l.key.sender, l.key.session.endpoint, l.key.session.tunnelID}
}

// assignment is a bypass, and what its head takes return traffic by. The zero value
// is none.
type assignment struct {
	bypass bypassName
	label  mpls.Label
}

// bypassing is a pair's part in facility backup.
type bypassing struct {
	// assigned and flags are what this router tells its merge point.
	assigned assignment
	flags    wire.RecordFlags
	// rescue is the label in that for a symmetric LSP, whose other incoming label
	// changes with the next hop.
	rescue      mpls.Label
	rescueEntry fingerprint
	// offered are the assignments that end here, nearest first, and remote that of a
	// router which is repairing the LSP.
	offered []assignment
	remote  assignment
}

// recorded returns this router's subobjects in the recorded route of p (RFC 8271
// sections 4.2 to 4.5).
func (s *pair) recorded(p *path) wire.RRO {
	addr := wire.RecordAddr(p.hop.Addr, s.flags)
	switch a := s.assigned; {
	case a != assignment{}:
		label := wire.RecordUpstreamLabel(a.label, wire.GlobalLabel)
		label.Generalized = s.form == GMPLS
		return wire.RRO{
			wire.RecordAddr(a.bypass.from.addr(), s.flags|wire.NodeID),
			{Type: subBypassAssignment, Body: string(body{}.u16(a.bypass.tunnelID).ipv4(a.bypass.to))},
			label, addr,
		}
	case p.upstreamLabel != nil && p.wants(wire.LabelRecordingDesired):
		return wire.RRO{addr, wire.RecordUpstreamLabel(*p.upstreamLabel, wire.GlobalLabel)}
	}
	return wire.RRO{addr}
}

// assignmentsIn returns the assignments in a Path whose bypasses end here.
func (e *Engine) assignmentsIn(p *path) (all []assignment) {
	for _, r := range recordedRouters(p.rro) {
		if r.bypass != (bypassName{}) && e.isLocal(r.bypass.to.addr()) && r.upstreamLabel != nil && usableLabel(*r.upstreamLabel) {
			all = append(all, assignment{r.bypass, *r.upstreamLabel})
		}
	}
	return all
}

// readAssignments takes what the Paths of g offer. Of several repairs, the one
// furthest upstream has the traffic (RFC 8271 section 5.2.2).
func (x *corouted) readAssignments(s *pair, g *group, p *path) *fault {
	x.watch(s, -1)
	s.offered, s.remote = x.e.assignmentsIn(p), assignment{}
	repaired, distance := false, math.MaxInt
	for _, u := range g.ups {
		if !u.from.remote() {
			continue
		}
		// The repairing router need not repeat its assignment.
		backup := u.path.path()
		all := slices.Concat(x.e.assignmentsIn(backup), slices.DeleteFunc(slices.Clone(s.offered), func(a assignment) bool {
			return a.bypass.from != u.sender && a.bypass.from.addr() != u.from.peer.Addr
		}))
		if hops := len(recordedRouters(backup.rro)); len(all) > 0 && hops < distance {
			s.remote, distance = all[0], hops
		}
		repaired = true
	}
	x.watch(s, +1)
	if repaired && s.remote == (assignment{}) {
		return x.e.fault(wire.NoRoute, "the LSP arrives by a bypass that has no return direction")
	}
	return nil
}

// watch counts s in or out of the users of its bypasses.
func (x *corouted) watch(s *pair, delta int) {
	for _, a := range append(slices.Clip(s.offered), s.remote) {
		if a == (assignment{}) {
			continue
		}
		if x.watched[a.bypass] += delta; x.watched[a.bypass] == 0 {
			if delete(x.watched, a.bypass); x.repairers[a.bypass.from] == a.bypass {
				delete(x.repairers, a.bypass.from)
			}
		}
	}
	if delta > 0 && s.remote != (assignment{}) {
		x.repairers[s.remote.bypass.from] = s.remote.bypass
	}
}

// tellUsers follows a change in the way back along l, which may be a bypass.
func (x *corouted) tellUsers(l *lsp) {
	name := nameOf(l)
	if x.watched[name] == 0 {
		return
	}
	uses := func(a assignment) bool { return a.bypass == name }
	for _, other := range x.e.lsps {
		if s := x.pairs[other]; s != nil && other != l && (uses(s.remote) || slices.ContainsFunc(s.offered, uses)) {
			x.e.review(other)
		}
	}
}

// entryBack returns the entry that leads back through a bypass, or nil.
func (x *corouted) entryBack(name bypassName) *fib.Entry {
	if all := x.returning[name]; len(all) > 0 {
		return x.e.returns.byLSP[all[len(all)-1].lsp].entry
	}
	return nil
}

// backThrough returns the way back through the bypass of a, and the largest IP
// packet that it takes, or nil.
func (x *corouted) backThrough(a assignment) (*fib.NHLFE, int) {
	entry := x.entryBack(a.bypass)
	if entry == nil {
		return nil, 0
	}
	out, beneath := entry.Out[0], stackOf(a.label)
	out.Labels = slices.Concat(out.Labels, beneath)
	return &out, entry.MTU - mpls.LSELen*len(beneath)
}

// backTo returns the way for messages to a router that repairs an LSP, or nil (RFC
// 8271 section 5).
func (x *corouted) backTo(repairer netip.Addr) *fib.NHLFE {
	if entry := x.entryBack(x.repairers[repairer.As4()]); entry != nil {
		return &entry.Out[0]
	}
	return nil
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
		a = assignment{nameOf(b.tunnel.current), s.in}
		if s.form == Symmetric {
			a.label = s.rescue
		}
	}
	if a.label == 0 { // it has no next hop to have given one to
		a = assignment{}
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
