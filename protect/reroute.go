package protect

import (
	"time"

	"lsrd/internal/bucket"
	"lsrd/internal/seq"
	"lsrd/internal/units"
)

// This file is what each router of a protected segment does, but for the merge
// point (signal.go), after "Packet Lossless Fast Rerouting Scheme without Buffer
// Delay Problem in MPLS Networks":
//
//	           ┌──────────────── backup ───────────────┐
//	           │                                       ▼
//	first router ── working ─► transit ── working ─► merge point
//	           ◄── backward ──         ◄── backward ──
//
// A router keeps what it forwards until the merge point acknowledges it. When its
// next hop fails, or the router there turns, it turns too: it sends its copies,
// and all that comes after them, onto its escape. That is the backward LSP, or
// at the first router the backup.
//
// The first router goes back when a probe has been down the working path and its
// echo has come up the backward LSP. The echo re-arms each router on its way, and
// since an LSP keeps order, nothing of the old failure can come after it.

// Way is where a packet goes from a Rerouter.
type Way uint8

// The ways.
const (
	Nowhere Way = iota // it was kept, or is not needed
	Onward             // down the working path
	Escape             // onto the backward LSP, or from the first router onto the backup
)

// Phase is how far a router is in getting round a failure.
type Phase uint8

// The phases. A transit router has only the first two.
const (
	Working   Phase = iota
	Replaying       // turned, with a backlog
	Diverted        // turned, and the backlog has been cleared
	Returning       // back on the working path, and clearing the backlog by both
)

func (p Phase) String() string {
	return [...]string{"working", "replaying", "diverted", "returning"}[p]
}

const (
	// A turn or a probe is repeated after firstRepeat, and then half as often
	// each time, down to once in lastRepeat.
	firstRepeat = 5 * time.Millisecond
	lastRepeat  = 640 * time.Millisecond
	// catchUp is how much of its time a pacer that was called late makes good.
	catchUp = 10 * time.Millisecond
)

// EasySpacing is that of packets which any router keeps up with.
const EasySpacing = 50 * time.Microsecond

// MergeWait is how long a merge point waits for a packet that may be coming by the
// other path. On the return, it must cover how much slower the backup is.
const MergeWait = 500 * time.Millisecond

// RerouteConfig is what signalling tells a Rerouter.
type RerouteConfig struct {
	// First marks the router at which the segment begins.
	First bool
	// Size is that of the ring of copies, in bytes.
	Size int
	// Rate is reserved on the working path, and EscapeRate on the escape. They
	// pace only a backlog.
	Rate, EscapeRate units.Rate
	// Hold keeps the first router off the working path. After a turn that
	// signalling has not noticed, it stays off for Damping.
	Hold    bool
	Damping time.Duration
}

// RerouteStats counts what a Rerouter has done.
type RerouteStats struct {
	Turns      uint64
	Reversions uint64
	Replayed   uint64 // packets sent from the ring onto the escape
	Hastened   uint64 // sent ahead of their pace, for want of room
	Uncovered  uint64 // left without a copy while the merge point had yet to confirm them
	// PeakBytes is the most that the ring has held. PeakHeldBytes counts only the
	// packets that came after a turn and had to wait.
	PeakBytes, PeakHeldBytes int
}

// Rerouter is one router's part in protecting a segment. Call Pop until it
// returns Nowhere after every other call, and again at the Deadline.
type Rerouter struct {
	cfg    RerouteConfig
	copies copies
	stats  RerouteStats
	phase  Phase
	// heldBytes is the part of the backlog that has not been sent before.
	heldBytes int

	onwardUp, escapeUp bool
	onward, escape     pacer
	// arrivals meters what comes while Returning against the reservation, and excess
	// is the bytes beyond it that have yet to be matched by bytes sent onward.
	arrivals pacer
	excess   int

	// Until mixedUntil, what a first router sends may overtake what it has sent by
	// the other way, or what other routers send back to it.
	mixedUntil time.Duration

	// round counts the turns, and tells a probe of this one from earlier ones.
	round    uint16
	signalAt time.Duration
	repeat   time.Duration
	buf      signalBuffer
}

// NewRerouter returns a router that forwards, and has both of its ways.
func NewRerouter(cfg RerouteConfig, now time.Duration) *Rerouter {
	r := &Rerouter{cfg: RerouteConfig{Size: cfg.Size}, copies: copies{ring: NewRing(cfg.Size)}, onwardUp: true, escapeUp: true}
	r.Configure(cfg, now)
	return r
}

