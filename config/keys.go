package config

import "time"

// Key is an RSVP INTEGRITY key (RFC 2747).
type Key struct {
	ID        uint64    `yaml:"id,required" max:"281474976710655"`
	Algorithm Algorithm `yaml:"algorithm,required" enum:"hmac-md5,hmac-sha-256"`
	Secret    Secret    `yaml:"secret,required"`
	// A zero time sets no bound.
	SendFrom    time.Time `yaml:"send-from"`
	SendUntil   time.Time `yaml:"send-until"`
	AcceptUntil time.Time `yaml:"accept-until"`
}

// Algorithm is a keyed hash.
type Algorithm string

// The algorithms.
const (
	HMACMD5    Algorithm = "hmac-md5"
	HMACSHA256 Algorithm = "hmac-sha-256"
)

// Secret is key material. It prints as a placeholder in every format.
type Secret []byte
