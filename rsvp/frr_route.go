package rsvp

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/wire"
)

// BackupPaths finds the ways round a failure for a point of local repair.
type BackupPaths interface {
	// BackupPaths returns explicit paths from this router that meet the request,
	// best first. The engine passes over any that starts on the link to avoid.
	BackupPaths(BackupRequest) []Leaf
}

// BackupRequest asks for a path that avoids a link, and perhaps the router at its
// far end. A router is named by those of its addresses that are known.
type BackupRequest struct {
	To        []netip.Addr
	AvoidLink fib.NextHop
	// AvoidNode is empty if only the link is to be avoided.
	AvoidNode []netip.Addr
	// Bandwidth is wished for: a path without it is better than none.
	Bandwidth units.Rate
	Setup     uint8
	Affinity  Affinity
	// MaxHops bounds the routers between the two ends.
	MaxHops int
}

// Bypasses are BackupPaths that are given in advance.
type Bypasses []Leaf

// BackupPaths implements BackupPaths, as far as addresses can tell.
func (all Bypasses) BackupPaths(r BackupRequest) (fit []Leaf) {
	for _, b := range all {
		if slices.Contains(r.To, b.To) && len(b.Path) <= r.MaxHops && !b.crosses(r.AvoidNode) {
			fit = append(fit, b)
		}
	}
	return fit
}

func (lf Leaf) crosses(node []netip.Addr) bool {
	return slices.ContainsFunc(lf.Path, func(h Hop) bool { return slices.Contains(node, h.Addr) })
}

// backupPathsChanged tells the engine that Settings.BackupPaths may answer
// differently now. Configure implies it.
func (e *Engine) backupPathsChanged(now time.Time) {
	e.Advance(now)
	for _, l := range e.lsps {
		if r := e.frr.lsps[l]; r != nil {
			r.outdated = true
			e.review(l)
		}
	}
}

// primaryRoute is what a PLR remembers of the way on, for when it has failed.
type primaryRoute struct {
	next    hop.Peer
	label   mpls.Label
	path    encoded
	resv    reservation
	pathMTU uint16
}

// learn takes note of the primary route while it works.
func (x *fastReroute) learn(r *plr, g *group, d *downstream) {
	now := primaryRoute{d.branch.to.peer, d.branch.label, g.path, d.resv, d.pathMTU}
	if r.primary == nil || *r.primary != now {
		r.primary, r.outdated = &now, true
	}
}

// way is a backup that could be signalled.
type way struct {
	// Leaf leads to the merge point, and onward from there to the tail.
	Leaf
	onward wire.ERO
	// label is the LSP's at the merge point, if that is known.
	label *mpls.Label
	// node says that it avoids the next router, which avoided names.
	node    bool
	avoided netip.Addr
}

// route returns the explicit route from this router to the tail.
func (w *way) route() wire.ERO { return slices.Concat(explicitRoute(w.Leaf), w.onward) }

func (w *way) String() string {
	text := "to " + w.To.String()
	for i, h := range w.Path {
		if i == 0 {
			text += " by"
		}
		text += " " + h.Addr.String()
	}
	return text
}

// ownBackup returns the backup that the LSP's head has been given, if this is it.
func ownBackup(l *lsp) Leaf {
	if l.origin == nil {
		return Leaf{}
	}
	return l.origin.spec.Protection.Backup
}

// maxWays bounds the backups that are tried for one LSP.
const maxWays = 4

// findWays lists the backups for l, best first: the head's own, those round the
// next router, and those round the link (RFC 4090 sections 6 and 6.2).
func (x *fastReroute) findWays(l *lsp, r *plr) (ways []*way) {
	s := x.survey(r)
	next, last := s.names(0), len(s.routers)-1
	if own := ownBackup(l); own.Explicit {
		w := &way{Leaf: own, node: last > 0 && !own.crosses(next), avoided: next[0]}
		if slices.Contains(s.names(last), own.To) {
			w.label = s.label(last)
		}
		ways = append(ways, w)
	}
	for i := min(last, 1); i >= 0; i-- {
		request := BackupRequest{
			To: s.names(i), AvoidLink: fib.NextHop{Interface: r.primary.next.Link, Addr: r.primary.next.Addr},
			Bandwidth: r.rate, Setup: r.setup, Affinity: Affinity(r.affinities), MaxHops: int(r.hopLimit),
		}
		if i > 0 {
			if request.AvoidNode = next; !r.node {
				continue
			}
		}
		if r.mode == Facility && s.label(i) == nil {
			continue
		}
		for _, lf := range x.backupPaths(request) {
			merge := i
			if r.mode == OneToOne {
				lf, merge = x.shorten(&s, lf, i)
			}
			ways = append(ways, &way{Leaf: lf, onward: s.beyond(merge), label: s.label(merge), node: merge > 0, avoided: next[0]})
		}
	}
	return ways[:min(len(ways), maxWays)]
}

