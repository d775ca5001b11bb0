package ipmsg

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

var (
	router4 = netip.MustParseAddr("10.255.0.2")
	router6 = netip.MustParseAddr("2001:db8::2")
	// Labels 1000 (TC 5, TTL 1) and 2000 (bottom, TTL 64).
	twoLabels = []byte{0x00, 0x3e, 0x8a, 0x01, 0x00, 0x7d, 0x01, 0x40}
)

type layer = gopacket.SerializableLayer

func address(s string) []byte { return netip.MustParseAddr(s).AsSlice() }

func ip4(protocol layers.IPProtocol) *layers.IPv4 {
	return &layers.IPv4{Version: 4, Id: 77, TTL: 1, Protocol: protocol, SrcIP: address("192.0.2.1"), DstIP: address("198.51.100.1")}
}

func ip6(next layers.IPProtocol) *layers.IPv6 {
	return &layers.IPv6{Version: 6, HopLimit: 1, NextHeader: next, SrcIP: address("2001:db8:1::1"), DstIP: address("2001:db8:2::1")}
}

// build has gopacket write a packet, with its lengths and checksums.
func build(tb testing.TB, stack ...layer) []byte {
	tb.Helper()
	buf := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, stack...); err != nil {
		tb.Fatal(err)
	}
	return bytes.Clone(buf.Bytes())
}

func noise(random *rand.Rand, n int) gopacket.Payload {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(random.Uint32())
	}
	return b
}

// padded adds what a link may leave behind a packet.
func padded(packet []byte) []byte { return append(bytes.Clone(packet), 0xee, 0xee, 0xee) }

// decode has gopacket read the first n layers of a packet and check their checksums.
func decode(tb testing.TB, packet []byte, n int) gopacket.Packet {
	tb.Helper()
	first := layers.LayerTypeIPv4
	if packet[0]>>4 == 6 {
		first = layers.LayerTypeIPv6
	}
	p := gopacket.NewPacket(packet, first, gopacket.Default)
	if len(p.Layers()) < n || p.Metadata().Truncated {
		tb.Fatalf("does not decode: %v", p)
	}
	for _, l := range p.Layers()[:n] {
		if icmp, ok := l.(*layers.ICMPv6); ok {
			if err := icmp.SetNetworkLayerForChecksum(p.NetworkLayer()); err != nil {
				tb.Fatal(err)
			}
		}
		if summed, ok := l.(gopacket.LayerWithChecksum); ok {
			if err, result := summed.VerifyChecksum(); err != nil || !result.Valid {
				tb.Fatalf("%v checksum: %+v, %v", l.LayerType(), result, err)
			}
		}
	}
	return p
}
