package sim

import (
	"strconv"
	"time"

	"lsrd/internal/te"
	"lsrd/rsvp"
)

// Topology returns the traffic-engineering database as it stands: the links that
// work, with what is unreserved on them.
func (n *Network) Topology() *te.Graph {
	var ports []te.Port
	for i, l := range n.Links {
		for _, p := range l.Ports {
			a := te.Attributes{Metric: uint32(l.spec.Metric), Groups: l.spec.Groups, SRLGs: l.spec.SRLGs, Reservable: l.spec.Bandwidth}
			a.Unreserved = te.Idle(a.Reservable)
			if e := p.Router.Engine; e != nil {
				for _, k := range e.Links() {
					if k.Name == p.Name {
						a.Unreserved = te.Unreserved(a.Reservable, k.Reserved)
					}
				}
			}
			ports = append(ports, te.Port{Router: p.Router.ID, Addr: p.Addr, Network: strconv.Itoa(i), Down: !l.works(), Attributes: a})
		}
	}
	return te.Build(ports)
}

// Flood gives every router the present Topology. Until the next call, what they
// know grows stale.
func (n *Network) Flood() {
	g := n.Topology()
	for _, r := range n.Routers {
		r.Do(func(e *rsvp.Engine, now time.Time) { e.SetTopology(now, g) })
	}
}
