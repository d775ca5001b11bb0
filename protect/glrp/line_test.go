package glrp

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/seq"
	"lsrd/internal/units"
	"lsrd/protect"
)

const (
	ms        = time.Millisecond
	linkDelay = ms
	payload   = 200
)

var branch = Branch{Entry: fib.ILM(16)}

// line is some gossip routers in a row, on a clock of its own. Link i leaves
// router i.
type line struct {
	t       *testing.T
	now     time.Duration
	routers []*router
	agenda  []event
	numbers seq.Numberer
	// lose decides the fate of what crosses a link: a seq.Packet, a *Request or an *Ack.
	lose func(link int, what any) bool
	// arrivals has the times at which each number reached the last router.
	arrivals map[seq.Num][]time.Duration
}

type event struct {
	at  time.Duration
	run func()
}

type router struct {
	*Node
	line     *line
	i        int
	full     bool
	requests int
}

func newLine(t *testing.T, routers int) *line {
	l := &line{t: t, numbers: seq.NewNumberer(7), lose: func(int, any) bool { return false }, arrivals: map[seq.Num][]time.Duration{}}
	for i := range routers {
		cfg := Config{Upstream: i > 0, Downstream: i < routers-1, Budget: 10 * units.Percent, Diameter: 8}
		if cfg.Downstream {
			cfg.Ring = protect.NewRing(1 << 20)
		}
		born := -time.Duration(i) * linkDelay // its Resv has had to reach the head
		l.routers = append(l.routers, &router{Node: New(cfg, born), line: l, i: i})
	}
	return l
}

func (l *line) after(d time.Duration, f func()) {
	i, _ := slices.BinarySearchFunc(l.agenda, l.now+d+1, func(e event, at time.Duration) int { return cmp.Compare(e.at, at) })
	l.agenda = slices.Insert(l.agenda, i, event{l.now + d, f})
}

func (l *line) cross(link int, what any, arrive func()) {
	if !l.lose(link, what) {
		l.after(linkDelay, arrive)
	}
}

// run lets d pass.
func (l *line) run(d time.Duration) {
	for end := l.now + d; ; {
		next, step := never, func() {}
		if len(l.agenda) > 0 {
			e := l.agenda[0]
			next, step = e.at, func() { l.agenda = l.agenda[1:]; e.run() }
		}
		for _, r := range l.routers {
			if at, ok := r.Deadline(); ok && at < next {
				next, step = at, func() { r.Tick(l.now, r) }
			}
		}
		if next > end {
			l.now = end
			return
		}
		l.now = max(l.now, next)
		step()
	}
}

// send has the first router send count packets, 100 µs apart.
func (l *line) send(count int) {
	for range count {
		l.routers[0].forward(l.numbers.Number(make([]byte, seq.Overhead+payload), seq.IPv4))
		l.run(ms / 10)
	}
}

// settle runs until all is over, and requires that it ends.
func (l *line) settle() {
	l.t.Helper()
	l.run(MaxPatience)
	for _, r := range l.routers {
		if at, ok := r.Deadline(); ok || len(r.gaps) > 0 {
			l.t.Errorf("router %d still has %d gaps, and work at %v", r.i, len(r.gaps), at)
		}
	}
}

// wantOnce requires that count packets arrived, each once.
func (l *line) wantOnce(count int) {
	l.t.Helper()
	l.settle()
	want(l.t, "packets that arrived", len(l.arrivals), count)
	for num, times := range l.arrivals {
		if len(times) > 1 {
			l.t.Errorf("packet %d arrived at %v", num, times)
		}
	}
}

func (l *line) retransmitted() (total uint64) {
	for _, r := range l.routers {
		total += r.stats.Retransmitted
	}
	return total
}

// loseData loses the first copies of some packets on a link.
func loseData(link, copies int, first, last seq.Num) func(int, any) bool {
	lost := map[seq.Num]int{}
	return func(on int, what any) bool {
		p, ok := what.(seq.Packet)
		if !ok || on != link || IsProbe(p) || p.ID().Num < first || p.ID().Num > last {
			return false
		}
		lost[p.ID().Num]++
		return lost[p.ID().Num] <= copies
	}
}

func want[T comparable](t *testing.T, what string, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Errorf("%s: %v, want %v", what, got, wanted)
	}
}

func (r *router) receive(p seq.Packet) {
	if IsProbe(p) {
		r.Probed(p, r.line.now)
		return
	}
	if r.Arrived(p, r.line.now); r.i < len(r.line.routers)-1 {
		r.forward(p)
	} else {
		r.line.arrivals[p.ID().Num] = append(r.line.arrivals[p.ID().Num], r.line.now)
	}
}

func (r *router) forward(p seq.Packet) {
	if r.Forwarded(p, r.line.now); r.full {
		r.Dropped(p.ID(), branch, r.line.now)
	} else {
		r.Send(EveryBranch, p)
	}
}

func (r *router) Room(Branch) bool { return !r.full }

func (r *router) Send(_ Branch, p seq.Packet) {
	p = slices.Clone(p)
	r.line.cross(r.i, p, func() { r.line.routers[r.i+1].receive(p) })
}

// Ask takes the messages through their encodings.
func (r *router) Ask(sent *Request) {
	l := r.line
	r.requests++
	request, ok := ParseRequest(sent.Append(nil))
	if !ok {
		l.t.Fatalf("%+v does not parse", sent)
	}
	l.cross(r.i-1, request, func() {
		ack, ok := ParseAck(l.routers[r.i-1].Serve(request, branch, l.now).Append(nil))
		if !ok {
			l.t.Fatalf("the answer to %+v does not parse", request)
		}
		l.cross(r.i-1, ack, func() { r.Acked(ack, l.now) })
	})
}
