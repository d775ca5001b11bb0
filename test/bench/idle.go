package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// benchIdle watches a daemon that has two interfaces, one static LSP and no
// traffic. It may use every core, as it would in service.
func benchIdle(ctx context.Context, o options) error {
	return withLoop(ctx, o, anywhere(), swapping(minSize), func(l *loop) error {
		if err := xdpSwap.start(l, o.daemons()[0]); err != nil {
			return err
		}
		// Only a daemon that can forward counts, and not its start-up.
		if err := errors.Join(l.prime(), sleep(ctx, time.Second)); err != nil {
			return err
		}
		u, err := watch(ctx, l.lsrd.pid, o.idle)
		if err != nil {
			return err
		}
		table := newTable("An idle daemon with two interfaces, over %v", o.idle)
		fmt.Fprintf(table, "  CPU\t%.2f%% of a core\t%s\n", u.cpu, verdict("under 1%", u.cpu < 1))
		fmt.Fprintf(table, "  RSS\t%.1f MiB\t%s\n", u.rss, verdict("under 64 MiB", u.rss < 64))
		return table.Flush()
	})
}
