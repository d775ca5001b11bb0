package glrp

import (
	"slices"
	"sort"
	"time"

	"lsrd/internal/mpls"
	"lsrd/internal/seq"
)

const (
	// MaxTries is how often a packet is asked for. Tries are counted as they are
	// sent and not by the clock, so a stall of this router costs one.
	MaxTries = 12
	// The wait for a repair starts at one and a half round trips and slack. It
	// doubles with each try, up to maxBackoff.
	slack      = 2 * time.Millisecond
	maxBackoff = 100 * time.Millisecond
	// assumedRoundTrip holds until the first GAck. A wrong guess costs only
	// requests, since the supplier declines what may still be on its way.
	assumedRoundTrip = 5 * time.Millisecond
	// spacing is the least time between two requests. Gaps gather meanwhile.
	spacing = 200 * time.Microsecond

	// MinPatience is the least that the tail waits for a missing packet.
	MinPatience = time.Second
	// MaxPatience is the most.
	MaxPatience = 5 * time.Second

	maxGaps = 4096
	// Of a longer outage than maxJump, only the end is asked for.
	maxJump = 1 << 16
	// A stream that is first seen below this number is awaited from its beginning.
	beginning = 64
	maxStrays = 64
	// maxAbandoned is how many runs are remembered as given up.
	maxAbandoned = 256
)

type seeker struct {
	following bool
	// seen is the highest number that has come, or that a probe has named.
	seen   seq.ID
	former seq.Epoch // of the stream before, whose stragglers mean nothing
	// strays counts those that have come since seen was strayedAt.
	strays    int
	strayedAt seq.ID
	// heardProbe is the serial number of the last probe.
	heardProbe uint32

	gaps      []gap // ascending
	abandoned []Range
	loss      lossMeter

	askAt, quietUntil time.Duration
	// upstreamWait is the last that a GAck gave for a pending packet.
	upstreamWait time.Duration
}

// gap is a run of packets that are awaited together.
type gap struct {
	Wanted
	since, due time.Duration
	tries      uint8
}

// passedOn reports whether the packets are missed downstream, and not here.
func (g *gap) passedOn() bool { return g.Diameter > 1 }

// Arrived takes note of a data packet from upstream, before it goes on.
func (n *Node) Arrived(p seq.Packet, now time.Duration) {
	switch id := p.ID(); {
	case n.following && id == n.seen.Add(1):
		n.seen = id
	case n.following && id.Epoch == n.seen.Epoch && id.Num.Sub(n.seen.Num) <= 0:
		if n.awaits(id) && p.Intact() && n.fill(id.Num, diameterOf(p), now) {
			setDiameter(p, 0) // to the routers downstream it is merely late
		}
	case p.Intact() && n.follow(id): // a damaged number must not look like a gap
		n.missUpTo(id.Add(-1), now)
		n.seen = id
	}
}

// ArrivedCoded is Arrived for a packet of which only the sequence label can be read.
// It takes a plain packet or a probe to tell the epoch and the lap.
func (n *Node) ArrivedCoded(l mpls.Label, now time.Duration) {
	switch id := (seq.ID{Epoch: n.seen.Epoch, Num: n.seen.Num.Nearest(l)}); {
	case !n.following:
	case !n.hasSeen(id):
		n.missUpTo(id.Add(-1), now)
		n.seen = id
	case n.awaits(id):
		n.fill(id.Num, 0, now)
	}
}

// Probed takes a packet for which IsProbe holds.
func (n *Node) Probed(p seq.Packet, now time.Duration) {
	if id := p.ID(); p.Intact() && n.follow(id) {
		n.heardProbe = be.Uint32(p.Payload()[4:])
		n.missUpTo(id, now)
	}
}

// follow reports whether id is of the present stream, if need be after moving on
// to a new one.
func (n *Node) follow(id seq.ID) bool {
	switch {
	case !n.following:
		n.former = id.Epoch
	case id.Epoch == n.seen.Epoch:
		return true
	case id.Epoch == n.former && !n.misled():
		return false
	default:
		n.former = n.seen.Epoch
		n.abandon(0, len(n.gaps))
	}
	n.following, n.seen, n.abandoned = true, id.Add(-1), n.abandoned[:0]
	if id.Num < beginning {
		n.seen = seq.ID{Epoch: id.Epoch}.Add(-1)
	}
	return true
}

// misled counts a straggler, and reports whether nothing else comes any more.
func (n *Node) misled() bool {
	if n.strayedAt != n.seen {
		n.strayedAt, n.strays = n.seen, 0
	}
	n.strays++
	return n.strays > maxStrays
}

