package ipmsg

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"lsrd/internal/checksum"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// Each message must be, byte for byte, what x/net/icmp makes of its contents.
func TestErrorsMatchXNet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	stack := []icmp.Extension{&icmp.MPLSLabelStack{Class: 1, Type: 1, Labels: []icmp.MPLSLabel{
		{Label: 1000, TC: 5, TTL: 1}, {Label: 2000, S: true, TTL: 64},
	}}}
	for i := range 4000 {
		v6, tooBig, labelled := i&1 != 0, i&2 != 0, i&4 != 0
		header, from, quoteLen := layer(ip4(253)), router4, 576-28
		if v6 {
			header, from, quoteLen = ip6(253), router6, 1280-48
		}
		packet := build(t, header, noise(random, 1+random.IntN(1<<random.IntN(12))))
		o := Offender{Packet: padded(packet)}
		var extensions []icmp.Extension
		if labelled {
			o.Stack = twoLabels
			if !v6 || !tooBig {
				extensions, quoteLen = stack, 128
			}
		}
		quote := packet[:min(len(packet), quoteLen)]

		buf := bytes.Repeat([]byte{0xaa}, maxErrorLen)
		n, err := TimeExceeded(buf, from, o)
		if tooBig {
			n, err = TooBig(buf, from, o, PayloadMTU(1500, 2))
		}
		if err != nil {
			t.Fatal(err)
		}
		got := decode(t, buf[:n], 2).NetworkLayer()
		src, dst := got.NetworkFlow().Endpoints()
		if src.String() != from.String() || dst != header.(gopacket.NetworkLayer).NetworkFlow().Src() {
			t.Fatalf("case %d: sent from %v to %v", i, src, dst)
		}
		if diff := cmp.Diff(reference(t, v6, tooBig, quote, extensions), got.LayerPayload()); diff != "" {
			t.Fatalf("case %d: %s", i, diff)
		}
	}
}

func reference(t *testing.T, v6, tooBig bool, quote []byte, extensions []icmp.Extension) []byte {
	m := icmp.Message{Type: ipv4.ICMPTypeTimeExceeded, Body: &icmp.TimeExceeded{Data: quote, Extensions: extensions}}
	switch {
	case v6 && tooBig:
		m = icmp.Message{Type: ipv6.ICMPTypePacketTooBig, Body: &icmp.PacketTooBig{MTU: 1492, Data: quote}}
	case v6:
		m.Type = ipv6.ICMPTypeTimeExceeded
	case tooBig:
		m = icmp.Message{Type: ipv4.ICMPTypeDestinationUnreachable, Code: 4, Body: &icmp.DstUnreach{Data: quote, Extensions: extensions}}
	}
	var pseudo []byte
	if v6 {
		pseudo = icmp.IPv6PseudoHeader(router6.AsSlice(), ip6(0).SrcIP)
	}
	b, err := m.Marshal(pseudo)
	if err != nil {
		t.Fatal(err)
	}
	if tooBig && !v6 { // x/net has no field for RFC 1191's MTU
		b[2], b[3] = 0, 0
		be.PutUint16(b[6:], 1492)
		be.PutUint16(b[2:], gopacket.FoldChecksum(gopacket.ComputeChecksum(b, 0)))
	}
	return b
}

func TestWhenNoErrorMayBeSent(t *testing.T) {
	v4 := func(change func(*layers.IPv4), payload ...byte) []byte {
		h := ip4(layers.IPProtocolICMPv4)
		change(h)
		return build(t, h, gopacket.Payload(payload))
	}
	between := func(src, dst string) []byte {
		if len(address(src)) == 4 {
			return v4(func(h *layers.IPv4) { h.SrcIP, h.DstIP = address(src), address(dst) }, 8)
		}
		p := build(t, ip6(protoICMPv6), gopacket.Payload{128})
		copy(p[8:], slices.Concat(address(src), address(dst)))
		return p
	}
	v6 := func(next layers.IPProtocol, parts ...[]byte) []byte {
		return build(t, ip6(next), gopacket.Payload(slices.Concat(parts...)))
	}
	same := func(*layers.IPv4) {}
	chain := []byte{
		protoAH, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, // destination options
		protoFragment, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, // authentication
		protoICMPv6, 9, 0, 1, 0, 0, 0, 7, // first fragment
	}
	badChecksum := v4(same, 8)
	badChecksum[8]++

	for name, c := range map[string]struct {
		packet            []byte
		expired, oversize error
	}{
		"echo":                {v4(same, 8), nil, nil},
		"unreachable":         {v4(same, 3), ErrAboutError, ErrAboutError},
		"time exceeded":       {v4(same, 11), ErrAboutError, ErrAboutError},
		"type in the padding": {append(v4(same), 8), ErrAboutError, ErrAboutError},
		"first fragment":      {v4(func(h *layers.IPv4) { h.Flags = layers.IPv4MoreFragments }, 8), nil, nil},
		"later fragment":      {v4(func(h *layers.IPv4) { h.FragOffset = 1 }, 8), ErrLaterFragment, ErrLaterFragment},
		"to broadcast":        {between("10.0.0.1", "255.255.255.255"), ErrNotUnicast, ErrNotUnicast},
		"to multicast":        {between("10.0.0.1", "224.0.0.5"), ErrNotUnicast, ErrNotUnicast},
		"from network 0":      {between("0.1.2.3", "10.0.0.1"), ErrBadSource, ErrBadSource},
		"from loopback":       {between("127.0.0.1", "10.0.0.1"), ErrBadSource, ErrBadSource},
		"from class E":        {between("240.0.0.1", "10.0.0.1"), ErrBadSource, ErrBadSource},
		"bad checksum":        {badChecksum, ErrMalformed, ErrMalformed},
		"truncated":           {v4(same, 8, 0)[:21], ErrMalformed, ErrMalformed},

		"v6 echo behind headers":  {v6(protoDestination, chain, []byte{128}), nil, nil},
		"v6 error behind headers": {v6(protoDestination, chain, []byte{1}), ErrAboutError, ErrAboutError},
		"v6 error behind hop-by-hop": {
			v6(protoHopByHop, []byte{protoICMPv6, 0, 1, 4, 0, 0, 0, 0, 3}), ErrAboutError, ErrAboutError,
		},
		"v6 redirect":       {v6(protoICMPv6, []byte{137}), ErrAboutError, ErrAboutError},
		"v6 broken chain":   {v6(protoDestination, chain[:28]), ErrMalformed, ErrMalformed},
		"v6 later of UDP":   {v6(protoFragment, []byte{protoUDP, 0, 0, 8, 0, 0, 0, 7, 1}), nil, nil},
		"v6 later of ICMP":  {v6(protoFragment, []byte{protoICMPv6, 0, 0, 8, 0, 0, 0, 7, 128}), ErrLaterFragment, ErrLaterFragment},
		"v6 to multicast":   {between("2001:db8::1", "ff0e::1"), ErrNotUnicast, nil},
		"v6 from multicast": {between("ff0e::1", "2001:db8::1"), ErrBadSource, ErrBadSource},
		"v6 from nobody":    {between("::", "2001:db8::1"), ErrBadSource, ErrBadSource},
	} {
		o, buf := Offender{Packet: c.packet}, make([]byte, maxErrorLen)
		_, expired := TimeExceeded(buf, routerFor(c.packet), o)
		_, oversize := TooBig(buf, routerFor(c.packet), o, 1400)
		if !errors.Is(expired, c.expired) || !errors.Is(o.Check(Expired), c.expired) ||
			!errors.Is(oversize, c.oversize) || !errors.Is(o.Check(Oversize), c.oversize) {
			t.Errorf("%s: got %v and %v, want %v and %v", name, expired, oversize, c.expired, c.oversize)
		}
	}
}

