package egress

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"lsrd/internal/units"
)

const mbit = units.Mbit

func TestRateIsMetDespiteLateWakeUps(t *testing.T) {
	for _, c := range []struct {
		rate   units.Rate
		length int
		late   time.Duration
	}{
		{64 * units.Kbit, 1514, ms}, {mbit, 42, 8 * ms}, {10 * mbit, 64, 50 * time.Microsecond},
		{100 * mbit, 1514, 9 * ms}, {units.Gbit, 1514, 5 * ms},
	} {
		l := newLink(t, c.rate, 2048)
		l.late = c.late
		l.add(1, source{offered: 2 * c.rate, length: c.length})
		l.settle()
		d := max(time.Second, time.Duration(100*mbit/c.rate)*time.Second/10)
		near(t, fmt.Sprint(c), l.run(d)/d.Seconds(), 0.99*float64(c.rate), 0.002)
	}
}

func TestBurstAfterIdlenessIsBoundedAndDeadlineExact(t *testing.T) {
	q := New(Config[int]{Rate: 100 * mbit, Frames: 400, Drop: func(int, FlowID, Reason) { t.Error("dropped") }})
	if _, ok := q.Deadline(); ok {
		t.Error("an empty queue has a deadline")
	}
	now := 1000 * time.Hour
	for i := range 400 {
		q.Enqueue(now, i, 1, 0, 1514)
	}
	for _, ok := q.Dequeue(now); ok; _, ok = q.Dequeue(now) {
		continue
	}
	// 10 ms of 99 Mbit/s is 80.5 frames.
	if sent := 400 - q.Len(); sent != 81 {
		t.Errorf("%d frames left at once, want 81", sent)
	}
	for due, ok := q.Deadline(); ok; due, ok = q.Deadline() {
		_, early := q.Dequeue(due - 1)
		if _, onTime := q.Dequeue(due); early || !onTime {
			t.Fatalf("a frame left before its deadline: %t, at it: %t", early, onTime)
		}
	}
}

func TestNoLossWithinReservation(t *testing.T) {
	for name, c := range map[string]struct {
		n     int
		flood source
	}{
		"one flood":                 {1, source{offered: 500 * mbit, length: 1514}},
		"small frames":              {1, source{offered: 100 * mbit, length: 64}},
		"more floods than frames":   {5000, source{offered: 100 * units.Kbit, length: 1000}},
		"a reserved flood":          {1, source{reserved: 60 * mbit, offered: 500 * mbit, length: 1514}},
		"many reserved floods":      {2000, source{reserved: 30 * units.Kbit, offered: 300 * units.Kbit, length: 1000}},
		"many tiny reserved floods": {5000, source{reserved: units.Kbit, offered: 100 * units.Kbit, length: 500}},
		// Its reservation alone is 100 Mbit/s on the wire.
		"a reserved flood of small frames": {1, source{reserved: 60 * mbit, offered: 100 * mbit, length: 64}},
	} {
		for seed := range uint64(3) {
			t.Run(fmt.Sprint(name, " ", seed), func(t *testing.T) {
				l := newLink(t, 100*mbit, 1024)
				l.late, l.random = 5*ms, rand.New(rand.NewPCG(seed, 0))
				l.add(c.n, c.flood)
				within := []*source{
					l.add(1, source{reserved: 20 * mbit, offered: 20 * mbit, length: 1514, every: 80 * ms}),
					l.add(1, source{reserved: 5 * mbit, offered: 5 * mbit, length: 300}),
					l.add(1, source{reserved: 64 * units.Kbit, offered: 64 * units.Kbit, length: 1514}),
				}
				l.run(2 * time.Second)
				for _, s := range within {
					if s.lost != 0 || s.sent < s.offeredFrames*9/10 {
						t.Errorf("a flow within its reservation suffered: %+v", *s)
					}
				}
				if l.drops[OverDelay]+l.drops[OverFrames] < 10_000 {
					t.Errorf("the link was not overloaded: %v", l.drops)
				}
			})
		}
	}
}

