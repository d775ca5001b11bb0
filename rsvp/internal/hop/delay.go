package hop

import (
	"math/bits"
	"net/netip"
	"slices"
	"time"
)

// Delay bounds the time that a packet takes to reach a neighbour, as half of the
// round trip of a Hello. The zero value is not yet measured.
type Delay struct{ Min, Max time.Duration }

const (
	// firstSamples are taken back to back, so that a new neighbour has a Delay
	// after that many round trips. keptSamples is the window from then on.
	firstSamples = 4
	keptSamples  = 16
	delayUnit    = time.Millisecond
)

// delayMeter measures a Delay. A busy machine only ever adds to a sample, so the
// least is taken for Min, and the slowest quarter is left out of Max.
type delayMeter struct {
	Delay
	samples [keptSamples]time.Duration
	taken   int
	askedAt time.Duration
	// unanswered counts the requests since the last ack. An ack does not say
	// which it answers, so it is a sample only if there was one (Karn's rule).
	unanswered int
}

// Delay returns the delay of the link to p.
func (l *Layer) Delay(p Peer) Delay {
	if n := l.neighbors[p]; n != nil {
		return n.delay.Delay
	}
	return Delay{}
}

func (n *neighbor) needsSamples() bool {
	return n.layer.settings.MeasureDelay && n.delay.taken < firstSamples
}

// request sends a Hello request.
func (n *neighbor) request(theirs uint32) {
	n.delay.askedAt = n.layer.now()
	n.delay.unanswered++
	n.sendHello(false, theirs, netip.Addr{})
}

// timeAck takes a sample from the ack of a Hello.
func (n *neighbor) timeAck() {
	m := &n.delay
	requests := m.unanswered
	if m.unanswered = 0; requests == 0 || !n.layer.settings.MeasureDelay {
		return
	}
	if requests == 1 && m.add((n.layer.now()-m.askedAt)/2) {
		n.notify(NeighborDelay)
	}
	if n.needsSamples() {
		n.request(n.hello.theirs)
	}
}

// add reports whether a sample changes the Delay. Each change is signalled on
// every LSP that depends on it, so the figures are coarse and slow to move.
func (m *delayMeter) add(sample time.Duration) bool {
	m.samples[m.taken%keptSamples] = sample
	if m.taken++; m.taken < firstSamples {
		return false
	}
	sorted := slices.Sorted(slices.Values(m.samples[:min(m.taken, keptSamples)]))
	least, most := sorted[0], sorted[len(sorted)*3/4-1]
	slack := delayUnit + m.Min/4
	if m.Max != 0 && (least-m.Min).Abs() <= slack && most <= m.Max+slack && 2*most+slack >= m.Max {
		return false
	}
	// Max is rounded up to three significant bits.
	step := delayUnit << max(0, bits.Len64(uint64(most/delayUnit))-3)
	old := m.Delay
	m.Delay = Delay{Min: least.Truncate(delayUnit), Max: most.Truncate(step) + step}
	return m.Delay != old
}
