package main

import (
	"context"
	"fmt"
)

// router puts a router into a loop, until the loop is removed.
type router func(*loop, daemon) error

type forwardCase struct {
	operation operation
	start     router
}

// Each case runs next to what it is compared with.
var forwardCases = []named[forwardCase]{
	{"bare-xdp", forwardCase{swapping, startBareXDP}},
	{"lsrd-xdp", forwardCase{swapping, xdpSwap.start}},
	{"lsrd-xdp-push", forwardCase{pushing, xdpPush.start}},
	{"lsrd-xdp-pop", forwardCase{popping, xdpPop.start}},
	{"ovs", forwardCase{swapping, startOVS}},
	{"bare-afxdp", forwardCase{swapping, startBareAFXDP}},
	{"lsrd-worker", forwardCase{swapping, workerSwap.start}},
	{"lsrd-worker-sequence", forwardCase{sequencing, startGLRPHead}},
}

var forwardRatios = []comparison{
	{"lsrd-xdp", "bare-xdp", atLeast(0.85)},
	{"lsrd-xdp", "ovs", atLeast(9)},
	{"lsrd-xdp-push", "lsrd-xdp", atLeast(0.8)},
	{"lsrd-xdp-pop", "lsrd-xdp", atLeast(0.8)},
	{"lsrd-worker", "bare-afxdp", atLeast(0.95)},
	{"lsrd-worker", "ovs", above(1)},
	{"lsrd-worker-sequence", "lsrd-worker", atLeast(0.85)},
}

// benchForward times every case in every round. Each timing gets a new loop and
// router: Open vSwitch spins even when idle, and where a process's memory happens
// to land is part of the spread.
func benchForward(ctx context.Context, o options) error {
	rates := make([]results, len(o.sizes))
	for round := range o.rounds {
		for i, size := range o.sizes {
			err := eachCase(o, forwardCases, func(name string, c forwardCase, d daemon) error {
				mpps, err := c.measure(ctx, o, d, size)
				if err == nil {
					progress("round %d of %d: %s, %d bytes: %.3f Mpps", round+1, o.rounds, name, size, mpps)
					rates[i].add(name, mpps)
				}
				return err
			})
			if err != nil {
				return fmt.Errorf("%d bytes: %w", size, err)
			}
		}
	}
	for i, size := range o.sizes {
		err := rates[i].print(o, "Mpps", forwardRatios,
			"%d frames of %d bytes circling %s: median (range) of %d rounds of %v", o.frames, size, o.ports.describe("on one core"), o.rounds, o.duration)
		if err != nil {
			return err
		}
	}
	return nil
}

func (c forwardCase) measure(ctx context.Context, o options, d daemon, size int) (mpps float64, _ error) {
	err := withLoop(ctx, o, together(), c.operation(size), func(l *loop) (err error) {
		if err = c.start(l, d); err == nil {
			mpps, err = l.measure(o.duration)
		}
		return err
	})
	return mpps, err
}
