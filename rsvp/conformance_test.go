package rsvp_test

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/wire"
)

// The engine is the transit router in the middle:
//
//	head - prev ─ eth0 [self] eth1 ─ next - tail
//	                          eth2 ─ side
var (
	head, self, tail = addr("10.255.0.1"), addr("10.255.0.2"), addr("10.255.0.9")
	prev, next, side = addr("10.0.0.1"), addr("10.0.1.2"), addr("10.0.2.2")
	eth0, eth1, eth2 = addr("10.0.0.2"), addr("10.0.1.1"), addr("10.0.2.1")

	session = wire.LSPSession{Endpoint: tail, TunnelID: 7, ExtendedTunnelID: head}
	sender  = wire.LSPSender{Addr: head, LSPID: 1}
	period  = wire.TimeValues{Refresh: 30 * time.Second}

	pathObjects = []wire.Object{
		session, wire.Hop{Addr: prev, LIH: 77}, period, strict(eth0, next, tail), wire.LabelRequest{L3PID: wire.L3PIDIPv4},
		wire.SessionAttribute{SetupPriority: 7, HoldPriority: 7, Flags: wire.SEStyleDesired, Name: "test"},
		sender, wire.SenderTSpec{TokenBucket: bucket(60)},
	}
	resvObjects = []wire.Object{
		session, wire.Hop{Addr: next, LIH: 2}, period, wire.StyleSE, flowspec(60), wire.LSPFilter(sender), wire.Label{Label: 500},
	}
)

func bucket(mbit units.Rate) wire.TokenBucket {
	return wire.TokenBucket{Rate: wire.BandwidthOf(mbit * units.Mbit), Size: wire.FloatOf(1000), Peak: wire.Infinite, MaxPacketSize: 1500}
}

func flowspec(mbit units.Rate) wire.Flowspec { return wire.Flowspec{TokenBucket: bucket(mbit)} }

func transit(t testing.TB) *stand {
	s := newStand(t, self, eth0, eth1, eth2)
	s.routes[tail] = next
	return s
}

// establish signals the usual LSP through s, and returns its label there.
func (s *stand) establish() mpls.Label {
	s.t.Helper()
	s.want(s.hear(prev, wire.MsgPath, pathObjects...), wire.MsgPath)
	return find[wire.Label](s.t, s.want(s.hear(next, wire.MsgResv, resvObjects...), wire.MsgResv).Message).Label
}

func (s *stand) wantReserved(link int, mbit units.Rate) {
	s.t.Helper()
	if got := s.engine.Links()[link].Reserved[7]; got != mbit*units.Mbit {
		s.t.Fatalf("eth%d has reserved %v, want %d Mbit", link, got, mbit)
	}
}

// In: a Path, then its Resv. Out: the Path, from the head to the tail with Router
// Alert and without our hop, then a Resv that returns the previous hop's handle
// and gives a label which swaps to the next hop's.
func TestTransit(t *testing.T) {
	s := transit(t)
	path := s.want(s.hear(prev, wire.MsgPath, with(pathObjects, wire.RRO{wire.RecordAddr(prev, 0)})...), wire.MsgPath)
	s.has(path, wire.Hop{Addr: eth1, LIH: 2}, strict(next, tail), wire.RRO{wire.RecordAddr(eth1, 0), wire.RecordAddr(prev, 0)})
	if want := (wire.Envelope{Src: head, Dst: tail, TTL: path.SendTTL, RouterAlert: true}); path.ip != want || path.to != next {
		t.Errorf("the Path goes to %v as %+v", path.to, path.ip)
	}
	s.wantReserved(1, 0)

	resv := s.want(s.hear(next, wire.MsgResv, with(resvObjects, wire.RRO{wire.RecordAddr(next, 0)})...), wire.MsgResv)
	s.has(resv, wire.Hop{Addr: eth0, LIH: 77}, flowspec(60), wire.RRO{wire.RecordAddr(eth0, 0), wire.RecordAddr(next, 0)})
	out := s.fib[fib.ILM(find[wire.Label](t, resv.Message).Label)].Out
	if resv.ip.Dst != prev || len(out) != 1 || !slices.Equal(out[0].Labels, []mpls.Label{500}) || out[0].Via.Addr != next {
		t.Errorf("the Resv goes to %v, and its label to %v", resv.ip.Dst, out)
	}
	s.wantReserved(1, 60)
}

