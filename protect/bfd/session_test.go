package bfd

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"
)

const (
	ms           = time.Millisecond
	ours, theirs = 11, 22
)

var usual = Config{Interval: 50 * ms, Multiplier: 3}

// rig is a session in simulated time, with the test as its peer.
type rig struct {
	*Session
	t   *testing.T
	now time.Time
}

type sentPacket struct {
	Packet
	at time.Time
}

func from(state State, edits ...func(*Packet)) Packet {
	p := Packet{
		State: state, DetectMult: 3, MyDiscriminator: theirs, YourDiscriminator: ours,
		DesiredMinTx: 50 * ms, RequiredMinRx: 50 * ms,
	}
	for _, edit := range edits {
		edit(&p)
	}
	return p
}

func final(p *Packet)   { p.Final = true }
func patient(p *Packet) { p.DesiredMinTx = time.Hour }
func demand(p *Packet)  { p.Demand = true }

func newRig(t *testing.T, state State) *rig {
	r := &rig{Session: NewSession(usual, ours, rand.New(rand.NewPCG(1, 2))), t: t, now: time.Unix(1, 0)}
	r.wait(0)
	switch state {
	case Init:
		r.hear(from(Down))
	case Up:
		r.hear(from(Init))
		r.hear(from(Up, final))
		r.hear(from(Up))
	default:
	}
	return r
}

func (r *rig) hear(p Packet) []sentPacket {
	r.t.Helper()
	if err := r.Receive(r.now, p); err != nil {
		r.t.Fatal(err)
	}
	return r.wait(0)
}

// wait lets d pass, waking the session only at its deadlines.
func (r *rig) wait(d time.Duration) (sent []sentPacket) {
	r.t.Helper()
	for end := r.now.Add(d); ; {
		for p, ok := r.Next(r.now); ok; p, ok = r.Next(r.now) {
			r.require(!p.Poll || !p.Final, "Poll and Final together")
			r.require(p.State == Up || p.DesiredMinTx >= time.Second, "fast while not Up")
			sent = append(sent, sentPacket{p, r.now})
		}
		next := r.Deadline()
		if next.IsZero() || next.After(end) {
			r.now = end
			return sent
		}
		r.require(next.After(r.now), "a deadline that has passed")
		r.now = next
	}
}

func (r *rig) require(ok bool, what string) {
	r.t.Helper()
	if !ok {
		r.t.Fatalf("%s: %+v", what, r.Status())
	}
}

// Every arc of section 6.2. A change is announced at once, and only Up to Down
// on the peer's Down is a failure.
func TestTransitions(t *testing.T) {
	for start, ends := range map[State][4]State{
		Down: {AdminDown: Down, Down: Init, Init: Up, Up: Down},
		Init: {AdminDown: Down, Down: Init, Init: Up, Up: Up},
		Up:   {AdminDown: Down, Down: Down, Init: Up, Up: Up},
	} {
		for heard, want := range ends {
			t.Run(start.String()+" hears "+State(heard).String(), func(t *testing.T) {
				r := newRig(t, start)
				sent := r.hear(from(State(heard)))
				r.require(r.Status().State == want, "wrong state")
				r.require(r.Status().Failed == (start == Up && State(heard) == Down), "wrong verdict")
				if want == start {
					r.require(len(sent) == 0, "needless packet")
					return
				}
				r.require(len(sent) == 1 && sent[0].State == want && sent[0].YourDiscriminator == theirs, "not announced")
				r.require((sent[0].Diagnostic == NeighborSignaledDown) == (want == Down), "wrong diagnostic")
			})
		}
	}
}

// The Detection Time is the peer's multiplier times the slower interval, plus
// any stall. At its end Down goes out, and the peer is forgotten.
func TestDetection(t *testing.T) {
	for _, start := range []State{Init, Up} {
		for _, stall := range []time.Duration{0, time.Second} {
			r := newRig(t, start)
			r.hear(from(start-1, func(p *Packet) { p.DetectMult, p.DesiredMinTx = 5, 80*ms }))
			r.Stalled(stall)
			r.wait(400*ms + stall - 1)
			r.require(r.Status().State == start, "early")
			sent := r.wait(1)
			r.require(len(sent) == 1 && sent[0].State == Down && sent[0].Diagnostic == DetectionTimeExpired, "late")
			r.require(sent[0].YourDiscriminator == 0, "peer remembered")
			r.hear(from(Down))
			r.require(r.Status().Failed == (start == Up) && (r.Status().Flaps == 1) == (start == Up), "wrong verdict")
			r.hear(from(Up))
			r.require(!r.Status().Failed && r.Status().Diagnostic == NoDiagnostic, "no recovery")
		}
	}
}

