package xsk

import (
	"sync/atomic"

	"golang.org/x/sys/cpu"
)

// Kernel is the far side of the rings of a socket in memory. A test or a
// benchmark plays the kernel through it, from the socket's goroutine or another.
type Kernel struct {
	Fill       Consumer[Addr]
	RX         Producer[Desc]
	TX         Consumer[Desc]
	Completion Producer[Addr]

	umem *UMEM

	_ cpu.CacheLinePad // the next in memory may be another worker's
}

// OpenInMemory returns a socket with no device, and the kernel's side of its
// rings. It needs no privilege. Kicks only publish.
func (u *UMEM) OpenInMemory(ringSize int) (*Socket, *Kernel, error) {
	if err := checkRingSize(ringSize); err != nil {
		return nil, nil, err
	}
	s, k := &Socket{umem: u, fd: -1, mode: InMemory}, &Kernel{umem: u}
	connect(&s.Fill.Producer, &k.Fill, ringSize)
	connect(&k.RX, &s.RX.Consumer, ringSize)
	connect(&s.TX.Producer, &k.TX, ringSize)
	connect(&k.Completion, &s.Completion.Consumer, ringSize)
	return s, k, nil
}

// connect makes p and c the two sides of a new ring. As in the kernel's rings,
// each shared word has a cache line to itself.
func connect[T any](p *Producer[T], c *Consumer[T], size int) {
	words := new([3]struct {
		atomic.Uint32
		_ cpu.CacheLinePad
	})
	r := ring[T]{slots: make([]T, size), producer: &words[0].Uint32, consumer: &words[1].Uint32, flags: &words[2].Uint32}
	*p, *c = Producer[T]{ring: r}, Consumer[T]{ring: r}
}

// Receive copies a frame into a chunk from the fill ring and publishes it on
// the RX ring. It reports false where the kernel would drop the frame: no chunk,
// no slot, or too long.
func (k *Kernel) Receive(frame []byte) bool {
	chunk := k.Fill.Peek(1)
	if len(chunk) == 0 || len(frame) > k.umem.MaxFrame() {
		return false
	}
	d := Desc{Addr: k.umem.Base(chunk[0]) + Addr(k.umem.Headroom()), Len: uint32(len(frame))}
	if !k.RX.Put(d) {
		return false
	}
	copy(k.umem.Frame(d), frame)
	k.Fill.Release(1)
	k.RX.Publish()
	return true
}

// Transmit passes each frame on the TX ring to send, which must not keep it,
// and completes it. It stops early at a full completion ring, as the kernel
// does, and returns the number of frames.
func (k *Kernel) Transmit(send func(frame []byte)) (sent int) {
	for {
		batch := k.TX.Peek(k.Completion.Free())
		if len(batch) == 0 {
			return sent
		}
		for _, d := range batch {
			send(k.umem.Frame(d))
			k.Completion.Put(d.Addr)
		}
		k.TX.Release(len(batch))
		k.Completion.Publish()
		sent += len(batch)
	}
}
