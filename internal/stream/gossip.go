package stream

import (
	"cmp"
	"slices"

	"lsrd/internal/fib"
	"lsrd/internal/seq"
	"lsrd/protect"
	"lsrd/protect/glrp"
)

// gossip is the GLRP state of one tunnel, which its instances share, and the host
// of its node.
type gossip struct {
	stream  *stream
	flow    fib.StreamID
	members []*Member // oldest first
	node    *glrp.Node

	ring     *protect.Ring // its own
	ringSize int

	// in is the entry by which the last packet came, and out that by which it left.
	in  fib.Key
	out *Member
	// like is the last packet that left: its TC, TTL and branches are those of
	// probes and retransmissions.
	like Packet

	malformed uint64 // messages
}

func (g *gossip) configure() {
	if !slices.Contains(g.members, g.out) {
		g.out = nil
	}
	m := g.members[len(g.members)-1]
	want := m.Entry.Stages.Repair
	cfg := glrp.Config{Upstream: want.Upstream, Downstream: want.Downstream, Budget: want.Budget, Diameter: want.Diameter}
	switch guard := g.stream.guard.find(m); {
	case guard != nil:
		g.ring, cfg.Ring, cfg.Borrowed = nil, guard.Ring(), true
	case m.onward() == 0:
		g.ring = nil
	case g.ring == nil:
		g.ring = protect.NewRing(want.Buffer)
	case g.ringSize != want.Buffer:
		g.ring.Resize(want.Buffer)
	}
	cfg.Ring, g.ringSize = cmp.Or(cfg.Ring, g.ring), want.Buffer
	g.node.Configure(cfg)
}

// arrived takes a packet from upstream, and reports whether it ends here.
//
// Lossless reroute sends a signal down the working path only while the traffic
// takes the backup. The numbers that went that way are not missing.
func (g *gossip) arrived(m *Member, data []byte) (consumed bool) {
	if decodes(m.Entry.Stages) && seq.IsCoded(data) {
		if data = g.arrivedCoded(m, data); data == nil {
			return false
		}
	}
	plain, err := seq.Parse(data)
	switch r := &m.Entry.Stages.Reroute; {
	case err != nil: // it is for a later stage to judge
	case plain.Type() != seq.Control:
		g.in = m.Key
		g.node.Arrived(plain, g.stream.now)
	case glrp.IsProbe(plain):
		g.in = m.Key
		g.node.Probed(plain, g.stream.now)
		return true
	case r.Guard.On && !r.Guard.First:
		g.node.ForgetArrivals()
	}
	return false
}

// arrivedCoded takes a coded packet at its decoder. One that has a partner shows only
// its label, and that is noted now, whenever its side copy may come. Of one that has
// none, as probes and retransmissions do, it returns a plain copy.
func (g *gossip) arrivedCoded(m *Member, b []byte) seq.Packet {
	c, err := seq.ParseCoded(b)
	switch at, buf := m.Entry.Stages.Decode.Position, g.stream.host.Buffer(); {
	case err != nil, c.Label(at) == seq.Absent:
	case c.Label(at.Other()) == seq.Absent:
		return seq.Coded(buf[:copy(buf, c)]).Extract(at, nil)
	default:
		g.in = m.Key
		g.node.ArrivedCoded(c.Label(at), g.stream.now)
	}
	return nil
}

// sending is told of each packet that is about to go on down the LSP.
func (g *gossip) sending(m *Member, p *Packet) {
	switch plain, err := seq.Parse(p.Data); {
	case err != nil:
	case plain.Type() != seq.Control:
		g.out, g.like.TC, g.like.TTL, g.like.Branches = m, p.TC, p.TTL, p.Branches
		g.node.Forwarded(plain, g.stream.now)
	case guardOf(m).On:
		g.node.ForgetDepartures()
	}
}

// way returns how to reach a branch. One that the LSP has left stands for the way
// that its packets take now.
func (g *gossip) way(b glrp.Branch) (*Member, fib.Branches) {
	for _, m := range g.members {
		for i, out := range m.Entry.Out {
			if m.Key == b.Entry && out.Via == b.Via && m.onward()>>i&1 != 0 {
				return m, 1 << i
			}
		}
	}
	if g.out == nil {
		return nil, 0
	}
	return g.out, cmp.Or(g.like.Branches, g.out.onward())
}

func (g *gossip) Room(b glrp.Branch) bool {
	m, branches := g.way(b)
	return m == nil || g.stream.host.Room(m) && !g.stream.host.Congested(m, branches)
}

func (g *gossip) Send(b glrp.Branch, p seq.Packet) {
	m, branches := g.way(b)
	switch s, out := g.stream, (Packet{Data: p, TC: g.like.TC, TTL: g.like.TTL, Branches: branches}); {
	case branches == 0:
	case encodes(m.Entry.Stages): // it must not overtake the packets that wait for a partner
		s.after(gapStage{}, m, out)
		s.encode.release()
	default:
		s.host.Send(m, out)
	}
}

func (g *gossip) Ask(r *glrp.Request) {
	g.stream.host.Notify(fib.Signal{Stream: g.stream.id, Kind: fib.RepairRequest, Key: g.in, Message: string(r.Append(nil))})
}