// shorten ends a detour to the ith router at the first one further on that it meets,
// as it does in a ring. It would otherwise pass that router twice. It returns the
// way, and the router's place.
func (x *fastReroute) shorten(s *survey, lf Leaf, i int) (Leaf, int) {
	graph := x.e.paths.planner.Graph
	for at, h := range lf.Path {
		id, known := graph.Router(h.Addr)
		for j := i + 1; j < len(s.routers); j++ {
			if names := s.names(j); slices.Contains(names, h.Addr) || known && slices.Contains(names, id) {
				return Leaf{To: names[0], Explicit: true, Path: lf.Path[:at+1]}, j
			}
		}
	}
	return lf, i
}

// backupPaths returns those that are configured, or else those that are computed.
func (x *fastReroute) backupPaths(r BackupRequest) []Leaf {
	if source := x.e.settings.BackupPaths; source != nil {
		if given := source.BackupPaths(r); len(given) > 0 {
			return given
		}
	}
	return x.e.paths.BackupPaths(r)
}

// survey is the primary route, router by router. There is at least the next hop.
type survey struct {
	*primaryRoute
	routers []recordedRouter
	// ero is the explicit route as the next hop was sent it.
	ero  wire.ERO
	tail netip.Addr
}

func (x *fastReroute) survey(r *plr) survey {
	lf := r.primary.path.path().leaves[0]
	s := survey{primaryRoute: r.primary, routers: recordedRouters(r.primary.resv.route()), ero: lf.route, tail: lf.dest}
	for len(s.ero) > 0 && x.e.within(s.ero[0]) {
		s.ero = s.ero[1:]
	}
	if len(s.routers) == 0 {
		s.routers = []recordedRouter{{addr: s.next.Addr}}
	}
	return s
}

// names returns the known addresses of the ith router, its node ID first.
func (s *survey) names(i int) []netip.Addr {
	names := s.routers[i].addrs()
	if i == 0 {
		if names = append(names, s.next.Addr); len(s.ero) > 0 && !s.ero[0].Loose && s.ero[0].Prefix.IsSingleIP() {
			names = append(names, s.ero[0].Prefix.Addr())
		}
	}
	// The tail gives a reserved label, or has the session's address as its own.
	if label := s.routers[i].label; i == len(s.routers)-1 && (label != nil && label.Reserved() || i == 0 && s.primaryRoute.label.Reserved()) {
		names = append(names, s.tail)
	}
	return names
}

// label returns the LSP's label at the ith router, if a packet that comes by
// another link may bear it (RFC 4090 section 6.4.1).
func (s *survey) label(i int) *mpls.Label {
	switch r := &s.routers[i]; {
	case r.label == nil && i == 0:
		return &s.primaryRoute.label
	case r.global, r.label != nil && r.label.Reserved():
		return r.label
	}
	return nil
}

// beyond returns the explicit route after the ith router (RFC 4090 section 6.4.4).
// If the two routes name that router differently, the recorded one is taken.
func (s *survey) beyond(i int) wire.ERO {
	names := s.names(i)
	isIt := func(h wire.ExplicitHop) bool { return slices.ContainsFunc(names, h.Prefix.Contains) }
	if at := slices.IndexFunc(s.ero, isIt); at >= 0 {
		return s.ero[at+1:]
	}
	var route wire.ERO
	if len(s.ero) > 0 {
		for _, r := range s.routers[i+1:] {
			route = append(route, wire.StrictHop(r.addrs()[len(r.addrs())-1]))
		}
	}
	return route
}

// noWay words the lack of any backup to try.
func (x *fastReroute) noWay(r *plr) string {
	s := x.survey(r)
	text := fmt.Sprintf("no path is known that avoids the link to %v and leads to %v", s.next.Addr, s.names(0)[0])
	if r.node && len(s.routers) > 1 {
		text += fmt.Sprintf(" or %v", s.names(1)[0])
	}
	return text
}

// sameLink words why a way is of no use.
func sameLink(w *way, link string) string {
	return fmt.Sprintf("the backup %v starts on %s, which it is to protect", w, link)
}
