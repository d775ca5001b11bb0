package xsk

import (
	"fmt"
	"sync"

	"golang.org/x/sys/unix"
)

// KernelHeadroom is the room that the kernel leaves before every received
// frame (XDP_PACKET_HEADROOM). It is the program's to use, like any other.
const KernelHeadroom = 256

// minFrame is the shortest Ethernet frame.
const minFrame = 64

// UMEMConfig gives the shape of a UMEM.
type UMEMConfig struct {
	Chunks    int
	ChunkSize int // 2048 or 4096
	Headroom  int // room before a received frame, on top of KernelHeadroom
}

// UMEM is frame memory that any number of sockets share, on any devices and
// queues. It outlives them, so frames that the program holds survive a device.
// Its methods are safe for concurrent use, except Close.
type UMEM struct {
	mem       []byte
	chunkSize int
	headroom  int

	mu      sync.Mutex // held while a socket binds or closes, so that a lender stays open
	sockets []*Socket  // open sockets on devices
}

// NewUMEM allocates a UMEM outside the Go heap. It needs no privilege: the
// kernel pins the memory when the first socket opens.
func NewUMEM(c UMEMConfig) (*UMEM, error) {
	switch {
	case c.ChunkSize != 2048 && c.ChunkSize != 4096:
		return nil, fmt.Errorf("UMEM chunk size is %d: want 2048 or 4096", c.ChunkSize)
	case c.Chunks < 1:
		return nil, fmt.Errorf("UMEM has %d chunks: want at least 1", c.Chunks)
	case c.Headroom < 0 || c.Headroom > c.ChunkSize-KernelHeadroom-minFrame:
		return nil, fmt.Errorf("UMEM headroom is %d: want 0 to %d", c.Headroom, c.ChunkSize-KernelHeadroom-minFrame)
	}
	mem, err := unix.Mmap(-1, 0, c.Chunks*c.ChunkSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, fmt.Errorf("allocate a UMEM of %d chunks: %w", c.Chunks, err)
	}
	// Successive frames lie on different small pages, more than a TLB holds. The kernel
	// will pin all of them anyway, so huge ones cost nothing, and a refusal only speed.
	_ = unix.Madvise(mem, unix.MADV_HUGEPAGE)
	return &UMEM{mem: mem, chunkSize: c.ChunkSize, headroom: c.Headroom}, nil
}

// Close frees the memory. It refuses while a socket is open on a device.
func (u *UMEM) Close() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if n := len(u.sockets); n > 0 {
		return fmt.Errorf("close UMEM: %w: close its %d sockets first", unix.EBUSY, n)
	}
	if u.mem == nil {
		return nil
	}
	mem := u.mem
	u.mem = nil
	return unix.Munmap(mem)
}

// Bytes returns the whole memory, which an [Addr] indexes.
func (u *UMEM) Bytes() []byte { return u.mem }

// Chunks returns the number of chunks.
func (u *UMEM) Chunks() int { return len(u.mem) / u.chunkSize }

// ChunkSize returns the bytes in a chunk.
func (u *UMEM) ChunkSize() int { return u.chunkSize }

// Headroom returns the offset of a received frame in its chunk, unless an XDP
// program moved the frame's start.
func (u *UMEM) Headroom() int { return KernelHeadroom + u.headroom }

// MaxFrame returns the length of the longest frame that can be received.
func (u *UMEM) MaxFrame() int { return u.chunkSize - u.Headroom() }

// ChunkAddr returns the address of chunk number i.
func (u *UMEM) ChunkAddr(i int) Addr { return Addr(i * u.chunkSize) }

// Base returns the start of the chunk that holds a.
func (u *UMEM) Base(a Addr) Addr { return a &^ Addr(u.chunkSize-1) }

// Chunk returns the whole chunk that holds a.
func (u *UMEM) Chunk(a Addr) []byte { return u.mem[u.Base(a):][:u.chunkSize:u.chunkSize] }

// Frame returns a frame's bytes, in place. Their capacity ends with the chunk.
func (u *UMEM) Frame(d Desc) []byte {
	return u.mem[d.Addr : d.Addr+Addr(d.Len) : u.Base(d.Addr)+Addr(u.chunkSize)]
}