func TestIntervalAndJitter(t *testing.T) {
	for name, c := range map[string]struct {
		state               State
		multiplier          uint8
		peerRx, least, most time.Duration
	}{
		"slow start":   {Down, 3, 50 * ms, 750 * ms, 1000 * ms},
		"our pace":     {Up, 3, 10 * ms, 37500 * time.Microsecond, 50 * ms},
		"their pace":   {Up, 3, 200 * ms, 150 * ms, 200 * ms},
		"multiplier 1": {Up, 1, 100 * ms, 75 * ms, 90 * ms},
	} {
		r := newRig(t, c.state)
		r.Configure(Config{Interval: 50 * ms, Multiplier: c.multiplier})
		r.hear(from(Up, patient, func(p *Packet) { p.RequiredMinRx = c.peerRx }))
		sent := r.wait(500 * c.most)
		least, most := time.Hour, time.Duration(0)
		for i := range len(sent) - 1 {
			gap := sent[i+1].at.Sub(sent[i].at)
			least, most = min(least, gap), max(most, gap)
		}
		if least < c.least || most > c.most || most-least < (c.most-c.least)*9/10 {
			t.Errorf("%s: gaps of %v to %v, want %v to %v", name, least, most, c.least, c.most)
		}
	}
}

// Section 6.8.3: the unsafe half of a change waits for the Final, and a second
// change waits for a packet after that.
func TestPollSequence(t *testing.T) {
	r := newRig(t, Up)
	eager := func(p *Packet) { p.DesiredMinTx, p.RequiredMinRx = ms, ms }
	uses := func(tx, detection time.Duration, what string) {
		t.Helper()
		r.require(r.Status().TxInterval == tx && r.Status().DetectionTime == detection, what)
	}
	r.hear(from(Up, eager))
	r.Configure(Config{Interval: 200 * ms, Multiplier: 3})
	r.require(len(r.wait(0)) == 0, "an extra packet for the Poll")
	uses(50*ms, 600*ms, "slowing down")
	r.Configure(Config{Interval: 20 * ms, Multiplier: 3})
	sent := r.wait(100 * ms)
	r.require(len(sent) == 2 && sent[0].Poll && sent[1].Poll && sent[1].DesiredMinTx == 200*ms, "first Poll not repeated")
	r.hear(from(Up, eager, final))
	r.hear(from(Up, eager, final))
	uses(200*ms, 600*ms, "slowed down")
	sent = r.hear(from(Up, eager))
	sent = append(sent, r.wait(20*ms)...)
	r.require(sent[0].Poll && sent[0].RequiredMinRx == 20*ms, "no second Poll")
	uses(20*ms, 600*ms, "speeding up")
	r.hear(from(Up, eager, final))
	uses(20*ms, 60*ms, "sped up")
	r.require(!r.wait(20 * ms)[0].Poll, "Poll after Final")
}

func TestPollIsAnsweredAtOnce(t *testing.T) {
	for _, state := range []State{Down, Up} {
		r := newRig(t, state)
		r.Configure(Config{Interval: time.Second, Multiplier: 3})
		sent := r.hear(from(Up, demand, func(p *Packet) { p.Poll = true }))
		r.require(len(sent) == 1 && sent[0].Final, "no Final")
	}
}

func TestPeerDemandMode(t *testing.T) {
	r := newRig(t, Up)
	r.hear(from(Up, patient, demand))
	r.require(len(r.wait(time.Minute)) == 0, "periodic packets")
	r.Configure(Config{Interval: 50 * ms, Multiplier: 5})
	sent := r.wait(50 * ms)
	r.require(len(sent) == 2 && sent[1].Poll && sent[1].DetectMult == 5, "change not polled")
	r.hear(from(Up, patient, demand, final))
	r.require(len(r.wait(time.Minute)) == 0, "packets after the Final")
	r.require(len(r.hear(from(Up))) == 1, "not resumed")
}

// Section 6.8.18: a peer may silence us, for as long as we hear it.
func TestPeerWantsNoPackets(t *testing.T) {
	r := newRig(t, Down)
	r.hear(from(AdminDown, func(p *Packet) { p.RequiredMinRx, p.DesiredMinTx = 0, 10*time.Second }))
	r.require(len(r.wait(30*time.Second-1)) == 0, "periodic packets")
	r.require(len(r.wait(1)) == 1, "silent for good")
}

func TestDisable(t *testing.T) {
	r := newRig(t, Up)
	r.Disable()
	sent := r.wait(0)
	r.require(len(sent) == 1 && sent[0].State == AdminDown && sent[0].Diagnostic == AdministrativelyDown, "not announced")
	r.require(errors.Is(r.Receive(r.now, from(Down)), HeldDown), "packet accepted")
	r.require(len(r.wait(3*time.Second)) >= 3, "not repeated")
	r.require(r.Status().State == AdminDown && !r.Status().Failed, "left AdminDown")
}

func TestAdminDownLastsForThePeersDetectionTime(t *testing.T) {
	for peersMinRx, want := range map[time.Duration]time.Duration{50 * ms: 3 * time.Second, 10 * time.Second: 30 * time.Second} {
		r := newRig(t, Up)
		r.hear(from(Up, func(p *Packet) { p.RequiredMinRx = peersMinRx }))
		if got := r.Disable(); got != want {
			t.Errorf("for a peer that takes a packet every %v: %v, want %v", peersMinRx, got, want)
		}
	}
}
