package metrics

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"

	"lsrd/internal/control"
)

func (s scrape) bgp(ctx context.Context) error {
	summary, err := s.router.Summary(ctx)
	c := summary.BGPRoutes
	if c == nil {
		return err
	}
	for state, n := range map[string]int{"learnt": c.Learnt, "installed": c.Installed, "refused": c.Refused, "waiting": c.Waiting} {
		s.emit("bgp_routes_"+state, "The BGP routes that are "+state+".", uint64(n), nil)
	}
	b, err := s.router.BGP(ctx)
	for _, n := range b.Neighbors {
		var up uint64
		if n.State == control.Established {
			up = 1
		}
		labels := prometheus.Labels{"neighbor": n.Address.String()}
		s.emit("bgp_neighbor_up", "Whether the session is established.", up, labels)
		s.emit("bgp_neighbor_flaps_total", "The times that an established session has ended.", uint64(n.Flaps), labels)
	}
	return err
}
