package kernel

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/net/ipv4"
)

// An ICMP packet counts as an answer only if it holds the prober's identifier, with
// the token after it.
func FuzzAnswer(f *testing.F) {
	const token = 7
	p := &Prober{id: 0xbeef}
	here, there := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
	for _, kind := range []ipv4.ICMPType{ipv4.ICMPTypeEchoReply, ipv4.ICMPTypeTimeExceeded} {
		packet, echo := p.ping(there, here, token), kind == ipv4.ICMPTypeEchoReply
		if packet[ipv4.HeaderLen] = byte(kind); !echo {
			packet = slices.Concat(packet, p.ping(here, here, token))
		}
		if a, ok := p.parse(packet); !ok || a != (Answer{token, there, echo}) {
			f.Fatalf("%v is read as %+v, %v", kind, a, ok)
		}
		f.Add(packet)
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		a, ok := p.parse(packet)
		if ok && (!a.From.Is4() || !bytes.Contains(packet, binary.BigEndian.AppendUint32(nil, uint32(p.id)<<16|uint32(a.Token)))) {
			t.Fatalf("taken for %+v", a)
		}
	})
}
