package liveness

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"lsrd/protect/bfd"
)

const (
	// standbyCover is how long the standby speaks for a loop that is late.
	// After that the process is hung, and the peer should know.
	standbyCover = 2 * time.Second
	// maxRepeaters allows for sessions that run, leave and are being prepared.
	maxRepeaters = 3 * MaxSessions
	stopEvent    = maxRepeaters
)

// standby repeats a session's last packet when the loop is late with the next.
//
// No priority makes a goroutine punctual: it waits for a processor of the
// runtime, and for the garbage collector, which wait for threads of ordinary
// priority. The standby's thread stays in what the runtime takes for one long
// system call, so it waits for neither, and can safely be a real-time thread.
type standby struct {
	epoll, stop int
	sent        uint32 // atomic; taken by Monitor.Counters
	repeaters   [maxRepeaters]repeater
	free        chan *repeater
	done        chan struct{}
}

// repeater is a dead man's switch for one session.
type repeater struct {
	index int32
	// interval is the one that it was last armed with. Only the loop uses it.
	interval time.Duration
	busy     uint32 // atomic; a lock over the rest, for which the standby never waits

	socket, timer int
	peer          [unix.SizeofSockaddrInet6]byte
	packet        [bfd.HeaderLen]byte
	left          int64 // repeats still allowed
}

func newStandby() (*standby, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	s := &standby{epoll: epoll, free: make(chan *repeater, maxRepeaters), done: make(chan struct{})}
	if s.stop, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		return nil, errors.Join(err, unix.Close(epoll))
	}
	if err := s.watch(s.stop, stopEvent); err != nil {
		return nil, errors.Join(err, unix.Close(epoll), unix.Close(s.stop))
	}
	for i := range s.repeaters {
		s.repeaters[i].index = int32(i)
		s.free <- &s.repeaters[i]
	}
	go func() {
		defer close(s.done)
		runtime.LockOSThread() // never unlocked: the thread and its priority end here
		if leaveRuntime {
			// Where this is not permitted the standby is still free of the runtime.
			_ = unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1, Flags: unix.SCHED_FLAG_RESET_ON_FORK}, 0)
		}
		s.run()
	}()
	return s, nil
}

// watch is edge-triggered, so that an event the standby passes over cannot make it spin.
func (s *standby) watch(fd int, index int32) error {
	return unix.EpollCtl(s.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: index})
}

func (s *standby) close() error {
	signal(s.stop)
	<-s.done
	return errors.Join(unix.Close(s.epoll), unix.Close(s.stop))
}

// signal makes an eventfd ready. That fails only if it is ready already.
func signal(eventfd int) { _, _ = unix.Write(eventfd, binary.NativeEndian.AppendUint64(nil, 1)) }

// add returns a disarmed repeater that sends to peer through socket.
func (s *standby) add(socket int, peer netip.Addr) (*repeater, error) {
	timer, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK)
	if err != nil {
		return nil, fmt.Errorf("creating a timer: %w", err)
	}
	var raw [unix.SizeofSockaddrInet6]byte
	family, addrAt := uint16(unix.AF_INET6), unsafe.Offsetof(unix.RawSockaddrInet6{}.Addr)
	if peer.Is4() {
		family, addrAt = unix.AF_INET, unsafe.Offsetof(unix.RawSockaddrInet4{}.Addr)
	}
	binary.NativeEndian.PutUint16(raw[0:], family)
	binary.BigEndian.PutUint16(raw[2:], controlPort)
	copy(raw[addrAt:], peer.AsSlice())

	r := <-s.free
	r.update(func() { r.socket, r.timer, r.peer = socket, timer, raw })
	if err := s.watch(timer, r.index); err != nil {
		s.remove(r)
		return nil, fmt.Errorf("watching a timer: %w", err)
	}
	return r, nil
}

// remove must come before the repeater's socket is closed.
func (s *standby) remove(r *repeater) {
	r.disarm()
	unix.Close(r.timer)
	s.free <- r
}

func (r *repeater) update(change func()) {
	for !atomic.CompareAndSwapUint32(&r.busy, 0, 1) {
		runtime.Gosched()
	}
	change()
	atomic.StoreUint32(&r.busy, 0)
}

// arm has packet sent every interval from now, until the next arm or disarm.
func (r *repeater) arm(packet [bfd.HeaderLen]byte, interval time.Duration) error {
	r.interval = interval
	r.update(func() { r.packet, r.left = packet, int64(standbyCover/interval) })
	every := unix.NsecToTimespec(interval.Nanoseconds())
	return unix.TimerfdSettime(r.timer, 0, &unix.ItimerSpec{Value: every, Interval: every}, nil)
}

// disarm leaves the timer, which fires no more once it goes unread.
func (r *repeater) disarm() { r.update(func() { r.left = 0 }) }

// The runtime keeps these two open to linkname (go.dev/issue/67401).

//go:linkname entersyscall runtime.entersyscall
func entersyscall()

//go:linkname exitsyscall runtime.exitsyscall
func exitsyscall()

//go:nosplit
func (s *standby) run() {
	if !leaveRuntime {
		s.serve()
		return
	}
	entersyscall()
	s.serve()
	exitsyscall()
}

// serve runs outside the runtime. It must not allocate, store a pointer, panic
// or grow its stack, and so calls nothing but raw system calls and atomics.
//
//go:nosplit
//go:noinline
func (s *standby) serve() {
	var event unix.EpollEvent
	var expirations uint64
	for {
		const forever = ^uintptr(0)
		var errno syscall.Errno
		if leaveRuntime {
			_, _, errno = syscall.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(s.epoll), uintptr(unsafe.Pointer(&event)), 1, forever, 0, 0)
		} else {
			_, _, errno = syscall.Syscall6(unix.SYS_EPOLL_PWAIT, uintptr(s.epoll), uintptr(unsafe.Pointer(&event)), 1, forever, 0, 0)
		}
		if errno == unix.EINTR {
			continue
		}
		index := uint32(event.Fd)
		if errno != 0 || index >= stopEvent {
			return
		}
		r := &s.repeaters[index]
		if !atomic.CompareAndSwapUint32(&r.busy, 0, 1) {
			continue // the loop is here after all
		}
		if r.left > 0 {
			// The read fails if the loop has set the timer again meanwhile.
			_, _, errno = syscall.RawSyscall6(unix.SYS_READ, uintptr(r.timer), uintptr(unsafe.Pointer(&expirations)), 8, 0, 0, 0)
			if errno == 0 {
				r.left--
				_, _, errno = syscall.RawSyscall6(unix.SYS_SENDTO, uintptr(r.socket), uintptr(unsafe.Pointer(&r.packet)),
					bfd.HeaderLen, 0, uintptr(unsafe.Pointer(&r.peer)), unix.SizeofSockaddrInet6)
			}
			if errno == 0 {
				atomic.AddUint32(&s.sent, 1)
			}
		}
		atomic.StoreUint32(&r.busy, 0)
	}
}
