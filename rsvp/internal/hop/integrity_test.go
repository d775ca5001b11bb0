package hop

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"lsrd/rsvp/internal/wire"
)

var (
	md5Key   = Key{ID: 1, Algorithm: HMACMD5, Secret: []byte("swordfish")}
	shaKey   = Key{ID: 1<<48 - 1, Algorithm: HMACSHA256, Secret: []byte("open sesame")}
	wrongKey = Key{ID: 1, Algorithm: HMACMD5, Secret: []byte("haddock")}
)

func signed(m *wire.Message, k Key, seq uint64, handshake bool) []byte {
	return wire.Sign(nil, m.Append(nil), wire.Integrity{Handshake: handshake, KeyID: wire.KeyID(k.ID), Sequence: seq}, k.mac())
}

func (r *router) hearSigned(m *wire.Message, k Key, seq uint64, handshake bool) {
	r.hearBytes(addrB, signed(m, k, seq, handshake))
}

// The digest is worked out here from RFC 2104 and the offsets of RFC 2747, with
// neither crypto/hmac nor the codec.
func TestDigest(t *testing.T) {
	for _, c := range []struct {
		key Key
		sum func([]byte) []byte
	}{
		{md5Key, func(b []byte) []byte { s := md5.Sum(b); return s[:] }},
		{shaKey, func(b []byte) []byte { s := sha256.Sum256(b); return s[:] }},
	} {
		r := alone(t, plain, c.key)
		r.advertise(1, 0)
		msg := only(r.flush(), wire.MsgPath)[0].raw
		size := len(c.sum(nil))
		wantAll(t, "object header and flags", msg[8:14], 0, byte(20+size), 4, 1, 0x80, 0)
		got := slices.Clone(msg[28 : 28+size])
		clear(msg[2:4])
		clear(msg[28 : 28+size])
		inner, outer := bytes.Repeat([]byte{0x36}, 64), bytes.Repeat([]byte{0x5c}, 64)
		for i, b := range c.key.Secret {
			inner[i] ^= b
			outer[i] ^= b
		}
		wantAll(t, "digest", got, c.sum(append(outer, c.sum(append(inner, msg...))...))...)
	}
}

// In: a tear that does not authenticate. Out: a counter and a reason; no ack, no
// change to the state, the negotiation or the replay window.
func TestUnauthenticatedMessageChangesNothing(t *testing.T) {
	expired := Key{ID: 3, Secret: []byte("old"), SendUntil: origin, AcceptUntil: origin}
	tear := fromB(wire.MsgPathTear, 1, 9)
	for counter, msg := range map[string][]byte{
		"discard_unsigned":    tear.Append(nil),
		"discard_digest":      signed(tear, wrongKey, 1000, false),
		"discard_unknown_key": signed(tear, shaKey, 1000, false),
		"discard_expired_key": signed(tear, expired, 1000, false),
	} {
		r := alone(t, reduced, expired, md5Key)
		r.hearSigned(fromB(wire.MsgPath, 1, 0), md5Key, 1, false)
		r.hearBytes(addrB, msg)
		r.wantCount(counter, 1)
		want(t, "messages", len(r.run(time.Second)), 0)
		want(t, "states", len(r.states), 1)
		want(t, "refresh reduction", r.Neighbors()[0].RefreshReduction, false)
		want(t, "a reason", strings.Contains(r.KeyTrouble(peerB), "INTEGRITY"), true)
		r.hearSigned(tear, md5Key, 2, false)
		want(t, "states after a true tear", len(r.states), 0)
		want(t, "reason after it", r.KeyTrouble(peerB), "")
	}
}

// Reordered messages are accepted once each, also as the numbers wrap. One that
// more than a window has overtaken is not.
func TestReplayWindow(t *testing.T) {
	r := alone(t, plain, md5Key)
	accepted := func(offset uint64) bool {
		before := len(r.delivered)
		r.hearSigned(fromB(wire.MsgPath, 1, 0), md5Key, offset-25, false)
		return len(r.delivered) > before
	}
	var got []bool
	for _, offset := range []uint64{10, 40, 20, 30, 20, 40, 10, 9} {
		got = append(got, accepted(offset))
	}
	wantAll(t, "accepted", got, true, true, true, true, false, false, false, false)
	for i := range uint64(replayDepth) {
		want(t, "a later one", accepted(100+i), true)
	}
	want(t, "a very late one", accepted(35), false)
	r.wantCount("discard_replay", 5)
}

// In: a signed Path from a stranger that can shake hands. Out: a challenge. Only
// the right response opens the way, and only for later numbers.
func TestHandshake(t *testing.T) {
	r := alone(t, plain, md5Key)
	path := fromB(wire.MsgPath, 1, 0)
	r.hearSigned(path, md5Key, 50, true)
	out := r.flush()
	want(t, "message type", out[0].Type, 25)
	want(t, "objects", len(out[0].Objects), 1)
	challenge := out[0].Objects[0].(wire.Challenge)
	r.hearSigned(message(wire.MsgIntegrityResponse, 0, wire.Challenge{KeyID: 1, Cookie: ^challenge.Cookie}), md5Key, 40, true)
	r.hearSigned(path, md5Key, 50, true)
	r.wantCount("discard_handshake", 3)
	r.hearSigned(message(wire.MsgIntegrityResponse, 0, challenge), md5Key, 100, true)
	r.hearSigned(path, md5Key, 50, true)
	want(t, "states after a replay", len(r.states), 0)
	r.hearSigned(path, md5Key, 101, true)
	want(t, "states", len(r.states), 1)
}

