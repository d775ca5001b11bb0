package stream

import (
	"container/heap"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"lsrd/internal/bucket"
	"lsrd/internal/fib"
)

const (
	// batch bounds the held packets that a stream releases in one call, so that a
	// backlog does not keep its owner from the other streams.
	batch = 64
	// retryFull is the wait of a backlog that has found no room.
	retryFull = 200 * time.Microsecond
)

// Set is the streams of one owner. Time is read from a monotonic clock.
type Set struct {
	host Host
	rng  *rand.Rand
	now  time.Duration

	streams map[fib.StreamID]*stream
	byKey   map[fib.Key]*Member
	agenda  agenda
	ended   Counters // of the streams that are gone

	// inHand holds the packets on their way, by the stage at which each began. One
	// that a stage sets off begins at a later stage than the one in its hand.
	inHand [numStages + 1]Packet
}

// NewSet returns an empty set. Epochs come from the seed, so a daemon must seed
// each run differently.
func NewSet(host Host, seed uint64) *Set {
	return &Set{
		host: host, rng: rand.New(rand.NewPCG(seed, 0)),
		streams: map[fib.StreamID]*stream{}, byKey: map[fib.Key]*Member{}, ended: Counters{},
	}
}

// Member returns the member under a key, or nil.
func (t *Set) Member(k fib.Key) *Member { return t.byKey[k] }

// Apply follows a change to an entry, with or without stages, and returns its
// member if it has one. Held packets may leave by the old entry meanwhile, so the
// host makes the change afterwards, and before any other call.
func (t *Set) Apply(c fib.Change, now time.Duration) *Member {
	t.now = now
	staged := c.Entry != nil && c.Entry.Stages != nil
	m := t.byKey[c.Key]
	if m != nil {
		s, next := m.stream, c.Entry
		if !staged || next.Stages.Stream != s.id {
			next = nil
		}
		s.quota = math.MaxInt
		for _, st := range &s.stages {
			st.leave(m, next)
		}
		if next == nil {
			t.remove(m)
			m = nil
		}
	}
	if !staged {
		return nil
	}
	if m == nil {
		m = &Member{Key: c.Key, stream: t.open(c.Entry.Stages.Stream)}
		m.stream.members = append(m.stream.members, m)
		t.byKey[c.Key] = m
	}
	m.Entry, m.takes = *c.Entry, 0
	for i, st := range &m.stream.stages {
		if st.concerns(m.Entry.Stages) {
			m.takes |= 1 << i
		}
	}
	m.straight = m.isStraight()
	m.stream.use(m)
	m.stream.reconfigure()
	return m
}

// use adds the stages of m to those in use, which stay in their order.
func (s *stream) use(m *Member) {
	var used []stage
	for i, st := range &s.stages {
		if m.takes>>i&1 != 0 || st == stage(s.repair) && m.Entry.Stages.Repair.On() || slices.Contains(s.used, st) {
			used = append(used, st)
		}
	}
	s.used = used
}

func (t *Set) open(id fib.StreamID) *stream {
	s := t.streams[id]
	if s == nil {
		s = &stream{Set: t, id: id, due: bucket.Never}
		s.stages = newStages(s)
		t.streams[id] = s
		heap.Push(&t.agenda, s)
	}
	return s
}

func (t *Set) remove(m *Member) {
	s := m.stream
	delete(t.byKey, m.Key)
	if s.members = slices.DeleteFunc(s.members, func(o *Member) bool { return o == m }); len(s.members) > 0 {
		s.reconfigure()
		return
	}
	t.ended.Add(s.counters(nil))
	clear(t.inHand[:]) // the last packets may lie in its buffers, and would keep them
	delete(t.streams, s.id)
	heap.Remove(&t.agenda, s.place)
}

func (s *stream) reconfigure() {
	for _, st := range &s.stages {
		st.configure()
	}
	s.wakeAt(s.now)
}

// Input takes a packet of m. Its Branches and Local are set here.
func (t *Set) Input(m *Member, p Packet, now time.Duration) {
	t.now = now
	m.stream.quota = batch
	t.inHand[0].set(&p)
	m.route(&t.inHand[0])
	m.stream.pass(0, m)
	// A deadline that has moved later is found out when the earlier one comes,
	// so most packets do not touch the agenda.
	if next := m.stream.release(); next < m.stream.due {
		m.stream.wakeAt(next)
	}
}

// Command gives a stream a command. One for a stream that is gone does nothing.
func (t *Set) Command(c fib.Signal, now time.Duration) {
	if s := t.streams[c.Stream]; s != nil {
		t.now, s.quota = now, batch
		for _, st := range &s.stages {
			st.command(c)
		}
		s.wakeAt(now)
	}
}

// Advance releases what has come due.
func (t *Set) Advance(now time.Duration) {
	t.now = now
	for t.Deadline() <= now {
		s := t.agenda[0]
		s.quota = batch
		s.wakeAt(s.release())
	}
}

// Deadline returns when Advance must next be called, or bucket.Never.
func (t *Set) Deadline() time.Duration {
	if len(t.agenda) == 0 {
		return bucket.Never
	}
	return t.agenda[0].due
}

// release returns when to call it again, which is later than now.
func (s *stream) release() time.Duration {
	next := bucket.Never
	for _, st := range s.used {
		st.release()
		next = min(next, st.deadline())
	}
	switch {
	case next > s.now:
		return next
	case s.quota <= 0:
		return s.now + 1
	default:
		return s.now + retryFull
	}
}

func (s *stream) wakeAt(at time.Duration) {
	s.due = at
	heap.Fix(&s.agenda, s.place)
}

// Counters are statistics by name. A name that begins with "drop_" counts lost
// packets, and one that ends in "_peak" is a greatest value and not a count.
type Counters map[string]uint64

// Add adds other to c.
func (c Counters) Add(other Counters) {
	for name, n := range other {
		if strings.HasSuffix(name, "_peak") {
			c[name] = max(c[name], n)
		} else {
			c[name] += n
		}
	}
}

func (s *stream) counters(m *Member) Counters {
	c := Counters{"drop_sequenced_malformed": s.malformed}
	for _, st := range &s.stages {
		st.count(m, c)
	}
	return c
}

// Counters returns those of m's stream that concern m.
func (m *Member) Counters() Counters { return m.stream.counters(m) }

// Totals returns the sum of the counters of every stream, past and present.
func (t *Set) Totals() Counters {
	sum := Counters{}
	sum.Add(t.ended)
	for _, s := range t.agenda {
		sum.Add(s.counters(nil))
	}
	return sum
}

// agenda is a heap of every stream, the next due on top.
type agenda []*stream

func (a *agenda) Len() int           { return len(*a) }
func (a *agenda) Less(i, j int) bool { return (*a)[i].due < (*a)[j].due }

func (a *agenda) Swap(i, j int) {
	h := *a
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i, j
}

func (a *agenda) Push(x any) {
	s := x.(*stream)
	s.place, *a = len(*a), append(*a, s)
}

func (a *agenda) Pop() any {
	last := len(*a) - 1
	s := (*a)[last]
	(*a)[last], *a = nil, (*a)[:last]
	return s
}
