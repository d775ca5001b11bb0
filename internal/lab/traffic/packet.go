package traffic

import (
	"bytes"
	"encoding/binary"
	"sync"
	"time"
)

// A UDP payload is the packet's number (32 bits), its time of departure since the
// flow's start (64 bits), and bytes of the pattern that depend on both.
const (
	headerSize = 12
	minPayload = headerSize + 4
)

// format makes and checks the packets of one flow.
type format struct {
	key      uint64 // tells this flow's packets from another's
	sizes    []int
	overhead int // of the IP and UDP headers
}

func (f format) size(number uint32) int { return f.sizes[int(number)%len(f.sizes)] }

func (f format) filler(number uint32, left time.Duration) []byte {
	const golden = 0x9e3779b97f4a7c15
	return pattern(f.key+uint64(number)*golden+uint64(left), f.size(number)-f.overhead-headerSize)
}

func (f format) append(b []byte, number uint32, left time.Duration) []byte {
	b = binary.BigEndian.AppendUint32(b, number)
	b = binary.BigEndian.AppendUint64(b, uint64(left))
	return append(b, f.filler(number, left)...)
}

func (f format) parse(b []byte) (number uint32, left time.Duration, intact bool) {
	if len(b) < minPayload {
		return 0, 0, false
	}
	number, left = binary.BigEndian.Uint32(b), time.Duration(binary.BigEndian.Uint64(b[4:]))
	return number, left, number < MaxCount && bytes.Equal(b[headerSize:], f.filler(number, left))
}

// tally is one receiver's account of a UDP flow.
type tally struct {
	mu sync.Mutex // between take and Flow.Progress
	Result
	format format
	seen   []uint64 // a bit for each number
	next   uint32   // one more than the highest number seen
}

// take accounts for a payload that arrived at a time since the flow's start.
func (t *tally) take(payload []byte, at time.Duration) {
	number, left, intact := t.format.parse(payload)
	t.mu.Lock()
	defer t.mu.Unlock()
	if !intact {
		t.Corrupt++
		return
	}
	word, bit := int(number/64), uint64(1)<<(number%64)
	t.seen = grown(t.seen, word)
	if t.seen[word]&bit != 0 {
		t.Duplicated++
		return
	}
	t.seen[word] |= bit
	if number < t.next {
		t.Reordered++
	}
	t.next = max(t.next, number+1)
	t.Received++
	t.arrive(at, t.format.size(number))
	t.Delay.add(at - left)
	t.sample(sampleIndex(left)).Delay.add(at - left)
}

// Progress is what the first receiver of a UDP flow has seen so far.
type Progress struct {
	// Missing lists the packets asked about that have not arrived.
	Missing []uint64
	// The rest is of the whole flow, as in Result.
	Duplicated, Reordered, Corrupt uint64
}

// Progress asks about the packets from first up to end, which are values of Sent.
func (f *Flow) Progress(first, end uint64) Progress {
	t := f.tally
	t.mu.Lock()
	defer t.mu.Unlock()
	p := Progress{Duplicated: t.Duplicated, Reordered: t.Reordered, Corrupt: t.Corrupt}
	for n := first; n < end; n++ {
		if n/64 >= uint64(len(t.seen)) || t.seen[n/64]>>(n%64)&1 == 0 {
			p.Missing = append(p.Missing, n)
		}
	}
	return p
}

// departures is the sender's account of a UDP flow.
type departures struct {
	perSample          []uint64
	last, longestPause time.Duration
}

func (d *departures) add(at time.Duration) {
	if len(d.perSample) > 0 {
		d.longestPause = max(d.longestPause, at-d.last)
	}
	d.last = at
	i := sampleIndex(at)
	d.perSample = grown(d.perSample, i)
	d.perSample[i]++
}

// settle returns the result, given what was sent.
func (t *tally) settle(d departures) Result {
	for i, sent := range d.perSample {
		s := t.sample(i)
		s.Sent, s.Lost = sent, sent-s.Delay.Packets
		t.Sent += sent
	}
	t.Lost, t.LongestPause = t.Sent-t.Received, d.longestPause
	return t.Result
}
