package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"lsrd/internal/control"
	"lsrd/internal/lab"
)

const (
	// The targets hold for this many LSPs, and ten times as many, at this period.
	targetLSPs    = 10_000
	targetRefresh = 30 * time.Second

	// lspsPerHead is well inside the 16 bits of a tunnel ID.
	lspsPerHead = 50_000
	setUpLimit  = 3 * time.Minute
)

// network is some heads that share LSPs evenly, and a chain of routers that all
// those LSPs cross, ending with their tail.
type network struct {
	heads   []string
	chain   []string
	lsps    int
	refresh time.Duration
}

// share returns the number of LSPs that start at head number i.
func (n network) share(i int) int { return (n.lsps + i) / len(n.heads) }

// labFile describes the network, with the heads stopped.
func (n network) labFile() string {
	var b strings.Builder
	fmt.Fprintf(&b, "defaults: {rsvp: {refresh: %v}}\nlink-defaults: {direct: true}\nstopped: [%s]\nlinks:\n",
		n.refresh, strings.Join(n.heads, ", "))
	for _, head := range n.heads {
		fmt.Fprintf(&b, "  - [%s, %s]\n", head, n.chain[0])
	}
	for i, router := range n.chain[1:] {
		fmt.Fprintf(&b, "  - [%s, %s]\n", n.chain[i], router)
	}
	b.WriteString("routers:\n")
	for _, router := range slices.Concat(n.heads, n.chain) {
		fmt.Fprintf(&b, "  %s: {}\n", router)
	}
	return b.String()
}

// headConfig lists the LSPs of head number i. A small reservation puts each
// through admission control.
func (n network) headConfig(i int) string {
	last := len(n.chain) - 1
	path, tail := strings.Join(n.chain[:last], ", "), n.chain[last]
	var b strings.Builder
	b.WriteString("lsps:\n")
	for lsp := range n.share(i) {
		fmt.Fprintf(&b, "  - {name: %s-%d, to: %s, path: [%s], bandwidth: 1kbit}\n", n.heads[i], lsp, tail, path)
	}
	return b.String()
}

// run starts the chain, then the heads, and calls f once every LSP is up. The
// time that f is given includes the heads' start and their reading of the files.
func (n network) run(ctx context.Context, binary string, f func(l *lab.Lab, took time.Duration) error) (err error) {
	l, err := lab.Up(ctx, n.labFile(), lab.Options{Name: lab.UniqueName("bench"), Binary: binary})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.Close()) }()
	for i, head := range n.heads {
		if err := l.Daemon(head).SetConfig(ctx, n.headConfig(i)); err != nil {
			return err
		}
	}
	runtime.GC() // now, and not while the daemons need the cores

	start := time.Now()
	for _, head := range n.heads {
		if err := l.Daemon(head).Start(ctx); err != nil {
			return err
		}
	}
	waiting, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	err = await(waiting, setUpLimit, func() error {
		for _, r := range l.Routers() {
			if crash := l.Daemon(r.Name).Crash(); crash != nil {
				giveUp(crash)
			}
		}
		return n.allUp(waiting, l)
	})
	if err != nil {
		return err
	}
	return f(l, time.Since(start))
}

// allUp checks that every router has all its LSPs up.
func (n network) allUp(ctx context.Context, l *lab.Lab) error {
	for i, router := range slices.Concat(n.heads, n.chain) {
		want := n.lsps
		if i < len(n.heads) {
			want = n.share(i)
		}
		summary, err := l.Daemon(router).Client().Summary(ctx)
		if err != nil {
			return fmt.Errorf("%s: %w", router, err)
		}
		if summary.LSPsUp != want {
			return fmt.Errorf("%s has %d LSPs up, not %d", router, summary.LSPsUp, want)
		}
	}
	return nil
}

// forwardsAll checks that a transit router has an entry for every LSP.
func (n network) forwardsAll(ctx context.Context, transit *control.Client) error {
	lfib, err := transit.LFIB(ctx)
	if err == nil && len(lfib) != n.lsps {
		return fmt.Errorf("%d LSPs are up, but the transit router forwards %d labels", n.lsps, len(lfib))
	}
	return err
}

