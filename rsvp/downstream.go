package rsvp

import (
	"slices"

	"lsrd/internal/fib"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/wire"
)

// maxDoubt is how many retries a restarted neighbour has to repeat its Resv.
const maxDoubt = 4

// fork is the leaves of a group that share a next hop.
type fork struct {
	to    hop.Peer
	steps []step
}

func (f *fork) leaves() []leaf {
	leaves := make([]leaf, len(f.steps))
	for i, s := range f.steps {
		leaves[i] = s.leaf
	}
	return leaves
}

// propagate sends each leaf of g its next step: it says the Paths that follow
// from p, and tears down those that no longer do.
func (e *Engine) propagate(l *lsp, g *group, p *path) {
	var forks []fork
	f := e.obstacle(l, g)
	if f == nil && !g.closed {
		l.adopt(p)
		f = e.admit(l, g, p)
	}
	old := g.downs
	g.downs, g.ends = nil, false
	if f != nil {
		g.fail(f)
	} else if !g.closed {
		forks = e.plan(l, g, p, old)
		for _, f := range forks {
			e.extend(l, g, p, f, old)
		}
		if !l.key.session.p2mp && !g.ends {
			e.keepSpare(l, g, forks, old)
			for _, x := range e.extensions {
				x.divert(l, g, p, old)
			}
		}
	}
	for _, d := range old {
		if !slices.Contains(g.downs, d) {
			e.tearDown(p, g, d)
		}
	}
}

// adopt takes the LSP's attributes from a Path.
func (l *lsp) adopt(p *path) {
	if l.name != p.attr.Name {
		l.name = p.attr.Name
	}
	l.rate = rateOf(p.tspec.TokenBucket, p.isGeneralized())
	l.setup, l.hold = p.attr.SetupPriority, p.attr.HoldPriority
	if !l.up {
		l.shared = p.wants(wire.SEStyleDesired) // until a Resv says what the tail chose
	}
}

// plan sorts the leaves of p by next hop.
func (e *Engine) plan(l *lsp, g *group, p *path, old []*downstream) (forks []fork) {
	for _, lf := range p.leaves {
		if e.isLocal(lf.dest) {
			e.terminate(l, g, p, lf)
			continue
		}
		s, f := e.nextStep(lf)
		if f != nil {
			g.fail(f, lf)
			continue
		}
		if p.session.p2mp || l.twoWay {
			s = e.pin(g, s, old)
		}
		i := slices.IndexFunc(forks, func(f fork) bool { return f.to == s.to })
		if i < 0 {
			i, forks = len(forks), append(forks, fork{to: s.to})
		}
		forks[i].steps = append(forks[i].steps, s)
	}
	return forks
}

// terminate accepts a leaf that is this router.
func (e *Engine) terminate(l *lsp, g *group, p *path, lf leaf) {
	switch {
	case l.origin != nil:
		g.fail(e.fault(wire.RoutingLoop, "%v is an address of this router", lf.dest), lf)
	case !p.knownPayload():
		g.fail(e.fault(wire.UnsupportedL3PID, "payload type %#04x is not supported", uint16(p.request.L3PID)), lf)
	default:
		g.ends = true
	}
}

// extend signals the leaves of one fork, if its link will have them.
func (e *Engine) extend(l *lsp, g *group, p *path, f fork, old []*downstream) {
	var mine []*downstream
	for _, d := range old {
		if d.branch.to.peer == f.to && !d.isBackup() {
			mine = append(mine, d)
		}
	}
	rate := l.rate
	for _, x := range e.extensions {
		rate = x.rate(l, g, f.to, rate)
	}
	if refusal := e.vet(l, p, f.to, rate, mine); refusal != nil {
		e.refuseFork(g, f, refusal, mine)
		return
	}
	to := e.neighbor(f.to)
	b := l.branch(to)
	if b == nil {
		b = e.addBranch(l, to)
	}
	if e.hop.Down(f.to) && !slices.ContainsFunc(mine, (*downstream).answered) {
		// The Path still goes out, and keeps Hello asking.
		g.fail(e.fault(wire.NoRoute, "%v has stopped answering Hello", f.to.Addr), f.leaves()...)
	}
	for _, part := range e.split(p, to, f.steps) {
		d := e.downstreamFor(l, g, b, part, len(part) < len(f.steps), mine)
		if err := e.sendPath(l, g, p, d, rate, part); err != nil {
			g.fail(e.fault(cannotSend, "cannot send the Path to %v: %v", f.to.Addr, err), f.leaves()...)
		}
		if d.path.Active() {
			g.downs = append(g.downs, d)
		}
	}
}

