package xsk_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"lsrd/internal/testenv"
	"lsrd/internal/xsk"
	"lsrd/internal/xsk/xsktest"
)

const ringSize = 512

// rig is a UMEM in a network namespace that ends with the test.
type rig struct {
	*xsk.UMEM
	t *testing.T
}

func newRig(t *testing.T, chunkSize int) rig {
	testenv.Root(t)
	runtime.LockOSThread() // for good: the thread must end with the test
	check(t, unix.Unshare(unix.CLONE_NEWNET))
	// IPv6 would send frames of its own.
	if err := os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0); !errors.Is(err, os.ErrNotExist) {
		check(t, err)
	}
	return rig{newUMEM(t, xsk.UMEMConfig{Chunks: 4 * ringSize, ChunkSize: chunkSize, Headroom: 64}), t}
}

// veth makes a pair of devices with two queues each.
func (r rig) veth(name string) (near, far netlink.Link) {
	r.t.Helper()
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU, attrs.NumRxQueues, attrs.NumTxQueues = name, 3000, 2, 2
	pair := netlink.NewVeth(attrs)
	pair.PeerName = name + "-far"
	check(r.t, netlink.LinkAdd(pair))
	far, err := netlink.LinkByName(pair.PeerName)
	check(r.t, err)
	check(r.t, errors.Join(netlink.LinkSetUp(pair), netlink.LinkSetUp(far)))
	return pair, far
}

func on(l netlink.Link, queue int) xsk.Config {
	return xsk.Config{Ifindex: l.Attrs().Index, Queue: queue, RingSize: ringSize}
}

func (r rig) open(l netlink.Link, queue int) *xsk.Socket {
	r.t.Helper()
	s, err := r.Open(on(l, queue))
	check(r.t, err)
	r.t.Cleanup(func() { check(r.t, s.Close()) })
	return s
}

func (r rig) steer(l netlink.Link, sockets ...*xsk.Socket) {
	r.t.Helper()
	program, err := xsktest.Steer(l.Attrs().Index, sockets...)
	check(r.t, err)
	r.t.Cleanup(func() { check(r.t, program.Close()) })
}

func (r rig) await(what string, done func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(10 * time.Second); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("timed out waiting for %s", what)
		}
	}
}

func numbered(i, size int) []byte {
	frame := bytes.Repeat([]byte{byte(i)}, size)
	binary.BigEndian.PutUint16(frame[12:], 0x88b5) // the EtherType for experiments
	binary.BigEndian.PutUint32(frame[14:], uint32(i))
	return frame
}

// queue puts n numbered frames on a TX ring, from the last quarter of the UMEM.
func (r rig) queue(s *xsk.Socket, n, size int) {
	for i := range n {
		d := xsk.Desc{Addr: r.ChunkAddr(3*ringSize + i), Len: uint32(size)}
		copy(r.Frame(d), numbered(i, size))
		s.TX.Put(d)
	}
}

// send kicks until n frames have completed.
func (r rig) send(s *xsk.Socket, n int) {
	r.t.Helper()
	r.await("completions", func() bool {
		dropped, err := s.Kick()
		if dropped != 0 || err != nil {
			r.t.Fatalf("Kick = %d, %v", dropped, err)
		}
		done := len(s.Completion.Peek(n))
		s.Completion.Release(done)
		n -= done
		return n == 0
	})
}

// expect checks that n numbered frames arrive, and returns them.
func (r rig) expect(s *xsk.Socket, n, size int) (frames []xsk.Desc) {
	r.t.Helper()
	r.await("frames", func() bool {
		batch := s.RX.Peek(ringSize)
		frames = append(frames, batch...)
		s.RX.Release(len(batch))
		return len(frames) >= n
	})
	for i, d := range frames {
		if offset := int(d.Addr - r.Base(d.Addr)); i >= n || offset != r.Headroom() || !bytes.Equal(r.Frame(d), numbered(i, size)) {
			r.t.Fatalf("frame %d of %d, at offset %d, is % x", i, n, offset, r.Frame(d))
		}
	}
	return frames
}

// pair returns a socket that sends over a new veth, and one that receives there
// with the given number of chunks.
func (r rig) pair(name string, chunks int) (tx, rx *xsk.Socket) {
	near, far := r.veth(name)
	tx, rx = r.open(near, 0), r.open(far, 0)
	r.steer(far, rx)
	fill(r.UMEM, rx, 0, chunks)
	return tx, rx
}

