package hop

import (
	"fmt"
	"time"

	"lsrd/internal/bucket"
	"lsrd/rsvp/internal/wire"
)

const (
	// minUpkeepRate is the least that is allowed of messages other than signalling.
	minUpkeepRate = 1000
	// handshakeRate bounds the challenges answered in a second.
	handshakeRate = 1000

	// sendRate, in messages a second, spares a neighbour that cannot acknowledge.
	// They leave in bursts of up to sendBurst's worth.
	sendRate  = 20000
	sendBurst = 10 * time.Millisecond
)

// limits are the rates that apply to one neighbour.
type limits struct {
	// From it. Each kind of message has its own, so that a flood of one kind does
	// not starve what keeps its other state alive.
	signalling, hellos, notesIn, acks, summaries, challengesIn, responses bucket.Bucket
	// Toward it.
	pace, notesOut, challengesOut bucket.Bucket
	// Of the calls to Hooks.Throttled, and of NeighborKeyTrouble.
	complaints, keyReports bucket.Bucket
}

// newLimits returns full buckets for a Settings.MaxMessageRate.
func newLimits(maxRate int) limits {
	signalling, pace := uint64(bucket.MaxTokens), uint64(sendRate)
	if maxRate > 0 {
		// The neighbour is likely to have the same limit.
		signalling, pace = uint64(maxRate), min(pace, uint64(maxRate))
	}
	perSecond := func(rate uint64) bucket.Bucket { return bucket.New(rate, rate) }
	upkeep := perSecond(max(signalling, minUpkeepRate))
	return limits{
		signalling: perSecond(signalling), challengesIn: perSecond(handshakeRate),
		hellos: upkeep, notesIn: upkeep, acks: upkeep, summaries: upkeep, responses: upkeep, notesOut: upkeep,
		pace:          bucket.New(pace, max(bucket.Tokens(pace, sendBurst), min(pace/2+1, 32))),
		challengesOut: bucket.New(uint64(time.Second/firstRetry), 1),
		complaints:    perSecond(1),
		keyReports:    bucket.New(1, 4),
	}
}

// of returns the limit that a message from the neighbour counts against.
func (m *limits) of(in *incoming) *bucket.Bucket {
	switch {
	case in.note:
		return &m.notesIn
	case in.Type == wire.MsgHello:
		return &m.hellos
	case in.Type == wire.MsgAck:
		return &m.acks
	case in.Type == wire.MsgSrefresh:
		return &m.summaries
	case in.Type == wire.MsgIntegrityResponse:
		return &m.responses
	}
	return &m.signalling
}

// admit applies the rate limit. What exceeds it is not acknowledged, so a
// reliable sender backs off and tries again.
func (n *neighbor) admit(in *incoming) bool {
	l, limit := n.layer, n.limits.of(in)
	if limit.Allow(l.now(), 1) {
		return true
	}
	l.discard(n, discardRate, "")
	if limit != &n.limits.signalling {
		return false
	}
	n.takeAcks(in) // those that ride in the flood
	if n.limits.complaints.Allow(l.now(), 1) {
		n.lastError = fmt.Sprintf("over the limit of %d messages a second", l.settings.MaxMessageRate)
		if l.hooks.Throttled != nil {
			l.hooks.Throttled(in.delivery())
		}
	}
	return false
}
