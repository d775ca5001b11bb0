package controlplane

import (
	"lsrd/internal/control"
	"lsrd/internal/stream"
	"lsrd/protect/glrp"
	"lsrd/rsvp"
)

// showGLRP joins an LSP's row of the GTable, if it has one, to its stream's counters.
func showGLRP(s *rsvp.GLRPStatus, c control.Counters) *control.GLRP {
	if s == nil {
		return nil
	}
	g := &control.GLRP{
		Level: s.Level, Gossip: s.Gossip, PreviousHop: s.Previous, NextHops: s.Next, Buffer: s.Buffer, Notice: s.Notice,
		Lost: c["glrp_lost"], Requested: c["glrp_requested"], Repaired: []control.Repairs{}, GivenUp: c["glrp_given_up"],
		Retransmitted: c["glrp_retransmitted"], Hits: c["glrp_hits"], Misses: c["glrp_misses"],
	}
	if g.Hits+g.Misses > 0 {
		g.HitRatio = new(float64(g.Hits) / float64(g.Hits+g.Misses))
	}
	for d := range glrp.MaxDiameter + 1 {
		if packets, delay := stream.RepairCounters(d); c[packets] > 0 {
			g.Repaired = append(g.Repaired, control.Repairs{Diameter: d, Packets: c[packets], MeanDelay: c[delay] / c[packets]})
		}
	}
	return g
}
