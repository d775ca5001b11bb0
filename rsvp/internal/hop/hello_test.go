package hop

import (
	"path/filepath"
	"testing"
	"time"

	"lsrd/internal/testenv"
	"lsrd/rsvp/internal/wire"
)

// greeted returns two routers that share LSPs both ways and have Hello up.
func greeted(t *testing.T) *pair {
	p := twins(t, full)
	p.a.advertiseMany(10)
	p.b.advertiseMany(10)
	p.run(5 * time.Second)
	wantAll(t, "changes", p.a.changes, NeighborUp)
	want(t, "status", p.a.Neighbors()[0].Hello, "up")
	p.a.changes, p.b.changes = nil, nil
	return p
}

func TestNeighborThatNeverAnswersIsNotDown(t *testing.T) {
	r := alone(t, full)
	r.advertise(1, 0)
	hellos := only(r.run(time.Minute), wire.MsgHello)
	want(t, "requests", len(hellos), 60)
	want(t, "IP header", hellos[0].ip, wire.Envelope{Src: addrA, Dst: addrB, TTL: 1})
	want(t, "status", r.Neighbors()[0].Hello, "unanswered")
	wantAll(t, "changes", r.changes)
}

// In: silence, then the neighbour again. Out: down after four intervals, with a new
// instance and none of theirs; no state lost; then up, and everything resent.
func TestDownAndReturn(t *testing.T) {
	p := greeted(t)
	before := objects[wire.Hello](p.a.run(3 * time.Second))[0]
	wantAll(t, "changes after 3 s", p.a.changes)
	hellos := objects[wire.Hello](p.a.run(2 * time.Second))
	wantAll(t, "changes after 5 s", p.a.changes, NeighborDown)
	want(t, "Down", p.a.Down(peerB), true)
	if after := hellos[len(hellos)-1]; after.SrcInstance == before.SrcInstance || after.DstInstance != 0 {
		t.Errorf("request %+v when down, after %+v", after, before)
	}
	want(t, "states", len(p.a.states), 10)
	paths := p.a.Counters()["tx_path"]
	p.run(10 * time.Second)
	wantAll(t, "changes", p.a.changes[len(p.a.changes)-1:], NeighborUp)
	p.a.wantCount("tx_path", paths+10)
}

// In: this router does not run for 20 intervals. Out: nobody is declared down.
func TestOwnStallIsNotTheNeighborsFault(t *testing.T) {
	p := greeted(t)
	p.a.timers.Advance(p.a.timers.Now().Add(20 * time.Second))
	wantAll(t, "changes", p.a.changes)
}

// In: no Hellos, but other messages. Out: the neighbour stays up.
func TestAnyMessageIsASignOfLife(t *testing.T) {
	r := greeted(t).a
	for range 10 {
		r.run(2 * time.Second)
		r.meet(capable)
	}
	wantAll(t, "changes", r.changes)
}

// In: acks that reflect the wrong instance. Out: down.
func TestNeighborThatDoesNotHearUs(t *testing.T) {
	r := greeted(t).a
	for range 6 {
		request := objects[wire.Hello](r.run(time.Second))[0]
		r.hear(message(wire.MsgHello, capable, wire.Hello{Ack: true, SrcInstance: request.DstInstance, DstInstance: ^request.SrcInstance}))
	}
	wantAll(t, "changes", r.changes, NeighborDown)
}

// In: the neighbour restarts. Out: one report, and its state is back in 2 s.
func TestRestart(t *testing.T) {
	p := greeted(t)
	p.b = newRouter(t, p.link.Now(), 2, addrB, full)
	p.b.advertise(1, 0)
	p.run(2 * time.Second)
	wantAll(t, "changes", p.a.changes, NeighborRestarted)
	want(t, "states", len(p.b.states), 10)
}

// In: a new instance, then a late Hello with the old. Out: one restart. If the old
// one keeps coming, it is believed.
func TestLateHello(t *testing.T) {
	r := alone(t, full)
	r.advertise(1, 0)
	request := func(instances ...uint32) {
		for _, i := range instances {
			r.hear(message(wire.MsgHello, 0, wire.Hello{SrcInstance: i}))
		}
	}
	request(1, 2, 1, 2)
	wantAll(t, "changes", r.changes, NeighborRestarted)
	request(1, 1, 1, 1)
	wantAll(t, "changes", r.changes, NeighborRestarted, NeighborRestarted)
}

// In: a Cisco router's Hello request. Out: the ack that its Cisco neighbour sent,
// byte for byte given the same instance, and though this router sends no requests.
func TestCiscoHello(t *testing.T) {
	frames := testenv.ReadPcap(t, filepath.Join(testenv.Captures(t), "mpls-te-frr-rsvp-hello-message.pcap"))
	ip, ack, err := wire.ParseEnvelope(frames[1].IPv4())
	must(t, err)
	m, err := wire.Decode(ack)
	must(t, err)
	theirs, _ := wire.Find[wire.Hello](m)

	r := newRouter(t, origin, 1, ip.Src, plain)
	request := Packet{Interface: "eth0", Data: frames[0].IPv4()}
	r.Receive(request)
	n := r.neighbors[Peer{"eth0", ip.Dst}]
	wantAll(t, "answer", objects[wire.Hello](r.flush()), wire.Hello{Ack: true, SrcInstance: n.hello.ours, DstInstance: theirs.DstInstance})
	n.hello.ours = theirs.SrcInstance
	r.Receive(request)
	out := r.flush()
	want(t, "IP header", out[0].ip, ip)
	wantAll(t, "message", out[0].raw, ack...)
}

// Hello and refresh reduction can be turned off and on, and no state is lost.
func TestReconfigure(t *testing.T) {
	p := greeted(t)
	for _, s := range []Settings{plain, full} {
		p.a.Configure(s)
		p.run(2 * lifetime)
		want(t, "Hello is up", p.a.Neighbors()[0].Hello == "up", s.Hello > 0)
		for _, r := range []*router{p.a, p.b} {
			want(t, "refresh reduction", r.Neighbors()[0].RefreshReduction, s.RefreshReduction)
			r.wantCount("state_expired", 0)
		}
	}
	wantAll(t, "the neighbour's changes", p.b.changes)
}

// In: silence from a neighbour that can restart gracefully, then its Hello again.
// Out: no refresh while it is awaited (RFC 3473 section 9.3), and then all of them.
func TestNoRefreshWhileAwaited(t *testing.T) {
	p := twins(t, Settings{Hello: time.Second, Refresh: 2 * time.Second, RestartTime: time.Minute})
	p.a.advertiseMany(10)
	p.b.advertise(1, 0)
	p.run(5 * time.Second)
	p.loss = 1
	p.run(6 * time.Second)
	paths := p.a.Counters()["tx_path"]
	p.run(30 * time.Second)
	p.a.wantCount("tx_path", paths)
	p.loss = 0
	p.run(time.Minute)
	want(t, "states", len(p.b.states), 10)
}
