package stream

import (
	"time"

	"lsrd/internal/bucket"
	"lsrd/internal/fib"
	"lsrd/internal/seq"
	"lsrd/protect"
)

// orderStage passes packets on once each and in order, at a tail or a merge point.
type orderStage struct {
	noStage
	stream *stream
	order  *protect.Resequencer
	// by is the member that held packets leave by, and like the last packet that
	// came, whose TC and TTL they take.
	by   *Member
	like Packet

	// A gap is given wait until patientUntil, and brief after that.
	wait, brief, patientUntil time.Duration

	restarts uint64 // that have been reported
	// hurry gives up on every gap until nothing is held.
	hurry bool
	// paceAt is when the next held packet may go on to another router.
	paceAt time.Duration
}

// paceSlack is how much of its time a merge point that was called late makes good.
const paceSlack = batch * protect.EasySpacing

func orders(s *fib.Stages) bool { return s.Order.Size > 0 }

func (*orderStage) concerns(s *fib.Stages) bool { return orders(s) }

func (st *orderStage) leave(m *Member, next *fib.Entry) {
	last := st.stream.newest(func(s *fib.Stages) bool { return s != m.Entry.Stages && orders(s) }) == nil
	if m == st.by && last && (next == nil || !orders(next.Stages)) {
		st.hurry = true
		st.release()
	}
}

func (st *orderStage) configure() {
	if st.by = st.stream.newest(orders); st.by == nil {
		return
	}
	o := st.by.Entry.Stages.Order
	wait, size := st.stream.repair.needs()
	cfg := protect.ResequencerConfig{Size: max(o.Size, size), Wait: max(o.Wait, wait), AtOnce: o.AtOnce}
	if st.order == nil {
		st.order = protect.NewResequencer(cfg)
	}
	st.order.Configure(cfg)
	if st.wait, st.brief = cfg.Wait, o.Brief; o.Brief == 0 || wait > 0 {
		st.brief = st.wait
	}
	st.setWait()
}

// setWait spares the flow a long wait for a packet that nothing will bring. That
// takes the word of the router upstream, which knows when it uses two paths.
func (st *orderStage) setWait() {
	if st.stream.now < st.patientUntil {
		st.order.SetWait(st.wait)
	} else {
		st.order.SetWait(st.brief)
	}
}

func (st *orderStage) input(m *Member, p *Packet) bool {
	s := st.stream
	if !m.Entry.Stages.Order.Merge {
		s.branchOff(m, p)
	}
	plain, err := seq.Parse(p.Data)
	if err != nil || !plain.Intact() {
		s.malformed++
		return false
	}
	if p.Data = plain; plain.Type() == seq.Control {
		return true
	}
	st.like = Packet{TC: p.TC, TTL: p.TTL}
	if marks := plain.Marks(); marks&seq.Overtaking != 0 {
		st.patientUntil = s.now + st.wait
		plain.SetMarks(marks &^ seq.Overtaking)
	}
	st.setWait()
	inTurn := st.order.Push(plain, s.now)
	if n := st.order.Stats().Restarts; n != st.restarts {
		st.restarts = n
		s.host.Notify(fib.Signal{Stream: s.id, Kind: fib.Renumbered, First: plain.ID()})
	}
	if !inTurn {
		st.paceAt -= 2 * protect.EasySpacing // so that a backlog shrinks at any rate
		return false
	}
	return true
}

func (st *orderStage) release() {
	s := st.stream
	for st.deadline() <= s.now && s.room(st.by) {
		if st.hurry {
			st.order.Skip()
		}
		p := st.like
		if st.by.route(&p); !st.by.Entry.Stages.Order.Merge {
			p.Branches = 0
		}
		if p.Data = st.order.Pop(s.now); p.Data != nil {
			st.paceAt = max(st.paceAt, s.now-paceSlack) + protect.EasySpacing
			s.after(st, st.by, p)
		} else if !st.hurry {
			return
		}
	}
}

func (st *orderStage) deadline() time.Duration {
	if st.by == nil {
		return bucket.Never
	}
	at, holds := st.order.Deadline()
	if st.hurry = st.hurry && holds; st.hurry {
		return st.stream.now
	}
	// In one burst, all that has waited would overrun the next router's receive ring.
	if holds && st.by.Entry.Stages.Order.Merge && !st.by.Entry.Local && !st.order.Crowded() {
		at = max(at, st.paceAt)
	}
	return never(at, holds)
}

func (st *orderStage) count(_ *Member, c Counters) {
	if st.order != nil {
		c.addOrder(st.order.Stats())
	}
}

func (c Counters) addOrder(s protect.ResequencerStats) {
	c.Add(Counters{
		"sequenced_in_order":      s.Delivered,
		"sequenced_duplicates":    s.Duplicates,
		"sequenced_held":          s.Reordered,
		"sequenced_missing":       s.Lost,
		"sequenced_restarts":      s.Restarts,
		"sequenced_bytes_peak":    uint64(s.PeakBytes),
		"drop_sequenced_stray":    s.Stale + s.Wild,
		"drop_sequenced_overflow": s.Overflow,
	})
}
