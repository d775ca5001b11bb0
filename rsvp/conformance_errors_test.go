package rsvp_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"lsrd/internal/mpls"
	"lsrd/rsvp"
	"lsrd/rsvp/internal/wire"
)

// atTail returns a stand that is the tail of the usual LSP, and that LSP's Path.
func atTail(t *testing.T) (*stand, []wire.Object) {
	return newStand(t, tail, eth0), with(pathObjects, strict(eth0))
}

// atHead returns a stand that has signalled an LSP by way of next, and the objects
// of a Resv for it.
func atHead(t *testing.T) (s *stand, path sent, resv []wire.Object) {
	s = transit(t)
	s.engine.SetTunnels(s.now, []rsvp.Tunnel{{Name: "test", ID: 1, Leaves: []rsvp.Leaf{{To: tail}}}})
	path = s.want(s.drain(), wire.MsgPath)
	return s, path, with(resvObjects, find[wire.LSPSession](t, path.Message), wire.LSPFilter(find[wire.LSPSender](t, path.Message)))
}

// In: a wildcard Resv, which names no sender. Out: a ResvErr with its style.
func TestWildcardStyleIsRefused(t *testing.T) {
	s := transit(t)
	s.hear(prev, wire.MsgPath, pathObjects...)
	got := s.hear(next, wire.MsgResv, session, wire.Hop{Addr: next}, period, wire.StyleWF, flowspec(60), wire.Label{Label: 500})
	s.has(s.want(got, wire.MsgResvErr), s.refusal(wire.UnknownStyle), wire.StyleWF, flowspec(60))
}

// In: a fixed filter Resv for two senders, with an unknown object. Out: a ResvErr for
// each (RFC 2205 section 3.1.8).
func TestResvErrNamesOneFixedFilter(t *testing.T) {
	s := transit(t)
	filters := []wire.LSPFilter{wire.LSPFilter(sender), {Addr: head, LSPID: 2}}
	got := s.hear(next, wire.MsgResv, append(with(resvObjects, wire.StyleFF, wire.Unknown{Class: 99, CType: 1}), filters[1], wire.Label{Label: 501})...)
	s.want(got, wire.MsgResvErr, wire.MsgResvErr)
	for i, m := range got {
		if s.has(m, flowspec(60)); !slices.Equal(all[wire.LSPFilter](m.Message), filters[i:i+1]) {
			t.Errorf("error %d is %+v", i, m.Objects)
		}
	}
}

// In: a Resv for more, when another LSP has taken that since the Path went. Out: a
// ResvErr which says that the old reservation is in place (RFC 2205 section 3.1.8).
func TestRefusedIncreaseStaysInPlace(t *testing.T) {
	s := transit(t)
	s.establish()
	s.hear(prev, wire.MsgPath, with(pathObjects, wire.SenderTSpec{TokenBucket: bucket(90)})...)
	other := wire.LSPSession{Endpoint: tail, TunnelID: 8, ExtendedTunnelID: head}
	s.hear(prev, wire.MsgPath, with(pathObjects, other, wire.SenderTSpec{TokenBucket: bucket(30)})...)
	s.hear(next, wire.MsgResv, with(resvObjects, other, flowspec(30))...)
	got := s.want(s.hear(next, wire.MsgResv, with(resvObjects, flowspec(90))...), wire.MsgResvErr, wire.MsgPathErr)
	s.has(got, wire.ErrorSpec{Node: self, Flags: wire.InPlace, Reason: wire.BandwidthUnavailable}, flowspec(90))
	s.wantReserved(1, 90)
}

// In: an explicit route with an unnumbered link. Out: a PathErr with the route from
// there on, which the routers upstream pass on (RFC 3209 section 4.3.6).
func TestUnknownSubobjectIsReturned(t *testing.T) {
	rest := wire.ERO{{Type: wire.SubUnnumbered, Body: "\x00\x00\x0a\xff\x00\x03\x00\x00\x00\x01"}, wire.StrictHop(tail)}
	for _, route := range []wire.ERO{rest, append(strict(eth0), rest...)} {
		s := transit(t)
		s.has(s.want(s.hear(prev, wire.MsgPath, with(pathObjects, route)...), wire.MsgPathErr), s.refusal(wire.BadExplicitRoute), rest)
	}
	s := transit(t)
	s.want(s.hear(prev, wire.MsgPath, with(pathObjects, append(strict(eth0, next), rest...))...), wire.MsgPath)
	got := s.hear(next, wire.MsgPathErr, session, wire.ErrorSpec{Node: next, Reason: wire.BadExplicitRoute}, rest, sender)
	s.has(s.want(got, wire.MsgPathErr), rest)
}

// A recorded route that outgrows a Resv is dropped. The router tells the tail, the
// tail tells the head, and the head stops asking (RFC 3209 section 4.4.3).
func TestRecordedRouteTooLargeForResv(t *testing.T) {
	recorded := wire.RRO{wire.RecordAddr(prev, 0)}
	s := transit(t)
	s.hear(prev, wire.MsgPath, with(pathObjects, recorded)...)
	got := s.hear(next, wire.MsgResv, with(resvObjects, slices.Repeat(wire.RRO{wire.RecordAddr(next, 0)}, 170))...)
	tooLarge := s.want(got, wire.MsgResvErr, wire.MsgResv)
	if s.has(tooLarge, s.refusal(wire.RROTooLarge)); len(all[wire.RRO](got[1].Message)) > 0 {
		t.Error("the RRO is still there")
	}

	s, path := atTail(t)
	s.hear(prev, wire.MsgPath, with(path, recorded)...)
	got = s.hear(prev, wire.MsgResvErr, with(tooLarge.Objects, wire.Hop{Addr: prev})...)
	s.has(s.want(got, wire.MsgPathErr), s.refusal(wire.RRONotification))

	for _, reason := range []wire.Reason{wire.RROTooLarge, wire.RRONotification} {
		s, first, _ := atHead(t)
		got := s.hear(next, wire.MsgPathErr, first.Objects[0], wire.ErrorSpec{Node: tail, Reason: reason}, find[wire.LSPSender](t, first.Message))
		if len(all[wire.RRO](s.want(got, wire.MsgPath).Message)) > 0 {
			t.Errorf("the head still records after %v", reason)
		}
	}
}

