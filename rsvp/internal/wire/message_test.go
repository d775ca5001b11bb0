package wire

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"lsrd/internal/checksum"
)

func TestSamplesRoundTrip(t *testing.T) {
	seen := map[Kind]bool{}
	for _, want := range samples() {
		raw := want.Append([]byte("odd"))[3:]
		got := mustDecode(t, raw)
		clear(raw) // the message must not alias it
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got  %+v\nwant %+v", got, want)
		}
		for _, o := range got.Objects {
			seen[o.Kind()] = true
		}
	}
	for class, list := range formats {
		for _, f := range list {
			if k := (Kind{Class(class), f.ctype}); !seen[k] || !k.Class.Known() {
				t.Errorf("%v lacks a sample or a name", k)
			}
		}
	}
}

// The layouts that tshark cannot confirm, from the diagrams in the RFCs.
func TestLayouts(t *testing.T) {
	for want, o := range map[string]Object{
		"000cc802 8108cb00 71032000":                   SERO{LooseHop(tail)},
		"000cc902 0108cb00 71032002":                   SRRO{RecordAddr(tail, LocalProtectionInUse)},
		"00088601 00000003":                            Capability(3),
		"00144001 00000102 03040506 00000000 00000009": Challenge{0x010203040506, 9},
		"00140401 80000000 00000001 00000000 00000002": Integrity{true, 1, 2, ""},
		"00101902 00000005 00000006 c0000201":          MessageIDSourceList{5, []SourceID{{6, head}}},
		"00141904 00000007 00000008 c0000201 cb007103": MessageIDMulticastList{7, []MulticastID{{8, head, tail}}},
		"0008fc01 61000000":                            Unknown{252, 1, "a"},
		"000c0301 00000000 00000000":                   Hop{},
	} {
		if got := AppendObject(nil, o); !bytes.Equal(got, unhex(want)) {
			t.Errorf("%T: got %x, want %s", o, got, want)
		}
	}
}

const bucketHex = "7f000005 49989680 447a0000 7f800000 00000014 000005dc" // sampleBucket

// oddities are objects that we accept and would not send, or keep unread.
var oddities = map[string]struct {
	hex  string
	want Object
}{
	"reserved bits in a session": {"00100107 cb007103 ffff0007 c0000201", LSPSession{tail, 7, head}},
	"reserved bits in a style":   {"00080801 ffffff12", StyleSE},
	"name length with padding":   {"000ccf07 07070004 61620000", SessionAttribute{SetupPriority: 7, HoldPriority: 7, Name: "ab"}},
	"name length past the end":   {"000ccf07 000000ff 61626364", SessionAttribute{Name: "abcd"}},
	"name with dirty padding":    {"0010cf07 00000001 61ffffff ffffffff", SessionAttribute{Name: "a"}},
	"no name":                    {"0008cf07 00000000", SessionAttribute{}},
	"empty RRO":                  {"00041501", RRO{}},
	"RRO with a wide label":      {"000c1501 03080002 ffffffff", RRO{{Type: SubLabel, Body: "\x00\x02\xff\xff\xff\xff"}}},
	"ERO with a prefix of 33":    {"000c1401 0108c000 02012100", ERO{{Type: SubIPv4, Body: "\xc0\x00\x02\x01\x21\x00"}}},
	"ERO with flags":             {"000c1401 0108c000 020120ff", ERO{StrictHop(head)}},
	"handshake in the low bit":   {"00140401 01000000 00000001 00000000 00000002", Integrity{true, 1, 2, ""}},
	"TSPEC of controlled load":   {"00240c02 00000007 05000006" + bucketHex, SenderTSpec{TokenBucket: sampleBucket}},
	"TSPEC lengths with headers": {"00240c02 00000008 01000007" + bucketHex, SenderTSpec{TokenBucket: sampleBucket}},
	"TSPEC with another parameter first": {
		"002c0c02 00000009 01000008 7e000001 61626364" + bucketHex,
		SenderTSpec{TokenBucket: sampleBucket, Extra: "\x7e\x00\x00\x01abcd"},
	},
	"FLOWSPEC with its RSpec first": {
		"00300902 0000000a 02000009 82000002 7f800000 00000001" + bucketHex,
		Flowspec{Service: ServiceGuaranteed, TokenBucket: sampleBucket, RSpec: RSpec{Infinite, 1}},
	},
	"ADSPEC without parameters": {"000c0d02 00000001 01800000", Adspec{Break: true, Bandwidth: Infinite, MTU: math.MaxUint32}},
	"ADSPEC out of order": {
		"00240d02 00000007 02000001 85000000 01000004 0a000001 000005dc 04000001 00000002",
		Adspec{HopCount: 2, Bandwidth: Infinite, MTU: 1500, Fragments: "\x02\x00\x00\x01\x85\x00\x00\x00"},
	},
}

