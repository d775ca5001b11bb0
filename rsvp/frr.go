package rsvp

// Fast reroute (RFC 4090). Every router but the tail of an LSP that asks for
// protection is a point of local repair (PLR), and every one but the head may be
// a merge point:
//
//	frr.go         the PLR: what is asked, when to repair and to revert
//	frr_record.go  what a recorded route says of each router
//	frr_route.go   where a backup may rejoin the LSP, and the ways there
//	frr_bypass.go  facility backup: tunnels that many LSPs share
//	frr_detour.go  one-to-one backup
//	frr_merge.go   the merge point
//	frr_status.go  the recorded route's flags, and the status
//
// A backup Path is one more downstream of the LSP's group, idle until it is
// needed. At the merge point it is one more upstream.

import (
	"cmp"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/timer"
	"lsrd/rsvp/internal/wire"
)

const (
	defaultRevertAfter = 3 * time.Second
	// protectionFlags are those that a backup Path must not have.
	protectionFlags = wire.LocalProtectionDesired | wire.NodeProtectionDesired | wire.BandwidthProtectionDesired
)

// fastReroute is the extension.
type fastReroute struct {
	noExtension
	e    *Engine
	lsps map[*lsp]*plr

	bypasses map[bypassKey]*bypass
	byTunnel map[*tunnel]*bypass
	// repairs holds, by merge point, the bypass that has last carried a repair.
	repairs    map[ipv4]*bypass
	lastBypass fib.TunnelID
	// tails counts, by head, the LSPs that end here, any of which may be a bypass.
	tails map[ipv4]int
}

func newFastReroute(e *Engine) *fastReroute {
	e.frr = &fastReroute{
		e: e, lsps: map[*lsp]*plr{}, lastBypass: firstBypassID,
		bypasses: map[bypassKey]*bypass{}, byTunnel: map[*tunnel]*bypass{}, repairs: map[ipv4]*bypass{}, tails: map[ipv4]int{},
	}
	return e.frr
}

// wish is the protection that a Path asks for.
type wish struct {
	mode ProtectionMode
	node bool
	// twoWay asks for a backup that carries return traffic too.
	twoWay bool
	// rate is to be reserved on the backup, if it can be had.
	rate        units.Rate
	setup, hold uint8
	hopLimit    uint8
	affinities  wire.Affinities
}

// wishOf follows RFC 4090 sections 6 and 6.2. A head with no preference gets
// facility backup.
func wishOf(p *path) (w wish, asked bool) {
	w = wish{
		mode: Facility, node: p.wants(wire.NodeProtectionDesired), rate: rateOf(p.tspec.TokenBucket, p.isGeneralized()),
		setup: p.attr.SetupPriority, hold: p.attr.HoldPriority, hopLimit: maxHops, affinities: p.attr.Affinities,
	}
	o, detailed := wire.Find[wire.FastReroute](&wire.Message{Objects: p.extra})
	if detailed {
		w.setup, w.hold = min(o.SetupPriority, lowestPriority), min(o.HoldPriority, lowestPriority)
		w.hopLimit, w.affinities = o.HopLimit, o.Affinities
		if o.Bandwidth.Valid() {
			w.rate = o.Bandwidth.Rate()
		}
		// The legacy object has no flags, and was only ever used for detours.
		if o.Legacy || o.Flags&(wire.OneToOneBackupDesired|wire.FacilityBackupDesired) == wire.OneToOneBackupDesired {
			w.mode = OneToOne
		}
	}
	if !p.wants(wire.BandwidthProtectionDesired) && (!detailed || w.mode == Facility) {
		w.rate = 0
	}
	_, isDetour := detourOf(p) // section 7.1.2
	return w, !p.session.p2mp && (detailed || p.wants(wire.LocalProtectionDesired) && !isDetour)
}

// plr is what this router knows and does as the point of local repair of one LSP.
type plr struct {
	wish
	// primary is the LSP's own way on, as it last worked. It is nil until it has.
	primary *primaryRoute
	// intact says that the labels in primary can still be relied on.
	intact bool

	// ways are the backups to try, best first, and chosen the one that is ready or
	// being tried. If there is none, lack says why.
	ways   []*way
	chosen *way
	lack   string
	// outdated has the ways worked out again.
	outdated bool
	// standby takes the traffic if the next hop fails. It is nil if nothing can.
	standby *fib.NHLFE
	// mtu is the largest labelled packet that the backup takes.
	mtu        int
	guaranteed bool

	// repairing holds from a failure until the traffic is back on the primary
	// route, and active while the backup carries it meanwhile.
	repairing, active bool
	// reverts is when the traffic goes back, if the primary route works again.
	reverts instant

	facility facilityState
	detour   detourState
	timer    timer.Timer
	// due is the earliest time that the present recompute has asked to be woken.
	due instant
}

