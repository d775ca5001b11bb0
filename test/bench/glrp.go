package main

import (
	"context"
	"errors"
	"fmt"
	"os"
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
//
// The paper's equation 13 is the time that a request and a retransmission spend on
// the links, in a network where nothing waits. Here five routers and their links
// share a few processors, so the table says how busy those were, and how long the
// links really took. The target is judged on every repair, retried or not.
func timeRepairs(ctx context.Context, l *lab.Lab) error {
	t := newTable("Repair delay in ms, from the gap to the packet's arrival, retries included; links of %v", glrpLinkDelay)
	fmt.Fprintln(t, "diameter\tpackets/s\tprocessors busy\trepairs\tmean\tby round\tequation 13\twith the links' true delay\t")
	for diameter := 1; diameter < len(glrpUpstream); diameter++ {
		if diameter > 1 {
			if err := l.Daemon(glrpUpstream[diameter-1]).SetConfig(ctx, "glrp: {enabled: true, buffer: 1KiB}"); err != nil {
				return err
			}
		}
		for _, pps := range []int{1000, 5000} {
			progress("glrp: diameter %d at %d packets a second", diameter, pps)
			total, rounds, err := repairRounds(ctx, l, diameter, pps)
			if err != nil {
				return err
			}
			model := milliseconds(2 * time.Duration(diameter) * glrpLinkDelay)
			actual := model + 2*float64(diameter)*milliseconds(total.late)/float64(total.frames)
			fmt.Fprintf(t, "%d\t%d\t%d%%\t%d\t%.2f\t%v\t%.0f\t%.2f\t%s\n", diameter, pps, 100-100*total.idle/total.ticks,
				total.packets, total.mean(), rounds, model, actual, judgeRepair(total.mean(), model, actual))
		}
	}
	return t.Flush()
}

// judgeRepair does not let a machine that has stalled the links meet the target.
func judgeRepair(mean, model, actual float64) string {
	if actual > 1.2*model {
		return "not judged: the links were too late"
	}
	return verdict("within 2 ms", mean-actual <= 2)
}

// glrpUpstream lists the routers from the tail back to the last that repairs.
var glrpUpstream = []string{"E", "D", "C", "B"}

// repairRounds sends some flows that lose about ten packets each, and returns what
// they add to the totals, and the mean delay of repair in each.
func repairRounds(ctx context.Context, l *lab.Lab, diameter, pps int) (total repairTotals, means samples, _ error) {
	flow := traffic.UDP{From: l.Node("h1").IPv4(), To: l.Node("gold").IPv4(), Count: 1000, PPS: pps, Sizes: []int{800}, Linger: 100 * time.Millisecond}
	for range 9 {
		before, err := readRepairTotals(ctx, l, diameter)
		if err != nil {
			return total, nil, err
		}
		_, sendErr := flow.Run(ctx)
		after, readErr := readRepairTotals(ctx, l, diameter)
		if err := errors.Join(sendErr, readErr); err != nil {
			return total, nil, err
		}
		round := after.plus(before, -1)
		if total = total.plus(round, 1); round.packets > 0 {
			means = append(means, round.mean())
		}
	}
	if total.packets == 0 {
		return total, nil, fmt.Errorf("nothing was repaired at diameter %d", diameter)
	}
	return total, means, nil
}

// repairTotals are counters that only grow.
type repairTotals struct {
	// packets were repaired at one diameter, and took delay in all.
	packets int64
	delay   time.Duration
	// frames crossed the links of that diameter, and were late by this much in all.
	frames int64
	late   time.Duration
	// The processors were idle for some of their ticks.
	idle, ticks int64
}

// plus returns r + times·o.
func (r repairTotals) plus(o repairTotals, times int64) repairTotals {
	return repairTotals{
		r.packets + times*o.packets, r.delay + time.Duration(times)*o.delay,
		r.frames + times*o.frames, r.late + time.Duration(times)*o.late,
		r.idle + times*o.idle, r.ticks + times*o.ticks,
	}
}

func (r repairTotals) mean() float64 { return milliseconds(r.delay) / float64(r.packets) }

func readRepairTotals(ctx context.Context, l *lab.Lab, diameter int) (r repairTotals, _ error) {
	lsps, err := l.Daemon(glrpUpstream[0]).Client().Privileged(ctx)
	if err != nil || len(lsps) == 0 {
		return r, errors.Join(errors.New("the tail shows no privileged LSP"), err)
	}
	packets, delay := stream.RepairCounters(diameter)
	r.packets, r.delay = int64(lsps[0].Counters[packets]), time.Duration(lsps[0].Counters[delay])*time.Microsecond
	for i := range diameter {
		both, err := l.Link(glrpUpstream[i], glrpUpstream[i+1])
		if err != nil {
			return r, err
		}
		for _, d := range both {
			r.frames, r.late = r.frames+int64(d.Counters.Relayed-d.Counters.Lost), r.late+d.Counters.Late
		}
	}
	r.idle, r.ticks, err = processorTicks()
	return r, err
}

// processorTicks returns the machine's idle and total time since it started.
func processorTicks() (idle, total int64, _ error) {
	text, err := os.ReadFile("/proc/stat")
	if err != nil {
		return 0, 0, err
	}
	var user, nice, system, wait, irq, softIRQ, stolen int64
	if _, err := fmt.Sscanf(string(text), "cpu %d %d %d %d %d %d %d %d", &user, &nice, &system, &idle, &wait, &irq, &softIRQ, &stolen); err != nil {
		return 0, 0, fmt.Errorf("/proc/stat: %w", err)
	}
	return idle + wait, user + nice + system + idle + wait + irq + softIRQ + stolen, nil
}
