package rsvp

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/timer"
	"lsrd/rsvp/internal/wire"
)

const (
	// firstBypassID lies far above the IDs that a host gives its tunnels.
	firstBypassID fib.TunnelID = 0xb000_0000
	// bypassLinger is how long a bypass outlasts its last LSP, whose tear may still
	// have to go through it.
	bypassLinger = 2 * time.Second
	// resizeInterval gathers the LSPs that come and go into one change of a
	// bypass's bandwidth.
	resizeInterval = 500 * time.Millisecond
)

// bypassKey is what the LSPs that share a bypass agree on.
type bypassKey struct {
	way         string
	setup, hold uint8
	affinities  wire.Affinities
	twoWay      bool
}

// bypass is a tunnel that this router has made for facility backup (RFC 4090
// section 3.2). It comes up with no bandwidth, and then grows by make-before-break
// to the sum that its LSPs ask for: if that is refused they are still protected,
// only without the guarantee.
type bypass struct {
	key    bypassKey
	tunnel *tunnel
	users  int
	wanted units.Rate
	// Each user that asks for bandwidth draws a ticket. The tunnel has been asked
	// for enough to cover those up to asked.
	tickets, asked uint64
	resized, left  instant

	offer bypassOffer
	check timer.Timer
}

// bypassOffer is what a bypass does for its users, as they were last told.
type bypassOffer struct {
	up    bool
	via   fib.NextHop
	label mpls.Label
	mtu   int
	// covered is the last ticket whose bandwidth is reserved.
	covered uint64
}

// facilityState is one LSP's part in the bypasses.
type facilityState struct {
	// uses are the bypasses that were tried, in order. Only the last can be chosen.
	uses []bypassUse
	// drained is when the Path through the bypass may go, after a reversion.
	drained instant
}

type bypassUse struct {
	*bypass
	rate   units.Rate
	ticket uint64
}

// keepBypass chooses l's bypass: the best that is up, while those better than it
// go on trying. It returns the downstream to the merge point, if there is to be one.
func (x *fastReroute) keepBypass(l *lsp, r *plr, g *group, p *path, d *downstream) *downstream {
	ways := r.ways
	if r.repairing && r.chosen != nil { // a repair stays where it is, if it can
		ways = slices.Concat([]*way{r.chosen}, ways)
	}
	before := r.facility.uses
	r.facility.uses, r.chosen = nil, nil
	var use bypassUse
	for _, w := range ways {
		if s, f := x.e.nextStep(leaf{w.To, explicitRoute(w.Leaf)}); f == nil && s.to.Link == r.primary.next.Link {
			r.lack = cmp.Or(r.lack, sameLink(w, s.to.Link))
			continue
		}
		if use = x.join(r, w, before); use.offer.up && use.offer.via.Interface != r.primary.next.Link {
			r.chosen = w
			break
		}
	}
	for _, u := range before {
		if !slices.Contains(r.facility.uses, u) {
			x.leave(u)
		}
	}
	if r.chosen == nil {
		return nil
	}

	d = x.keepMergePoint(l, r, g, p, d)
	label := r.chosen.label
	if r.repairing {
		if d == nil || !d.answered() {
			r.lack = fmt.Sprintf("the merge point %v has not answered", r.chosen.To)
			label = nil
		} else {
			label = &d.branch.label
		}
		x.repairs[r.chosen.To.As4()] = use.bypass
	}
	if o := use.offer; label != nil {
		r.standby = &fib.NHLFE{Via: o.via, Labels: slices.Concat(stackOf(o.label), stackOf(*label))}
		r.mtu, r.guaranteed = o.mtu, use.rate > 0 && use.ticket <= o.covered
	}
	return d
}

// chosenBypass returns the bypass that protects l here, or nil.
func (x *fastReroute) chosenBypass(l *lsp) *bypass {
	if r := x.lsps[l]; r != nil && r.chosen != nil && len(r.facility.uses) > 0 {
		return r.facility.uses[len(r.facility.uses)-1].bypass
	}
	return nil
}

// keepMergePoint says the Path through the bypass during a repair, and until the
// traffic has drained from it (RFC 4090 section 6.4.3).
func (x *fastReroute) keepMergePoint(l *lsp, r *plr, g *group, p *path, d *downstream) *downstream {
	e, now, w := x.e, x.e.now(), r.chosen
	to := hop.Peer{Addr: w.To}
	if d != nil && d.branch.to.peer != to {
		d = nil
	}
	if !r.repairing {
		if d == nil || now >= r.facility.drained {
			return nil
		}
		r.wakeAt(r.facility.drained)
		return d
	}
	fresh := d == nil
	if fresh {
		d = e.newBackup(l, g, to, x.backupSender(l, fib.NextHop{}))
	}
	route := slices.Concat(wire.ERO{wire.StrictHop(w.To)}, w.onward)
	if e.sendPath(l, g, p, d, l.rate, []step{{leaf: leaf{p.leaves[0].dest, route}, to: to, goal: w.To}}) != nil {
		e.counters[sendFailed]++
	}
	if fresh && r.intact && w.label != nil {
		// The old reservation stands in until the merge point answers. That takes an
		// IP route from there to here, which without an IGP may never come.
		d.resv, d.pathMTU, d.branch.label, d.leaves[0].reached = r.primary.resv, r.primary.pathMTU, *w.label, true
	}
	return d
}

