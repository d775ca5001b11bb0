package protect

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"lsrd/internal/seq"
	"lsrd/internal/seq/seqtest"
	"lsrd/internal/units"
)

// One packet of these tests takes a millisecond at testRate.
const (
	testPayload = 1000 - seq.Overhead
	testRate    = 8 * units.Mbit
)

func nth(n int) seq.Packet { return seqtest.Packet(seq.ID{Epoch: 7, Num: seq.Num(n)}, testPayload) }

func signal(k signalKind, n int, round uint16) seq.Packet {
	return new(signalBuffer).make(k, nth(n).ID(), round)
}

// loaded returns a router that has forwarded n packets.
func loaded(t *testing.T, cfg RerouteConfig, n int) *Rerouter {
	t.Helper()
	cfg.Rate, cfg.EscapeRate = testRate, max(cfg.EscapeRate, testRate)
	r := NewRerouter(cfg, 0)
	for i := range n {
		if way := r.Forward(nth(i), 0); way != Onward {
			t.Fatalf("packet %d went way %d", i, way)
		}
	}
	return r
}

// popped is what a router sent: the numbers of its packets, by way, and its signals.
type popped struct {
	by      [3][]int
	signals []signalKind
}

func popUntil(r *Rerouter, end time.Duration) (out popped) {
	for due, ok := r.Deadline(); ok && due <= end; due, ok = r.Deadline() {
		p, way := r.Pop(due)
		if k, _ := readSignal(p); k != 0 {
			out.signals = append(out.signals, k)
		} else {
			out.by[way] = append(out.by[way], int(p.ID().Num))
		}
	}
	return out
}

func TestATurnSendsWhatIsOwedAtThePace(t *testing.T) {
	for _, boost := range []units.Rate{1, 2} {
		r := loaded(t, RerouteConfig{Size: 1 << 20, EscapeRate: boost * testRate}, 30)
		r.Backward(signal(kindAck, 9, 0), 0)
		r.SetWays(false, true, 0)
		out := popUntil(r, 4*time.Millisecond)
		if want := []int{10, 11, 12, 13, 14, 15, 16, 17, 18}[:1+4*boost]; !slices.Equal(out.by[Escape], want) || !slices.Equal(out.signals, []signalKind{kindTurn}) {
			t.Errorf("at %d times the rate, sent %v, want a turn and %v", boost, out, want)
		}
		if way := r.Forward(nth(30), 4*time.Millisecond); way != Nowhere {
			t.Errorf("a new packet overtook the backlog by way %d", way)
		}
		if rest := popUntil(r, time.Second).by[Escape]; rest[len(rest)-1] != 30 || r.Phase() != Diverted {
			t.Errorf("then sent %v, and is %v", rest, r.Phase())
		}
	}
}

func TestATurnIsRepeatedWithNothingOwed(t *testing.T) {
	r := loaded(t, RerouteConfig{Size: 1 << 20}, 0)
	r.SetWays(false, true, 0)
	if n := len(popUntil(r, time.Second).signals); n != 8 {
		t.Errorf("%d turns in a second, want 8", n)
	}
	if way := r.Backward(signal(kindEcho, 0, 1), time.Second); way != Nowhere || r.Phase() == Working {
		t.Error("an echo re-armed a router whose next hop is down")
	}
	r.SetWays(true, true, time.Second)
	if way := r.Backward(signal(kindEcho, 0, 1), time.Second); way != Escape || r.Phase() != Working {
		t.Error("an echo did not re-arm the router")
	}
	if _, busy := r.Deadline(); busy {
		t.Error("a router that was re-armed still signals")
	}
}

func TestOverwrittenCopiesAreCountedAndTakenFromDownstream(t *testing.T) {
	r := loaded(t, RerouteConfig{First: true, Size: 50 * Footprint(len(nth(0)))}, 60)
	if n := r.Stats().Uncovered; n != 10 {
		t.Errorf("%d uncovered, want 10", n)
	}
	if lacked, held := r.Backward(nth(9), 0), r.Backward(nth(10), 0); lacked != Escape || held != Nowhere {
		t.Errorf("a copy that it lacks went way %d, and one that it holds way %d", lacked, held)
	}
}

func TestReturnWaitsForItsOwnEchoAndUsesBothWays(t *testing.T) {
	r := loaded(t, RerouteConfig{First: true, Size: 1 << 20, Damping: 10 * time.Millisecond}, 30)
	r.Backward(signal(kindTurn, 0, 0), 0)
	if out := popUntil(r, 9*time.Millisecond); out.signals != nil {
		t.Errorf("probed within the damping wait: %v", out)
	}
	if out := popUntil(r, 10*time.Millisecond); !slices.Equal(out.signals, []signalKind{kindProbe}) {
		t.Errorf("sent %v after the wait, want a probe", out)
	}
	if r.Backward(signal(kindEcho, 0, 0), 10*time.Millisecond); r.Phase() != Replaying {
		t.Error("went back on the echo of an earlier round")
	}
	r.Backward(new(MergePoint).Answer(signal(kindProbe, 0, 1)), 10*time.Millisecond)
	if out := popUntil(r, 19*time.Millisecond); len(out.by[Onward]) != 10 || len(out.by[Escape]) != 9 || r.Phase() != Working {
		t.Errorf("cleared the backlog as %v, and is %v", out, r.Phase())
	}
}

