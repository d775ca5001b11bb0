package controlplane

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"

	"lsrd/dataplane"
	"lsrd/internal/control"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/text"
)

// counters are those of the control plane itself.
type counters struct {
	reloads, reloadsRefused       uint64
	entriesRefused                uint64
	sendErrors                    uint64
	probesAnswered, probesIgnored uint64
	// overflows are those of sockets that have been closed.
	overflows uint64
}

// api implements control.Router. Its methods run on the control socket's
// goroutines, and visit the loop for what they need.
type api struct{ d *daemon }

// ask runs read on the loop.
func ask[T any](ctx context.Context, d *daemon, read func() T) (T, error) {
	answer := make(chan T, 1)
	select {
	case d.requests <- func() { answer <- read() }:
		return <-answer, nil
	case <-ctx.Done():
		var none T
		return none, ctx.Err()
	}
}

// do runs act on the loop.
func do(ctx context.Context, d *daemon, act func() error) error {
	refused, err := ask(ctx, d, act)
	return cmp.Or(err, refused)
}

func (a api) Reload(ctx context.Context) error {
	a.d.reloading.Lock()
	defer a.d.reloading.Unlock()
	cfg, bad := load(a.d.opts.ConfigFile)
	return do(ctx, a.d, func() error {
		if bad != nil {
			return a.d.refuse(bad)
		}
		defer a.d.flush()
		return a.d.reload(cfg)
	})
}

func (a api) Summary(ctx context.Context) (control.Summary, error) {
	d := a.d
	return ask(ctx, d, func() control.Summary {
		s := control.Summary{Version: d.opts.Version, RouterID: d.cfg.RouterID, Started: d.started}
		s.LSPs, s.LSPsUp = d.engine.Count()
		s.BGPRoutes = d.countBGP()
		s.LabelsSaved = d.engine.LabelsSaved()
		return s
	})
}

func (a api) Counters(ctx context.Context) (control.Counters, error) {
	d := a.d
	return ask(ctx, d, func() control.Counters {
		c := control.Counters{
			"reloads":              d.counters.reloads,
			"reloads_refused":      d.counters.reloadsRefused,
			"entries_refused":      d.counters.entriesRefused,
			"log_lines_suppressed": d.journal.suppressed,
			"probes_answered":      d.counters.probesAnswered,
			"probes_unanswered":    d.counters.probesIgnored,
			"rsvp_send_errors":     d.counters.sendErrors,
			"rsvp_socket_overflow": d.counters.overflows,
		}
		for _, ifc := range d.interfaces {
			if ifc.socket != nil {
				c["rsvp_socket_overflow"] += ifc.socket.Overflows()
			}
		}
		maps.Copy(c, d.plane.Counters())
		d.countDetection(c)
		c["auto_bandwidth_resizes"] = d.derived.resizes
		for name, n := range d.engine.Counters() {
			c["rsvp_"+name] = n
		}
		return c
	})
}

func (a api) LFIB(ctx context.Context) ([]control.LFIBEntry, error) {
	d := a.d
	lfib, err := ask(ctx, d, func() []control.LFIBEntry {
		lfib := []control.LFIBEntry{}
		for _, e := range d.plane.Entries() {
			if !e.Key.IsTunnel() {
				lfib = append(lfib, control.LFIBEntry{
					InLabel: e.Key.Label, Static: d.statics.has(e.Key), Stale: e.Stale, Forwarding: forwarding(e),
					Members: d.members(e.Key.Label),
				})
			}
		}
		return lfib
	})
	slices.SortFunc(lfib, func(a, b control.LFIBEntry) int { return cmp.Compare(a.InLabel, b.InLabel) })
	return lfib, err
}

func (a api) Ingress(ctx context.Context) ([]control.Ingress, error) {
	d := a.d
	all, err := ask(ctx, d, func() []control.Ingress {
		all := []control.Ingress{}
		for name, id := range d.tunnels.ids {
			if prefixes := d.table.steering.prefixes[id]; len(prefixes) > 0 {
				e, up := d.plane.Entry(fib.FTN(id))
				all = append(all, control.Ingress{LSP: name.lsp, Prefixes: prefixes, State: upDown(up), Forwarding: forwarding(e)})
			}
		}
		return all
	})
	slices.SortFunc(all, func(a, b control.Ingress) int { return a.Prefixes[0].Compare(b.Prefixes[0]) })
	return all, err
}