// A request for confirmation goes to the head, and its ResvConf comes back, addressed
// to the receiver and with Router Alert (RFC 2205 section 3.1.9).
func TestConfirmation(t *testing.T) {
	request := wire.ResvConfirm{Receiver: tail}
	check := func(s *stand, got []sent, confirmer wire.ErrorSpec) {
		t.Helper()
		m := s.want(got, wire.MsgResvConf)
		if s.has(m, request, confirmer, wire.StyleSE, flowspec(60)); m.to != next || m.ip.Dst != tail || !m.ip.RouterAlert {
			t.Errorf("it goes to %v as %+v", m.to, m.ip)
		}
	}
	s, _, resv := atHead(t)
	s.want(s.hear(next, wire.MsgResv, resv...))
	check(s, s.hear(next, wire.MsgResv, with(resv, request)...), wire.ErrorSpec{Node: self})

	s = transit(t)
	s.hear(prev, wire.MsgPath, pathObjects...)
	s.has(s.want(s.hear(next, wire.MsgResv, with(resvObjects, request)...), wire.MsgResv), request)
	conf := []wire.Object{session, wire.ErrorSpec{Node: head}, request, wire.StyleSE, flowspec(60), wire.LSPFilter(sender)}
	s.want(s.hear(side, wire.MsgResvConf, conf...))
	check(s, s.hear(prev, wire.MsgResvConf, conf...), wire.ErrorSpec{Node: head})
}

// In: an ADSPEC that offers guaranteed service too. Out: that fragment with its break
// bit set, and controlled load's as it was (RFC 2210 section 3.3).
func TestBreakBit(t *testing.T) {
	s := transit(t)
	adspec := wire.Adspec{MTU: 1500, Fragments: "\x02\x00\x00\x00" + wire.ControlledLoadFragment}
	got := find[wire.Adspec](t, s.want(s.hear(prev, wire.MsgPath, with(pathObjects, adspec)...), wire.MsgPath).Message)
	if got.Fragments != "\x02\x80\x00\x00"+wire.ControlledLoadFragment || got.Break {
		t.Errorf("ADSPEC %+v", got)
	}
}

// In: a Path for the null service. Out: a FLOWSPEC of the same.
func TestNullService(t *testing.T) {
	s, path := atTail(t)
	got := s.hear(prev, wire.MsgPath, with(path, wire.SenderTSpec{Null: true})...)
	s.has(s.want(got, wire.MsgResv), wire.Flowspec{Service: wire.ServiceNull, TokenBucket: wire.TokenBucket{MaxPacketSize: 1500}})
}

// The null labels depend on the payload: IPv6 has an explicit one of its own, and a
// router cannot pop the last label off what it does not know (RFC 3209 section 4.1.1.2).
func TestNullLabelsFollowThePayload(t *testing.T) {
	s, path := atTail(t)
	s.engine.Configure(s.now, rsvp.Settings{TailLabel: rsvp.TailExplicitNull, Labels: mpls.Range{Min: 1000, Max: 1999}})
	got := s.hear(prev, wire.MsgPath, with(path, wire.LabelRequest{L3PID: wire.L3PIDIPv6})...)
	s.has(s.want(got, wire.MsgResv), wire.Label{Label: mpls.IPv6ExplicitNull})

	s = transit(t)
	s.hear(prev, wire.MsgPath, with(pathObjects, wire.LabelRequest{L3PID: 0x6558})...)
	got = s.hear(next, wire.MsgResv, with(resvObjects, wire.Label{Label: mpls.ImplicitNull})...)
	s.has(s.want(got, wire.MsgResvErr), s.refusal(wire.UnacceptableLabel))
	s.want(s.hear(next, wire.MsgResv, resvObjects...), wire.MsgResv)
}

// Another make's USER_ERROR_SPEC shows in the reason. Its error code without it, or
// it in a Path, is malformed (RFC 5284 section 4.2).
func TestUserErrorOfAnotherMake(t *testing.T) {
	theirs := wire.Unknown{Class: 194, CType: 1, Body: "\x00\x00\x00\x09\x01\x06\x00\x2ano way\x00\x00"}
	s, path, _ := atHead(t)
	refusal := []wire.Object{path.Objects[0], wire.ErrorSpec{Node: next, Reason: wire.NewReason(wire.CodeUserError, 0)}, find[wire.LSPSender](t, path.Message)}
	s.hear(next, wire.MsgPathErr, refusal...)
	s.want(s.hear(prev, wire.MsgPath, with(pathObjects, theirs)...))
	if n := s.engine.Counters()["discard_incomplete"]; n != 2 {
		t.Errorf("%d messages are malformed", n)
	}
	s.hear(next, wire.MsgPathErr, with(refusal, theirs)...)
	s.wait(time.Millisecond)
	if reason := s.engine.LSPs()[0].Reason; !strings.Contains(reason, `"no way", error 1/42 of enterprise 9`) {
		t.Errorf("the reason is %q", reason)
	}
}