func (r *plr) wakeAt(at instant) { r.due = min(at, cmp.Or(r.due, at)) }

// originate follows RFC 4090 section 5.
func (x *fastReroute) originate(t *Tunnel, p *path) {
	o := wire.FastReroute{SetupPriority: t.Setup, HoldPriority: t.Hold, HopLimit: maxHops, Affinities: wire.Affinities(t.Affinity)}
	switch t.Protection.Mode {
	case Facility:
		o.Flags = wire.FacilityBackupDesired
	case OneToOne:
		o.Flags = wire.OneToOneBackupDesired
	default:
		return
	}
	p.attr.Flags |= wire.LocalProtectionDesired
	if !t.Protection.LinkOnly {
		p.attr.Flags |= wire.NodeProtectionDesired
	}
	if !t.Protection.BestEffort && t.Bandwidth > 0 {
		p.attr.Flags |= wire.BandwidthProtectionDesired
		o.Bandwidth = p.tspec.Rate
	}
	p.extra = append(p.extra, o)
}

func (x *fastReroute) admit(l *lsp, _ *group, p *path) *fault {
	w, asked := wishOf(p)
	if w.twoWay = l.twoWay; w.twoWay {
		w.mode = Facility // a detour has no return direction
	}
	r := x.lsps[l]
	switch {
	case !asked && r == nil:
		return nil
	case !asked:
		x.forget(l)
	case r == nil:
		r = &plr{wish: w}
		r.timer.Fire = func() { x.e.review(l) }
		x.lsps[l] = r
	case r.wish != w && !r.repairing:
		r.wish, r.outdated = w, true
	}
	l.outlivesLink = asked
	return nil
}

func (x *fastReroute) forget(l *lsp) {
	if r := x.lsps[l]; r != nil {
		x.e.timers.Stop(&r.timer)
		x.leaveBypasses(r)
		delete(x.lsps, l)
	}
}

// divert adds the backup to the downstreams of g, and decides which carries the
// traffic.
func (x *fastReroute) divert(l *lsp, g *group, p *path, old []*downstream) {
	r := x.lsps[l]
	if r == nil || g.ends {
		return
	}
	r.due = 0
	working, backup := g.working(), backupAmong(old)
	x.follow(l, r, g, working, backup)
	if r.primary == nil {
		return
	}
	if r.outdated {
		r.ways, r.outdated = x.findWays(l, r), false
	}
	r.standby, r.lack, r.guaranteed = nil, "", false
	if r.mode == OneToOne {
		x.leaveBypasses(r)
		backup = x.keepDetour(l, r, g, p, backup)
	} else {
		backup = x.keepBypass(l, r, g, p, backup)
	}
	r.intact = working != nil && !r.repairing

	if backup != nil {
		backup.idle = !r.repairing
	}
	x.setActive(l, r, r.repairing && backup != nil && backup.answered())
	switch {
	case r.active:
		x.mask(r, g)
	case working != nil && r.repairing: // there is nothing to wait on
		r.reverts = x.e.now()
		r.wakeAt(r.reverts)
	}
	if backup != nil {
		g.downs = append(g.downs, backup)
	}
	if x.e.timers.Stop(&r.timer); r.due != 0 {
		x.e.timers.Reset(&r.timer, r.due-x.e.now())
	}
}

// working returns the downstream by which g's own route takes traffic, or nil.
func (g *group) working() *downstream {
	for _, d := range g.downs {
		if d.answered() && !d.idle {
			return d
		}
	}
	return nil
}

func backupAmong(downs []*downstream) *downstream {
	if i := slices.IndexFunc(downs, (*downstream).isBackup); i >= 0 {
		return downs[i]
	}
	return nil
}

// follow starts and ends a repair. The traffic goes back once the primary route
// has worked for a while without a break (RFC 4090 section 6.5.2).
func (x *fastReroute) follow(l *lsp, r *plr, g *group, working, backup *downstream) {
	now := x.e.now()
	switch {
	case working == nil:
		r.repairing, r.reverts = r.repairing || r.primary != nil && x.hasFailed(l, r), 0
		return
	case r.repairing:
		r.reverts = cmp.Or(r.reverts, now+cmp.Or(x.e.settings.RevertAfter, defaultRevertAfter))
		if now < r.reverts && backup != nil && backup.answered() {
			r.wakeAt(r.reverts)
			return
		}
		if r.active {
			x.e.counters[reverted]++
			x.e.note(l, false, "the traffic is back on the repaired path")
		}
		r.repairing, r.active, r.reverts, r.facility.drained = false, false, 0, now+drainTime
	}
	if !working.spare {
		x.learn(r, g, working)
	}
}

