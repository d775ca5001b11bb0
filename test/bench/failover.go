package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/vishvananda/netlink"

	"lsrd/internal/control"
	"lsrd/internal/lab"
	"lsrd/internal/lab/traffic"
)

const (
	failoverTarget = 10 * time.Millisecond
	failoverPPS    = 10_000
	// failoverLead is how long the flow runs before the cut, and after it.
	failoverLead = 300 * time.Millisecond
	// failoverLinger outlasts a merge point's wait, or one lost packet would count as
	// all those that are held behind it.
	failoverLinger = time.Second
)

// failoverMode is a way to protect LSPs along A B C against the loss of the link
// from B to C. X is beside A and C, and Y beside B and C.
type failoverMode struct {
	// protection is the LSPs' block of that name.
	protection string
	// guard is the router that shows protection as ready or active.
	guard string
}

var failoverModes = []named[failoverMode]{
	{"facility", failoverMode{"{mode: facility}", "B"}},
	{"one-to-one", failoverMode{"{mode: one-to-one}", "B"}},
	{"haskin", failoverMode{"{mode: haskin, backup: [X]}", "A"}},
	{"rfr", failoverMode{"{mode: rfr, backup: [X]}", "A"}},
	{"drfr", failoverMode{"{mode: drfr, backup: [X]}", "A"}},
	{"srfr", failoverMode{"{mode: srfr, segments: [{from: B, to: C, backup: [Y]}]}", "A"}},
}

// labFile describes the network. The flow takes the last LSP, which signalling
// would come to last.
func (m failoverMode) labFile(lsps int) string {
	var b strings.Builder
	b.WriteString(`defaults: {rsvp: {revert-after: 200ms}}
hosts: [h1, h2]
links: [[h1, A], [A, B], {ends: [B, C], direct: true}, [C, h2], [A, X], [X, C], [B, Y], [Y, C]]
routers:
  B: {bypasses: [{to: C, path: [Y]}]}
  C:
  X:
  Y:
  A:
    lsps:
`)
	for i := range lsps {
		prefixes, bandwidth := "", "1Mbit"
		if i == lsps-1 {
			prefixes, bandwidth = "h2", "60Mbit" // of which the flow takes 53
		}
		fmt.Fprintf(&b, "      - {name: l%d, to: C, path: [B], bandwidth: %s, prefixes: [%s], protection: %s}\n", i, bandwidth, prefixes, m.protection)
	}
	return b.String()
}

// benchFailover measures how long traffic stops when a link loses carrier.
func benchFailover(ctx context.Context, o options) error {
	table := newTable("Traffic lost to a loss of carrier, as ms of a flow of %d packets a second: median (range) of %d rounds",
		failoverPPS, o.rounds)
	fmt.Fprintln(table, "  mode\tLSPs\toutage\tlongest gap at the receiver\t")
	for _, mode := range failoverModes {
		for _, lsps := range []int{1, 1000} {
			outages, gaps, err := mode.value.measure(ctx, o, lsps)
			if err != nil {
				return fmt.Errorf("%s with %d LSPs: %w", mode.name, lsps, err)
			}
			met := max(outages.median(), gaps.median()) <= milliseconds(failoverTarget)
			fmt.Fprintf(table, "  %s\t%d\t%v\t%v\t%s\n", mode.name, lsps, outages, gaps, verdict("within 10 ms", met))
		}
	}
	return table.Flush()
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

func (m failoverMode) measure(ctx context.Context, o options, lsps int) (outages, gaps samples, err error) {
	l, err := lab.Up(ctx, m.labFile(lsps), lab.Options{Name: lab.UniqueName("bench"), Binary: o.lsrd})
	if err != nil {
		return nil, nil, err
	}
	defer func() { err = errors.Join(err, l.Close()) }()
	for round := range o.rounds {
		if err := m.awaitAll(ctx, l, lsps, "ready"); err != nil {
			return nil, nil, err
		}
		r, err := cutUnderLoad(ctx, l)
		if err == nil {
			err = errors.Join(m.awaitAll(ctx, l, lsps, "active"), setFarEnd(l, netlink.LinkSetUp), l.Reroute())
		}
		if err != nil {
			return nil, nil, err
		}
		progress("round %d of %d, %d LSPs: %v; the sender's longest pause %v", round+1, o.rounds, lsps, r, r.LongestPause)
		outages = append(outages, milliseconds(time.Duration(r.Lost)*time.Second/failoverPPS))
		gaps = append(gaps, milliseconds(r.LongestGap))
	}
	return outages, gaps, nil
}

// setFarEnd takes C's end of the link down or up. B then loses carrier in the very
// call that stops the frames, whereas the lab's own cut does one and then the other.
func setFarEnd(l *lab.Lab, set func(netlink.Link) error) error {
	return l.Node("C").Do(func() error { return set(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "to-B"}}) })
}

func cutUnderLoad(ctx context.Context, l *lab.Lab) (traffic.Result, error) {
	flow, err := traffic.UDP{From: l.Node("h1").IPv4(), To: l.Node("h2").IPv4(), PPS: failoverPPS, Linger: failoverLinger}.Start(ctx)
	if err != nil {
		return traffic.Result{}, err
	}
	err = errors.Join(sleep(ctx, failoverLead), setFarEnd(l, netlink.LinkSetDown), sleep(ctx, failoverLead))
	flow.Stop()
	r, flowErr := flow.Wait()
	return r, errors.Join(err, flowErr)
}

// awaitAll waits until the guard has every LSP's protection in one state.
func (m failoverMode) awaitAll(ctx context.Context, l *lab.Lab, lsps int, state string) error {
	return await(ctx, time.Minute, func() error {
		all, err := l.Daemon(m.guard).Client().LSPs(ctx, "")
		count := 0
		for _, s := range all {
			if s.State == control.Up && s.Protection == state {
				count++
			}
		}
		if err == nil && count != lsps {
			err = fmt.Errorf("%s has %d of %d LSPs %s", m.guard, count, lsps, state)
		}
		return err
	})
}