// stream gives r a packet in each interval until end, from number n on, and returns
// the most packets that r sent from its backlog in any millisecond.
func stream(r *Rerouter, n int, from, end, interval time.Duration) (next, burst int) {
	sent := map[time.Duration]int{}
	for now := from; now < end; now += interval {
		r.Forward(nth(n), now)
		n++
		for p, _ := r.Pop(now); p != nil; p, _ = r.Pop(now) {
			sent[now/time.Millisecond]++
			burst = max(burst, sent[now/time.Millisecond])
		}
	}
	return n, burst
}

func TestAFlowFarBelowItsReservationIsNotReplayedAsABurst(t *testing.T) {
	const interval, detection = 100 * time.Microsecond, 150 * time.Millisecond
	r := NewRerouter(RerouteConfig{First: true, Size: 2 << 20, Rate: 10 * units.Gbit, EscapeRate: 20 * units.Gbit}, 0)
	n, _ := stream(r, 0, 0, detection, interval)
	r.SetWays(false, true, detection)
	if _, burst := stream(r, n, detection, 2*detection, interval); burst > 32 || r.Phase() != Diverted {
		t.Errorf("sent up to %d packets a millisecond of a flow of 10, and is %v", burst, r.Phase())
	}
}

func TestAFlowFarAboveItsReservationReturns(t *testing.T) {
	const interval, repaired = 200 * time.Microsecond, 100 * time.Millisecond // five times testRate
	r := loaded(t, RerouteConfig{First: true, Size: 1 << 20}, 30)
	r.Backward(signal(kindTurn, 0, 0), 0)
	n, _ := stream(r, 30, 0, repaired, interval)
	r.Backward(signal(kindEcho, 0, 1), repaired)
	if stream(r, n, repaired, time.Second, interval); r.Phase() != Working {
		t.Errorf("it is still %v: %+v", r.Phase(), r.Stats())
	}
}

func TestWithoutABackupThereIsNoDamping(t *testing.T) {
	for _, turnsFirst := range []bool{false, true} {
		r := loaded(t, RerouteConfig{First: true, Size: 1 << 20, Damping: time.Hour}, 1)
		if turnsFirst {
			r.Backward(signal(kindTurn, 0, 0), 0)
		}
		r.SetWays(true, false, 0)
		r.Backward(signal(kindTurn, 0, 0), 0)
		if out := popUntil(r, 0); !slices.Equal(out.signals, []signalKind{kindProbe}) || out.by[Escape] != nil {
			t.Errorf("sent %v, want a probe and the copy kept", out)
		}
	}
}

func TestTheMergePointAcknowledgesOnlyWhileTrafficFlows(t *testing.T) {
	var m MergePoint
	var acks []seq.Num
	for i := range 100 {
		if i < 25 {
			m.Passed(nth(i).ID())
		}
		if p := m.Pop(time.Duration(i) * AckInterval / 10); p != nil {
			acks = append(acks, p.ID().Num)
		}
	}
	if want := []seq.Num{0, 10, 20, 24}; !slices.Equal(acks, want) {
		t.Errorf("acknowledged %v, want %v", acks, want)
	}
}

// However small the ring and however much comes, a first router that has turned
// sends every packet once and in order.
func TestABacklogIsHastenedRatherThanLost(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := NewRerouter(RerouteConfig{First: true, Size: rapid.IntRange(0, 100_000).Draw(t, "size"), Rate: testRate, EscapeRate: testRate}, 0)
		in := seq.ID{Num: seqtest.Start(t)}
		out, now := in, time.Duration(0)
		sent := func(p seq.Packet) {
			if p.SetMarks(p.Marks() &^ seq.Overtaking); !bytes.Equal(p, seqtest.Packet(out, len(p.Payload()))) {
				t.Fatalf("sent %v, want %v", p.ID(), out)
			}
			out = out.Add(1)
		}
		drain := func() {
			for p, way := r.Pop(now); way != Nowhere; p, way = r.Pop(now) {
				if p.Type() != seq.Control {
					sent(p)
				}
			}
		}
		r.Backward(signal(kindTurn, 0, 0), 0)
		r.SetWays(true, false, 0) // which starts a backlog
		for i := range 300 {
			p := seqtest.Packet(in, rapid.IntRange(20, 3000).Draw(t, "length"))
			if in = in.Add(1); r.Forward(p, now) != Nowhere {
				sent(p)
			}
			switch drain(); i {
			case 20:
				r.SetWays(true, true, now)
			case 200:
				r.Backward(signal(kindEcho, 0, 1), now)
			}
			now += 100 * time.Microsecond
		}
		for due, ok := r.Deadline(); ok; due, ok = r.Deadline() {
			now = max(now, due)
			drain()
		}
		if out != in {
			t.Fatalf("sent up to %v of %v", out, in)
		}
	})
}

func BenchmarkRerouterForward(b *testing.B) {
	r := NewRerouter(RerouteConfig{Size: 1 << 20}, 0)
	packets := make([]seq.Packet, 256)
	for i := range packets {
		packets[i] = seqtest.Packet(seq.ID{Epoch: 7, Num: seq.Num(i)}, 64)
	}
	ack := signal(kindAck, len(packets)-1, 0)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		if r.Forward(packets[i%len(packets)], 0); i%len(packets) == len(packets)-1 {
			r.Backward(ack, 0)
		}
	}
}