func (e *Engine) addBranch(l *lsp, to *neighbor) *branch {
	b := &branch{to: to, lsp: l}
	b.claim.Owner = b
	to.branches++
	l.branches = append(l.branches, b)
	return b
}

// unreachable returns why an LSP with these affinities cannot go to a neighbour
// on link k, if it cannot.
func (e *Engine) unreachable(k *link, to hop.Peer, a wire.Affinities) *fault {
	switch {
	case !k.usable():
		return e.fault(wire.NoRoute, "%s, the link to %v, is down", k.Name, to.Addr)
	case e.liveness[to].Failed:
		return e.fault(wire.NoRoute, "BFD has lost %v on %s", to.Addr, k.Name)
	case !k.allows(a):
		return e.fault(wire.NoRoute, "the affinities rule out %s, whose groups are %#x", k.Name, k.Groups)
	}
	return nil
}

// vet returns why the LSP cannot go to a next hop, if it cannot. mine are the
// group's downstreams that go there already.
func (e *Engine) vet(l *lsp, p *path, to hop.Peer, rate units.Rate, mine []*downstream) *fault {
	k, b := e.link(to.Link), l.branch(e.neighbors[to])
	if len(mine) > 0 {
		b = mine[0].branch
	}
	if f := e.unreachable(k, to, p.attr.Affinities); f != nil {
		return f
	}
	if b == nil && len(l.branches) >= fib.MaxBranches {
		return e.fault(wire.UnableToBranch, "the tree already has %d branches here", fib.MaxBranches)
	}
	if len(mine) > 0 && mine[0].answered() && mine[0].rate == rate {
		rate = mine[0].demand()
	}
	return e.admissible(l, b, k, to, rate)
}

// refuseFork records that a fork cannot be signalled. What is reserved there
// stays in place if it is only more bandwidth that was refused (RFC 2205 section
// 2.5).
func (e *Engine) refuseFork(g *group, f fork, refusal *fault, mine []*downstream) {
	g.fail(refusal, f.leaves()...)
	reason := refusal.spec.Reason
	for _, d := range mine {
		switch {
		case reason == wire.BandwidthUnavailable && d.carries():
			g.downs = append(g.downs, d)
			if d.demand() > d.branch.claim.Rate() { // the Resv is refused, and not only the Path
				spec := refusal.spec
				spec.Flags |= wire.InPlace
				e.sendResvErr(d.branch.to.peer, d.resv.flow.resv(), spec)
			}
		case d.answered() && (reason == wire.BandwidthUnavailable || reason == wire.FlowPreempted):
			e.sendResvErr(d.branch.to.peer, d.resv.flow.resv(), refusal.spec)
		}
	}
}

// split returns the steps that go in each Path: all in one, or if that cannot
// fit the link, one in each (RFC 4875 section 5.2.3).
func (e *Engine) split(p *path, to *neighbor, steps []step) [][]step {
	if len(steps) > 1 {
		whole := e.onward(p, to, p.sub, (&fork{steps: steps}).leaves())
		if whole.recording = false; !e.fits(whole.message(), to) {
			return slices.Collect(slices.Chunk(steps, 1))
		}
	}
	return [][]step{steps}
}

// downstreamFor returns the downstream that carries steps: one of mine, or a new
// one. A part of a Path that was split is a sub-group of this router's.
func (e *Engine) downstreamFor(l *lsp, g *group, b *branch, steps []step, isPart bool, mine []*downstream) *downstream {
	for _, d := range mine {
		if wasPart := d.id != g.id; wasPart == isPart && (!isPart || d.leaves[0].dest == steps[0].dest.As4()) {
			return d
		}
	}
	d := &downstream{branch: b, id: g.id, sender: l.key.sender}
	if isPart {
		d.id = e.newSubGroup(l, mine)
	}
	d.held.Expire = func() { e.resvExpired(g, d) }
	return d
}

func (e *Engine) resvExpired(g *group, d *downstream) {
	e.note(d.branch.lsp, true, "the Resv from "+d.branch.to.peer.Addr.String()+" timed out")
	e.dropResv(g, d)
	e.later(d.branch.lsp)
}

// newSubGroup returns sub-group fields that neither l nor also uses.
func (e *Engine) newSubGroup(l *lsp, also []*downstream) subGroup {
	var highest uint16
	own := ipv4(e.settings.RouterID.As4())
	see := func(d *downstream) {
		if d.id.originator == own {
			highest = max(highest, d.id.id)
		}
	}
	for _, d := range l.downstreams {
		see(d)
	}
	for _, d := range also {
		see(d)
	}
	return subGroup{own, highest + 1}
}

