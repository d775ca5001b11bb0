package glrp

import (
	"encoding/binary"
	"math"
	"time"

	"lsrd/internal/mpls"
	"lsrd/internal/seq"
)

// The bounds on a message, which keep it within any MTU and bound the work that
// it causes.
const (
	maxAsked    = 64   // ranges in a Request
	maxAnswered = 128  // ranges in an Ack
	maxBatch    = 4096 // packets in either
)

// Range is a run of packets of one epoch.
type Range struct {
	First seq.Num
	Count int
}

func (r Range) end() seq.Num { return r.First.Add(int64(r.Count)) }

func (r Range) contains(n seq.Num) bool {
	d := n.Sub(r.First)
	return d >= 0 && d < int64(r.Count)
}

// Request is the content of a GReq.
type Request struct {
	Epoch seq.Epoch
	// Stamp is the age of the sender's state, in microseconds. It comes back in the
	// Ack, which measures the round trip.
	Stamp uint32
	// Seen is the highest number, and Probe the last probe, that has reached the
	// sender. They show whether an earlier repair can still be on its way.
	Seen   seq.Num
	Probe  uint32
	Wanted []Wanted
}

// Wanted is a run of packets that is asked for.
type Wanted struct {
	Range
	Reach
}

// Reach says how far a request has come, in gossip hops, and how far it may go.
type Reach struct{ Diameter, Limit uint8 }

// Ack is the content of a GAck.
type Ack struct {
	Epoch seq.Epoch
	Stamp uint32
	// Wait is how long a Pending packet may be expected to take.
	Wait    time.Duration
	Answers []Answer
}

// Answer is the verdict on a run of packets.
type Answer struct {
	Range
	Verdict Verdict
}

// Verdict says what comes of a request.
type Verdict uint8

// The verdicts.
const (
	Resent  Verdict = 1 + iota // found, and on its way
	Pending                    // awaited from upstream, or waiting for room in the queue
	Gone                       // not to be had, or not within the budget
)

func (a *Ack) add(r Range, v Verdict) {
	if last := len(a.Answers) - 1; last >= 0 && a.Answers[last].Verdict == v && a.Answers[last].end() == r.First {
		a.Answers[last].Count += r.Count
	} else if len(a.Answers) < maxAnswered { // else it is asked for again
		a.Answers = append(a.Answers, Answer{r, v})
	}
}

// docs/wire-format.md gives the encodings.

var be = binary.BigEndian

const (
	requestLen = 20
	ackLen     = 12
	rangeLen   = 8
)

func appendRange(b []byte, r Range, tag uint8) []byte {
	return be.AppendUint64(b, uint64(tag)<<56|uint64(r.Count)<<40|uint64(r.First))
}

// parseRanges hands each range in b to add, and reports whether all are valid.
func parseRanges(b []byte, most int, add func(r Range, tag uint8) bool) bool {
	if len(b) == 0 || len(b)%rangeLen != 0 || len(b) > most*rangeLen {
		return false
	}
	for total := 0; len(b) > 0; b = b[rangeLen:] {
		v := be.Uint64(b)
		r := Range{seq.Num(v & (1<<40 - 1)), int(uint16(v >> 40))}
		if total += r.Count; r.Count == 0 || total > maxBatch || !r.First.Valid() || !add(r, b[0]) {
			return false
		}
	}
	return true
}

// Append adds the encoding of r to b.
func (r *Request) Append(b []byte) []byte {
	b = be.AppendUint32(be.AppendUint32(b, uint32(r.Epoch)), r.Stamp)
	b = be.AppendUint32(be.AppendUint64(b, uint64(r.Seen)), r.Probe)
	for _, w := range r.Wanted {
		b = appendRange(b, w.Range, w.Limit<<4|w.Diameter)
	}
	return b
}

// ParseRequest reads what Append wrote, and reports whether b is valid.
func ParseRequest(b []byte) (*Request, bool) {
	if len(b) < requestLen {
		return nil, false
	}
	r := &Request{Epoch: seq.Epoch(be.Uint32(b)), Stamp: be.Uint32(b[4:]), Seen: seq.Num(be.Uint64(b[8:])), Probe: be.Uint32(b[16:])}
	return r, r.Epoch <= seq.MaxEpoch && r.Seen.Valid() && parseRanges(b[requestLen:], maxAsked, func(run Range, tag uint8) bool {
		reach := Reach{Diameter: tag & MaxDiameter, Limit: tag >> 4}
		r.Wanted = append(r.Wanted, Wanted{run, reach})
		return reach.Diameter >= 1 && reach.Diameter <= reach.Limit
	})
}

// Append adds the encoding of a to b.
func (a *Ack) Append(b []byte) []byte {
	b = be.AppendUint32(be.AppendUint32(b, uint32(a.Epoch)), a.Stamp)
	b = be.AppendUint32(b, uint32(min(a.Wait.Microseconds(), math.MaxUint32)))
	for _, answer := range a.Answers {
		b = appendRange(b, answer.Range, uint8(answer.Verdict))
	}
	return b
}

// ParseAck reads what Append wrote, and reports whether b is valid.
func ParseAck(b []byte) (*Ack, bool) {
	if len(b) < ackLen {
		return nil, false
	}
	a := &Ack{Epoch: seq.Epoch(be.Uint32(b)), Stamp: be.Uint32(b[4:]), Wait: time.Duration(be.Uint32(b[8:])) * time.Microsecond}
	return a, a.Epoch <= seq.MaxEpoch && parseRanges(b[ackLen:], maxAnswered, func(run Range, tag uint8) bool {
		a.Answers = append(a.Answers, Answer{run, Verdict(tag)})
		return Verdict(tag) >= Resent && Verdict(tag) <= Gone
	})
}

// A probe is a control message that names the last packet sent. Its payload is
// probeKind, three zeros and a serial number.
const (
	probeKind = 'G'
	probeLen  = 8
)

// IsProbe reports whether p is GLRP's probe, which goes no further than the next
// gossip router.
func IsProbe(p seq.Packet) bool {
	return p.Type() == seq.Control && len(p.Payload()) == probeLen && p.Payload()[0] == probeKind
}

// A retransmitted copy carries its diameter in the TTL of its sequence label, as
// far as the router that asked for it.

func diameterOf(p seq.Packet) uint8 {
	if p.Marks()&seq.Retransmitted == 0 {
		return 0
	}
	return min(mpls.ReadLSE(p).TTL(), MaxDiameter)
}

func setDiameter(p seq.Packet, d uint8) { mpls.ReadLSE(p).WithTTL(d).Put(p) }