func TestOddities(t *testing.T) {
	for name, tc := range oddities {
		t.Run(name, func(t *testing.T) {
			raw := rawMessage(MsgPath, tc.hex)
			m := mustDecode(t, raw)
			if !reflect.DeepEqual(m.Objects, []Object{tc.want}) {
				t.Errorf("got %#v, want %#v", m.Objects, tc.want)
			}
			if got := m.Append(nil); !bytes.Equal(got, raw) {
				t.Errorf("unchanged: got %x, want %x", got, raw)
			}
			m.SendTTL++
			fresh := Message{Type: m.Type, SendTTL: m.SendTTL, Objects: m.Objects}
			if got, want := m.Append(nil), fresh.Append(nil); !bytes.Equal(got, want) {
				t.Errorf("changed: got %x, want %x", got, want)
			}
		})
	}
}

func TestMalformed(t *testing.T) {
	ack := hex.EncodeToString(rawMessage(MsgAck, ""))
	path := func(body string) []byte { return rawMessage(MsgPath, body) }
	for name, tc := range map[string]struct {
		raw  []byte
		want error
	}{
		"nothing":                  {nil, ErrTruncated},
		"cut short":                {unhex("10010000 0100000c"), ErrTruncated},
		"version 2":                {unhex("20010000 01000008"), ErrVersion},
		"length under the header":  {unhex("10010000 01000004"), ErrLength},
		"length not in words":      {unhex("10010000 01000009 00"), ErrLength},
		"trailing bytes":           {unhex("10010000 01000008 00000000"), ErrLength},
		"checksum":                 {unhex("10010001 01000008"), ErrChecksum},
		"object of length 0":       {path("00000000"), ErrObject},
		"object not in words":      {path("0006fc01 00000000"), ErrObject},
		"object past the end":      {path("000cfc01 00000000"), ErrObject},
		"short session":            {path("00080107 00000000"), ErrObject},
		"long label":               {path("000c1001 00000010 00000011"), ErrObject},
		"half a detour":            {path("00083f07 c0000201"), ErrObject},
		"subobject of length 0":    {path("00081401 01000000"), ErrObject},
		"subobject not in words":   {path("00081401 20022002"), ErrObject},
		"subobject past the end":   {path("00081501 01080000"), ErrObject},
		"TSPEC without a service":  {path("00080c02 00000000"), ErrObject},
		"TSPEC without a bucket":   {path("000c0c02 00000001 01000000"), ErrObject},
		"TSPEC of version 1":       {path("00240c02 10000007 01000006" + bucketHex), ErrObject},
		"bucket past the end":      {path("00100902 00000002 05000001 7f000005"), ErrObject},
		"ADSPEC of version 1":      {path("00080d02 10000000"), ErrObject},
		"fragment past the end":    {path("000c0d02 00000001 05000001"), ErrObject},
		"parameter past the end":   {path("00100d02 00000002 01000001 04000001"), ErrObject},
		"empty bundle":             {rawMessage(MsgBundle, ""), ErrBundle},
		"nested bundle":            {bundleOf(bundleOf(samplePath())).Append(nil), ErrBundle},
		"bundle with a stray word": {rawMessage(MsgBundle, ack+"00000000"), ErrBundle},
		"sub-message of length 0":  {rawMessage(MsgBundle, "100d0000 01000000"), ErrBundle},
		"sub-message past the end": {rawMessage(MsgBundle, "100d0000 0100000c"), ErrBundle},
		"sub-message checksum":     {rawMessage(MsgBundle, ack+"100d0001 01000008"), ErrChecksum},
		"too long to encode":       {message(MsgPath, Unknown{252, 1, strings.Repeat("x", 1<<16)}).Append(nil), ErrLength},
	} {
		if m, err := Decode(tc.raw); m != nil || !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, %v; want %v", name, m, err, tc.want)
		}
	}
}