func TestReservedBurstDoesNotDelayAnotherFlow(t *testing.T) {
	l := newLink(t, 100*mbit, 2048)
	l.late = ms
	l.add(1, source{offered: 200 * mbit, length: 1514})
	l.add(1, source{reserved: 80 * mbit, offered: 80 * mbit, length: 1514, every: 90 * ms})
	voice := l.add(1, source{reserved: mbit, offered: mbit, length: 200})
	l.run(2 * time.Second)
	if voice.sent < 1000 || voice.worstWait > 3*ms {
		t.Errorf("the steady flow was held up: %+v", *voice)
	}
}

func TestWhatIsLeftIsSharedEqually(t *testing.T) {
	l := newLink(t, 100*mbit, 2048)
	reserved := l.add(1, source{reserved: 30 * mbit, offered: 90 * mbit, length: 1514})
	l.add(1, source{reserved: 40 * mbit, length: 1514}) // idle, so it takes nothing
	hard := l.add(1, source{offered: 400 * mbit, length: 1514})
	small := l.add(1, source{offered: 30 * mbit, length: 100})
	light := l.add(1, source{offered: 5 * mbit, length: 700})
	l.settle()
	l.run(time.Second)

	reservedWire := 30e6 * 1538 / 1500
	share := (99e6 - reservedWire - light.wireBits()) / 3
	near(t, "light flow", light.sentBits(), 5e6, 0.01)
	near(t, "reserved flood", reserved.wireBits(), reservedWire+share, 0.01)
	near(t, "hard flood", hard.wireBits(), share, 0.01)
	near(t, "flood of small frames", small.wireBits(), share, 0.01)
	if light.lost != 0 {
		t.Errorf("a flow below its share lost %d frames", light.lost)
	}
}

func TestLoneFloodWaitsExcessDelay(t *testing.T) {
	l := newLink(t, 10*mbit, 2048)
	flood := l.add(1, source{offered: 10 * mbit, length: 1514})
	l.run(5 * time.Second)
	near(t, "wait", flood.worstWait.Seconds(), ExcessDelay.Seconds(), 0.1)
	if len(l.drops) != 1 || l.drops[OverDelay] == 0 {
		t.Errorf("drops %v, want only %v", l.drops, OverDelay)
	}
}

func TestOverbookedLinkIsSharedByReservation(t *testing.T) {
	l := newLink(t, 30*mbit, 2048)
	large := l.add(1, source{reserved: 60 * mbit, offered: 60 * mbit, length: 1514})
	small := l.add(1, source{reserved: 30 * mbit, offered: 30 * mbit, length: 500})
	l.settle()
	l.run(time.Second)
	near(t, "ratio", large.wireBits()/small.wireBits(), 2, 0.01)
	if len(l.drops) != 1 || l.drops[Overbooked] == 0 {
		t.Errorf("drops %v, want only %v", l.drops, Overbooked)
	}
}

func TestChangesOfRateAndReservation(t *testing.T) {
	l := newLink(t, 100*mbit, 2048)
	s := l.add(1, source{offered: 100 * mbit, length: 1514})
	l.add(1, source{offered: 100 * mbit, length: 1514})
	for _, c := range []struct{ rate, reserved units.Rate }{
		{100 * mbit, 60 * mbit}, {100 * mbit, 10 * mbit}, {20 * mbit, 10 * mbit}, {50 * mbit, 0},
	} {
		l.q.SetRate(l.now, c.rate)
		s.reserved = c.reserved
		l.settle()
		l.run(time.Second)
		near(t, fmt.Sprint(c), s.wireBits(), (0.99*float64(c.rate)+float64(c.reserved)*1538/1500)/2, 0.01)
	}
}

