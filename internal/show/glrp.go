package show

import (
	"fmt"
	"io"
	"net/netip"

	"lsrd/internal/control"
)

// GLRP prints the GTable: a line for each of the LSPs, which have a GLRP level.
func GLRP(w io.Writer, lsps []control.LSP) error {
	t := newTable(w, "NAME", "FROM", "IN", "OUT", "LEVEL", "PHOP", "BUFFER", "LOST", "REQUESTED", "REPAIRED", "GIVEN-UP", "RESENT", "HITS", "NOTE")
	for _, l := range lsps {
		g := l.GLRP
		cells := []any{orNone(l.Name), l.From, label(l.InLabel), orNone(join(l.Branches, ",", stack)), g.Level, previousHop(g)}
		note := g.Notice
		if g.Gossip {
			repaired := join(g.Repaired, ",", func(r control.Repairs) string { return fmt.Sprintf("d%d:%d", r.Diameter, r.Packets) })
			cells = append(cells, kibibytes(g.Buffer), g.Lost, g.Requested, orNone(repaired), g.GivenUp, g.Retransmitted, hitRatio(g))
		} else if cells = append(cells, none, none, none, none, none, none, none); note == "" {
			note = "GLRP is off here"
		}
		t.row(append(cells, note)...)
	}
	return t.flush()
}

// describeGLRP returns the lines of an LSP's details.
func describeGLRP(g *control.GLRP) []string {
	switch {
	case g == nil:
		return nil
	case !g.Gossip:
		return []string{fmt.Sprintf("level %d, but off here", g.Level)}
	}
	return append([]string{
		fmt.Sprintf("level %d, previous hop %s, next hop %s", g.Level, previousHop(g), orNone(join(g.NextHops, " ", netip.Addr.String))),
		fmt.Sprintf("buffer %s, hit ratio %s, %d retransmitted", kibibytes(g.Buffer), hitRatio(g), g.Retransmitted),
		fmt.Sprintf("%d lost, %d requested, %d given up", g.Lost, g.Requested, g.GivenUp),
	}, lines(g.Repaired, func(r control.Repairs) string {
		return fmt.Sprintf("%d repaired at diameter %d, in %.2f ms on average", r.Packets, r.Diameter, float64(r.MeanDelay)/1000)
	})...)
}

func previousHop(g *control.GLRP) string {
	if !g.PreviousHop.IsValid() {
		return none
	}
	return g.PreviousHop.String()
}

func kibibytes(n int) string { return fmt.Sprintf("%dKiB", n>>10) }

func hitRatio(g *control.GLRP) string {
	if g.HitRatio == nil {
		return none
	}
	return fmt.Sprintf("%.1f%%", 100**g.HitRatio)
}
