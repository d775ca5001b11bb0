package rsvp

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
	"time"

	"lsrd/internal/te"
	"lsrd/rsvp/internal/timer"
)

// A tunnel that leaves paths to be computed is signalled as its plan fills it in.
// No event computes anything: it puts tunnels in line, and the line is worked
// off at a pace that leaves most of the time to signalling.

const (
	// planWorkPerTick is the te.Planner.Work that is done in each tickPeriod.
	planWorkPerTick = 30_000
	// reviewWork is what a tunnel is charged for its turn.
	reviewWork = 200

	defaultReoptimizeDelay = 10 * time.Second
)

// computedPaths is the tunnels that need a plan.
type computedPaths struct {
	noExtension
	e        *Engine
	planner  te.Planner
	flows    Flows
	tunnels  map[*tunnel]*computed
	bypasses map[bypassQuestion]bypassAnswer
	// shape counts the changes to the topology, other than in unreserved bandwidth.
	shape uint64

	// A tunnel is at most once in each line. Those that are new or have been
	// refused go before those that are only checked.
	urgent, routine fifo[*computed]
	tick            timer.Timer
	rested          instant // when the next work may be done

	// lacking are those with no complete plan, until something changes.
	lacking []*computed
	// quiet fires when the topology has stopped changing.
	quiet, periodic timer.Timer
}

// computed is a tunnel that needs a plan.
type computed struct {
	*tunnel
	wanted Tunnel
	// plan is what tunnel.spec signals, if anything. It is outdated if it was
	// made for an earlier wanted.
	plan     *Plan
	outdated bool
	// failure is the latest plan, if that could not be used.
	failure *Plan
	// booked is what plan takes, and held what the instance that is up has.
	booked, held booking
	refusals     []refusal

	optimize                       bool
	isUrgent, isRoutine, isLacking bool
	attempts                       uint8
	notBefore                      instant
	retry, grace                   timer.Timer
}

func (x *computedPaths) init(e *Engine) {
	x.e, x.tunnels = e, map[*tunnel]*computed{}
	x.tick.Fire, x.quiet.Fire, x.periodic.Fire = x.work, x.optimizeAll, x.optimizeAll
}

// SetTopology replaces the traffic-engineering database. A tunnel whose path it
// no longer has is moved at once, and one that could do better when the topology
// has been still for Settings.ReoptimizeDelay.
func (e *Engine) SetTopology(now time.Time, g *te.Graph) {
	e.Advance(now)
	x := &e.paths
	reshaped := !g.SameShape(x.planner.Graph)
	x.planner.Graph = g
	if x.wakeLacking(); !reshaped {
		return
	}
	for c := range x.all {
		c.attempts = 0
		x.enqueue(c, false)
	}
	e.timers.Reset(&x.quiet, x.delay())
	x.shape++
	e.backupPathsChanged(now)
}

func (x *computedPaths) delay() time.Duration {
	return cmp.Or(x.e.settings.ReoptimizeDelay, defaultReoptimizeDelay)
}

// all yields the tunnels in the order given.
func (x *computedPaths) all(yield func(*computed) bool) {
	for _, t := range x.e.head.ordered {
		if c := x.tunnels[t]; c != nil && !yield(c) {
			return
		}
	}
}

// takes reports whether t is to be signalled from a plan for spec, and not by
// the caller.
func (x *computedPaths) takes(t *tunnel, spec *Tunnel) bool {
	c := x.tunnels[t]
	if !needsPlan(spec) || validate(spec) != "" {
		x.forget(t)
		return false
	}
	if c == nil {
		c = &computed{tunnel: t}
		c.retry.Fire = func() { x.enqueue(c, false) }
		c.grace.Fire = func() { c.optimize = true; x.enqueue(c, true) }
		if x.tunnels[t] = c; t.current == nil {
			t.spec = cloneTunnel(*spec)
		}
	} else if t.invalid == "" && sameTunnel(&c.wanted, spec) && reflect.DeepEqual(c.wanted.Constraints, spec.Constraints) {
		return true
	}
	c.wanted, c.outdated, c.attempts = cloneTunnel(*spec), true, 0
	if x.planner.Graph == nil {
		x.review(c) // there is nothing to search
	} else {
		x.enqueue(c, true)
	}
	return true
}

func (x *computedPaths) forget(t *tunnel) {
	c := x.tunnels[t]
	if c == nil {
		return
	}
	delete(x.tunnels, t)
	x.e.timers.Stop(&c.retry)
	x.e.timers.Stop(&c.grace)
	c.booked.cancel(&x.planner)
	x.wakeLacking()
}

