package rsvp

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/te"
	"lsrd/internal/units"
)

// What the database makes of one tunnel. When that is worked out, and what is
// then done about it, is the business of computed.go.

// Constraints limit the paths that are computed for a tunnel. They are not
// signalled, so a tunnel that has any never goes hop by hop.
type Constraints struct {
	// HopLimit is the most links on a path, or zero.
	HopLimit int
	Exclude  te.Exclusions
}

func (c *Constraints) any() bool { return c.HopLimit > 0 || !c.Exclude.Empty() }

// Plan is the paths of a tunnel.
type Plan struct {
	Name   string
	Leaves []PlannedLeaf
	// Backups are the computed ones, for the whole path or for each segment.
	// NoBackup says why there are none, if they are wanted.
	Backups  []te.Path
	NoBackup string
	// Bypasses holds each router's under RFC 4090. Only a Survey fills it in.
	Bypasses []PlannedLeaf
	// Encoder is that of a computed butterfly, whose second leaf is the side path.
	// NoCoding says why there is none, if one is wanted.
	Encoder  netip.Addr
	NoCoding string
}

// PlannedLeaf is the way to one tail.
type PlannedLeaf struct {
	To   netip.Addr
	Kind PathKind
	// Path is nil if the database does not show the way, and Reason says why.
	Path   te.Path
	Reason string
}

// PathKind says where a path comes from.
type PathKind string

// The kinds of path.
const (
	PathConfigured PathKind = "configured"
	PathComputed   PathKind = "computed"
	PathHopByHop   PathKind = "hop-by-hop"
	PathNone       PathKind = "none"
)

// needsPlan reports whether t leaves anything to be computed.
func needsPlan(t *Tunnel) bool {
	return slices.ContainsFunc(t.Leaves, func(lf Leaf) bool { return !lf.Explicit }) || lacksBackup(t)
}

// planning is the inputs of a Plan.
type planning struct {
	*te.Planner
	tunnel *Tunnel
	flows  Flows
	// request lacks the tail.
	request te.Request
}

func (e *Engine) planning(p *te.Planner, t *Tunnel) planning {
	r := te.Request{
		From: e.settings.RouterID, Priority: t.Setup, Affinity: te.Affinity(t.Affinity), TwoWay: t.Bidirectional != "",
		HopLimit: t.Constraints.HopLimit, Exclude: t.Constraints.Exclude,
	}
	// A coded tunnel shares its partner's bandwidth, which the database cannot show.
	if !t.Coding.wanted() && !wantsButterfly(t) {
		r.Bandwidth = e.signalledRate(t)
	}
	return planning{p, t, e.paths.flows, r}
}

// signalledRate is what t asks of a link, with what its features add to a packet.
func (e *Engine) signalledRate(t *Tunnel) units.Rate {
	p := originate(identity{}, t, t.Leaves[0])
	if !reflect.ValueOf(&t.Features).Elem().IsZero() {
		for _, x := range e.extensions {
			x.originate(t, p)
		}
	}
	return p.tspec.Rate.Rate()
}

// plan computes the tunnel's paths. A tree keeps those of old that will still do.
func (p planning) plan(old *Plan) *Plan {
	plan := &Plan{Name: p.tunnel.Name}
	var fixed []te.Path
	var open []netip.Addr
	for _, lf := range p.tunnel.Leaves {
		planned := PlannedLeaf{To: lf.To, Kind: PathComputed}
		if lf.Explicit {
			planned = p.follow(lf)
		} else if planned.Path = p.kept(old, lf.To); planned.Path == nil {
			open = append(open, lf.To)
		}
		plan.Leaves, fixed = append(plan.Leaves, planned), append(fixed, planned.Path)
	}
	switch {
	case wantsButterfly(p.tunnel):
		p.butterfly(plan)
	case lacksBackup(p.tunnel):
		p.protect(plan)
	case p.tunnel.P2MP && len(open) > 0:
		paths, errs := p.Tree(p.request, open, fixed)
		for i, to := range open {
			*plan.leaf(to) = p.outcome(to, paths[i], errs[i])
		}
	case len(open) > 0:
		plan.Leaves[0] = p.primary()
	}
	return plan
}

// follow finds a configured path in the database.
func (p planning) follow(lf Leaf) PlannedLeaf {
	planned := PlannedLeaf{To: lf.To, Kind: PathConfigured}
	var hops []netip.Addr
	for _, h := range lf.Path {
		if hops = append(hops, h.Addr); h.Loose {
			planned.Reason = fmt.Sprintf("the way to the loose hop %v is up to IP routing", h.Addr)
			return planned
		}
	}
	var err error
	if planned.Path, err = p.Graph.Follow(p.request.From, append(hops, lf.To)); err != nil {
		planned.Reason = err.Error()
	}
	return planned
}

func (p planning) kept(old *Plan, to netip.Addr) te.Path {
	if old == nil || !p.tunnel.P2MP {
		return nil
	}
	if lf := old.leaf(to); lf != nil && lf.Kind == PathComputed {
		return p.admitted(p.request, lf.Path)
	}
	return nil
}

// admitted returns a path of an earlier database if it still satisfies r, or nil.
func (p planning) admitted(r te.Request, old te.Path) te.Path {
	if path, ok := p.Graph.Find(old); ok && p.Admits(r, path) {
		return path
	}
	return nil
}

// toTail is the request of a tunnel with one tail.
func (p planning) toTail() te.Request {
	r := p.request
	r.To = p.tunnel.Leaves[0].To
	return r
}

