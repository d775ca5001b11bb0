// Package forward is the Go half of the data plane: workers that take frames
// from AF_XDP sockets and the TUN device and execute any entry of the table.
//
// The files follow a packet:
//
//	socket.go, host.go, handoff.go   it arrives
//	detour.go                        or, if AF_XDP cannot carry it, arrives and leaves
//	short.go                         if it needs only a swap or a push, it leaves at once
//	input.go                         its entry is found; stateful stages run
//	stream.go                        on a sequenced LSP, those of package stream
//	rewrite.go                       its labels and addresses are written
//	icmp.go                          or it has expired, or is too big
//	probe.go                         or it tests the LSP, and is for the control plane
//	trace.go                         or it is followed, for an operator
//	output.go, socket.go             it is queued and sent
//
// Nothing on that path locks or allocates, except to send ICMP errors and to
// pass probes up. A worker reads the clock and makes its system calls once a round.
package forward

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"lsrd/dataplane/internal/table"
	"lsrd/internal/fib"
)

// Engine runs the workers. One goroutine may call its methods.
type Engine struct {
	workers []*worker
	running bool
	done    sync.WaitGroup
	icmp    icmpLimit
	probes  probeQueue

	ports         map[uint8]*binding
	pools         map[*worker][]*pool
	rxRing        int
	lastSocket    socketID
	closedSockets counters

	owners    map[fib.StreamID]*ownership
	staged    map[fib.Key]*ownership
	lastOwner int
	events    chan fib.Signal
}

// New returns an engine with a worker for each reader. host is a non-blocking
// descriptor that carries one IP packet in each read and write.
func New(readers []*table.Reader, host int, log *zap.Logger) (*Engine, error) {
	e := &Engine{
		ports: make(map[uint8]*binding), pools: make(map[*worker][]*pool),
		owners: make(map[fib.StreamID]*ownership), staged: make(map[fib.Key]*ownership), events: make(chan fib.Signal, eventQueue),
	}
	if err := e.hire(readers, host, log); err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return e, nil
}

func (e *Engine) hire(readers []*table.Reader, host int, log *zap.Logger) error {
	epoch := time.Now()
	e.probes.init()
	for i, reader := range readers {
		doorbell, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
		if err != nil {
			return fmt.Errorf("create a worker's eventfd: %w", err)
		}
		e.workers = append(e.workers, &worker{
			number: i, table: reader, icmp: &e.icmp, probes: &e.probes, log: log, epoch: epoch, host: host, doorbell: doorbell,
			scratch:  make([]byte, headroom+maxFrame),
			outboxes: make([]*handoff, len(readers)),
			orders:   make(chan fib.Signal, orderQueue),
		})
	}
	e.workers[0].hostBuf = make([]byte, headroom+ethLen+math.MaxUint16)

	for _, from := range e.workers {
		from.peers, from.streams = e.workers, newStreams(from, e.events)
		from.watch()
		for _, to := range e.workers {
			mem, err := allocate(handoffSize)
			if err != nil {
				return err
			}
			h := &handoff{mem: mem}
			from.outboxes[to.number], to.inboxes = h, append(to.inboxes, h)
		}
	}
	return nil
}

// Start starts the workers.
func (e *Engine) Start() {
	e.running = true
	for _, w := range e.workers {
		e.done.Go(w.run)
	}
}

// do runs f with w's fields to itself: on w's goroutine, between two rounds.
// f must not block.
func (e *Engine) do(w *worker, f func()) {
	if !e.running {
		f()
		return
	}
	done := make(chan struct{})
	command := func() {
		f()
		close(done)
	}
	w.command.Store(&command)
	w.wake()
	<-done
}

// Wake has every worker start a round. Any goroutine may call it.
func (e *Engine) Wake() {
	for _, w := range e.workers {
		w.wake()
	}
}

// SetICMPRate sets the most ICMP errors that the workers send in a second.
func (e *Engine) SetICMPRate(perSecond int) { e.icmp.set(uint64(max(0, perSecond))) }

// SetBusyPoll sets how long after its last frame a worker stays awake.
func (e *Engine) SetBusyPoll(d time.Duration) {
	for _, w := range e.workers {
		e.do(w, func() { w.busyPoll = d })
	}
}

// SetSources sets the ICMP sources for ports that have none of their own.
func (e *Engine) SetSources(s Sources) {
	for _, w := range e.workers {
		e.do(w, func() { w.sources = s })
	}
}

// Close stops the workers and closes their sockets.
func (e *Engine) Close() error {
	for _, w := range e.workers {
		e.do(w, func() { w.stopped = true })
	}
	e.done.Wait()
	e.running = false

	var errs []error
	for port := range e.ports {
		errs = append(errs, e.Detach(port))
	}
	for _, w := range e.workers {
		errs = append(errs, unix.Close(w.doorbell))
		for _, h := range w.inboxes {
			errs = append(errs, unix.Munmap(h.mem))
		}
	}
	e.workers = nil
	return errors.Join(errs...)
}