func TestChecksum(t *testing.T) {
	raw := samplePath().Append(nil)
	be.PutUint16(raw[checksumOffset:], 0)
	if got := mustDecode(t, raw).Append(nil); !bytes.Equal(got, raw) {
		t.Errorf("without a checksum: got %x, want %x", got, raw)
	}
	// One of these has a checksum that computes to zero.
	for n := range uint32(1 << 16) {
		raw = message(MsgHello, Capability(n)).Append(raw[:0])
		if be.Uint16(raw[checksumOffset:]) == 0 || checksum.Of(raw) != 0 {
			t.Fatalf("no valid checksum in %x", raw)
		}
	}
}

func TestUnknownObjects(t *testing.T) {
	for _, tc := range []struct {
		o      Unknown
		rule   Rule
		reason string
	}{
		{Unknown{127, 1, ""}, Reject, "unknown object class: class 127, C-Type 1"},
		{Unknown{128, 1, ""}, Ignore, "unknown object class: class 128, C-Type 1"},
		{Unknown{191, 1, ""}, Ignore, "unknown object class: class 191, C-Type 1"},
		{Unknown{192, 1, "body"}, Forward, "unknown object class: class 192, C-Type 1"},
		{Unknown{ClassSession, 8, "body"}, Reject, "unknown object C-Type: SESSION, C-Type 8"},
		{Unknown{ClassAssociation, 3, ""}, Forward, "unknown object C-Type: ASSOCIATION, C-Type 3"},
	} {
		got, _ := Find[Unknown](mustDecode(t, message(MsgPath, Null{}, tc.o).Append(nil)))
		if got != tc.o || got.Rule() != tc.rule || got.Reason().String() != tc.reason {
			t.Errorf("got %v, %v, %q; want %v", got, got.Rule(), got.Reason(), tc)
		}
	}
	if got := ClassNull.Rule(); got != Ignore {
		t.Errorf("NULL: got %v", got)
	}
}

func TestReasonInWords(t *testing.T) {
	for r, want := range map[Reason]string{
		NewReason(1, 2):   "admission control failure: requested bandwidth unavailable",
		NewReason(24, 23): "routing problem: unable to branch",
		NewReason(25, 3):  "notification: tunnel locally repaired",
		NewReason(12, 0):  "service preempted",
		NewReason(99, 5):  "error code 99: value 5",
	} {
		if got := r.String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestFindAndEqual(t *testing.T) {
	ero, ok := Find[ERO](samplePath())
	if _, found := Find[Label](samplePath()); !ok || found {
		t.Errorf("found ERO %v, LABEL %v", ok, found)
	}
	if !Equal(ero, slices.Clone(ero)) || !Equal(nil, nil) {
		t.Error("equal objects differ")
	}
	for _, other := range []Object{nil, ero[1:], SERO(ero), ERO{ero[0], LooseHop(netip.IPv4Unspecified())}} {
		if Equal(ero, other) {
			t.Errorf("%v equals %v", ero, other)
		}
	}
}

func TestLongNameIsCut(t *testing.T) {
	m := mustDecode(t, message(MsgPath, SessionAttribute{Name: strings.Repeat("n", 300)}).Append(nil))
	if o, _ := Find[SessionAttribute](m); len(o.Name) != 255 {
		t.Errorf("name of %d bytes", len(o.Name))
	}
}

func BenchmarkDecodePath(b *testing.B) {
	raw := samplePath().Append(nil)
	b.ReportAllocs()
	for b.Loop() {
		if _, err := Decode(raw); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkAppendPath(b *testing.B) {
	m, buf := samplePath(), make([]byte, 0, 1500)
	b.ReportAllocs()
	for b.Loop() {
		buf = m.Append(buf[:0])
	}
}
