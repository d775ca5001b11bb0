package main

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxBurst is the most frames that go in one system call.
const maxBurst = 32

// sender sends copies of one frame to the router.
type sender struct {
	socket int
	// messages are each a struct mmsghdr.
	messages [maxBurst]struct {
		unix.Msghdr
		_ uint32
	}
}

// withSender runs f on the reflector's core. A veth does its work on the core that sent to it.
func (l *loop) withSender(of frame, f func(*sender) error) error {
	return l.back.ns.do(func() (err error) {
		var s sender
		payload := &unix.Iovec{Base: &of.bytes[0]}
		payload.SetLen(len(of.bytes))
		for i := range s.messages {
			s.messages[i].Iov, s.messages[i].Iovlen = payload, 1
		}
		if s.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0); err != nil {
			return fmt.Errorf("open a packet socket: %w", err)
		}
		defer unix.Close(s.socket)
		if err := unix.Bind(s.socket, &unix.SockaddrLinklayer{Ifindex: l.back.index}); err != nil {
			return fmt.Errorf("bind a packet socket: %w", err)
		}
		return f(&s)
	})
}

// send sends some frames, at most n, and returns how many.
func (s *sender) send(n uint64) (uint64, error) {
	sent, _, errno := unix.Syscall6(unix.SYS_SENDMMSG, uintptr(s.socket), uintptr(unsafe.Pointer(&s.messages)), uintptr(min(n, maxBurst)), 0, 0, 0)
	switch errno {
	case 0:
		return uint64(sent), nil
	case unix.EINTR:
		return 0, nil
	default:
		return 0, fmt.Errorf("send to the router: %w", errno)
	}
}

func (l *loop) inject(f frame, copies uint64) error {
	return l.withSender(f, func(s *sender) error {
		for copies > 0 {
			sent, err := s.send(copies)
			if err != nil {
				return err
			}
			copies -= sent
		}
		return nil
	})
}
