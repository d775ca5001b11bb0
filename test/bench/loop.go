package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// circling is the number of frames in the loop. It is less than the 256
	// that a veth queues, so a sound router loses none.
	circling = 192
	warmUp   = 200 * time.Millisecond
	// patience is how long a router may take to be ready.
	patience = 15 * time.Second
)

// end is one end of one of the loop's two veth pairs.
type end struct {
	name         string
	subnet, host byte
}

var (
	reflectorOut = end{"back", 1, 2}
	routerIn     = end{"in", 1, 1}
	routerOut    = end{"out", 2, 1}
	reflectorIn  = end{"mirror", 2, 2}
)

func (e end) mac() net.HardwareAddr { return net.HardwareAddr{2, 0, 0, 0, e.subnet, e.host} }
func (e end) addr() netip.Addr      { return netip.AddrFrom4([4]byte{10, 0, e.subnet, e.host}) }

// port is an end that exists.
type port struct {
	ns      *namespace
	index   int
	program io.Closer // the XDP program that we have put on it
}

// loop keeps frames circling through a router and a reflector, on one core:
//
//	router:      in ──swap 100 to 200──► out
//	             ▲                        ▼
//	reflector:  back ◄──count, relabel── mirror
//
// A one-way generator would be slower than the routers that it measures. Here
// the only extra work is the reflector's, which is the same for all of them.
type loop struct {
	ctx     context.Context
	dir     string // for the router's files
	core    int    // if pinned
	cleanup undo

	in, out, mirror, back port
	exchange              exchange
	reflector             reflector
	lsrd                  *instance // if that is the router
}

// withLoop builds a loop with no router in it yet, and removes it after f.
func withLoop(ctx context.Context, cores *unix.CPUSet, x exchange, f func(*loop) error) error {
	return inTempDir(func(dir string) (err error) {
		l := &loop{ctx: ctx, dir: dir, exchange: x}
		defer l.cleanup.run(&err)
		if err := l.build(cores); err != nil {
			return err
		}
		return f(l)
	})
}

// withPinnedLoop is withLoop on a single core.
func withPinnedLoop(ctx context.Context, x exchange, f func(*loop) error) error {
	core, err := lastCore()
	if err != nil {
		return err
	}
	var cores unix.CPUSet
	cores.Set(core)
	return withLoop(ctx, &cores, x, func(l *loop) error {
		l.core = core
		return f(l)
	})
}

func (l *loop) build(cores *unix.CPUSet) error {
	for _, side := range [][2]*port{{&l.in, &l.out}, {&l.mirror, &l.back}} {
		ns, err := newNamespace(cores)
		if err != nil {
			return err
		}
		l.cleanup.push(ns.Close)
		side[0].ns, side[1].ns = ns, ns
	}
	if err := errors.Join(l.veth(routerIn, reflectorOut), l.veth(routerOut, reflectorIn)); err != nil {
		return err
	}
	if err := errors.Join(l.in.up(routerIn), l.out.up(routerOut), l.mirror.up(reflectorIn), l.back.up(reflectorOut)); err != nil {
		return err
	}
	return l.startReflector()
}

// veth makes a pair with one queue, from the router's namespace to the reflector's.
func (l *loop) veth(near, far end) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.HardwareAddr, attrs.NumRxQueues, attrs.NumTxQueues = near.name, near.mac(), 1, 1
	pair := netlink.NewVeth(attrs)
	pair.PeerName, pair.PeerHardwareAddr, pair.PeerNamespace = far.name, far.mac(), netlink.NsPid(l.mirror.ns.tid)
	if err := l.in.ns.do(func() error { return netlink.LinkAdd(pair) }); err != nil {
		return fmt.Errorf("add veth %s: %w", near.name, err)
	}
	return nil
}

func (p *port) up(e end) error {
	return p.ns.do(func() error {
		link, err := netlink.LinkByName(e.name)
		if err != nil {
			return err
		}
		p.index = link.Attrs().Index
		addr := &netlink.Addr{IPNet: &net.IPNet{IP: e.addr().AsSlice(), Mask: net.CIDRMask(24, 32)}}
		return errors.Join(netlink.AddrAdd(link, addr), netlink.LinkSetUp(link))
	})
}

// inject sends copies of a frame to the router. It does so from the loop's core,
// and a veth does its work on the core that sent to it, so they stay there.
func (l *loop) inject(f frame, copies int) error {
	return l.back.ns.do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return fmt.Errorf("open a packet socket: %w", err)
		}
		defer unix.Close(fd)
		for range copies {
			if err := unix.Sendto(fd, f.bytes, 0, &unix.SockaddrLinklayer{Ifindex: l.back.index}); err != nil {
				return fmt.Errorf("inject a frame: %w", err)
			}
		}
		return nil
	})
}

// awaitDrained waits until the reflector has drained total frames in its life.
func (l *loop) awaitDrained(limit time.Duration, total uint64) (c reflectorCounts, err error) {
	err = await(l.ctx, limit, func() (err error) {
		if c, err = l.reflector.read(); err == nil && c.Drained < total {
			err = fmt.Errorf("%d frames are missing, and %d came back wrong", total-c.Drained, c.Wrong)
		}
		return err
	})
	return c, err
}

// prime sends single frames until one gets through, so that neighbours are
// resolved and flow caches filled, and leaves the loop empty.
func (l *loop) prime() error {
	before, err := l.reflector.read()
	if err := errors.Join(err, l.reflector.drain(true)); err != nil {
		return err
	}
	err = await(l.ctx, patience, func() error {
		if err := l.inject(l.exchange.in, 1); err != nil {
			return err
		}
		_, err := l.awaitDrained(250*time.Millisecond, before.Drained+1)
		return err
	})
	if err != nil {
		return fmt.Errorf("the router does not forward: %w", err)
	}
	return sleep(l.ctx, 50*time.Millisecond) // for earlier tries that were only late
}

// measure returns the loop's rate in Mpps. It then takes the frames out, and
// fails unless every one was still circling and none was ever mishandled.
func (l *loop) measure(d time.Duration) (float64, error) {
	if err := l.prime(); err != nil {
		return 0, err
	}
	if err := errors.Join(l.reflector.drain(false), l.inject(l.exchange.in, circling), sleep(l.ctx, warmUp)); err != nil {
		return 0, err
	}

	first, firstErr := l.reflector.read()
	start := time.Now()
	sleepErr := sleep(l.ctx, d)
	last, lastErr := l.reflector.read()
	elapsed := time.Since(start)
	if err := errors.Join(firstErr, sleepErr, lastErr, l.reflector.drain(true)); err != nil {
		return 0, err
	}

	final, err := l.awaitDrained(2*time.Second, first.Drained+circling)
	if err != nil {
		return 0, fmt.Errorf("not all %d frames were still circling: %w", circling, err)
	}
	if drained := final.Drained - first.Drained; drained != circling || final.Wrong != 0 {
		return 0, fmt.Errorf("%d frames went in, but %d came out and %d came back wrong", circling, drained, final.Wrong)
	}
	if l.lsrd != nil {
		if err := l.lsrd.accountsFor(l.ctx, final.Reflected); err != nil {
			return 0, err
		}
	}
	return float64(last.Reflected-first.Reflected) / elapsed.Seconds() / 1e6, nil
}
