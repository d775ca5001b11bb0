package rsvp_test

import (
	"testing"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/rsvp"
	"lsrd/rsvp/internal/wire"
)

var packetRequest = wire.GeneralizedLabelRequest{Encoding: wire.EncodingPacket, Switching: wire.SwitchingPSC1, GPID: wire.L3PIDIPv4}

// In: a Path with an upstream label, then its Resv. Out: the Path with a label of
// ours, which already swaps to the previous hop's, then a generalized label.
func TestUpstreamLabel(t *testing.T) {
	s := transit(t)
	path := s.want(s.hear(prev, wire.MsgPath, with(pathObjects, packetRequest, wire.UpstreamLabel{Label: 700})...), wire.MsgPath)
	s.has(path, packetRequest)
	out := s.fib[fib.ILM(find[wire.UpstreamLabel](t, path.Message).Label)].Out
	if len(out) != 1 || out[0].Via.Addr != prev || out[0].Labels[0] != 700 {
		t.Fatalf("the upstream label leads to %v", out)
	}
	resv := s.want(s.hear(next, wire.MsgResv, with(resvObjects, wire.GeneralizedLabel{Label: 500})...), wire.MsgResv)
	if out := s.fib[fib.ILM(find[wire.GeneralizedLabel](t, resv.Message).Label)].Out; len(out) != 1 || out[0].Labels[0] != 500 {
		t.Fatalf("the label leads to %v", out)
	}
	s.wantReserved(0, 60)
	s.wantReserved(1, 60)
}

// In: generalized Paths that an MPLS router cannot serve. Out: the PathErr for each.
func TestGeneralizedPathRefused(t *testing.T) {
	for reason, o := range map[wire.Reason]wire.Object{
		wire.UnsupportedEncoding:  wire.GeneralizedLabelRequest{Encoding: 8, Switching: wire.SwitchingPSC1},
		wire.UnsupportedSwitching: wire.GeneralizedLabelRequest{Encoding: wire.EncodingPacket, Switching: 150},
		wire.UnacceptableLabel:    wire.UpstreamLabel{Label: mpls.MaxLabel + 1},
	} {
		s := transit(t)
		s.has(s.want(s.hear(prev, wire.MsgPath, with(with(pathObjects, packetRequest), o)...), wire.MsgPathErr), s.refusal(reason))
		s.wantEmpty()
	}
}

// In, at a tail: a Path whose REVERSE_LSP gives a route and a bandwidth. Out: the
// reverse LSP's Path with those, and a PathTear when the forward LSP is torn down.
func TestReverseLSPOverrides(t *testing.T) {
	s := newStand(t, tail, eth0, eth1)
	association := wire.Association{Type: wire.SingleSidedAssociation, ID: 9, Source: head}
	forward := with(pathObjects, strict(eth0), association)
	s.has(s.want(s.hear(prev, wire.MsgPath, with(forward, wire.ReverseLSP{Body: "\x00\x03ab"})...), wire.MsgPathErr), s.refusal(wire.ReverseLSPFailure))

	path := s.want(s.hear(prev, wire.MsgPath, with(forward, wire.NewReverseLSP(strict(next, head), wire.SenderTSpec{TokenBucket: bucket(5)}))...), wire.MsgPath)
	s.has(path, association, strict(next, head))
	if got := find[wire.SenderTSpec](t, path.Message).Rate; got != bucket(5).Rate || find[wire.LSPSession](t, path.Message).Endpoint != head {
		t.Errorf("the reverse LSP is %+v", path.Objects)
	}
	s.want(s.hear(prev, wire.MsgPathTear, session, wire.Hop{Addr: prev}, sender), wire.MsgPathTear)
	s.wantEmpty()
}

// In, at a head: a Resv from a tail that has set up no reverse LSP. The LSP stays down.
func TestAssociatedNeedsItsReverseLSP(t *testing.T) {
	s := transit(t)
	s.engine.SetTunnels(s.now, []rsvp.Tunnel{{Name: "x", ID: 1, Leaves: []rsvp.Leaf{{To: tail}}, Features: rsvp.Features{Bidirectional: rsvp.Associated}}})
	path := s.want(s.drain(), wire.MsgPath)
	s.hear(next, wire.MsgResv, with(resvObjects, find[wire.LSPSession](t, path.Message), wire.LSPFilter(find[wire.LSPSender](t, path.Message)))...)
	const want = "at this router (10.255.0.2): no reverse LSP has come from 10.255.0.9, which may not support RFC 7551"
	if got := s.engine.LSPs()[0]; got.Up || got.Reason != want || len(s.fib) > 0 {
		t.Errorf("%+v, with entries %v", got, s.fib)
	}
}
