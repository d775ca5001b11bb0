package rsvp_test

import (
	"testing"
	"time"

	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

// B branches, and C is a bud. Each link has one copy and one reservation, and
// the leaves have labels of their own.
func TestTree(t *testing.T) {
	l := startLab(t, "ABCD", "BE")
	l.signal(l.tunnel(1, 60, "BC", "BCD", "*E"))
	l.wantPath(1, "A>B B>C C>D B>E", "CDE")
	for link := range l.links {
		l.wantReserved(link, 60)
	}
	if s := l.status('C', 1); s.Role != rsvp.Transit || !l.r('C').FIB[s.Key].Local {
		t.Errorf("the bud: %+v", s)
	}
	if s := l.status('D', 1); s.Role != rsvp.Tail || s.InLabel.Reserved() {
		t.Errorf("a leaf: %+v", s)
	}
}

func TestGraftAndPrune(t *testing.T) {
	l := startLab(t, "ABCD", "BE", "AF")
	l.signal(l.tunnel(1, 60, "BC", "F"))
	before := l.status('A', 1).LSPID
	l.lossless(1, "CF", func() { l.r('A').SetTunnels(l.tunnel(1, 60, "BCD", "BC", "BE", "F")) })
	l.wantPath(1, "A>B B>C C>D B>E A>F", "CDEF")
	l.lossless(1, "DF", func() { l.r('A').SetTunnels(l.tunnel(1, 60, "BCD", "F")) })
	l.wantPath(1, "A>B B>C C>D A>F", "DF")
	l.wantReserved("BE", 0)
	if after := l.status('A', 1).LSPID; after != before {
		t.Errorf("the LSP ID went from %d to %d", before, after)
	}
}

// A leaf that fails costs the others nothing, and is named.
func TestLeafFailure(t *testing.T) {
	l := startLab(t, "ABC", "BD")
	l.signal(l.tunnel(1, 60, "BC", "BD"))
	l.lossless(1, "C", func() { l.links["BD"].Change(func(s *sim.LinkSpec) { s.Bandwidth = units.Mbit }) })
	l.wantReason('A', 1, true, "leaf "+l.r('D').ID.String(), l.r('B').ID.String())
	if leaves := l.status('A', 1).Leaves; !leaves[0].Up || leaves[1].Up {
		t.Errorf("leaves %+v", leaves)
	}
	l.lossless(1, "C", func() { l.links["BD"].Change(func(s *sim.LinkSpec) { s.Bandwidth = labBandwidth }) })
	l.wantPath(1, "A>B B>C B>D", "CD")
}

// A tree moves as a whole, for a new configuration or for a new IP route, so no
// leaf misses a packet or gets one twice.
func TestTreeMoves(t *testing.T) {
	l := startLab(t, "ABCDF", "BED", "DG")
	l.signal(l.tunnel(1, 60, "BCDF", "BCDG"))
	l.lossless(1, "FG", func() { l.r('A').SetTunnels(l.tunnel(1, 70, "BEDF", "BEDG")) })
	l.wantPath(1, "A>B B>E E>D D>F D>G", "FG")
	l.lossless(1, "FG", func() { l.r('A').SetTunnels(l.tunnel(1, 70, "*F", "*G")) })
	l.wantPath(1, "A>B B>C C>D D>F D>G", "FG")
	l.lossless(1, "FG", func() { l.links["CD"].Change(func(s *sim.LinkSpec) { s.Metric = 9 }) })
	l.wantPath(1, "A>B B>E E>D D>F D>G", "FG")
	l.wantReserved("BC", 0)
}

// Two branches that meet again at D would double the packets beyond it. The
// later is refused until the other has gone.
func TestRemerge(t *testing.T) {
	l := startLab(t, "ABDE", "ACD", "DF")
	l.signal(l.tunnel(1, 10, "BDE", "CDF"))
	l.wantPath(1, "A>B B>D D>E", "E")
	l.wantReason('A', 1, true, l.r('D').ID.String(), "merge")
	l.signal(l.tunnel(1, 10, "B", "CDF"))
	l.Run(100 * time.Millisecond)
	l.wantPath(1, "A>B A>C C>D D>F", "BF")
}
