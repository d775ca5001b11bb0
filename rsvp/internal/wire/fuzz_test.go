package wire

import (
	"bytes"
	"crypto/hmac"
	"crypto/md5"
	"slices"
	"testing"
)

// FuzzDecode checks that no input panics, that what is accepted encodes to the
// same bytes, and that what we would forward of it decodes to the same objects.
func FuzzDecode(f *testing.F) {
	for _, m := range samples() {
		raw := m.Append(nil)
		packet, _ := Envelope{head, tail, 1, true}.Append(nil, raw)
		f.Add(raw)
		f.Add(packet)
	}
	for _, tc := range oddities {
		f.Add(rawMessage(MsgPath, tc.hex))
	}
	mac := hmac.New(md5.New, []byte("key"))
	f.Fuzz(func(t *testing.T, input []byte) {
		_, _, _ = ParseEnvelope(input)
		inputs := [][]byte{input}
		if len(input) >= HeaderLen { // get past the length and the checksum
			sealed := slices.Clone(input[:len(input)&^3])
			Seal(sealed)
			inputs = append(inputs, sealed)
		}
		for _, raw := range inputs {
			if Verify(raw, mac) == nil {
				t.Fatalf("%x verifies without the key", raw)
			}
			m, err := Decode(raw)
			if err != nil {
				continue
			}
			if got := m.Append(nil); !bytes.Equal(got, raw) {
				t.Fatalf("got %x, want %x", got, raw)
			}
			if ours := m.encode(nil); len(ours) <= MaxLen && !slices.EqualFunc(mustDecode(t, ours).Objects, m.Objects, Equal) {
				t.Fatalf("%x changes again after it became %x", raw, ours)
			}
		}
	})
}
