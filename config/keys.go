package config

import (
	"fmt"
	"io"
	"os"
	"time"

	"lsrd/internal/yamldoc"
)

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

const redacted = "[secret]"

func (Secret) String() string { return redacted }

// Format prints the placeholder for every verb, %x and %#v included.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// MarshalText returns the placeholder, for JSON and for loggers.
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// UnmarshalNode takes the bytes of the text as written.
func (s *Secret) UnmarshalNode(n yamldoc.Node) {
	var text string
	if n.Decode(&text) && text == "" {
		n.Refusef("is empty")
	}
	*s = Secret(text)
}

const maxKeys = 64

// LoadKeys reads a key file, which only its owner may be able to read or write.
// No error repeats any text of the file.
func LoadKeys(path string) ([]Key, error) {
	data, err := readPrivate(path)
	if err != nil {
		return nil, err
	}
	return parseKeys(path, data)
}

func readPrivate(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if mode := info.Mode().Perm(); mode&0o066 != 0 && !info.IsDir() {
		return nil, fmt.Errorf("%s: others can read or change this key file (mode %04o): run chmod 600 %[1]s", path, mode)
	}
	return yamldoc.ReadAll(f)
}

func parseKeys(name string, data []byte) ([]Key, error) {
	doc := yamldoc.ParseSensitive(name, data)
	list := doc.Root()
	var keys []Key
	if list.Decode(&keys) && len(keys) == 0 || len(keys) > maxKeys {
		list.Errorf("the file has %d keys: list 1 to %d", len(keys), maxKeys)
	}
	ids := firstUse[uint64]{}
	for i, key := range keys {
		ids.claim(list.Index(i).Key("id"), key.ID)
		key.checkTimes(list.Index(i))
	}
	if err := doc.Err(); err != nil {
		return nil, err
	}
	return keys, nil
}

func (k Key) checkTimes(n yamldoc.Node) {
	for key, end := range map[string]time.Time{"send-until": k.SendUntil, "accept-until": k.AcceptUntil} {
		if !end.IsZero() && !end.After(k.SendFrom) {
			n.Key(key).Errorf("must be later than send-from")
		}
	}
	if !k.AcceptUntil.IsZero() && k.AcceptUntil.Before(k.SendUntil) {
		n.Key("accept-until").Errorf("is before send-until, so a neighbour with this file would refuse what this router sends")
	}
}
