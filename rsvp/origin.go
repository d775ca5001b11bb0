package rsvp

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"math"
	"net/netip"
	"reflect"
	"slices"

	"lsrd/internal/fib"
	"lsrd/rsvp/internal/wire"
)

// origin is what an LSP has at its head in place of a previous hop.
type origin struct {
	tunnel *tunnel
	// spec is what this instance signals, which the tunnel may have moved on from.
	spec Tunnel
	// entry is what the tunnel installs while this instance is its current one.
	entry        *fib.Entry
	lastSubGroup uint16
	// ends is when an instance that has been replaced is torn down.
	ends instant
}

// bucketSize is the token bucket in TSPEC, in bytes. It is the customary figure:
// routers admit an LSP by its rate alone.
const bucketSize = 1000

// newInstance makes an LSP for t's spec, which is signalled in its turn. It
// returns nil if there can be none, and t says why.
func (e *Engine) newInstance(t *tunnel) *lsp {
	h := &e.head
	if limit := e.settings.MaxLSPs; t.current == nil && limit > 0 && len(e.lsps) >= limit {
		t.invalid = fmt.Sprintf("this router is limited to %d LSPs", limit)
		h.starved.push(t)
		return nil
	}
	var id uint16
	if s := &t.spec; t.number != 0 {
		id = h.lspIDs.take(idFor(s.Name, s.Bandwidth, s.Setup, s.Hold, s.Affinity, s.FixedFilter, s.Leaves, s.Features))
	}
	if id == 0 {
		t.invalid = "all 65,535 LSP IDs of this router are in use"
		h.starved.push(t)
		return nil
	}

	own := ipv4(e.settings.RouterID.As4())
	session := sessionKey{endpoint: t.spec.Leaves[0].To.As4(), extended: own, tunnelID: t.number, p2mp: t.spec.P2MP}
	if session.p2mp {
		session.endpoint = own // as the P2MP ID
	}
	l := e.newLSP(lspKey{session: session, sender: cmp.Or(t.spec.reverse.sender, own), id: id})
	l.origin, l.name, l.unstarted = &origin{tunnel: t, spec: t.spec}, t.spec.Name, true
	e.graft(l)
	e.work.unstarted.push(l)
	return l
}

// idFor returns the identifier that some configuration would like to have. As the
// tunnel ID comes from the name, a head that has restarted shares bandwidth with
// what its last run left downstream. As the LSP ID comes from all that is
// signalled, it takes that state over if, and only if, nothing has changed.
func idFor(config ...any) uint16 {
	hash := fnv.New32a()
	fmt.Fprint(hash, config...)
	return uint16(hash.Sum32() % math.MaxUint16)
}

// regraft applies a change to the leaves of a running instance.
func (e *Engine) regraft(l *lsp) {
	e.graft(l)
	e.later(l)
}

// graft gives l a group for each leaf of its spec, and closes the rest. With a
// sub-group to itself, a leaf comes and goes without a word about the others, and
// no Path outgrows a link (RFC 4875 section 10.1).
func (e *Engine) graft(l *lsp) {
	o := l.origin
	have := map[netip.Addr]bool{}
	for _, g := range l.groups {
		if !g.closed {
			dest := g.path.path().leaves[0].dest
			have[dest] = leafTo(&o.spec, dest) != nil
			g.closed, g.stale = !have[dest], g.stale || !have[dest]
		}
	}
	for _, lf := range o.spec.Leaves {
		if have[lf.To] {
			continue
		}
		g := &group{stale: true}
		for l.key.session.p2mp && (g.id.id == 0 || l.group(g.id) != nil) {
			o.lastSubGroup++
			g.id = subGroup{l.key.sender, o.lastSubGroup}
		}
		p := originate(identity{l.key, g.id}, &o.spec, lf)
		for _, x := range e.extensions {
			x.originate(&o.spec, p)
		}
		g.path = encoded(e.encode(p.message()))
		l.groups = append(l.groups, g)
	}
}

