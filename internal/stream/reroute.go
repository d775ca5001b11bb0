package stream

import (
	"slices"
	"time"

	"lsrd/internal/bucket"
	"lsrd/internal/fib"
	"lsrd/internal/seq"
	"lsrd/protect"
)

// mergeStage ends a protected segment: it acknowledges what has been put in order,
// and answers probes.
type mergeStage struct {
	noStage
	stream *stream
	point  protect.MergePoint
	by     *Member // that of the last packet
}

// signalTC puts a signal in the class of network control.
const signalTC = 6

func (st *mergeStage) leave(m *Member, next *fib.Entry) {
	if m == st.by && (next == nil || !next.Stages.Reroute.Merge) {
		st.by = nil
	}
}

func (st *mergeStage) input(m *Member, p *Packet) bool {
	plain := seq.Packet(p.Data) // orderStage has checked it
	if plain.Type() != seq.Control {
		st.by = m
		st.point.Passed(plain.ID())
	} else if echo := st.point.Answer(plain); echo != nil {
		st.sendBack(m, echo)
		return false
	}
	return true
}

func (st *mergeStage) sendBack(m *Member, signal seq.Packet) {
	// Nothing is lost with an acknowledgement, so it does not count as a drop.
	if back := m.Entry.Stages.Reroute.Back; st.stream.reachable(m, back) {
		st.stream.host.Send(m, Packet{Data: signal, TC: signalTC, TTL: maxTTL, Branches: back})
	}
}

func (st *mergeStage) release() {
	if ack := st.point.Pop(st.stream.now); ack != nil && st.by != nil {
		st.sendBack(st.by, ack)
	}
}

func (st *mergeStage) deadline() time.Duration { return never(st.point.Deadline()) }

func (s *stream) reachable(m *Member, b fib.Branches) bool { return b != 0 && s.host.Reachable(m, b) }

// recheck is how often a guard looks at a next hop that has failed, until
// signalling has taken it out of the entry.
const recheck = 20 * time.Millisecond

// guardStage is every router of a protected segment but its merge point.
type guardStage struct {
	noStage
	stream *stream
	guards []*guard
	// retired counts for the guards that are gone, and unescaped the packets that
	// had to leave when there was no escape.
	retired   Counters
	unescaped uint64
}

// guard is a Rerouter and the member that it sends by. Each instance has its own at
// a transit router. At a first router they share one, which follows the newest, so
// that make-before-break carries a backlog over.
type guard struct {
	*protect.Rerouter
	by *Member
	// like is the last packet that came, whose TC and TTL the copies take.
	like      Packet
	reported  fib.SignalKind
	recheckAt time.Duration
}

func guardOf(m *Member) *fib.Guard { return &m.Entry.Stages.Reroute.Guard }

func guardsFirst(s *fib.Stages) bool { return s.Reroute.Guard.First }

// find returns the guard for the packets of m, or nil.
func (st *guardStage) find(m *Member) *guard {
	r := &m.Entry.Stages.Reroute
	for _, g := range st.guards {
		its := &g.by.Entry.Stages.Reroute
		if g.by == m || r.Backward && r.Instance == its.Instance || r.Guard.First && its.Guard.First {
			return g
		}
	}
	return nil
}

func (st *guardStage) leave(m *Member, next *fib.Entry) {
	i := slices.IndexFunc(st.guards, func(g *guard) bool { return g.by == m })
	if i < 0 || next != nil && next.Stages.Reroute.Guard.On && guardsFirst(next.Stages) == guardOf(m).First {
		return
	}
	g := st.guards[i]
	if guardOf(m).First {
		if heir := st.stream.newest(func(s *fib.Stages) bool { return s != m.Entry.Stages && guardsFirst(s) }); heir != nil {
			g.by = heir
			return
		}
		for p, way := g.Flush(st.stream.now); way != protect.Nowhere; p, way = g.Flush(st.stream.now) {
			st.send(g, p, way)
		}
	}
	if st.retired == nil {
		st.retired = Counters{}
	}
	st.retired.addReroute(g.Stats())
	st.guards = slices.Delete(st.guards, i, i+1)
}

func (st *guardStage) configure() {
	s := st.stream
	first := s.newest(guardsFirst)
	for _, m := range s.members {
		want := guardOf(m)
		if !want.On || want.First && m != first {
			continue
		}
		cfg := protect.RerouteConfig{
			Size:  max(want.Size, m.Entry.Stages.Repair.Buffer), // GLRP uses the same ring
			First: want.First, Rate: m.Entry.Reserved, EscapeRate: want.EscapeRate, Hold: want.Hold, Damping: want.Damping,
		}
		g := st.find(m)
		if g == nil {
			g = &guard{Rerouter: protect.NewRerouter(cfg, s.now), like: Packet{TTL: maxTTL}}
			st.guards = append(st.guards, g)
		}
		// The host has yet to make the change, so it is asked about the ways later.
		g.by, g.recheckAt = m, s.now
		g.Configure(cfg, s.now)
		g.SetWays(want.Onward != 0, want.Escape != 0, s.now)
	}
}