// Configure applies a change, and keeps the copies. The ring never shrinks below
// what it holds.
func (r *Rerouter) Configure(cfg RerouteConfig, now time.Duration) {
	if cfg.Size != r.cfg.Size && (cfg.Size > r.cfg.Size || r.copies.ring.Len() == 0) {
		r.copies.ring.Resize(cfg.Size)
	}
	if r.cfg.Hold && !cfg.Hold {
		r.signalAt, r.repeat = now, firstRepeat
	}
	if cfg.Damping < r.cfg.Damping {
		r.signalAt = min(r.signalAt, now+cfg.Damping)
	}
	if r.cfg = cfg; cfg.Hold {
		r.turn(now)
	}
}

// SetWays says which of the two next hops can be reached.
func (r *Rerouter) SetWays(onward, escape bool, now time.Duration) {
	if r.escapeUp && !escape { // there is no point in waiting on a backup that is gone
		r.signalAt = min(r.signalAt, now)
	}
	if r.onwardUp, r.escapeUp = onward, escape; !onward {
		r.turn(now)
	}
}

// Phase returns the present phase.
func (r *Rerouter) Phase() Phase { return r.phase }

// Stats returns the counters.
func (r *Rerouter) Stats() RerouteStats { return r.stats }

// Ring returns the copies, for others to read.
func (r *Rerouter) Ring() *Ring { return r.copies.ring }

func (r *Rerouter) turned() bool { return r.phase == Replaying || r.phase == Diverted }

func (r *Rerouter) turn(now time.Duration) {
	if r.turned() {
		return
	}
	r.copies.rewind()
	r.phase, r.escape, r.mixedUntil = Replaying, pacer{now}, now+MergeWait
	r.round++
	r.stats.Turns++
	if r.signalAt, r.repeat = now, firstRepeat; r.escapeUp {
		r.signalAt += r.cfg.Damping
	}
	r.settle()
}

// settle moves on from a phase whose backlog is gone.
func (r *Rerouter) settle() {
	r.heldBytes = min(r.heldBytes, r.copies.waitingBytes)
	switch {
	case r.copies.waiting():
	case r.phase == Replaying:
		r.phase = Diverted
	case r.phase == Returning:
		r.phase = Working
	}
}

// Forward takes a packet from upstream, and says where the caller is to send it.
func (r *Rerouter) Forward(p seq.Packet, now time.Duration) Way {
	switch r.mark(p, now); {
	case p.Type() == seq.Control:
		if k, _ := readSignal(p); r.turned() && k != kindProbe {
			return Escape
		}
		return Onward
	case r.phase == Working:
		r.keep(p, false, now)
		return Onward
	case r.phase == Diverted && r.escapeUp:
		return Escape
	case r.keep(p, true, now):
		if r.phase == Returning {
			r.meter(p, now)
		}
		if r.phase == Diverted {
			r.phase = Replaying
		}
		r.heldBytes += Footprint(len(p))
		r.stats.PeakHeldBytes = max(r.stats.PeakHeldBytes, r.heldBytes)
		return Nowhere
	case r.turned():
		return Escape
	default:
		return Onward
	}
}

// mark tells the merge point to wait for any packet that is missing before p.
func (r *Rerouter) mark(p seq.Packet, now time.Duration) {
	if now < r.mixedUntil && r.cfg.First && p.Type() != seq.Control {
		p.SetMarks(p.Marks() | seq.Overtaking)
	}
}

// meter has the working path carry traffic beyond its reservation, as it will once
// the backlog is gone. Otherwise a flow faster than both reservations together would
// never finish its return, nor be protected again.
func (r *Rerouter) meter(p seq.Packet, now time.Duration) {
	if r.arrivals.due > now+catchUp {
		r.excess += len(p)
	} else {
		r.arrivals.charge(timeOf(p, r.cfg.Rate), now)
	}
}

func (r *Rerouter) keep(p seq.Packet, wait bool, now time.Duration) bool {
	overwritten, kept := r.copies.keep(p, wait, now)
	if !kept {
		if _, _, again := r.copies.ring.Get(p.ID()); !again {
			overwritten++
		}
	}
	r.stats.Uncovered += uint64(overwritten)
	r.stats.PeakBytes = max(r.stats.PeakBytes, r.copies.ring.Bytes())
	return kept
}

