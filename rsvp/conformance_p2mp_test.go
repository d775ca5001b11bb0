package rsvp_test

import (
	"net/netip"
	"slices"
	"testing"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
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

// subGroupFrom is the Path of a sub-group with one leaf behind next.
func subGroupFrom(hop, here netip.Addr, id uint16, leaf netip.Addr) ([]wire.Object, wire.P2MPSender) {
	sub := treeSender
	sub.SubGroupID = id
	return with(treePath(strict(here, next, leaf), s2l(leaf)), wire.Hop{Addr: hop}, sub), sub
}

// graft signals such a sub-group, and returns the Resv for it.
func (s *stand) graft(hop, here netip.Addr, id uint16, leaf netip.Addr) sent {
	s.t.Helper()
	path, sub := subGroupFrom(hop, here, id, leaf)
	s.want(s.hear(hop, wire.MsgPath, path...), wire.MsgPath)
	return s.want(s.hear(next, wire.MsgResv, treeResv(next, sub, s2l(leaf))...), wire.MsgResv)
}

// In: a leaf that is here already, from another previous hop, in a new sub-group or in
// its own. Out: a Resv with the tree's label, for which the router that moves the leaf
// waits before it tears the old way down (sections 14.2 and 18.1).
func TestLeafThatMovesIsNoRemerge(t *testing.T) {
	s := transit(t)
	label := find[wire.Label](t, s.graft(prev, eth0, 1, tail).Message)
	s.has(s.graft(side, eth2, 2, tail), label)
	old, first := subGroupFrom(prev, eth0, 1, tail)
	s.want(s.hear(prev, wire.MsgPathTear, old...), wire.MsgPathTear)
	if out := s.fib[fib.ILM(label.Label)].Out; len(out) != 1 {
		t.Errorf("the label leads to %v", out)
	}

	s = transit(t)
	s.graft(prev, eth0, 1, tail)
	again, _ := subGroupFrom(side, eth2, 1, tail)
	s.has(s.want(s.hear(side, wire.MsgPath, again...), wire.MsgResv), wire.P2MPFilter(first))
	// With a loose hop and no recorded route, it may be the same Path in a loop.
	third := addr("10.0.2.3")
	looped := with(again, wire.Hop{Addr: third}, wire.ERO{wire.LooseHop(tail)})
	s.has(s.want(s.hear(third, wire.MsgPath, looped...), wire.MsgPathErr), s.refusal(wire.RemergeDetected))
}

// In: the tear that ends a leaf's move, while three others stay where they were. Out:
// it is a second branch now, and the PathErr names the three too (section 18.1.1).
func TestMoveThatEndsInARemerge(t *testing.T) {
	s := transit(t)
	for i := range 5 {
		s.graft(prev, eth0, uint16(i+1), router(i))
	}
	s.graft(side, eth2, 9, router(4))
	old, _ := subGroupFrom(prev, eth0, 5, router(4))
	refusal := s.sentTo(side, wire.MsgPathErr, s.hear(prev, wire.MsgPathTear, old...))
	s.has(refusal, s.refusal(wire.RemergeDetected))
	s.wantLeaves(refusal, router(4), router(0), router(1), router(2))
}

// forkTree signals one Path with router(1) behind next and router(2) behind side.
func (s *stand) forkTree() {
	s.t.Helper()
	s.hear(prev, wire.MsgPath, treePath(strict(self, next, router(1)), s2l(router(1)), s2l(router(2)), wire.SERO(strict(self, side, router(2))))...)
	s.hear(next, wire.MsgResv, treeResv(next, treeSender, s2l(router(1)))...)
	s.hear(side, wire.MsgResv, treeResv(side, treeSender, s2l(router(2)))...)
}

// In: errors that concern one branch. Out: they go on for that branch alone (section 11).
func TestErrorsOfOneBranch(t *testing.T) {
	s := transit(t)
	s.forkTree()
	refusal := wire.ErrorSpec{Node: beyond, Reason: wire.BandwidthUnavailable}
	got := s.want(s.hear(prev, wire.MsgResvErr, append(treeResv(prev, treeSender, s2l(router(2))), refusal)...), wire.MsgResvErr)
	s.wantLeaves(got, router(2))
	s.wantLeaves(s.want(s.hear(side, wire.MsgPathErr, treeSession, refusal, treeSender), wire.MsgPathErr), router(2))
}

// In: news that two branches which part here meet again. Out: another error, which no
// router upstream takes for its own doing (section 18.1.1).
func TestRemergeThatThisRouterHasMade(t *testing.T) {
	s := transit(t)
	s.forkTree()
	remerge := wire.ErrorSpec{Node: beyond, Reason: wire.RemergeDetected}
	got := s.sentTo(prev, wire.MsgPathErr, s.hear(side, wire.MsgPathErr, treeSession, remerge, treeSender, s2l(router(2)), s2l(router(1))))
	s.has(got, s.refusal(wire.EROResultedInRemerge))
	s.wantLeaves(got, router(2))
	s.has(s.sentTo(prev, wire.MsgPathErr, s.hear(side, wire.MsgPathErr, treeSession, remerge, treeSender, s2l(router(2)), s2l(router(7)))), remerge)
}

// In: a Resv with a FILTER_SPEC for each leaf of one sub-group. Out: both are reached
// (section 6.1).
func TestResvRepeatsItsFilter(t *testing.T) {
	s := transit(t)
	s.hear(prev, wire.MsgPath, treePath(strict(self, next, router(1)), s2l(router(1)), s2l(router(2)), wire.SERO(strict(next, router(2))))...)
	resv := treeResv(next, treeSender, s2l(router(1)), wire.P2MPFilter(treeSender), wire.Label{Label: 500}, s2l(router(2)))
	s.wantLeaves(s.want(s.hear(next, wire.MsgResv, resv...), wire.MsgResv), router(1), router(2))
}

// In: a Path that requires LSP integrity. Out: the error of a router without
// LSP_REQUIRED_ATTRIBUTES (section 5.2.4).
func TestLSPIntegrityIsRefused(t *testing.T) {
	s := transit(t)
	required := wire.Unknown{Class: 67, CType: 1, Body: "\x00\x01\x00\x08\x10\x00\x00\x00"}
	s.has(s.want(s.hear(prev, wire.MsgPath, treePath(strict(self, next, tail), required, s2l(tail))...), wire.MsgPathErr), s.refusal(required.Reason()))
	s.wantEmpty()
}

// In: from a bud, a label for the leaf beyond it and a null one for itself. Out: a copy
// and a reservation for each, as far as the link has room, until it gives both one label
// (section 6.4).
func TestBudWithTwoLabels(t *testing.T) {
	s := transit(t)
	key := fib.ILM(find[wire.Label](t, s.graft(prev, eth0, 1, tail).Message).Label)
	path, sub := subGroupFrom(prev, eth0, 2, nextID)
	answer := func(label mpls.Label) []sent {
		return s.hear(next, wire.MsgResv, with(treeResv(next, sub, s2l(nextID)), wire.Label{Label: label})...)
	}
	wantCopies := func(want ...[]mpls.Label) {
		t.Helper()
		if out := s.fib[key].Out; !slices.EqualFunc(out, want, func(o fib.NHLFE, w []mpls.Label) bool { return slices.Equal(o.Labels, w) }) {
			t.Fatalf("the label leads to %v, want %v", out, want)
		}
	}
	s.want(s.hear(prev, wire.MsgPath, path...), wire.MsgPath)
	s.has(s.sentTo(prev, wire.MsgPathErr, answer(mpls.ImplicitNull)), s.refusal(wire.BandwidthUnavailable))
	wantCopies([]mpls.Label{500})

	s.links[1].Bandwidth *= 2
	s.engine.SetLinks(s.now, s.links)
	s.sentTo(next, wire.MsgPath, s.drain())
	s.want(answer(mpls.ImplicitNull), wire.MsgResv)
	wantCopies([]mpls.Label{500}, nil)
	s.wantReserved(1, 120)

	answer(500)
	wantCopies([]mpls.Label{500})
	s.wantReserved(1, 60)
}