// In: a Path whose explicit route is absent, ends here, is loose, or names
// routers by ID or by prefix. Out: always an explicit route whose first hop the
// next router is part of.
func TestExplicitRouteSentOn(t *testing.T) {
	nextID := addr("10.255.0.3")
	onward := wire.ERO{wire.StrictHop(next), wire.LooseHop(tail)}
	across := wire.ERO{{Type: wire.SubIPv4, Prefix: netip.MustParsePrefix("10.0.0.0/16")}, wire.StrictHop(tail)}
	for name, c := range map[string]struct{ in, out wire.ERO }{
		"absent":          {nil, onward},
		"ends here":       {strict(self), onward},
		"loose":           {wire.ERO{wire.StrictHop(eth0), wire.LooseHop(tail)}, onward},
		"loose, not yet":  {wire.ERO{wire.LooseHop(tail)}, onward},
		"both our ends":   {strict(eth0, self, eth1, next, tail), strict(next, tail)},
		"router ID":       {strict(self, nextID, tail), strict(nextID, tail)},
		"within a prefix": {across, across},
		"prefix":          {append(wire.ERO{{Type: wire.SubIPv4, Prefix: netip.MustParsePrefix("10.0.0.0/24")}}, onward...), onward},
	} {
		t.Run(name, func(t *testing.T) {
			s := transit(t)
			s.routes[nextID] = next
			objects := with(pathObjects, c.in)
			if c.in == nil {
				objects = slices.Delete(objects, 3, 4)
			}
			s.has(s.want(s.hear(prev, wire.MsgPath, objects...), wire.MsgPath), c.out)
		})
	}
}

// In: a Path with one thing wrong. Out: a PathErr that says what, with the sender
// descriptor, and nothing downstream.
func TestPathRefused(t *testing.T) {
	nowhere := addr("192.0.2.1")
	for want, wrong := range map[wire.Reason]wire.Object{
		wire.BadInitialSubobject:  strict(next, tail),
		wire.BadExplicitRoute:     append(strict(eth0), wire.ExplicitHop{Type: wire.SubAS, Body: "\x00\x01"}),
		wire.BadStrictNode:        strict(eth0, nowhere),
		wire.BadLooseNode:         wire.ERO{wire.StrictHop(eth0), wire.LooseHop(nowhere)},
		wire.RoutingLoop:          wire.RRO{wire.RecordAddr(prev, 0), wire.RecordAddr(eth2, 0)},
		wire.BandwidthUnavailable: wire.SenderTSpec{TokenBucket: bucket(101)},
		wire.BadTSpec:             wire.SenderTSpec{TokenBucket: wire.TokenBucket{Rate: wire.Bandwidth(wire.FloatOf(math.NaN()))}},
		wire.PolicyRejected:       wire.SessionAttribute{SetupPriority: 8},

		wire.NewReason(wire.CodeUnknownClass, 99<<8|1):  wire.Unknown{Class: 99, CType: 1, Body: "abcd"},
		wire.NewReason(wire.CodeUnknownCType, 207<<8|9): wire.Unknown{Class: wire.ClassSessionAttribute, CType: 9, Body: "abcd"},
		wire.NewReason(wire.CodeUnknownCType, 19<<8|9):  wire.Unknown{Class: wire.ClassLabelRequest, CType: 9, Body: "abcd"},
	} {
		t.Run(want.String(), func(t *testing.T) {
			s := transit(t)
			m := s.want(s.hear(prev, wire.MsgPath, with(pathObjects, wrong)...), wire.MsgPathErr)
			s.has(m, session, sender, s.refusal(want))
			if find[wire.SenderTSpec](t, m.Message); m.ip.Dst != prev {
				t.Errorf("it goes to %v", m.ip.Dst)
			}
		})
	}
}

// In: a Resv with one thing wrong. Out: a ResvErr that says what, and no label.
func TestResvRefused(t *testing.T) {
	for want, wrong := range map[wire.Reason]wire.Object{
		wire.NoPath:             wire.LSPSession{Endpoint: tail, TunnelID: 8, ExtendedTunnelID: head},
		wire.NoSender:           wire.LSPFilter{Addr: head, LSPID: 2},
		wire.UnknownStyle:       wire.StyleWF,
		wire.ServiceUnsupported: wire.Flowspec{Service: 99, TokenBucket: bucket(60)},
		wire.UnacceptableLabel:  wire.Label{Label: mpls.MaxLabel + 1},

		wire.NewReason(wire.CodeUnknownClass, 99<<8|1): wire.Unknown{Class: 99, CType: 1, Body: "abcd"},
	} {
		t.Run(want.String(), func(t *testing.T) {
			s := transit(t)
			s.hear(prev, wire.MsgPath, pathObjects...)
			s.has(s.want(s.hear(next, wire.MsgResv, with(resvObjects, wrong)...), wire.MsgResvErr), s.refusal(want))
			s.wantReserved(1, 0)
		})
	}
}