// Frames cross one veth, then leave from the chunks that they arrived in over
// another. Every ring wraps several times.
func TestForwardBetweenDevices(t *testing.T) {
	for name, c := range map[string]struct{ chunk, size int }{"2KiB": {2048, 1514}, "4KiB": {4096, 3000}} {
		t.Run(name, func(t *testing.T) {
			const burst = 200
			r := newRig(t, c.chunk)
			source, in := r.pair("a", 0)
			out, sink := r.pair("b", 0)
			for range 10 {
				fill(r.UMEM, in, 0, burst)
				fill(r.UMEM, sink, ringSize, burst)
				r.queue(source, burst, c.size)
				r.send(source, burst)
				out.TX.PutAll(r.expect(in, burst, c.size))
				r.send(out, burst)
				r.expect(sink, burst, c.size)
			}
			if mode := in.Mode().String(); mode != "copy" {
				t.Errorf("mode on a veth is %s", mode)
			}
		})
	}
}

func TestEachQueueHasItsOwnRings(t *testing.T) {
	r := newRig(t, 2048)
	near, far := r.veth("a")
	rx := []*xsk.Socket{r.open(far, 0), r.open(far, 1)}
	r.steer(far, rx...)
	for queue := range rx {
		fill(r.UMEM, rx[queue], queue*ringSize, 10)
		tx := r.open(near, queue)
		r.queue(tx, 10, 60)
		r.send(tx, 10)
		if got := r.expect(rx[queue], 10, 60)[0].Addr; r.Base(got) != r.ChunkAddr(queue*ringSize) {
			t.Errorf("queue %d received at %d, which is not its first chunk", queue, got)
		}
	}
}

// A full ring is more than one system call may send, on any kernel.
func TestOneKickSendsTheRingWithoutAllocating(t *testing.T) {
	r := newRig(t, 2048)
	near, _ := r.veth("a")
	s := r.open(near, 0)
	allocations := testing.AllocsPerRun(5, func() {
		for s.TX.Put(xsk.Desc{Len: 1500}) {
			continue
		}
		if _, err := s.Kick(); err != nil || s.TX.Pending() != 0 {
			t.Fatalf("Kick left %d frames, error %v", s.TX.Pending(), err)
		}
		for deadline := time.Now().Add(10 * time.Second); s.Completion.Len() < ringSize; runtime.Gosched() {
			if time.Now().After(deadline) {
				t.Fatalf("%d frames completed", s.Completion.Len())
			}
		}
		s.Completion.Release(len(s.Completion.Peek(ringSize)))
		s.KickFill()
	})
	if allocations != 0 {
		t.Errorf("%v allocations a batch", allocations)
	}
}

func TestFullCompletionRingHoldsFramesBack(t *testing.T) {
	r := newRig(t, 2048)
	near, _ := r.veth("a")
	s := r.open(near, 0)
	for _, n := range []int{ringSize, 5} {
		r.queue(s, n, 60)
		_, err := s.Kick()
		check(t, err)
	}
	if got := s.TX.Pending(); got != 5 {
		t.Fatalf("%d frames are pending, want 5", got)
	}
	r.send(s, ringSize+5)
}

func TestStatsCountLosses(t *testing.T) {
	r := newRig(t, 2048)
	tx, rx := r.pair("a", 3)
	r.queue(tx, 1, r.MaxFrame()+1)
	r.send(tx, 1)
	tx.TX.Put(xsk.Desc{Addr: r.ChunkAddr(r.Chunks()), Len: 60})
	r.queue(tx, 5, r.MaxFrame())
	r.send(tx, 5)
	r.expect(rx, 3, r.MaxFrame())
	r.await("1 oversize frame, 2 with no chunk and 1 bad descriptor to be counted", func() bool {
		in, inErr := rx.Stats()
		out, outErr := tx.Stats()
		check(t, errors.Join(inErr, outErr))
		return in.RXDropped == 3 && in.FillRingEmpty == 2 && out.TXInvalid == 1
	})
}

