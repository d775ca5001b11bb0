package forward

// The tests' frames are built by gopacket, which shares no code with lsrd.

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

func serialize(all ...gopacket.SerializableLayer) []byte {
	buf := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, all...); err != nil {
		panic(err)
	}
	return buf.Bytes()
}

func ethernet(dst, src [6]byte, t etherType) []byte {
	return serialize(&layers.Ethernet{DstMAC: dst[:], SrcMAC: src[:], EthernetType: layers.EthernetType(t)})[:ethLen]
}

// lse is a label stack entry, less the bottom-of-stack bit.
type lse struct {
	label   uint32
	tc, ttl uint8
}

func stack(entries ...lse) []byte {
	var all []gopacket.SerializableLayer
	for i, e := range entries {
		all = append(all, &layers.MPLS{Label: e.label, TrafficClass: e.tc, TTL: e.ttl, StackBottom: i == len(entries)-1})
	}
	return serialize(all...)
}

func frameOf(dst, src [6]byte, payload []byte, labels []lse) []byte {
	t := typeMPLS
	if len(labels) == 0 {
		t = typeIPv4
		if payload[0]>>4 == 6 {
			t = typeIPv6
		}
	}
	return slices.Concat(ethernet(dst, src, t), stack(labels...), payload)
}

// arriving is a frame as portIn receives it, and leaving one as a port sends it.
func arriving(payload []byte, labels ...lse) []byte {
	return frameOf(portMAC(portIn), neighborMAC(portIn), payload, labels)
}

func leaving(port int, payload []byte, labels ...lse) []byte {
	return frameOf(neighborMAC(port), portMAC(port), payload, labels)
}

const (
	sender4, sender6   = "198.51.100.7", "2001:db8:1::7"
	steered4, steered6 = "192.0.2.9", "2001:db8:4::9"
)

// datagram describes a UDP or TCP packet. The zero value is small, IPv4 and UDP.
type datagram struct {
	v6, tcp, df bool
	ttl, tos    uint8
	size        int // of the whole packet
	src, dst    string
	protocol    layers.IPProtocol // in place of the true one
	routerAlert bool              // IPv4 only
}

func (d datagram) bytes() []byte {
	protocol, transportLen := layers.IPProtocolUDP, 8
	var transport interface {
		gopacket.SerializableLayer
		SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
	} = &layers.UDP{SrcPort: 4000, DstPort: 5000}
	if d.tcp {
		protocol, transportLen, transport = layers.IPProtocolTCP, 20, &layers.TCP{SrcPort: 4000, DstPort: 5000, ACK: true}
	}
	protocol = cmp.Or(d.protocol, protocol)
	addr := func(a, fallback string) []byte { return netip.MustParseAddr(cmp.Or(a, fallback)).AsSlice() }

	var ip interface {
		gopacket.SerializableLayer
		gopacket.NetworkLayer
	}
	headerLen := ipv6Len
	if d.v6 {
		ip = &layers.IPv6{Version: 6, TrafficClass: d.tos, NextHeader: protocol, HopLimit: d.ttl, SrcIP: addr(d.src, sender6), DstIP: addr(d.dst, steered6)}
	} else {
		v4 := &layers.IPv4{Version: 4, TOS: d.tos, Id: 77, Protocol: protocol, TTL: d.ttl, SrcIP: addr(d.src, sender4), DstIP: addr(d.dst, steered4)}
		if d.df {
			v4.Flags = layers.IPv4DontFragment
		}
		if d.routerAlert {
			v4.Options = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
		}
		ip, headerLen = v4, ipv4Len
	}
	if err := transport.SetNetworkLayerForChecksum(ip); err != nil {
		panic(err)
	}
	data := make([]byte, max(0, cmp.Or(d.size, 100)-headerLen-transportLen))
	for i := range data {
		data[i] = byte(i*7 + 1)
	}
	return serialize(ip, transport, gopacket.Payload(data))
}

// unfinished is the packet as a sender with checksum offload hands it over.
func (d datagram) unfinished() []byte {
	b := d.bytes()
	addrs, segment := b[12:ipv4Len], b[ipv4Len:]
	if d.v6 {
		addrs, segment = b[8:ipv6Len], b[ipv6Len:]
	}
	protocol, field := layers.IPProtocolUDP, 6
	if d.tcp {
		protocol, field = layers.IPProtocolTCP, 16
	}
	be.PutUint16(segment[field:], ^gopacket.FoldChecksum(gopacket.ComputeChecksum(addrs, uint32(protocol)+uint32(len(segment)))))
	return b
}

func v4(ttl uint8) []byte { return datagram{ttl: ttl}.bytes() }
func v6(ttl uint8) []byte { return datagram{v6: true, ttl: ttl}.bytes() }
