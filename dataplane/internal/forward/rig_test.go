package forward

import (
	"bytes"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"testing"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"lsrd/bpf"
	"lsrd/dataplane/internal/table"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/testenv"
	"lsrd/internal/xsk"
)

// The rig's ports. Each one's number is its ifindex, and frames arrive on the
// loopback device's, where the kernel runs a program under test.
const (
	portIn = 1 + iota
	portWide
	portNarrow
	portDown
	portNoRedirect
	rigPorts

	narrowMTU = 600
)

var (
	portNames = [rigPorts]string{"", "in", "wide", "narrow", "down", "no-redirect"}
	routerID  = netip.MustParseAddr("10.255.0.1")
	portAddr4 = netip.MustParseAddr("10.0.0.1")
)

func portMAC(port int) [6]byte     { return [6]byte{2, 0x11, 0x12, 0x13, 0x14, byte(port)} }
func neighborMAC(port int) [6]byte { return [6]byte{2, 0x21, 0x22, 0x23, 0x24, byte(port)} }

func via(port int, labels ...mpls.Label) fib.NHLFE {
	return fib.NHLFE{Labels: labels, Via: fib.NextHop{Interface: portNames[port], Addr: netip.AddrFrom4([4]byte{10, 0, byte(port), 2})}}
}

var unresolved = fib.NHLFE{Labels: []mpls.Label{99}, Via: fib.NextHop{Interface: "wide", Addr: netip.MustParseAddr("10.0.2.99")}}

// executor says what stands before the workers in a rig.
type executor string

const (
	workersAlone executor = "workers"
	xdpSteering  executor = "steering"
	xdpOffload   executor = "offload"
)

// A rig is a router whose rings are in memory and whose workers run only when
// the test calls them.
type rig struct {
	testing.TB
	*Engine
	executor executor
	table    *table.Table
	program  *bpf.Program
	kernels  [rigPorts][]*xsk.Kernel // by port and queue
	host     int                     // the kernel's end of the TUN device
	hostBuf  []byte
	steered  uint64 // frames that XDP gave the workers, and counted as having no socket
}

func newRig(tb testing.TB, ex executor, workers int) *rig {
	tb.Helper()
	r := &rig{TB: tb, executor: ex, hostBuf: make([]byte, largeChunk)}
	limits := table.Limits{Entries: 110_000, Prefixes: 100}
	var store table.Store
	var err error
	if ex == workersAlone {
		store = table.InMemory(limits.Sizes())
	} else {
		testenv.Root(tb)
		r.program, err = bpf.Load(limits.Sizes())
		r.check(err)
		tb.Cleanup(func() { r.check(r.program.Close()) })
		store = r.program
	}
	r.table, err = table.New(store, limits, workers)
	r.check(err)
	tun, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	r.check(err)
	r.host = tun[0]
	r.Engine, err = New(r.table.Readers(), tun[1], zap.NewNop())
	r.check(err)
	tb.Cleanup(func() { r.check(errors.Join(r.Close(), r.table.Close(), unix.Close(tun[0]), unix.Close(tun[1]))) })

	r.SetICMPRate(1e9)
	r.SetSources(Sources{V4: routerID})
	for port := portIn; port < rigPorts; port++ {
		queues := workers
		if port == portNarrow {
			queues = 1
		}
		r.attach(port, queues, 1500)
		r.setPort(port, bpf.PortVirtual)
		mac := neighborMAC(port)
		r.table.SetNeighbor(via(port).Via, mac[:])
	}
	r.check(r.Configure(portIn, 0, Sources{V4: portAddr4}))
	return r
}

func (r *rig) check(err error) {
	if err != nil {
		r.Helper()
		r.Fatal(err)
	}
}

func (r *rig) attach(port, queues, mtu int) {
	r.kernels[port] = nil
	r.check(r.Attach(uint8(port), queues, mtu, func(umem *xsk.UMEM, _, ringSize int) (*xsk.Socket, error) {
		s, kernel, err := umem.OpenInMemory(ringSize)
		r.kernels[port] = append(r.kernels[port], kernel)
		return s, err
	}))
}

func (r *rig) setPort(port int, flags bpf.PortFlags) {
	p := table.Port{Ifindex: port, MAC: portMAC(port), MTU: 1500, MaxFrame: FrameLimit(1500), Flags: flags, Up: port != portDown}
	if port == portNarrow {
		p.MTU = narrowMTU
	}
	if port != portNoRedirect {
		p.Flags |= bpf.PortRedirect
	}
	if r.executor == xdpOffload {
		p.Flags |= bpf.PortOffload
	}
	r.table.SetPort(portNames[port], uint8(port), p)
}

