package sim

import (
	"slices"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/rsvp"
)

// inUse returns the ways out that an entry's packets take now.
func (r *Router) inUse(entry *fib.Entry) []fib.NHLFE {
	if entry.Backup != nil && !r.Port(entry.Out[0].Via.Interface).seemsUp() {
		return []fib.NHLFE{*entry.Backup}
	}
	return entry.Out
}

// sendLabelled carries an RSVP packet down a point-to-point LSP.
func (r *Router) sendLabelled(p rsvp.Packet) {
	r.emit(fib.NHLFE{Labels: p.Labels, Via: fib.NextHop{Interface: p.Interface, Addr: p.NextHop}}, nil, p.Data, maxHops)
}

func (r *Router) emit(out fib.NHLFE, beneath []mpls.Label, data []byte, ttl int) {
	port := r.Port(out.Via.Interface)
	if port == nil || !port.carries() || ttl == 0 {
		return
	}
	stack := slices.Concat(out.Labels, beneath)
	if len(stack) == 0 {
		port.transmit(data)
		return
	}
	r.net.After(port.Link.spec.Delay, func() {
		next := port.Far.Router
		switch entry, ok := next.FIB[fib.ILM(stack[0])]; {
		case stack[0].ExplicitNull(), ok && entry.Local:
			next.receive(port.Far, data)
		case ok:
			next.emit(next.inUse(&entry)[0], stack[1:], data, ttl-1)
		}
	})
}
