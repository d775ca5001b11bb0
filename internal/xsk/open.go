package xsk

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// The kernel frees a queue from a work item, some time after its last
	// socket closes. Until then binding gives EBUSY.
	busyWait = 2 * time.Second
	busyPoll = 10 * time.Millisecond

	// optMaxTXBudget is XDP_MAX_TX_SKB_BUDGET. raisedBudget saves most system
	// calls, yet keeps each short: the Go runtime cannot preempt a kick.
	optMaxTXBudget = 9
	raisedBudget   = 256

	maxRingSize = 1 << 16
)

// Config says where a socket binds.
type Config struct {
	Ifindex   int
	Queue     int
	RingSize  int  // slots in each ring, a power of two; twice that to fill, unless ForceCopy
	ForceCopy bool // do not try zero-copy
	BusyPoll  bool // let [Socket.Poll] do the work of the queue's interrupts
}

// fillSize leaves room for a zero-copy driver's own ring as well as the RX ring.
func (c Config) fillSize() int {
	if c.ForceCopy {
		return c.RingSize
	}
	return 2 * c.RingSize
}

// Open binds a socket in the calling thread's network namespace, in zero-copy
// mode if the driver agrees and otherwise in copy mode. The fill ring starts
// empty. Open waits up to two seconds for a queue that is busy.
func (u *UMEM) Open(c Config) (*Socket, error) {
	if err := checkRingSize(c.RingSize); err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(busyWait); ; time.Sleep(busyPoll) {
		s, err := u.openBestMode(c)
		if err == nil {
			return s, nil
		}
		if !errors.Is(err, unix.EBUSY) || time.Now().After(deadline) {
			return nil, fmt.Errorf("AF_XDP on interface %d queue %d: %w", c.Ifindex, c.Queue, err)
		}
	}
}

func checkRingSize(n int) error {
	if n < 1 || n > maxRingSize || n&(n-1) != 0 {
		return fmt.Errorf("AF_XDP ring size is %d: want a power of two up to %d", n, maxRingSize)
	}
	return nil
}

func (u *UMEM) openBestMode(c Config) (s *Socket, err error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	switch {
	case c.ForceCopy:
		s, err = u.openInMode(c, Copy)
	case len(u.sockets) == 0:
		// Given no mode, the kernel falls back by itself. A refused attempt of
		// our own would count against the memlock limit for a while.
		s, err = u.bind(c, unix.SockaddrXDP{Flags: unix.XDP_USE_NEED_WAKEUP})
	default:
		// Drivers refuse zero-copy with all sorts of errors.
		if s, err = u.openInMode(c, ZeroCopy); err != nil && !errors.Is(err, unix.EBUSY) {
			s, err = u.openInMode(c, Copy)
		}
	}
	if err == nil {
		u.sockets = append(u.sockets, s)
	}
	return s, err
}

// openInMode borrows the kernel's registration of the UMEM from another socket
// if it can. The borrower inherits the lender's mode, and the lender must still
// be bound. With no such lender it registers the same memory again, which is as
// good except that the pages count twice against the memlock limit.
func (u *UMEM) openInMode(c Config, mode Mode) (*Socket, error) {
	for _, lender := range u.sockets {
		if lender.mode != mode {
			continue
		}
		s, err := u.bind(c, unix.SockaddrXDP{Flags: unix.XDP_SHARED_UMEM, SharedUmemFD: uint32(lender.fd)})
		if !errors.Is(err, unix.EBADF) { // EBADF: the lender's device is gone
			return s, err
		}
	}
	if mode == ZeroCopy {
		return u.bind(c, unix.SockaddrXDP{Flags: unix.XDP_USE_NEED_WAKEUP | unix.XDP_ZEROCOPY})
	}
	return u.bind(c, unix.SockaddrXDP{Flags: unix.XDP_USE_NEED_WAKEUP | unix.XDP_COPY})
}

