package hop

import (
	"testing"
	"time"

	"lsrd/rsvp/internal/wire"
)

func times(all []sent) []time.Duration {
	var at []time.Duration
	for _, s := range all {
		at = append(at, s.at)
	}
	return at
}

func (r *router) acknowledge(all []sent) {
	for _, id := range objects[wire.MessageID](all) {
		r.hear(message(wire.MsgAck, capable, wire.MessageIDAck{Epoch: id.Epoch, ID: id.ID}))
	}
}

func (r *router) nacks() (ids []uint32) {
	for _, nack := range objects[wire.MessageIDNack](r.run(ackDelay)) {
		ids = append(ids, nack.ID)
	}
	return ids
}

// A neighbour that is silent, or lacks the flag, gets nothing of RFC 2961.
func TestPlainNeighborIsNeverHarmed(t *testing.T) {
	r := alone(t, reduced)
	r.advertiseMany(2)
	out := r.run(3 * period)
	r.meet(0)
	r.tear(1)
	out = append(out, r.run(3*period)...)
	want(t, "MESSAGE_IDs", len(objects[wire.MessageID](out)), 0)
	want(t, "tears", len(only(out, wire.MsgPathTear)), 1)
	want(t, "Paths", len(only(out, wire.MsgPath)), len(out)-1)
}

// In: a Path that is never acknowledged. Out: the same message at 0, 0.5, 1.5 and
// 3.5 s, and later in full and not in an Srefresh. An ack ends that, unless it is
// for another epoch.
func TestRetransmission(t *testing.T) {
	r := alone(t, reduced)
	r.meet(capable)
	r.advertise(1, 0)
	out := r.run(10 * time.Second)
	wantAll(t, "times", times(out), 0, firstRetry, 3*firstRetry, 7*firstRetry)
	want(t, "last copy", string(out[3].Data), string(out[0].Data))
	r.wantCount("unacknowledged", 1)
	id := out[0].Objects[0].(wire.MessageID)
	r.hear(message(wire.MsgAck, capable, wire.MessageIDAck{Epoch: id.Epoch ^ 1, ID: id.ID}))
	want(t, "refresh", r.run(2 * period)[0].Type, wire.MsgPath)
	r.acknowledge(out)
	want(t, "refresh once acknowledged", r.run(3 * period)[0].Type, wire.MsgSrefresh)
}

// A neighbour that does not acknowledge gets a window's worth, and one more for
// each ack.
func TestWindow(t *testing.T) {
	r := alone(t, reduced)
	r.meet(capable)
	r.advertiseMany(2 * maxInFlight)
	out := r.run(firstRetry / 2)
	want(t, "messages", len(out), maxInFlight)
	r.acknowledge(out[:3])
	want(t, "after three acks", len(r.flush()), 3)
}

// In: 200 triggers at once. Out: 200 acks in two messages, the first one full.
func TestAcksAreBatched(t *testing.T) {
	r := alone(t, reduced)
	for i := range 200 {
		r.hear(fromB(wire.MsgPath, i, uint32(i+1)))
	}
	out := r.run(ackDelay)
	want(t, "messages", len(out), 2)
	want(t, "acks in the first", len(out[0].Objects), (1500-20-8)/12)
	want(t, "acks", len(objects[wire.MessageIDAck](out)), 200)
	want(t, "IP header", out[0].ip, wire.Envelope{Src: addrA, Dst: addrB, TTL: 255})
	want(t, "objects that the engine sees", len(r.delivered[0].Message.Objects), 3)
}

func TestOrdering(t *testing.T) {
	const path, tear = wire.MsgPath, wire.MsgPathTear
	restarted := fromB(path, 1, 1)
	restarted.Objects[0] = wire.MessageID{Epoch: 8, ID: 1}
	for name, c := range map[string]struct {
		in                []*wire.Message
		delivered, states int
	}{
		"a Path after its successor is ignored":   {[]*wire.Message{fromB(path, 1, 6), fromB(path, 1, 5)}, 1, 1},
		"a Path after its tear is ignored":        {[]*wire.Message{fromB(path, 1, 4), fromB(tear, 1, 6), fromB(path, 1, 5)}, 2, 0},
		"even if the tear found no state":         {[]*wire.Message{fromB(tear, 1, 6), fromB(path, 1, 5)}, 1, 0},
		"a tear after a new Path is ignored":      {[]*wire.Message{fromB(path, 1, 6), fromB(tear, 1, 5)}, 1, 1},
		"another LSP's Path is not out of order":  {[]*wire.Message{fromB(path, 1, 6), fromB(path, 2, 5)}, 2, 2},
		"identifiers wrap":                        {[]*wire.Message{fromB(path, 1, 1<<32-1), fromB(tear, 1, 1)}, 2, 0},
		"a new epoch is never out of order":       {[]*wire.Message{fromB(tear, 1, 6), restarted}, 2, 1},
		"an error is delivered once, even if old": {[]*wire.Message{fromB(wire.MsgPathErr, 1, 6), fromB(wire.MsgPathErr, 1, 5), fromB(wire.MsgPathErr, 1, 6)}, 2, 0},
	} {
		t.Run(name, func(t *testing.T) {
			r := alone(t, reduced)
			for _, m := range c.in {
				r.hear(m)
				r.run(4 * time.Second)
			}
			want(t, "delivered", len(r.delivered), c.delivered)
			want(t, "states", len(r.states), c.states)
		})
	}
}

