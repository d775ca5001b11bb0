package forward

import (
	"bytes"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/testenv"
	"lsrd/internal/units"
)

// numbered is a labelled frame of size bytes whose payload starts with n.
func numbered(label uint32, n, size int) []byte {
	payload := make([]byte, size-ethLen-mpls.LSELen)
	be.PutUint32(payload, uint32(n))
	return arriving(payload, lse{label, 0, 10})
}

func checkOrder(t *testing.T, frames [][]byte, want int) {
	t.Helper()
	for i, frame := range frames {
		if n := int(be.Uint32(frame[ethLen+mpls.LSELen:])); n != i {
			t.Fatalf("frame %d is number %d", i, n)
		}
	}
	if len(frames) != want {
		t.Fatalf("%d frames left, want %d", len(frames), want)
	}
}

// The narrow port has one queue, so worker 1 has to pass its frames to worker 0.
// They are enough to go round the ring between them several times.
func TestHandoffToThePortsWorker(t *testing.T) {
	r := newRig(t, workersAlone, 2).standardTable()
	const total = 20_000
	var frames [][]byte
	for n := range total {
		if r.arrive(1, numbered(toNarrow, n, 30+n%500)); n%100 == 99 {
			frames = append(frames, r.settle().Sent[portNarrow]...)
		}
	}
	checkOrder(t, frames, total)
	if got := r.counted()["handed_off"]; got != total {
		t.Errorf("%d frames were handed off, want %d", got, total)
	}
	r.checkChunks()
}

func TestFullRingsDropAndCount(t *testing.T) {
	r := newRig(t, workersAlone, 2).standardTable()
	const total = 5000
	frame := numbered(toNarrow, 0, 600)
	for range total { // worker 0 does not run, and then its device does not send
		r.arrive(1, frame)
		r.workers[1].round()
	}
	for range total/batch + 1 {
		r.workers[0].round()
	}
	c := r.counted()
	if c["forwarded"] != maxInFlight || c["drop_handoff_full"] == 0 || c["forwarded"]+c["drop_handoff_full"]+c["drop_tx_ring_full"] != total {
		t.Errorf("of %d frames: %v", total, c)
	}
	r.checkChunks()
}

func TestPolicerHasOneOwner(t *testing.T) {
	r := newRig(t, workersAlone, 2).standardTable()
	// At this rate, only the first burst gets through: 32 KiB, which is 33
	// labelled packets of 986 bytes.
	policed := fib.Entry{Out: []fib.NHLFE{via(portWide, 200)}, Reserved: units.Bit, Police: true}
	r.set(fib.FTN(1), policed)
	r.set(fib.ILM(swap), policed)
	for key, frame := range map[fib.Key][]byte{
		fib.FTN(1):    arriving(datagram{ttl: 64, size: 982}.bytes()),
		fib.ILM(swap): arriving(datagram{ttl: 64, size: 982}.bytes(), lse{pop, 0, 20}, lse{swap, 0, 64}),
	} {
		var frames [][]byte
		for n := range 100 {
			r.arrive(n%2, frame)
			frames = append(frames, r.settle().Sent[portWide]...)
			r.set(key, policed) // an update grants no new burst
		}
		status, _ := r.table.Status(key)
		if len(frames) != 33 || status.Packets != 100 || status.Stateless || !bytes.Equal(frames[0], frames[1]) {
			t.Errorf("%v: %d frames left, want 33 alike; status %+v", key, len(frames), status)
		}
	}
	if status, _ := r.table.Status(fib.ILM(pop)); status.Packets != 100 {
		t.Errorf("the label above counted %d frames, want 100", status.Packets)
	}
	if c := r.counted(); c["drop_policed"] != 2*67 || c["handed_off"] != 2*50 {
		t.Errorf("counters: %v", c)
	}
	r.checkChunks()
}

// pass moves the workers' clocks on.
func (r *rig) pass(d time.Duration) {
	for _, w := range r.workers {
		w.epoch = w.epoch.Add(-d)
	}
}

// A reserved LSP and a flood arrive on different workers and share a shaped port.
func TestShapingKeepsAReservation(t *testing.T) {
	r := newRig(t, workersAlone, 2).standardTable()
	const rate, size, total = 10 * units.Mbit, 1000, 1000
	r.check(r.Configure(portWide, rate, Sources{}))
	r.set(fib.ILM(php), fib.Entry{Out: []fib.NHLFE{via(portWide, 201)}, Reserved: 9 * units.Mbit})

	var frames, reserved [][]byte
	flood, start := numbered(swap, 0, size), time.Since(r.workers[0].epoch)
	for n := range total { // 8 Mbit/s beside 80
		r.arrive(0, numbered(php, n, size))
		for range 10 {
			r.arrive(1, flood)
		}
		frames = append(frames, r.settle().Sent[portWide]...)
		r.pass(time.Millisecond)
	}
	elapsed := time.Since(r.workers[0].epoch) - start
	if bits := float64(len(frames) * size * 8); bits < 0.9*float64(rate) || bits > float64(rate)*(elapsed.Seconds()+0.02) {
		t.Errorf("%.0f bits left in %v", bits, elapsed)
	}
	status := r.Port(portWide)
	if status.QueuedBytes == 0 || status.QueueDrops == 0 || status.QueueDrops != r.counted()["drop_queue_full"] {
		t.Errorf("port status %+v, counters %v", status, r.counted())
	}

	r.check(r.Configure(portWide, 0, Sources{})) // which sends the backlog
	frames = append(frames, r.settle().Sent[portWide]...)
	if uint64(len(frames))+status.QueueDrops != 11*total {
		t.Errorf("%d frames left and %d were dropped, of %d", len(frames), status.QueueDrops, 11*total)
	}
	for _, frame := range frames {
		if mpls.ReadLSE(frame[ethLen:]).Label() == 201 {
			reserved = append(reserved, frame)
		}
	}
	checkOrder(t, reserved, total)
	r.checkChunks()
}

