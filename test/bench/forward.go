package main

import (
	"context"
	"fmt"

	"lsrd/internal/control"
)

// router puts a label-swapping router into a loop, until the loop is removed.
type router func(*loop, options) error

// Each of lsrd's paths runs next to what it is compared with.
var routers = []named[router]{
	{"bare-xdp", startBareXDP},
	{"lsrd-xdp", lsrdOn(control.PathXDP)},
	{"bare-afxdp", startBareAFXDP},
	{"lsrd-worker", lsrdOn(control.PathWorker)},
	{"ovs", startOVS},
}

var comparisons = []struct {
	router, base string
	target       float64 // the least ratio wanted, or zero
}{
	{"lsrd-xdp", "bare-xdp", 0.6},
	{"lsrd-worker", "bare-afxdp", 0.85},
	{"lsrd-xdp", "ovs", 0},
	{"lsrd-worker", "ovs", 0},
}

var frameSizes = []int{64, 1400}

// trial is one router at one frame size.
type trial struct {
	router string
	size   int
}

// benchForward times every router in every round. Each gets a new loop and is
// stopped afterwards: Open vSwitch spins even when idle, and where a process's
// memory happens to land is part of the spread.
func benchForward(ctx context.Context, o options) error {
	chosen, err := choose(routers, o.routers)
	if err != nil {
		return fmt.Errorf("-routers: %w", err)
	}
	rates := map[trial]samples{}
	for round := range o.rounds {
		for _, r := range chosen {
			err := withPinnedLoop(ctx, func(l *loop) error {
				if err := r.value(l, o); err != nil {
					return err
				}
				for _, size := range frameSizes {
					mpps, err := l.measure(size, o.duration)
					if err != nil {
						return fmt.Errorf("%d bytes: %w", size, err)
					}
					progress("round %d of %d: %s, %d bytes: %.3f Mpps", round+1, o.rounds, r.name, size, mpps)
					rates[trial{r.name, size}] = append(rates[trial{r.name, size}], mpps)
				}
				return nil
			})
			if err != nil {
				return fmt.Errorf("%s: %w", r.name, err)
			}
		}
	}
	return printForward(o, rates)
}

func printForward(o options, rates map[trial]samples) error {
	for _, size := range frameSizes {
		table := newTable("Label swap, %d frames of %d bytes circling on one core: median (range) of %d rounds of %v",
			circling, size, o.rounds, o.duration)
		for _, r := range routers {
			if mpps, ok := rates[trial{r.name, size}]; ok {
				fmt.Fprintf(table, "  %s\t%v\tMpps\n", r.name, mpps)
			}
		}
		for _, c := range comparisons {
			mpps, base := rates[trial{c.router, size}], rates[trial{c.base, size}]
			if mpps == nil || base == nil {
				continue
			}
			ratio, note := mpps.over(base), ""
			if c.target > 0 {
				note = verdict(fmt.Sprint("at least ", c.target), ratio.median() >= c.target)
			}
			fmt.Fprintf(table, "  %s / %s\t%v\t%s\n", c.router, c.base, ratio, note)
		}
		if err := table.Flush(); err != nil {
			return err
		}
	}
	return nil
}
