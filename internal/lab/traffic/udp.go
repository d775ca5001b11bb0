package traffic

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"lsrd/internal/yield"
)

// Limits of a UDP flow.
const (
	MaxCount = 1 << 30
	MaxPPS   = 10_000_000
	// MinSize and MaxSize bound an IP packet, in either family.
	MinSize = 64
	MaxSize = 9216
)

const (
	// socketBuffer holds several seconds of any flow that a lab can carry.
	socketBuffer = 256 << 20
	// A sender that falls behind catches up by at most this many packets, and this much time.
	maxBurst = 32
	maxLag   = 10 * time.Millisecond

	windowPatience = 2 * time.Second
)

// MixedSizes are the sizes of a flow that states none.
var MixedSizes = []int{64, 1500, 65, 576, 127, 1400, 256, 1023, 90, 1499}

// UDP describes a flow of numbered packets.
type UDP struct {
	From, To Endpoint
	// AlsoTo are further receivers, each of which is to get every packet.
	AlsoTo []Endpoint
	// Destination is where packets are sent, if not to To.Addr: a multicast
	// group, which the receivers join, or an address that they all have.
	Destination netip.Addr
	// Count is the number of packets; 0 sends until Stop.
	Count int
	// PPS is the number of packets a second; 0 means 1,000.
	PPS int
	// Sizes are those of whole IP packets, used in turn; nil means MixedSizes.
	Sizes []int
	// TrafficClass is the IPv4 TOS or IPv6 traffic class octet.
	TrafficClass uint8
	// Window makes the sender wait while this many packets have yet to reach To,
	// so that a router which is kept from its processor does not overflow. Packets
	// that are lost are still counted so. 0 never waits.
	Window int
	// Linger is how long the receivers wait in silence for missing packets; 0 means 1 s.
	Linger time.Duration
}

// Run sends the flow and returns To's result.
func (u UDP) Run(ctx context.Context) (Result, error) {
	f, err := u.Start(ctx)
	if err != nil {
		return Result{}, err
	}
	return f.Wait()
}

// Start starts the flow in the background. Ending ctx abandons it.
func (u UDP) Start(ctx context.Context) (*Flow, error) {
	u.Count, u.PPS, u.Linger = cmp.Or(u.Count, MaxCount), cmp.Or(u.PPS, 1000), cmp.Or(u.Linger, time.Second)
	if len(u.Sizes) == 0 {
		u.Sizes = MixedSizes
	}
	if err := u.check(); err != nil {
		return nil, err
	}
	run := &udpRun{UDP: u, to: netip.AddrPortFrom(cmp.Or(u.Destination, u.To.Addr), nextPort())}
	run.format = format{key: rand.Uint64(), sizes: u.Sizes, overhead: 40 + 8}
	if u.From.Addr.Is4() {
		run.format.overhead = 20 + 8
	}
	if err := run.open(); err != nil {
		run.close()
		return nil, fmt.Errorf("UDP flow to %s: %w", run.to.Addr(), err)
	}
	run.tallies = make([]tally, len(run.receivers))
	f := launch(ctx, len(run.receivers), func(f *Flow, sending context.Context) ([]Result, error) {
		return run.run(ctx, sending, f)
	})
	f.tally = &run.tallies[0]
	return f, nil
}

func (u UDP) check() error {
	switch {
	case u.Count < 0 || u.Count > MaxCount:
		return fmt.Errorf("a flow has at most %d packets, not %d", MaxCount, u.Count)
	case u.PPS < 0 || u.PPS > MaxPPS:
		return fmt.Errorf("a flow has at most %d packets a second, not %d", MaxPPS, u.PPS)
	case slices.Min(u.Sizes) < MinSize || slices.Max(u.Sizes) > MaxSize:
		return fmt.Errorf("packet sizes must be from %d to %d, not %v", MinSize, MaxSize, u.Sizes)
	}
	return nil
}

type udpRun struct {
	UDP
	to        netip.AddrPort
	format    format
	sender    *net.UDPConn
	receivers []*net.UDPConn
	tallies   []tally
}