// In: a Path or Resv that lacks an object it needs. Out: nothing but a count, and
// an LSP that is up stays as it is.
func TestIncompleteMessages(t *testing.T) {
	s := transit(t)
	label := s.establish()
	drop := func(from netip.Addr, t wire.MessageType, objects []wire.Object, places ...int) {
		for _, i := range places {
			s.want(s.hear(from, t, slices.Delete(slices.Clone(objects), i, i+1)...))
		}
	}
	drop(prev, wire.MsgPath, pathObjects, 4, 6, 7)
	drop(next, wire.MsgResv, resvObjects, 3, 4, 5, 6)
	if n := s.engine.Counters()["discard_incomplete"]; n != 7 || len(s.fib[fib.ILM(label)].Out) != 1 {
		t.Errorf("counted %d; entries %v", n, s.fib)
	}
}

// In: each kind of message with unknown objects of classes 10xxxxxx and 11xxxxxx.
// Out: the same kind with the second and without the first, in refreshes too.
func TestUnknownObjectsPassOn(t *testing.T) {
	ignored, passed := wire.Unknown{Class: 150, CType: 1, Body: "skip"}, wire.Unknown{Class: 250, CType: 1, Body: "keep"}
	s := transit(t)
	check := func(m sent) {
		t.Helper()
		if got := all[wire.Unknown](m.Message); !slices.Equal(got, []wire.Unknown{passed}) {
			t.Errorf("%v carries %v", m.Type, got)
		}
	}
	relay := func(from netip.Addr, t wire.MessageType, objects ...wire.Object) {
		check(s.want(s.hear(from, t, with(objects, ignored, passed)...), t))
	}
	relay(prev, wire.MsgPath, pathObjects...)
	relay(next, wire.MsgResv, resvObjects...)
	refreshes := s.wait(46 * time.Second)
	for _, m := range refreshes {
		check(m)
	}
	if len(refreshes) < 2 {
		t.Errorf("%d refreshes", len(refreshes))
	}
	news := wire.ErrorSpec{Node: tail, Reason: wire.TunnelLocallyRepaired}
	relay(next, wire.MsgPathErr, session, news, sender)
	relay(prev, wire.MsgResvErr, session, wire.Hop{Addr: prev}, news, wire.StyleSE, wire.LSPFilter(sender))
	relay(next, wire.MsgResvTear, session, wire.Hop{Addr: next}, wire.StyleSE, wire.LSPFilter(sender))
	relay(prev, wire.MsgPathTear, session, wire.Hop{Addr: prev}, sender)
	s.wantEmpty()
}

// In: two Paths that each fit, then both Resvs. Out: a label for the first; for
// the second errors both ways and no label.
func TestResvNotAdmitted(t *testing.T) {
	s := transit(t)
	other := wire.LSPSession{Endpoint: tail, TunnelID: 8, ExtendedTunnelID: head}
	s.want(s.hear(prev, wire.MsgPath, with(pathObjects, other)...), wire.MsgPath)
	s.establish()
	got := s.hear(next, wire.MsgResv, with(resvObjects, other)...)
	s.want(got, wire.MsgResvErr, wire.MsgPathTear, wire.MsgPathErr)
	s.has(got[0], other, s.refusal(wire.BandwidthUnavailable))
	s.has(got[2], other, s.refusal(wire.BandwidthUnavailable))
	s.wantReserved(1, 60)
}

// In: the Path of an LSP that is up, with a new TSPEC. Out: a PathErr and no other
// change if that is too much; otherwise the Path, and the reservation follows the
// next Resv, under the same label.
func TestResizeInPlace(t *testing.T) {
	s := transit(t)
	label := s.establish()
	got := s.hear(prev, wire.MsgPath, with(pathObjects, wire.SenderTSpec{TokenBucket: bucket(200)})...)
	s.has(s.want(got, wire.MsgPathErr, wire.MsgResv), s.refusal(wire.BandwidthUnavailable))
	s.has(got[1], flowspec(60))
	s.wantReserved(1, 60)

	s.want(s.hear(prev, wire.MsgPath, with(pathObjects, wire.SenderTSpec{TokenBucket: bucket(90)})...), wire.MsgPath, wire.MsgResv)
	s.has(s.want(s.hear(next, wire.MsgResv, with(resvObjects, flowspec(90))...), wire.MsgResv), flowspec(90), wire.Label{Label: label})
	s.wantReserved(1, 90)
}