func (r *rig) set(key fib.Key, e fib.Entry) {
	r.check(r.Apply(r.table, fib.Change{Key: key, Entry: &e}))
}

// An outcome is everything that came of some frames.
type outcome struct {
	Sent   [rigPorts][][]byte
	Host   [][]byte // IP packets delivered to the kernel
	Passed [][]byte // frames left to the kernel
}

// inject has a frame arrive on portIn.
func (r *rig) inject(frame []byte) (o outcome) {
	if r.program != nil {
		before := r.xdpCounters()
		verdict, out, err := r.program.Run(frame)
		r.check(err)
		after := r.xdpCounters()
		switch {
		case verdict == bpf.Redirect:
			port := out[11] // the end of the source address
			o.Sent[port] = [][]byte{out}
			return o
		case verdict == bpf.Pass && after[bpf.Delivered] > before[bpf.Delivered]:
			if want := ethernet(portMAC(portIn), [6]byte(frame[6:]), ipType(out[ethLen:])); !bytes.HasPrefix(out, want) {
				r.Errorf("delivered with the header %x, want %x", out[:ethLen], want)
			}
			return outcome{Host: [][]byte{out[ethLen:]}}
		case verdict == bpf.Pass:
			return outcome{Passed: [][]byte{out}}
		case verdict != bpf.Drop:
			r.Fatalf("verdict %d for %x", verdict, frame)
		case after[bpf.DropNoSocket] == before[bpf.DropNoSocket]:
			return o
		}
		r.steered++
		frame = out
	}
	r.arrive(0, frame)
	return r.settle()
}

func (r *rig) arrive(queue int, frame []byte) {
	if !r.kernels[portIn][queue].Receive(frame) {
		r.Fatal("the fill ring is empty")
	}
}

// route has the kernel route an IP packet into the TUN device.
func (r *rig) route(ip []byte) outcome {
	_, err := unix.Write(r.host, ip)
	r.check(err)
	r.workers[0].hostDue = 0
	return r.settle()
}

// settle runs the workers and the devices until nothing moves.
func (r *rig) settle() (o outcome) {
	for moved := 1; moved > 0; {
		moved = 0
		for _, w := range r.workers {
			moved += w.round()
		}
		moved += r.collect(&o)
	}
	return o
}

func (r *rig) collect(o *outcome) (frames int) {
	for port, kernels := range r.kernels {
		for _, k := range kernels {
			frames += k.Transmit(func(frame []byte) { o.Sent[port] = append(o.Sent[port], bytes.Clone(frame)) })
		}
	}
	for {
		n, err := unix.Read(r.host, r.hostBuf)
		if err != nil {
			return frames
		}
		o.Host = append(o.Host, bytes.Clone(r.hostBuf[:n]))
	}
}

func (r *rig) xdpCounters() (counters [bpf.NumCounters]uint64) {
	if r.program != nil {
		var err error
		counters, err = r.program.Counters()
		r.check(err)
	}
	return counters
}

// counted returns the counters that are not zero, whichever executor counted.
func (r *rig) counted() map[string]uint64 {
	c := r.Counters(r.xdpCounters())
	c["drop_no_socket"] -= r.steered
	for _, name := range []string{"forwarded", "delivered"} {
		c[name] = c["xdp_"+name] + c["worker_"+name]
		c["xdp_"+name], c["worker_"+name] = 0, 0
	}
	maps.DeleteFunc(c, func(_ string, n uint64) bool { return n == 0 })
	return c
}

// checkChunks fails unless each chunk is free or on a fill ring, exactly once.
// It empties the fill rings.
func (r *rig) checkChunks() {
	r.Helper()
	r.settle()
	if all, lost := r.Chunks(); all == 0 || lost != 0 {
		r.Errorf("%d of %d chunks count as lost", lost, all)
	}
	held := map[*pool][]xsk.Addr{}
	for port, b := range r.ports {
		for queue, s := range b.sockets {
			fill := &r.kernels[port][queue].Fill
			if fill.Len() != s.depth {
				r.Errorf("port %d queue %d has %d chunks to fill, want %d", port, queue, fill.Len(), s.depth)
			}
			for addrs := fill.Peek(s.depth); len(addrs) > 0; addrs = fill.Peek(s.depth) {
				held[s.pool] = append(held[s.pool], addrs...)
				fill.Release(len(addrs))
			}
		}
	}
	for p, addrs := range held {
		times := make([]int, p.umem.Chunks())
		for _, a := range append(addrs, p.free...) {
			times[p.chunk(a)]++
		}
		if i := slices.IndexFunc(times, func(n int) bool { return n != 1 }); i >= 0 {
			r.Errorf("chunk %d has %d owners", i, times[i])
		}
	}
}
