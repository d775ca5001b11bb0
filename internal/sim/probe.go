package sim

import (
	"fmt"
	"slices"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
)

// Probe is the fate of one data packet and its copies. A link's Faults spare it,
// so whatever it loses is the fault of signalling or of a cut.
type Probe struct {
	// Delivered names each router at which a copy left the LSP.
	Delivered []string
	// Crossed holds each port by which a copy left a router.
	Crossed []*Port
	// Dropped says why each other copy was lost.
	Dropped []string

	// travel runs arrive when a copy has crossed l.
	travel func(l *Link, arrive func())
	walks  bool
	size   int
}

// maxHops ends a forwarding loop, as the TTL would.
const maxHops = 64

// Walk follows a packet from the head of a tunnel through the forwarding tables
// as they stand, in no time. It passes over their stages.
func (r *Router) Walk(t fib.TunnelID) *Probe {
	p := &Probe{walks: true, travel: func(_ *Link, arrive func()) { arrive() }}
	p.execute(r, fib.FTN(t), nil, nil, 0)
	return p
}

// Send is like Walk, but the packet takes each link's delay, and meets the
// tables as they are by then. The Probe fills in as the network runs.
func (r *Router) Send(t fib.TunnelID) *Probe { return r.SendSized(t, minPayload) }

// SendSized is Send with a payload of size bytes, which counts on a sequenced LSP.
func (r *Router) SendSized(t fib.TunnelID, size int) *Probe {
	p := r.net.newProbe()
	p.size = size
	p.execute(r, fib.FTN(t), nil, nil, 0)
	return p
}

func (n *Network) newProbe() *Probe {
	return &Probe{travel: func(l *Link, arrive func()) { n.After(l.spec.Delay+n.DataQueue, arrive) }}
}

// Reached reports whether just the named routers got the packet, once each, and
// no copy was lost.
func (p *Probe) Reached(routers ...string) bool {
	return len(p.Dropped) == 0 &&
		slices.Equal(slices.Sorted(slices.Values(p.Delivered)), slices.Sorted(slices.Values(routers)))
}

func (p *Probe) String() string {
	return fmt.Sprintf("crossed %v, delivered at %v, dropped %q", p.Crossed, p.Delivered, p.Dropped)
}

func (p *Probe) drop(r *Router, format string, args ...any) {
	p.Dropped = append(p.Dropped, r.Name+": "+fmt.Sprintf(format, args...))
}

func (p *Probe) deliver(r *Router) {
	p.Delivered = append(p.Delivered, r.Name)
	if r.net.Delivered != nil {
		r.net.Delivered(r, p)
	}
}

// arrive takes a copy in. data is what lies beneath its labels if it is sequenced.
func (p *Probe) arrive(r *Router, stack []mpls.Label, data []byte, hops int) {
	switch {
	case r.FIB == nil:
		p.drop(r, "stopped")
	case hops > maxHops:
		p.drop(r, "TTL expired")
	case len(stack) == 0 && data != nil:
		p.drop(r, "its sequence number was taken for a label")
	case len(stack) == 0:
		p.deliver(r)
	case stack[0].ExplicitNull():
		p.arrive(r, stack[1:], data, hops)
	default:
		p.execute(r, fib.ILM(stack[0]), stack[1:], data, hops)
	}
}

func (p *Probe) execute(r *Router, k fib.Key, beneath []mpls.Label, data []byte, hops int) {
	entry, ok := r.FIB[k]
	switch {
	case !ok:
		p.drop(r, "no entry for %v", k)
		return
	case entry.Stages != nil && !p.walks:
		r.streams.input(p, k, data, hops+1)
		return
	case entry.Local:
		p.arrive(r, beneath, data, hops)
	}
	for i, out := range r.inUse(&entry) {
		if entry.Stages != nil && entry.Stages.Aside>>i&1 != 0 {
			continue
		}
		p.leave(r, out, beneath, data, hops+1)
	}
}

func (p *Probe) leave(r *Router, out fib.NHLFE, beneath []mpls.Label, data []byte, hops int) {
	port := r.Port(out.Via.Interface)
	if port == nil || port.nextHop() != out.Via || !port.carries() || !port.seemsUp() {
		p.drop(r, "cannot reach %v", out.Via)
		return
	}
	if tap := r.net.DataTap; data != nil && tap != nil && !tap(port, data) {
		p.drop(r, "lost on the way to %v", out.Via)
		return
	}
	p.Crossed = append(p.Crossed, port)
	p.travel(port.Link, func() {
		if port.carries() {
			p.arrive(port.Far.Router, slices.Concat(out.Labels, beneath), data, hops)
		} else {
			p.drop(r, "on the way to %v when the link was cut", out.Via)
		}
	})
}
