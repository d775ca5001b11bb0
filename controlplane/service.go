package controlplane

import (
	"context"
	"fmt"
	"net"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"go.uber.org/zap"

	"lsrd/config"
	"lsrd/internal/metrics"
)

// serveMetrics binds the metrics address, if there is one, and returns what serves it.
func (d *daemon) serveMetrics(cfg *config.Config) (serve func(context.Context) error, release func(), err error) {
	if !cfg.Metrics.IsValid() {
		return func(context.Context) error { return nil }, func() {}, nil
	}
	l, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(cfg.Metrics))
	if err != nil {
		return nil, nil, fmt.Errorf("metrics: %w: choose an address of this machine and a free port", err)
	}
	return func(ctx context.Context) error { return metrics.Serve(ctx, l, api{d}) }, func() { l.Close() }, nil
}

// report tells systemd, if it started this process, that the router is ready,
// and then that it is alive for as long as the loop takes requests.
func (d *daemon) report(ctx context.Context) {
	notify := func(state string) {
		if _, err := systemd.SdNotify(false, state); err != nil {
			d.log.Warn("cannot notify systemd", zap.Error(err))
		}
	}
	notify(systemd.SdNotifyReady)
	defer notify(systemd.SdNotifyStopping)

	var beat <-chan time.Time
	if limit, err := systemd.SdWatchdogEnabled(false); err == nil && limit > 0 {
		beat = time.Tick(limit / 3)
	}
	for {
		select {
		case <-beat:
			if alive, _ := ask(ctx, d, func() bool { return true }); alive {
				notify(systemd.SdNotifyWatchdog)
			}
		case <-ctx.Done():
			return
		}
	}
}