// hasFailed reports whether the loss of the primary route is one for the backup
// to make good. A bypass gets round the next hop and no more, but a detour (RFC
// 4090 section 6.3.2) and the head's own backup reach the tail.
func (x *fastReroute) hasFailed(l *lsp, r *plr) bool {
	e, next := x.e, r.primary.next
	k := e.link(next.Link)
	return r.mode == OneToOne || ownBackup(l).Explicit || k == nil || !k.usable() || e.liveness[next].Failed || e.hop.Down(next)
}

func (x *fastReroute) setActive(l *lsp, r *plr, active bool) {
	switch {
	case active && !r.active:
		x.e.counters[locallyRepaired]++
	case !active && r.active:
		x.e.counters[repairLost]++
		x.e.note(l, true, "the backup has failed too")
	}
	r.active = active
}

// mask keeps the traffic off the primary route and its troubles from the routers
// upstream, which hear only of the repair (RFC 4090 section 6.5.1).
func (x *fastReroute) mask(r *plr, g *group) {
	g.downs = slices.DeleteFunc(g.downs, func(d *downstream) bool { return d.spare })
	for _, d := range g.downs {
		d.idle = true
	}
	for _, f := range g.faults {
		f.quiet = true
	}
	g.fail(x.e.fault(wire.TunnelLocallyRepaired, "the way by %v has failed, and the traffic takes the backup", r.primary.next.Addr))
}

// onward makes the Path of a backup (RFC 4090 sections 6.3 and 6.4.3), and passes
// on the news of detours that have merged here.
func (x *fastReroute) onward(l *lsp, g *group, d *downstream, next *path) {
	if !d.isBackup() {
		combineDetours(l, g, next)
		return
	}
	next.sender = d.sender
	next.attr.Flags &^= protectionFlags
	next.extra = withoutClasses(next.extra, wire.ClassFastReroute, wire.ClassDetour)
	if r := x.lsps[l]; r.mode == OneToOne {
		x.markDetour(r, next)
	}
}

func withoutClasses(objects []wire.Object, classes ...wire.Class) []wire.Object {
	return slices.DeleteFunc(slices.Clone(objects), func(o wire.Object) bool { return slices.Contains(classes, o.Kind().Class) })
}

// backupSender returns the address that tells a backup Path from the LSP's own:
// the router ID, unless that is the LSP's (RFC 4090 section 6.1.1).
func (x *fastReroute) backupSender(l *lsp, via fib.NextHop) ipv4 {
	if own := ipv4(x.e.settings.RouterID.As4()); own != l.key.sender {
		return own
	}
	for _, k := range slices.Concat([]*link{x.e.link(via.Interface)}, x.e.links) {
		if k == nil {
			continue
		}
		for _, a := range k.Addrs {
			if a.Addr().As4() != l.key.sender {
				return a.Addr().As4()
			}
		}
	}
	return ipv4{}
}

// forward gives the entry its backup, or during a repair makes that its way out.
func (x *fastReroute) forward(l *lsp, entry *fib.Entry) *fib.Entry {
	r := x.lsps[l]
	if r == nil || r.standby == nil || entry == nil || len(entry.Out) != 1 || entry.Local {
		return entry
	}
	if r.active {
		entry.Out[0] = *r.standby
	} else {
		entry.Backup = r.standby
	}
	if l.origin != nil {
		entry.MTU = min(entry.MTU, r.mtu-mpls.LSELen*len(r.standby.Labels))
	}
	return entry
}

func (x *fastReroute) settle(l *lsp) {
	if l.gone {
		x.forget(l)
	}
	if ends := l.up && !l.gone && l.groups[0].ends; ends && !l.countedTail {
		x.tails[l.key.sender]++
		l.countedTail = true
	} else if !ends && l.countedTail {
		if x.tails[l.key.sender]--; x.tails[l.key.sender] == 0 {
			delete(x.tails, l.key.sender)
		}
		l.countedTail = false
	}
	if l.origin != nil {
		if b := x.byTunnel[l.origin.tunnel]; b != nil {
			x.e.timers.Reset(&b.check, 0)
		}
	}
}

// stackOf returns the labels that go on the wire for one that a router has given.
func stackOf(label mpls.Label) []mpls.Label {
	if label == mpls.ImplicitNull {
		return nil
	}
	return []mpls.Label{label}
}
