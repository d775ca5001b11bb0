package glrp

import (
	"time"

	"lsrd/internal/seq"
	"lsrd/internal/units"
)

const (
	// maxCredit is how much of the budget can be saved up for a burst of loss.
	// Credit is in bytes times units.Whole, so that no fraction is lost.
	maxCredit = int64(2*units.MiB) * int64(units.Whole)
	// roomPoll is how often a full queue is looked at.
	roomPoll = time.Millisecond
	// maxOwed bounds the retransmissions that wait for room, and twice as many
	// are remembered after they have left.
	maxOwed = 8192
	// perTick bounds the retransmissions in a row, which the next hop must absorb.
	perTick = 64
	// A request may name 4,096 packets, so look-ups are rationed, or a flood of them
	// would take all of the worker's time. Each request has a few, and each packet
	// that is forwarded earns some more.
	freeLookups, lookupsPerPacket, maxLookups = 16, 4, 1 << 17

	// A burst has ended after twice the usual time between packets, within these
	// bounds. Then come the probes, each after twice as long as the last.
	minSilence, maxSilence = time.Millisecond, 20 * time.Millisecond
	probes                 = 5
)

type supplier struct {
	sending bool
	last    seq.ID // the highest number sent
	sentAt  time.Duration
	pace    time.Duration // the mean time between packets
	credit  int64
	lookups int // that have been earned

	owed    []debt
	retryAt time.Duration
	// pausedUntil is a while after the last drop of lasting congestion.
	pausedUntil time.Duration
	// The repairs are in two generations, of which the older is dropped whole.
	repairs, olderRepairs map[repairKey]repair

	probeAt     time.Duration
	probesLeft  int
	probeSerial uint32
	probeBuf    [seq.Overhead + probeLen]byte
}

type repairKey struct {
	id seq.ID
	to Branch
}

// debt is a retransmission that is paid for, and has not left yet.
type debt struct {
	repairKey
	diameter uint8
	since    time.Duration
}

// repair says what had been sent before a packet that left out of turn. A link
// keeps order, so a request that has seen anything later proves the packet lost,
// and any other may have crossed it. No timer could tell the two apart.
type repair struct {
	waiting bool // it is still owed
	last    seq.Num
	probe   uint32
}

// Forwarded keeps a copy of a data packet that goes to every branch.
func (n *Node) Forwarded(p seq.Packet, now time.Duration) {
	n.lookups = min(n.lookups+lookupsPerPacket, maxLookups)
	if n.cfg.Ring == nil {
		return
	}
	id := p.ID()
	if !n.cfg.Borrowed {
		if _, kept := n.cfg.Ring.Put(id, p, now); kept {
			n.stats.Cached++
		}
	}
	first := !n.sending || id.Epoch != n.last.Epoch
	if first || id.Num.Sub(n.last.Num) > 0 {
		n.sending, n.last = true, id
		n.pace += (min(now-n.sentAt, maxSilence) - n.pace) / 8
		n.sentAt = now
		n.credit = min(n.credit+int64(len(p))*int64(n.cfg.Budget), maxCredit)
	} else {
		n.remember(repairKey{id, EveryBranch}, repair{last: n.last.Num, probe: n.probeSerial})
	}
	if n.startProbes(now); first && n.cfg.Downstream {
		n.probeAt = now // nothing before it would show its loss
	}
}

// Dropped takes note of a data packet that the queue toward b has dropped.
func (n *Node) Dropped(id seq.ID, b Branch, now time.Duration) {
	if now < n.pausedUntil {
		n.pausedUntil = now + lasting
	}
	key := repairKey{id, b}
	if r, _ := n.recall(key); r.waiting {
		return
	}
	n.forget(key)
	n.forget(repairKey{id, EveryBranch})
	// Without a copy it is owed all the same: to fetch one, too, must wait for room.
	if data, ok := n.copyOf(id); !ok && !n.canFetch(id) || !n.owe(debt{key, 0, now}, len(data)) {
		n.stats.GivenUp++
	}
}

func (n *Node) copyOf(id seq.ID) (seq.Packet, bool) {
	if n.cfg.Ring == nil {
		return nil, false
	}
	data, _, ok := n.cfg.Ring.Get(id)
	return data, ok
}

// Serve answers a GReq from a gossip router behind branch b. What it cannot
// afford to look up is Pending, and so is asked for again.
func (n *Node) Serve(r *Request, b Branch, now time.Duration) *Ack {
	ack := &Ack{Epoch: r.Epoch, Stamp: r.Stamp, Wait: n.timeout() + n.upstreamWait}
	left := n.lookups + freeLookups
	for _, w := range r.Wanted {
		afforded := min(w.Count, left)
		left -= afforded
		for i := range int64(afforded) {
			num := w.First.Add(i)
			ack.add(Range{num, 1}, n.serve(r, repairKey{seq.ID{Epoch: r.Epoch, Num: num}, b}, w.Reach, now))
		}
		if rest := w.Count - afforded; rest > 0 {
			n.stats.Deferred += uint64(rest)
			ack.add(Range{w.First.Add(int64(afforded)), rest}, Pending)
		}
	}
	n.lookups = min(n.lookups, left)
	return ack
}

