package controlplane

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"lsrd/controlplane/internal/bgp"
	"lsrd/internal/control"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/rsvp"
)

var errNoBGP = errors.New("BGP is off: add a bgp section to the configuration")

func (a api) BGP(ctx context.Context) (control.BGP, error) {
	d := a.d
	var speaker *bgp.Speaker
	b, err := ask(ctx, d, func() (b control.BGP) {
		if speaker = d.bgp.speaker; speaker == nil {
			return b
		}
		b = control.BGP{AS: d.cfg.BGP.AS, Label: d.bgp.label, NextHops: []control.BGPNextHop{}}
		names := d.tunnelNames()
		for _, h := range d.table.learned.hops {
			b.NextHops = append(b.NextHops, control.BGPNextHop{
				Address: h.addr, Routes: len(h.routes), State: upDown(h.tunnel != 0), LSP: names[h.tunnel], Reason: d.whyUnresolved(h, names),
			})
		}
		return b
	})
	if err != nil {
		return b, err
	}
	if speaker == nil {
		return b, errNoBGP
	}
	slices.SortFunc(b.NextHops, func(a, b control.BGPNextHop) int { return a.Address.Compare(b.Address) })
	if b.Neighbors, err = speaker.Neighbors(ctx); err != nil {
		return b, fmt.Errorf("listing BGP neighbours: %w", err)
	}
	return b, nil
}

func (d *daemon) tunnelNames() map[fib.TunnelID]string {
	names := make(map[fib.TunnelID]string, len(d.tunnels.ids))
	for name, id := range d.tunnels.ids {
		if names[id] = name.lsp; name.static.IsValid() {
			names[id] = "(static)"
		}
	}
	return names
}

func (d *daemon) whyUnresolved(h *bgpHop, names map[fib.TunnelID]string) string {
	switch ids := d.table.learned.tunnelsTo[h.addr]; {
	case h.tunnel != 0:
		return ""
	case len(ids) > 0:
		return names[ids[0]] + " is down"
	case !h.addr.Is4():
		return "signalled LSPs end at IPv4 addresses: have the neighbour send one, as for 6PE"
	case d.meshConfig() == nil:
		return "no LSP ends there: configure one, or bgp.mesh"
	case d.derived.meshFull > 0:
		return "the mesh is full: raise bgp.mesh.max-lsps"
	default:
		return "no LSP ends there yet"
	}
}

// BGPRoutes visits the loop once for each batch of a next hop's routes. A route that
// changes meanwhile may be missed.
func (a api) BGPRoutes(ctx context.Context, within netip.Prefix) ([]control.BGPRoute, error) {
	const perVisit = 4096
	d, l := a.d, a.d.table.learned
	var hops []*bgpHop
	names, err := ask(ctx, d, func() map[fib.TunnelID]string {
		if d.bgp.speaker == nil {
			return nil
		}
		for _, h := range l.hops {
			hops = append(hops, h)
		}
		return d.tunnelNames()
	})
	if err == nil && names == nil {
		err = errNoBGP
	}
	all := []control.BGPRoute{}
	for _, h := range hops {
		for from, more := 0, true; more && err == nil; from += perVisit {
			more, err = ask(ctx, d, func() bool {
				n := len(h.routes)
				for _, r := range h.routes[min(from, n):min(from+perVisit, n)] {
					if !within.IsValid() || within.Overlaps(r.prefix) {
						all = append(all, showRoute(l, r, names[h.tunnel]))
					}
				}
				return from+perVisit < n
			})
		}
	}
	slices.SortFunc(all, func(a, b control.BGPRoute) int { return a.Prefix.Compare(b.Prefix) })
	return all, err
}

func showRoute(l *learned, r *learnedRoute, lsp string) control.BGPRoute {
	out := control.BGPRoute{Prefix: r.prefix, NextHop: r.hop.addr, Labels: append([]mpls.Label{}, r.labels...)}
	switch {
	case l.refused[r]:
		out.State = control.RouteRefused
	case !r.installed:
		out.State = control.RouteOverridden
	case r.hop.tunnel == 0:
		out.State = control.RouteUnresolved
	default:
		out.State, out.LSP = control.RouteForwarding, lsp
	}
	return out
}

// countBGP returns nil while BGP is off.
func (d *daemon) countBGP() *control.BGPRouteCounts {
	if d.bgp.speaker == nil {
		return nil
	}
	l := d.table.learned
	c := &control.BGPRouteCounts{Learnt: l.routes.Size(), Installed: l.installed, Refused: len(l.refused), Waiting: d.bgp.routes.Waiting()}
	for h := range l.refilling {
		c.Waiting += h.unfilled
	}
	return c
}

func (d *daemon) showAutoBandwidth(s *rsvp.Status) *control.AutoBandwidth {
	sizer := d.derived.sizers[s.Name]
	if sizer == nil || s.Role != rsvp.Head {
		return nil
	}
	return &control.AutoBandwidth{Wanted: uint64(sizer.Bandwidth()), Peak: uint64(sizer.Peak())}
}
