package egress

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"lsrd/internal/units"
)

const ms = time.Millisecond

// source sends for one flow, and records what became of its frames.
type source struct {
	reserved, offered units.Rate // of labelled packets
	length            int        // of its frames
	every             time.Duration

	offeredFrames, sent, lost int
	lastSent                  int
	worstWait                 time.Duration
}

type testFrame struct {
	from     *source
	sequence int
	queued   time.Duration
}

// link is a worker in simulated time. It wakes at random, enqueues what has
// arrived, then sends what it may.
type link struct {
	*testing.T
	q       *Queue[testFrame]
	sources []*source
	random  *rand.Rand
	late    time.Duration // the longest sleep
	now     time.Duration
	drops   map[Reason]int
}

func newLink(t *testing.T, rate units.Rate, frames int) *link {
	l := &link{T: t, random: rand.New(rand.NewPCG(1, 2)), late: 2 * ms, drops: map[Reason]int{}}
	l.q = New(Config[testFrame]{Rate: rate, Frames: frames, Drop: func(f testFrame, _ FlowID, why Reason) {
		f.from.lost++
		l.drops[why]++
	}})
	return l
}

// add adds n sources like s and returns the first.
func (l *link) add(n int, s source) *source {
	for range n {
		l.sources = append(l.sources, new(s))
	}
	return l.sources[len(l.sources)-n]
}

// run goes on for d and returns the bits put on the wire.
func (l *link) run(d time.Duration) (wire float64) {
	for end := l.now + d; l.now < end; {
		l.now = min(l.now+1+time.Duration(l.random.Int64N(int64(l.late))), end)
		l.arrive()
		for f, ok := l.q.Dequeue(l.now); ok; f, ok = l.q.Dequeue(l.now) {
			s := f.from
			if f.sequence <= s.lastSent {
				l.Fatalf("frame %d left after frame %d", f.sequence, s.lastSent)
			}
			s.lastSent, s.worstWait = f.sequence, max(s.worstWait, l.now-f.queued)
			s.sent++
			wire += float64(max(s.length, 60)+24) * 8
		}
	}
	return wire
}

func (l *link) arrive() {
	first := l.random.IntN(len(l.sources))
	for i := range l.sources {
		i = (first + i) % len(l.sources)
		s := l.sources[i]
		due := int(l.now.Truncate(s.every).Seconds() * float64(s.offered) / s.packetBits())
		for s.offeredFrames < due {
			s.offeredFrames++
			l.q.Enqueue(l.now, testFrame{s, s.offeredFrames, l.now}, FlowID(i*7919), s.reserved, s.length)
		}
	}
}

// settle runs past the initial bursts and then starts the counts afresh.
func (l *link) settle() {
	l.run(time.Second)
	for _, s := range l.sources {
		s.sent, s.lost = 0, 0
	}
}

func (s *source) packetBits() float64 { return float64(s.length-14) * 8 }
func (s *source) sentBits() float64   { return float64(s.sent) * s.packetBits() }
func (s *source) wireBits() float64   { return float64(s.sent*(s.length+24)) * 8 }

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if math.Abs(got-want) > want*tolerance {
		t.Errorf("%s: got %.5g, want %.5g within %g%%", what, got, want, tolerance*100)
	}
}
