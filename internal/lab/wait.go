package lab

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"lsrd/config"
	"lsrd/internal/control"
	"lsrd/internal/text"
)

// patience is how long a wait lasts if its context has no deadline.
const patience = 30 * time.Second

// final marks an error that waiting will not cure.
type final struct{ error }

// poll calls check until it succeeds. When ctx ends, or limit passes on a ctx with
// no deadline, it returns check's last complaint.
func poll(ctx context.Context, limit, every time.Duration, check func() error) error {
	if _, ok := ctx.Deadline(); !ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	var last error
	for {
		err := check()
		if f, ok := errors.AsType[final](err); ok {
			return f.error
		} else if err == nil {
			return nil
		}
		if last == nil || ctx.Err() == nil { // else the check may only have been cut short
			last = err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("gave up waiting (%w): %w", context.Cause(ctx), last)
		case <-time.After(every):
		}
	}
}

// WaitLSPs waits until every LSP in the configuration of a started daemon is up at its
// head, with all its leaves; or, if names are given, only those LSPs.
func (l *Lab) WaitLSPs(ctx context.Context, names ...string) error {
	return poll(ctx, patience, 20*time.Millisecond, func() error {
		var errs []error
		unseen := slices.Clone(names)
		for _, r := range l.Routers() {
			if crash := r.daemon.Crash(); crash != nil {
				return final{crash}
			}
			var wanted []string
			for _, lsp := range r.daemon.Config().LSPs {
				if slices.Contains(names, lsp.Name) || len(names) == 0 && r.daemon.Running() && !slices.Contains(l.Plan.MayBeDown, lsp.Name) {
					wanted = append(wanted, lsp.Name)
					if lsp.Bidirectional == config.Symmetric {
						errs = append(errs, l.tailUp(ctx, r.Addr4, &lsp))
					}
				}
			}
			unseen = slices.DeleteFunc(unseen, func(name string) bool { return slices.Contains(wanted, name) })
			if err := r.daemon.headsUp(ctx, wanted); err != nil {
				errs = append(errs, fmt.Errorf("%s: %w", r.Name, err))
			}
		}
		if len(unseen) > 0 {
			return final{fmt.Errorf("no router has an LSP named %q", unseen[0])}
		}
		return errors.Join(errs...)
	})
}

// tailUp checks the tail of a symmetric LSP, which comes up after the head.
func (l *Lab) tailUp(ctx context.Context, head netip.Addr, lsp *config.LSP) error {
	for _, r := range l.Routers() {
		if r.Addr4 != lsp.To {
			continue
		}
		all, err := r.daemon.Client().LSPs(ctx, lsp.Name)
		if err != nil || !slices.ContainsFunc(all, func(s control.LSP) bool { return s.From == head && s.State == control.Up }) {
			return fmt.Errorf("LSP %q is not up at its tail, %s", lsp.Name, r.Name)
		}
	}
	return nil
}

// headsUp describes the first of the named LSPs that is not up.
func (d *Daemon) headsUp(ctx context.Context, names []string) error {
	if len(names) == 0 {
		return nil
	}
	lsps, err := d.Client().LSPs(ctx, "")
	if err != nil {
		return err
	}
	heads := map[string]control.LSP{}
	for _, lsp := range lsps {
		if lsp.From == d.node.Addr4 && heads[lsp.Name].State != control.Up {
			heads[lsp.Name] = lsp
		}
	}
	for _, name := range names {
		lsp, known := heads[name]
		if !known {
			return fmt.Errorf("LSP %q is not signalled", name)
		}
		if lsp.State != control.Up {
			return fmt.Errorf("LSP %q is down: %s", name, text.Printable(lsp.Reason))
		}
		for _, leaf := range lsp.Leaves {
			if leaf.State != control.Up {
				return fmt.Errorf("LSP %q is down toward %s: %s", name, leaf.To, text.Printable(leaf.Reason))
			}
		}
	}
	return nil
}