func forwarding(e dataplane.EntryStatus) control.Forwarding {
	f := control.Forwarding{Out: []control.Branch{}, Local: e.Entry.Local, Path: control.PathWorker, Packets: e.Packets, Bytes: e.Bytes}
	if e.Offloaded {
		f.Path = control.PathXDP
	}
	for _, o := range e.Entry.Out {
		f.Out = append(f.Out, control.Branch{NextHop: showNextHop(o.Via), Labels: append([]mpls.Label{}, o.Labels...)})
	}
	if b := e.Entry.Backup; b != nil {
		f.Backup = &control.Branch{NextHop: showNextHop(b.Via), Labels: append([]mpls.Label{}, b.Labels...)}
	}
	return f
}

func (a api) Interfaces(ctx context.Context) ([]control.Interface, error) {
	d := a.d
	return ask(ctx, d, func() []control.Interface {
		all := make([]control.Interface, len(d.cfg.Interfaces))
		byName := make(map[string]*control.Interface)
		for i, c := range d.cfg.Interfaces {
			all[i] = d.interfaces[c.Name].show()
			byName[c.Name] = &all[i]
		}
		for _, p := range d.plane.Ports() {
			if ifc := byName[p.Name]; ifc != nil {
				ifc.XDPMode, ifc.ZeroCopy, ifc.Queues, ifc.Redirect = p.XDPMode, p.ZeroCopy, p.Queues, p.Redirect
				ifc.Detour = p.Detour
				ifc.QueuedBytes, ifc.QueueDrops = p.QueuedBytes, p.QueueDrops
			}
		}
		for _, l := range d.engine.Links() {
			if ifc := byName[l.Name]; ifc != nil {
				for priority, held := range l.Reserved {
					ifc.Reserved += uint64(held)
					ifc.Unreserved[priority] = ifc.Bandwidth - min(ifc.Reserved, ifc.Bandwidth)
				}
			}
		}
		return all
	})
}

func (i *iface) show() control.Interface {
	s := control.Interface{
		Name: i.cfg.Name, Role: string(i.cfg.Role), State: upDown(i.link.Up()),
		MAC: i.link.MAC.String(), MTU: i.link.MTU, Addresses: append([]netip.Prefix{}, i.link.Addrs...),
		Shape: uint64(i.cfg.Shape),
	}
	if i.core() {
		s.Bandwidth = uint64(i.reservable())
	}
	switch {
	case i.fault != nil:
		s.Reason = i.fault.Error()
	case !i.link.AdminUp:
		s.Reason = "administratively down"
	case !i.link.Carrier:
		s.Reason = "no carrier"
	}
	return s
}

func (a api) Neighbors(ctx context.Context) ([]control.Neighbor, error) {
	d := a.d
	all, err := ask(ctx, d, func() []control.Neighbor {
		peers := make(map[fib.NextHop]*control.RSVPNeighbor)
		for nh := range d.table.nextHops.inUse {
			peers[nh] = nil
		}
		for _, n := range d.engine.Neighbors() {
			peers[fib.NextHop{Interface: n.Interface, Addr: n.Addr}] = &control.RSVPNeighbor{
				Hello: n.Hello, RefreshReduction: n.RefreshReduction, Integrity: n.Integrity, LSPs: n.LSPs,
				Received: n.Received, Sent: n.Sent, Discarded: n.Discarded, LastError: text.Printable(n.LastError),
				MinDelay: n.Delay.Min.Microseconds(), MaxDelay: n.Delay.Max.Microseconds(),
			}
		}
		all := []control.Neighbor{}
		for nh, peer := range peers {
			_, entry := d.table.nextHops.lookup(nh)
			all = append(all, control.Neighbor{NextHop: showNextHop(nh), MAC: entry.MAC.String(), RSVP: peer})
		}
		return all
	})
	slices.SortFunc(all, func(a, b control.Neighbor) int {
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), a.Address.Compare(b.Address))
	})
	return all, err
}

func showNextHop(nh fib.NextHop) control.NextHop {
	return control.NextHop{Interface: nh.Interface, Address: nh.Addr}
}

func upDown(up bool) string {
	if up {
		return control.Up
	}
	return control.Down
}
