package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// defaultFrames is less than the 256 that a veth queues, so a sound router loses none.
	defaultFrames = 192
	warmUp        = 200 * time.Millisecond
	// patience is how long a router may take to be ready.
	patience = 30 * time.Second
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
	ns    *namespace
	index int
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
	core    int    // the last of the router's
	cleanup undo
	ports   cabledPorts
	frames  uint64 // that circle

	in, out, mirror, back port
	exchange              exchange
	reflector             reflector
	lsrd                  *instance // if that is the router
}

// withLoop builds a loop with no router in it yet, and removes it after f.
func withLoop(ctx context.Context, o options, cores placement, x exchange, f func(*loop) error) error {
	return inTempDir(func(dir string) (err error) {
		l := &loop{ctx: ctx, dir: dir, core: lastOf(cores.router), ports: o.ports, frames: o.frames, exchange: x}
		defer l.cleanup.run(&err)
		if err := l.build(cores); err != nil {
			return err
		}
		return f(l)
	})
}

func (l *loop) build(cores placement) error {
	for _, side := range []struct {
		a, b  *port
		cores *unix.CPUSet
	}{{&l.in, &l.out, &cores.router}, {&l.mirror, &l.back, &cores.reflector}} {
		ns, err := newNamespace(side.cores)
		if err != nil {
			return err
		}
		l.cleanup.push(ns.Close)
		side.a.ns, side.b.ns = ns, ns
	}
	if err := l.connect(); err != nil {
		return err
	}
	if err := errors.Join(l.in.up(routerIn), l.out.up(routerOut), l.mirror.up(reflectorIn), l.back.up(reflectorOut)); err != nil {
		return err
	}
	return l.startReflector()
}

// connect gives the namespaces their ports.
func (l *loop) connect() error {
	if l.ports == nil {
		return errors.Join(l.veth(routerIn, reflectorOut), l.veth(routerOut, reflectorIn))
	}
	sides := []*namespace{l.back.ns, l.in.ns, l.out.ns, l.mirror.ns}
	for i, e := range []end{reflectorOut, routerIn, routerOut, reflectorIn} {
		if err := borrow(l.ports[i], sides[i].do, netlink.LinkAttrs{Name: e.name, HardwareAddr: e.mac(), MTU: hostMTU}, &l.cleanup); err != nil {
			return err
		}
	}
	return nil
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
	return p.ns.do(func() (err error) {
		p.index, err = bringUp(e.name, netip.PrefixFrom(e.addr(), 24))
		return err
	})
}

func bringUp(name string, addresses ...netip.Prefix) (index int, _ error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return 0, err
	}
	for _, a := range addresses {
		err = errors.Join(err, netlink.AddrAdd(link, &netlink.Addr{IPNet: &net.IPNet{IP: a.Addr().AsSlice(), Mask: net.CIDRMask(a.Bits(), a.Addr().BitLen())}}))
	}
	return link.Attrs().Index, errors.Join(err, netlink.LinkSetUp(link))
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
	if err := errors.Join(l.reflector.drain(false), l.inject(l.exchange.in, l.frames), sleep(l.ctx, warmUp)); err != nil {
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

	final, err := l.awaitDrained(2*time.Second, first.Drained+l.frames)
	if err != nil {
		return 0, fmt.Errorf("not all %d frames were still circling: %w", l.frames, err)
	}
	if drained := final.Drained - first.Drained; drained != l.frames || final.Wrong != 0 {
		return 0, fmt.Errorf("%d frames went in, but %d came out and %d came back wrong", l.frames, drained, final.Wrong)
	}
	if l.lsrd != nil {
		if err := l.lsrd.accountsFor(l.ctx, final.Reflected); err != nil {
			return 0, err
		}
	}
	return float64(last.Reflected-first.Reflected) / elapsed.Seconds() / 1e6, nil
}
