package forward

import (
	"time"

	"golang.org/x/sys/cpu"
	"golang.org/x/sys/unix"

	"lsrd/bpf"
	"lsrd/internal/mpls"
	"lsrd/internal/xsk"
)

const (
	// batch is the most frames taken from one source in a round.
	batch = 256
	// maxInFlight bounds the chunks on a socket's TX and completion rings, so
	// that a stuck port cannot starve the fill rings.
	maxInFlight = 512

	// retryBusy and retryDown are the waits before frames that a device did
	// not take are offered again.
	retryBusy = 500 * time.Microsecond
	retryDown = 200 * time.Millisecond
)

// socketID tells sockets apart over time. Zero is none.
type socketID uint32

// A socket is a worker's hold on one queue of one port.
type socket struct {
	*xsk.Socket
	id     socketID
	port   uint8
	worker *worker
	pool   *pool
	depth  int // chunks that the fill ring is entitled to
	// detour, if set, carries the frames in place of the rings.
	detour *detourEnd

	// The worker's:
	wanted   int           // of those, how many it lacks
	inFlight int           // chunks put on the TX ring and not yet completed
	unsent   bool          // the TX ring needs a kick
	retry    time.Duration // but not before this

	_ cpu.CacheLinePad // the next in memory may be another worker's
}

// receive takes a batch from the socket through the stages.
func (w *worker) receive(s *socket) int {
	if s.detour != nil {
		return w.receiveDetoured(s)
	}
	descs := s.RX.Peek(batch)
	if len(descs) == 0 {
		s.Poll() // for the next round
		return 0
	}
	var slots [batch]uint32
	w.warm(s.pool.mem, descs, slots[:len(descs)])
	p := packet{buf: s.pool.mem, ingress: ingress{port: s.port}}
	for i, d := range descs {
		if w.transit(s.pool, d, slots[i]) || w.push(s, d) {
			continue
		}
		p.start, p.end, p.pool = int(d.Addr), int(d.Addr)+int(d.Len), s.pool
		w.input(&p)
		if p.pool != nil {
			s.pool.put(d.Addr)
		}
	}
	s.RX.Release(len(descs))
	s.wanted += len(descs)
	if s.Mode() == xsk.Copy {
		s.PrefetchFill(len(descs))
	}
	return len(descs)
}

// warm finds the slot of each frame's top label, and fetches it into the cache. These
// short loops have many loads in flight at once, where the stages would wait for each
// in turn. For a frame with no label the slot means nothing.
func (w *worker) warm(mem []byte, descs []xsk.Desc, slots []uint32) {
	for i, d := range descs {
		slots[i] = w.table.Find(uint32(mpls.ReadLSE(mem[d.Addr+ethLen:]).Label()))
	}
	w.table.Prefetch(slots)
}

// refill gives the kernel a chunk for each frame received.
func (s *socket) refill() {
	p := s.pool
	n := min(s.wanted, len(p.free))
	if n == 0 {
		return
	}
	given := p.free[len(p.free)-n:]
	n = s.Fill.PutAll(given)
	for _, a := range given[:n] {
		p.lastGiven[p.chunk(a)] = s.id
	}
	p.free = append(p.free[:len(p.free)-len(given)], given[n:]...)
	s.wanted -= n
	s.KickFill()
}

// send puts a frame on the socket's TX ring.
func (w *worker) send(s *socket, p *packet) {
	if s.detour != nil {
		w.sendDetoured(s.detour, p)
		return
	}
	if s.inFlight == maxInFlight {
		s.retry = 0
		if w.flush(s); s.inFlight == maxInFlight {
			w.counters[dropTxRingFull]++
			return
		}
	}
	d := p.desc()
	switch {
	case p.pool == s.pool:
		p.pool = nil
	case p.length() > s.pool.umem.MaxFrame():
		w.counters[bpf.DropFrameTooLong]++
		return
	case len(s.pool.free) == 0:
		w.counters[dropNoBuffer]++
		return
	default:
		d = s.pool.copyIn(p.frame())
	}
	s.put(d)
	w.counters[bpf.Forwarded]++
}

// put gives a chunk to the TX ring, of a socket with fewer than maxInFlight.
func (s *socket) put(d xsk.Desc) {
	s.TX.Put(d) // the ring is no shorter than maxInFlight
	s.pool.lastGiven[s.pool.chunk(d.Addr)] = s.id
	s.inFlight++
	s.unsent, s.retry = true, 0
}

// flush has the kernel send what is on the TX ring, and frees what it has sent.
func (w *worker) flush(s *socket) {
	if s.unsent && s.retry <= w.now {
		refused, err := s.Kick()
		w.counters[dropTxRefused] += uint64(refused)
		s.unsent, s.retry = s.TX.Pending() > 0, 0
		if err != nil { // the device is down, or gone and soon to be detached
			s.retry = w.now + retryDown
		}
	}
	for s.inFlight > 0 {
		done := s.Completion.Peek(s.inFlight)
		if len(done) == 0 {
			return
		}
		s.pool.free = append(s.pool.free, done...)
		s.Completion.Release(len(done))
		s.inFlight -= len(done)
	}
}

func pollIn(fd int) unix.PollFd { return unix.PollFd{Fd: int32(fd), Events: unix.POLLIN} }
