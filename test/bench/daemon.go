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
interfaces: %s
rsvp: {hello: off, refresh: 1h}
`

// instance is a running lsrd.
type instance struct {
	*os.Process
	client *control.Client
	stop   func() error
	// counters must each have counted every frame that it forwarded.
	counters []string
}

// run starts the daemon in a namespace, with some more configuration. Its files
// have the given name.
func (d daemon) run(l *loop, n *namespace, name, more string, ends ...end) (*instance, error) {
	base := filepath.Join(l.dir, name)
	file, socket, interfaces := base+".yaml", base+".sock", ""
	for _, e := range ends {
		interfaces += fmt.Sprintf("\n  - name: %s", e.name)
	}
	own, err := labfile.ParseFragment(file, append(fmt.Appendf(nil, daemonConfig, ends[0].addr(), socket, interfaces), more...))
	if err != nil {
		return nil, err
	}
	if err := os.WriteFile(file, own.With(d.overlay).Text(), 0o600); err != nil {
		return nil, err
	}
	cmd := exec.Command(d.binary, "run", "--config", file)
	stop, err := startDaemon(n, base+".log", cmd)
	if err != nil {
		return nil, fmt.Errorf("%w: give its path with -lsrd", err)
	}
	return &instance{Process: cmd.Process, client: control.NewClient(socket), stop: stop}, nil
}

// accountsFor checks that the daemon did the work that the case is named for.
func (i *instance) accountsFor(ctx context.Context, frames uint64) error {
	return await(ctx, time.Second, func() error {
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

// start runs a daemon as the loop's router, and waits until it says that the entry
// is on the right path.
func (e entry) start(l *loop, d daemon) (err error) {
	config := fmt.Sprintf("dataplane: {offload: %t}\n%s", e.path == control.PathXDP, e.config)
	if l.lsrd, err = d.run(l, l.in.ns, "router", config, routerIn, routerOut); err != nil {
		return err
	}
	l.cleanup.push(l.lsrd.stop)
	l.lsrd.counters = []string{e.path + "_forwarded"}
	return await(l.ctx, patience, func() error {
		lfib, lfibErr := l.lsrd.client.LFIB(l.ctx)
		ingress, ingressErr := l.lsrd.client.Ingress(l.ctx)
		if len(lfib) > 0 && lfib[0].Path == e.path || len(ingress) > 0 && ingress[0].State == control.Up && ingress[0].Path == e.path {
			return nil
		}
		return errors.Join(fmt.Errorf("no entry is on the %s path, of %+v and %+v", e.path, lfib, ingress), lfibErr, ingressErr)
	})
}

// startGLRPHead makes the router the head of a privileged LSP, so that it numbers
// each packet and keeps a copy. A second daemon stands in the reflector's place to
// answer the Path. It is then killed, which leaves the LSP up.
func startGLRPHead(l *loop, d daemon) error {
	if err := l.mirror.detach(); err != nil {
		return err
	}
	config := fmt.Sprintf("glrp: {enabled: true}\nlabels: {min: %d, max: %[1]d}", outLabel)
	tail, err := daemon{binary: d.binary}.run(l, l.mirror.ns, "tail", config, reflectorIn)
	if err != nil {
		return err
	}
	err = await(l.ctx, patience, func() error {
		_, err := tail.client.Summary(l.ctx)
		return err
	})
	if err == nil {
		err = glrpHead.start(l, d)
	}
	err = errors.Join(err, tail.Kill())
	_ = tail.stop() // it tells of the signal
	if err != nil {
		return err
	}
	l.lsrd.counters = append(l.lsrd.counters, "sequenced_numbered", "glrp_cached")
	return await(l.ctx, patience, l.attachReflector) // the kernel detaches the tail's program in its own time
}