// originate returns the Path for one leaf, as if this router had received it.
func originate(id identity, t *Tunnel, to Leaf) *path {
	rate := wire.BandwidthOf(t.Bandwidth)
	p := &path{
		identity: id,
		hop:      wire.Hop{Addr: id.sender.addr()},
		request:  wire.LabelRequest{L3PID: wire.L3PIDIPv4},
		attr: wire.SessionAttribute{
			Affinities: wire.Affinities(t.Affinity), HasAffinities: t.Affinity != Affinity{},
			SetupPriority: t.Setup, HoldPriority: t.Hold,
			Flags: wire.LabelRecordingDesired, Name: t.Name,
		},
		tspec:     wire.SenderTSpec{TokenBucket: wire.TokenBucket{Rate: rate, Size: wire.FloatOf(bucketSize), Peak: rate}},
		adspec:    newAdspec(),
		recording: true,
		leaves:    []leaf{{dest: to.To}},
	}
	if !t.FixedFilter {
		p.attr.Flags |= wire.SEStyleDesired
	}
	if to.Explicit {
		p.leaves[0].route = explicitRoute(to)
	}
	return p
}

// stopRecording takes the RECORD_ROUTE out of a Path of this router's, once some
// router has had to drop it (RFC 3209 section 4.4.3).
func (e *Engine) stopRecording(g *group) {
	p := g.path.path()
	p.recording = false
	g.path, g.stale = encoded(e.encode(p.message())), true
}

func explicitRoute(to Leaf) (route wire.ERO) {
	for _, h := range to.Path {
		next := wire.StrictHop(h.Addr)
		next.Loose = h.Loose
		route = append(route, next)
	}
	// After a loose hop, the path does not claim to list every router.
	if last := len(to.Path) - 1; last < 0 || to.Path[last].Addr != to.To {
		tail := wire.StrictHop(to.To)
		tail.Loose = last >= 0 && to.Path[last].Loose
		route = append(route, tail)
	}
	return route
}

// validate returns what is wrong with a spec, or "".
func validate(t *Tunnel) string {
	switch {
	case len(t.Leaves) == 0, len(t.Leaves) > 1 && !t.P2MP, len(t.Leaves) > maxGroups:
		return fmt.Sprintf("a tunnel has one tail, or a tree up to %d leaves, not %d", maxGroups, len(t.Leaves))
	case t.P2MP && t.Bidirectional != "":
		return "a tree cannot be bidirectional"
	case t.Setup > lowestPriority, t.Hold > lowestPriority:
		return "priorities go from 0 to 7"
	}
	for i, lf := range t.Leaves {
		switch {
		case !lf.To.Is4(), slices.ContainsFunc(lf.Path, func(h Hop) bool { return !h.Addr.Is4() }):
			return "the tail and the hops must be IPv4 addresses"
		case len(lf.Path) >= maxHops:
			return fmt.Sprintf("a path has fewer than %d hops", maxHops)
		case leafTo(t, lf.To) != &t.Leaves[i]:
			return fmt.Sprintf("leaf %v is listed twice", lf.To)
		}
	}
	return ""
}

func leafTo(t *Tunnel, dest netip.Addr) *Leaf {
	if i := slices.IndexFunc(t.Leaves, func(lf Leaf) bool { return lf.To == dest }); i >= 0 {
		return &t.Leaves[i]
	}
	return nil
}

func cloneTunnel(t Tunnel) Tunnel {
	t.Leaves = slices.Clone(t.Leaves)
	for i := range t.Leaves {
		t.Leaves[i].Path = slices.Clone(t.Leaves[i].Path)
	}
	return t
}

func sameLeaf(a, b Leaf) bool {
	return a.To == b.To && a.Explicit == b.Explicit && slices.Equal(a.Path, b.Path)
}

// canReplace reports whether instances of two specs can stand in for each other:
// they have a tail or a leaf in common, one form, and one style if they are of one
// session.
func canReplace(a, b *Tunnel) bool {
	return (a.P2MP != b.P2MP || a.FixedFilter == b.FixedFilter) && a.Bidirectional == b.Bidirectional &&
		slices.ContainsFunc(a.Leaves, func(lf Leaf) bool { return leafTo(b, lf.To) != nil })
}

// changesInPlace reports whether an instance of a can become one of b: they
// differ at most in the set of leaves and in what only the head knows.
func changesInPlace(a, b *Tunnel) bool {
	return a.P2MP == b.P2MP && canReplace(a, b) && a.Bandwidth == b.Bandwidth && a.Setup == b.Setup && a.Hold == b.Hold && a.Affinity == b.Affinity &&
		reflect.DeepEqual(a.Features, b.Features) &&
		!slices.ContainsFunc(a.Leaves, func(lf Leaf) bool {
			other := leafTo(b, lf.To)
			return other != nil && !sameLeaf(lf, *other)
		})
}

func sameTunnel(a, b *Tunnel) bool {
	return a.Police == b.Police && a.TTL == b.TTL && slices.EqualFunc(a.Leaves, b.Leaves, sameLeaf) && changesInPlace(a, b)
}
