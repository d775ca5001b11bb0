package forward

import (
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"lsrd/bpf"
	"lsrd/dataplane/internal/egress"
	"lsrd/internal/units"
)

// A portView is what one worker knows of a port. At most one of direct, shaper
// and relay is set; none is if the port is absent.
type portView struct {
	direct  *socket
	shaper  *shaper
	relay   *worker // this worker has no queue on the port, or another shapes it
	sources Sources
	// headroom is that of the port's shaper, if the relay has one.
	headroom *atomic.Uint64
}

// transmit sends a finished frame out of a port.
func (w *worker) transmit(p *packet, port uint8, reservedKbit uint32) {
	if w.tracing != nil {
		w.tracing.leaves(p, port)
	}
	switch out := &w.ports[port]; {
	case out.direct != nil:
		w.send(out.direct, p)
	case out.shaper != nil:
		w.enqueue(out.shaper, p, reservedKbit)
	case out.relay != nil:
		w.handOff(out.relay.number, parcel{ingress: ingress{port: port}, key: p.key, reservedKbit: reservedKbit, adjacency: p.adjacency, expendable: p.expendable}, p.frame())
	default:
		w.counters[bpf.DropPortDown]++
	}
}

// shaperFrames bounds the frames in a shaped port's queue.
const shaperFrames = 8192

// A shaper queues and paces what leaves a port. It copies frames into cells of
// its own, so that a backlog takes no chunk from the fill rings, and so that
// only a backlog makes its memory resident.
type shaper struct {
	socket   *socket
	queue    *egress.Queue[cell]
	mem      []byte
	cellSize int
	free     []int32 // offsets in mem
	drops    uint64
	headroom atomic.Uint64 // as of the last round; see publish
}

// A cell locates a frame in a shaper's memory.
type cell struct {
	start, length int32
	adjacency     uint16
}

func newShaper(s *socket, rate units.Rate) (*shaper, error) {
	const cells = shaperFrames + 1 // one for the frame that makes the queue overflow
	sh := &shaper{socket: s, cellSize: s.frameLimit(), free: make([]int32, cells)}
	var err error
	if sh.mem, err = allocate(cells * sh.cellSize); err != nil {
		return nil, err
	}
	for i := range sh.free {
		sh.free[i] = int32(i * sh.cellSize)
	}
	sh.queue = egress.New(egress.Config[cell]{Rate: rate, Frames: shaperFrames, Drop: sh.drop})
	return sh, nil
}

func (sh *shaper) drop(c cell, flow egress.FlowID, why egress.Reason) {
	sh.free = append(sh.free, c.start)
	if why == egress.Flushed {
		sh.socket.worker.counters[bpf.DropPortDown]++
		return
	}
	sh.drops++
	sh.socket.worker.counters[dropQueueFull]++
	sh.socket.worker.reportDrop(sh.socket.port, uint32(flow), sh.mem[c.start:][:c.length])
}

// enqueue queues a frame in the flow of its entry.
func (w *worker) enqueue(sh *shaper, p *packet, reservedKbit uint32) {
	if p.length() > sh.cellSize {
		w.counters[bpf.DropFrameTooLong]++
		return
	}
	if p.expendable && sh.queue.Crowded(egress.FlowID(p.key)) {
		sh.drops++
		w.counters[dropQueueFull]++
		return
	}
	last := len(sh.free) - 1
	c := cell{sh.free[last], int32(p.length()), p.adjacency}
	sh.free = sh.free[:last]
	copy(sh.mem[c.start:], p.frame())
	sh.queue.Enqueue(w.now, c, egress.FlowID(p.key), units.Rate(reservedKbit)*units.Kbit, p.length())
}

// pace sends the frames whose time has come, and returns how many.
func (w *worker) pace(sh *shaper, now time.Duration) (sent int) {
	for ; sh.socket.inFlight < maxInFlight; sent++ {
		c, due := sh.queue.Dequeue(now)
		if !due {
			break
		}
		if w.table.Failed(c.adjacency) { // while the frame waited
			w.counters[bpf.DropPortDown]++
		} else {
			w.send(sh.socket, &packet{buf: sh.mem, start: int(c.start), end: int(c.start + c.length)})
		}
		sh.free = append(sh.free, c.start)
	}
	sh.publish()
	return sent
}

// drain sends the whole backlog at once, as far as the socket takes it.
func (w *worker) drain(sh *shaper) {
	now := w.now
	for due, queued := sh.queue.Deadline(); queued; due, queued = sh.queue.Deadline() {
		w.flush(sh.socket)
		if now = max(now, due); w.pace(sh, now) == 0 {
			break
		}
	}
	sh.queue.Flush()
}

// allocate returns memory outside the Go heap. Only its touched pages are
// resident, and it does not raise the garbage collector's goal.
func allocate(size int) ([]byte, error) {
	mem, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, fmt.Errorf("allocate %d bytes: %w", size, err)
	}
	return mem, nil
}
