package echo

import (
	"net/netip"
	"slices"

	"lsrd/internal/checksum"
)

// Port is the UDP port of MPLS echo.
const Port = 3503

const (
	ipLen       = 20
	udpLen      = 8
	protocolUDP = 17
)

// IsRequest reports whether ip is IPv4 and UDP to Port at 127/8, as requests are
// (RFC 8029 section 4.3). Not all routers set their TTL and Router Alert.
func IsRequest(ip []byte) bool {
	if len(ip) < ipLen || ip[16] != 127 || ip[9] != protocolUDP || ip[0]>>4 != 4 {
		return false
	}
	udp := int(ip[0]&0xf) * 4
	return len(ip) >= udp+4 && be.Uint16(ip[udp+2:]) == Port
}

// Datagram is UDP in IPv4.
type Datagram struct {
	From, To    netip.AddrPort
	TTL, TOS    uint8
	RouterAlert bool
	Payload     []byte
}

// ParseDatagram reports false unless ip is whole and its checksums are right,
// which no kernel has seen to. It reads only addresses and payload.
func ParseDatagram(ip []byte) (Datagram, bool) {
	const moreOrOffset = 0x3fff
	if len(ip) < ipLen || ip[0]>>4 != 4 || ip[9] != protocolUDP || be.Uint16(ip[6:])&moreOrOffset != 0 {
		return Datagram{}, false
	}
	header, total := int(ip[0]&0xf)*4, int(be.Uint16(ip[2:]))
	if header < ipLen || total < header+udpLen || total > len(ip) || checksum.Of(ip[:header]) != 0 {
		return Datagram{}, false
	}
	udp := ip[header:total]
	if int(be.Uint16(udp[4:])) != len(udp) || be.Uint16(udp[6:]) != 0 && udpChecksum(ip, udp) != 0 {
		return Datagram{}, false
	}
	return Datagram{
		From:    netip.AddrPortFrom(netip.AddrFrom4([4]byte(ip[12:])), be.Uint16(udp)),
		To:      netip.AddrPortFrom(netip.AddrFrom4([4]byte(ip[16:])), be.Uint16(udp[2:])),
		Payload: udp[udpLen:],
	}, true
}

// Marshal returns the IP packet.
func (d Datagram) Marshal() []byte {
	ip := slices.Concat([]byte{0, d.TOS, 0, 0, 0, 0, 0, 0, d.TTL, protocolUDP, 0, 0}, d.From.Addr().AsSlice(), d.To.Addr().AsSlice())
	if d.RouterAlert {
		ip = append(ip, 0x94, 4, 0, 0) // RFC 2113
	}
	if d.To.Addr().IsLoopback() {
		ip[6] = 0x40 // don't fragment: a large request is meant to test the MTU
	}
	ip[0] = 4<<4 | byte(len(ip)/4)
	be.PutUint16(ip[2:], uint16(len(ip)+udpLen+len(d.Payload)))
	be.PutUint16(ip[10:], checksum.Of(ip))

	udp := be.AppendUint16(be.AppendUint16(nil, d.From.Port()), d.To.Port())
	udp = append(append(be.AppendUint16(udp, uint16(udpLen+len(d.Payload))), 0, 0), d.Payload...)
	sum := udpChecksum(ip, udp)
	if sum == 0 { // which would mean none
		sum = 0xffff
	}
	be.PutUint16(udp[6:], sum)
	return append(ip, udp...)
}

func udpChecksum(ip, udp []byte) uint16 {
	return checksum.Of(slices.Concat(ip[12:ipLen], []byte{0, protocolUDP}, udp[4:6], udp))
}
