package wire

import (
	"bytes"
	"errors"
	"net/netip"
	"testing"

	"lsrd/internal/checksum"
)

func TestParseEnvelope(t *testing.T) {
	msg := samplePath().Append(nil)
	for name, tc := range map[string]struct {
		offset    int
		patch     string
		alert, ok bool
	}{
		"as built":                {0, "", true, true},
		"don't fragment":          {6, "4000", true, true},
		"no-operations":           {20, "01010100", false, true},
		"reserved alert value":    {20, "94040001", false, true},
		"IPv6":                    {0, "66", false, false},
		"short header":            {0, "44", false, false},
		"total under the header":  {2, "0010", false, false},
		"total past the end":      {2, "1000", false, false},
		"first fragment":          {6, "2000", false, false},
		"last fragment":           {6, "0001", false, false},
		"UDP":                     {9, "11", false, false},
		"option of length 0":      {20, "94000000", false, false},
		"option past the end":     {20, "94080000", false, false},
		"option without a length": {20, "01010194", false, false},
	} {
		want := Envelope{head, tail, 9, true}
		packet, err := want.Append(nil, msg)
		if err != nil {
			t.Fatal(err)
		}
		copy(packet[tc.offset:], unhex(tc.patch))
		be.PutUint16(packet[10:], 0)
		be.PutUint16(packet[10:], checksum.Of(packet[:MaxEnvelopeLen]))
		want.RouterAlert = tc.alert

		got, payload, err := ParseEnvelope(append(packet, "padding"...))
		if tc.ok && (got != want || !bytes.Equal(payload, msg)) || !tc.ok && !errors.Is(err, ErrEnvelope) {
			t.Errorf("%s: got %v, %x, %v", name, got, payload, err)
		}
		packet[8]++
		if _, _, err := ParseEnvelope(packet); tc.ok && !errors.Is(err, ErrChecksum) {
			t.Errorf("%s, with a bad checksum: got %v", name, err)
		}
	}
}

func TestEnvelopeRefusesToBuild(t *testing.T) {
	if b, err := (Envelope{Src: head, Dst: tail}).Append(nil, make([]byte, MaxLen)); b != nil || !errors.Is(err, ErrLength) {
		t.Errorf("oversize: got %d bytes, %v", len(b), err)
	}
	if b, err := (Envelope{Src: head, Dst: netip.IPv6Loopback()}).Append(nil, nil); b != nil || !errors.Is(err, ErrEnvelope) {
		t.Errorf("IPv6: got %x, %v", b, err)
	}
}
