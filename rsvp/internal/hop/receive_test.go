package hop

import (
	"net/netip"
	"testing"
	"time"

	"lsrd/rsvp/internal/wire"
)

func TestMalformedMessageChangesNothing(t *testing.T) {
	edited := func(i int, o wire.Object) []byte {
		m := fromB(wire.MsgPath, 1, 1)
		m.Objects[i] = o
		return m.Append(nil)
	}
	good := fromB(wire.MsgPath, 1, 1).Append(nil)
	for name, c := range map[string]struct {
		msg     []byte
		counter string
	}{
		"truncated":        {good[:20], "discard_malformed"},
		"corrupt":          {append(good[:len(good)-1:len(good)-1], 0xff), "discard_checksum"},
		"no RSVP_HOP":      {edited(2, wire.Null{}), "discard_malformed"},
		"no TIME_VALUES":   {edited(4, wire.Null{}), "discard_malformed"},
		"a period of 0":    {edited(4, wire.TimeValues{}), "discard_malformed"},
		"two MESSAGE_IDs":  {edited(3, wire.MessageID{}), "discard_malformed"},
		"an empty Hello":   {message(wire.MsgHello, 0).Append(nil), "discard_malformed"},
		"our own RSVP_HOP": {edited(2, wire.Hop{Addr: addrA}), "discard_sender"},
		"a multicast hop":  {edited(2, wire.Hop{Addr: netip.MustParseAddr("224.0.0.5")}), "discard_sender"},
	} {
		t.Run(name, func(t *testing.T) {
			r := alone(t, full)
			r.hearBytes(addrB, c.msg)
			r.wantCount(c.counter, 1)
			want(t, "deliveries, timers and packets", len(r.delivered)+r.timers.Len()+len(r.flush()), 0)
		})
	}
}

// A Bundle's messages count one by one. On a link with keys each needs a
// signature, its own or the Bundle's.
func TestBundle(t *testing.T) {
	bundle := message(wire.MsgBundle, capable)
	bundle.Bundled = []*wire.Message{fromB(wire.MsgPath, 1, 1), fromB(wire.MsgPath, 2, 2)}
	r := alone(t, reduced)
	r.hear(bundle)
	want(t, "states", len(r.states), 2)
	want(t, "acks", len(objects[wire.MessageIDAck](r.run(ackDelay))), 2)

	r = alone(t, reduced, md5Key)
	var err error
	bundle.Bundled[0], err = wire.Decode(signed(bundle.Bundled[0], md5Key, 1, false))
	must(t, err)
	r.hear(bundle)
	want(t, "states with one signed", len(r.states), 1)
	r.hearSigned(bundle, wrongKey, 2, false)
	want(t, "states with the Bundle forged", len(r.states), 1)
	r.hearSigned(bundle, md5Key, 2, false)
	want(t, "states with the Bundle signed", len(r.states), 2)
}

// In: a Bundle whose first message is corrupt. Out: the second counts.
func TestBundleOutlivesABadMessage(t *testing.T) {
	bad := fromB(wire.MsgPath, 1, 1).Append(nil)
	bad[len(bad)-1]++
	bundle := fromB(wire.MsgPath, 2, 2).Append(append(message(wire.MsgBundle, capable).Append(nil), bad...))
	wire.Seal(bundle)
	r := alone(t, reduced)
	r.hearBytes(addrB, bundle)
	r.wantCount("discard_checksum", 1)
	want(t, "the second is held", r.states[2] != nil, true)
}

// A Path is its RSVP_HOP's, not the head's. A PathErr from a router ID is the
// link's only neighbour's; among several, an Srefresh is known by its epoch.
func TestAttribution(t *testing.T) {
	r := alone(t, reduced)
	r.hearBytes(head, fromB(wire.MsgPath, 1, 1).Append(nil))
	pathErr := message(wire.MsgPathErr, capable, wire.ErrorSpec{Node: tail}).Append(nil)
	r.hearBytes(farAway, pathErr)
	want(t, "Path's sender", r.delivered[0].From, peerB)
	want(t, "PathErr's sender", r.delivered[1].From, peerB)

	r.peer.Addr = addrB.Next()
	r.advertise(1, 0)
	r.hearBytes(farAway, summary(1).Append(nil))
	wantAll(t, "NACKs", r.nacks())
	r.hearBytes(farAway, pathErr)
	want(t, "PathErr's sender among several", r.delivered[2].From, Peer{Addr: farAway})
}

// A hop that is not on the link is a neighbour with no link. It is answered by IP
// routing, from the router ID, with the keys of the link that leads to it.
func TestRemoteNeighbor(t *testing.T) {
	r := alone(t, full, md5Key)
	m := fromB(wire.MsgPath, 1, 1)
	m.Objects[2] = wire.Hop{Addr: farAway}
	r.hearSigned(m, md5Key, 1, false)
	want(t, "sender", r.delivered[0].From, Peer{Addr: farAway})
	out := r.run(10 * time.Second)
	want(t, "messages: an ack and no Hello", len(out), 1)
	want(t, "interface", out[0].Interface, "")
	want(t, "IP header", out[0].ip, wire.Envelope{Src: r.settings.RouterID, Dst: farAway, TTL: 255})
	must(t, wire.Verify(out[0].raw, md5Key.mac()))

	r.hooks.Egress = func(netip.Addr) string { return "eth0" }
	must(t, r.Send(Envelope{To: Peer{Addr: tail}}, lsp(wire.MsgResvTear, addrA, 1, 0)))
	must(t, wire.Verify(only(r.flush(), wire.MsgResvTear)[0].raw, md5Key.mac()))
}