// Backward takes a packet from the backward LSP, and says where the caller is to
// send it.
func (r *Rerouter) Backward(p seq.Packet, now time.Duration) Way {
	switch k, round := readSignal(p); {
	case k == kindAck:
		r.copies.release(p.ID())
		r.settle()
	case k == kindTurn:
		r.turn(now)
	case k == kindEcho && !r.onwardUp:
		return Nowhere
	case k == kindEcho && r.cfg.First:
		if r.turned() && !r.cfg.Hold && round == r.round {
			r.phase, r.onward, r.copies.uncovered = Returning, pacer{now}, false
			r.arrivals, r.excess, r.mixedUntil = pacer{now}, 0, now+MergeWait
			r.stats.Reversions++
			r.settle()
		}
	case k == kindEcho:
		if r.turned() {
			r.copies.clear() // the first router has turned, and sent its own
			r.phase, r.heldBytes = Working, 0
		}
	case p.Type() != seq.Control:
		// A copy from further on is news only if this router's own is gone.
		if r.turn(now); r.copies.lacks(p.ID()) || len(r.copies.ring.log) == 0 {
			return Escape
		}
		return Nowhere
	}
	if r.cfg.First {
		return Nowhere
	}
	return Escape
}

// Pop returns a packet that is due, and its way. The packet is valid until the
// next call of any method.
func (r *Rerouter) Pop(now time.Duration) (seq.Packet, Way) {
	if r.signalling() && now >= r.signalAt {
		r.signalAt, r.repeat = now+r.repeat, min(2*r.repeat, lastRepeat)
		if r.cfg.First {
			return r.buf.make(kindProbe, r.copies.newest, r.round), Onward
		}
		return r.buf.make(kindTurn, r.copies.newest, 0), Escape
	}
	if !r.Due(now) {
		return nil, Nowhere
	}
	return r.Flush(now)
}

// Due reports whether Pop has a packet.
func (r *Rerouter) Due(now time.Duration) bool {
	due, ok := r.Deadline()
	return ok && due <= now
}

// Flush is Pop for a packet of the backlog, whether or not it is due.
func (r *Rerouter) Flush(now time.Duration) (seq.Packet, Way) {
	way, due := r.nextWay()
	if way == Nowhere {
		return nil, Nowhere
	}
	least := r.leastSpacing(now)
	p := r.copies.take()
	if r.phase == Returning {
		r.mixedUntil = now + MergeWait
	}
	switch r.mark(p, now); {
	case due > now:
		r.stats.Hastened++
	case way == Onward && r.excess > 0:
		r.excess -= len(p)
	case way == Onward:
		r.onward.charge(max(timeOf(p, r.cfg.Rate), least), now)
	default:
		r.escape.charge(max(timeOf(p, r.cfg.EscapeRate), least), now)
	}
	if way == Escape {
		r.copies.ring.Delete(p.ID())
		r.stats.Replayed++
	}
	r.settle()
	return p, way
}

// leastSpacing keeps a backlog to a few times the rate at which it came. A flow far
// below its reservation would otherwise be replayed as one burst, which overruns the
// receive ring of a router further on. It does not slow a flow that fills its own.
func (r *Rerouter) leastSpacing(now time.Duration) time.Duration {
	speedup := 1 + max(1, float64(r.cfg.EscapeRate)/float64(max(r.cfg.Rate, 1)))
	return min(time.Duration(float64(r.copies.spacing(now))/speedup), EasySpacing)
}

// signalling reports whether turns, or at the first router probes, are to be sent.
func (r *Rerouter) signalling() bool {
	if r.cfg.First {
		return r.turned() && r.onwardUp && !r.cfg.Hold
	}
	return r.turned() && r.escapeUp
}

// nextWay returns the way of the first packet that waits, and when it may go.
func (r *Rerouter) nextWay() (Way, time.Duration) {
	switch {
	case !r.copies.waiting():
		return Nowhere, bucket.Never
	case r.phase == Returning && r.excess > 0:
		return Onward, 0
	case r.phase == Returning && (!r.escapeUp || r.onward.due <= r.escape.due):
		return Onward, r.onward.due
	case r.escapeUp:
		return Escape, r.escape.due
	default: // the backlog waits for either way, for as long as there is room
		return Escape, bucket.Never
	}
}

// Deadline returns when Pop will next have work, if nothing more comes.
func (r *Rerouter) Deadline() (time.Duration, bool) {
	_, due := r.nextWay()
	if r.copies.crowded() {
		due = 0
	}
	if r.signalling() {
		due = min(due, r.signalAt)
	}
	return due, due != bucket.Never
}

// pacer spaces packets at a rate.
type pacer struct{ due time.Duration }

func (c *pacer) charge(d, now time.Duration) { c.due = max(c.due, now-catchUp) + d }

// timeOf returns how long p takes at a rate.
func timeOf(p seq.Packet, rate units.Rate) time.Duration {
	return time.Duration(uint64(8*len(p)) * uint64(time.Second) / uint64(max(rate, 1)))
}
