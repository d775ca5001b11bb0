package hop

import (
	"errors"
	"strings"
	"testing"
	"time"

	"lsrd/rsvp/internal/wire"
)

// In: a Path, the same again, a changed one, a forced resend, a withdrawal.
// Out: one message, none, one, one, and silence. TIME_VALUES follows RSVP_HOP.
func TestAdvertiseSendsOnlyChanges(t *testing.T) {
	r := alone(t, reduced)
	r.meet(0)
	r.advertise(1, 1)
	out := r.flush()
	want(t, "messages", len(out), 1)
	want(t, "IP header", out[0].ip, wire.Envelope{Src: head, Dst: tail, TTL: out[0].SendTTL, RouterAlert: true})
	want(t, "way out", Peer{out[0].Interface, out[0].NextHop}, peerB)
	want(t, "third object", out[0].Objects[2], wire.Object(wire.TimeValues{Refresh: period}))
	r.advertise(1, 1)
	want(t, "after no change", len(r.run(10*time.Second)), 0)
	r.advertise(1, 2)
	r.advertise(1, 3)
	wantAll(t, "after two changes", objects[wire.Hop](r.flush()), wire.Hop{Addr: addrA, LIH: 3})
	r.Resend(r.adverts[1])
	want(t, "after Resend", len(r.flush()), 1)
	r.Withdraw(r.adverts[1])
	want(t, "after Withdraw", len(r.run(linger)), 0)
	want(t, "timers", r.timers.Len(), 0)
	want(t, "neighbours", len(r.Neighbors()), 0)
}

// Each LSP is refreshed at intervals that vary within [0.5R, 1.5R], whether it is
// alone or one of a burst.
func TestRefreshIntervals(t *testing.T) {
	for _, count := range []int{1, 33, 1000} {
		r := alone(t, plain)
		r.meet(0)
		r.advertiseMany(count)
		last, intervals := map[wire.Object]time.Duration{}, map[time.Duration]bool{}
		out := r.run(12 * period)
		for _, s := range out {
			if before, ok := last[s.Objects[0]]; ok {
				if gap := s.at - before; gap < period/2 || gap > period*3/2+sendBurst {
					t.Fatalf("%d LSPs: refreshed after %v", count, gap)
				}
				intervals[s.at-before] = true
			}
			last[s.Objects[0]] = s.at
		}
		if len(out) < 9*count || len(intervals) < 8 {
			t.Errorf("%d LSPs: %d messages at %d distinct intervals", count, len(out), len(intervals))
		}
	}
}

// In: a Path whose sender refreshes every 2 s, whatever this router does.
// Out: expiry 10.5 s after the last refresh.
func TestLifetimeIsTheSenders(t *testing.T) {
	r := alone(t, plain)
	m := fromB(wire.MsgPath, 1, 0)
	m.Objects[3] = wire.TimeValues{Refresh: 2 * time.Second}
	r.hear(m)
	r.run(10 * time.Second)
	r.hear(m)
	r.run(10500*time.Millisecond - 1)
	want(t, "states just before", len(r.states), 1)
	r.run(1)
	want(t, "states after", len(r.states), 0)
	r.wantCount("state_expired", 1)
}

// In: R goes from 1 s to 30 s. Out: steps of at most 30%, and no state expires.
func TestPeriodGrowsSlowly(t *testing.T) {
	p := twins(t, Settings{Refresh: time.Second})
	p.a.advertise(1, 0)
	p.run(5 * time.Second)
	last := time.Second
	p.tap = func(packet Packet) {
		m, err := wire.Decode(packet.Data[wire.MaxEnvelopeLen:])
		must(t, err)
		tv, _ := wire.Find[wire.TimeValues](m)
		if tv.Refresh > last*13/10+time.Millisecond {
			t.Fatalf("R went from %v to %v", last, tv.Refresh)
		}
		last = tv.Refresh
	}
	p.a.Configure(Settings{Refresh: period})
	p.run(10 * period)
	want(t, "R", last, period)
	p.b.wantCount("state_expired", 0)
}

// In: ever larger Paths. Out: the largest fills the MTU exactly, with MESSAGE_ID
// and INTEGRITY; the next is refused and changes nothing.
func TestMTU(t *testing.T) {
	r := alone(t, reduced, shaKey)
	r.hearSigned(message(wire.MsgAck, capable, wire.MessageIDAck{}), shaKey, 1, false)
	var a Advert
	var err error
	for size := 1200; err == nil; size += 4 {
		m := lsp(wire.MsgPath, addrA, 1, 0)
		m.Objects = append(m.Objects, wire.PolicyData{Body: strings.Repeat("x", size)})
		err = r.Advertise(&a, r.envelope(), m)
	}
	want(t, "errTooBig", errors.Is(err, errTooBig), true)
	want(t, "packet size", len(r.flush()[0].Data), 1500)
	r.setLink(true, 1400, shaKey)
	want(t, "messages once the MTU has shrunk", len(r.run(time.Second)), 0)
	r.wantCount("unsent_too_big", 2)
	want(t, "the neighbour shows it", strings.Contains(r.Neighbors()[0].LastError, "MTU of 1400"), true)
}

func TestBadEnvelopeIsRefused(t *testing.T) {
	r := alone(t, plain)
	for to, expected := range map[Peer]error{{"eth9", addrB}: errUnknownLink, {Link: "eth0"}: errAddress} {
		err := r.Send(Envelope{To: to}, lsp(wire.MsgPathErr, addrA, 1, 0))
		want(t, expected.Error(), errors.Is(err, expected), true)
	}
	want(t, "timers", r.timers.Len(), 0)
}

// Nothing leaves by a link that is down, and everything when it comes up.
func TestLinkFlap(t *testing.T) {
	r := alone(t, plain)
	r.setLink(false, 1500)
	r.advertiseMany(3)
	r.hear(fromB(wire.MsgPath, 1, 0))
	r.wantCount("discard_link", 1)
	want(t, "while down", len(r.run(period)), 0)
	r.setLink(true, 1500)
	want(t, "when up", len(r.flush()), 3)
}

// In: 5,000 LSPs at once, toward a neighbour that cannot acknowledge.
// Out: all of them in order, at the stated rate.
func TestPacing(t *testing.T) {
	r := alone(t, plain)
	r.meet(0)
	r.advertiseMany(5000)
	out := r.run(time.Second)
	want(t, "messages", len(out), 5000)
	for i, s := range out {
		want(t, "tunnel", int(s.Objects[0].(wire.LSPSession).TunnelID), i)
		if earliest := time.Duration(i)*time.Second/sendRate - sendBurst; s.at < earliest {
			t.Fatalf("message %d left at %v, before %v", i, s.at, earliest)
		}
	}
}
