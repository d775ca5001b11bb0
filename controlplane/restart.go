package controlplane

import (
	"errors"
	"fmt"
	"net"
	"time"

	"go.uber.org/zap"

	"lsrd/config"
	"lsrd/controlplane/internal/kernel"
	"lsrd/dataplane"
	"lsrd/internal/control"
)

// inherit deals with the XDP programs of an earlier daemon, once it is certain that
// none is running.
func (d *daemon) inherit(cfg *config.Config) error {
	if !cfg.RSVP.GracefulRestart {
		// A program that cannot be inspected or removed is reported when it is in the way.
		if removed, _ := dataplane.RemoveLeftovers(); len(removed) > 0 {
			d.log.Warn("cold start: graceful-restart is off, so the last run's forwarding has ended", zap.Strings("interfaces", removed))
		}
		return nil
	}
	labels, warm, err := d.plane.Inherit()
	if warm {
		d.recovering = true
		d.engine.Recover(time.Now(), labels)
		d.log.Info("graceful restart: the last run's table goes on forwarding", zap.Int("labels", len(labels)))
	}
	return err
}

// sweep removes what signalling has not confirmed, when the recovery time is over.
func (d *daemon) sweep() {
	if !d.recovering || d.engine.Recovering() {
		return
	}
	d.recovering = false
	if err := d.plane.Sweep(); err != nil {
		d.log.Error("some stale prefixes are still steered", zap.Error(err))
	}
	d.log.Info("graceful restart: the recovery time is over")
}

// stop ends the loop: with a teardown, or by leaving the forwarding to a successor.
func (d *daemon) stop(handOver bool) {
	if !handOver || !d.cfg.RSVP.GracefulRestart {
		d.shutdown()
		return
	}
	d.log.Info("stopping for a restart; XDP goes on forwarding")
	d.plane.Leave()
	for _, ifc := range d.interfaces {
		ifc.sysctls = nil // the kernel has to go on routing what leaves an LSP
	}
}

// Cleanup removes what a dead daemon has left in this network namespace, and its
// control socket. It returns the interfaces that were still forwarding.
func Cleanup(socket string) (interfaces []string, err error) {
	if err := errors.Join(kernel.CheckPrivileges(), kernel.CheckSysAdmin("lsrd cleanup")); err != nil {
		return nil, err
	}
	if _, err := net.InterfaceByName(firstHostInterface); err == nil {
		return nil, fmt.Errorf("an lsrd runs in this network namespace, which has %s: stop it, and it cleans up by itself", firstHostInterface)
	}
	server, err := control.Listen(socket) // its lock keeps a daemon from starting meanwhile
	if err != nil {
		return nil, err
	}
	defer server.Close()
	interfaces, err = dataplane.RemoveLeftovers()
	return interfaces, errors.Join(err, kernel.RemoveDiversion())
}
