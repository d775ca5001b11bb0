package rsvp

import (
	"slices"

	"lsrd/internal/units"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/wire"
)

// minMTU is the least that is believed of a peer's packet size: some routers put
// 0 or another small number there to say nothing.
const minMTU = 576

// believedMTU returns the smaller of mtu and a peer's figure.
func believedMTU(mtu int, said uint32) int {
	if said < minMTU {
		return mtu
	}
	return int(min(uint32(mtu), said))
}

// answer tells the previous hops of a group what has come of their Path.
func (e *Engine) answer(l *lsp, p pass) {
	var news []*fault
	for _, f := range p.faults {
		if !slices.ContainsFunc(p.known, f.same) && !p.closed {
			news = append(news, f)
			e.note(l, !f.advisory(), f.String())
			e.count(f)
		}
	}
	for i, u := range p.ups {
		if u.stranded || u.muted && l.up {
			continue
		}
		faults, path := news, p.pathFor(u, p.path)
		if u.owedErrors {
			faults = p.faults
		}
		remerges := i > 0 && e.remerges(l, u)
		if remerges {
			faults = nil
			if u.owedErrors || u.answered {
				faults = []*fault{e.remerge(l)}
			}
		}
		if !l.detoured(p.group) && !e.resynchronizing(l) {
			e.sendFaults(l, path, u, faults)
		}

		if l.up && !remerges && l.reaches(p.group) {
			// A tree's errors may concern other leaves than its Resv, and so still hold.
			if !u.answered && !l.key.session.p2mp && e.hop.Backlogged() {
				e.hop.Recant(u.from.peer, path.error(wire.ErrorSpec{}, nil, nil))
			}
			u.answered = true
			e.sendResv(l, p.group, path, u)
		} else if u.answered {
			e.retract(l, u, path, true)
		}
		u.owedErrors, u.owedResv = false, false
	}
}

// reaches reports whether any leaf of g gets the traffic.
func (l *lsp) reaches(g *group) bool {
	return g.ends || l.covered || slices.ContainsFunc(g.downs, (*downstream).carries)
}

// detoured reports whether only a backup carries g on from here. Those upstream
// then need not hear of the failure.
func (l *lsp) detoured(g *group) bool {
	return l.covered && !slices.ContainsFunc(g.downs, (*downstream).carries)
}

func (e *Engine) sendFaults(l *lsp, p *path, u *upstream, faults []*fault) {
	for _, f := range faults {
		if f.quiet {
			continue
		}
		leaves := f.leaves
		if leaves == nil {
			leaves = p.dests()
		}
		if f.spec.Reason == wire.RemergeDetected {
			leaves = slices.Concat(leaves, l.witnesses())
		}
		extra := e.explanation(f)
		if f.route != nil {
			extra = append(extra, f.route)
		}
		e.send(hop.Envelope{To: u.from.peer}, p.error(f.spec, leaves, extra))
	}
}

// resvOf derives the Resv that answers p, which came from u and which g reaches.
func (e *Engine) resvOf(l *lsp, g *group, p *path, u *upstream) *resv {
	r := &resv{session: l.key.session, style: l.style()}
	f := flow{identity: p.identity, label: l.label, spec: wire.Flowspec{TokenBucket: p.tspec.TokenBucket}}
	f.generalized, f.upstreamLabel = p.isGeneralized(), p.upstreamLabel
	if p.tspec.Null {
		f.spec.Service = wire.ServiceNull
	}
	var here wire.RRO
	if p.recording {
		here = wire.RRO{wire.RecordAddr(e.hop.LocalAddr(u.from.peer), 0)}
		if p.wants(wire.LabelRecordingDesired) {
			here = append(here, f.recordedLabels()...)
		}
	}
	mtu := u.from.link.MTU
	var rate units.Rate
	for _, d := range g.downs {
		if !d.carries() {
			continue
		}
		below := d.resv.flow.resv()
		f.spec = below.flows[0].spec
		f.leaves = append(f.leaves, d.recorded(below.flows[0].leaves, here)...)
		mtu, rate = min(mtu, d.mtu()), max(rate, d.branch.claim.Rate())
		r.addExtra(below.extra)
		if !l.confirmsHere() {
			r.confirm = below.confirm
		}
	}
	if g.ends { // RFC 2210 section 2.3.2: the receiver asks for no more than the path MTU
		mtu, rate = believedMTU(believedMTU(mtu, p.adspec.MTU), p.tspec.MaxPacketSize), l.rate
		for _, lf := range p.leaves {
			if e.isLocal(lf.dest) {
				f.leaves = append(f.leaves, recordedLeaf{lf.dest, here})
			}
		}
	}
	if f.spec.Rate.Rate() != rate {
		f.spec.Rate = wire.BandwidthOf(rate)
	}
	f.spec.MaxPacketSize = uint32(mtu)
	r.flows = []flow{f}
	for _, x := range e.extensions {
		x.answer(l, g, u, r)
	}
	return r
}

// recorded returns the leaves that d reaches, with the routes from here. Only the
// first route begins at this router; the others begin where they leave it.
func (d *downstream) recorded(below []recordedLeaf, here wire.RRO) (leaves []recordedLeaf) {
	for _, lf := range d.leaves {
		if lf.reached {
			leaves = append(leaves, recordedLeaf{dest: lf.dest.addr()})
		}
	}
	for i, said := range below {
		j := slices.IndexFunc(leaves, func(lf recordedLeaf) bool { return lf.dest == said.dest || !said.dest.IsValid() })
		switch {
		case j < 0 || here == nil || said.route == nil:
		case i == 0:
			leaves[j].route = slices.Concat(here, said.route)
			leaves[0], leaves[j] = leaves[j], leaves[0]
		default:
			leaves[j].route = said.route
		}
	}
	return leaves
}

