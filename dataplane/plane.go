// Package dataplane forwards labelled packets. It keeps one forwarding table
// and has two executors: an XDP program for the stateless entries, and workers
// on AF_XDP sockets for any. See docs/forwarding.md.
package dataplane

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"sync"

	"go.uber.org/zap"

	"lsrd/bpf"
	"lsrd/dataplane/internal/forward"
	"lsrd/dataplane/internal/netdev"
	"lsrd/dataplane/internal/table"
	"lsrd/internal/fib"
)

const (
	defaultEntries  = 250_000
	defaultPrefixes = 1_000_000
	maxAutoWorkers  = 8
)

// Plane is the data plane of one router. Open and SetPort act in the network
// namespace of the calling thread, which must be the same for both.
type Plane struct {
	log      *zap.Logger
	routerID netip.Addr
	busyPoll bool
	watcher  sync.WaitGroup
	tracing  sync.Mutex // held for the length of a trace

	// mu keeps the watcher of XDP features and the callers apart. No packet
	// waits for it.
	mu       sync.Mutex
	program  *bpf.Program
	table    *table.Table
	devices  *netdev.Client
	tun      *netdev.TUN
	engine   *forward.Engine
	ports    map[string]*port
	offload  bool
	zeroCopy bool // some port is

	// From Inherit until TakeOver:
	legacy    *table.Legacy
	leftovers map[int]bpf.Leftover // by ifindex
}

// Open starts a data plane with no ports and an empty table.
func Open(o Options) (*Plane, error) {
	if o.Workers < 0 || o.MaxEntries < 0 || o.MaxPrefixes < 0 || o.RXRing < 0 {
		return nil, errors.New("the numbers of workers, entries, prefixes and frames cannot be negative")
	}
	p := &Plane{log: cmp.Or(o.Log, zap.NewNop()), routerID: o.RouterID, busyPoll: o.BusyPoll > 0, offload: o.Offload, ports: make(map[string]*port)}
	if err := p.open(o); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Plane) open(o Options) (err error) {
	limits := table.Limits{Entries: cmp.Or(o.MaxEntries, defaultEntries), Prefixes: cmp.Or(o.MaxPrefixes, defaultPrefixes)}
	workers := cmp.Or(len(o.CPUs), o.Workers, min(runtime.GOMAXPROCS(0), maxAutoWorkers))

	load := bpf.Load
	if o.Lasting {
		load = bpf.LoadLasting
	}
	if p.program, err = load(limits.Sizes()); err != nil {
		return err
	}
	if p.table, err = table.New(p.program, limits, workers); err != nil {
		return err
	}
	if p.devices, err = netdev.Open(); err != nil {
		return err
	}
	if p.tun, err = p.devices.NewTUN(); err != nil {
		return err
	}
	if p.engine, err = forward.New(p.table.Readers(), p.tun.FD, p.log); err != nil {
		return err
	}
	p.engine.SetICMPRate(o.ICMPRate)
	p.engine.SetBusyPoll(o.BusyPoll)
	p.engine.SetRXRing(o.RXRing)
	p.engine.Start()
	if err := p.engine.Pin(o.CPUs); err != nil {
		return err
	}

	if changes := p.devices.FeatureChanges(); changes != nil {
		p.watcher.Go(func() {
			for range changes {
				p.recheckRedirects()
			}
		})
	}
	return nil
}

// Close stops forwarding, and leaves no program or device behind. Nor does a
// process that ends without it, but for Options.Lasting. Only Close may be called
// afterwards.
func (p *Plane) Close() error {
	defer p.watcher.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()

	var errs []error
	for _, pt := range p.ports {
		errs = append(errs, pt.attachment.Close())
	}
	if p.engine != nil {
		errs = append(errs, p.engine.Close())
	}
	if p.tun != nil {
		errs = append(errs, p.tun.Close())
	}
	if p.devices != nil {
		p.devices.Close()
	}
	if p.table != nil {
		errs = append(errs, p.table.Close())
	}
	if p.program != nil {
		errs = append(errs, p.program.Close())
	}
	p.ports, p.engine, p.tun, p.devices, p.table, p.program = nil, nil, nil, nil, nil, nil
	return errors.Join(errs...)
}

// HostInterface returns the TUN device. What the kernel routes into it is
// steered by prefix, and the workers hand packets to the kernel through it. It
// needs accept_local and no rp_filter. Its MTU follows the largest port's.
func (p *Plane) HostInterface() (name string, index int) { return p.tun.Name, p.tun.Index }

// SetNeighbor records a neighbour's MAC address; nil leaves it unresolved.
// Neighbours, entries and ports may be set in any order.
func (p *Plane) SetNeighbor(nh fib.NextHop, mac net.HardwareAddr) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.table.SetNeighbor(nh, mac)
}

// Apply sets or removes an entry. Each packet meets either the old entry or the
// new. After an error the table is as it was.
func (p *Plane) Apply(c fib.Change) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.engine.Apply(p.table, c)
}

// SetPrefix steers a prefix into a tunnel. While the tunnel has no entry, and
// for tunnel 0, the prefix's packets are left to the kernel.
func (p *Plane) SetPrefix(prefix netip.Prefix, tunnel fib.TunnelID) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.table.SetPrefix(prefix, tunnel)
}

// DeletePrefix undoes SetPrefix.
func (p *Plane) DeletePrefix(prefix netip.Prefix) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.table.DeletePrefix(prefix); err != nil {
		p.log.Error("a prefix is still steered", zap.Error(err))
	}
}

// SetAddresses lists the addresses of all the machine's interfaces, with the lengths of
// their subnets. A packet for one of them does not expire at the tail of its LSP.
func (p *Plane) SetAddresses(addrs []netip.Prefix) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.engine.SetAddresses(addrs)
}

// SetOffload changes Options.Offload.
func (p *Plane) SetOffload(on bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.offload = on
	for _, pt := range p.ports {
		p.publish(pt)
	}
}

// SetICMPRate changes Options.ICMPRate.
func (p *Plane) SetICMPRate(perSecond int) { p.engine.SetICMPRate(perSecond) }
