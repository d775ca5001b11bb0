package kernel

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// rawBuffer bounds what a raw socket holds in each direction: about 20,000
// small messages, so that a neighbour's burst outlasts a busy moment here.
const rawBuffer = 8 << 20

// RawSocket sends and receives whole IPv4 packets of protocol RSVP on one
// interface. A socket for each keeps a flood on one link from the others, and
// leaves RSVP on interfaces that are not ours alone.
type RawSocket struct {
	file *os.File
	conn syscall.RawConn
}

// ListenRSVP opens a socket that also takes the packets with Router Alert that
// the kernel would otherwise forward.
func ListenRSVP(index int) (*RawSocket, error) {
	return openRaw(unix.IPPROTO_RSVP, func(fd int) error {
		return errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, index),
			unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_HDRINCL, 1),
			unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_ROUTER_ALERT, 1))
	})
}

func openRaw(protocol int, configure func(fd int) error) (*RawSocket, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return nil, fmt.Errorf("opening a raw socket (needs CAP_NET_RAW): %w", err)
	}
	s := &RawSocket{file: os.NewFile(uintptr(fd), "rsvp")}
	s.conn, err = s.file.SyscallConn()
	if err := errors.Join(err, configure(fd),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, rawBuffer),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, rawBuffer),
	); err != nil {
		s.Close()
		return nil, fmt.Errorf("setting up a raw socket: %w", err)
	}
	return s, nil
}

// OpenRouted opens a socket that only sends, wherever the routes lead.
func OpenRouted() (*RawSocket, error) {
	return openRaw(unix.IPPROTO_RAW, func(int) error { return nil })
}

// Read waits for a packet. It fails only once the socket is closed: any other
// error is an ICMP message about something that was sent.
func (s *RawSocket) Read(b []byte) (int, error) {
	for {
		if n, err := s.file.Read(b); err == nil || errors.Is(err, os.ErrClosed) {
			return n, err
		}
	}
}

// Send hands packet to nextHop, whatever destination its header names. It
// fails rather than wait.
func (s *RawSocket) Send(packet []byte, nextHop netip.Addr) error {
	return s.sendOut(0, packet, nextHop)
}

// sendOut is Send by a given interface, or with 0 by the socket's own.
func (s *RawSocket) sendOut(index int, packet []byte, nextHop netip.Addr) error {
	if !nextHop.Is4() {
		return fmt.Errorf("next hop %v is not IPv4", nextHop)
	}
	var out []byte
	if index != 0 {
		out = unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(index)})
	}
	var err error
	closed := s.conn.Control(func(fd uintptr) {
		err = unix.Sendmsg(int(fd), packet, out, &unix.SockaddrInet4{Addr: nextHop.As4()}, 0)
	})
	return errors.Join(closed, err)
}

// Overflows returns how many packets found the receive buffer full.
func (s *RawSocket) Overflows() uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_ = s.conn.Control(func(fd uintptr) { // a closed socket has none
		_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_MEMINFO,
			uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	})
	return uint64(info[unix.SK_MEMINFO_DROPS])
}

// Close closes the socket and ends a Read.
func (s *RawSocket) Close() { s.file.Close() }