func routerFor(packet []byte) netip.Addr {
	if len(packet) > 0 && packet[0]>>4 == 6 {
		return router6
	}
	return router4
}

func TestCallerMistakesAndDeepStacks(t *testing.T) {
	packet := build(t, ip4(253))
	for name, c := range map[string]struct {
		room, stack int
		from        netip.Addr
		length      int
		err         error
	}{
		"exact buffer":   {48, 0, router4, 48, nil},
		"short buffer":   {47, 0, router4, 0, ErrShortBuffer},
		"wrong family":   {576, 0, router6, 0, errFamily},
		"no address":     {576, 0, netip.Addr{}, 0, errFamily},
		"half a label":   {576, 2, router4, 0, ErrMalformed},
		"deepest stack":  {576, 103 * 4, router4, 576, nil},
		"stack left out": {576, 104 * 4, router4, 48, nil},
	} {
		n, err := TimeExceeded(make([]byte, c.room), c.from, Offender{Packet: packet, Stack: make([]byte, c.stack)})
		if n != c.length || !errors.Is(err, c.err) {
			t.Errorf("%s: got %d, %v; want %d, %v", name, n, err, c.length, c.err)
		}
	}
}

func TestNoAllocation(t *testing.T) {
	payload := make(gopacket.Payload, 1400)
	packets, buf := [][]byte{build(t, ip4(protoUDP), payload), build(t, ip6(protoUDP), payload)}, make([]byte, maxErrorLen)
	if n := testing.AllocsPerRun(10, func() {
		for _, p := range packets {
			FinishChecksum(p)
			if _, err := TimeExceeded(buf, routerFor(p), Offender{Packet: p, Stack: twoLabels}); err != nil {
				t.Fatal(err)
			}
			for f, _ := Fragment(p, 576); f.Len() > 0; {
				if _, err := f.Next(buf); err != nil {
					t.Fatal(err)
				}
			}
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzPacket(f *testing.F) {
	payload := make(gopacket.Payload, 200)
	options := ip4(protoUDP)
	options.Options = []layers.IPv4Option{routerAlert, recordRoute}
	for _, header := range []layer{ip4(protoTCP), options, ip6(protoUDP), ip6(protoRouting)} {
		f.Add(build(f, header, payload), twoLabels, uint16(68))
	}
	f.Fuzz(func(t *testing.T, packet, stack []byte, mtu uint16) {
		packet = bytes.Clone(packet)
		if len(packet) >= 60 && packet[0]>>4 == 4 { // let mutations past the header checksum
			be.PutUint16(packet[10:], 0)
			be.PutUint16(packet[10:], checksum.Of(packet[:packet[0]&0xf*4]))
		}
		FinishChecksum(packet)
		buf := make([]byte, maxErrorLen)
		for _, problem := range []Problem{Expired, Oversize} {
			n, err := report(buf, routerFor(packet), Offender{Packet: packet, Stack: stack}, problem, int(mtu))
			if err != nil {
				continue
			}
			decode(t, buf[:n], 2)
			if err := (Offender{Packet: buf[:n]}).Check(problem); !errors.Is(err, ErrAboutError) {
				t.Fatalf("checking our own error gave %v", err)
			}
		}
		if _, err := Fragment(packet, int(mtu)); err == nil {
			checkPieces(t, packet, cut(t, packet, int(mtu)))
		}
	})
}
