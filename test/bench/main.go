// Command bench measures lsrd with real daemons in network namespaces of its
// own. Run it as root on a quiet machine, and compare figures only within a run.
//
// It exits 1 if a measurement could not be made or was not valid. A missed
// target is printed, and is no error.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
)

// section measures one subject and prints its results.
type section func(context.Context, options) error

var sections = []named[section]{
	{"forward", benchForward},
	{"memory", benchMemory},
	{"latency", benchLatency},
	{"tcp", benchTCP},
	{"idle", benchIdle},
	{"signal", benchSignal},
	{"bgp", benchBGP},
	{"failover", benchFailover},
	{"glrp", benchGLRP},
}

// The main thread's namespace is the one that /proc/self shows, so keep other
// goroutines from taking that thread elsewhere.
func init() { runtime.LockOSThread() }

func main() {
	o := options{sizes: []int{64, 1400}}
	list := flag.String("sections", names(sections), "what to measure")
	flag.StringVar(&o.lsrd, "lsrd", "lsrd", "`path` of the lsrd binary")
	flag.StringVar(&o.forwardTest, "forward-test", "bin/forward.test", "memory: `path` of the test binary of dataplane/internal/forward")
	flag.Func("cases", "`list` of the cases to run, of "+strings.Join(caseNames(), ",")+" (default all)", o.setCases)
	flag.Func("routers", "another name for -cases `list`", o.setCases)
	flag.Func("sizes", "`list` of frame sizes in bytes (default 64,1400)", o.setSizes)
	flag.Func("config", "`YAML` to lay over the measured daemons' configuration; repeat it to compare settings", o.addOverlay)
	flag.Func("ports", "forward, latency, tcp: `a,b,c,d` are ports to use in place of veth, with a cabled to b and c to d", o.ports.set)
	flag.Uint64Var(&o.frames, "frames", defaultFrames, "forward: how many frames circle")
	flag.IntVar(&o.rounds, "rounds", 5, "times to repeat each timing")
	flag.DurationVar(&o.duration, "duration", time.Second, "length of each timing of traffic; a quarter of it in memory")
	flag.DurationVar(&o.idle, "idle", 10*time.Second, "idle: how long to watch the daemon")
	flag.IntVar(&o.lsps, "lsps", targetLSPs, "signal: LSPs in the small network; the large one has ten times as many")
	flag.DurationVar(&o.refresh, "refresh", targetRefresh, "signal: the RSVP refresh period")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *list, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, list string, o options) error {
	chosen, err := choose(sections, list)
	switch {
	case err != nil:
		return fmt.Errorf("-sections: %w", err)
	case flag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q: see -help", flag.Arg(0))
	case o.rounds < 1 || o.frames < 1 || o.lsps < 1 || min(o.duration, o.idle, o.refresh) <= 0:
		return errors.New("-rounds, -frames, -lsps, -duration, -idle and -refresh must be positive")
	case os.Geteuid() != 0:
		return errors.New("network namespaces and XDP need root: run it with sudo")
	}
	if err := o.ports.check(); err != nil {
		return fmt.Errorf("-ports: %w", err)
	}
	printMachine()
	o.printOverlays()
	var failures error
	for _, s := range chosen {
		if err := s.value(ctx, o); err != nil {
			failures = errors.Join(failures, fmt.Errorf("%s: %w", s.name, err))
		}
		if ctx.Err() != nil {
			break
		}
	}
	return failures
}

// named is something that a flag can choose.
type named[T any] struct {
	name  string
	value T
}

func names[T any](all []named[T]) string {
	var list []string
	for _, n := range all {
		list = append(list, n.name)
	}
	return strings.Join(list, ",")
}

// choose returns the members of all that a comma-separated list names.
func choose[T any](all []named[T], list string) (chosen []named[T], _ error) {
	for name := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(all, func(n named[T]) bool { return n.name == name })
		if i < 0 {
			return nil, fmt.Errorf("unknown name %q: want some of %s", name, names(all))
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}

// await repeats a check until it passes, or reports its last failure.
func await(ctx context.Context, limit time.Duration, check func() error) error {
	for deadline := time.Now().Add(limit); ; {
		failure := check()
		if failure == nil {
			return nil
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("after %v: %w", limit, failure)
		}
		if err := sleep(ctx, 20*time.Millisecond); err != nil {
			return err
		}
	}
}

// undo is a stack of clean-ups.
type undo []func() error

func (u *undo) push(f func() error) { *u = append(*u, f) }

// run cleans up, newest first, and adds any failure to *err.
func (u *undo) run(err *error) {
	for _, f := range slices.Backward(*u) {
		*err = errors.Join(*err, f())
	}
}
