package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"lsrd/internal/control"
	"lsrd/internal/lab"
	"lsrd/internal/lab/traffic"
)

const (
	targetPrefixes = 100_000
	benchAS        = 65000
	// prefixesPerUpdate fills most of an UPDATE's 4,096 bytes.
	prefixesPerUpdate = 480
	serviceLabel      = 100
)

// bgpLab has two LSPs from A to B. The benchmark is A's neighbour, on h1.
const bgpLab = `
link-defaults: {direct: true}
routers:
  A:
    lsps: [{name: first, to: B}, {name: second, to: B}]
    bgp: {as: 65000, neighbors: [{address: h1, as: 65000}]}
  B:
    static-lsps: [{in-label: 100}]
hosts: [h1, h2]
links: [[h1, A], [A, B], [B, h2]]
`

// updates encodes n labelled prefixes with B as their next hop. The last is h2's
// address, and the others are /24s from 11.0.0.0 on.
func updates(l *lab.Lab, n int) (out []byte, _ error) {
	stack := *bgp.NewMPLSLabelStack(serviceLabel)
	var nlris []bgp.AddrPrefixInterface
	for i := range n - 1 {
		addr := netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, uint32(11<<24+i<<8))))
		nlris = append(nlris, bgp.NewLabeledIPAddrPrefix(24, addr.String(), stack))
	}
	nlris = append(nlris, bgp.NewLabeledIPAddrPrefix(32, l.Node("h2").Addr4.String(), stack))
	for from := 0; from < n; from += prefixesPerUpdate {
		b, err := bgp.NewBGPUpdateMessage(nil, []bgp.PathAttributeInterface{
			bgp.NewPathAttributeOrigin(bgp.BGP_ORIGIN_ATTR_TYPE_IGP), bgp.NewPathAttributeAsPath(nil), bgp.NewPathAttributeLocalPref(100),
			bgp.NewPathAttributeMpReachNLRI(l.Node("B").Addr4.String(), nlris[from:min(from+prefixesPerUpdate, n)]),
		}, nil).Serialize()
		if err != nil {
			return nil, err
		}
		out = append(out, b...)
	}
	return out, nil
}

// peer opens a session with A that needs no keepalives.
func peer(ctx context.Context, l *lab.Lab) (conn net.Conn, err error) {
	h1 := l.Node("h1")
	err = h1.Do(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "tcp", netip.AddrPortFrom(l.Node("A").Addr4, bgp.BGP_PORT).String())
		return err
	})
	if err != nil {
		return nil, err
	}
	go io.Copy(io.Discard, conn) //nolint:errcheck // it ends with the connection
	labelled := bgp.NewOptionParameterCapability([]bgp.ParameterCapabilityInterface{bgp.NewCapMultiProtocol(bgp.RF_IPv4_MPLS)})
	for _, m := range []*bgp.BGPMessage{
		bgp.NewBGPOpenMessage(benchAS, 0, h1.Addr4.String(), []bgp.OptionParameterInterface{labelled}), bgp.NewBGPKeepAliveMessage(),
	} {
		b, err := m.Serialize()
		if err == nil {
			_, err = conn.Write(b)
		}
		if err != nil {
			return nil, errors.Join(err, conn.Close())
		}
	}
	return conn, nil
}

// prefixCosts are the results with one number of prefixes.
type prefixCosts struct {
	load, cpu, stall time.Duration
	move             samples // in milliseconds
	rss              float64
}

// learn times the prefixes from the first UPDATE until all are in both tables and
// the last has carried a packet. It also finds the longest wait for A's loop.
func (c *prefixCosts) learn(ctx context.Context, l *lab.Lab, conn net.Conn, n int) error {
	feed, err := updates(l, n)
	if err != nil {
		return err
	}
	start := time.Now()
	if _, err := conn.Write(feed); err != nil {
		return err
	}
	err = await(ctx, setUpLimit, func() error {
		asked := time.Now()
		summary, err := l.Daemon("A").Client().Summary(ctx)
		c.stall = max(c.stall, time.Since(asked))
		if routes := summary.BGPRoutes; err == nil && *routes != (control.BGPRouteCounts{Learnt: n, Installed: n}) {
			return fmt.Errorf("of %d prefixes: %+v", n, *routes)
		}
		return err
	})
	if err == nil {
		err = carries(ctx, l, "first")
	}
	c.load = time.Since(start)
	return err
}

