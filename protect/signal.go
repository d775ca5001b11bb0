package protect

import (
	"encoding/binary"
	"time"

	"lsrd/internal/seq"
)

// signalKind is the first byte of a control message of lossless reroute.
type signalKind uint8

const (
	// kindAck goes back from the merge point: every packet up to its ID is safe.
	kindAck signalKind = 16 + iota
	// kindTurn goes back from a router that has stopped forwarding.
	kindTurn
	// kindProbe goes down the working path while the backup carries the traffic.
	kindProbe
	// kindEcho is the merge point's answer to a probe. It re-arms each router.
	kindEcho
)

// signalLen is the payload of a signal: its kind, a zero, and a round.
const signalLen = 4

// signalBuffer holds the signal that was made last.
type signalBuffer [seq.Overhead + signalLen]byte

func (b *signalBuffer) make(k signalKind, id seq.ID, round uint16) seq.Packet {
	b[seq.Overhead] = byte(k)
	binary.BigEndian.PutUint16(b[seq.Overhead+2:], round)
	return seq.Seal(b[:], seq.Control, id)
}

// readSignal returns kind 0 for any packet that is not an intact signal.
func readSignal(p seq.Packet) (k signalKind, round uint16) {
	if p.Type() != seq.Control || len(p.Payload()) != signalLen {
		return 0, 0
	}
	if k = signalKind(p.Payload()[0]); k < kindAck || k > kindEcho || !p.Intact() {
		return 0, 0
	}
	return k, binary.BigEndian.Uint16(p.Payload()[2:])
}

// AckInterval is the least time between two acknowledgements of one LSP.
const AckInterval = time.Millisecond

// MergePoint is the last router of a protected segment. It tells the others, on
// the backward LSP, which copies they need keep no longer. The zero value is
// ready for use, and sends nothing while no traffic flows.
type MergePoint struct {
	last seq.ID
	owed bool
	due  time.Duration
	buf  signalBuffer
}

// Passed notes a packet that has left the resequencer.
func (m *MergePoint) Passed(id seq.ID) { m.last, m.owed = id, true }

// Answer returns the echo to send back if p is a probe, and otherwise nil.
func (m *MergePoint) Answer(p seq.Packet) seq.Packet {
	k, round := readSignal(p)
	if k != kindProbe {
		return nil
	}
	return m.buf.make(kindEcho, p.ID(), round)
}

// Pop returns the acknowledgement to send back, if one is due.
func (m *MergePoint) Pop(now time.Duration) seq.Packet {
	if !m.owed || now < m.due {
		return nil
	}
	m.owed, m.due = false, now+AckInterval
	return m.buf.make(kindAck, m.last, 0)
}

// Deadline returns when Pop will next have work.
func (m *MergePoint) Deadline() (time.Duration, bool) { return m.due, m.owed }