// In: an unsigned challenge. Out: it comes back signed with the key it names, or
// with the link's if it names none. No neighbour is made.
func TestChallengeIsAlwaysAnswered(t *testing.T) {
	r := alone(t, plain, md5Key, shaKey)
	for id, key := range map[wire.KeyID]Key{1: md5Key, 99: shaKey} {
		challenge := wire.Challenge{KeyID: id, Cookie: 42}
		r.hear(message(wire.MsgIntegrityChallenge, 0, challenge))
		out := r.flush()
		want(t, "message type", out[0].Type, 26)
		wantAll(t, "echo", objects[wire.Challenge](out), challenge)
		must(t, wire.Verify(out[0].raw, key.mac()))
	}
	want(t, "timers", r.timers.Len(), 0)
}

// Without Hello or RFC 2961 to help, the handshake still costs no refresh period.
func TestHandshakeDoesNotDelaySignalling(t *testing.T) {
	p := twins(t, plain, md5Key)
	p.a.advertiseMany(10)
	p.run(20 * time.Millisecond)
	want(t, "states", len(p.b.states), 10)
}

// Both ends see a wrong key, though only one has anything to say.
func TestWrongKey(t *testing.T) {
	p := newPair(alone(t, plain, md5Key), newRouter(t, origin, 1, addrB, plain, wrongKey), 1)
	p.a.advertise(1, 0)
	p.run(10 * time.Second)
	want(t, "states", len(p.b.states), 0)
	wantAll(t, "changes", p.a.changes, NeighborKeyTrouble)
	for _, r := range []*router{p.a, p.b} {
		want(t, "says wrong key", strings.Contains(r.Neighbors()[0].LastError, "wrong key"), true)
	}
	p.b.setLink(true, 1500, md5Key)
	p.run(2 * period)
	want(t, "states with the key put right", len(p.b.states), 1)
	want(t, "trouble", p.a.KeyTrouble(peerB), "")
}

func TestSequenceRisesOverARestart(t *testing.T) {
	var all []uint64
	for _, start := range []time.Duration{0, time.Millisecond} {
		r := newRouter(t, origin.Add(start), 1, addrA, plain, md5Key)
		r.advertiseMany(100)
		for _, in := range objects[wire.Integrity](r.flush()) {
			all = append(all, in.Sequence)
		}
	}
	want(t, "rising", slices.IsSorted(all), true)
	want(t, "distinct numbers", len(slices.Compact(all)), 200)
}

// A neighbour that restarts with its clock set back is believed after a handshake.
func TestClockSetBack(t *testing.T) {
	p := twins(t, full, md5Key)
	p.b.sequence = p.b.nextSequence() + 3600<<32
	p.b.advertise(1, 0)
	p.run(5 * time.Second)
	p.b = newRouter(t, p.link.Now(), 2, addrB, full, md5Key)
	p.b.advertise(2, 0)
	p.run(5 * time.Second)
	want(t, "states", len(p.a.states), 2)
}

// In: a new key that the two ends start on 5 s apart. Out: nothing is discarded.
func TestRollover(t *testing.T) {
	keys := func(change time.Duration) []Key {
		old, next := md5Key, shaKey
		old.AcceptUntil, next.SendFrom = origin.Add(30*time.Second), origin.Add(change)
		return []Key{next, old}
	}
	p := newPair(alone(t, full, keys(10*time.Second)...), newRouter(t, origin, 1, addrB, full, keys(15*time.Second)...), 1)
	p.a.advertise(1, 0)
	p.run(5 * time.Second)
	before := p.a.Neighbors()[0].Discarded + p.b.Neighbors()[0].Discarded
	p.run(time.Minute)
	want(t, "discarded", p.a.Neighbors()[0].Discarded+p.b.Neighbors()[0].Discarded, before)
	want(t, "key", uint64(objects[wire.Integrity](p.a.run(time.Second))[0].KeyID), shaKey.ID)
}

func TestSigningKey(t *testing.T) {
	at := func(hours int) time.Time { return origin.Add(time.Duration(hours) * time.Hour) }
	for name, keys := range map[string]keyring{
		"the last listed among equals":  {{ID: 2}, {ID: 1}},
		"the one that started last":     {{ID: 1, SendFrom: at(-1)}, {ID: 2, SendFrom: at(-2)}, {ID: 3}},
		"not one that has yet to start": {{ID: 1}, {ID: 2, SendFrom: at(1)}},
		"not one that has ended":        {{ID: 1}, {ID: 2, SendFrom: at(-1), SendUntil: at(0)}},
		"the last to end, if all have":  {{ID: 1, SendUntil: at(-1)}, {ID: 2, SendUntil: at(-2)}},
	} {
		want(t, name, keys.signing(origin).ID, 1)
	}
	r := alone(t, plain, Key{ID: 1, SendFrom: at(1)})
	r.advertise(1, 0)
	want(t, "messages before any key starts", len(r.flush()), 0)
	r.wantCount("unsent_no_key", 1)
}

func TestSecretIsNeverPrinted(t *testing.T) {
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d", "%q"} {
		want(t, verb, fmt.Sprintf(verb, md5Key), "key 1 (hmac-md5)")
	}
	want(t, "in a slice", fmt.Sprint([]*Key{&md5Key}), "[key 1 (hmac-md5)]")
	text, err := json.Marshal(md5Key)
	must(t, err)
	want(t, "JSON", string(text), `"key 1 (hmac-md5)"`)
}
