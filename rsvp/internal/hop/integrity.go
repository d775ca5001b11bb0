package hop

import (
	"encoding/binary"
	"fmt"
	"time"

	"lsrd/rsvp/internal/wire"
)

// authState is the receiving side of a neighbour's security associations.
type authState struct {
	windows map[wire.KeyID]*replayWindow // made only for a right digest
	latest  *replayWindow                // of the last message accepted

	challenge  wire.Challenge // the one outstanding, if challenged
	challenged bool
	// quietUntil is when a challenge from it may next bring its refreshes forward.
	quietUntil time.Duration

	trouble string
}

// nextSequence returns an NTP timestamp, or more if the clock has not moved, so
// that the numbers keep rising over a restart (RFC 2747 section 3.2).
func (l *Layer) nextSequence() uint64 {
	const unixEpoch = 2208988800 // in NTP seconds
	now := l.timers.Now()
	stamp := uint64(now.Unix()+unixEpoch)<<32 | uint64(now.Nanosecond())<<32/uint64(time.Second)
	if l.sequence == 0 || compareSequence(stamp, l.sequence) > 0 {
		l.sequence = stamp
	} else {
		l.sequence++
	}
	return l.sequence
}

// sign returns msg signed with key, by default the ring's, or nil if it has none.
func (l *Layer) sign(msg []byte, keys keyring, key *Key) []byte {
	if key == nil {
		if key = keys.signing(l.timers.Now()); key == nil {
			return nil
		}
	}
	in := wire.Integrity{Handshake: true, KeyID: wire.KeyID(key.ID), Sequence: l.nextSequence()}
	l.signed = wire.Sign(l.signed[:0], msg, in, key.mac())
	return l.signed
}

// verify checks the digest of a message on a link that has keys. If it fails,
// trouble says why.
func (l *Layer) verify(in *incoming) (why event, trouble string) {
	if !in.signed {
		return discardUnsigned, "INTEGRITY is required, but the neighbour does not sign its messages"
	}
	keys, id := in.link.keys(), in.integrity.KeyID
	switch key := keys.find(uint64(id)); {
	case key == nil:
		return discardUnknownKey, fmt.Sprintf("INTEGRITY failed: the neighbour signs with key %d, which the link does not have", id)
	case wire.Verify(in.raw, key.mac()) != nil:
		return discardDigest, fmt.Sprintf("INTEGRITY failed: wrong key: the neighbour has another secret or algorithm for %v", key)
	case !keys.accepts(key, l.timers.Now()):
		return discardExpiredKey, fmt.Sprintf("INTEGRITY failed: the neighbour signs with %v, which has expired", key)
	}
	return 0, ""
}

// authenticate returns the sender of a message that may be believed, or nil.
func (l *Layer) authenticate(in *incoming) *neighbor {
	secured := len(in.link.Keys) > 0 && !in.vouched
	if secured {
		if why, trouble := l.verify(in); trouble != "" {
			// An entry made for a stranger only shows the fault, and leaves room
			// for real neighbours.
			limit := 0
			if in.from.Link != "" {
				limit = maxNeighbors / 2
			}
			n := l.neighbor(in.from, limit)
			l.discard(n, why, trouble)
			if n != nil {
				n.active = l.now()
				n.keyTrouble(trouble)
			}
			return nil
		}
	}
	n := l.neighbor(in.from, maxNeighbors)
	if n == nil {
		l.discard(nil, discardTableFull, "")
		return nil
	}
	if secured && !n.fresh(in) {
		return nil
	}
	if in.signed && len(in.link.Keys) == 0 {
		n.keyTrouble(noKeyHere)
	} else {
		n.auth.trouble = ""
	}
	return n
}

const noKeyHere = "the neighbour uses INTEGRITY, but the link has no key"

func (n *neighbor) keyTrouble(text string) {
	if text != n.auth.trouble {
		n.auth.trouble = text
		if n.limits.keyReports.Allow(n.layer.now(), 1) {
			n.notify(NeighborKeyTrouble)
		}
	}
}

