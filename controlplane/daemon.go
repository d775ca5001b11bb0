// Package controlplane is the router daemon: it connects the configuration, the
// kernel, the RSVP engine and the data plane.
//
// One goroutine, in loop, owns all of the state. The others only wait on
// something and hand it what they got:
//
//	netlink watchers ─┐
//	RSVP sockets ─────┼─► loop ─► RSVP engine ─► forwarding table, RSVP sockets
//	control socket ───┤
//	carrier, BFD ─────┘
//
// A failure is the exception: whoever learns of it tells the data plane first.
package controlplane

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"lsrd/config"
	"lsrd/controlplane/internal/kernel"
	"lsrd/dataplane"
	"lsrd/internal/control"
	"lsrd/rsvp"
)

// Options say how to Run.
type Options struct {
	// ConfigFile is read at the start and at each reload.
	ConfigFile string
	// Reload asks for a reload with each signal.
	Reload <-chan os.Signal
	// HandOver ends Run. With graceful restart it leaves the LSPs forwarding.
	HandOver <-chan os.Signal
	Version  string
	Log      *zap.Logger
	// Level is set from the configuration.
	Level zap.AtomicLevel
}

// tendInterval is how often what has failed outside RSVP is tried again.
const tendInterval = time.Second

type daemon struct {
	opts    Options
	log     *zap.Logger
	started time.Time
	cfg     *loaded

	watcher     *kernel.Watcher
	links       kernel.Links
	routes      *kernel.RouteTable
	adjacencies adjacencies
	// rerouted says that routes or links have changed since the last flush.
	rerouted bool

	plane      *dataplane.Plane
	table      *table
	interfaces map[string]*iface
	tunnels    tunnelIDs
	derived    derived
	statics    statics
	carriers   *carriers
	bfd        *bfdSessions
	ted        *database
	bgp        *bgpState

	// recovering lasts from a graceful restart until its stale entries are swept.
	recovering bool

	engine  *rsvp.Engine
	routed  *kernel.RawSocket
	bypass  bypassSockets
	packets chan rsvp.Packet
	readers sync.WaitGroup

	// reloading keeps two reloads in the order in which they read the file.
	reloading sync.Mutex
	requests  chan func()
	journal   journal
	counters  counters
}

// Run runs a router until ctx ends, and then removes all that it set up.
func Run(ctx context.Context, opts Options) (err error) {
	cfg, err := load(opts.ConfigFile)
	if err != nil {
		return err
	}
	if err := kernel.CheckPrivileges(); err != nil {
		return err
	}
	if err := kernel.CheckSysAdmin("rsvp.graceful-restart"); err != nil && cfg.RSVP.GracefulRestart {
		return err
	}
	server, err := control.Listen(cfg.ControlSocket)
	if err != nil {
		return err
	}
	defer server.Close()

	d := &daemon{
		opts: opts, log: opts.Log, started: time.Now(),
		watcher:    kernel.NewWatcher(),
		interfaces: make(map[string]*iface),
		packets:    make(chan rsvp.Packet, packetQueue),
		requests:   make(chan func()),
		bfd:        newBFDSessions(),
		bgp:        newBGPState(),
	}
	serveMetrics, release, err := d.serveMetrics(cfg.Config)
	if err != nil {
		return err
	}
	defer release()
	d.ted = newDatabase(d.bgp)
	defer func() { err = errors.Join(err, d.close()) }()
	if err := d.open(cfg); err != nil {
		return err
	}
	d.log.Info("running", zap.String("version", opts.Version), zap.Stringer("router-id", cfg.RouterID))

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() error { return server.Serve(ctx, api{d}) })
	d.watcher.OnLinkChange = d.carriers.poll
	g.Go(func() error {
		d.carriers.run(ctx)
		return nil
	})
	g.Go(func() error {
		d.watcher.Run(ctx, func(err error) { d.log.Warn("reading the kernel's state afresh", zap.Error(err)) })
		return nil
	})
	g.Go(func() error {
		for {
			select {
			case <-opts.Reload:
				_ = api{d}.Reload(ctx) // it logs the outcome, and nobody waits for it
			case <-ctx.Done():
				return nil
			}
		}
	})
	g.Go(func() error { return serveMetrics(ctx) })
	g.Go(func() error {
		d.report(ctx)
		return nil
	})
	g.Go(func() error {
		d.ted.run(ctx, d.log)
		return nil
	})
	d.stop(d.loop(ctx))
	cancel()
	return g.Wait()
}

// open brings the router up. Whatever it achieves, close undoes.
func (d *daemon) open(cfg *loaded) (err error) {
	if d.links, err = kernel.ReadLinks(); err != nil {
		return fmt.Errorf("listing interfaces: %w", err)
	}
	if d.routes, err = kernel.ReadRoutes(); err != nil {
		return fmt.Errorf("listing routes: %w", err)
	}
	if err := d.checkMachine(cfg.Config); err != nil {
		return err
	}
	d.plane, err = dataplane.Open(dataplane.Options{
		Offload: cfg.Dataplane.Offload, Workers: cfg.Dataplane.Workers, CPUs: cfg.Dataplane.CPUs, BusyPoll: cfg.Dataplane.BusyPoll, RXRing: cfg.Dataplane.RXRing,
		MaxEntries: cfg.Dataplane.MaxEntries, MaxPrefixes: cfg.Dataplane.MaxPrefixes,
		RouterID: cfg.RouterID, ICMPRate: cfg.Dataplane.ICMPRate, Lasting: cfg.RSVP.GracefulRestart, Log: d.log,
	})
	if err != nil {
		return err
	}
	// A worker keeps its place in Go's scheduler for a while after it goes to sleep
	// in the kernel. Without places to spare, a message could wait milliseconds.
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + d.plane.Workers())
	d.journal, d.carriers = newJournal(d.log), newCarriers(d.plane)
	if d.table, err = openTable(d.plane, d.routes, cfg.RouterID, d.journal.warn); err != nil {
		return err
	}
	if d.routed, err = kernel.OpenRouted(); err != nil {
		return err
	}
	if err := d.openAdjacencies(); err != nil {
		return err
	}
	if err := d.openBypassSockets(); err != nil {
		return err
	}
	d.engine = rsvp.New(time.Now(), settings(cfg.Config), routeView{d}, rand.Uint64())
	if err := d.inherit(cfg.Config); err != nil {
		return err
	}
	if err := d.configure(cfg); err != nil {
		return err
	}
	return d.plane.TakeOver()
}

