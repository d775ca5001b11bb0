package main

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"lsrd/internal/mpls"
	"lsrd/internal/seq"
)

const (
	inLabel  mpls.Label = 100
	outLabel mpls.Label = 200
	sentTTL             = 64

	macsLen = 12
	ethLen  = macsLen + 2
	ipLen   = 20
	udpLen  = 8
	// ttlAt is the offset in an IPv4 header of the word with the TTL and the checksum.
	ttlAt = 8

	// A frame of maxSize fits an MTU of 1,500 with a sequenced LSP's headers added.
	minSize, maxSize = 64, ethLen + 1500 - mpls.LSELen - seq.Overhead
)

// destination is the prefix that every test packet is for.
var destination = netip.MustParsePrefix("198.51.100.0/24")

// frame is a UDP packet in an Ethernet frame, without a frame check sequence.
type frame struct {
	bytes  []byte
	labels int // that never change from one frame to the next
	ipAt   int
}

// newFrame puts labels, and then gap bytes of zeros, before a packet.
func newFrame(to, from end, packet []byte, gap int, labels ...mpls.LSE) frame {
	etherType := uint16(unix.ETH_P_IP)
	if len(labels) > 0 {
		etherType = unix.ETH_P_MPLS_UC
	}
	b := binary.BigEndian.AppendUint16(slices.Concat(to.mac(), from.mac()), etherType)
	for _, entry := range labels {
		b = binary.BigEndian.AppendUint32(b, uint32(entry))
	}
	return frame{slices.Concat(b, make([]byte, gap), packet), len(labels), len(b) + gap}
}

func newPacket(size int, ttl uint8) []byte {
	ip := &layers.IPv4{
		Version: 4, TTL: ttl, Protocol: layers.IPProtocolUDP,
		SrcIP: netip.MustParseAddr("192.0.2.1").AsSlice(), DstIP: destination.Addr().Next().AsSlice(),
	}
	udp := &layers.UDP{SrcPort: 49152, DstPort: 9}
	_ = udp.SetNetworkLayerForChecksum(ip) // it fails only for what is not IP
	return serialize(ip, udp, make(gopacket.Payload, size-ipLen-udpLen))
}

func serialize(all ...gopacket.SerializableLayer) []byte {
	packet := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, all...); err != nil {
		panic(err) // no input reaches a layer's fields
	}
	return packet.Bytes()
}

// exchange is a frame on its way into the router, and what must come out.
type exchange struct {
	in, out frame
	// sequenced says that out has a sequence label and a control word.
	sequenced bool
}

// operation gives the exchange in which a frame of some size arrives.
type operation func(size int) exchange

func labelled(size int) frame {
	return newFrame(routerIn, reflectorOut, newPacket(size-ethLen-mpls.LSELen, sentTTL), 0, mpls.NewLSE(inLabel, 0, true, sentTTL))
}

func plain(size int) frame {
	return newFrame(routerIn, reflectorOut, newPacket(size-ethLen, sentTTL), 0)
}

func swapping(size int) exchange {
	packet, label := newPacket(size-ethLen-mpls.LSELen, sentTTL), mpls.NewLSE(outLabel, 0, true, sentTTL-1)
	return exchange{in: labelled(size), out: newFrame(reflectorIn, routerOut, packet, 0, label)}
}

// popping is at the penultimate hop, in the uniform model.
func popping(size int) exchange {
	return exchange{in: labelled(size), out: newFrame(reflectorIn, routerOut, newPacket(size-ethLen-mpls.LSELen, sentTTL-1), 0)}
}

func pushing(size int) exchange {
	packet, label := newPacket(size-ethLen, sentTTL-1), mpls.NewLSE(outLabel, 0, true, sentTTL-1)
	return exchange{in: plain(size), out: newFrame(reflectorIn, routerOut, packet, 0, label)}
}

// sequencing is at the head of a sequenced LSP, which uses the pipe model.
func sequencing(size int) exchange {
	packet, label := newPacket(size-ethLen, sentTTL-1), mpls.NewLSE(outLabel, 0, false, 255)
	return exchange{in: plain(size), out: newFrame(reflectorIn, routerOut, packet, seq.Overhead, label), sequenced: true}
}