// fresh checks the sequence number of a message whose digest is right (RFC 2747
// sections 4.2 and 4.3).
func (n *neighbor) fresh(in *incoming) bool {
	l, s := n.layer, &n.auth
	id, seq := in.integrity.KeyID, in.integrity.Sequence
	w := s.windows[id]
	var start bool
	if in.Type == wire.MsgIntegrityResponse {
		if echo, _ := wire.Find[wire.Challenge](in.Message); !s.challenged || echo != s.challenge {
			l.discard(n, discardHandshake, "")
			return false
		}
		start = w == nil || w.below(seq)
	} else if w == nil {
		// A neighbour that will not shake hands has to be taken at its word. One
		// that changes keys and goes on counting has nothing to prove.
		start = !in.integrity.Handshake || s.latest != nil && compareSequence(seq, s.latest.highest()) > 0
	}
	if start {
		if s.windows == nil {
			s.windows = map[wire.KeyID]*replayWindow{}
		}
		w = &replayWindow{floor: seq - 1}
		s.windows[id] = w
	}
	if w != nil && w.accept(seq) {
		// Any challenge is void now: a late response must not move the window back.
		s.latest, s.challenged = w, false
		return true
	}
	if w == nil {
		l.discard(n, discardHandshake, "")
	} else {
		l.discard(n, discardReplay, "INTEGRITY failed: a replayed or very late message")
	}
	// Numbers that are too low may also mean a restart with the clock set back.
	if in.integrity.Handshake && (w == nil || w.below(seq)) {
		n.sendChallenge(in.link, in.link.keys().find(uint64(id)))
	}
	return false
}

// introduce challenges a neighbour before it has spoken. Its first message then
// need not be discarded, and if its key is wrong the response shows that here too.
func (n *neighbor) introduce() {
	if n.auth.latest != nil {
		return
	}
	link := n.layer.link(n.peer)
	if key := link.keys().signing(n.layer.timers.Now()); key != nil {
		n.sendChallenge(link, key)
	}
}

func (n *neighbor) sendChallenge(link *Link, key *Key) {
	l, s := n.layer, &n.auth
	if !n.limits.challengesOut.Allow(l.now(), 1) {
		return
	}
	if id := wire.KeyID(key.ID); !s.challenged || s.challenge.KeyID != id {
		// The secret makes the cookie unguessable, which the seeded generator is not.
		mac := key.mac()
		mac.Write(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, l.nextSequence()), l.rng.Uint64()))
		s.challenge, s.challenged = wire.Challenge{KeyID: id, Cookie: binary.BigEndian.Uint64(mac.Sum(nil))}, true
	}
	o := n.outgoing(wire.MsgIntegrityChallenge, s.challenge)
	o.link = link
	l.transmit(o)
}

// answerChallenge responds to a challenge, which needs no signature.
func (l *Layer) answerChallenge(in *incoming) {
	n, keys := l.neighbors[in.from], in.link.keys()
	if len(keys) == 0 {
		l.discard(n, discardUnknownKey, noKeyHere)
		if n != nil {
			n.keyTrouble(noKeyHere)
		}
		return
	}
	// A known neighbour has its own allowance, which strangers cannot use up.
	budget := &l.handshakes
	if n != nil && n.heard {
		budget = &n.limits.challengesIn
	}
	if !budget.Allow(l.now(), 1) {
		l.discard(n, discardRate, "")
		return
	}
	challenge, _ := wire.Find[wire.Challenge](in.Message)
	o := outgoing{Envelope: Envelope{To: in.from}, link: in.link}
	o.Type, o.Objects = wire.MsgIntegrityResponse, []wire.Object{challenge}
	// Asked for a key that the link lacks, answer with one that it has: the
	// challenger can then tell its operator what is wrong.
	if key := keys.find(uint64(challenge.KeyID)); key != nil && keys.accepts(key, l.timers.Now()) {
		o.key = key
	}
	l.transmit(o)
	if n != nil && !n.reliable() && l.now() >= n.auth.quietUntil {
		// It has discarded what came before, and nothing will retransmit that.
		n.auth.quietUntil = l.now() + l.period
		n.resend(resting)
	}
}
