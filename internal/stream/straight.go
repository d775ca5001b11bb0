package stream

// This file is the short way for entries that hold nothing back: they number or
// cache a packet where it lies, and their host sends it as it would any other.

import (
	"time"

	"lsrd/internal/seq"
)

// Straight reports whether every data packet of m leaves at once by its only branch.
func (m *Member) Straight() bool { return m.straight }

func (m *Member) isStraight() bool {
	for i, st := range &m.stream.stages {
		switch st.(type) {
		case gapStage, *numberStage:
		default:
			if m.takes>>i&1 != 0 {
				return false
			}
		}
	}
	return len(m.Entry.Out) == 1 && m.onward() == 1 && !m.Entry.Local && !m.Entry.Police
}

// Number is Input for a straight member that numbers, but the host is to send b. Its
// first seq.Overhead bytes are room for the header.
func (t *Set) Number(m *Member, b []byte, typ seq.Type, tc uint8, now time.Duration) {
	p := m.stream.number.seal(b, typ)
	if g := m.gossip; g != nil {
		g.keep(m, p, tc, maxTTL, now)
	}
}

// Relay is Number for a straight member that does not number. If m does, or b is no
// data packet, it does nothing and reports false: b must then go to Input.
func (t *Set) Relay(m *Member, b []byte, tc, ttl uint8, now time.Duration) bool {
	p, err := seq.Parse(b)
	if err != nil || p.Type() == seq.Control || m.Entry.Stages.Number {
		return false
	}
	if g := m.gossip; g != nil {
		g.in = m.Key
		g.node.Arrived(p, now)
		g.keep(m, p, tc, ttl, now)
	}
	return true
}

// keep caches a packet of a straight member. What that makes due is left to Advance.
func (g *gossip) keep(m *Member, p seq.Packet, tc, ttl uint8, now time.Duration) {
	g.out, g.like.TC, g.like.TTL, g.like.Branches = m, tc, ttl, 1
	g.node.Forwarded(p, now)
	if at := never(g.node.Deadline()); at < g.stream.due {
		g.stream.wakeAt(at)
	}
}