func (l *lsp) style() wire.Style {
	if l.shared {
		return wire.StyleSE
	}
	return wire.StyleFF
}

// member is an LSP that a previous hop has been given a label for.
type member struct {
	*lsp
	up *upstream
}

// companions returns the LSPs that go in one Resv to a previous hop, newest
// first. A shared explicit Resv lists every sender, or it would take the
// reservation from the others (RFC 3209 section 4.6.4).
func (e *Engine) companions(l *lsp, from *neighbor) (all []member) {
	if !l.shared || l.key.session.p2mp {
		return nil
	}
	for other := e.sessions[l.key.session]; other != nil; other = other.sibling {
		if !other.shared || !other.up || len(other.groups) == 0 || !other.reaches(other.groups[0]) {
			continue
		}
		for _, u := range other.groups[0].ups {
			if u.from == from && u.answered {
				all = append(all, member{other, u})
			}
		}
	}
	return all
}

// sendResv makes u say the Resv for p. If it has companions, the newest of them
// says it for all.
func (e *Engine) sendResv(l *lsp, g *group, p *path, u *upstream) {
	speaker := u
	var r *resv
	if all := e.companions(l, u.from); len(all) > 1 {
		speaker, r = all[0].up, e.sharedResv(all)
	} else {
		r = e.resvOf(l, g, p, u)
	}
	from := wire.Hop{Addr: e.hop.LocalAddr(u.from.peer), LIH: speaker.lih}
	m := r.message(wire.MsgResv, from)
	if !e.fits(m, u.from) { // RFC 3209 section 4.4.3
		r.forgetRoutes()
		m = r.message(wire.MsgResv, from)
		e.tellNextHops(g, &r.flows[0], wire.ErrorSpec{Node: e.settings.RouterID, Reason: wire.RROTooLarge}, nil)
	}
	if err := e.hop.Advertise(&speaker.resv, hop.Envelope{To: u.from.peer}, m); err != nil {
		e.counters[sendFailed]++
		e.note(l, true, "cannot send the Resv: "+err.Error())
	} else if u.owedResv {
		e.hop.Resend(&speaker.resv)
	}
}

// sharedResv merges the Resvs of companions, and silences all but the first.
func (e *Engine) sharedResv(all []member) (r *resv) {
	for i, m := range all {
		g := m.groups[0]
		own := e.resvOf(m.lsp, g, g.pathFor(m.up, nil), m.up)
		if i == 0 {
			r = own
			continue
		}
		e.hop.Withdraw(&m.up.resv)
		r.flows = append(r.flows, own.flows[0])
		r.addExtra(slices.DeleteFunc(own.extra, func(o wire.Object) bool { return !namesItsLSP(o) }))
		if spec := own.flows[0].spec; spec.Rate.Rate() > r.flows[0].spec.Rate.Rate() {
			// The packet size stays the newest's, whose path is the one that lasts.
			spec.MaxPacketSize = r.flows[0].spec.MaxPacketSize
			r.flows[0].spec = spec
		}
	}
	return r
}

// retract takes back the Resv given to u, with a ResvTear if tear is set.
func (e *Engine) retract(l *lsp, u *upstream, p *path, tear bool) {
	u.answered = false
	e.hop.Withdraw(&u.resv)
	if tear && u.from.usable() {
		// The FLOWSPEC may be left out, but some routers need it.
		f := flow{identity: p.identity, spec: wire.Flowspec{TokenBucket: p.tspec.TokenBucket}}
		for _, lf := range p.leaves {
			f.leaves = append(f.leaves, recordedLeaf{dest: lf.dest})
		}
		r := resv{session: l.key.session, style: l.style(), flows: []flow{f}, extra: e.passing}
		from := wire.Hop{Addr: e.hop.LocalAddr(u.from.peer), LIH: u.lih}
		e.send(hop.Envelope{To: u.from.peer}, r.message(wire.MsgResvTear, from))
	}
	if rest := e.companions(l, u.from); len(rest) > 0 && u.from.usable() {
		g := rest[0].groups[0]
		e.sendResv(rest[0].lsp, g, g.pathFor(rest[0].up, nil), rest[0].up)
	}
}

// dropUpstream forgets a previous hop's Path.
func (e *Engine) dropUpstream(l *lsp, g *group, u *upstream) {
	e.hop.Release(&u.held)
	if u.answered {
		e.retract(l, u, nil, false)
	}
	first := l.previousHop()
	g.ups, g.stale = without(g.ups, u), true
	if g.closed = len(g.ups) == 0; !g.closed {
		g.choosePath(l)
	}
	if l.previousHop() != first { // a branch that merged again may go on now
		l.markStale()
	}
	u.from.paths--
	e.forgetIfUnused(u.from)
}

// disown drops a Path that its sender has not torn down, and tells the sender, in
// case it still counts on the label.
func (e *Engine) disown(l *lsp, g *group, u *upstream) {
	if u.answered {
		e.retract(l, u, u.path.path(), true)
	}
	e.dropUpstream(l, g, u)
}
