package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"lsrd/internal/lab"
	"lsrd/internal/lab/traffic"
	"lsrd/internal/stream"
)

// The last link loses 1% of all that crosses it. The round trip is 40 ms.
const (
	glrpLinkDelay = time.Millisecond
	glrpLab       = `
defaults: {glrp: {enabled: true}}
routers:
  A:
    lsps:
      - {name: gold, to: E, path: [B, C, D], glrp-level: 4, prefixes: [gold]}
      - {name: plain, to: E, path: [B, C, D], prefixes: [plain]}
  B:
  C:
  D:
  E: {lsps: [{name: back, to: A, path: [D, C, B], prefixes: [h1]}]}
hosts: [h1, gold, plain]
link-defaults: {delay: 1ms}
links: [[h1, A], {ends: [A, B], delay: 17ms}, [B, C], [C, D], {ends: [D, E], loss: 1%}, [E, gold], [E, plain]]`
)

func benchGLRP(ctx context.Context, o options) (err error) {
	l, err := lab.Up(ctx, glrpLab, lab.Options{Name: lab.UniqueName("bench"), Binary: o.lsrd})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.Close()) }()
	if err := l.WaitLSPs(ctx); err != nil {
		return err
	}
	for _, r := range l.Routers() {
		if err := l.Daemon(r.Name).Favour(); err != nil {
			return err
		}
	}
	if err := compareTCP(ctx, l); err != nil {
		return err
	}
	return timeRepairs(ctx, l)
}

func compareTCP(ctx context.Context, l *lab.Lab) error {
	const duration = 10 * time.Second
	var results [2]traffic.Result
	for i, host := range []string{"gold", "plain"} {
		progress("glrp: TCP to %s", host)
		var err error
		flow := traffic.TCP{From: l.Node("h1").IPv4(), To: l.Node(host).IPv4(), Duration: duration, Congestion: "cubic"}
		if results[i], err = flow.Run(ctx); err != nil {
			return err
		}
	}
	t := newTable("TCP CUBIC for %v, over 40 ms of round trip with 1%% loss on a link of %v", duration, glrpLinkDelay)
	gain := float64(results[0].Throughput()) / float64(results[1].Throughput())
	for i, name := range []string{"with GLRP", "without"} {
		fmt.Fprintf(t, "%s\t%.1f Mbit/s\t%d segments retransmitted\n", name, float64(results[i].Throughput())/1e6, results[i].Retransmitted)
	}
	fmt.Fprintf(t, "ratio\t%.1f\t%s\n", gain, verdict("at least 5", gain >= 5))
	return t.Flush()
}

// timeRepairs makes one buffer after another too small, so that the repairs come
// from further and further upstream.
func timeRepairs(ctx context.Context, l *lab.Lab) error {
	t := newTable("Repair delay, from the gap to the packet's arrival; retries included")
	fmt.Fprintln(t, "diameter\trepairs\tmean\tbest round\tequation 13\t")
	for i, router := range []string{"", "D", "C"} {
		diameter := i + 1
		if router != "" {
			if err := l.Daemon(router).SetConfig(ctx, "glrp: {enabled: true, buffer: 1KiB}"); err != nil {
				return err
			}
		}
		total, best, err := repairRounds(ctx, l, diameter)
		if err != nil {
			return err
		}
		mean, model := total.mean(), 2*time.Duration(diameter)*glrpLinkDelay
		fmt.Fprintf(t, "%d\t%d\t%v\t%v\t%v\t%s\n", diameter, total.packets, mean, best, model,
			verdict("within 2 ms", (mean-model).Abs() <= 2*time.Millisecond))
	}
	return t.Flush()
}

// repairRounds sends short flows. The mean of the best one shows how much of the
// whole mean is the machine's other work.
func repairRounds(ctx context.Context, l *lab.Lab, diameter int) (total repairTotals, best time.Duration, _ error) {
	flow := traffic.UDP{From: l.Node("h1").IPv4(), To: l.Node("gold").IPv4(), Count: 500, PPS: 5000, Sizes: []int{800}}
	before, err := repairsAt(ctx, l, diameter)
	for round := 0; round < 20 && err == nil; round++ {
		_, sendErr := flow.Run(ctx)
		after, readErr := repairsAt(ctx, l, diameter)
		r := repairTotals{after.packets - before.packets, after.delay - before.delay}
		if err, before = errors.Join(sendErr, readErr), after; r.packets > 0 {
			total, best = repairTotals{total.packets + r.packets, total.delay + r.delay}, min(cmp.Or(best, r.mean()), r.mean())
		}
	}
	if err == nil && total.packets == 0 {
		err = fmt.Errorf("nothing was repaired at diameter %d", diameter)
	}
	return total, best, err
}

func (r repairTotals) mean() time.Duration {
	return (r.delay / time.Duration(r.packets)).Round(10 * time.Microsecond)
}

type repairTotals struct {
	packets uint64
	delay   time.Duration
}

func repairsAt(ctx context.Context, l *lab.Lab, diameter int) (repairTotals, error) {
	lsps, err := l.Daemon("E").Client().Privileged(ctx)
	if err != nil || len(lsps) == 0 {
		return repairTotals{}, errors.Join(errors.New("the tail shows no privileged LSP"), err)
	}
	c := lsps[0].Counters
	packets, delay := stream.RepairCounters(diameter)
	return repairTotals{c[packets], time.Duration(c[delay]) * time.Microsecond}, nil
}
