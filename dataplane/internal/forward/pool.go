package forward

import (
	"math/bits"

	"golang.org/x/sys/cpu"

	"lsrd/internal/xsk"
)

// A pool is a UMEM and its free chunks. It belongs to one worker, whose sockets
// share it, so that a frame goes from one port to another without a copy.
//
// A UMEM cannot grow and its chunks have one size. A port that does not fit gets
// a new pool, and frames between pools are copied: that way adding a port never
// disturbs the others.
type pool struct {
	umem *xsk.UMEM
	mem  []byte
	// Addr >> shift is a chunk's number.
	shift uint8

	// The worker's:
	free []xsk.Addr
	// lastGiven is the socket that each chunk last went to. A closed socket's
	// rings cannot say what it held.
	lastGiven []socketID

	// The engine's:
	unclaimed int // chunks that no fill ring is entitled to, beyond the spare
	sockets   int

	_ cpu.CacheLinePad // the next in memory may be another worker's
}

// spareChunks are in each pool for frames on their way out.
const spareChunks = 2 * maxInFlight

func newPool(chunkSize, claimable int) (*pool, error) {
	chunks := claimable + spareChunks
	umem, err := xsk.NewUMEM(xsk.UMEMConfig{Chunks: chunks, ChunkSize: chunkSize})
	if err != nil {
		return nil, err
	}
	p := &pool{
		umem:      umem,
		mem:       umem.Bytes(),
		shift:     uint8(bits.TrailingZeros(uint(chunkSize))),
		free:      make([]xsk.Addr, chunks),
		lastGiven: make([]socketID, chunks),
		unclaimed: claimable,
	}
	for i := range p.free {
		p.free[i] = umem.ChunkAddr(i)
	}
	return p, nil
}

func (p *pool) chunk(a xsk.Addr) int { return int(a >> (p.shift & 63)) }

// put frees the chunk that holds a.
func (p *pool) put(a xsk.Addr) { p.free = append(p.free, a) }

// copyIn copies a frame into a free chunk, which there must be.
func (p *pool) copyIn(frame []byte) xsk.Desc {
	last := len(p.free) - 1
	a := p.umem.Base(p.free[last]) + xsk.KernelHeadroom
	p.free = p.free[:last]
	return xsk.Desc{Addr: a, Len: uint32(copy(p.mem[a:], frame))}
}

// reclaim frees what a closed socket held. Between rounds a worker holds no
// chunk, so each is either free or with the socket that it last went to.
func (p *pool) reclaim(id socketID) {
	for _, a := range p.free {
		p.lastGiven[p.chunk(a)] = 0
	}
	for chunk, holder := range p.lastGiven {
		if holder == id {
			p.lastGiven[chunk] = 0
			p.put(p.umem.ChunkAddr(chunk))
		}
	}
}
