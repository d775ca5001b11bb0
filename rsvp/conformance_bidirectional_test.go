package rsvp_test

import (
	"slices"
	"testing"
	"time"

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
		wire.BadStrictNode:        wire.ERO{{Type: wire.SubLabel, Body: "\x00\x02\x00\x00\x01\x00"}, wire.StrictHop(next)},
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

var gmplsPath = with(pathObjects, packetRequest, wire.UpstreamLabel{Label: 700})

// In: a bidirectional Path that asks for labels to be recorded. Out: the labels of both
// directions, in the generalized form (RFC 3473 section 5.2).
func TestBothLabelsAreRecorded(t *testing.T) {
	s := transit(t)
	attr := wire.SessionAttribute{Flags: wire.LabelRecordingDesired}
	path := s.want(s.hear(prev, wire.MsgPath, with(gmplsPath, attr, wire.RRO{})...), wire.MsgPath)
	s.has(path, wire.RRO{wire.RecordAddr(eth1, 0), wire.RecordUpstreamLabel(find[wire.UpstreamLabel](t, path.Message).Label, wire.GlobalLabel)})
	resv := s.want(s.hear(next, wire.MsgResv, with(resvObjects, wire.GeneralizedLabel{Label: 500}, wire.RRO{})...), wire.MsgResv)
	own := wire.RecordLabel(find[wire.GeneralizedLabel](t, resv.Message).Label, wire.GlobalLabel)
	own.Generalized = true
	s.has(resv, wire.RRO{wire.RecordAddr(eth0, 0), own, wire.RecordUpstreamLabel(700, 0)})
}

// The head of a protected LSP must ask for labels to be recorded (RFC 4090 section 5).
func TestProtectedGMPLSHeadAsksForLabels(t *testing.T) {
	s := transit(t)
	features := rsvp.Features{Bidirectional: rsvp.GMPLS, Protection: rsvp.Protection{Mode: rsvp.Facility}}
	s.engine.SetTunnels(s.now, []rsvp.Tunnel{{Name: "x", ID: 1, Leaves: []rsvp.Leaf{{To: tail}}, Features: features}})
	if attr := find[wire.SessionAttribute](t, s.want(s.drain(), wire.MsgPath).Message); attr.Flags&wire.LabelRecordingDesired == 0 {
		t.Errorf("the flags are %#x", attr.Flags)
	}
}

// In: a Resv with a label of each form, then one whose label cannot be used. Out:
// nothing, then the error of RFC 3473 section 2.3.1.
func TestGeneralizedResvRefused(t *testing.T) {
	s := transit(t)
	s.hear(prev, wire.MsgPath, gmplsPath...)
	s.want(s.hear(next, wire.MsgResv, append(slices.Clone(resvObjects), wire.GeneralizedLabel{Label: 501})...))
	s.has(s.want(s.hear(next, wire.MsgResv, with(resvObjects, wire.GeneralizedLabel{Label: 7})...), wire.MsgResvErr), s.refusal(wire.LabelAllocationFailure))
}

// The bandwidth of a generalized LSP may be in the peak rate alone (RFC 3473 section 2.2).
func TestBandwidthInThePeakRate(t *testing.T) {
	s := transit(t)
	peak := wire.TokenBucket{Peak: bucket(60).Rate}
	s.hear(prev, wire.MsgPath, with(gmplsPath, wire.SenderTSpec{TokenBucket: peak})...)
	s.hear(next, wire.MsgResv, with(resvObjects, wire.Flowspec{TokenBucket: peak}, wire.GeneralizedLabel{Label: 500})...)
	s.wantReserved(0, 60)
	s.wantReserved(1, 60)
}

func labelRefusal(sets ...wire.Object) []wire.Object {
	return slices.Concat([]wire.Object{session, wire.ErrorSpec{Node: next, Reason: wire.UnacceptableLabel}}, sets, []wire.Object{sender})
}

func labelSet(action wire.LabelSetAction, labels ...mpls.Label) wire.Object {
	return wire.AcceptableLabelSet{Action: action, Type: 2, Labels: labels}
}

// In: a PathErr that refuses our upstream label, with each kind of acceptable label set.
// Out: the Path again, with the one label that will do (RFC 3473 section 4.1).
func TestUpstreamLabelFromTheAcceptableSet(t *testing.T) {
	for want, sets := range map[mpls.Label][]wire.Object{
		1500: {labelSet(wire.InclusiveList, 20, 1500)},
		1999: {labelSet(wire.InclusiveRange, 1999, 0)},
		1000: {labelSet(wire.ExclusiveRange, 1001, 5000)},
		1202: {labelSet(wire.InclusiveRange, 1200, 1203), labelSet(wire.ExclusiveList, 1200, 1201, 1203)},
	} {
		s := transit(t)
		refused := find[wire.UpstreamLabel](t, s.want(s.hear(prev, wire.MsgPath, gmplsPath...), wire.MsgPath).Message)
		s.has(s.want(s.hear(next, wire.MsgPathErr, labelRefusal(sets...)...), wire.MsgPath), wire.UpstreamLabel{Label: want})
		if s.fib[fib.ILM(want)].Out == nil || s.fib[fib.ILM(refused.Label)].Out != nil {
			t.Errorf("the entries are %v", s.fib)
		}
	}
}

// The error goes on to the head if no label will do, or after eight others.
func TestUpstreamLabelRefusedForGood(t *testing.T) {
	s := transit(t)
	path := s.want(s.hear(prev, wire.MsgPath, gmplsPath...), wire.MsgPath)
	s.want(s.hear(next, wire.MsgPathErr, labelRefusal(labelSet(wire.InclusiveList, 20))...), wire.MsgPathErr)
	refuse := func() []sent {
		return s.hear(next, wire.MsgPathErr, labelRefusal(labelSet(wire.ExclusiveList, find[wire.UpstreamLabel](t, path.Message).Label))...)
	}
	for range 8 {
		path = s.want(refuse(), wire.MsgPath)
	}
	s.want(refuse(), wire.MsgPathErr)
}

// In, at a merge point: a bypass whose extended tunnel ID is zero, an assignment with the
// label after the interface address, and after a failure a Path that does not repeat it.
// Out: return traffic and the Resv go back through the bypass (RFC 8271 sections 4.5.1
// and 5).
func TestAssignmentOfAnotherMake(t *testing.T) {
	s := transit(t)
	s.hear(side, wire.MsgPath, with(gmplsPath, wire.LSPSession{Endpoint: self, TunnelID: 9}, wire.LSPSender{Addr: upstreamPLR, LSPID: 4},
		wire.Hop{Addr: side}, strict(eth2), wire.SenderTSpec{TokenBucket: bucket(0)}, wire.UpstreamLabel{Label: 900})...)
	assignment := wire.RecordedHop{Type: 38, Body: "\x00\x09" + string(self.AsSlice())}
	route := wire.RRO{wire.RecordAddr(upstreamPLR, wire.NodeID), assignment, wire.RecordAddr(prev, 0), wire.RecordUpstreamLabel(700, wire.GlobalLabel)}
	path := s.want(s.hear(prev, wire.MsgPath, with(protectedPath, packetRequest, route, wire.UpstreamLabel{Label: 700})...), wire.MsgPath)
	s.hear(next, wire.MsgResv, with(resvObjects, wire.GeneralizedLabel{Label: 500})...)
	key, want := fib.ILM(find[wire.UpstreamLabel](t, path.Message).Label), []mpls.Label{900, 700}
	if backup := s.fib[key].Backup; backup == nil || !slices.Equal(backup.Labels, want) {
		t.Fatalf("the return direction's backup is %+v", backup)
	}

	s.cut(0)
	got := s.hear(side, wire.MsgPath, with(gmplsPath, wire.Hop{Addr: upstreamPLR}, strict(self, next, tail), wire.LSPSender{Addr: upstreamPLR, LSPID: 1})...)
	if resv := s.sentTo(side, wire.MsgResv, got); resv.ip.Dst != upstreamPLR {
		t.Errorf("the Resv is for %v", resv.ip.Dst)
	}
	if out := s.fib[key].Out; len(out) != 1 || !slices.Equal(out[0].Labels, want) {
		t.Errorf("return traffic leaves by %v", out)
	}
}

// A PLR gives its flags in the Path too (RFC 8271 section 4.4).
func TestFlagsOfATwoWayPLRGoDownstream(t *testing.T) {
	s := transit(t)
	s.bypassTo(next)
	s.hear(prev, wire.MsgPath, with(protectedPath, packetRequest, wire.RRO{}, wire.UpstreamLabel{Label: 700})...)
	bypass := s.sentTo(side, wire.MsgPath, s.hear(next, wire.MsgResv, with(resvObjects, wire.GeneralizedLabel{Label: 500})...))
	got := append(s.hear(side, wire.MsgResv, s.resvFor(bypass, wire.GeneralizedLabel{Label: 900})...), s.wait(time.Millisecond)...)
	if first := find[wire.RRO](t, s.sentTo(next, wire.MsgPath, got).Message)[0]; first != wire.RecordAddr(self, wire.NodeID|wire.LocalProtectionAvailable) {
		t.Errorf("the route begins with %+v", first)
	}
}

// In, at a tail: a Path to an interface address, with the extended ASSOCIATION. Out: a
// reverse LSP from that address, with what RFC 7551 section 5.2 has it take over.
func TestReverseLSPTakesOver(t *testing.T) {
	s := newStand(t, tail, eth0, eth1)
	extended := wire.Unknown{Class: wire.ClassAssociation, CType: 3, Body: "\x00\x04\x00\x09" + string(head.AsSlice()) + "glob"}
	adminStatus, attributes := wire.Unknown{Class: 196, CType: 1, Body: "\x00\x00\x00\x04"}, wire.Unknown{Class: 197, CType: 1, Body: "attr"}
	forward := with(pathObjects, wire.LSPSession{Endpoint: eth0, TunnelID: 7}, strict(eth0), packetRequest, adminStatus, extended)
	path := s.want(s.hear(prev, wire.MsgPath, with(forward, wire.NewReverseLSP(strict(prev, head), attributes))...), wire.MsgPath)
	s.has(path, extended, packetRequest, adminStatus, attributes)
	if from := find[wire.LSPSender](t, path.Message).Addr; from != eth0 {
		t.Errorf("the reverse LSP is from %v", from)
	}
	s.want(s.hear(prev, wire.MsgResv, s.resvFor(path, wire.GeneralizedLabel{Label: 500})...), wire.MsgResv)
}

// In, at a tail: a REVERSE_LSP with an object that may not be ignored. Out: the error of
// RFC 7551 section 5.2.
func TestReverseLSPWithAnUnknownObject(t *testing.T) {
	s := newStand(t, tail, eth0)
	association := wire.Association{Type: wire.SingleSidedAssociation, Source: head}
	request := wire.NewReverseLSP(strict(prev, head), wire.Unknown{Class: 67, CType: 1, Body: "must"})
	s.has(s.want(s.hear(prev, wire.MsgPath, with(pathObjects, strict(eth0), association, request)...), wire.MsgPathErr), s.refusal(wire.ReverseLSPFailure))
}
