package main

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"lsrd/internal/mpls"
)

const (
	inLabel  mpls.Label = 100
	outLabel mpls.Label = 200

	macsLen   = 12
	lseOffset = macsLen + 2
	headerLen = lseOffset + mpls.LSELen
)

// header is an Ethernet header and one label.
type header [headerLen]byte

// The header of a frame on its way into the router, and on its way out.
var (
	arriving = newHeader(routerIn, reflectorOut, mpls.NewLSE(inLabel, 0, true, 64))
	swapped  = newHeader(reflectorIn, routerOut, mpls.NewLSE(outLabel, 0, true, 63))
)

func newHeader(to, from end, entry mpls.LSE) (h header) {
	copy(h[:], append(to.mac(), from.mac()...))
	binary.BigEndian.PutUint16(h[macsLen:], unix.ETH_P_MPLS_UC)
	entry.Put(h[lseOffset:])
	return h
}

// newFrame returns a labelled UDP packet that is size bytes long on a veth,
// which adds no frame check sequence.
func newFrame(size int) ([]byte, error) {
	const ipAndUDP = 20 + 8
	ip := &layers.IPv4{
		Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP,
		SrcIP: netip.MustParseAddr("192.0.2.1").AsSlice(), DstIP: netip.MustParseAddr("198.51.100.1").AsSlice(),
	}
	udp := &layers.UDP{SrcPort: 49152, DstPort: 9}
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		return nil, err
	}
	frame := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(frame, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		gopacket.Payload(arriving[:]), ip, udp, make(gopacket.Payload, size-headerLen-ipAndUDP))
	return frame.Bytes(), err
}
