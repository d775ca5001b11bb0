package traffic

import (
	"fmt"
	"time"

	"lsrd/internal/units"
)

// Interval is the time that one Sample covers.
const Interval = 50 * time.Millisecond

// maxSamples bounds a flow's history; what happens later counts in the last sample.
const maxSamples = int(time.Hour / Interval)

// Result is what one receiver saw of a flow. The counts are of packets for UDP
// and of bytes for TCP.
type Result struct {
	Sent uint64
	// Received counts each packet once, and only if it is intact.
	Received uint64
	// Lost is Sent less Received.
	Lost       uint64
	Duplicated uint64
	// Reordered packets arrived after one with a higher number (RFC 4737 section 3).
	Reordered uint64
	Corrupt   uint64
	// Overflowed packets reached the receiver's socket and found it full: a
	// fault of the measurement. They count as lost too.
	Overflowed uint64
	// Retransmitted counts TCP segments.
	Retransmitted uint64

	// Bytes counts what was received: whole IP packets for UDP, payload for TCP.
	Bytes uint64
	Start time.Time
	// Elapsed runs from Start to the last arrival.
	Elapsed time.Duration
	// LongestGap is the longest time between two arrivals. LongestPause, the
	// longest between two departures, is how much of it a UDP sender may have caused.
	LongestGap, LongestPause time.Duration
	// Delay is one-way, and measured for UDP only.
	Delay Delay
	// Samples[i] covers the Interval that begins at Start + i*Interval.
	Samples []Sample
}

// Sample is one Interval of a flow.
type Sample struct {
	// Sent, Lost and Delay describe the UDP packets that left in the interval.
	Sent, Lost uint64
	Delay      Delay
	// Bytes arrived in the interval.
	Bytes uint64
}

// Delay sums up the delays of some packets.
type Delay struct {
	Packets         uint64
	Min, Max, Total time.Duration
}

// Mean returns the mean delay, or 0 for no packets.
func (d Delay) Mean() time.Duration { return d.Total / time.Duration(max(d.Packets, 1)) }

func (d *Delay) add(delay time.Duration) {
	if d.Packets == 0 || delay < d.Min {
		d.Min = delay
	}
	d.Packets++
	d.Max = max(d.Max, delay)
	d.Total += delay
}

// Throughput returns the rate of arrival in the sample.
func (s Sample) Throughput() units.Rate { return rate(s.Bytes, Interval) }

// Throughput returns the mean rate of arrival.
func (r Result) Throughput() units.Rate { return rate(r.Bytes, r.Elapsed) }

func rate(bytes uint64, d time.Duration) units.Rate {
	if d <= 0 {
		return 0
	}
	return units.Rate(float64(bytes) * 8 / d.Seconds())
}

// AddedDelay returns how much longer packets took at the end of a UDP flow than at
// its start, or false if either end has none. It compares the quickest packets of
// each, which leaves out what a busy machine adds.
func (r Result) AddedDelay() (time.Duration, bool) {
	const span = int(250 * time.Millisecond / Interval)
	quickest := func(samples []Sample) (all Delay) {
		for _, s := range samples {
			if s.Delay.Packets > 0 {
				all.add(s.Delay.Min)
			}
		}
		return all
	}
	sending := r.Samples
	for len(sending) > 0 && sending[len(sending)-1].Sent == 0 {
		sending = sending[:len(sending)-1]
	}
	if len(sending) < 2*span {
		return 0, false
	}
	first, last := quickest(sending[:span]), quickest(sending[len(sending)-span:])
	return last.Min - first.Min, first.Packets > 0 && last.Packets > 0
}

// Perfect says that something was sent, and all of it arrived once, intact and in order.
func (r Result) Perfect() bool {
	return r.Sent > 0 && r.Lost+r.Duplicated+r.Reordered+r.Corrupt == 0
}

func (r Result) String() string {
	s := fmt.Sprintf("sent %d, lost %d, duplicated %d, reordered %d, corrupt %d, longest gap %v, mean delay %v",
		r.Sent, r.Lost, r.Duplicated, r.Reordered, r.Corrupt, r.LongestGap, r.Delay.Mean())
	if r.Overflowed > 0 {
		s += fmt.Sprintf(" (the receiver's socket dropped %d)", r.Overflowed)
	}
	return s
}

// sampleIndex returns the sample for a time since the flow's start.
func sampleIndex(at time.Duration) int { return min(max(int(at/Interval), 0), maxSamples-1) }

// grown returns s, extended with zeros so that it has index i.
func grown[T any](s []T, i int) []T {
	if i < len(s) {
		return s
	}
	return append(s, make([]T, i+1-len(s))...)
}

func (r *Result) sample(i int) *Sample {
	r.Samples = grown(r.Samples, i)
	return &r.Samples[i]
}

// arrive records good bytes, at a time since the flow's start.
func (r *Result) arrive(at time.Duration, bytes int) {
	if r.Bytes > 0 {
		r.LongestGap = max(r.LongestGap, at-r.Elapsed)
	}
	r.Elapsed = max(r.Elapsed, at)
	r.Bytes += uint64(bytes)
	r.sample(sampleIndex(at)).Bytes += uint64(bytes)
}
