package forward

// This file serves the ports that AF_XDP cannot: those whose frames exceed a
// chunk, whose VLAN tags only the kernel sees, or that lack transmit queues. XDP
// passes what it would have steered. The kernel routes the IP packets into the TUN
// device, and gives the labelled frames to a packet socket, which also transmits.
//
// Short frames take the detour too, or they would overtake the long ones.

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"lsrd/bpf"
	"lsrd/internal/xsk"
)

// detourBuffer bounds what waits in each direction. The kernel doubles it, and
// charges its own overhead.
const detourBuffer = 4 << 20

// A detour is a port's packet socket. It is the engine's.
type detour struct {
	fd, ifindex int
	dropped     uint64
}

// A detourEnd is one worker's hold on a detour.
type detourEnd struct {
	fd  int
	to  unix.SockaddrLinklayer // names no protocol, so the kernel reads the frame's
	buf []byte                 // set in the one that receives
}

// AttachDetour is Attach for a port that takes the detour. Any worker transmits
// on it and one receives. Its rings are in memory and stay empty.
func (e *Engine) AttachDetour(port uint8, ifindex int) error {
	fd, err := openPacketSocket(ifindex)
	if err != nil {
		return fmt.Errorf("open a packet socket: %w", err)
	}
	err = e.attach(port, &binding{detour: &detour{fd: fd, ifindex: ifindex}}, len(e.workers), 0, func(umem *xsk.UMEM, _, ringSize int) (*xsk.Socket, error) {
		s, _, err := umem.OpenInMemory(ringSize)
		return s, err
	})
	if err != nil {
		return errors.Join(err, unix.Close(fd))
	}
	return nil
}

// end returns a new hold on d, or nil if d is.
func (d *detour) end(receives bool) *detourEnd {
	if d == nil {
		return nil
	}
	end := &detourEnd{fd: d.fd, to: unix.SockaddrLinklayer{Ifindex: d.ifindex}}
	if receives {
		end.buf = make([]byte, headroom+maxFrame+1) // the last byte shows a frame to be too long
	}
	return end
}

// openPacketSocket returns a socket for the labelled frames addressed to a device.
func openPacketSocket(ifindex int) (int, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	// The socket is also offered the frames of the device's VLANs, which by then
	// have the VLAN's index, and those of unknown VLANs, as for another host.
	const ancillary, packetType, deviceIndex = 0xfffff000, 4, 8 // SKF_AD_* in linux/filter.h
	const load, equal = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
	filter := []unix.SockFilter{
		{Code: load, K: ancillary + packetType},
		{Code: equal, K: unix.PACKET_HOST, Jf: 3},
		{Code: load, K: ancillary + deviceIndex},
		{Code: equal, K: uint32(ifindex), Jf: 1},
		{Code: unix.BPF_RET, K: maxFrame + 1},
		{Code: unix.BPF_RET},
	}
	protocol := binary.NativeEndian.Uint16(be.AppendUint16(nil, uint16(typeMPLS)))
	if err := errors.Join(
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, detourBuffer),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, detourBuffer),
		unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: ifindex, Protocol: protocol}),
	); err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

// overflows returns how many frames found the socket full. d may be nil.
func (d *detour) overflows() uint64 {
	if d == nil {
		return 0
	}
	// Reading resets the kernel's count, and fails only on a closed socket.
	if stats, err := unix.GetsockoptTpacketStats(d.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
		d.dropped += uint64(stats.Drops)
	}
	return d.dropped
}

// closeDetour closes a detour that no worker uses. d may be nil.
func (e *Engine) closeDetour(d *detour) error {
	if d == nil {
		return nil
	}
	e.closedSockets[dropRxRingFull] += d.overflows()
	return unix.Close(d.fd)
}

// arrivals returns the descriptor that is readable when the socket has frames.
func (s *socket) arrivals() int {
	if s.detour != nil && s.detour.buf != nil {
		return s.detour.fd
	}
	return s.FD()
}

// frameLimit returns the longest frame that the socket can send.
func (s *socket) frameLimit() int {
	if s.detour != nil {
		return maxFrame
	}
	return s.pool.umem.MaxFrame()
}

func (w *worker) receiveDetoured(s *socket) (n int) {
	d := s.detour
	for ; d.buf != nil && n < batch; n++ {
		length, err := unix.Read(d.fd, d.buf[headroom:])
		switch {
		case err != nil: // it is empty, or says once that the device went down
			return n
		case w.table.Link(s.port).Flags()&bpf.PortEdge != 0: // a priority tag hid the label from XDP
			w.counters[bpf.DropEdgeLabelled]++
		case length > maxFrame:
			w.counters[bpf.DropFrameTooLong]++
		default:
			w.input(&packet{buf: d.buf, start: headroom, end: headroom + length, ingress: ingress{port: s.port}})
		}
	}
	return n
}

func (w *worker) sendDetoured(d *detourEnd, p *packet) {
	switch err := unix.Sendto(d.fd, p.frame(), 0, &d.to); {
	case err == nil:
		w.counters[bpf.Forwarded]++
	case errors.Is(err, unix.EAGAIN):
		w.counters[dropTxRingFull]++
	default:
		w.counters[dropTxRefused]++
	}
}