// bind makes one attempt, on a new socket: a failed bind can cost a socket its
// fill and completion rings.
func (u *UMEM) bind(c Config, addr unix.SockaddrXDP) (_ *Socket, err error) {
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, explain(stepSocket, err)
	}
	s := &Socket{umem: u, fd: fd}
	defer func() {
		if err != nil {
			_ = s.release() // the first error is the one to report
		}
	}()
	if addr.Flags&unix.XDP_SHARED_UMEM == 0 {
		if err := u.register(fd); err != nil {
			return nil, explain(stepRegister, err)
		}
	}
	if err := s.mapRings(c.RingSize, c.fillSize()); err != nil {
		return nil, explain(stepRings, err)
	}
	addr.Ifindex, addr.QueueID = uint32(c.Ifindex), uint32(c.Queue)
	if err := unix.Bind(fd, &addr); err != nil {
		return nil, explain(stepBind, err)
	}
	if c.BusyPoll {
		if err := s.preferBusyPoll(); err != nil {
			return nil, fmt.Errorf("turn on busy polling: %w: it needs CAP_NET_ADMIN, and CONFIG_NET_RX_BUSY_POLL in the kernel", err)
		}
	}
	options, err := getsockopt[uint32](fd, unix.XDP_OPTIONS)
	if err != nil {
		return nil, explain(stepMode, err)
	}
	if options&unix.XDP_OPTIONS_ZEROCOPY != 0 {
		s.mode = ZeroCopy
	} else {
		s.tuneCopyMode()
	}
	return s, nil
}

func (u *UMEM) register(fd int) error {
	reg := unix.XDPUmemReg{
		Addr:     uint64(uintptr(unsafe.Pointer(unsafe.SliceData(u.mem)))),
		Len:      uint64(len(u.mem)),
		Size:     uint32(u.chunkSize),
		Headroom: uint32(u.headroom),
	}
	return unix.SetsockoptString(fd, unix.SOL_XDP, unix.XDP_UMEM_REG,
		unsafe.String((*byte)(unsafe.Pointer(&reg)), unsafe.Sizeof(reg)))
}

// preferBusyPoll has the socket's system calls run the driver's poll function. None of
// them waits, so the time that SO_BUSY_POLL gives only needs to be more than zero.
func (s *Socket) preferBusyPoll() error {
	const budget = 64 // frames in a call, as in an interrupt
	s.busyPoll = true
	return errors.Join(
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_PREFER_BUSY_POLL, 1),
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_BUSY_POLL, 1),
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_BUSY_POLL_BUDGET, budget))
}

// tuneCopyMode lifts two limits on sending. The socket works without, in more
// and smaller steps, so failures are ignored.
func (s *Socket) tuneCopyMode() {
	// Each frame in flight is an skb charged to the send buffer, whose default
	// holds about a hundred. The kernel doubles this size for its overhead.
	size := s.TX.Size() * s.umem.chunkSize
	if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, size) != nil {
		_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_SNDBUF, size)
	}
	_ = unix.SetsockoptInt(s.fd, unix.SOL_XDP, optMaxTXBudget, min(raisedBudget, s.TX.Size()))
}

func (s *Socket) mapRings(size, fillSize int) error {
	for option, slots := range map[int]int{
		unix.XDP_UMEM_FILL_RING: fillSize, unix.XDP_RX_RING: size, unix.XDP_TX_RING: size, unix.XDP_UMEM_COMPLETION_RING: size,
	} {
		if err := unix.SetsockoptInt(s.fd, unix.SOL_XDP, option, slots); err != nil {
			return err
		}
	}
	layout, err := getsockopt[unix.XDPMmapOffsets](s.fd, unix.XDP_MMAP_OFFSETS)
	if err != nil {
		return err
	}
	if err := s.Fill.mmap(s, unix.XDP_UMEM_PGOFF_FILL_RING, layout.Fr, fillSize); err != nil {
		return err
	}
	if err := s.RX.mmap(s, unix.XDP_PGOFF_RX_RING, layout.Rx, size); err != nil {
		return err
	}
	if err := s.TX.mmap(s, unix.XDP_PGOFF_TX_RING, layout.Tx, size); err != nil {
		return err
	}
	return s.Completion.mmap(s, unix.XDP_UMEM_PGOFF_COMPLETION_RING, layout.Cr, size)
}

// mmap points r at one of the socket's rings.
func (r *ring[T]) mmap(s *Socket, which int64, layout unix.XDPRingOffset, size int) error {
	var entry T
	mem, err := unix.Mmap(s.fd, which, int(layout.Desc)+size*int(unsafe.Sizeof(entry)),
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	if err != nil {
		return err
	}
	s.mappings = append(s.mappings, mem)
	word := func(offset uint64) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&mem[offset])) }
	*r = ring[T]{
		slots:    unsafe.Slice((*T)(unsafe.Pointer(&mem[layout.Desc])), size),
		producer: word(layout.Producer),
		consumer: word(layout.Consumer),
		flags:    word(layout.Flags),
	}
	return nil
}
