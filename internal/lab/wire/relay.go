package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cilium/ebpf/ringbuf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"lsrd/internal/yield"
)

const (
	never instant = math.MaxInt64
	// batch is how many frames the relay reads or sends before it turns to the other job.
	batch      = 64
	bufferSize = 2048
	maxSpare   = 4096
	// maxUnread bounds how late a frame is whose lane has just been made shorter.
	maxUnread = time.Millisecond
)

func now() instant {
	var ts unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &ts) // cannot fail for this clock
	return instant(ts.Nano())
}

// relay holds the frames of impaired lanes until they are due. What it opens
// lasts as long as its process.
type relay struct {
	progs  *programs
	ring   *ringbuf.Reader
	socket int // sends on every port, and receives nothing

	mu    sync.Mutex
	lanes []*lane
	wires map[[2]string][2]*lane
	spare [][]byte
}

func newRelay() (_ *relay, err error) {
	r := &relay{wires: map[[2]string][2]*lane{}}
	if r.progs, err = loadPrograms(); err != nil {
		return nil, fmt.Errorf("load the links' BPF programs (they need CAP_BPF and Linux 5.18): %w", err)
	}
	if r.ring, err = ringbuf.NewReader(r.progs.ring); err != nil {
		return nil, err
	}
	if r.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0); err != nil {
		return nil, fmt.Errorf("open a packet socket (needs CAP_NET_RAW): %w", err)
	}
	return r, unix.SetsockoptInt(r.socket, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, ringSize)
}

func (r *relay) handle(req request) (counters [2]Counters, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	lanes, joined := r.wires[req.Ports]
	for i := range lanes {
		if !joined {
			if lanes[i], err = r.addLane(req.Ports[i], req.Ports[1-i], req.Seed); err != nil {
				return counters, err
			}
		}
		if req.Set != nil {
			lanes[i].set(req.Set[i], now())
		}
		counters[i] = lanes[i].counters()
	}
	r.wires[req.Ports] = lanes
	return counters, nil
}

func (r *relay) addLane(from, to string, seed uint64) (*lane, error) {
	entrance, errFrom := netlink.LinkByName(from)
	exit, errTo := netlink.LinkByName(to)
	state, err := newSharedMap()
	if err := errors.Join(errFrom, errTo, err); err != nil {
		return nil, err
	}
	l := &lane{relay: r, number: uint32(len(r.lanes)), exit: unix.SockaddrLinklayer{Ifindex: exit.Attrs().Index}, state: state}
	l.schedule.dice = rand.New(rand.NewPCG(seed, uint64(l.number)))
	r.lanes = append(r.lanes, l)
	return l, r.progs.attach(entrance, l)
}

// run sleeps in ppoll, since Go's timers are late by up to a millisecond.
func (r *relay) run() error {
	fds := []unix.PollFd{{Fd: int32(r.progs.ring.FD()), Events: unix.POLLIN}}
	var wait unix.Timespec
	var scheduler yield.Pacer
	for {
		next, attentive, err := r.turn()
		if err != nil {
			return err
		}
		scheduler.Tick(now())
		timeout := &wait
		if wait = unix.NsecToTimespec(int64(max(next-now(), 0))); next == never {
			timeout = nil
		}
		watched := fds
		if !attentive {
			watched = nil
		}
		if _, err := unix.Ppoll(watched, timeout, nil); err != nil && !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// turn reads a batch, sends a batch, and returns when the next frame is due. It
// also reports whether one that arrives meanwhile must end the wait. One that cannot
// be due sooner need not, which halves the wake-ups of a busy relay.
func (r *relay) turn() (next instant, attentive bool, _ error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	start := now()
	for i := 0; i < batch && r.ring.AvailableBytes() > 0; i++ {
		rec := ringbuf.Record{RawSample: r.buffer()}
		if err := r.ring.ReadInto(&rec); err != nil {
			return 0, false, err
		}
		l := r.lanes[binary.NativeEndian.Uint32(rec.RawSample[recordLane:])]
		l.enter(rec.RawSample, instant(binary.NativeEndian.Uint64(rec.RawSample[recordTime:])))
	}
	// Frames leave in the order they are due, across lanes too, so that a
	// relay that has fallen behind does not let one path overtake another.
	t := now()
	for sent := 0; ; sent++ {
		var first *lane
		due := never
		for _, l := range r.lanes {
			if next := l.next(); next < due {
				first, due = l, next
			}
		}
		if due > t || sent == batch {
			return due, due-start > r.leastDelay() || r.ring.AvailableBytes() > 0, nil
		}
		first.send(now())
	}
}

// leastDelay returns how long any frame that arrives now may lie unread.
func (r *relay) leastDelay() time.Duration {
	least := maxUnread
	for _, l := range r.lanes {
		if !l.schedule.none() {
			least = min(least, l.schedule.Delay)
		}
	}
	return least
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