func (p planning) outcome(to netip.Addr, path te.Path, err error) PlannedLeaf {
	lf := PlannedLeaf{To: to, Kind: PathComputed, Path: path}
	if no, failed := errors.AsType[*te.NoPath](err); failed {
		lf.Kind, lf.Reason = PathNone, no.Error()
		if no.Constraint == te.Unknown && p.tunnel.Constraints.any() {
			lf.Reason += ", and hop by hop the hop limit and the exclusions would not hold"
		} else if no.Constraint == te.Unknown {
			lf.Kind = PathHopByHop
		}
	}
	return lf
}

func (plan *Plan) leaf(to netip.Addr) *PlannedLeaf {
	if i := slices.IndexFunc(plan.Leaves, func(lf PlannedLeaf) bool { return lf.To == to }); i >= 0 {
		return &plan.Leaves[i]
	}
	return nil
}

// count returns how many leaves are of a kind.
func (plan *Plan) count(kind PathKind) (n int) {
	for _, lf := range plan.Leaves {
		if lf.Kind == kind {
			n++
		}
	}
	return n
}

// complete reports whether all that was to be computed has been.
func (plan *Plan) complete() bool {
	return plan.count(PathHopByHop)+plan.count(PathNone) == 0 && plan.NoBackup+plan.NoCoding == ""
}

// paths returns those of the leaves and the backups.
func (plan *Plan) paths() []te.Path {
	all := slices.Clone(plan.Backups)
	for _, lf := range plan.Leaves {
		all = append(all, lf.Path)
	}
	return all
}

func (plan *Plan) metric() (sum uint64) {
	for _, path := range plan.paths() {
		sum += path.Metric()
	}
	return sum
}

// fill returns t with the plan's paths, and without the leaves that have none.
func (plan *Plan) fill(t Tunnel) Tunnel {
	wanted := t.Leaves
	t.Leaves = nil
	for _, lf := range plan.Leaves {
		switch lf.Kind {
		case PathComputed:
			t.Leaves = append(t.Leaves, explicit(lf.To, lf.Path))
		case PathConfigured, PathHopByHop:
			t.Leaves = append(t.Leaves, *leafTo(&Tunnel{Leaves: wanted}, lf.To))
		case PathNone:
		}
	}
	plan.fillBackups(&t)
	plan.fillCoding(&t)
	return t
}

// explicit names each link of a path by the address of its far end, so that no
// router on it needs an IP route, and parallel links are told apart.
func explicit(to netip.Addr, path te.Path) Leaf {
	lf := Leaf{To: to, Explicit: true}
	for _, k := range path {
		lf.Path = append(lf.Path, Hop{Addr: k.Hop()})
	}
	return lf
}

// booking is the bandwidth that a tunnel's plan takes on each port.
type booking struct {
	rates map[te.PortID]units.Rate
	hold  uint8
}

func (p planning) booking(plan *Plan) booking {
	if p.request.Bandwidth == 0 {
		return booking{}
	}
	b := booking{map[te.PortID]units.Rate{}, p.tunnel.Hold}
	for i, path := range plan.paths() {
		rate := p.request.Bandwidth
		if i < len(plan.Backups) {
			rate = p.backupRequest().Bandwidth
		}
		for _, k := range path {
			b.rates[k.Port()] = max(b.rates[k.Port()], rate)
			if p.request.TwoWay {
				b.rates[k.FarPort()] = rate
			}
		}
	}
	return b
}

func (b booking) enter(p *te.Planner) {
	for port, rate := range b.rates {
		p.Book(port, rate, b.hold)
	}
}

func (b booking) cancel(p *te.Planner) {
	for port, rate := range b.rates {
		p.Release(port, rate, b.hold)
	}
}

// sharedWith returns what a new instance of t can use of a booking that is
// reserved. What it could preempt, the database already counts as unreserved.
func (b booking) sharedWith(t *Tunnel) map[te.PortID]units.Rate {
	if t.FixedFilter || b.hold > t.Setup {
		return nil
	}
	return b.rates
}

// Survey is a copy of what a head plans by. Any goroutine may use it, and
// nothing that is done with it changes a router.
type Survey struct {
	Graph   *te.Graph
	Flows   Flows
	Head    netip.Addr
	Tunnels []Tunnel

	// These are by name.
	booked, held map[string]booking
}

// Survey returns the engine's present view.
func (e *Engine) Survey() Survey {
	x := &e.paths
	s := Survey{Graph: x.planner.Graph, Flows: x.flows, Head: e.settings.RouterID, booked: map[string]booking{}, held: map[string]booking{}}
	for _, t := range e.head.ordered {
		spec := t.spec
		if c := x.tunnels[t]; c != nil {
			spec, s.booked[spec.Name], s.held[spec.Name] = c.wanted, c.booked, c.reserved()
		}
		s.Tunnels = append(s.Tunnels, spec)
	}
	return s
}

// Plans yields the best plan for each tunnel, in turn: each leaves less
// bandwidth for the next.
func (s Survey) Plans(yield func(*Plan) bool) {
	idle := New(time.Time{}, Settings{RouterID: s.Head, Extensions: true}, noRoutes{}, 0)
	idle.paths.flows = s.Flows
	planner := &te.Planner{Graph: s.Graph}
	for _, b := range s.booked {
		b.enter(planner)
	}
	for i := range s.Tunnels {
		t := &s.Tunnels[i]
		s.booked[t.Name].cancel(planner)
		p := idle.planning(planner, t)
		p.request.Held = s.held[t.Name].sharedWith(t)
		plan := p.plan(nil)
		plan.Bypasses = p.bypasses(plan.Leaves[0].Path)
		if p.booking(plan).enter(planner); !yield(plan) {
			return
		}
	}
}

// noRoutes are those of an engine that signals nothing.
type noRoutes struct{}

func (noRoutes) Lookup(netip.Addr) (fib.NextHop, bool) { return fib.NextHop{}, false }
func (noRoutes) IsLocal(netip.Addr) bool               { return false }