// In: 500 Paths at once with a limit of 100, then a Hello, an ack, an Srefresh and
// another neighbour's Path. Out: 100 are taken and acknowledged, and all the rest.
func TestRateLimit(t *testing.T) {
	r := alone(t, Settings{RefreshReduction: true, MaxMessageRate: 100})
	r.meet(capable)
	r.advertise(1, 0)
	ours := r.flush()
	for i := range 500 {
		r.hear(fromB(wire.MsgPath, i, uint32(i+1)))
	}
	r.hear(message(wire.MsgHello, capable, wire.Hello{SrcInstance: 1}))
	r.acknowledge(ours)
	r.hear(summary(1))
	other := fromB(wire.MsgPath, 1000, 0)
	other.Objects[1] = wire.Hop{Addr: addrB.Next()}
	r.hear(other)
	r.wantCount("discard_rate", 400)
	want(t, "states", len(r.states), 101)
	want(t, "calls of Throttled", r.throttled, 1)
	out := r.run(time.Second)
	want(t, "acks", len(objects[wire.MessageIDAck](out)), 100)
	want(t, "Hellos", len(only(out, wire.MsgHello)), 1)
	r.wantCount("retransmitted", 0)
	r.hear(fromB(wire.MsgPath, 499, 500))
	want(t, "states a second later", len(r.states), 102)
}

// A reload changes the limit of a neighbour that is known already.
func TestRateLimitIsReconfigured(t *testing.T) {
	r := alone(t, plain)
	r.meet(0)
	r.Configure(Settings{MaxMessageRate: 10})
	for i := range 50 {
		r.hear(fromB(wire.MsgPath, i, 0))
	}
	want(t, "states", len(r.states), 10)
}

// Strangers fill the table and no more, do not stop this router signalling, and
// are forgotten.
func TestNeighborTableIsBounded(t *testing.T) {
	r := alone(t, plain)
	for i, addr := 0, addrB.Next(); i < maxNeighbors+10; i, addr = i+1, addr.Next() {
		r.hearBytes(addr, message(wire.MsgHello, 0, wire.Hello{SrcInstance: 1}).Append(nil))
	}
	r.wantCount("discard_neighbor_limit", 10)
	r.advertise(1, 0)
	want(t, "neighbours", len(r.Neighbors()), maxNeighbors)
	r.run(linger)
	want(t, "neighbours later", len(r.Neighbors()), 1)
}

// Whatever two messages a router hears while it advertises an LSP, it answers in
// proportion, and in the end has no timer and no neighbour left.
func FuzzReceive(f *testing.F) {
	seeds := []*wire.Message{
		fromB(wire.MsgPath, 1, 1), fromB(wire.MsgResvTear, 1, 2), summary(1, 2),
		message(wire.MsgHello, 0, wire.Hello{SrcInstance: 1}), message(wire.MsgIntegrityChallenge, 0, wire.Challenge{}),
		message(wire.MsgHello, 0, wire.Hello{Ack: true, SrcInstance: 2}, wire.RestartCap{Restart: time.Second, Recovery: time.Second}),
		message(wire.MsgAck, wire.RefreshReductionCapable, wire.MessageIDAck{ID: 1}, wire.MessageIDNack{ID: 2}),
		{Type: wire.MsgBundle, Bundled: []*wire.Message{fromB(wire.MsgPath, 1, 1), summary(1)}},
	}
	for i, m := range seeds {
		next := seeds[(i+2)%len(seeds)]
		f.Add(m.Append(nil), next.Append(nil), false)
		f.Add(signed(m, md5Key, 1, false), signed(next, md5Key, 2, false), true)
	}
	f.Fuzz(func(t *testing.T, first, second []byte, keyed bool) {
		r := alone(t, reduced)
		if keyed {
			r.setLink(true, 1500, md5Key)
		}
		r.advertise(1, 1)
		for _, msg := range [][]byte{first, second} {
			if len(msg) < wire.HeaderLen || len(msg) > 9000 {
				return
			}
			msg = append([]byte(nil), msg...)
			wire.Seal(msg)
			r.hearBytes(addrB, msg)
			r.hearBytes(farAway, msg)
			if sent := r.run(time.Second); len(sent) > 16+len(msg)/wire.HeaderLen {
				t.Fatalf("%d bytes drew %d messages", len(msg), len(sent))
			}
		}
		r.tear(1)
		r.run(365 * 24 * time.Hour)
		want(t, "timers", r.timers.Len(), 0)
		want(t, "neighbours", len(r.neighbors), 0)
	})
}
