package rsvp

import (
	"math"
	"net/netip"
	"slices"

	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/wire"
)

// newRemoteLink returns what stands for the link to a neighbour at the far end of
// a bypass. It limits nothing: the bypass has its own reservation.
func newRemoteLink(routerID netip.Addr) *link {
	k := &link{Link: Link{Up: true, MTU: math.MaxUint16, Bandwidth: math.MaxInt64, Addrs: []netip.Prefix{netip.PrefixFrom(routerID, 32)}}}
	k.books.Resize(k.Bandwidth)
	return k
}

func (n *neighbor) remote() bool { return n.peer.Link == "" }

func detourOf(p *path) (wire.Detour, bool) {
	return wire.Find[wire.Detour](&wire.Message{Objects: p.extra})
}

// home is the LSP that a Path belongs to.
type home struct {
	key lspKey
	// merged says that the Path is a backup of that LSP, which rejoins it here.
	merged bool
}

// homeOf decides whether a Path is a backup that merges here (RFC 4090 section
// 7.1): one that comes through a bypass does, and a detour if it goes on as the
// protected LSP does. A detour that goes elsewhere is an LSP of its own, although
// it may have the very name of the one that it protects.
func (e *Engine) homeOf(from hop.Peer, p *path) (home, *fault) {
	h := home{key: p.lspKey}
	// Through a bypass, a Path may still ask for protection (section 6.4.3).
	if _, asks := wishOf(p); asks && from.Link != "" || p.session.p2mp {
		return h, nil
	}
	pairs, isDetour := detourOf(p)
	if l := e.protectedBy(p, isDetour); l != nil {
		mine, theirs := e.stepOf(l.groups[0].path.path()), e.stepOf(p)
		switch sameName := l.key == p.lspKey; {
		case from.Link == "", mine.to == theirs.to && slices.Equal(mine.route, theirs.route):
			return home{l.key, true}, nil
		case !sameName || mine.to != theirs.to:
		case crossesAvoided(mine.route, pairs): // section 7.1.2
			return h, e.fault(wire.NoRoute, "the detour would merge before the router that it avoids")
		default:
			return home{l.key, true}, nil
		}
	}
	if isDetour {
		h.key.detour = e.settings.RouterID.As4()
		if to := e.stepOf(p).to.Addr; to.Is4() {
			h.key.detour = to.As4()
		}
		if l := e.find(h.key); l != nil && len(l.groups) > 0 && finalDetour(append(l.groups[0].paths(), p)) < 0 {
			return h, e.fault(wire.NoRoute, "each of the detours that would merge crosses a router which another avoids")
		}
	}
	return h, nil
}

// protectedBy returns the LSP, from another head, that p could be a backup of.
func (e *Engine) protectedBy(p *path, isDetour bool) *lsp {
	for l := e.sessions[p.session]; l != nil; l = l.sibling {
		if l.key.id == p.id && e.frr.lsps[l] != nil && l.origin == nil && len(l.groups) > 0 && (isDetour || l.key.sender != p.sender) {
			return l
		}
	}
	return nil
}

// stepOf returns where a point-to-point Path goes next; nowhere at its tail.
func (e *Engine) stepOf(p *path) (s step) {
	if !e.isLocal(p.leaves[0].dest) {
		s, _ = e.nextStep(p.leaves[0]) // propagate reports what is wrong
	}
	return s
}

func crossesAvoided(route wire.ERO, pairs wire.Detour) bool {
	return slices.ContainsFunc(route, func(h wire.ExplicitHop) bool {
		return slices.ContainsFunc(pairs, func(p wire.DetourPair) bool { return h.Prefix.Contains(p.AvoidNode) })
	})
}

// throughBypass reports whether a Path from a router that is no neighbour can be
// a backup: of an LSP that is here, or else, as after a restart, from the head of
// a tunnel that ends here and could have carried it.
func (e *Engine) throughBypass(from hop.Peer, p *path) bool {
	if from.Link != "" || p.session.p2mp {
		return false
	}
	if e.protectedBy(p, false) != nil {
		return true
	}
	_, asks := wishOf(p)
	n := e.neighbors[from]
	return !asks && (n != nil && n.paths > 0 || e.frr.tails[from.Addr.As4()] > 0)
}