// join makes r a user of the bypass for a way, unless it was one before.
func (x *fastReroute) join(r *plr, w *way, before []bypassUse) bypassUse {
	key := bypassKey{fmt.Sprint(w.Leaf), r.setup, r.hold, r.affinities, r.twoWay}
	same := func(u bypassUse) bool { return u.key == key && u.rate == r.rate }
	if i := slices.IndexFunc(r.facility.uses, same); i >= 0 {
		return r.facility.uses[i]
	}
	var use bypassUse
	if i := slices.IndexFunc(before, same); i >= 0 {
		use = before[i]
	} else {
		b := x.bypasses[key]
		if b == nil {
			b = x.newBypass(key, w)
		}
		b.users++
		b.tickets++
		b.wanted += r.rate
		use = bypassUse{b, r.rate, b.tickets}
		x.e.timers.Reset(&b.check, 0)
	}
	r.facility.uses = append(r.facility.uses, use)
	return use
}

func (x *fastReroute) leave(u bypassUse) {
	u.users--
	u.wanted -= u.rate
	u.left = x.e.now()
	x.e.timers.Reset(&u.check, 0)
}

func (x *fastReroute) leaveBypasses(r *plr) {
	for _, u := range r.facility.uses {
		x.leave(u)
	}
	r.facility.uses = nil
}

func (x *fastReroute) newBypass(key bypassKey, w *way) *bypass {
	x.lastBypass++
	name := "bypass " + w.String()
	var features Features
	if key.twoWay {
		name, features.Bidirectional = "two-way "+name, GMPLS
	}
	b := &bypass{key: key, tunnel: x.e.addOwnTunnel(Tunnel{
		Name: name[:min(len(name), maxOwnName)], ID: x.lastBypass, Leaves: []Leaf{w.Leaf},
		Setup: key.setup, Hold: key.hold, Affinity: Affinity(key.affinities), Features: features,
	})}
	b.check.Fire = func() { x.tend(b) }
	x.bypasses[key], x.byTunnel[b.tunnel] = b, b
	return b
}

// maxOwnName keeps the name of a bypass to what other routers show whole.
const maxOwnName = 64

// tend follows any change to a bypass or its users.
func (x *fastReroute) tend(b *bypass) {
	e, t := x.e, b.tunnel
	switch left := b.left + bypassLinger - e.now(); {
	case e.stopped:
		return
	case b.users == 0 && left > 0:
		e.timers.Reset(&b.check, left)
		return
	case b.users == 0:
		x.remove(b)
		return
	}
	x.resize(b)

	o := bypassOffer{covered: b.offer.covered}
	// One that has lost its Resv is up until its turn comes to be recomputed.
	if l := t.current; l != nil && l.up && l.carrying() != nil {
		branch := l.carrying().branch
		o.up, o.via, o.label, o.mtu = true, branch.to.nextHop(), branch.label, l.mtuBy(branch)
		if t.next == nil && t.invalid == "" {
			o.covered = b.asked
		}
	}
	if o == b.offer {
		return
	}
	b.offer = o
	for _, l := range e.lsps {
		if r := x.lsps[l]; r != nil && slices.ContainsFunc(r.facility.uses, func(u bypassUse) bool { return u.bypass == b }) {
			e.review(l)
		}
	}
}

// resize asks for the bandwidth that the users want, or for none if the bypass is
// down, which may be for lack of it.
func (x *fastReroute) resize(b *bypass) {
	t, rate := b.tunnel, b.wanted
	up := t.current != nil && t.current.up
	if !up {
		rate, b.asked, b.offer.covered = 0, 0, 0
	}
	if rate != t.spec.Bandwidth || t.invalid != "" {
		if wait := b.resized + resizeInterval - x.e.now(); wait > 0 && b.resized != 0 {
			x.e.timers.Reset(&b.check, wait)
			return
		}
		t.spec.Bandwidth, b.resized = rate, x.e.now()
		if x.e.changeOwnTunnel(t); t.invalid != "" {
			x.e.timers.Reset(&b.check, resizeInterval)
		}
	}
	if up {
		b.asked = b.tickets
	}
}

func (x *fastReroute) remove(b *bypass) {
	if to := b.tunnel.spec.Leaves[0].To.As4(); x.repairs[to] == b {
		delete(x.repairs, to)
	}
	delete(x.bypasses, b.key)
	delete(x.byTunnel, b.tunnel)
	x.e.removeOwnTunnel(b.tunnel)
}

// tunnelPackets puts what goes between the two ends of a repair into its bypass,
// since IP routing may still lead into the failure.
func (e *Engine) tunnelPackets(packets []Packet) {
	for i := range packets {
		p := &packets[i]
		if p.Interface != "" || !p.NextHop.Is4() {
			continue
		}
		if b := e.frr.repairs[p.NextHop.As4()]; b != nil && b.offer.up {
			p.Interface, p.NextHop, p.Labels = b.offer.via.Interface, b.offer.via.Addr, stackOf(b.offer.label)
		} else if back := e.corouted.backTo(p.NextHop); back != nil {
			p.Interface, p.NextHop, p.Labels = back.Via.Interface, back.Via.Addr, back.Labels
		}
	}
}