// sendPath makes d say the Path that takes steps to its next hop.
func (e *Engine) sendPath(l *lsp, g *group, p *path, d *downstream, rate units.Rate, steps []step) error {
	to := d.branch.to
	next := e.onward(p, to, d.id, (&fork{steps: steps}).leaves())
	if l.origin != nil {
		next.tspec.MaxPacketSize = uint32(to.link.MTU)
	}
	if rate != l.rate {
		next.tspec.Rate, next.tspec.Peak = wire.BandwidthOf(rate), wire.BandwidthOf(rate)
	}
	for _, x := range e.extensions {
		x.onward(l, g, d, next)
	}
	m := next.message()
	if next.recording && !e.fits(m, to) { // RFC 3209 section 4.4.3
		g.fail(e.fault(wire.RROTooLarge, "the recorded route does not fit %s and is left out", to.link.Name))
		next.recording = false
		m = next.message()
	}
	wasActive := d.path.Active()
	if !wasActive { // or the tear of its last life would end this one
		e.sendTears(func(t heldTear) bool { return t.of == next.identity && t.to.To == to.peer })
	}
	if err := e.hop.Advertise(&d.path, pathEnvelope(next, to), m); err != nil {
		return err
	}
	d.rate, d.spare, d.idle, d.leaving = rate, false, false, 0
	if d.setLeaves(steps); d.answered() && !d.reachesAny() {
		e.dropResv(g, d)
	}

	if l.resend && wasActive && !d.complete() {
		e.hop.Resend(&d.path)
		if d.doubt > 0 && !e.hop.Recovering(to.peer) {
			if d.doubt++; d.doubt > maxDoubt+1 {
				e.dropResv(g, d)
			}
		}
	}
	return nil
}

// pathEnvelope addresses a Path or PathTear as the data would be (RFC 2205
// section 3.1.3), and hands it to the next hop. One for a merge point goes to it
// and no further.
func pathEnvelope(p *path, to *neighbor) hop.Envelope {
	if to.remote() {
		return hop.Envelope{To: to.peer}
	}
	return hop.Envelope{To: to.peer, Src: p.sender.addr(), Dst: p.leaves[0].dest, RouterAlert: true}
}

// setLeaves records the steps that d carries, and keeps what is known of each.
func (d *downstream) setLeaves(steps []step) {
	leaves := make([]routedLeaf, len(steps))
	for i, s := range steps {
		if j := slices.IndexFunc(d.leaves, func(lf routedLeaf) bool { return lf.dest == s.dest.As4() }); j >= 0 {
			leaves[i] = d.leaves[j]
		}
		leaves[i].dest, leaves[i].goal = s.dest.As4(), s.goal.As4()
	}
	d.leaves = leaves
}

func (d *downstream) reachesAny() bool {
	return slices.ContainsFunc(d.leaves, func(lf routedLeaf) bool { return lf.reached })
}

// complete reports whether the next hop has nothing more to answer.
func (d *downstream) complete() bool {
	return d.doubt == 0 && !slices.ContainsFunc(d.leaves, func(lf routedLeaf) bool { return !lf.reached })
}

// tearDown ends d, which is no longer among g's.
func (e *Engine) tearDown(p *path, g *group, d *downstream) {
	e.hop.Withdraw(&d.path)
	e.dropResv(g, d)
	leaves := make([]leaf, len(d.leaves))
	for i, lf := range d.leaves {
		leaves[i].dest = lf.dest.addr()
	}
	if to := d.branch.to; to.usable() {
		next := e.onward(p, to, d.id, leaves)
		next.sender = d.sender
		if slices.ContainsFunc(e.extensions, func(x extension) bool { return x.lingers(d.branch.lsp, g) }) {
			e.holdTear(next.identity, pathEnvelope(next, to), next.tear(e.passing))
		} else {
			e.send(pathEnvelope(next, to), next.tear(e.passing))
		}
	}
}

// dropResv forgets the next hop's answer. The Path stays.
func (e *Engine) dropResv(g *group, d *downstream) {
	e.hop.Release(&d.held)
	d.resv, d.doubt, g.stale = reservation{}, 0, true
	for i := range d.leaves {
		d.leaves[i].reached = false
	}
}

// send sends a tear or an error. Soft state makes up for one that cannot go.
func (e *Engine) send(to hop.Envelope, m wire.Message) {
	if e.hop.Send(to, m) != nil {
		e.counters[sendFailed]++
	}
}
