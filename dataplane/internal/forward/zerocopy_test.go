package forward

import (
	"testing"

	"lsrd/internal/bucket"
	"lsrd/internal/xsk"
)

// While its worker stands still, a zero-copy queue must overflow its RX ring before
// it runs out of chunks, or the NIC could receive nothing for the kernel either.
func TestZeroCopyQueueOutlastsItsWorker(t *testing.T) {
	for _, queues := range []int{1, 2, 5, 8} {
		r := newRig(t, workersAlone, 1).standardTable()
		r.check(r.Detach(portIn))
		r.kernels[portIn] = nil
		r.check(r.AttachZeroCopy(portIn, queues, 1500, func(umem *xsk.UMEM, _, ringSize int) (*xsk.Socket, error) {
			s, kernel, err := umem.OpenInMemory(ringSize)
			r.kernels[portIn] = append(r.kernels[portIn], kernel)
			return s, err
		}))
		nic, s := r.kernels[portIn][0], r.ports[portIn].sockets[0]
		nic.Fill.Release(len(nic.Fill.Peek(nicReserve))) // into its own ring
		r.settle()
		for nic.Receive(numbered(swap, 0, 64)) {
		}
		if s.RX.Len() != s.RX.Size() {
			t.Errorf("with %d queues, the chunks ran out at %d frames of %d", queues, s.RX.Len(), s.RX.Size())
		}
	}
}

// A driver may stop receiving while it still has a few chunks. The others come back
// by completion rings, which end no sleep.
func TestWorkerShortOfChunksWakesItself(t *testing.T) {
	r := newRig(t, workersAlone, 1)
	w, s := r.workers[0], r.ports[portIn].sockets[0]
	if due := w.deadline(); due != bucket.Never {
		t.Errorf("with nothing to do it wakes at %v", due)
	}
	s.wanted = s.depth - 7
	if due := w.deadline(); due != w.now+retryBusy {
		t.Errorf("with 7 chunks left it wakes after %v", due-w.now)
	}
}

func TestChunkHoldsTagsAndFCS(t *testing.T) {
	for mtu, want := range map[int]int{1766: smallChunk, 1767: largeChunk} {
		if got := chunkFor(mtu); got != want {
			t.Errorf("MTU %d has chunks of %d, want %d", mtu, got, want)
		}
	}
}