// In: one Path that is held, one that is refused, then Srefreshes for both.
// Out: the first lives on; the second draws a NACK, and is delivered when resent.
func TestSummaryRefreshesOnlyWhatIsHeld(t *testing.T) {
	r := alone(t, reduced)
	r.hear(fromB(wire.MsgPath, 1, 1))
	r.refuse = true
	r.hear(fromB(wire.MsgPath, 2, 2))
	for range 8 {
		r.run(period)
		r.hear(summary(1, 2))
		wantAll(t, "NACKs", r.nacks(), 2)
	}
	r.refuse = false
	r.hear(fromB(wire.MsgPath, 2, 2))
	want(t, "states", len(r.states), 2)
	r.Reconsider(&r.states[1].Held)
	r.hear(summary(1, 2))
	wantAll(t, "NACKs after Reconsider", r.nacks(), 1)
}

// One Resv for two LSPs is summarised only while both are held.
func TestResvForSeveralLSPs(t *testing.T) {
	r := alone(t, reduced)
	resv := fromB(wire.MsgResv, 1, 1)
	resv.Objects = append(resv.Objects, wire.LSPFilter{Addr: head, LSPID: 1}, wire.LSPFilter{Addr: head, LSPID: 2})
	var first, second Held
	r.deliver = func(d *Delivery) { r.Hold(&first, d); r.Hold(&first, d) }
	r.hear(resv)
	r.hear(summary(1))
	wantAll(t, "NACKs with one held", r.nacks(), 1)
	r.deliver = func(d *Delivery) { r.Hold(&first, d); r.Hold(&second, d) }
	r.hear(resv)
	for range 8 {
		r.run(period)
		r.hear(summary(1))
		wantAll(t, "NACKs with both held", r.nacks())
	}
	want(t, "both are alive", first.Active() && second.Active(), true)
	r.Release(&second)
	r.hear(summary(1))
	wantAll(t, "NACKs with one released", r.nacks(), 1)
}

// In: 5,000 LSPs made at once. Out: only Srefreshes, each filling the MTU, spread
// over the period. State that the receiver loses comes back by a NACK.
func TestSummaryRefresh(t *testing.T) {
	p := twins(t, reduced)
	p.a.meet(capable)
	p.a.advertiseMany(5000)
	p.run(5 * time.Second)
	perSecond := map[int64]int{}
	p.tap = func(packet Packet) {
		want(t, "packet size", len(packet.Data), 1500)
		perSecond[p.link.Now().Unix()]++
	}
	p.run(2 * lifetime)
	for _, count := range perSecond {
		if count > 2 {
			t.Fatalf("%d of a round's 14 Srefreshes in one second", count)
		}
	}
	p.a.wantCount("tx_path", 5000)
	want(t, "states", len(p.b.states), 5000)
	p.tap = func(Packet) {}
	p.b.Release(&p.b.states[7].Held)
	p.run(period * 3 / 2)
	want(t, "the lost state is back", p.b.states[7].Active(), true)
	p.a.wantCount("tx_path", 5001)
}

// In: a message without the flag, or an error for MESSAGE_ID. Out: the pending
// tear and the Path again without MESSAGE_ID, and no Srefresh from then on.
func TestRefreshReductionEnds(t *testing.T) {
	refusal := wire.ErrorSpec{Node: addrB, Reason: wire.NewReason(wire.CodeUnknownClass, 23<<8|1)}
	for _, m := range []*wire.Message{message(wire.MsgAck, 0, wire.MessageIDAck{}), message(wire.MsgPathErr, capable, refusal)} {
		r := alone(t, reduced)
		r.meet(capable)
		r.advertiseMany(2)
		r.acknowledge(r.flush())
		r.tear(1)
		r.flush()
		r.hear(m)
		out := r.flush()
		want(t, "messages", len(out), 2)
		want(t, "first", out[0].Type, wire.MsgPathTear)
		out = append(out, r.run(3*period)...)
		want(t, "Paths", len(only(out, wire.MsgPath)), len(out)-1)
		want(t, "MESSAGE_IDs", len(objects[wire.MessageID](out)), 0)
		want(t, "delivered", len(r.delivered), 0)
		want(t, "status", r.Neighbors()[0].RefreshReduction, false)
	}
}

// In: a new epoch, then a late message of the old one. Out: one restart, one resend.
func TestNewEpochIsARestart(t *testing.T) {
	r := alone(t, reduced)
	r.hear(summary(1))
	r.advertise(1, 0)
	r.acknowledge(r.flush())
	r.hear(message(wire.MsgSrefresh, capable, wire.MessageIDList{Epoch: 8, IDs: []uint32{1}}))
	r.hear(summary(1))
	wantAll(t, "changes", r.changes, NeighborRestarted)
	want(t, "Paths", len(only(r.flush(), wire.MsgPath)), 1)
}

// With a period under the back-off, a lost trigger is repeated at the period.
func TestRetransmissionKeepsUpWithAShortPeriod(t *testing.T) {
	const short = 100 * time.Millisecond
	r := alone(t, Settings{RefreshReduction: true, Refresh: short})
	r.meet(capable)
	r.advertise(1, 0)
	wantAll(t, "times", times(r.run(3*short)), 0, short, 2*short, 3*short)
}
