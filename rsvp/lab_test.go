package rsvp_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

// lab is a simulated network whose routers are named by one letter each.
type lab struct {
	*sim.Network
	t       testing.TB
	routers map[rune]*sim.Router
	links   map[string]*sim.Link
}

const labBandwidth = 100 * units.Mbit

// newLab joins the routers of each chain, such as "ABCD", in a line. They are
// not started.
func newLab(t testing.TB, chains ...string) *lab {
	l := &lab{Network: sim.New(1), t: t, routers: map[rune]*sim.Router{}, links: map[string]*sim.Link{}}
	for _, chain := range chains {
		for i, name := range chain {
			if l.routers[name] == nil {
				l.routers[name] = l.AddRouter(string(name))
			}
			if i > 0 {
				l.links[chain[i-1:i+1]] = l.Connect(l.r(rune(chain[i-1])), l.r(name), sim.LinkSpec{Bandwidth: labBandwidth})
			}
		}
	}
	return l
}

func startLab(t testing.TB, chains ...string) *lab {
	l := newLab(t, chains...)
	l.Start()
	return l
}

func (l *lab) r(name rune) *sim.Router { return l.routers[name] }

func (l *lab) configure(edit func(*rsvp.Settings)) {
	for _, r := range l.Routers {
		r.Configure(edit)
	}
}

// leaf reads "BCD" as D by way of B and C, and "*D" as D hop by hop.
func (l *lab) leaf(route string) rsvp.Leaf {
	last := len(route) - 1
	lf := rsvp.Leaf{To: l.r(rune(route[last])).ID, Explicit: route[0] != '*'}
	for _, name := range strings.TrimPrefix(route[:last], "*") {
		lf.Path = append(lf.Path, rsvp.Hop{Addr: l.r(name).ID})
	}
	return lf
}

// tunnel returns a tunnel of the lowest priority. Several routes make it a tree.
func (l *lab) tunnel(id fib.TunnelID, mbit units.Rate, routes ...string) rsvp.Tunnel {
	t := rsvp.Tunnel{Name: fib.FTN(id).String(), ID: id, Bandwidth: mbit * units.Mbit, Setup: 7, Hold: 7, P2MP: len(routes) > 1}
	for _, route := range routes {
		t.Leaves = append(t.Leaves, l.leaf(route))
	}
	return t
}

// signal gives A these tunnels, and the network a moment.
func (l *lab) signal(tunnels ...rsvp.Tunnel) {
	l.r('A').SetTunnels(tunnels...)
	l.Run(100 * time.Millisecond)
}

func (l *lab) status(at rune, id fib.TunnelID) rsvp.Status {
	l.t.Helper()
	all := l.r(at).Engine.LSPs()
	i := slices.IndexFunc(all, func(s rsvp.Status) bool { return s.Name == fib.FTN(id).String() })
	if i < 0 {
		l.t.Fatalf("%c has no tunnel %d", at, id)
	}
	return all[i]
}

// wantPath requires that a packet from A takes just these links, as "A>B B>C",
// and is delivered at the routers in tails.
func (l *lab) wantPath(id fib.TunnelID, links, tails string) {
	l.t.Helper()
	p := l.r('A').Walk(id)
	var crossed []string
	for _, port := range p.Crossed {
		crossed = append(crossed, port.String())
	}
	slices.Sort(crossed)
	if !slices.Equal(crossed, slices.Sorted(strings.FieldsSeq(links))) || !p.Reached(strings.Split(tails, "")...) {
		l.t.Fatalf("tunnel %d %v; want %s to %s; reason %q", id, p, links, tails, l.status('A', id).Reason)
	}
}

func (l *lab) wantReason(at rune, id fib.TunnelID, up bool, words ...string) {
	l.t.Helper()
	s := l.status(at, id)
	if s.Up != up || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(s.Reason, w) }) {
		l.t.Fatalf("at %c up is %v with reason %q; want %v with %q", at, s.Up, s.Reason, up, words)
	}
}

// reserved returns what is reserved on a link, in the direction of its name.
func (l *lab) reserved(link string) (total units.Rate) {
	port := l.links[link].Ports[0]
	for _, rate := range port.Router.Engine.Links()[slices.Index(port.Router.Ports, port)].Reserved {
		total += rate
	}
	return total
}

func (l *lab) wantReserved(link string, mbit units.Rate) {
	l.t.Helper()
	if total := l.reserved(link); total != mbit*units.Mbit {
		l.t.Fatalf("%s has reserved %v, want %d Mbit", link, total, mbit)
	}
}

// wantWithin requires that A's tunnel reaches tail within limit.
func (l *lab) wantWithin(limit time.Duration, id fib.TunnelID, tail string) {
	l.t.Helper()
	if !l.RunUntil(limit, func() bool { return l.r('A').Walk(id).Reached(tail) }) {
		l.t.Fatalf("after %v tunnel %d %v; reason %q", limit, id, l.r('A').Walk(id), l.status('A', id).Reason)
	}
}

// lossless runs change, and requires that each packet that A sends in the three
// seconds after, one a millisecond, reaches each of tails exactly once.
func (l *lab) lossless(id fib.TunnelID, tails string, change func()) {
	l.t.Helper()
	var probes []*sim.Probe
	for i := range 3100 {
		if i == 100 {
			change()
		}
		probes = append(probes, l.r('A').Send(id))
		l.Run(time.Millisecond)
	}
	l.Run(time.Second)
	for i, p := range probes {
		for _, tail := range tails {
			if strings.Count(strings.Join(p.Delivered, ""), string(tail)) != 1 {
				l.t.Fatalf("packet %d %v; want it once at %c", i, p, tail)
			}
		}
	}
}
