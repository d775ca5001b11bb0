package controlplane

import (
	"net/netip"

	"lsrd/config"
	"lsrd/internal/control"
	"lsrd/internal/fib"
	"lsrd/rsvp"
)

// returnTunnels numbers the tunnels of the return routes, and adds their prefixes.
func (d *daemon) returnTunnels(cfg *config.Config, ids *tunnelIDs, prefixes map[fib.TunnelID][]netip.Prefix) []rsvp.Return {
	returns := make([]rsvp.Return, len(cfg.ReturnRoutes))
	for i, r := range cfg.ReturnRoutes {
		id := ids.carry(d.tunnels, tunnelName{lsp: r.LSP, head: r.From})
		returns[i], prefixes[id] = rsvp.Return{From: r.From, Name: r.LSP, ID: id, Police: r.Police}, r.Prefixes
	}
	return returns
}

func (d *daemon) showReverse(r *rsvp.ReverseStatus) control.Reverse {
	shown := control.Reverse{Bidirectional: string(r.Form), ReverseInLabel: r.InLabel}
	if r.Out != nil {
		shown.ReverseOutLabel, shown.ReverseNextHop = &r.Out.Label, new(showNextHop(r.Out.Via))
	}
	if r.Installed {
		e, _ := d.plane.Entry(r.Key)
		shown.ReversePackets, shown.ReverseBytes = &e.Packets, &e.Bytes
	}
	return shown
}