func (n *Node) serve(r *Request, key repairKey, reach Reach, now time.Duration) Verdict {
	if reach.Diameter == 1 && n.predates(key.id, r, now) {
		n.stats.Declined++
		return Pending // not Gone: a request that was held up gives the same impression
	}
	if v, ok := n.underWay(r, key); ok {
		n.stats.Declined++
		if v == Resent && n.probeAt == never {
			n.startProbes(now) // something has to follow it, to prove it lost
		}
		return v
	}
	if data, ok := n.copyOf(key.id); ok {
		if n.stats.Hits++; n.owe(debt{key, reach.Diameter, now}, len(data)) {
			return Resent
		}
		return Gone
	}
	if n.cfg.Upstream && !n.hasSeen(key.id) {
		return Pending // the LSP has been rerouted, and the next try may go elsewhere
	}
	if n.GaveUp(key.id) {
		return Gone
	}
	if n.stats.Misses++; n.passOn(key.id, reach, now) {
		return Pending
	}
	return Gone
}

// predates reports whether one of the first packets was sent before the asker had
// any state. A router that takes up a young stream awaits it from its beginning, and
// cannot know what it delivered before it restarted or the LSP was signalled again.
func (n *Node) predates(id seq.ID, r *Request, now time.Duration) bool {
	if id.Num >= beginning || n.cfg.Ring == nil {
		return false
	}
	_, sent, ok := n.cfg.Ring.Get(id)
	return ok && now-sent > time.Duration(r.Stamp)*time.Microsecond
}

// underWay reports whether a packet is being repaired already. This is what makes
// one loss cause one repair, however many routers downstream see its gap.
func (n *Node) underWay(r *Request, key repairKey) (Verdict, bool) {
	if n.awaits(key.id) {
		return Pending, true
	}
	for _, to := range [...]Branch{key.to, EveryBranch} {
		switch sent, ok := n.recall(repairKey{key.id, to}); {
		case !ok:
		case sent.waiting:
			return Pending, true
		case r.Seen.Sub(sent.last) <= 0 && int32(r.Probe-sent.probe) <= 0:
			return Resent, true
		}
	}
	return 0, false
}

// owe takes on a retransmission of size bytes, if it can be afforded.
func (n *Node) owe(d debt, size int) bool {
	cost := int64(size) * int64(units.Whole)
	if cost > n.credit || len(n.owed) == maxOwed || d.since < n.pausedUntil {
		n.stats.Refused++
		return false
	}
	n.credit -= cost
	if n.owed = append(n.owed, d); len(n.owed) == 1 {
		n.retryAt = d.since
	}
	n.remember(d.repairKey, repair{waiting: true})
	return true
}

// retransmit sends what is owed while the queue has room. To send into a full one
// would only push another packet out.
func (n *Node) retransmit(now time.Duration, h Host) {
	for sent := 0; len(n.owed) > 0; sent++ {
		d := n.owed[0]
		switch {
		case sent == perTick: // go on at twice the LSP's own rate, or faster
			n.retryAt = now + min(perTick*n.pace/2, roomPoll)
			return
		case h.Room(d.to):
			n.owed = n.owed[1:]
			n.pay(d, now, h)
		case now-d.since < lasting:
			n.retryAt = now + roomPoll
			return
		default:
			n.pause(now)
		}
	}
	n.retryAt = never
}

// pause cancels every debt, and takes on none while the queue goes on dropping.
func (n *Node) pause(now time.Duration) {
	for _, d := range n.owed {
		n.stats.Refused++
		n.cancel(d)
	}
	n.owed, n.pausedUntil = nil, now+lasting
}

func (n *Node) cancel(d debt) {
	if n.forget(d.repairKey); d.diameter == 0 {
		n.stats.GivenUp++
	}
}

func (n *Node) pay(d debt, now time.Duration, h Host) {
	p, ok := n.copyOf(d.id)
	switch {
	case ok:
	case d.diameter == 0 && n.canFetch(d.id):
		n.forget(d.repairKey)
		n.fetch(d.id.Num, Reach{1, n.cfg.Diameter}, d.since)
		return
	default:
		n.cancel(d)
		return
	}
	if n.stats.Retransmitted++; d.diameter == 0 {
		n.stats.Repaired[0]++
		n.stats.Delay[0] += now - d.since
	}
	n.remember(d.repairKey, repair{last: n.last.Num, probe: n.probeSerial})
	n.startProbes(now)

	label := [4]byte(p) // the ring's copy stays as it was
	p.SetMarks(p.Marks() | seq.Retransmitted)
	setDiameter(p, d.diameter)
	h.Send(d.to, p)
	copy(p, label[:])
}

func (n *Node) remember(k repairKey, r repair) {
	if n.repairs == nil || len(n.repairs) >= maxOwed {
		n.repairs, n.olderRepairs = map[repairKey]repair{}, n.repairs
	}
	n.repairs[k] = r
}

func (n *Node) recall(k repairKey) (r repair, ok bool) {
	if r, ok = n.repairs[k]; !ok {
		r, ok = n.olderRepairs[k]
	}
	return r, ok
}

func (n *Node) forget(k repairKey) {
	delete(n.repairs, k)
	delete(n.olderRepairs, k)
}

func (n *Node) silence() time.Duration { return min(max(2*n.pace, minSilence), maxSilence) }

func (n *Node) startProbes(now time.Duration) {
	if n.cfg.Downstream && n.sending {
		n.probesLeft, n.probeAt = probes, now+n.silence()
	}
}

// probe names the last packet sent, whose loss no later one would show.
func (n *Node) probe(now time.Duration, h Host) {
	n.probesLeft--
	if n.probeAt = now + n.silence()<<(probes-n.probesLeft); n.probesLeft == 0 {
		n.probeAt = never
	}
	n.stats.Probes++
	n.probeSerial++
	n.probeBuf[seq.Overhead] = probeKind
	be.PutUint32(n.probeBuf[seq.Overhead+4:], n.probeSerial)
	h.Send(EveryBranch, seq.Seal(n.probeBuf[:], seq.Control, n.last))
}
