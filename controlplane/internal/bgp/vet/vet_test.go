package vet

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/osrg/gobgp/v3/pkg/apiutil"
	wire "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func TestLabelled(t *testing.T) {
	for _, c := range []struct {
		addrBits   int
		nlri, want string
	}{
		{ipv4Bits, "18 000000", "[0] 0.0.0.0/0"},
		{ipv4Bits, "38 000640 0a000101", "[100] 10.0.1.1/32"},
		{ipv4Bits, "48 000000 000651 c00002", "[0, 101] 192.0.2.0/24"},
		{ipv6Bits, "38 000640 20010db8", "[100] 2001:db8::/32"},
		{ipv6Bits, "50 000640 000651 20010db8", "[100, 101] 2001:db8::/32"},
	} {
		out, err := labelled(unhex(c.nlri), c.addrBits, true)
		p := wire.NewLabeledIPAddrPrefix(0, "0.0.0.0", wire.MPLSLabelStack{})
		if c.addrBits == ipv6Bits {
			p = &wire.NewLabeledIPv6AddrPrefix(0, "::", wire.MPLSLabelStack{}).LabeledIPAddrPrefix
		}
		if err == nil {
			err = p.DecodeFromBytes(out)
		}
		if got := fmt.Sprint(&p.Labels, " ", p); err != nil || got != c.want {
			t.Errorf("%s is read as %s, want %s: %v", c.nlri, got, c.want, err)
		}
	}
}

func TestHeaders(t *testing.T) {
	keepalive := message(wire.BGP_MSG_KEEPALIVE)
	for want, m := range map[string][]byte{
		"0101":      append([]byte{0}, keepalive[1:]...),
		"0102 0014": message(wire.BGP_MSG_KEEPALIVE, []byte{0}),
		"0102 1001": message(wire.BGP_MSG_UPDATE, make([]byte, maxBody+1)),
		"0103 06":   message(6),
		"0200":      message(wire.BGP_MSG_OPEN, unhex("04 fde8 005a 01010101 09 0200")),
		"0301":      updateOf(nil, unhex("800f03 000104 800f03 000204"), nil),
	} {
		_, err := Next(bytes.NewReader(m))
		if f, ok := errors.AsType[*Fault](err); !ok || !bytes.Equal(f.Notification(), message(wire.BGP_MSG_NOTIFICATION, unhex(want))) {
			t.Errorf("%.40x gave %#v, want notification %s", m, err, want)
		}
	}
}

func TestSoundMessagesPassUnchanged(t *testing.T) {
	for _, m := range [][]byte{
		updateOf(nil, nil, nil), updateOf(nil, unhex("800f03 400447"), nil), updateOf(unhex("08 0a"), nil, nil),
		updateOf(nil, unhex("400101 00 400200 400304 01010101 c06302 abcd"), unhex("08 0a")),
	} {
		if v, err := Next(bytes.NewReader(m)); err != nil || v.Discarded != nil || !bytes.Equal(v.Messages, m) {
			t.Errorf("%x became %+v: %v", m, v, err)
		}
	}
}

// seeds are the attributes of UPDATEs.
func seeds() [][]byte {
	const (
		common = "400101 00 400206 0201 00010001 400304 01010101 c00804 00010002 c01008 0002000100000002 c01106 0201 00010001"
		exotic = "c01609 00 06 000010 01010101 c0170c 000f 0008 0c06 0000 00000001 801a0b 01000b 0000000000000001 c0280a 01 0007 00 0000 00000001"
		node   = "0100 0010 0200 0004 00000001 0203 0004 01000001"
	)
	return [][]byte{
		unhex(common + exotic + "800e17 0001 04 04 01010101 00 30 000641 c00002 30 000640 c00003"),
		unhex(common + "800e1d 0002 04 10 00000000000000000000ffff01010101 00 38 000641 20010db8 800f08 0001 04 20 800000 0a"),
		unhex(common + "801d23 0444 0004 00000007 044b 0007 30000000 005dc0 040a 000c 8000 001f40 0489 0003 003e80" +
			"800e46 4004 47 04 01010101 00 0002 0039 03 0000000000000000" + node + "0101" + node[4:] + "0103 0004 0a000001"),
		unhex("800f2b 4004 47 0003 0024 03 0000000000000000" + node + "0109 0003 10 0a00"),
	}
}

// check fails, or panics, unless gobgp can take what comes of an UPDATE. It
// reports whether anything did.
func check(t *testing.T, attributes []byte) bool {
	v, err := Next(bytes.NewReader(updateOf(nil, attributes, nil)))
	for b := v.Messages; len(b) > 0; b = b[be.Uint16(b[16:]):] {
		m, err := wire.ParseBGPMessage(slices.Clip(b[:be.Uint16(b[16:])]))
		u, isUpdate := m.Body.(*wire.BGPUpdate)
		if e, _ := errors.AsType[*wire.MessageError](err); e != nil && e.ErrorHandling == wire.ERROR_HANDLING_TREAT_AS_WITHDRAW {
			u = wire.TreatAsWithdraw(u)
		} else if err != nil && e.ErrorHandling != wire.ERROR_HANDLING_ATTRIBUTE_DISCARD {
			t.Fatalf("%x became %x: %v", attributes, b, err)
		}
		if isUpdate {
			_, _ = wire.ValidateUpdateMsg(u, nil, true, false, true)
			_, _ = apiutil.MarshalPathAttributes(u.PathAttributes)
			_, _ = u.Serialize()
		}
	}
	return err == nil
}

func TestGarbledUpdatesAreSafe(t *testing.T) {
	rng, passed := rand.New(rand.NewPCG(1, 0)), 0
	for _, seed := range seeds() {
		if v, err := Next(bytes.NewReader(updateOf(nil, seed, nil))); err != nil || v.Discarded != nil {
			t.Fatalf("%x: %v, %v", seed, err, v.Discarded)
		}
		for range 2000 {
			b := slices.Clone(seed)
			for range 1 + rng.IntN(3) {
				b[rng.IntN(len(b))] = byte(rng.IntN(1 << (1 + rng.IntN(8))))
			}
			if check(t, b) {
				passed++
			}
		}
	}
	if passed < 1000 {
		t.Errorf("only %d garbled UPDATEs got as far as gobgp", passed)
	}
}

func FuzzUpdate(f *testing.F) {
	for _, seed := range seeds() {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, attributes []byte) { check(t, attributes) })
}