// look tells g which of its next hops the data plane can reach. It is asked for
// each packet, so that a failure takes effect without the control plane.
func (st *guardStage) look(g *guard) {
	s, want := st.stream, guardOf(g.by)
	onward, escape := s.reachable(g.by, want.Onward), s.reachable(g.by, want.Escape)
	g.SetWays(onward, escape, s.now)
	if g.recheckAt = bucket.Never; onward != (want.Onward != 0) || escape != (want.Escape != 0) {
		g.recheckAt = s.now + recheck
	}
}

func (st *guardStage) input(m *Member, p *Packet) bool {
	s, r := st.stream, &m.Entry.Stages.Reroute
	g := st.find(m)
	if g == nil {
		return false // the backward LSP of an instance that has been replaced
	}
	plain, err := seq.Parse(p.Data)
	if err != nil {
		s.malformed++
		return false
	}
	st.look(g)
	if r.Backward {
		st.send(g, plain, g.Backward(plain, s.now))
	} else {
		g.like = Packet{TC: p.TC, TTL: p.TTL}
		st.send(g, plain, g.Forward(plain, s.now))
	}
	return false
}

func (st *guardStage) send(g *guard, p seq.Packet, way protect.Way) {
	want, out := guardOf(g.by), g.like
	if out.Data = p; p.Type() == seq.Control {
		out.TC, out.TTL = signalTC, maxTTL
	}
	switch way {
	case protect.Nowhere:
	case protect.Onward:
		if out.Branches = want.Onward; out.Branches != 0 {
			st.stream.after(st, g.by, out)
		}
	case protect.Escape:
		if out.Branches = want.Escape; out.Branches != 0 {
			st.stream.host.Send(g.by, out)
			st.stream.quota--
		} else if p.Type() != seq.Control {
			st.unescaped++
		}
	}
}

func (st *guardStage) release() {
	s := st.stream
	for _, g := range st.guards {
		if g.Phase() != protect.Working && g.deadline() <= s.now {
			st.look(g)
		}
		for g.Due(s.now) && s.room(g.by) {
			p, way := g.Pop(s.now)
			st.send(g, p, way)
		}
		st.report(g)
	}
}

// report tells the control plane of a first router's phase: at the start, when it may
// still believe in an earlier guard's, and at each change.
func (st *guardStage) report(g *guard) {
	kind := [...]fib.SignalKind{
		protect.Working: fib.Restored, protect.Replaying: fib.Diverted, protect.Diverted: fib.Drained, protect.Returning: fib.Diverted,
	}[g.Phase()]
	if kind != g.reported && guardOf(g.by).First {
		g.reported = kind
		st.stream.host.Notify(fib.Signal{Stream: st.stream.id, Kind: kind})
	}
}

func (g *guard) deadline() time.Duration {
	if g.Phase() == protect.Working {
		return bucket.Never
	}
	return min(never(g.Deadline()), g.recheckAt)
}

func (st *guardStage) deadline() time.Duration {
	next := bucket.Never
	for _, g := range st.guards {
		next = min(next, g.deadline())
	}
	return next
}

func (st *guardStage) count(m *Member, c Counters) {
	for _, g := range st.guards {
		if m == nil || g == st.find(m) {
			c.addReroute(g.Stats())
			c["drop_reroute_no_escape"] = st.unescaped
		}
	}
	if m == nil && st.retired != nil {
		c.Add(st.retired)
		c["drop_reroute_no_escape"] = st.unescaped
	}
}

func (c Counters) addReroute(s protect.RerouteStats) {
	c.Add(Counters{
		"reroute_turns":       s.Turns,
		"reroute_reversions":  s.Reversions,
		"reroute_replayed":    s.Replayed,
		"reroute_hastened":    s.Hastened,
		"reroute_uncovered":   s.Uncovered,
		"reroute_buffer_peak": uint64(s.PeakBytes),
		"reroute_held_peak":   uint64(s.PeakHeldBytes),
	})
}

func (*mergeStage) concerns(s *fib.Stages) bool { return s.Reroute.Merge }

func (*guardStage) concerns(s *fib.Stages) bool { return s.Reroute.Guard.On || s.Reroute.Backward }
