package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"lsrd/internal/control"
	"lsrd/internal/lab/labfile"
)

// The daemon's neighbours send no Hellos and no refreshes.
const daemonConfig = `router-id: %s
control-socket: %q
interfaces: [{name: %s}, {name: %s}]
rsvp: {hello: off, refresh: 1h, refresh-reduction: false}
dataplane: {offload: %t}
%s
`

// instance is a running lsrd.
type instance struct {
	pid    int
	client *control.Client
	// counters must each have counted every frame that it forwarded.
	counters []string
}

// accountsFor checks that the daemon did the work that the case is named for.
func (i *instance) accountsFor(ctx context.Context, frames uint64) error {
	return await(ctx, 5*time.Second, func() error {
		counted, err := i.client.Counters(ctx)
		for _, name := range i.counters {
			if err == nil && counted[name] < frames {
				err = fmt.Errorf("%d frames were forwarded, but %s is %d", frames, name, counted[name])
			}
		}
		return err
	})
}

// entry is a forwarding entry, and the path that is to execute it.
type entry struct{ path, config string }

var (
	swapConfig = fmt.Sprintf("static-lsps: [{in-label: %d, out-labels: [%d], via: %s}]", inLabel, outLabel, reflectorIn.addr())

	xdpSwap    = entry{control.PathXDP, swapConfig}
	workerSwap = entry{control.PathWorker, swapConfig}
	xdpPop     = entry{control.PathXDP, fmt.Sprintf("static-lsps: [{in-label: %d, via: %s}]", inLabel, reflectorIn.addr())}
	xdpPush    = entry{control.PathXDP, fmt.Sprintf("static-lsps: [{prefixes: [%s], out-labels: [%d], via: %s}]",
		destination, outLabel, reflectorIn.addr())}
	glrpHead = entry{control.PathWorker, fmt.Sprintf("glrp: {enabled: true}\nlsps: [{name: gold, to: %s, path: [], glrp-level: 1, prefixes: [%s]}]",
		reflectorIn.addr(), destination)}
)

// start runs a daemon as the loop's router.
func (e entry) start(l *loop, d daemon) error {
	if err := e.launch(l, d); err != nil {
		return err
	}
	return await(l.ctx, patience, func() error { return e.installed(l) })
}

func (e entry) launch(l *loop, d daemon) error {
	file, socket := filepath.Join(l.dir, "lsrd.yaml"), filepath.Join(l.dir, "lsrd.sock")
	config, err := labfile.ParseFragment(file, fmt.Appendf(nil, daemonConfig,
		routerIn.addr(), socket, routerIn.name, routerOut.name, e.path == control.PathXDP, e.config))
	if err != nil {
		return err
	}
	if err := os.WriteFile(file, config.With(d.overlay).Text(), 0o600); err != nil {
		return err
	}
	// A fault in -config would otherwise show only as a daemon that never answers.
	if output, err := exec.Command(d.binary, "check", file).CombinedOutput(); err != nil {
		return fmt.Errorf("check -lsrd and -config: %w\n%s", err, output)
	}
	cmd := exec.Command(d.binary, "run", "--config", file)
	stop, err := startDaemon(l.in.ns, l.dir, cmd)
	if err != nil {
		return err
	}
	l.cleanup.push(stop)
	l.lsrd = &instance{cmd.Process.Pid, control.NewClient(socket), []string{e.path + "_forwarded"}}
	return nil
}

// installed checks that the daemon has the entry on the right path.
func (e entry) installed(l *loop) error {
	lfib, lfibErr := l.lsrd.client.LFIB(l.ctx)
	ingress, ingressErr := l.lsrd.client.Ingress(l.ctx)
	if len(lfib) > 0 && lfib[0].Path == e.path || len(ingress) > 0 && ingress[0].State == control.Up && ingress[0].Path == e.path {
		return nil
	}
	return errors.Join(fmt.Errorf("no entry is on the %s path, of %+v and %+v", e.path, lfib, ingress), lfibErr, ingressErr)
}

// startGLRPHead makes the router the head of a privileged LSP, so that it numbers
// each packet and keeps a copy.
func startGLRPHead(l *loop, d daemon) error {
	tail, err := l.newNeighbors()
	if err != nil {
		return err
	}
	if err := glrpHead.launch(l, d); err != nil {
		return err
	}
	l.lsrd.counters = append(l.lsrd.counters, "sequenced_numbered", "glrp_cached")
	return await(l.ctx, patience, func() error { return errors.Join(tail.signal(0), glrpHead.installed(l)) })
}