// In: a second LSP of the session, and one Resv for both. Out: one Resv that lists
// both with a label each and the larger rate, which is all that is reserved; and
// once the first is torn down, a Resv for the second alone.
func TestSharedExplicit(t *testing.T) {
	s := transit(t)
	label := s.establish()
	second := wire.LSPSender{Addr: head, LSPID: 2}
	s.want(s.hear(prev, wire.MsgPath, with(pathObjects, second, wire.SenderTSpec{TokenBucket: bucket(80)})...), wire.MsgPath)
	both := s.want(s.hear(next, wire.MsgResv, append(with(resvObjects, flowspec(80)), wire.LSPFilter(second), wire.Label{Label: 501})...), wire.MsgResv)
	s.has(both, flowspec(80), wire.LSPFilter(sender), wire.LSPFilter(second), wire.Label{Label: label})
	if labels := all[wire.Label](both.Message); len(labels) != 2 || labels[0] == labels[1] {
		t.Errorf("labels %v", labels)
	}
	s.wantReserved(1, 80)

	alone := s.want(s.hear(prev, wire.MsgPathTear, session, wire.Hop{Addr: prev}, sender), wire.MsgResv, wire.MsgPathTear)
	if filters := all[wire.LSPFilter](alone.Message); !slices.Equal(filters, []wire.LSPFilter{wire.LSPFilter(second)}) {
		t.Errorf("filters %v", filters)
	}
}

// In: tears and errors from a neighbour that is not on the LSP. Out: nothing.
func TestStrangersChangeNothing(t *testing.T) {
	s := transit(t)
	s.establish()
	s.want(s.hear(side, wire.MsgPathTear, session, wire.Hop{Addr: side}, sender))
	s.want(s.hear(side, wire.MsgResvTear, session, wire.Hop{Addr: side}, wire.StyleSE, wire.LSPFilter(sender)))
	s.want(s.hear(side, wire.MsgPathErr, session, wire.ErrorSpec{Node: side, Flags: wire.PathStateRemoved}, sender))
	s.wantReserved(1, 60)
}

// In: silence from one side, which never answered Hello. Out: nothing but
// refreshes for 5.25 periods, and then a tear to the other side.
func TestTimeouts(t *testing.T) {
	for tear, alive := range map[wire.MessageType]func(*stand) []sent{
		wire.MsgPathTear: func(s *stand) []sent { return s.hear(next, wire.MsgResv, resvObjects...) },
		wire.MsgResvTear: func(s *stand) []sent { return s.hear(prev, wire.MsgPath, pathObjects...) },
	} {
		s := transit(t)
		s.establish()
		for range 5 {
			s.wait(31 * time.Second)
			s.want(alive(s))
		}
		s.wantReserved(1, 60)
		if !slices.ContainsFunc(s.wait(3*time.Second), func(m sent) bool { return m.Type == tear }) || len(s.fib) > 0 {
			t.Errorf("no %v; entries %v", tear, s.fib)
		}
		s.wantReserved(1, 0)
	}
}

// In: a Path that nobody answers. Out: the Path again within a quarter of a
// second, and then ever less often.
func TestRetryBacksOff(t *testing.T) {
	s := transit(t)
	s.hear(prev, wire.MsgPath, pathObjects...)
	s.want(s.wait(250*time.Millisecond), wire.MsgPath)
	if n := len(s.wait(time.Minute)); n < 8 || n > 13 {
		t.Errorf("%d retries in a minute", n)
	}
}

// In: a Path that our RRO entry makes too long for the next link. Out: the Path
// without RRO, and a notice upstream.
func TestRecordedRouteTooLarge(t *testing.T) {
	s := transit(t)
	got := s.hear(prev, wire.MsgPath, with(pathObjects, slices.Repeat(wire.RRO{wire.RecordAddr(prev, 0)}, 160))...)
	if rros := all[wire.RRO](s.want(got, wire.MsgPath, wire.MsgPathErr).Message); len(rros) > 0 {
		t.Error("the RRO is still there")
	}
	s.has(got[1], s.refusal(wire.RROTooLarge))
}