// Random use must keep every bound, and return each frame once, in its flow's order.
func TestRandomUse(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		anyRate := func() units.Rate { return units.Rate(random.Uint64N(1 << random.IntN(41))) }
		held := map[FlowID][]int{}
		giveBack := func(frame int, id FlowID, _ Reason) {
			if len(held[id]) == 0 || held[id][0] != frame {
				t.Fatalf("seed %d: got frame %d of flow %d, which holds %v", seed, frame, id, held[id])
			}
			held[id] = held[id][1:]
		}
		q := New(Config[int]{Rate: anyRate(), Frames: 1 + random.IntN(100), Drop: giveBack})
		q.reserved.virtual = -random.Uint64N(1 << 40) // about to wrap
		var reserved [16]units.Rate
		var now time.Duration
		for i := range 3000 {
			now += time.Duration(random.Int64N(1 << random.IntN(24)))
			id := random.IntN(len(reserved))
			switch op := random.IntN(1000); {
			case op < 600:
				frame := i*len(reserved) + id
				held[FlowID(id)] = append(held[FlowID(id)], frame)
				q.Enqueue(now, frame, FlowID(id), reserved[id], random.IntN(1<<random.IntN(18)))
			case op < 950:
				if frame, ok := q.Dequeue(now); ok {
					giveBack(frame, FlowID(frame%len(reserved)), 0)
				}
			case op < 995:
				reserved[id] = anyRate()
			case op < 999:
				q.SetRate(now, anyRate())
			default:
				q.Flush()
			}
			audit(t, q)
		}
		q.Flush()
		for id, frames := range held {
			if len(frames) != 0 {
				t.Fatalf("seed %d: flow %d leaked %v", seed, id, frames)
			}
		}
	}
}

// audit recounts the queue from its frames.
func audit(t *testing.T, q *Queue[int]) {
	var frames, wire, excess int
	for _, f := range q.flows.live() {
		backlog := 0
		for i, n := f.head, 0; n < f.frames; i, n = q.slots[i].next, n+1 {
			backlog += int(q.slots[i].size)
			wire += wireSize(int(q.slots[i].size))
		}
		scheduled := f.start.queued() || f.next != nil
		if backlog != f.backlog || f.owed < 0 || f.owed > backlog || scheduled != (backlog > 0) {
			t.Fatalf("a flow with %d bytes is inconsistent: %+v", backlog, *f)
		}
		frames, excess = frames+f.frames, excess+f.excess()
	}
	if frames != q.Len() || wire != q.Bytes() || excess != q.excess ||
		frames > q.limits.frames || wire > q.limits.wire || excess > q.limits.excess {
		t.Fatalf("recounted %d frames, %d bytes, %d excess; the queue says %d, %d, %d within %+v",
			frames, wire, excess, q.Len(), q.Bytes(), q.excess, q.limits)
	}
	for _, h := range []heap{q.victims, q.reserved.flows} {
		if slices.ContainsFunc(h, func(e *entry) bool { return h[e.position-1] != e || e.before(h[(e.position-2)/2]) }) {
			t.Fatal("a heap is out of order")
		}
	}
}

// overload returns a step that offers two frames for each one that can leave,
// from flows in rotation, every other one with a reservation.
func overload(flows int) func() {
	q := New(Config[int]{Rate: units.Gbit, Frames: 2048, Drop: func(int, FlowID, Reason) {}})
	reserved := 500 * mbit / units.Rate(flows)
	var now time.Duration
	var i int
	return func() {
		i++
		now += 500
		id := i % flows
		q.Enqueue(now, i, FlowID(id), reserved*units.Rate(id%2), 100)
		q.Dequeue(now)
	}
}

func TestNoAllocationPerFrame(t *testing.T) {
	for _, flows := range []int{10, 20_000} {
		step := overload(flows)
		// AllocsPerRun warms up with one run.
		if n := testing.AllocsPerRun(1, func() {
			for range 400_000 {
				step()
			}
		}); n != 0 {
			t.Errorf("%d flows: %v allocations", flows, n)
		}
	}
}

func TestPastFlowsAreForgotten(t *testing.T) {
	q := New(Config[int]{Rate: units.Gbit, Frames: 64, Drop: func(int, FlowID, Reason) { t.Fatal("dropped") }})
	// Each flow's meter takes 8 ms to refill, so 80 are active at a time.
	for i := range 300_000 {
		now := time.Duration(i) * 100 * time.Microsecond
		q.Enqueue(now, i, FlowID(i*7919), mbit, 1014)
		q.Dequeue(now)
	}
	if n := len(q.flows.flows); n < 80 || n > 160 {
		t.Errorf("state for %d flows, want 80 to 160", n)
	}
}

func BenchmarkOverload(b *testing.B) {
	for _, flows := range []int{2, 1000, 100_000} {
		b.Run(fmt.Sprint(flows, "flows"), func(b *testing.B) {
			step := overload(flows)
			for b.Loop() {
				step()
			}
		})
	}
}