// carries sends a packet to the last prefix, and checks which LSP it took.
func carries(ctx context.Context, l *lab.Lab, lsp string) error {
	var counted [2][]control.LSP
	var err, again error
	counted[0], err = l.Daemon("A").Client().LSPs(ctx, lsp)
	r, lost := traffic.UDP{From: l.Node("h1").IPv4(), To: l.Node("h2").IPv4(), Count: 1}.Run(ctx)
	counted[1], again = l.Daemon("A").Client().LSPs(ctx, lsp)
	if err := errors.Join(err, lost, again); err != nil {
		return err
	}
	if !r.Perfect() || counted[1][0].Packets == counted[0][0].Packets {
		return fmt.Errorf("LSP %s did not carry the packet: %v", lsp, r)
	}
	return nil
}

// swap times a reload that puts another LSP first, which returns when the
// prefixes have moved.
func (c *prefixCosts) swap(ctx context.Context, l *lab.Lab, to, from string) error {
	a := l.Daemon("A")
	text, err := os.ReadFile(a.ConfigPath())
	if err != nil {
		return err
	}
	if err := os.WriteFile(a.ConfigPath(), []byte(strings.NewReplacer(to, from, from, to).Replace(string(text))), 0o600); err != nil {
		return err
	}
	start := time.Now()
	if err := a.Client().Reload(ctx); err != nil {
		return err
	}
	c.move = append(c.move, time.Since(start).Seconds()*1000)
	return carries(ctx, l, to)
}

func measurePrefixes(ctx context.Context, o options, n int) (c prefixCosts, err error) {
	l, err := lab.Up(ctx, bgpLab, lab.Options{Name: lab.UniqueName("bench"), Binary: o.lsrd})
	if err != nil {
		return c, err
	}
	var cleanup undo
	defer cleanup.run(&err)
	cleanup.push(l.Close)
	waiting, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	if err := l.WaitLSPs(waiting); err != nil {
		return c, err
	}
	conn, err := peer(ctx, l)
	if err != nil {
		return c, err
	}
	cleanup.push(conn.Close)
	if err := c.learn(ctx, l, conn, n); err != nil {
		return c, err
	}
	if c.cpu, err = cpuTime(l.Daemon("A").PID()); err != nil {
		return c, err
	}
	if c.rss, err = memory(l.Daemon("A").PID(), "VmRSS"); err != nil {
		return c, err
	}
	for range o.rounds {
		if err := errors.Join(c.swap(ctx, l, "second", "first"), c.swap(ctx, l, "first", "second")); err != nil {
			return c, err
		}
	}
	return c, nil
}

func benchBGP(ctx context.Context, o options) error {
	one, err := measurePrefixes(ctx, o, 1)
	if err != nil {
		return err
	}
	all, err := measurePrefixes(ctx, o, targetPrefixes)
	if err != nil {
		return err
	}
	table := newTable("Labelled prefixes from one BGP neighbour; moves are the median (range) of %d reloads", len(all.move))
	fmt.Fprintf(table, "  prefixes\t1\t%d\t\n", targetPrefixes)
	fmt.Fprintf(table, "  until all forward, s\t%.3f\t%.3f\t%s\n", one.load.Seconds(), all.load.Seconds(), verdict("within 10 s", all.load <= 10*time.Second))
	fmt.Fprintf(table, "  daemon's CPU time by then, s\t%.2f\t%.2f\t\n", one.cpu.Seconds(), all.cpu.Seconds())
	fmt.Fprintf(table, "  slowest answer meanwhile, ms\t%.1f\t%.1f\t\n", one.stall.Seconds()*1000, all.stall.Seconds()*1000)
	fmt.Fprintf(table, "  RSS, MiB\t%.0f\t%.0f\t\n", one.rss, all.rss)
	fmt.Fprintf(table, "  move to another LSP, ms\t%v\t%v\t%s\n", one.move, all.move, verdict("the same, within a factor of 2", all.move.median() <= 2*one.move.median()))
	return table.Flush()
}
