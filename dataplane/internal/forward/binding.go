package forward

import (
	"cmp"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"lsrd/bpf"
	"lsrd/internal/units"
	"lsrd/internal/xsk"
)

const (
	smallChunk = 2048
	largeChunk = 4096

	// MaxChunkMTU is the largest MTU whose frames AF_XDP can carry.
	MaxChunkMTU = largeChunk - xsk.KernelHeadroom - ethLen
	// MaxMTU is the largest whose frames the workers can carry, by a detour.
	MaxMTU   = 9216
	maxFrame = ethLen + MaxMTU

	// A port's fill rings hold portMemory between them, as far as each stays
	// within its own bounds. One ring lasts 100 ms at 20,000 frames a second.
	portMemory     = 6 << 20
	minQueueMemory = 1 << 20
	maxQueueMemory = 4 << 20

	// nicReserve is what a zero-copy queue has beyond the length of its RX ring.
	nicReserve = 2 * batch

	// portsPerPool is how many ports like the first a new pool has room for.
	portsPerPool = 3
)

func chunkFor(mtu int) int {
	const tagsAndFCS = 2*4 + 4 // for which a zero-copy driver wants room
	if ethLen+mtu+tagsAndFCS <= smallChunk-xsk.KernelHeadroom {
		return smallChunk
	}
	return largeChunk
}

// FrameLimit returns the longest frame that a port attached with this MTU holds.
func FrameLimit(mtu int) int { return chunkFor(mtu) - xsk.KernelHeadroom }

// OpenFunc opens the socket for one queue of a port.
type OpenFunc func(umem *xsk.UMEM, queue, ringSize int) (*xsk.Socket, error)

// A binding is a port's sockets, one for each queue, and its shaper.
type binding struct {
	sockets []*socket
	detour  *detour
	reserve int // chunks of each socket that its RX ring has no room for
	shaper  *shaper
	shape   units.Rate
	sources Sources
}

// SetRXRing sets how many frames may wait on each queue that is attached from now on.
// Zero chooses that from the number of queues.
func (e *Engine) SetRXRing(frames int) { e.rxRing = frames }

// Attach opens a socket on every queue of a port. Worker n of N serves queues
// n, n+N and so on.
func (e *Engine) Attach(port uint8, queues, mtu int, open OpenFunc) error {
	return e.attach(port, new(binding), queues, mtu, open)
}

// AttachZeroCopy is Attach for sockets that may be zero-copy. The NIC then receives
// everything into their chunks, also for XDP and the kernel. So they get more than their
// RX rings hold, and a worker that falls behind loses only its own frames, not BFD's.
func (e *Engine) AttachZeroCopy(port uint8, queues, mtu int, open OpenFunc) error {
	return e.attach(port, &binding{reserve: nicReserve}, queues, mtu, open)
}

func (e *Engine) attach(port uint8, b *binding, queues, mtu int, open OpenFunc) error {
	chunkSize := chunkFor(mtu)
	depth := cmp.Or(e.rxRing, min(max(portMemory/queues, minQueueMemory), maxQueueMemory)/chunkSize)
	ringSize := max(maxInFlight, 1<<bits.Len(uint(depth-1)))
	if b.reserve > 0 {
		depth = ringSize + b.reserve
	}
	perWorker := (queues + len(e.workers) - 1) / len(e.workers)

	for queue := range queues {
		e.lastSocket++
		s := &socket{id: e.lastSocket, port: port, worker: e.workers[queue%len(e.workers)], depth: depth, wanted: depth}
		var err error
		if s.pool, err = e.claim(s.worker, chunkSize, depth, portsPerPool*perWorker*depth); err == nil {
			if s.Socket, err = open(s.pool.umem, queue, ringSize); err != nil {
				err = errors.Join(err, e.unclaim(s, depth))
			}
		}
		if err != nil {
			return errors.Join(fmt.Errorf("queue %d: %w", queue, err), e.closeSockets(b.sockets))
		}
		s.detour = b.detour.end(queue == int(port)%queues)
		b.sockets = append(b.sockets, s)
	}

	e.ports[port] = b
	for _, s := range b.sockets {
		e.do(s.worker, func() {
			s.worker.sockets = append(s.worker.sockets, s)
			s.worker.watch()
			s.refill()
		})
	}
	e.publish(port, b)
	return nil
}

// claim finds one of w's pools with n chunks to spare, or makes one.
func (e *Engine) claim(w *worker, chunkSize, n, newSize int) (*pool, error) {
	i := slices.IndexFunc(e.pools[w], func(p *pool) bool { return p.umem.ChunkSize() == chunkSize && p.unclaimed >= n })
	if i < 0 {
		p, err := newPool(chunkSize, newSize)
		if err != nil {
			return nil, err
		}
		i, e.pools[w] = len(e.pools[w]), append(e.pools[w], p)
	}
	p := e.pools[w][i]
	p.unclaimed -= n
	p.sockets++
	return p, nil
}