func benchSignal(ctx context.Context, o options) error {
	if err := benchSetUp(ctx, o); err != nil {
		return fmt.Errorf("set-up: %w", err)
	}
	return benchTransit(ctx, o)
}

// signalVerdict is a verdict, unless flags changed what the targets assume.
func (o options) signalVerdict(target string, met bool) string {
	if o.lsps != targetLSPs || o.refresh != targetRefresh {
		return ""
	}
	return verdict(target, met)
}

func benchSetUp(ctx context.Context, o options) error {
	n := network{heads: []string{"A"}, chain: []string{"B", "C", "D"}, lsps: o.lsps, refresh: o.refresh}
	var seconds samples
	for round := range o.rounds {
		err := n.run(ctx, o.lsrd, func(l *lab.Lab, took time.Duration) error {
			progress("round %d of %d: %d LSPs up in %.3f s", round+1, o.rounds, n.lsps, took.Seconds())
			seconds = append(seconds, took.Seconds())
			return n.forwardsAll(ctx, l.Daemon("B").Client())
		})
		if err != nil {
			return err
		}
	}
	table := newTable("%d LSPs through four daemons, from starting the head: median (range) of %d rounds", n.lsps, o.rounds)
	fmt.Fprintf(table, "  all up\t%v s\t%s\n", seconds, o.signalVerdict("within 5 s", seconds.median() <= 5))
	return table.Flush()
}

// benchTransit measures one transit router in the same network at two scales.
func benchTransit(ctx context.Context, o options) error {
	n := network{chain: []string{"transit", "tail"}, refresh: o.refresh}
	scales := [2]int{o.lsps, 10 * o.lsps}
	for held := 0; held < scales[1]; held += lspsPerHead {
		n.heads = append(n.heads, fmt.Sprint("head", len(n.heads)+1))
	}
	// The first refreshes come half a period after set-up (RFC 2205 section
	// 3.7). Two periods from then hold two of each LSP's, on average.
	settle, window := o.refresh/2, 2*o.refresh
	networks := [2]network{n, n}
	networks[0].lsps, networks[1].lsps = scales[0], scales[1]

	// Both are watched at once, which halves the wait. Each takes a few per cent of a core.
	var costs [2]usage
	err := networks[0].run(ctx, o.lsrd, func(small *lab.Lab, _ time.Duration) error {
		return networks[1].run(ctx, o.lsrd, func(large *lab.Lab, took time.Duration) error {
			progress("%d LSPs up in %.3f s; watching the transit routers for %v", scales[1], took.Seconds(), settle+window)
			if err := sleep(ctx, settle); err != nil {
				return err
			}
			var watchers sync.WaitGroup
			var errs [2]error
			labs := [2]*lab.Lab{small, large}
			for i, l := range labs {
				watchers.Go(func() { costs[i], errs[i] = watch(ctx, l.Daemon("transit").PID(), window) })
			}
			watchers.Wait()
			for i, l := range labs {
				transit := l.Daemon("transit")
				if err := errors.Join(errs[i], transit.Crash(), networks[i].allUp(ctx, l), networks[i].forwardsAll(ctx, transit.Client())); err != nil {
					return fmt.Errorf("%d LSPs: %w", scales[i], err)
				}
			}
			return nil
		})
	})
	if err != nil {
		return fmt.Errorf("transit: %w", err)
	}

	small, large := costs[0], costs[1]
	table := newTable("One transit router over %v, refreshing every %v; growth of up to 10 times is linear", window, o.refresh)
	fmt.Fprintf(table, "  LSPs\t%d\t%d\tgrowth\t\n", scales[0], scales[1])
	row := func(name string, small, large float64, note string) {
		fmt.Fprintf(table, "  %s\t%.2f\t%.2f\t%.1f\t%s\n", name, small, large, large/small, note)
	}
	row("CPU, % of a core", small.cpu, large.cpu, o.signalVerdict("under 5%", large.cpu < 5))
	row("RSS, MiB", small.rss, large.rss, o.signalVerdict("under 400 MiB", large.rss < 400))
	row("peak RSS since start, MiB", small.peak, large.peak, "")
	return table.Flush()
}
