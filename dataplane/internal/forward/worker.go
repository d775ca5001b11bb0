package forward

import (
	"encoding/binary"
	"net/netip"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"lsrd/bpf"
	"lsrd/dataplane/internal/table"
	"lsrd/internal/bucket"
	"lsrd/internal/fib"
	"lsrd/internal/stream"
	"lsrd/internal/yield"
)

// A worker forwards the frames of its share of every port's queues. Apart from
// the last group, its fields are its goroutine's: see Engine.do.
type worker struct {
	number   int
	table    *table.Reader
	icmp     *icmpLimit
	probes   *probeQueue
	log      *zap.Logger
	busyPoll time.Duration // from its last frame until it sleeps
	epoch    time.Time
	now      time.Duration // since epoch, as of the start of the round

	sockets   []*socket
	shapers   []*shaper
	streams   *stream.Set
	ports     [bpf.MaxPorts]portView
	sources   Sources             // for a port that has none
	own       map[netip.Addr]bool // the destinations that the kernel keeps
	lastRoute route
	scratch   []byte   // where ICMP errors and fragments are built
	alerting  bpf.Slot // see keepAlert

	host    int           // the TUN device, which every worker writes
	hostBuf []byte        // set in the one that reads it
	hostDue time.Duration // when to read it next

	peers    []*worker
	outboxes []*handoff // by peer, and one to itself
	inboxes  []*handoff

	tracer  *Tracer // while an entry is traced
	tracing *Trace  // while one of its packets is in hand

	pollFDs  []unix.PollFd // the doorbell, the TUN device, then the sockets
	yield    yield.Pacer
	stopped  bool
	counters counters

	_        [64]byte
	doorbell int // an eventfd
	sleeping atomic.Bool
	command  atomic.Pointer[func()]
	orders   chan fib.Signal // for its streams
}

// run does not lock its thread: the runtime preempts every 10 ms, and a locked
// goroutine then needs two thread switches to carry on.
func (w *worker) run() {
	var idleAt time.Duration
	for !w.stopped {
		moved := w.round()
		switch command := w.command.Load(); {
		case command != nil:
			w.command.Store(nil)
			(*command)()
		case moved > 0:
			idleAt = w.now + w.busyPoll
		case w.now >= idleAt:
			w.yield.Tick(w.now)
			w.sleep()
		}
	}
}

// round takes a batch from every source, sends what came of them, and returns
// the number of frames that it moved.
func (w *worker) round() (moved int) {
	w.readClock()

	w.table.Enter()
	w.lastRoute = route{}
	// Handed-off frames go first: they arrived first.
	for _, h := range w.inboxes {
		moved += w.accept(h)
	}
	for _, s := range w.sockets {
		moved += w.receive(s)
	}
	moved += w.fromHost()
	w.obey()
	w.streams.Advance(w.now)
	w.table.Leave()

	w.post()
	for _, sh := range w.shapers {
		moved += w.pace(sh, w.now)
	}
	for _, s := range w.sockets {
		w.flush(s)
	}
	for _, s := range w.sockets {
		s.refill()
	}
	return moved
}

func (w *worker) readClock() { w.now = time.Since(w.epoch) }

// deadline returns when there will be work though nothing arrives.
func (w *worker) deadline() time.Duration {
	next := w.streams.Deadline()
	for _, s := range w.sockets {
		if s.unsent {
			next = min(next, max(s.retry, w.now+retryBusy))
		}
		// Completions wake nobody, and a driver that fills by batches stops before its last chunk.
		if 2*s.wanted > s.depth {
			next = min(next, w.now+retryBusy)
		}
	}
	for _, sh := range w.shapers {
		if due, queued := sh.queue.Deadline(); queued {
			if s := sh.socket; s.inFlight == maxInFlight {
				due = max(due, s.retry, w.now+retryBusy)
			}
			next = min(next, due)
		}
	}
	return next
}

// sleep waits for a frame, the doorbell or the deadline.
func (w *worker) sleep() {
	// A peer publishes and then reads the flag; this sets the flag and then
	// looks. So one of the two sees the other.
	w.sleeping.Store(true)
	defer w.sleeping.Store(false)
	for _, h := range w.inboxes {
		if !h.empty() {
			return
		}
	}

	var timeout *unix.Timespec
	if due := w.deadline(); due != bucket.Never {
		left := unix.NsecToTimespec(int64(max(0, due-time.Since(w.epoch))))
		timeout = &left
	}
	if _, err := unix.Ppoll(w.pollFDs, timeout, nil); err != nil {
		return // a signal: the next round comes back here
	}
	if w.pollFDs[0].Revents != 0 {
		var rings [8]byte
		_, _ = unix.Read(w.doorbell, rings[:]) // it is readable, so this cannot fail
	}
	// Poll has just answered for the TUN device, which saves a read.
	w.hostDue = 0
	if w.pollFDs[1].Revents == 0 {
		w.hostDue = time.Since(w.epoch) + hostInterval
	}
}

func (w *worker) wake() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	_, _ = unix.Write(w.doorbell, one[:]) // fails only when it has been rung 2^64 times
}

// watch lists the descriptors that end a sleep.
func (w *worker) watch() {
	host := -1 // which poll ignores
	if w.hostBuf != nil {
		host = w.host
	}
	w.pollFDs = append(w.pollFDs[:0], pollIn(w.doorbell), pollIn(host))
	for _, s := range w.sockets {
		w.pollFDs = append(w.pollFDs, pollIn(s.arrivals()))
	}
}