// unclaim gives n chunks back to a closed socket's pool, which ends with its
// last socket.
func (e *Engine) unclaim(s *socket, n int) error {
	s.pool.unclaimed += n
	if s.pool.sockets--; s.pool.sockets > 0 {
		return nil
	}
	e.pools[s.worker] = slices.DeleteFunc(e.pools[s.worker], func(p *pool) bool { return p == s.pool })
	return s.pool.umem.Close()
}

// publish tells every worker how to reach a port. The queues' workers come
// first, so that a frame is relayed only to one that is ready for it.
func (e *Engine) publish(port uint8, b *binding) {
	for _, w := range e.workers {
		view := portView{sources: b.sources}
		switch {
		case b.shaper != nil && b.shaper.socket.worker == w:
			view.shaper = b.shaper
		case b.shaper != nil:
			view.relay, view.headroom = b.shaper.socket.worker, &b.shaper.headroom
		case w.number < len(b.sockets):
			view.direct = b.sockets[w.number]
		case len(b.sockets) > 0:
			view.relay = b.sockets[w.number%len(b.sockets)].worker
		}
		e.do(w, func() { w.ports[port] = view })
	}
}

// Configure sets an attached port's shaped rate, or none, and its ICMP sources.
func (e *Engine) Configure(port uint8, shape units.Rate, sources Sources) error {
	b := e.ports[port]
	if shape == b.shape && sources == b.sources {
		return nil
	}
	old := b.shaper
	switch {
	case shape == 0:
		b.shaper = nil
	case old != nil:
		w := old.socket.worker
		e.do(w, func() { old.queue.SetRate(w.now, shape) })
	default:
		// Shaped ports are spread over the workers that have a queue on them.
		s := b.sockets[int(port)%len(b.sockets)]
		sh, err := newShaper(s, shape)
		if err != nil {
			return err
		}
		e.do(s.worker, func() { s.worker.shapers = append(s.worker.shapers, sh) })
		b.shaper = sh
	}
	b.shape, b.sources = shape, sources
	e.publish(port, b)
	if old != nil && b.shaper == nil {
		return e.closeShaper(old)
	}
	return nil
}

// closeShaper ends a shaper that no worker adds to any more. Its backlog leaves
// as fast as the socket takes it.
func (e *Engine) closeShaper(sh *shaper) error {
	w := sh.socket.worker
	e.do(w, func() {
		w.drain(sh)
		w.shapers = slices.DeleteFunc(w.shapers, func(other *shaper) bool { return other == sh })
	})
	return unix.Munmap(sh.mem)
}

// Detach closes a port's sockets, if it has any.
func (e *Engine) Detach(port uint8) error {
	b := e.ports[port]
	if b == nil {
		return nil
	}
	delete(e.ports, port)
	e.publish(port, new(binding))
	var err error
	if b.shaper != nil {
		err = e.closeShaper(b.shaper)
	}
	for _, s := range b.sockets {
		w := s.worker
		e.do(w, func() {
			w.sockets = slices.DeleteFunc(w.sockets, func(other *socket) bool { return other == s })
			w.watch()
			w.counters[bpf.DropPortDown] += uint64(s.RX.Len() + s.TX.Pending())
		})
	}
	return errors.Join(err, e.closeDetour(b.detour), e.closeSockets(b.sockets))
}

// closeSockets closes sockets that no worker uses, and recovers their chunks.
func (e *Engine) closeSockets(sockets []*socket) error {
	var closing errgroup.Group // each waits for the kernel's readers
	for _, s := range sockets {
		e.closedSockets.addSocket(s)
		closing.Go(s.Close)
	}
	errs := []error{closing.Wait()}
	for _, s := range sockets {
		// A zero-copy driver lets go some time after the close, and may write
		// to its chunks until then. They stay out of use while the pool lasts.
		recovered := 0
		if s.Mode() != xsk.ZeroCopy {
			e.do(s.worker, func() { s.pool.reclaim(s.id) })
			recovered = s.depth
		}
		errs = append(errs, e.unclaim(s, recovered))
	}
	return errors.Join(errs...)
}

// PortStatus describes a port's sockets and queue.
type PortStatus struct {
	ZeroCopy                bool // on every queue
	QueuedBytes, QueueDrops uint64
}

// Port returns the status of an attached port.
func (e *Engine) Port(port uint8) PortStatus {
	b := e.ports[port]
	status := PortStatus{ZeroCopy: !slices.ContainsFunc(b.sockets, func(s *socket) bool { return s.Mode() != xsk.ZeroCopy })}
	if sh := b.shaper; sh != nil {
		e.do(sh.socket.worker, func() { status.QueuedBytes, status.QueueDrops = uint64(sh.queue.Bytes()), sh.drops })
	}
	return status
}
