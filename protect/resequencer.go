package protect

import (
	"time"

	"lsrd/internal/seq"
)

// jumboFrame is the room that a resequencer keeps free for the next packet.
const jumboFrame = 9216

// ResequencerConfig sets the bounds of a resequencer.
type ResequencerConfig struct {
	// Size is that of the ring in which packets wait, in bytes. It also sets
	// the window: at least one number for every 64 bytes, up to 2^20.
	Size int
	// Wait is the longest that a packet waits for an earlier one.
	Wait time.Duration
	// AtOnce delivers packets as they come and only drops duplicates. Gaps
	// are still listed, and can be filled until Wait is over.
	AtOnce bool
}

// ResequencerStats counts packets. Each one pushed is either held or counted
// in exactly one of the first five.
type ResequencerStats struct {
	Delivered  uint64
	Duplicates uint64 // seen before, or came after it was given up
	Stale      uint64 // of an epoch that has ended
	Wild       uint64 // far from the stream, and borne out by no other packet
	Overflow   uint64 // found no room: Pop was not called, or Size is tiny

	Reordered uint64 // came ahead of their turn
	Lost      uint64 // numbers given up
	Restarts  uint64 // changes of epoch
	PeakBytes int    // the most that the ring has held
}

// Resequencer delivers the packets of an LSP once each and in order. Call Pop
// until it returns nil after every Push, and again at the Deadline. A caller
// that runs out of frames may stop, and carry on later.
type Resequencer struct {
	cfg     ResequencerConfig
	ring    *Ring
	window  int64
	reserve int // bytes to keep free, so that a Push finds room
	stats   ResequencerStats

	cur      span          // the stream being followed
	old      span          // the rest of the one before, which goes out first
	accepted time.Duration // when cur last took a packet
	tracker
}

// span is the numbers from the next one due to the highest one held.
type span struct {
	next seq.ID
	len  int64
}

func (s *span) advance() { s.next, s.len = s.next.Add(1), max(s.len-1, 0) }

// NewResequencer returns a resequencer that follows the first stream it sees.
func NewResequencer(cfg ResequencerConfig) *Resequencer {
	ring := NewRing(cfg.Size)
	return &Resequencer{cfg: cfg, ring: ring, window: int64(len(ring.index)), reserve: min(cfg.Size/4, jumboFrame)}
}

// Configure changes the bounds, and keeps what is held: the ring shrinks only
// while it is empty.
func (r *Resequencer) Configure(cfg ResequencerConfig) {
	if r.ring.Len() > 0 {
		cfg.Size = max(cfg.Size, r.cfg.Size)
	}
	if cfg.Size != r.cfg.Size {
		r.reserve = min(r.reserve, cfg.Size/2)
		r.ring.Resize(cfg.Size)
		r.window = int64(len(r.ring.index))
	}
	r.cfg = cfg
}

// SetWait changes only the Wait, also for the packets that are held.
func (r *Resequencer) SetWait(d time.Duration) { r.cfg.Wait = d }

// Stats returns the counters.
func (r *Resequencer) Stats() ResequencerStats { return r.stats }

// Push takes an intact data packet, and reports whether the caller is to deliver
// it now. If not, it was copied or dropped. Either way p is not kept.
func (r *Resequencer) Push(p seq.Packet, now time.Duration) (deliver bool) {
	id := p.ID()
	if (id != r.cur.next || !r.started) && !r.track(p, now) {
		return false
	}
	ahead := id.Num.Sub(r.cur.next.Num)
	if ahead < 0 || ahead < r.cur.len && r.holds(id) {
		r.stats.Duplicates++
		return false
	}
	r.accepted, r.strays = now, 0
	if ahead == 0 && r.old.len == 0 {
		r.cur.advance()
		r.stats.Delivered++
		return true
	}
	if r.cfg.AtOnce {
		p = nil // the ring only remembers that it came
	}
	if !r.hold(id, p, now) || !r.cfg.AtOnce {
		return false
	}
	r.stats.Delivered++
	return true
}

func (r *Resequencer) holds(id seq.ID) bool {
	_, _, ok := r.ring.Get(id)
	return ok
}

func (r *Resequencer) hold(id seq.ID, p seq.Packet, now time.Duration) bool {
	ahead := id.Num.Sub(r.cur.next.Num)
	r.reserve = max(r.reserve, min(len(p), r.cfg.Size/2))
	if ahead >= 2*r.window || !r.ring.Fits(id, len(p)) {
		r.stats.Overflow++
		return false
	}
	r.ring.Put(id, p, now)
	r.cur.len = max(r.cur.len, ahead+1)
	r.stats.Reordered++
	r.stats.PeakBytes = max(r.stats.PeakBytes, r.ring.Bytes())
	return true
}

// Pop returns the next held packet whose turn has come, or nil. The packet is
// valid until the next Push.
func (r *Resequencer) Pop(now time.Duration) seq.Packet {
	for r.old.len > 0 || r.cur.len > 0 {
		var p []byte
		var ok bool
		if r.old.len > 0 {
			p, ok = r.ring.Delete(r.old.next)
			r.old.advance()
		} else {
			if p, ok = r.ring.Delete(r.cur.next); !ok {
				if !r.Crowded() && now < r.waitingSince()+r.cfg.Wait {
					break
				}
				if r.dropOutlier() {
					continue
				}
			}
			r.cur.advance()
		}
		if !ok {
			r.stats.Lost++
		} else if len(p) > 0 {
			r.stats.Delivered++
			return p
		}
	}
	return nil
}

// Crowded reports whether the next packet might find no room.
func (r *Resequencer) Crowded() bool {
	return r.cur.len > r.window || r.cur.len > 0 && !r.ring.hasRoom(Footprint(r.reserve))
}

// waitingSince returns when the first sign came that cur.next is missing.
func (r *Resequencer) waitingSince() time.Duration {
	oldest, _ := r.ring.Oldest()
	return oldest.At
}

// Deadline returns when Pop will next have work, if nothing more is pushed. The
// time may have passed.
func (r *Resequencer) Deadline() (time.Duration, bool) {
	if _, since, ok := r.Missing(); ok && !r.Crowded() {
		return since + r.cfg.Wait, true
	}
	return r.accepted, r.old.len > 0 || r.cur.len > 0
}

// Missing returns the packet that all others wait for, if there is one, and
// when the first sign of that came.
func (r *Resequencer) Missing() (id seq.ID, since time.Duration, ok bool) {
	if r.old.len > 0 || r.cur.len == 0 || r.holds(r.cur.next) {
		return seq.ID{}, 0, false
	}
	return r.cur.next, r.waitingSince(), true
}

// Skip gives up on the Missing packet now, for a caller that knows it is lost.
func (r *Resequencer) Skip() {
	if _, _, ok := r.Missing(); ok && !r.dropOutlier() {
		r.cur.advance()
		r.stats.Lost++
	}
}
