package stream

import (
	"fmt"
	"math/bits"
	"slices"
	"time"

	"lsrd/internal/bucket"
	"lsrd/internal/fib"
	"lsrd/internal/seq"
	"lsrd/protect/glrp"
)

// repairStage is GLRP at a gossip router. It sees packets as they arrive, through
// gapStage, and as they leave, whatever other stages do to them in between.
type repairStage struct {
	stream *stream
	// flows has two at an encoder or a decoder, and otherwise one at most.
	flows []*gossip
	// retired counts for the flows that are gone.
	retired Counters
}

func (st *repairStage) leave(m *Member, _ *fib.Entry) {
	if g := m.gossip; g != nil && g.out == m {
		g.like.Branches = 0 // they may be numbered otherwise now
	}
}

func (st *repairStage) configure() {
	for _, g := range st.flows {
		g.members = g.members[:0]
	}
	for _, m := range st.stream.members {
		if m.gossip = st.flow(&m.Entry.Stages.Repair); m.gossip != nil {
			m.gossip.members = append(m.gossip.members, m)
		}
	}
	st.flows = slices.DeleteFunc(st.flows, func(g *gossip) bool {
		if len(g.members) > 0 {
			g.configure()
			return false
		}
		if st.retired == nil {
			st.retired = Counters{}
		}
		st.retired.addRepair(g)
		return true
	})
}

// flow returns the state that an entry asks for, if it asks.
func (st *repairStage) flow(want *fib.Repair) *gossip {
	if !want.On() {
		return nil
	}
	i := slices.IndexFunc(st.flows, func(g *gossip) bool { return g.flow == want.Flow })
	if i < 0 {
		i, st.flows = len(st.flows), append(st.flows, &gossip{stream: st.stream, flow: want.Flow, node: glrp.New(glrp.Config{}, st.stream.now)})
	}
	return st.flows[i]
}

func (*repairStage) concerns(*fib.Stages) bool { return false }

func (*repairStage) input(*Member, *Packet) bool { return true }

// gapStage shows GLRP what arrives.
type gapStage struct{ noStage }

func (gapStage) concerns(s *fib.Stages) bool { return s.Repair.On() && !s.Number }

func (gapStage) input(m *Member, p *Packet) bool {
	switch g := m.gossip; {
	case g.arrived(m, p.Data):
		return false
	case encodes(m.Entry.Stages):
		g.sending(m, p)
	}
	return true
}

// Dropped tells m's stream of a packet that the queue of one branch has dropped.
func (t *Set) Dropped(m *Member, branch fib.Branches, data []byte, now time.Duration) {
	p, err := seq.Parse(data)
	if err != nil || p.Type() == seq.Control || m.gossip == nil || branch&m.onward() == 0 {
		return
	}
	via := m.Entry.Out[bits.TrailingZeros64(uint64(branch))].Via
	m.gossip.node.Dropped(p.ID(), glrp.Branch{Entry: m.Key, Via: via}, now)
	m.stream.wakeAt(now)
}

func (st *repairStage) command(c fib.Signal) {
	s := st.stream
	m := s.byKey[c.Key]
	if m == nil || m.stream != s || m.gossip == nil {
		return
	}
	switch g := m.gossip; c.Kind {
	case fib.RepairRequest:
		request, ok := glrp.ParseRequest([]byte(c.Message))
		if !ok {
			g.malformed++
			return
		}
		ack := g.node.Serve(request, glrp.Branch{Entry: c.Key, Via: c.Via}, s.now)
		g.node.Tick(s.now, g) // the repair is urgent, and the answer is not
		s.host.Notify(fib.Signal{Stream: s.id, Kind: fib.RepairAck, Message: string(ack.Append(nil)), Ticket: c.Ticket})
	case fib.RepairAck:
		ack, ok := glrp.ParseAck([]byte(c.Message))
		if !ok {
			g.malformed++
			return
		}
		g.node.Acked(ack, s.now)
		s.order.configure() // their waits follow the round trip
		s.decode.configure()
	default:
	}
}

