package rsvp

import (
	"cmp"
	"net/netip"
	"slices"

	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/wire"
)

// recordedRouter is one router of a recorded route.
type recordedRouter struct {
	// id is the node ID (RFC 4561) and addr the interface; either may be absent.
	id, addr netip.Addr
	flags    wire.RecordFlags
	// upstreamLabel is the return direction's (RFC 3473 section 5.2).
	label, upstreamLabel *mpls.Label
	global               bool // label holds on every interface
	// bypass is the one that the router has assigned (RFC 8271), or zero.
	bypass bypassName
}

func (r *recordedRouter) addrs() []netip.Addr {
	return slices.DeleteFunc([]netip.Addr{r.id, r.addr}, func(a netip.Addr) bool { return !a.IsValid() })
}

// recordedRouters groups the subobjects of an RRO by router. One writes an
// interface address, a node ID, or both in either order (RFC 4561 section 3). Only
// what follows a node ID shows whose it is, so the route is read from its end.
func recordedRouters(rro wire.RRO) (routers []recordedRouter) {
	for rest := recordedAddresses(rro); len(rest) > 0; {
		last := len(rest) - 1
		r := rest[last]
		if last > 0 && endsInOneRouter(rest) {
			last--
			r.absorb(&rest[last])
		}
		routers, rest = append(routers, r), rest[:last]
	}
	slices.Reverse(routers)
	return routers
}

// recordedAddresses returns each address of an RRO with the subobjects that follow
// it, as if it were a router.
func recordedAddresses(rro wire.RRO) (all []recordedRouter) {
	var nobody recordedRouter
	r := &nobody
	for _, h := range rro {
		f := fields{rest: []byte(h.Body)}
		switch {
		case h.Addr.IsValid():
			all = append(all, recordedRouter{addr: h.Addr, flags: h.Flags})
			if r = &all[len(all)-1]; h.Flags&wire.NodeID != 0 {
				r.id, r.addr = h.Addr, netip.Addr{}
			}
		case h.Type == wire.SubIPv6, h.Type == wire.SubUnnumbered:
			r = &nobody // the labels that follow may be another router's
		case h.Type == subBypassAssignment:
			if name := (bypassName{tunnelID: f.u16(), to: f.ipv4()}); !f.short && r != &nobody {
				name.from = r.addrs()[0].As4()
				r.bypass = name
			}
		case h.Type != wire.SubLabel, h.Body != "":
		case h.Flags&wire.Upstream != 0:
			r.upstreamLabel = new(h.Label)
		default:
			r.label, r.global = new(h.Label), h.Flags&wire.GlobalLabel != 0
		}
	}
	return all
}

// endsInOneRouter reports whether the last two addresses are one router's.
func endsInOneRouter(all []recordedRouter) bool {
	first, second := &all[len(all)-2], &all[len(all)-1]
	switch {
	case first.id.IsValid() == second.id.IsValid():
		return false
	case second.id.IsValid(): // address, label, node ID
		return first.labelled() && !second.labelled()
	case first.label != nil: // node ID, label, address, the same label
		return second.label != nil && *second.label == *first.label
	case len(all) == 2 || first.labelled():
		return true
	}
	// A bare node ID between two addresses goes with the later, unless only the
	// earlier has its flags.
	before, flags := &all[len(all)-3], first.flags&^wire.NodeID
	return !before.addr.IsValid() || !before.labelled() || before.flags != flags || second.flags == flags
}

func (r *recordedRouter) labelled() bool { return r.label != nil || r.upstreamLabel != nil }

// absorb adds what the same router has recorded under its other address.
func (r *recordedRouter) absorb(other *recordedRouter) {
	r.id, r.addr, r.bypass = cmp.Or(r.id, other.id), cmp.Or(r.addr, other.addr), cmp.Or(r.bypass, other.bypass)
	r.label, r.upstreamLabel = cmp.Or(r.label, other.label), cmp.Or(r.upstreamLabel, other.upstreamLabel)
	r.flags, r.global = r.flags|other.flags, r.global || other.global
}

// route returns the RRO of the next hop's Resv, if it has one.
func (r reservation) route() wire.RRO { return r.flow.resv().flows[0].leaves[0].route }

// routeBelow returns the recorded route by which l's traffic goes.
func (l *lsp) routeBelow() wire.RRO {
	if d := l.carrying(); d != nil {
		return d.resv.route()
	}
	return nil
}

// recordedLabels returns the subobjects that record the labels of the link on which
// f is sent, in the form that they have there (RFC 3473 section 5.2).
func (f *flow) recordedLabels() wire.RRO {
	own := wire.RecordLabel(f.label, wire.GlobalLabel)
	if own.Generalized = f.generalized; f.upstreamLabel == nil {
		return wire.RRO{own}
	}
	return wire.RRO{own, wire.RecordUpstreamLabel(*f.upstreamLabel, 0)}
}
