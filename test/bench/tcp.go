package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"

	"lsrd/internal/control"
	"lsrd/internal/lab"
	"lsrd/internal/lab/labfile"
	"lsrd/internal/lab/traffic"
)

const (
	tcpLab = `
defaults: {dataplane: {offload: %t}}
routers:
  A: {lsps: [{name: east, to: C, path: [B], prefixes: [h2]}]}
  B:
  C: {lsps: [{name: west, to: A, path: [B], prefixes: [h1]}]}
stopped: [A, B, C]
hosts: [h1, h2]
link-defaults: {direct: true}
links: [[h1, A], [A, B], [B, C], [C, h2]]`
	hostMTU = 1500
	// kernelPath is IP forwarding with no daemon.
	kernelPath = "kernel"
)

var tcpCases = []named[string]{{"kernel", kernelPath}, {"lsrd-xdp", control.PathXDP}, {"lsrd-worker", control.PathWorker}}

var tcpRatios = []comparison{{"lsrd-xdp", "kernel", nil}, {"lsrd-worker", "kernel", nil}}

// benchTCP times one connection across three routers, in a new lab each time.
func benchTCP(ctx context.Context, o options) error {
	var rates results
	for round := range o.rounds {
		err := eachCase(o, tcpCases, func(name, path string, d daemon) error {
			r, err := transfer(ctx, o, path, d)
			if err == nil {
				gbits := float64(r.Throughput()) / 1e9
				progress("round %d of %d: %s: %.3f Gbit/s, %d segments retransmitted", round+1, o.rounds, name, gbits, r.Retransmitted)
				rates.add(name, gbits)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return rates.print(o, "Gbit/s", tcpRatios,
		"One TCP CUBIC connection across three routers, %s: median (range) of %d rounds of %v", o.ports.describe("on veth"), o.rounds, o.duration)
}

func transfer(ctx context.Context, o options, path string, d daemon) (r traffic.Result, err error) {
	l, err := lab.Up(ctx, fmt.Sprintf(tcpLab, path == control.PathXDP), lab.Options{Name: lab.UniqueName("bench"), Binary: o.lsrd})
	if err != nil {
		return r, err
	}
	cleanup := undo{l.Close}
	defer cleanup.run(&err)
	if err := recable(l, o.ports, &cleanup); err != nil {
		return r, err
	}
	if path == kernelPath {
		err = routeHosts(l)
	} else {
		err = startRouters(ctx, l, d, &cleanup)
	}
	if err != nil {
		return r, err
	}

	flow := traffic.TCP{From: l.Node("h1").IPv4(), To: l.Node("h2").IPv4(), Duration: warmUp, Congestion: "cubic", Stall: patience}
	if _, err := flow.Run(ctx); err != nil {
		return r, err
	}
	flow.Duration = o.duration
	switch r, err = flow.Run(ctx); {
	case err != nil:
	case !r.Perfect():
		err = fmt.Errorf("the transfer was not intact: %v", r)
	case path != kernelPath:
		transit := instance{client: l.Daemon("B").Client(), counters: []string{path + "_forwarded"}}
		err = transit.accountsFor(ctx, r.Received/hostMTU)
	}
	return r, err
}

func startRouters(ctx context.Context, l *lab.Lab, d daemon, cleanup *undo) error {
	for _, r := range l.Routers() {
		daemon := l.Daemon(r.Name)
		if err := daemon.Amend(ctx, d.overlay); err != nil {
			return err
		}
		if err := daemon.Start(ctx); err != nil {
			return err
		}
		cleanup.push(daemon.Stop)
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return l.WaitLSPs(ctx)
}

// routeHosts adds the IP routes that a lab leaves out.
func routeHosts(l *lab.Lab) (err error) {
	for _, r := range []struct{ at, via, host string }{{"A", "B", "h2"}, {"B", "C", "h2"}, {"C", "B", "h1"}, {"B", "A", "h1"}} {
		err = errors.Join(err, l.Node(r.at).Do(func() error {
			return netlink.RouteAdd(&netlink.Route{
				Dst: netlink.NewIPNet(l.Node(r.host).Addr4.AsSlice()), Gw: l.Node(r.via).To(r.at).Addr4.Addr().AsSlice(),
			})
		}))
	}
	return err
}

// recable puts cabled ports, if there are any, in place of the links between the routers.
func recable(l *lab.Lab, ports cabledPorts, cleanup *undo) error {
	ends := []*labfile.Interface{l.Node("A").To("B"), l.Node("B").To("A"), l.Node("B").To("C"), l.Node("C").To("B")}[:len(ports)]
	for i, e := range ends {
		node := l.Node(e.Node.Name)
		as := netlink.LinkAttrs{Name: e.Name, HardwareAddr: e.MAC, MTU: e.Link.MTU}
		if i%2 == 0 { // the far end goes with it
			if err := node.Do(func() error { return netlink.LinkDel(&netlink.Veth{LinkAttrs: as}) }); err != nil {
				return err
			}
		}
		if err := borrow(ports[i], node.Do, as, cleanup); err != nil {
			return err
		}
		if err := node.Do(func() error { _, err := bringUp(e.Name, e.Addr4, e.Addr6); return err }); err != nil {
			return err
		}
	}
	return l.Reroute()
}
