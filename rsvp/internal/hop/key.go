package hop

import (
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"hash"
	"time"
)

// Algorithm is the keyed hash of an INTEGRITY object.
type Algorithm uint8

// The algorithms.
const (
	HMACMD5 Algorithm = iota // the one that RFC 2747 requires
	HMACSHA256
)

func (a Algorithm) String() string {
	if a == HMACSHA256 {
		return "hmac-sha-256"
	}
	return "hmac-md5"
}

// size returns the length of a digest.
func (a Algorithm) size() int {
	if a == HMACSHA256 {
		return sha256.Size
	}
	return md5.Size
}

// Key is an INTEGRITY key. Messages are signed with the valid key that started
// last, the last listed among equals.
type Key struct {
	// ID has 48 bits.
	ID        uint64
	Algorithm Algorithm
	Secret    []byte
	// A zero time leaves that end of the key's life unbounded.
	SendFrom, SendUntil, AcceptUntil time.Time
}

// String names the key without its secret.
func (k Key) String() string { return fmt.Sprintf("key %d (%v)", k.ID, k.Algorithm) }

// Format keeps the secret from every verb of package fmt.
func (k Key) Format(f fmt.State, _ rune) { fmt.Fprint(f, k.String()) }

// MarshalJSON keeps the secret from structured logs.
func (k Key) MarshalJSON() ([]byte, error) { return json.Marshal(k.String()) }

func (k Key) mac() hash.Hash {
	if k.Algorithm == HMACSHA256 {
		return hmac.New(sha256.New, k.Secret)
	}
	return hmac.New(md5.New, k.Secret)
}

func passed(limit, now time.Time) bool { return !limit.IsZero() && !now.Before(limit) }

// keyring is the keys of one link.
type keyring []Key

// signing returns the key to sign with, or nil if none has started. When all
// have expired it is the one that expired last: RFC 2747 section 5.3 prefers
// that both to sending unsigned and to losing every reservation.
func (r keyring) signing(now time.Time) *Key {
	var valid, expired *Key
	for i := range r {
		switch k := &r[i]; {
		case k.SendFrom.After(now):
		case passed(k.SendUntil, now):
			if expired == nil || !k.SendUntil.Before(expired.SendUntil) {
				expired = k
			}
		case valid == nil || !k.SendFrom.Before(valid.SendFrom):
			valid = k
		}
	}
	if valid != nil {
		return valid
	}
	return expired
}

// find returns the key with an identifier, or nil.
func (r keyring) find(id uint64) *Key {
	for i := range r {
		if r[i].ID == id {
			return &r[i]
		}
	}
	return nil
}

// accepts reports whether a neighbour may still sign with k. The last key
// outlives its lifetime here as it does in signing.
func (r keyring) accepts(k *Key, now time.Time) bool {
	return !passed(k.AcceptUntil, now) || k == r.signing(now)
}
