package controlplane

import (
	"net/netip"

	"lsrd/dataplane"
	"lsrd/internal/echo"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
)

// answerProbe answers a packet that tests an LSP, by IP.
func (d *daemon) answerProbe(p dataplane.Probe) {
	reply, due := d.replyTo(p)
	if due && d.routed.Send(reply.Marshal(), reply.To.Addr()) == nil {
		d.counters.probesAnswered++
	} else {
		d.counters.probesIgnored++
	}
}

func (d *daemon) replyTo(p dataplane.Probe) (echo.Datagram, bool) {
	ifc := d.interfaces[d.plane.PortName(p.Port)]
	if ifc == nil || !ifc.core() {
		return echo.Datagram{}, false
	}
	if n := len(p.Stack); n > 0 && p.Stack[n-1].Label() == mpls.GAL {
		return d.respondToQuery(p)
	}
	request, ok := echo.ParseDatagram(p.Payload)
	if !ok {
		return echo.Datagram{}, false
	}
	arrival := echo.Arrival{At: p.At, Stack: p.Stack}
	for _, prefix := range ifc.link.IPv4() {
		arrival.Addrs = append(arrival.Addrs, prefix.Addr())
	}
	return echo.Respond(echoView{d}, arrival, request)
}

// echoView implements echo.Router.
type echoView struct{ *daemon }

func (v echoView) IsLocal(a netip.Addr) bool { return routeView{v.daemon}.IsLocal(a) }

func (v echoView) ID() netip.Addr { return v.cfg.RouterID }

func (v echoView) Binding(f echo.FEC, l mpls.Label, leaf netip.Addr) (echo.Binding, bool) {
	return v.engine.Binding(f, l, leaf)
}

func (v echoView) Entry(l mpls.Label) (echo.Entry, bool) { return v.echoEntry(fib.ILM(l)) }

func (d *daemon) echoEntry(k fib.Key) (echo.Entry, bool) {
	route, ok := d.plane.Route(k)
	e := echo.Entry{Local: route.Local}
	for _, way := range route.Ways {
		m := echo.Mapping{
			MTU: uint16(way.MTU), Router: way.Via.Addr, Interface: way.Via.Addr,
			Labels: way.Labels, Static: d.statics.has(k), Code: echo.NoForwarding,
		}
		if len(m.Labels) == 0 {
			m.Labels = []mpls.Label{mpls.ImplicitNull}
		}
		if way.Ready {
			m.Code = echo.Switched
		}
		e.Out = append(e.Out, m)
	}
	return e, ok
}