// evictDetour makes room for a protected LSP where a detour of the same name, which
// came first, goes to the same next hop. The detour merges when it is tried again.
func (e *Engine) evictDetour(p *path) {
	if e.sessions[p.session] == nil || p.session.p2mp {
		return
	}
	key, to := p.lspKey, e.stepOf(p).to.Addr
	if !to.Is4() {
		return
	}
	key.detour = to.As4()
	if l := e.find(key); l != nil && len(l.groups) > 0 {
		for g := l.groups[0]; len(g.ups) > 0; {
			e.disown(l, g, g.ups[0])
		}
		e.update(l)
	}
}

// choosePath sets the Path that g signals on. That of a protected LSP stays when
// only backups are left (RFC 4090 section 7.1.1).
func (g *group) choosePath(l *lsp) {
	i := slices.IndexFunc(g.ups, func(u *upstream) bool { return !u.merged })
	if l.isDetour() && len(g.ups) > 1 {
		i = max(i, finalDetour(g.paths()))
	}
	if i >= 0 {
		g.path = g.ups[i].path
	}
}

// isDetour reports whether l is a detour that passes here without merging.
func (l *lsp) isDetour() bool { return l.key.detour != ipv4{} }

// paths returns those of g's previous hops.
func (g *group) paths() (all []*path) {
	for _, u := range g.ups {
		all = append(all, u.path.path())
	}
	return all
}

// finalDetour returns the first of some detours that crosses no router which another
// avoids, or -1 (RFC 4090 section 7.1.2).
func finalDetour(all []*path) int {
	return slices.IndexFunc(all, func(p *path) bool {
		return !slices.ContainsFunc(all, func(other *path) bool {
			pairs, _ := detourOf(other)
			return other != p && crossesAvoided(p.leaves[0].route, pairs)
		})
	})
}

// maxDetourPairs bounds a DETOUR object that this router puts together.
const maxDetourPairs = 32

func (g *group) detourPairs() (all wire.Detour) {
	for _, p := range g.paths() {
		pairs, _ := detourOf(p)
		for _, pair := range pairs {
			if !slices.Contains(all, pair) && len(all) < maxDetourPairs {
				all = append(all, pair)
			}
		}
	}
	return all
}

// combineDetours follows RFC 4090 section 8.1.
func combineDetours(l *lsp, g *group, next *path) {
	if l.isDetour() && len(g.ups) > 1 {
		if pairs := g.detourPairs(); len(pairs) > 0 {
			next.extra = append(withoutClasses(next.extra, wire.ClassDetour), pairs)
		}
	}
}

// pathFor returns the Path that an answer to u must name. known is the group's,
// if the caller has it at hand.
func (g *group) pathFor(u *upstream, known *path) *path {
	switch {
	case u.merged:
		return u.path.path()
	case known != nil:
		return known
	}
	return g.path.path()
}

// cutOff handles the failure of a previous hop, or of the link to it. The Path of
// a protected LSP stays for a whole lifetime, so that a backup finds the label and
// the state downstream as they were (RFC 4090 section 7.2).
func (e *Engine) cutOff(l *lsp, g *group, u *upstream) {
	switch {
	case !l.outlivesLink || u.merged:
		e.dropUpstream(l, g, u)
	case !u.stranded:
		u.stranded = true
		e.hop.Renew(&u.held)
		e.hop.Reconsider(&u.held) // so that a refresh shows that the link is back
		if u.answered {
			e.retract(l, u, nil, false)
		}
	}
}

// dropStranded ends an LSP that has been torn down by all of its previous hops but
// those that are cut off, and so cannot say the same. One that is back within
// reach is answered again instead: it may have noticed no failure, or have sent its
// Path before this router did, and it will say so if the LSP has gone.
func (e *Engine) dropStranded(l *lsp, g *group) {
	for _, u := range g.ups {
		if u.stranded && u.from.usable() && !e.hop.Down(u.from.peer) {
			u.stranded, g.stale = false, true
		}
	}
	if !slices.ContainsFunc(g.ups, func(u *upstream) bool { return !u.stranded }) {
		for len(g.ups) > 0 {
			e.dropUpstream(l, g, g.ups[0])
		}
	}
}
