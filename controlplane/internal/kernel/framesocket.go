package kernel

import (
	"encoding/binary"
	"fmt"
	"net"

	"golang.org/x/sys/unix"

	"lsrd/internal/mpls"
)

// FrameSocket sends labelled packets past the kernel's routing. It receives none.
type FrameSocket struct{ fd int }

// OpenFrameSocket opens a FrameSocket.
func OpenFrameSocket() (*FrameSocket, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket (needs CAP_NET_RAW): %w", err)
	}
	s := &FrameSocket{fd}
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, rawBuffer); err != nil {
		s.Close()
		return nil, fmt.Errorf("setting up a packet socket: %w", err)
	}
	return s, nil
}

// Send sends packet under labels to a neighbour, as network control traffic. It
// fails rather than wait.
func (s *FrameSocket) Send(index int, mac net.HardwareAddr, labels []mpls.Label, packet []byte) error {
	const networkControl, ttl = 6, 255
	var frame []byte
	for i, l := range labels {
		frame = binary.BigEndian.AppendUint32(frame, uint32(mpls.NewLSE(l, networkControl, i == len(labels)-1, ttl)))
	}
	to := &unix.SockaddrLinklayer{
		Ifindex: index, Halen: uint8(len(mac)),
		Protocol: binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_MPLS_UC)),
	}
	copy(to.Addr[:], mac)
	return unix.Sendto(s.fd, append(frame, packet...), 0, to)
}

// Close closes the socket.
func (s *FrameSocket) Close() { _ = unix.Close(s.fd) }