// checkMachine refuses a configuration that was plainly written for another
// machine. An interface that is missing among others may yet appear.
func (d *daemon) checkMachine(cfg *config.Config) error {
	var missing []error
	for _, ifc := range cfg.Interfaces {
		if _, ok := d.links.ByName[ifc.Name]; !ok {
			missing = append(missing, fmt.Errorf("interface %s: %w", ifc.Name, errNoInterface))
		}
	}
	if len(missing) < len(cfg.Interfaces) {
		missing = nil
	}
	missing = append(missing, d.routes.CheckRouterID(cfg.RouterID))
	if !kernel.CanForwardIPv6() {
		d.log.Warn("IPv6 forwarding is off, so IPv6 cannot leave an LSP for a host here: run `sysctl -w net.ipv6.conf.all.forwarding=1`")
	}
	return errors.Join(missing...)
}

func (d *daemon) close() error {
	d.bgp.stop()
	for _, ifc := range d.interfaces {
		d.detach(ifc)
	}
	if d.adjacencies.prober != nil {
		d.adjacencies.prober.Close()
	}
	d.bypass.close()
	d.readers.Wait()
	if d.routed != nil {
		d.routed.Close()
	}
	err := d.bfd.close()
	if d.table != nil {
		err = errors.Join(err, d.table.close())
	}
	if d.plane != nil {
		err = errors.Join(err, d.plane.Close())
	}
	return err
}

// loop runs the router, and reports whether it was ended by Options.HandOver.
func (d *daemon) loop(ctx context.Context) (handOver bool) {
	tend := time.NewTicker(tendInterval)
	defer tend.Stop()
	due := time.NewTimer(0)
	defer due.Stop()
	for {
		d.flush()
		if at, ok := d.engine.Deadline(); ok {
			due.Reset(time.Until(at))
		}
		select {
		case <-ctx.Done():
			return false
		case <-d.opts.HandOver:
			return true
		case e := <-d.watcher.Events():
			d.follow(e)
		case p := <-d.packets:
			d.receive(p)
		case <-d.carriers.news:
			d.syncInterfaces()
		case <-d.bfd.news:
			d.syncBFD()
		case event := <-d.plane.Events():
			d.streamEvent(event)
		case probe := <-d.plane.Probes():
			d.answerProbe(probe)
		case built := <-d.ted.built:
			d.setTopology(built)
		case <-d.bgp.work:
			d.advanceBGP()
		case <-due.C:
			d.engine.Advance(time.Now())
		case a := <-d.adjacencies.answers:
			takeWaiting(d.watcher.Events(), batch, d.follow) // the ARP reply came first
			d.probeAnswered(a)
		case <-tend.C:
			d.tend()
		case request := <-d.requests:
			request()
		}
		// The kernel's news goes before RSVP's: a Resv is of no use until the
		// neighbour that sent it is known.
		takeWaiting(d.watcher.Events(), batch, d.follow)
		takeWaiting(d.packets, batch, d.receive)
		// Each of those may be a GReq, whose answer is an event.
		takeWaiting(d.plane.Events(), batch, d.streamEvent)
	}
}

// batch bounds the inputs of one kind that are taken before the output is sent.
const batch = 256

// takeWaiting handles up to n of the values that are already in ch.
func takeWaiting[T any](ch <-chan T, n int, handle func(T)) {
	for range min(n, len(ch)) {
		handle(<-ch)
	}
}

// follow takes in news from the kernel.
func (d *daemon) follow(e kernel.Event) {
	switch e := e.(type) {
	case kernel.Links:
		d.links = e
		d.reviewAdjacencies()
		d.syncInterfaces()
	case *kernel.RouteTable:
		d.routes, d.rerouted = e, true
		d.table.steering.setRoutes(e)
	case kernel.RouteChange:
		if !d.routes.Apply(e) {
			d.watcher.RereadRoutes()
		}
		d.rerouted = true
		d.table.steering.update(e.Prefix)
	case kernel.Neighbors:
		d.table.nextHops.setCache(e)
	case kernel.NeighborChange:
		d.table.nextHops.follow(e)
	}
}

func (d *daemon) tend() {
	if err := d.plane.Tidy(); err != nil {
		d.journal.warn(err)
	}
	d.table.nextHops.tend()
	d.syncBFD()
	d.tendBGP()
	d.tendLSPs(time.Now())
	d.seek()
	for _, ifc := range d.interfaces {
		if ifc.fault != nil && !errors.Is(ifc.fault, errNoInterface) {
			d.syncInterfaces()
			break
		}
	}
}