func TestRXRingSetsHowManyFramesWait(t *testing.T) {
	for _, frames := range []int{512, 3000} {
		r := newRig(t, workersAlone, 1).standardTable()
		r.check(r.Detach(portIn))
		r.SetRXRing(frames)
		r.attach(portIn, 1, 1500)
		for n := 0; r.kernels[portIn][0].Receive(numbered(swap, n, 64)); {
			n++
		}
		checkOrder(t, r.settle().Sent[portWide], frames)
		r.checkChunks()
	}
}

func TestDetachRecoversChunks(t *testing.T) {
	r := newRig(t, workersAlone, 1).standardTable()
	for n := range 10 {
		for range 100 { // these stay on the TX ring
			r.arrive(0, numbered(swap, 0, 64))
			r.workers[0].round()
		}
		r.check(r.Detach(portWide))
		r.attach(portWide, 1+n%4, []int{1500, 3000}[n%2])
		checkOrder(t, r.inject(numbered(swap, 0, 1500)).Sent[portWide], 1)
	}
	if n := len(r.pools[r.workers[0]]); n != 3 {
		t.Errorf("the worker has %d pools, want two of small chunks and one of large", n)
	}
	r.checkChunks()
}

// Entries change under running workers. Every frame must leave with one
// version's pair of labels, and be counted once.
func TestUpdatesAreAtomic(t *testing.T) {
	r := newRig(t, workersAlone, 2)
	version := func(n int) { r.set(fib.ILM(swap), out(via(portNarrow, mpls.Label(16+n), mpls.Label(16+n)))) }
	version(0)
	r.Start()
	const total, window = 30_000, 100
	frame, deadline := numbered(swap, 0, 64), time.Now().Add(time.Minute)
	for n := 0; n < total; {
		for range window {
			r.arrive(n%2, frame)
			r.workers[n%2].wake()
			n++
			version(n)
		}
		for left := 0; left < window; {
			left += r.kernels[portNarrow][0].Transmit(func(frame []byte) {
				if a, b := mpls.ReadLSE(frame[ethLen:]), mpls.ReadLSE(frame[ethLen+4:]); a.Label() != b.Label() {
					t.Errorf("a frame left with labels %v and %v", a.Label(), b.Label())
				}
			})
			if time.Now().After(deadline) {
				t.Fatalf("frames are missing: %v", r.counted())
			}
			runtime.Gosched()
		}
	}
	if status, _ := r.table.Status(fib.ILM(swap)); status.Packets != total || status.Bytes != total*64 {
		t.Errorf("the entry counted %+v, want %d frames", status.Usage, total)
	}
}

// In memory nothing wakes a worker for a frame, so only one that polls finds the second.
func TestBusyPollingNeedsNoWakeUp(t *testing.T) {
	r := newRig(t, workersAlone, 1).standardTable()
	r.SetBusyPoll(time.Hour)
	r.arrive(0, numbered(swap, 0, 64))
	r.Start()
	var o outcome
	for n, deadline := 1, time.Now().Add(time.Minute); n <= 3; n++ {
		for ; len(o.Sent[portWide]) < n; r.collect(&o) {
			if time.Sleep(10 * time.Millisecond); time.Now().After(deadline) {
				t.Fatalf("frame %d has not left", n)
			}
		}
		r.arrive(0, numbered(swap, n, 64))
	}
	checkOrder(t, o.Sent[portWide], 3)
}

func TestNoAllocation(t *testing.T) {
	r := newRig(t, workersAlone, 2).standardTable()
	r.check(r.Configure(portNoRedirect, units.Gbit, Sources{}))
	r.set(fib.ILM(pruned), fib.Entry{Out: []fib.NHLFE{via(portWide, 200)}, Reserved: units.Gbit, Police: true})
	frames := [][]byte{
		arriving(v4(64), lse{tree, 0, 9}), arriving(v4(64), lse{swap, 0, 1}), arriving(v6(1)),
		arriving(datagram{ttl: 64, size: 1400}.bytes(), lse{toNarrow, 0, 9}),
		arriving(v4(64), lse{toNoRedirect, 0, 9}), arriving(v4(64), lse{pruned, 0, 9}),
	}
	for _, b := range stateless() {
		frames = append(frames, b.frame)
	}
	own := v4(64)
	testenv.NoAllocation(t, func() {
		for i := range 20 * len(frames) {
			r.arrive(i/len(frames)%2, frames[i%len(frames)])
			_, _ = unix.Write(r.host, own)
			r.workers[0].hostDue = 0
			r.workers[1].round()
			r.workers[0].round()
			_, _ = unix.Read(r.host, r.hostBuf)
			for _, kernels := range r.kernels {
				for _, k := range kernels {
					k.Transmit(func([]byte) {})
				}
			}
		}
	})
	if c := r.counted(); c["drop_host_write"]+c["drop_tx_ring_full"] > 0 {
		t.Errorf("counters %v", c)
	}
}
