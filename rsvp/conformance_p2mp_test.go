package rsvp_test

import (
	"net/netip"
	"slices"
	"testing"

	"lsrd/internal/fib"
	"lsrd/rsvp/internal/wire"
)

var (
	treeSession = wire.P2MPSession{P2MPID: 5, TunnelID: 7, ExtendedTunnelID: head}
	treeSender  = wire.P2MPSender{Addr: head, LSPID: 1, SubGroupOriginator: head, SubGroupID: 3}
)

func router(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 254, 0, byte(n)}) }

func s2l(dest netip.Addr) wire.S2LSubLSP { return wire.S2LSubLSP{Dest: dest} }

func treePath(ero wire.ERO, descriptors ...wire.Object) []wire.Object {
	return append(with(pathObjects, treeSession, treeSender, ero), descriptors...)
}

func treeResv(from netip.Addr, sender wire.P2MPSender, leaves ...wire.Object) []wire.Object {
	return append(with(resvObjects, treeSession, wire.Hop{Addr: from}, wire.P2MPFilter(sender)), leaves...)
}

func (s *stand) wantLeaves(m sent, dests ...netip.Addr) {
	s.t.Helper()
	var got []netip.Addr
	for _, o := range all[wire.S2LSubLSP](m.Message) {
		got = append(got, o.Dest)
	}
	if !slices.Equal(got, dests) {
		s.t.Fatalf("the %v names %v, want %v", m.Type, got, dests)
	}
}

// In: one Path for five leaves, with compressed routes in no particular order: we
// are one, two lie behind each of two neighbours. Out: a Path to each neighbour
// with its leaves, compressed again; one label upstream, with the leaves that have
// answered; and for a tear of two leaves, a tear of just their branch.
func TestSeveralLeavesInOnePath(t *testing.T) {
	s := transit(t)
	fork := router(10)
	paths := s.hear(prev, wire.MsgPath, treePath(strict(self, next, fork, router(1)), s2l(router(1)),
		s2l(router(4)), wire.SERO(strict(router(3), router(4))),
		s2l(router(2)), wire.SERO(strict(fork, router(2))),
		s2l(router(3)), wire.SERO(strict(self, side, router(3))),
		s2l(self), wire.SERO(strict(self)))...)
	s.want(paths, wire.MsgPath, wire.MsgPath, wire.MsgResv)
	s.has(paths[0], treeSender, strict(next, fork, router(1)), wire.SERO(strict(fork, router(2))))
	s.wantLeaves(paths[0], router(1), router(2))
	s.has(paths[1], treeSender, strict(side, router(3), router(4)), wire.SERO(strict(router(3))))
	s.wantLeaves(paths[1], router(4), router(3))
	s.wantLeaves(paths[2], self)
	label := find[wire.Label](t, paths[2].Message)

	s.hear(next, wire.MsgResv, treeResv(next, treeSender, s2l(router(2)))...)
	resv := s.want(s.hear(side, wire.MsgResv, treeResv(side, treeSender, s2l(router(3)), s2l(router(4)))...), wire.MsgResv)
	s.has(resv, label, wire.P2MPFilter(treeSender))
	s.wantLeaves(resv, router(2), router(4), router(3), self)
	if entry := s.fib[fib.ILM(label.Label)]; !entry.Local || len(entry.Out) != 2 {
		t.Errorf("entry %+v", entry)
	}
	s.wantReserved(1, 60)

	got := s.hear(prev, wire.MsgPathTear, treeSession, wire.Hop{Addr: prev}, treeSender, s2l(router(3)), s2l(router(4)))
	s.wantLeaves(s.want(got, wire.MsgPathTear, wire.MsgResv), router(4), router(3))
	s.wantLeaves(got[1], router(2), self)
	s.wantReserved(2, 0)
}

// In: a Path with a leaf that has no route. Out: the others go on, and the PathErr
// names that one.
func TestOneLeafRefused(t *testing.T) {
	s := transit(t)
	got := s.hear(prev, wire.MsgPath, treePath(strict(self, next, tail), s2l(tail), s2l(router(1)))...)
	s.wantLeaves(s.want(got, wire.MsgPath, wire.MsgPathErr), tail)
	s.wantLeaves(got[1], router(1))
	s.has(got[1], s.refusal(wire.NoRoute))
}

// In: a Path for 30 leaves behind a link too narrow for it. Out: a Path for each,
// in sub-groups of ours; and for their Resvs, one in the head's sub-group.
func TestPathIsSplitToFit(t *testing.T) {
	s := transit(t)
	s.links[1].MTU = 600
	s.engine.SetLinks(s.now, s.links)
	objects := treePath(strict(self, next, router(0)), s2l(router(0)))
	for i := 1; i < 30; i++ {
		objects = append(objects, s2l(router(i)), wire.SERO(strict(next, router(i))))
	}
	paths := s.hear(prev, wire.MsgPath, objects...)
	s.want(paths, slices.Repeat([]wire.MessageType{wire.MsgPath}, 30)...)
	var resv sent
	for i, p := range paths {
		own := find[wire.P2MPSender](t, p.Message)
		if own.SubGroupOriginator != self {
			t.Fatalf("sub-group %+v", own)
		}
		resv = s.want(s.hear(next, wire.MsgResv, treeResv(next, own, s2l(router(i)))...), wire.MsgResv)
	}
	s.has(resv, wire.P2MPFilter(treeSender))
	if n := len(all[wire.S2LSubLSP](resv.Message)); n != 30 {
		t.Errorf("the Resv names %d leaves", n)
	}
	s.wantReserved(1, 60)
}

// In: secondary routes that branch off one another in a circle. Out: an error.
func TestCircularSecondaryRoutes(t *testing.T) {
	s := transit(t)
	s.routes[router(1)], s.routes[router(2)] = next, next
	got := s.hear(prev, wire.MsgPath, treePath(strict(self), s2l(self),
		s2l(router(1)), wire.SERO(strict(router(2), router(1))), s2l(router(2)), wire.SERO(strict(router(1), router(2))))...)
	s.has(s.want(got, wire.MsgPathErr, wire.MsgPathErr, wire.MsgResv), s.refusal(wire.BadExplicitRoute))
}
