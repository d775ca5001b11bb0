package xsk

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/cpu"
	"golang.org/x/sys/unix"
)

// Mode says how frames move between a device and the UMEM.
type Mode uint8

// The modes.
const (
	Copy     Mode = iota // the kernel copies each frame; works on every device
	ZeroCopy             // the device reads and writes the UMEM itself
	InMemory             // no device: see [UMEM.OpenInMemory]
)

func (m Mode) String() string { return [...]string{"copy", "zero-copy", "in-memory"}[m] }

// Socket is an AF_XDP socket on one queue of one device. It receives what an
// XDP program redirects to it through an XSKMAP that holds its FD.
type Socket struct {
	Fill       FillRing
	RX         RXRing
	TX         TXRing
	Completion CompletionRing

	umem     *UMEM
	fd       int // -1 in memory and once closed
	mode     Mode
	busyPoll bool
	mappings [][]byte // the rings' memory

	_ cpu.CacheLinePad // the next in memory may be another worker's
}

// FD returns the descriptor, for an XSKMAP and for poll, which reports POLLIN
// while the RX ring has frames. In memory it is -1, which poll ignores.
func (s *Socket) FD() int { return s.fd }

// Mode returns the mode that the socket was bound in.
func (s *Socket) Mode() Mode { return s.mode }

// copyBudget is the number of frames that one system call sends in copy mode,
// on kernels where that cannot be raised.
const copyBudget = 32

// Kick publishes the TX ring and has the kernel send it. It never blocks, and
// makes no system call when the ring is empty or the driver is already at work.
//
// It returns the number of frames that the device dropped, as it does without
// carrier; their chunks complete like any others. Frames that the kernel has no
// room for yet are no error: they stay in TX.Pending, so drain the completion
// ring and kick again. So do the frames of a device that is down, with the error
// ENETDOWN. ENXIO means that the device is gone for good: close the socket.
// Errors are bare [unix.Errno] values.
func (s *Socket) Kick() (dropped int, err error) {
	s.TX.Publish()
	pending := s.TX.Pending()
	if pending == 0 || s.mode != Copy && !s.busyPoll && !s.TX.needsWakeup() {
		return 0, nil
	}
	// EAGAIN means either a spent budget or a full queue, and older kernels
	// publish their index too late to tell which. So allow as many calls as
	// the frames could need.
	for pending > 0 {
		switch errno := s.nudge(unix.SYS_SENDTO); {
		case errno == 0, errno == unix.ENOBUFS, errno == unix.ENOMEM:
			return dropped, nil
		case errno == unix.EAGAIN:
			pending -= copyBudget
		case errno == unix.EBUSY && s.mode == Copy:
			dropped++
			pending--
		case errno == unix.EBUSY: // a driver in the middle of a reset
			return dropped, nil
		default:
			return dropped, errno
		}
	}
	return dropped, nil
}

// KickFill publishes the fill ring, and wakes a zero-copy driver that stopped
// receiving for want of chunks. A failure needs no handling: the driver goes on
// asking, and poll wakes it too.
func (s *Socket) KickFill() {
	s.Fill.Publish()
	if s.Fill.needsWakeup() {
		_ = s.nudge(unix.SYS_RECVFROM)
	}
}

// PrefetchFill loads the first bytes of the next n frames to arrive into the cache. The
// chunks of a long fill ring have left it by the time that they come round again, and in
// copy mode the kernel would wait for each in turn, often on the caller's processor.
func (s *Socket) PrefetchFill(n int) {
	fill, headroom := &s.Fill, Addr(s.umem.Headroom())
	first := fill.consumer.Load()
	for i := range min(uint32(n), fill.next-first) {
		// Go has no instruction for this, but keeps an atomic load whose result is unused.
		atomic.LoadUint32((*uint32)(unsafe.Pointer(&s.umem.mem[(s.umem.Base(fill.slots[fill.slot(first+i)])+headroom)&^3])))
	}
}

// Poll has the driver receive what has arrived, on this processor, if the socket was
// opened for busy polling. After a failure the queue's interrupt does that.
func (s *Socket) Poll() {
	if s.busyPoll {
		_ = s.nudge(unix.SYS_RECVFROM)
	}
}

func (r *ring[T]) needsWakeup() bool { return r.flags.Load()&unix.XDP_RING_NEED_WAKEUP != 0 }

// nudge makes an empty sendto or recvfrom. Neither waits, so the call bypasses
// the Go scheduler, which would otherwise hand this goroutine's processor to
// another thread during a long batch.
func (s *Socket) nudge(trap uintptr) unix.Errno {
	_, _, errno := unix.RawSyscall6(trap, uintptr(s.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
	return errno
}

// Stats are the kernel's counters for a socket, laid out as struct
// xdp_statistics.
type Stats struct {
	RXDropped     uint64 // in copy mode, frames lost for want of a chunk, or too long for one
	RXInvalid     uint64 // bad addresses on the fill ring
	TXInvalid     uint64 // bad descriptors on the TX ring
	RXRingFull    uint64 // frames lost to a full RX ring
	FillRingEmpty uint64 // times that the kernel found the fill ring empty
	TXRingEmpty   uint64 // times that the kernel found the TX ring empty
}

// Stats reads the kernel's counters; in memory they are zero. Any goroutine may
// call it until Close.
func (s *Socket) Stats() (Stats, error) {
	if s.mode == InMemory {
		return Stats{}, nil
	}
	stats, err := getsockopt[Stats](s.fd, unix.XDP_STATISTICS)
	if err != nil {
		return Stats{}, fmt.Errorf("read AF_XDP statistics: %w", err)
	}
	return stats, nil
}

// Close closes the socket and takes it out of every XSKMAP. The rings go with
// it, and do not tell reliably which chunks the kernel held: to use those again,
// the caller must have noted which ones it gave to this socket.
func (s *Socket) Close() error {
	s.umem.mu.Lock()
	defer s.umem.mu.Unlock()
	s.umem.sockets = slices.DeleteFunc(s.umem.sockets, func(o *Socket) bool { return o == s })
	return s.release()
}

// release frees whatever part of the socket has been set up.
func (s *Socket) release() error {
	var err error
	for _, m := range s.mappings {
		err = errors.Join(err, unix.Munmap(m))
	}
	if s.fd >= 0 {
		err = errors.Join(err, unix.Close(s.fd))
	}
	*s = Socket{umem: s.umem, fd: -1, mode: s.mode}
	return err
}

func getsockopt[T any](fd, option int) (value T, err error) {
	size := uint32(unsafe.Sizeof(value))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_XDP, uintptr(option),
		uintptr(unsafe.Pointer(&value)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return value, errno
	}
	return value, nil
}