func (x *computedPaths) enqueue(c *computed, urgent bool) {
	switch {
	case urgent && !c.isUrgent:
		c.isUrgent = true
		x.urgent.push(c)
	case !urgent && !c.isRoutine:
		c.isRoutine = true
		x.routine.push(c)
	}
	if !x.tick.Running() {
		x.e.timers.Reset(&x.tick, max(0, x.rested-x.e.now()))
	}
}

func (x *computedPaths) work() {
	p := &x.planner
	for p.Work = 0; p.Work < planWorkPerTick && x.urgent.len()+x.routine.len() > 0; p.Work += reviewWork {
		var c *computed
		if x.urgent.len() > 0 {
			c = x.urgent.pop()
			c.isUrgent = false
		} else {
			c = x.routine.pop()
			c.isRoutine = false
		}
		if x.tunnels[c.tunnel] == c {
			x.review(c)
		}
	}
	rest := tickPeriod * time.Duration(p.Work) / planWorkPerTick
	if x.rested = x.e.now() + rest; x.urgent.len()+x.routine.len() > 0 {
		x.e.timers.Reset(&x.tick, rest)
	}
	if !x.periodic.Running() {
		x.configure()
	}
}

// configure starts the period of re-optimisation afresh.
func (x *computedPaths) configure() {
	x.e.timers.Stop(&x.periodic)
	if every := x.e.settings.Reoptimize; every > 0 && len(x.tunnels) > 0 && x.planner.Graph != nil {
		x.e.timers.Reset(&x.periodic, every)
	}
}

func (x *computedPaths) optimizeAll() {
	for c := range x.all {
		c.optimize = true
		x.enqueue(c, false)
	}
}

// wakeLacking gives the tunnels that lack a path another try, each when it has
// backed off for long enough.
func (x *computedPaths) wakeLacking() {
	for _, c := range x.lacking {
		if c.isLacking = false; x.tunnels[c.tunnel] == c {
			x.e.timers.Reset(&c.retry, max(0, c.notBefore-x.e.now()))
		}
	}
	x.lacking = nil
}

func (x *computedPaths) backOff(c *computed) {
	wait := firstRetry << c.attempts
	c.notBefore, c.attempts = x.e.now()+wait, min(c.attempts+1, maxBackoff-1)
	switch {
	case len(c.refusals) > 0:
		// Nothing will say when those routers change their minds.
		for i := range c.refusals {
			c.refusals[i].until = min(c.refusals[i].until, c.notBefore)
		}
		x.e.timers.Reset(&c.retry, wait)
	case !c.isLacking && x.planner.Graph != nil:
		c.isLacking, x.lacking = true, append(x.lacking, c)
	}
}

func (c *computed) up() bool { return c.current != nil && c.current.up }

// reserved returns what the tunnel has in the network now.
func (c *computed) reserved() booking {
	if c.up() {
		return c.held
	}
	return booking{}
}

// review gives a tunnel a new plan, if it needs one or is due for a better.
func (x *computedPaths) review(c *computed) {
	optimize := c.optimize
	c.optimize = false
	c.booked.cancel(&x.planner)
	defer func() { c.booked.enter(&x.planner) }()

	p := x.e.planning(&x.planner, &c.wanted)
	p.request.Refused, p.request.Held = x.refused(c), c.reserved().rates
	pathHolds, backupsHold := p.holds(c.plan)
	// The heads of a butterfly agree only if each always takes the best.
	sound := !c.outdated && pathHolds && backupsHold && c.plan.complete() && !wantsButterfly(&c.wanted)
	if c.failure = nil; sound && !optimize {
		return
	}
	// Protection has the failure in hand, and perhaps packets in its buffers. The
	// link may also be back in a moment.
	repairing := !c.outdated && c.up() && c.wanted.Protection.Mode != "" &&
		(!pathHolds || x.e.lspStatus(c.current).Protection.State == ProtectionActive)
	if repairing && !optimize {
		if !c.grace.Running() {
			x.e.timers.Reset(&c.grace, x.delay())
		}
		return
	}

	old := c.plan
	if optimize {
		old = nil
	}
	p.request.Held = c.reserved().sharedWith(&c.wanted)
	plan := p.plan(old)
	if x.planner.Graph != nil {
		x.e.counters[pathsComputed]++
	}
	switch {
	case sound && (!plan.complete() || plan.metric() >= c.plan.metric()):
		return
	case c.betterOffAsItIs(plan):
		x.fail(c, plan)
	default:
		x.apply(c, plan, p.booking(plan))
	}
	if plan.complete() {
		c.attempts = 0
	} else {
		x.backOff(c)
	}
}

