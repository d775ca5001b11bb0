package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sys/unix"

	"lsrd/internal/lab/ns"
)

const (
	never instant = math.MaxInt64
	// batch is how many frames the relay reads or sends before it turns to the other job.
	batch      = 64
	bufferSize = 2048
	maxSpare   = 4096
)

func now() instant {
	var ts unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &ts) // cannot fail for this clock
	return instant(ts.Nano())
}

// relay holds the frames of impaired lanes until they are due. It has a thread
// of its own, since Go's timers are late by up to a millisecond.
type relay struct {
	ring   *ringbuf.Reader
	socket int // sends on every port, and receives nothing
	stop   int // an eventfd
	done   chan error

	mu    sync.Mutex
	lanes []*Lane
	spare [][]byte
}

// newRelay starts a relay for the ports of the calling thread's namespace.
func newRelay(ring *ebpf.Map) (_ *relay, err error) {
	r := &relay{socket: -1, stop: -1, done: make(chan error, 1)}
	if r.ring, err = ringbuf.NewReader(ring); err != nil {
		return nil, err
	}
	if r.stop, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err == nil {
		r.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	}
	if err == nil {
		err = unix.SetsockoptInt(r.socket, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, ringSize)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start the link relay: %w", err), r.release())
	}
	go func() { r.done <- ns.OnOwnThread(func() error { return r.run(ring.FD()) }) }()
	return r, nil
}

func (r *relay) addLane(exit int, seed uint64) (*Lane, error) {
	state, err := newSharedMap()
	if err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	l := &Lane{relay: r, number: uint32(len(r.lanes)), exit: unix.SockaddrLinklayer{Ifindex: exit}, state: state}
	l.schedule.dice = rand.New(rand.NewPCG(seed, uint64(l.number)))
	r.lanes = append(r.lanes, l)
	return l, nil
}

func (r *relay) close() error {
	if _, err := unix.Write(r.stop, binary.NativeEndian.AppendUint64(nil, 1)); err != nil {
		return fmt.Errorf("stop the link relay: %w", err)
	}
	return errors.Join(<-r.done, r.release())
}

func (r *relay) release() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	err := r.ring.Close()
	for _, fd := range []int{r.socket, r.stop} {
		if fd >= 0 {
			err = errors.Join(err, unix.Close(fd))
		}
	}
	for _, l := range r.lanes {
		err = errors.Join(err, l.state.close())
	}
	return err
}

func (r *relay) run(ringFD int) error {
	// A cable does not wait for a CPU. Where real-time priority is refused, the
	// relay still works, and is late when the machine is busy.
	_ = unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1, Flags: unix.SCHED_FLAG_RESET_ON_FORK}, 0)
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)

	fds := []unix.PollFd{{Fd: int32(r.stop), Events: unix.POLLIN}, {Fd: int32(ringFD), Events: unix.POLLIN}}
	for fds[0].Revents == 0 {
		next, err := r.turn()
		if err != nil {
			return fmt.Errorf("link relay: %w", err)
		}
		var timeout *unix.Timespec
		if next != never {
			timeout = new(unix.NsecToTimespec(int64(max(next-now(), 0))))
		}
		if _, err := unix.Ppoll(fds, timeout, nil); err != nil && !errors.Is(err, unix.EINTR) {
			return fmt.Errorf("link relay: %w", err)
		}
	}
	return nil
}

// turn reads a batch, sends a batch, and returns when the next frame is due.
func (r *relay) turn() (instant, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := 0; i < batch && r.ring.AvailableBytes() > 0; i++ {
		rec := ringbuf.Record{RawSample: r.buffer()}
		if err := r.ring.ReadInto(&rec); err != nil {
			return 0, err
		}
		lane := r.lanes[binary.NativeEndian.Uint32(rec.RawSample[recordLane:])]
		lane.enter(rec.RawSample, instant(binary.NativeEndian.Uint64(rec.RawSample[recordTime:])))
	}
	// Frames leave in the order they are due, across lanes too, so that a
	// relay that has fallen behind does not let one path overtake another.
	t := now()
	for sent := 0; ; sent++ {
		var first *Lane
		due := never
		for _, l := range r.lanes {
			if next := l.next(); next < due {
				first, due = l, next
			}
		}
		if due > t || sent == batch {
			return due, nil
		}
		first.send(t)
	}
}

func (r *relay) buffer() []byte {
	if len(r.spare) == 0 {
		return make([]byte, bufferSize)
	}
	b := r.spare[len(r.spare)-1]
	r.spare = r.spare[:len(r.spare)-1]
	return b
}

func (r *relay) recycle(b []byte) {
	if len(r.spare) < maxSpare {
		r.spare = append(r.spare, b)
	}
}
