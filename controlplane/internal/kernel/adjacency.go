package kernel

import (
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"lsrd/internal/checksum"
)

// Prober finds out whether the router with some ID is at the other end of a
// link, which the routes do not tell if they prefer another way to it.
//
// Its pings have a TTL of 1, so only the router itself can answer one that is
// addressed to its ID. One that is addressed back here expires there, and the
// error names the router's address on the link.
type Prober struct {
	socket *RawSocket
	id     uint16
}

// Answer is the reply to one of a probe's pings.
type Answer struct {
	Token uint16
	From  netip.Addr
	// Echo is set for the reply of the router itself.
	Echo bool
}

// NewProber opens its socket.
func NewProber() (*Prober, error) {
	const icmpFilter = 1 // ICMP_FILTER: the types not to receive
	wanted := 1<<ipv4.ICMPTypeEchoReply | 1<<ipv4.ICMPTypeDestinationUnreachable | 1<<ipv4.ICMPTypeTimeExceeded
	s, err := openRaw(unix.IPPROTO_ICMP, func(fd int) error {
		if err := unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_HDRINCL, 1); err != nil {
			return err
		}
		return unix.SetsockoptInt(fd, unix.SOL_RAW, icmpFilter, ^wanted)
	})
	return &Prober{socket: s, id: uint16(rand.Uint32())}, err
}

// Ping asks for target out of a link where this machine has the address local.
// With no route that way, the kernel asks the link for target's MAC address,
// which Linux and most routers give for any address of theirs.
func (p *Prober) Ping(index int, local, target netip.Addr, token uint16) error {
	return p.socket.sendOut(index, p.ping(local, target, token), target)
}

// Expire hands the router at mac a ping for self, an address of this machine.
func (p *Prober) Expire(index int, mac net.HardwareAddr, local, self netip.Addr, token uint16) error {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	to := unix.SockaddrLinklayer{Ifindex: index, Protocol: binary.NativeEndian.Uint16([]byte{0x08, 0x00})}
	to.Halen = uint8(copy(to.Addr[:], mac))
	return unix.Sendto(fd, p.ping(local, self, token), 0, &to)
}

func (p *Prober) ping(src, dst netip.Addr, token uint16) []byte {
	b := make([]byte, ipv4.HeaderLen+icmpHeaderLen)
	header, message := b[:ipv4.HeaderLen], b[ipv4.HeaderLen:]
	header[0], header[3], header[8], header[9] = 0x45, byte(len(b)), 1, unix.IPPROTO_ICMP
	copy(header[12:], src.AsSlice())
	copy(header[16:], dst.AsSlice())
	message[0] = byte(ipv4.ICMPTypeEcho)
	binary.BigEndian.PutUint16(message[4:], p.id)
	binary.BigEndian.PutUint16(message[6:], token)
	binary.BigEndian.PutUint16(header[10:], checksum.Of(header))
	binary.BigEndian.PutUint16(message[2:], checksum.Of(message))
	return b
}

// Next waits for an answer. It fails only once the prober is closed.
func (p *Prober) Next() (Answer, error) {
	var buf [2 * (ipv4.HeaderLen + 40 + icmpHeaderLen)]byte
	for {
		n, err := p.socket.Read(buf[:])
		if err != nil {
			return Answer{}, err
		}
		if a, ok := p.parse(buf[:n]); ok {
			return a, nil
		}
	}
}

const icmpHeaderLen = 8

func (p *Prober) parse(packet []byte) (Answer, bool) {
	message, ok := icmpIn(packet)
	if !ok {
		return Answer{}, false
	}
	a := Answer{From: netip.AddrFrom4([4]byte(packet[12:])), Echo: ipv4.ICMPType(message[0]) == ipv4.ICMPTypeEchoReply}
	if !a.Echo { // an error, which quotes the ping
		if message, ok = icmpIn(message[icmpHeaderLen:]); !ok {
			return Answer{}, false
		}
	}
	a.Token = binary.BigEndian.Uint16(message[6:])
	return a, binary.BigEndian.Uint16(message[4:]) == p.id
}

// icmpIn returns the ICMP message in an IPv4 packet, which may be cut short.
func icmpIn(packet []byte) ([]byte, bool) {
	h, err := ipv4.ParseHeader(packet)
	if err != nil || h.Protocol != unix.IPPROTO_ICMP || h.Len < ipv4.HeaderLen || len(packet) < h.Len+icmpHeaderLen {
		return nil, false
	}
	return packet[h.Len:], true
}

// Close ends Next.
func (p *Prober) Close() { p.socket.Close() }
