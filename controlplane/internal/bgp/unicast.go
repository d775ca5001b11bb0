package bgp

import (
	"net/netip"
	"sync"

	api "github.com/osrg/gobgp/v3/api"
	wire "github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"lsrd/config"
	"lsrd/internal/mpls"
)

// Advertise originates prefixes in all four unicast families, the labelled ones
// with label. A label of zero withholds those.
func (s *Speaker) Advertise(prefixes []netip.Prefix, label mpls.Label) {
	paths := map[config.Family][]Path{config.IPv4Unicast: nil, config.IPv6Unicast: nil, config.IPv4Labeled: nil, config.IPv6Labeled: nil}
	add := func(f config.Family, nlri Encoder) { paths[f] = append(paths[f], Path{NLRI: nlri}) }
	stack := *wire.NewMPLSLabelStack(uint32(label))
	for _, p := range prefixes {
		if bits, addr := uint8(p.Bits()), p.Addr().String(); p.Addr().Is4() {
			add(config.IPv4Unicast, wire.NewIPAddrPrefix(bits, addr))
			add(config.IPv4Labeled, wire.NewLabeledIPAddrPrefix(bits, addr, stack))
		} else {
			add(config.IPv6Unicast, wire.NewIPv6AddrPrefix(bits, addr))
			add(config.IPv6Labeled, wire.NewLabeledIPv6AddrPrefix(bits, addr, stack))
		}
	}
	if label == 0 {
		paths[config.IPv4Labeled], paths[config.IPv6Labeled] = nil, nil
	}
	for f, all := range paths {
		s.Originate(f, all)
	}
}

// Route is the best path that neighbours offer to a prefix.
type Route struct {
	Prefix netip.Prefix
	// NextHop is IPv4 for 6PE (RFC 4798), and invalid if no route is left.
	NextHop netip.Addr
	// Labels go beneath those of the LSP, outermost first. They never include
	// the implicit null.
	Labels []mpls.Label
}

// Routes merges the labelled and the plain unicast families, a labelled route
// first, and queues the prefixes that have changed. A prefix waits in the queue
// at most once, so the neighbours' prefix limits bound it.
type Routes struct {
	ready chan struct{}

	mu      sync.Mutex
	offers  map[netip.Prefix]offers
	changed []netip.Prefix
}

type offers struct {
	labelled, plain netip.Addr // the next hops
	labels          []mpls.Label
	queued          bool
}

// NewRoutes returns an empty table that adds itself to the functions of watch.
// It puts a value in ready, if there is room, whenever Take has something.
func NewRoutes(watch map[config.Family]func(*api.Path), ready chan struct{}) *Routes {
	r := &Routes{ready: ready, offers: make(map[netip.Prefix]offers)}
	for _, f := range []config.Family{config.IPv4Unicast, config.IPv6Unicast, config.IPv4Labeled, config.IPv6Labeled} {
		watch[f] = r.learn
	}
	return r
}

func (r *Routes) learn(p *api.Path) {
	labelled := p.GetFamily().GetSafi() == api.Family_SAFI_MPLS_LABEL
	route := decode(p, labelled)
	if !config.Unicast(route.Prefix) {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	o, known := r.offers[route.Prefix]
	if !known && !route.NextHop.IsValid() {
		return
	}
	if labelled {
		o.labelled, o.labels = route.NextHop, route.Labels
	} else {
		o.plain = route.NextHop
	}
	if !o.queued {
		o.queued, r.changed = true, append(r.changed, route.Prefix)
	}
	r.offers[route.Prefix] = o
	signal(r.ready)
}

// Take returns at most n of the routes that have changed, oldest first.
func (r *Routes) Take(n int) []Route {
	r.mu.Lock()
	defer r.mu.Unlock()
	out := make([]Route, min(n, len(r.changed)))
	for i, p := range r.changed[:len(out)] {
		o := r.offers[p]
		o.queued = false
		r.offers[p] = o
		switch {
		case o.labelled.IsValid():
			out[i] = Route{p, o.labelled, o.labels}
		case o.plain.IsValid():
			out[i] = Route{Prefix: p, NextHop: o.plain}
		default:
			out[i].Prefix = p
			delete(r.offers, p)
		}
	}
	if r.changed = r.changed[len(out):]; len(r.changed) > 0 {
		signal(r.ready)
	} else {
		r.changed = nil
	}
	return out
}

// WithdrawAll queues the withdrawal of every route, for when the speaker has gone.
func (r *Routes) WithdrawAll() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for p, o := range r.offers {
		if !o.queued {
			r.changed = append(r.changed, p)
		}
		r.offers[p] = offers{queued: true}
	}
	signal(r.ready)
}

// Waiting returns how many routes Take has yet to give.
func (r *Routes) Waiting() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.changed)
}

// decode gives no next hop to a path that is this router's own, is withdrawn, or
// leads to what cannot be a router's address.
func decode(p *api.Path, labelled bool) (r Route) {
	var nlri interface {
		GetPrefix() string
		GetPrefixLen() uint32
	}
	var labels []uint32
	if l := new(api.LabeledIPAddressPrefix); labelled && p.GetNlri().UnmarshalTo(l) == nil {
		nlri, labels = l, l.GetLabels()
	} else if plain := new(api.IPAddressPrefix); p.GetNlri().UnmarshalTo(plain) == nil {
		nlri = plain
	} else {
		return r
	}
	addr, err := netip.ParseAddr(nlri.GetPrefix())
	if err != nil || addr.Is4() != (p.GetFamily().GetAfi() == api.Family_AFI_IP) {
		return r
	}
	r.Prefix = netip.PrefixFrom(addr, int(nlri.GetPrefixLen())).Masked()
	via := nextHop(p)
	if _, err := netip.ParseAddr(p.GetNeighborIp()); err != nil || p.GetIsWithdraw() || !via.IsGlobalUnicast() && !via.IsLinkLocalUnicast() {
		return r
	}
	r.NextHop = via
	for _, l := range labels {
		if mpls.Label(l) != mpls.ImplicitNull {
			r.Labels = append(r.Labels, mpls.Label(l))
		}
	}
	return r
}

// nextHop prefers MP_REACH_NLRI's to NEXT_HOP (RFC 4760 section 3).
func nextHop(p *api.Path) netip.Addr {
	var reach api.MpReachNLRIAttribute
	var classic api.NextHopAttribute
	for _, a := range p.GetPattrs() {
		switch {
		case a.MessageIs(&reach):
			_ = a.UnmarshalTo(&reach) // gobgp has just marshalled it
		case a.MessageIs(&classic):
			_ = a.UnmarshalTo(&classic)
		}
	}
	addr, _ := netip.ParseAddr(append(reach.GetNextHops(), classic.GetNextHop())[0])
	return addr.Unmap()
}