func (r *udpRun) open() error {
	for _, e := range append([]Endpoint{r.To}, r.AlsoTo...) {
		err := e.Host.Do(func() error {
			conn, err := listen(r.to)
			if err == nil {
				r.receivers = append(r.receivers, conn)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	// The socket is not connected, so ICMP errors do not stop the flow, and
	// it ignores path MTU, so packets have the stated sizes.
	options := []option{
		{unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer},
		{unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE},
		{unix.IPPROTO_IP, unix.IP_TOS, int(r.TrafficClass)},
		{unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, 64},
	}
	if r.From.Addr.Is6() {
		options = append(options[:1],
			option{unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE},
			option{unix.IPPROTO_IPV6, unix.IPV6_TCLASS, int(r.TrafficClass)},
			option{unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, 64})
	}
	return r.From.Host.Do(func() (err error) {
		r.sender, err = net.ListenUDP(family("udp", r.From.Addr), net.UDPAddrFromAddrPort(netip.AddrPortFrom(r.From.Addr, 0)))
		if err != nil {
			return err
		}
		return setOptions(r.sender, options...)
	})
}

func (r *udpRun) close() {
	for _, c := range append(r.receivers, r.sender) {
		if c != nil {
			c.Close()
		}
	}
}

func (r *udpRun) run(ctx, sending context.Context, f *Flow) ([]Result, error) {
	defer r.close()
	start, tallies := time.Now(), r.tallies
	var receivers errgroup.Group
	var ending atomic.Bool
	for i, conn := range r.receivers {
		tallies[i].Start, tallies[i].format = start, r.format
		receivers.Go(func() error { return receive(conn, &tallies[i], &f.received[i], &ending) })
	}
	sent, err := r.send(sending, start, f)
	r.linger(ctx, f)
	ending.Store(true)
	err = errors.Join(err, receivers.Wait())

	results := make([]Result, len(tallies))
	for i := range tallies {
		results[i] = tallies[i].settle(sent)
	}
	return results, err
}

func (r *udpRun) send(ctx context.Context, start time.Time, f *Flow) (departures, error) {
	var sent departures
	interval := time.Second / time.Duration(r.PPS)
	lag := min(maxBurst*interval, maxLag)
	buf := make([]byte, 0, MaxSize)
	var due time.Duration
	var writtenOff uint64
	var scheduler yield.Pacer
	for number := range uint32(r.Count) {
		if !pace(ctx, start.Add(due)) || !r.awaitWindow(ctx, f, &writtenOff) {
			break
		}
		now := wallSince(start, time.Now())
		if _, err := r.sender.WriteToUDPAddrPort(r.format.append(buf, number, now), r.to); err != nil {
			return sent, err
		}
		sent.add(now)
		f.sent.Add(1)
		due = max(due, time.Since(start)-lag) + interval
		scheduler.Tick(due)
	}
	return sent, nil
}

// awaitWindow waits for room in the window, and says whether ctx is still live.
// Packets that stay out for windowPatience no longer take up any.
func (r *udpRun) awaitWindow(ctx context.Context, f *Flow, writtenOff *uint64) bool {
	const poll = time.Millisecond
	for waited := time.Duration(0); r.Window > 0 && f.Sent() >= f.Received()+*writtenOff+uint64(r.Window); waited += poll {
		if waited == windowPatience {
			*writtenOff = f.Sent() - f.Received()
		} else if !sleep(ctx, poll) {
			return false
		}
	}
	return true
}

// wallSince measures on the wall clock, as the kernel's receive timestamps do.
func wallSince(start, t time.Time) time.Duration { return t.Round(0).Sub(start) }

// pace waits until a packet is due, and says whether ctx is still live. Go's
// timers would send packets in bunches, a millisecond apart.
func pace(ctx context.Context, due time.Time) bool {
	const coarse = 2 * time.Millisecond
	if wait := time.Until(due); wait > 2*coarse && !sleep(ctx, wait-coarse) {
		return false
	}
	for wait := time.Until(due); wait > 0; wait = time.Until(due) {
		_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(wait))), nil) // if interrupted, the loop goes on
	}
	return ctx.Err() == nil
}

// linger waits until everything has arrived, or nothing has for r.Linger.
func (r *udpRun) linger(ctx context.Context, f *Flow) {
	const poll = 20 * time.Millisecond
	var before uint64
	for quiet := time.Duration(0); quiet < r.Linger && sleep(ctx, poll); quiet += poll {
		var total uint64
		for i := range f.received {
			total += f.received[i].Load()
		}
		if total == f.Sent()*uint64(len(f.received)) {
			sleep(ctx, r.Linger/10) // for duplicates of the last packets
			return
		}
		if total != before {
			before, quiet = total, 0
		}
	}
}

// option is an integer socket option.
type option struct{ level, name, value int }

func setOptions(conn syscall.Conn, options ...option) error {
	return onSocket(conn, func(fd int) error {
		for _, o := range options {
			if err := unix.SetsockoptInt(fd, o.level, o.name, o.value); err != nil {
				return fmt.Errorf("set socket option %d of level %d: %w", o.name, o.level, err)
			}
		}
		return nil
	})
}

func onSocket(conn syscall.Conn, fn func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return onRaw(raw, fn)
}

func onRaw(raw syscall.RawConn, fn func(fd int) error) error {
	var inner error
	err := raw.Control(func(fd uintptr) { inner = fn(int(fd)) })
	return cmp.Or(err, inner)
}