func TestKickAsTheDeviceFails(t *testing.T) {
	r := newRig(t, 2048)
	near, far := r.veth("a")
	s := r.open(near, 0)
	kick := func(when string, wantDropped int, wantErr error) {
		t.Helper()
		r.queue(s, 40, 60)
		if dropped, err := s.Kick(); dropped != wantDropped || !errors.Is(err, wantErr) {
			t.Fatalf("%s: Kick = %d, %v, want %d, %v", when, dropped, err, wantDropped, wantErr)
		}
	}
	check(t, netlink.LinkSetDown(far))
	kick("no carrier", 40, nil)
	r.send(s, 40)
	check(t, netlink.LinkSetDown(near))
	kick("down", 0, unix.ENETDOWN)
	check(t, errors.Join(netlink.LinkSetUp(near), netlink.LinkSetUp(far)))
	r.send(s, 40)
	check(t, netlink.LinkDel(near))
	kick("deleted", 0, unix.ENXIO)
}

func TestUMEMOutlivesItsDevices(t *testing.T) {
	r := newRig(t, 2048)
	near, _ := r.veth("a")
	r.open(near, 0)
	check(t, netlink.LinkDel(near)) // the only lender is open, but unbound
	tx, rx := r.pair("b", 10)
	r.queue(tx, 10, 60)
	r.send(tx, 10)
	r.expect(rx, 10, 60)
	if err := r.Close(); !errors.Is(err, unix.EBUSY) {
		t.Errorf("closing a UMEM in use gave %v", err)
	}
}

func TestReopenAtOnce(t *testing.T) {
	r := newRig(t, 2048)
	near, _ := r.veth("a")
	for range 5 {
		check(t, r.open(near, 0).Close())
	}
}

// dropCapability takes a capability from the test's thread.
func dropCapability(t *testing.T, capability int) {
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	check(t, unix.Capget(&header, &sets[0]))
	sets[0].Effective &^= 1 << capability
	check(t, unix.Capset(&header, &sets[0]))
}

// held counts the process's sockets and socket mappings.
func held(t *testing.T) (n int) {
	fds, err := os.ReadDir("/proc/self/fd")
	check(t, err)
	for _, fd := range fds {
		if target, _ := os.Readlink("/proc/self/fd/" + fd.Name()); strings.HasPrefix(target, "socket:") {
			n++
		}
	}
	maps, err := os.ReadFile("/proc/self/maps")
	check(t, err)
	return n + bytes.Count(maps, []byte("socket:"))
}

func TestFailedOpenExplainsAndUnwinds(t *testing.T) {
	r := newRig(t, 2048)
	near, far := r.veth("a")
	r.open(near, 0)
	refused := func(u *xsk.UMEM, c xsk.Config, errno unix.Errno, remedy string) {
		t.Helper()
		before := held(t)
		if _, err := u.Open(c); !errors.Is(err, errno) || !strings.Contains(err.Error(), remedy) {
			t.Errorf("Open(%+v) = %v, want %q and %q", c, err, errno, remedy)
		}
		if leaked := held(t) - before; leaked != 0 {
			t.Errorf("Open(%+v) left %d sockets and mappings", c, leaked)
		}
	}
	refused(r.UMEM, on(near, 2), unix.EINVAL, "ethtool -l")
	refused(r.UMEM, xsk.Config{Ifindex: 999, RingSize: ringSize}, unix.ENODEV, "namespace")
	other := newUMEM(t, xsk.UMEMConfig{Chunks: 2, ChunkSize: 2048})
	refused(other, on(near, 0), unix.EBUSY, "another AF_XDP socket")
	refused(r.UMEM, on(near, 0), unix.EBUSY, "another AF_XDP socket")

	// With no right to pin memory, only sharing can open another socket.
	var limit unix.Rlimit
	check(t, unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit))
	check(t, unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Max: limit.Max}))
	t.Cleanup(func() { check(t, unix.Setrlimit(unix.RLIMIT_MEMLOCK, &limit)) })
	dropCapability(t, unix.CAP_IPC_LOCK)
	r.open(far, 0)
	refused(other, on(far, 1), unix.ENOBUFS, "CAP_IPC_LOCK")

	dropCapability(t, unix.CAP_NET_RAW)
	refused(r.UMEM, on(far, 1), unix.EPERM, "CAP_NET_RAW")
}