// missUpTo opens a gap from the highest number seen to last.
func (n *Node) missUpTo(last seq.ID, now time.Duration) {
	missing := last.Num.Sub(n.seen.Num)
	if missing > 0 {
		n.loss.add(n.seen.Num, missing, n.cfg.Budget, now)
	}
	if missing > maxJump {
		n.stats.GivenUp += uint64(missing - maxJump)
		missing = maxJump
	}
	for missing > 0 {
		run := Range{last.Num.Add(1 - missing), int(min(missing, maxBatch))}
		n.seen, missing = last, missing-int64(run.Count)
		n.await(len(n.gaps), Wanted{run, Reach{1, n.cfg.Diameter}}, now)
	}
}

// await inserts a gap at index i.
func (n *Node) await(i int, w Wanted, now time.Duration) {
	n.gaps = slices.Insert(n.gaps, i, gap{Wanted: w, since: now, due: now})
	if !n.cfg.Upstream || n.loss.paused && !n.gaps[i].passedOn() {
		n.abandon(i, i+1)
		return
	}
	n.askAt = min(n.askAt, now)
	n.trim()
}

func (n *Node) trim() { n.abandon(0, max(0, len(n.gaps)-maxGaps)) }

// passOn asks upstream for a packet that the next gossip hop wants, and reports
// whether the request may go that far.
func (n *Node) passOn(id seq.ID, from Reach, now time.Duration) bool {
	reach := Reach{from.Diameter + 1, min(from.Limit, n.cfg.Diameter)}
	if !n.cfg.Upstream || reach.Diameter > reach.Limit {
		return false
	}
	n.stats.PassedOn++
	n.fetch(id.Num, reach, now)
	return true
}

// canFetch reports whether a packet that has been here can be asked for again.
func (n *Node) canFetch(id seq.ID) bool { return n.cfg.Upstream && n.hasSeen(id) }

// fetch makes a gap of a packet that has been here, and has been wanted since a time.
func (n *Node) fetch(num seq.Num, reach Reach, since time.Duration) {
	i := n.search(num)
	if i < len(n.gaps) && n.gaps[i].contains(num) {
		return // for another branch
	}
	if i > 0 {
		if g := &n.gaps[i-1]; g.end() == num && g.Reach == reach && g.tries == 0 && g.Count < maxBatch {
			g.Count++
			return
		}
	}
	n.await(i, Wanted{Range{num, 1}, reach}, since)
}

// fill takes a packet that is awaited, and reports whether it is a repair for which
// this router asked on its own behalf.
func (n *Node) fill(num seq.Num, diameter uint8, now time.Duration) (own bool) {
	i, j := n.isolate(Range{num, 1})
	switch g := &n.gaps[i]; {
	case g.passedOn():
	case diameter == 0:
		n.stats.Late++
	default:
		own = true
		n.stats.Repaired[diameter]++
		n.stats.Delay[diameter] += now - g.since
	}
	n.remove(i, j)
	n.trim()
	return own
}

// search returns the index of the first gap that ends after num.
func (n *Node) search(num seq.Num) int {
	return sort.Search(len(n.gaps), func(i int) bool { return n.gaps[i].end().Sub(num) > 0 })
}

func (n *Node) hasSeen(id seq.ID) bool {
	return n.following && id.Epoch == n.seen.Epoch && id.Num.Sub(n.seen.Num) <= 0
}

func (n *Node) awaits(id seq.ID) bool {
	i := n.search(id.Num)
	return id.Epoch == n.seen.Epoch && i < len(n.gaps) && n.gaps[i].contains(id.Num)
}

// Hopeless reports whether a packet that is missing will not be repaired, so that
// the tail need not wait for it.
func (n *Node) Hopeless(id seq.ID) bool { return n.hasSeen(id) && !n.awaits(id) }

// isolate splits gaps so that gaps[i:j] are just what is awaited of r.
func (n *Node) isolate(r Range) (i, j int) {
	split := func(at seq.Num) int {
		i := n.search(at)
		if i == len(n.gaps) || at.Sub(n.gaps[i].First) <= 0 {
			return i
		}
		rest, before := n.gaps[i], int(at.Sub(n.gaps[i].First))
		n.gaps[i].Count, rest.Range = before, Range{at, rest.Count - before}
		n.gaps = slices.Insert(n.gaps, i+1, rest)
		return i + 1
	}
	i = split(r.First)
	return i, max(i, split(r.end()))
}

