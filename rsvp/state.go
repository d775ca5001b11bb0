package rsvp

import (
	"net/netip"
	"slices"

	"lsrd/internal/mpls"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/ledger"
	"lsrd/rsvp/internal/timer"
)

// The bounds on what a neighbour can make one session hold.
const (
	maxInstances = 32   // LSPs in a session
	maxGroups    = 1024 // sub-groups in a point-to-multipoint LSP
	maxUpstreams = 8    // previous hops that signal the same sub-group
	maxLeaves    = 256  // S2L sub-LSPs in one Path
	maxHops      = 255  // routers on a path, and subobjects in an explicit route
)

// lsp is one instance of a tunnel as this router sees it:
//
//	upstream ─┐             ┌─ downstream ─ branch
//	upstream ─┴─ group ─────┴─ downstream ─┬ branch
//	upstream ─── group ─────── downstream ─┘
//
// Messages are kept encoded, in a quarter of the room, and decoded by recompute.
type lsp struct {
	groups   []*group
	branches []*branch
	sibling  *lsp    // the next older LSP of the session
	origin   *origin // set where the LSP starts

	// These repeat the latest Path.
	name        string
	rate        units.Rate
	setup, hold uint8
	shared      bool // shared explicit style

	// preempted is set from losing bandwidth until it has all that it lost.
	preempted bool
	// covered says that traffic can leave by a backup, so that the LSP outlives its
	// next hop. sustained says that it can arrive by one, and so outlives its
	// previous hop.
	covered, sustained bool
	// twoWay says that it carries both directions. Only the head may then move it
	// off a next hop that works.
	twoWay bool
	// outlivesLink keeps the Path when the link that it came by fails.
	outlivesLink bool
	countedTail  bool // in fastReroute.tails

	up        bool
	label     mpls.Label  // given upstream, while up
	installed fingerprint // of the entry under label
	// blocked keeps the whole LSP down.
	blocked *fault
	journal journal

	key lspKey
	scheduling
	retry timer.Timer
}

// group is the state of one Path message: all of a point-to-point LSP, or one
// sub-group of a point-to-multipoint LSP (RFC 4875 section 5.2.1).
type group struct {
	// path is what the group signals: the Path of ups[0], the last one heard if
	// all are gone, or the head's own.
	path encoded
	// ups has more than one element while a route changes upstream.
	ups   []*upstream
	downs []*downstream
	// faults are why leaves go no further than this router.
	faults []*fault

	id subGroup
	// ends says that a leaf of the group is this router.
	ends bool
	// stale marks the group for recompute, which skips the others.
	stale bool
	// closed says that the head or the last previous hop has let go of it.
	closed bool
}

// upstream is a previous hop's Path, and the Resv that answers it.
type upstream struct {
	from  *neighbor
	path  encoded
	heard instant
	held  hop.Held
	resv  hop.Advert
	lih   uint32
	// answered says that the previous hop has been given the label.
	answered bool
	// It lacks the errors, or the Resv, although they may not have changed.
	owedErrors, owedResv bool
	// merged marks the Path of a backup, and stranded one that has outlived its
	// link and gets no answer.
	merged, stranded bool
	// muted holds the Resv back until a recovering neighbour repeats the Path.
	muted bool
	// sender is that of the Path, which in a backup need not be the LSP's.
	sender ipv4
}

// downstream is a Path sent to a next hop, and the Resv that answers it.
type downstream struct {
	branch *branch
	leaves []routedLeaf
	rate   units.Rate // that the Path asks for
	path   hop.Advert
	held   hop.Held
	resv   reservation
	// leaving is when a spare downstream is torn down, if that is decided.
	leaving instant

	// pathMTU is the packet size in resv.
	pathMTU uint16
	// id differs from the group's if this router had to split the Path.
	id subGroup
	// sender is that of the Path, which in a backup is not the LSP's.
	sender ipv4
	// spare marks a next hop that the route has left, but which still works.
	spare bool
	// idle marks a spare whose successor has taken the traffic over, a backup
	// that is not needed, or the LSP's own route while a backup has the traffic.
	idle bool
	// doubt counts the retries since the next hop restarted, if it has not
	// repeated its Resv since.
	doubt uint8
}

// reservation is a next hop's Resv for one sub-group. The zero value is none.
type reservation struct {
	flow encoded
	rate units.Rate
}

func (d *downstream) answered() bool { return d.resv.flow != "" }

// carries reports whether traffic goes by d.
func (d *downstream) carries() bool { return d.answered() && !d.idle && d.branch.claim.Held() }

// routedLeaf is a leaf that lies behind some next hop.
type routedLeaf struct {
	// err is the latest error from downstream, until a Resv names the leaf.
	err *fault
	// goal is the explicit hop, or else the leaf, that chose the next hop.
	dest, goal ipv4
	reached    bool
}

// branch is a next hop of an LSP: one label and one reservation, however many
// sub-groups go that way. branchFor has the one exception.
type branch struct {
	to    *neighbor
	claim ledger.Claim[*branch]
	lsp   *lsp
	label mpls.Label
	// backup marks the branch of a backup Path, which nothing else shares.
	backup bool
}

// ipv4 is an address in a sixth of the room of a netip.Addr.
type ipv4 [4]byte

func (a ipv4) addr() netip.Addr { return netip.AddrFrom4(a) }

func (e *Engine) find(k lspKey) *lsp {
	l := e.sessions[k.session]
	for l != nil && l.key != k {
		l = l.sibling
	}
	return l
}

func (e *Engine) instances(s sessionKey) (n int) {
	for l := e.sessions[s]; l != nil; l = l.sibling {
		n++
	}
	return n
}

func (e *Engine) newLSP(k lspKey) *lsp {
	l := &lsp{key: k, sibling: e.sessions[k.session], journal: journal{since: e.now()}}
	l.slot = int32(len(e.lsps))
	e.sessions[k.session] = l
	e.lsps = append(e.lsps, l)
	return l
}

// forget removes an LSP that has no group left.
func (e *Engine) forget(l *lsp) {
	switch newer := e.sessions[l.key.session]; {
	case newer != l:
		for newer.sibling != l {
			newer = newer.sibling
		}
		newer.sibling = l.sibling
	case l.sibling != nil:
		e.sessions[l.key.session] = l.sibling
	default:
		delete(e.sessions, l.key.session)
	}
	last := len(e.lsps) - 1
	e.lsps[l.slot], e.lsps[last].slot = e.lsps[last], l.slot
	e.lsps[last], e.lsps = nil, e.lsps[:last]
	e.unschedule(l)
	delete(e.recovery.claims, l)
	if l.origin != nil {
		e.head.lspIDs.remove(l.key.id)
	}
	e.feedStarved()
}

func (l *lsp) group(id subGroup) *group {
	for _, g := range l.groups {
		if g.id == id {
			return g
		}
	}
	return nil
}

func (l *lsp) branch(to *neighbor) *branch {
	for _, b := range l.branches {
		if b.to == to && !b.backup {
			return b
		}
	}
	return nil
}

func (g *group) upstream(from hop.Peer) *upstream {
	for _, u := range g.ups {
		if u.from.peer == from {
			return u
		}
	}
	return nil
}

// downstreams yields every downstream of l, with its group.
func (l *lsp) downstreams(yield func(*group, *downstream) bool) {
	for _, g := range l.groups {
		for _, d := range g.downs {
			if !yield(g, d) {
				return
			}
		}
	}
}

// without returns s less x, in place.
func without[T comparable](s []T, x T) []T {
	return slices.DeleteFunc(s, func(y T) bool { return y == x })
}
