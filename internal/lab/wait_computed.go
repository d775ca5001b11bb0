package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"lsrd/config"
	"lsrd/internal/control"
	"lsrd/internal/text"
)

// WaitComputed waits for what routers learn from BGP, which comes later than the
// LSPs: those that name no path start hop by hop, with no backup.
func (l *Lab) WaitComputed(ctx context.Context) error {
	return poll(ctx, patience, 50*time.Millisecond, func() error {
		var errs []error
		for _, r := range l.Routers() {
			cfg := r.daemon.Config()
			if !r.daemon.Running() || !cfg.BGP.Speaks(config.LinkState) {
				continue
			}
			for _, lsp := range cfg.LSPs {
				if slices.Contains(l.Plan.MayBeDown, lsp.Name) {
					continue
				}
				if err := errors.Join(r.daemon.settled(ctx, &lsp), l.steers(ctx, r.daemon, &lsp)); err != nil {
					errs = append(errs, fmt.Errorf("%s: LSP %q: %w", r.Name, lsp.Name, err))
				}
			}
		}
		return errors.Join(errs...)
	})
}

// steers says which prefix that an LSP's tail advertises its head has yet to learn.
func (l *Lab) steers(ctx context.Context, head *Daemon, lsp *config.LSP) error {
	for _, tail := range l.Routers() {
		b := tail.daemon.Config().BGP
		if tail.Addr4 != lsp.To || !b.Speaks(config.IPv4Labeled) || !head.Config().BGP.Speaks(config.IPv4Labeled) {
			continue
		}
		for _, prefix := range b.Advertise {
			if prefix.Addr().Is6() && !head.Config().BGP.Speaks(config.IPv6Labeled) {
				continue
			}
			routes, err := head.Client().BGPRoutes(ctx, prefix)
			if err != nil || !slices.ContainsFunc(routes, func(r control.BGPRoute) bool { return r.Prefix == prefix && r.State != control.RouteUnresolved }) {
				return fmt.Errorf("BGP has not brought %v", prefix)
			}
		}
	}
	return nil
}

// settled says what an LSP that starts here still lacks.
func (d *Daemon) settled(ctx context.Context, lsp *config.LSP) error {
	all, err := d.Client().LSPs(ctx, lsp.Name)
	if err != nil {
		return err
	}
	for _, s := range all {
		switch {
		case s.From != d.node.Addr4:
		case s.Reason+s.Notice != "":
			return errors.New(text.Printable(s.Reason + s.Notice))
		case s.Protection == "pending":
			return fmt.Errorf("protection is pending: %s", text.Printable(s.ProtectionReason))
		case lsp.Coding.Planned() && s.Coding != control.CodingActive:
			return errors.New("it is not coded yet")
		}
	}
	return nil
}
