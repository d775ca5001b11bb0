package main

import (
	"errors"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"lsrd/internal/mpls"
	"lsrd/internal/xsk"
	"lsrd/internal/xsk/xsktest"
)

// bareChunks is enough for every frame to be waiting for completion while it
// arrives again, and few enough to stay in the cache.
const bareChunks = 512

// bareAFXDP is the least that an AF_XDP router can do: one direction, no table,
// no counter, and no free list, as each ring has a slot for every chunk.
type bareAFXDP struct {
	umem    *xsk.UMEM
	in, out *xsk.Socket
	swapped header
	stop    atomic.Bool
}

// header is an Ethernet header and one label.
type header [ethLen + mpls.LSELen]byte

func startBareAFXDP(l *loop, _ daemon) error {
	r := bareAFXDP{swapped: header(l.exchange.out.bytes)}
	if err := l.in.ns.do(func() error { return r.open(l) }); err != nil {
		return err
	}
	done := make(chan error)
	go func() { done <- l.in.ns.do(r.run) }()
	l.cleanup.push(func() error {
		r.stop.Store(true)
		return <-done
	})
	return nil
}

func (r *bareAFXDP) open(l *loop) (err error) {
	if r.umem, err = xsk.NewUMEM(xsk.UMEMConfig{Chunks: bareChunks, ChunkSize: 2048}); err != nil {
		return err
	}
	l.cleanup.push(r.umem.Close)
	if r.in, err = r.umem.Open(xsk.Config{Ifindex: l.in.index, RingSize: bareChunks}); err != nil {
		return err
	}
	l.cleanup.push(r.in.Close)
	if r.out, err = r.umem.Open(xsk.Config{Ifindex: l.out.index, RingSize: bareChunks}); err != nil {
		return err
	}
	l.cleanup.push(r.out.Close)
	for i := range bareChunks {
		r.in.Fill.Put(r.umem.ChunkAddr(i))
	}
	r.in.KickFill()
	link, err := xsktest.Steer(l.in.index, r.in)
	if err == nil {
		l.cleanup.push(link.Close)
	}
	return err
}

func (r *bareAFXDP) run() error {
	readable := []unix.PollFd{{Fd: int32(r.in.FD()), Events: unix.POLLIN}}
	for !r.stop.Load() {
		batch := r.in.RX.Peek(bareChunks)
		for _, d := range batch {
			if r.swap(r.umem.Frame(d)) {
				r.out.TX.Put(d)
			} else {
				r.in.Fill.Put(d.Addr)
			}
		}
		r.in.RX.Release(len(batch))
		if _, err := r.out.Kick(); err != nil {
			return err
		}
		for r.out.Completion.Len() > 0 {
			r.out.Completion.Release(r.in.Fill.PutAll(r.out.Completion.Peek(bareChunks)))
		}
		r.in.KickFill()
		// Spinning would keep the core from the kernel's half of the loop.
		if len(batch) == 0 {
			if _, err := unix.Poll(readable, 20); err != nil && !errors.Is(err, unix.EINTR) {
				return err
			}
		}
	}
	return nil
}

// swap rewrites a frame that has the loop's label, and reports whether it did.
func (r *bareAFXDP) swap(frame []byte) bool {
	if len(frame) < len(r.swapped) || mpls.ReadLSE(frame[ethLen:]).Label() != inLabel {
		return false
	}
	*(*header)(frame) = r.swapped
	return true
}