// holds reports whether the computed paths of a plan still satisfy the tunnel.
func (p planning) holds(plan *Plan) (path, backups bool) {
	if plan == nil {
		return true, true
	}
	path = !slices.ContainsFunc(plan.Leaves, func(lf PlannedLeaf) bool {
		_, found := p.Graph.Find(lf.Path)
		return !found || lf.Kind == PathComputed && p.admitted(p.request, lf.Path) == nil
	})
	return path, !slices.ContainsFunc(plan.Backups, func(b te.Path) bool { return p.admitted(p.backupRequest(), b) == nil })
}

// betterOffAsItIs reports whether a plan should not be signalled. The database
// loses routers whenever a BGP session does, so an LSP that works is not given
// up on its word alone.
func (c *computed) betterOffAsItIs(plan *Plan) bool {
	if plan.count(PathNone) == len(plan.Leaves) {
		return true
	}
	if !c.up() || c.outdated {
		return false
	}
	for dest := range c.current.reachedLeaves {
		if was, now := c.plan.leaf(dest.addr()), plan.leaf(dest.addr()); was != nil && now != nil && was.Kind == PathComputed && now.Kind != PathComputed {
			return true
		}
	}
	return len(c.plan.Backups) > 0 && len(plan.Backups) == 0
}

// fail records a plan that is of no use. An instance that is down goes on being
// retried if its path was computed for what is wanted now.
func (x *computedPaths) fail(c *computed, plan *Plan) {
	e, t := x.e, c.tunnel
	c.failure = plan
	e.counters[pathsNotFound]++
	e.record(&t.journal, t.spec.Name, true, plan.trouble())
	if c.up() && canReplace(&t.spec, &c.wanted) || !c.outdated && c.plan != nil && c.plan.count(PathComputed) > 0 {
		return
	}
	e.discard(&t.next)
	e.discard(&t.current)
	t.spec, t.invalid = c.wanted, ""
	e.installTunnel(t)
	c.plan, c.booked, c.outdated = nil, booking{}, true
}

func (x *computedPaths) apply(c *computed, plan *Plan, booked booking) {
	t, spec := c.tunnel, plan.fill(c.wanted)
	if len(c.booked.rates) > 0 && !reflect.DeepEqual(c.booked, booked) {
		x.wakeLacking()
	}
	c.plan, c.outdated, c.booked = plan, false, booked
	if t.current != nil && t.invalid == "" && sameTunnel(&t.spec, &spec) {
		x.noteHeld(c)
		return
	}
	if lf := plan.Leaves[0]; lf.Kind == PathComputed && !spec.P2MP {
		x.e.record(&t.journal, spec.Name, false, "computed the path "+lf.Path.String())
	}
	t.spec = spec
	x.e.changeTunnel(t)
	x.noteHeld(c)
}

// newest returns the instance that signals the tunnel's plan, or nil.
func (c *computed) newest() *lsp { return cmp.Or(c.next, c.current) }

func (x *computedPaths) noteHeld(c *computed) {
	if l := c.newest(); l != nil && l.up {
		c.held = c.booked
	}
}

// trouble words what a plan lacks.
func (plan *Plan) trouble() string {
	for _, lf := range plan.Leaves {
		if lf.Kind == PathNone || lf.Kind == PathHopByHop && plan.NoCoding == "" {
			return "no path: " + lf.Reason
		}
	}
	if plan.NoCoding != "" {
		return "not coded: " + plan.NoCoding
	}
	return "no backup: " + plan.NoBackup
}

// explain adds to the status of a tunnel what its plan lacks.
func (x *computedPaths) explain(t *tunnel, s *Status) {
	c := x.tunnels[t]
	if c == nil {
		return
	}
	latest := cmp.Or(c.failure, c.plan)
	if latest == nil {
		s.Reason = cmp.Or(s.Reason, "waiting for its path to be computed")
		return
	}
	if c.plan != nil && c.plan.count(PathComputed)+len(c.plan.Backups) > 0 {
		s.Plan = c.plan
	}
	if s.Protection.State == ProtectionPending && latest.NoBackup != "" && x.planner.Graph != nil {
		s.Protection.Reason = "no backup: " + latest.NoBackup
	}
	for _, lf := range latest.Leaves {
		signalled := slices.ContainsFunc(s.Leaves, func(known LeafStatus) bool { return known.To == lf.To })
		if lf.Kind == PathNone && c.wanted.P2MP && !signalled {
			s.Leaves = append(s.Leaves, LeafStatus{To: lf.To, Reason: "no path: " + lf.Reason})
		}
	}
	if c.failure == nil && latest.count(PathNone) == 0 && latest.NoCoding == "" {
		return
	}
	trouble := latest.trouble()
	if s.Up && c.failure != nil {
		trouble = "still on the old path; " + trouble
	}
	s.Reason = strings.TrimSuffix(trouble+"; "+s.Reason, "; ")
}
