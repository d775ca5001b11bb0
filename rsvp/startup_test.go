package rsvp_test

import (
	"testing"
	"time"

	"lsrd/rsvp/internal/wire"
)

// Until a router's daemon runs, its kernel passes Paths on. Whoever gets one
// refuses it (RFC 3209 section 4.2.5), the head learns which router is at fault,
// and the LSP comes up with that router's first Hello.
func TestRouterStartsLate(t *testing.T) {
	for name, c := range map[string]struct {
		route, late string
		computed    bool
	}{
		"next hop":       {"BCD", "B", false},
		"two in a row":   {"BCD", "BC", false},
		"further on":     {"BCD", "C", false},
		"hop by hop":     {"*D", "B", false},
		"computed":       {"*D", "B", true},
		"computed later": {"*D", "C", true},
	} {
		t.Run(name, func(t *testing.T) {
			l := startComputing(t, "ABCD")
			if !c.computed {
				l = gracefulLab(t, nil, "ABCD")
			}
			for _, r := range c.late {
				l.r(r).Crash()
			}
			l.signal(l.tunnel(1, 10, c.route))
			l.Run(10 * time.Second)
			l.wantReason('A', 1, false, l.r(rune(c.late[0])).Ports[0].Addr.String()+" does not run RSVP")
			for _, r := range c.late {
				l.r(r).Start()
			}
			l.wantWithin(1100*time.Millisecond, 1, "D")
		})
	}
}

// In: a Resv from a router beyond the next hop, which does not mind that one without
// RSVP lies between. Out: a ResvErr, since the next hop would misread the label.
func TestResvFromBeyondTheNextHop(t *testing.T) {
	s := transit(t)
	s.hear(prev, wire.MsgPath, pathObjects...)
	got := s.hearFar("eth1", tail, 1, wire.MsgResv, with(resvObjects, wire.Hop{Addr: tail})...)
	if s.has(s.want(got, wire.MsgResvErr), s.refusal(wire.NonRSVPRouter)); len(s.fib) > 0 {
		t.Errorf("entries %v", s.fib)
	}
}

// In: a PathErr and a ResvTear from beyond the next hop of an LSP that is up. Out:
// nothing.
func TestErrorFromBeyondTheNextHop(t *testing.T) {
	s := transit(t)
	s.establish()
	s.want(s.hearFar("eth1", tail, 1, wire.MsgPathErr, session, wire.ErrorSpec{Node: tail, Reason: wire.BadInitialSubobject}, sender))
	s.want(s.hearFar("eth1", tail, 1, wire.MsgResvTear, session, wire.Hop{Addr: tail}, wire.StyleSE, wire.LSPFilter(sender)))
	s.wantReserved(1, 60)
}