func (n *Node) remove(i, j int) {
	if i == 0 && j < len(n.gaps) { // the usual case needs no copying
		n.gaps = n.gaps[j:]
	} else if n.gaps = slices.Delete(n.gaps, i, j); len(n.gaps) == 0 {
		n.askAt = never
	}
}

// abandon gives up gaps[i:j].
func (n *Node) abandon(i, j int) {
	for _, g := range n.gaps[i:j] {
		if !g.passedOn() {
			n.stats.GivenUp += uint64(g.Count)
		}
		n.abandoned = append(n.abandoned[max(0, len(n.abandoned)+1-maxAbandoned):], g.Range)
	}
	n.remove(i, j)
}

// GaveUp reports whether a packet is among the last that were given up.
func (n *Node) GaveUp(id seq.ID) bool {
	return id.Epoch == n.seen.Epoch && slices.ContainsFunc(n.abandoned, func(r Range) bool { return r.contains(id.Num) })
}

// ask sends one request for the gaps that are due, as many as it holds.
func (n *Node) ask(now time.Duration, h Host) {
	var wanted []Wanted
	n.askAt = never
	if len(n.gaps) > 0 && now-n.gaps[0].since >= lasting && n.loss.overdue() {
		for i := range n.gaps { // no more tries, but time for what is in the queue
			n.gaps[i].tries, n.gaps[i].due = MaxTries, now+2*maxBackoff
		}
	}
	for i, room := 0, maxBatch; i < len(n.gaps); i++ {
		g := &n.gaps[i]
		switch {
		case now < g.due:
		case g.tries == MaxTries || !n.cfg.Upstream:
			n.abandon(i, i+1)
			i--
			continue
		case len(wanted) < maxAsked && g.Count <= room:
			if g.tries > 0 {
				n.stats.Retried += uint64(g.Count)
			} else if !g.passedOn() {
				n.stats.Requested += uint64(g.Count)
			}
			wanted, room = append(wanted, g.Wanted), room-g.Count
			g.tries++
			g.due = now + backoff(n.timeout(), g.tries)
		}
		n.askAt = min(n.askAt, g.due)
	}
	if n.quietUntil = now + spacing; wanted != nil {
		h.Ask(&Request{Epoch: n.seen.Epoch, Stamp: n.stamp(now), Seen: n.seen.Num, Probe: n.heardProbe, Wanted: wanted})
	}
}

func (n *Node) stamp(now time.Duration) uint32 { return uint32((now - n.born).Microseconds()) }

func backoff(first time.Duration, tries uint8) time.Duration {
	return max(first, min(first<<(max(tries, 1)-1), maxBackoff))
}

// timeout is how long a repair from the previous gossip hop should take at most.
func (n *Node) timeout() time.Duration {
	if n.stats.RoundTrip == 0 {
		return assumedRoundTrip*3/2 + slack
	}
	return n.stats.RoundTrip*3/2 + slack
}

// Patience returns how long the tail should hold packets for a missing one: the
// time for every try. Its floor outlasts a stall of any router on the way.
func (n *Node) Patience() time.Duration {
	return min(max((MaxTries+1)*(n.timeout()+n.upstreamWait), MinPatience), MaxPatience)
}

// Acked takes a GAck from the previous gossip hop.
func (n *Node) Acked(a *Ack, now time.Duration) {
	if !n.following || a.Epoch != n.seen.Epoch {
		return
	}
	n.measure(time.Duration(n.stamp(now)-a.Stamp) * time.Microsecond)
	for _, answer := range a.Answers {
		switch answer.Verdict {
		case Gone:
			n.abandon(n.isolate(answer.Range))
		case Pending:
			n.upstreamWait = min(a.Wait, MaxPatience)
			i, j := n.isolate(answer.Range)
			for ; i < j; i++ {
				g := &n.gaps[i]
				g.due = max(g.due, now+backoff(n.timeout()+n.upstreamWait, g.tries))
			}
		case Resent: // if it does not come, it is asked for again
		}
	}
	n.trim()
}

// measure follows a shorter round trip at once and a longer one slowly: to ask too
// early is cheap, and one stall must not slow the repairs that follow it.
func (n *Node) measure(sample time.Duration) {
	switch rtt := &n.stats.RoundTrip; {
	case sample > MaxPatience:
	case *rtt == 0 || sample < *rtt:
		*rtt = max(sample, time.Microsecond)
	default:
		*rtt += min(sample-*rtt, *rtt+slack) / 8
	}
}