// needs returns how long, and in how many bytes, packets must be able to wait here
// for a repair.
func (st *repairStage) needs() (wait time.Duration, size int) {
	for _, m := range st.stream.members {
		want := &m.Entry.Stages.Repair
		if !want.Upstream {
			continue
		}
		if wait = max(wait, glrp.MinPatience); m.gossip != nil {
			wait = max(wait, m.gossip.node.Patience())
		}
		if m.onward() == 0 {
			size = max(size, want.Buffer)
		}
	}
	return wait, size
}

// hopeless reports whether the packet that the resequencer waits for is given up.
// It is not while another instance, or a backup, may yet bring it.
func (st *repairStage) hopeless() bool {
	o := st.stream.order
	if o.by == nil || o.by.gossip == nil || len(st.stream.members) > 1 || o.by.Entry.Stages.Reroute.Merge {
		return false
	}
	id, _, missing := o.order.Missing()
	return missing && o.by.gossip.node.Hopeless(id)
}

// undecodable is hopeless for a decoder, which may also be waiting for a side copy
// of a packet that has come.
func (st *repairStage) undecodable() bool {
	d := st.stream.decode
	if d.by == nil || d.by.gossip == nil || len(d.by.gossip.members) > 1 {
		return false
	}
	id, _, missing := d.decoder.Order().Missing()
	return missing && d.by.gossip.node.GaveUp(id)
}

func (st *repairStage) release() {
	s := st.stream
	for _, g := range st.flows {
		g.node.Tick(s.now, g)
	}
	for st.hopeless() {
		s.order.order.Skip()
		s.order.release()
	}
	for st.undecodable() {
		s.decode.decoder.Order().Skip()
		s.decode.release()
	}
}

// deadline also speaks for the stages to which release has just given work.
func (st *repairStage) deadline() time.Duration {
	if len(st.flows) == 0 {
		return bucket.Never
	}
	s := st.stream
	next := min(s.encode.deadline(), s.decode.deadline(), s.order.deadline())
	for _, g := range st.flows {
		next = min(next, never(g.node.Deadline()))
	}
	return next
}

// RepairCounters names the counters of the packets that were repaired at one
// diameter, and of the microseconds that they took in all.
func RepairCounters(diameter int) (packets, delay string) {
	packets = fmt.Sprint("glrp_repaired_d", diameter)
	return packets, packets + "_us"
}

func (st *repairStage) count(m *Member, c Counters) {
	if m == nil {
		for _, g := range st.flows {
			c.addRepair(g)
		}
		c.Add(st.retired)
	} else if m.gossip != nil {
		c.addRepair(m.gossip)
		s := m.gossip.node.Stats()
		c["glrp_round_trip_us"] = uint64(s.RoundTrip.Microseconds())
		for d, n := range s.Repaired {
			if packets, delay := RepairCounters(d); n > 0 {
				c[packets], c[delay] = n, uint64(s.Delay[d].Microseconds())
			}
		}
	}
}

func (c Counters) addRepair(g *gossip) {
	s := g.node.Stats()
	c.Add(Counters{
		"glrp_lost":          s.Lost(),
		"glrp_requested":     s.Requested,
		"glrp_retried":       s.Retried,
		"glrp_repaired":      s.Lost() - s.GivenUp,
		"glrp_given_up":      s.GivenUp,
		"glrp_late":          s.Late,
		"glrp_cached":        s.Cached,
		"glrp_hits":          s.Hits,
		"glrp_misses":        s.Misses,
		"glrp_retransmitted": s.Retransmitted,
		"glrp_passed_on":     s.PassedOn,
		"glrp_declined":      s.Declined,
		"glrp_refused":       s.Refused,
		"glrp_deferred":      s.Deferred,
		"glrp_probes":        s.Probes,
		"glrp_malformed":     g.malformed,
	})
}
