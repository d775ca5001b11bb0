package wire

import (
	"bytes"
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha256"
	"errors"
	"hash"
	"slices"
	"testing"
)

func TestSignAndVerify(t *testing.T) {
	key := []byte("key")
	for _, algorithm := range []func() hash.Hash{md5.New, sha256.New} {
		for _, m := range []*Message{samplePath(), bundleOf(samplePath())} {
			mac := hmac.New(algorithm, key)
			in := Integrity{Handshake: true, KeyID: 7, Sequence: 1 << 40}
			signed := Sign([]byte("odd"), m.Append(nil), in, mac)[3:]

			// The steps of RFC 2747 section 4.1, taken on objects instead of bytes.
			in.Digest = string(make([]byte, mac.Size()))
			m.Objects = slices.Insert(m.Objects, 0, Object(in))
			blank := m.Append(nil)
			be.PutUint16(blank[checksumOffset:], 0)
			reference := hmac.New(algorithm, key)
			reference.Write(blank)
			in.Digest = string(reference.Sum(nil))
			m.Objects[0] = in

			if err := Verify(signed, mac); err != nil {
				t.Error(err)
			}
			if want := m.Append(nil); !bytes.Equal(signed, want) {
				t.Errorf("got  %x\nwant %x", signed, want)
			}
			if got, _ := Find[Integrity](mustDecode(t, signed)); got != in {
				t.Errorf("read %v, want %v", got, in)
			}
			if err := Verify(signed, hmac.New(algorithm, []byte("other"))); !errors.Is(err, ErrDigest) {
				t.Errorf("wrong key: got %v", err)
			}
		}
	}
}

func TestDigestCoversAllButTheChecksum(t *testing.T) {
	mac := hmac.New(md5.New, []byte("key"))
	signed := Sign(nil, samplePath().Append(nil), Integrity{}, mac)
	for i := range signed {
		signed[i] ^= 1
		if err := Verify(signed, mac); (err == nil) != (i/2 == checksumOffset/2) {
			t.Errorf("byte %d changed: got %v", i, err)
		}
		signed[i] ^= 1
	}
}

func TestVerifyRefuses(t *testing.T) {
	mac := hmac.New(md5.New, []byte("key"))
	inner := mustDecode(t, Sign(nil, samplePath().Append(nil), Integrity{}, mac))
	for name, tc := range map[string]struct {
		raw  []byte
		want error
	}{
		"unsigned":           {samplePath().Append(nil), ErrNoIntegrity},
		"signed only inside": {bundleOf(inner).Append(nil), ErrNoIntegrity},
		"empty digest":       {message(MsgPath, Integrity{}).Append(nil), ErrDigest},
		"short object":       {rawMessage(MsgPath, "00040401"), ErrObject},
		"no header":          {nil, ErrTruncated},
	} {
		if err := Verify(tc.raw, mac); !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", name, err, tc.want)
		}
	}
	_, subs, err := Open(bundleOf(inner).Append(nil))
	if err != nil || len(subs) != 1 || Verify(subs[0], mac) != nil {
		t.Errorf("a signed sub-message does not verify: %x, %v", subs, err)
	}
}
