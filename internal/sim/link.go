package sim

import (
	"cmp"
	"net/netip"
	"strconv"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

// LinkSpec describes a link; both directions are alike. A zero field takes the
// default that its comment gives.
type LinkSpec struct {
	Bandwidth units.Rate    // 1 Gbit/s
	MTU       int           // 1500
	Metric    int           // 1
	Delay     time.Duration // 1 ms
	Groups    uint32
	SRLGs     []uint32
	Keys      []rsvp.Key
	Faults    Faults
}

// Faults are what a link does to RSVP packets.
type Faults struct {
	// Loss and Duplication are probabilities.
	Loss, Duplication float64
	// Jitter is the most that is added to the delay. It reorders packets.
	Jitter time.Duration
}

// Link joins two routers.
type Link struct {
	Ports [2]*Port

	spec         LinkSpec
	down, silent bool
	net          *Network
}

// Port is a router's end of a link.
type Port struct {
	Router *Router
	Link   *Link
	Name   string
	Addr   netip.Addr
	Far    *Port

	mute, failed bool
}

const linkPrefixLen = 30

// Connect joins two routers. The nth link is the nth /30 of 10.0.0.0/9, where a
// takes the lower address.
func (n *Network) Connect(a, b *Router, spec LinkSpec) *Link {
	l := &Link{net: n}
	base := 4 * len(n.Links)
	for i, r := range []*Router{a, b} {
		l.Ports[i] = &Port{
			Router: r,
			Link:   l,
			Name:   "eth" + strconv.Itoa(len(r.Ports)),
			Addr:   netip.AddrFrom4([4]byte{10, byte(base >> 16), byte(base >> 8), byte(base + 1 + i)}),
		}
		r.Ports = append(r.Ports, l.Ports[i])
	}
	l.Ports[0].Far, l.Ports[1].Far = l.Ports[1], l.Ports[0]
	n.Links = append(n.Links, l)
	l.Change(func(s *LinkSpec) { *s = spec })
	return l
}

// Spec returns the link's description, with the defaults filled in.
func (l *Link) Spec() LinkSpec { return l.spec }

// Change edits the link's description, and tells the routers.
func (l *Link) Change(edit func(*LinkSpec)) {
	s := &l.spec
	edit(s)
	s.Bandwidth, s.MTU = cmp.Or(s.Bandwidth, units.Gbit), cmp.Or(s.MTU, 1500)
	s.Metric, s.Delay = cmp.Or(s.Metric, 1), cmp.Or(s.Delay, time.Millisecond)
	l.changed()
}

// SetCarrier plugs the link in or pulls it out. Both ends see that at once.
func (l *Link) SetCarrier(up bool) {
	l.down = !up
	l.changed()
}

// SetSilent makes the link lose everything, or stop doing so, while it keeps its
// carrier. Only IP routing is told.
func (l *Link) SetSilent(silent bool) {
	l.silent = silent
	l.net.converge()
}

func (l *Link) changed() {
	for _, p := range l.Ports {
		p.Router.do(p.Router.setLinks)
	}
	l.net.converge()
}

func (l *Link) works() bool { return !l.down && !l.silent }

// String names the direction of the link that p sends on, as "A>B".
func (p *Port) String() string { return p.Router.Name + ">" + p.Far.Router.Name }

// nextHop names the far end, as p's router sees it.
func (p *Port) nextHop() fib.NextHop { return fib.NextHop{Interface: p.Name, Addr: p.Far.Addr} }

// transmit carries an RSVP packet to the far end, faults permitting.
func (p *Port) transmit(data []byte) {
	l, rng := p.Link, p.Link.net.rng
	f := l.spec.Faults
	if !p.carries() || len(data) > l.spec.MTU || rng.Float64() < f.Loss {
		return
	}
	copies := 1
	if rng.Float64() < f.Duplication {
		copies++
	}
	for range copies {
		l.net.After(l.spec.Delay+time.Duration(rng.Int64N(int64(f.Jitter)+1)), func() {
			if p.carries() {
				p.Far.Router.receive(p.Far, data)
			}
		})
	}
}
