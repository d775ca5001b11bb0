package te

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"lsrd/internal/units"
)

// network makes the ports of links of 1Gbit, each given as two routers and a metric.
func network(links ...[3]int) (ports []Port) {
	for i, l := range links {
		for end, n := range l[:2] {
			ports = append(ports, Port{
				Router: router(n), Addr: portAddr(i, end), Network: fmt.Sprint(i), Source: Static,
				Attributes: Attributes{Metric: uint32(l[2]), Reservable: units.Gbit, Unreserved: Idle(units.Gbit)},
			})
		}
	}
	return ports
}

func short(v any) string { return strings.ReplaceAll(fmt.Sprint(v), "10.255.0.", "") }

func TestBetterSourceDescribesAPort(t *testing.T) {
	ports := network([3]int{1, 2, 5}, [3]int{1, 3, 5})
	own := Port{Router: router(1), Addr: ports[0].Addr, Network: "subnet", Source: Local, Attributes: Attributes{Metric: 7}}
	down := Port{Router: router(1), Addr: ports[2].Addr, Network: "other subnet", Source: Local, Down: true}
	var got []string
	for _, k := range Build(append(ports, own, down)).Links() {
		got = append(got, short(fmt.Sprint(Path{k}, " ", k.Metric, " ", k.Source)))
	}
	if want := "1 > 2 7 local, 2 > 1 5 static"; strings.Join(got, ", ") != want {
		t.Errorf("got %q, want %s", got, want)
	}
}

func TestOversizedNetworkIsCut(t *testing.T) {
	var ports []Port
	for n := range MaxNetworkPorts + 3 {
		ports = append(ports, Port{Router: router(n), Addr: portAddr(0, n), Network: "lan"})
	}
	if g := Build(ports); g.Ignored != 3 || len(g.Links()) != MaxNetworkPorts*(MaxNetworkPorts-1) {
		t.Errorf("%d links, %d ignored", len(g.Links()), g.Ignored)
	}
}

func TestBookingsCountByPriority(t *testing.T) {
	p := &Planner{Graph: Build(network([3]int{1, 2, 1}))}
	r := Request{From: router(1), To: router(2), Bandwidth: 600 * units.Mbit, Priority: 5}
	port := p.Graph.Links()[0].Port()
	p.Book(port, r.Bandwidth, 5)
	want := "not enough bandwidth: it needs 600Mbit at priority 5, and the widest path to 2 has 400Mbit, from 1 to 2"
	if _, err := p.Path(r); short(err) != want {
		t.Errorf("got %v, want %s", err, want)
	}
	stronger := r
	stronger.Priority = 4
	if _, err := p.Path(stronger); err != nil {
		t.Errorf("at a priority that preempts: %v", err)
	}
	p.Release(port, r.Bandwidth, 5)
	if _, err := p.Path(r); err != nil || len(p.booked) > 0 {
		t.Errorf("after the release: %v, and %d ports are booked", err, len(p.booked))
	}
}

func TestPairNamesTheCutRouter(t *testing.T) {
	p := &Planner{Graph: Build(network([3]int{1, 2, 1}, [3]int{1, 2, 1}, [3]int{2, 3, 1}, [3]int{2, 3, 1}))}
	if _, _, err := p.Pair(Request{From: router(1), To: router(3)}, 0); short(err) != "every path to 3 crosses 2" {
		t.Errorf("got %v", err)
	}
}

func TestBothHeadsFindOneButterfly(t *testing.T) {
	links := [][3]int{{1, 3, 1}, {2, 3, 1}, {3, 4, 1}, {4, 5, 1}, {4, 6, 1}, {1, 6, 1}, {2, 7, 1}, {7, 5, 1}}
	p := &Planner{Graph: Build(network(links...))}
	a, b := Flow{From: router(1), To: router(5)}, Flow{From: router(2), To: router(6)}
	for want, flows := range map[string][2]Flow{"{3 1 > 3 > 4 > 5 1 > 6}": {a, b}, "{3 2 > 3 > 4 > 6 2 > 7 > 5}": {b, a}} {
		if w, err := p.Butterfly(flows[0], flows[1]); short(w) != want {
			t.Errorf("got %s (%v), want %s", short(w), err, want)
		}
	}
	p.Graph = Build(network(links[:7]...))
	if w, err := p.Butterfly(a, b); constraintOf(err) != Disjointness {
		t.Errorf("without a side path: got %v (%v)", w, err)
	}
}

// thousand returns a ring of 1,000 routers with 2,000 random chords. Each link is
// in one of a number of shared-risk groups, if that is not zero.
func thousand(groups uint32) []Port {
	const n = 1000
	rng := rand.New(rand.NewPCG(1, 0))
	var links [][3]int
	for i := range n {
		for _, step := range []int{1, 2 + rng.IntN(n-3), 2 + rng.IntN(n-3)} {
			links = append(links, [3]int{i, (i + step) % n, 1 + rng.IntN(100)})
		}
	}
	ports := network(links...)
	for i := range ports {
		ports[i].Unreserved = Idle(units.Rate(rng.IntN(1000)) * units.Mbit)
		if groups > 0 && i%2 == 0 {
			ports[i].SRLGs = []uint32{rng.Uint32N(groups)}
		}
	}
	return ports
}

func nthRequest(i int) Request {
	return Request{
		From: router(i % 1000), To: router((i + 1 + i*37%999) % 1000), Bandwidth: 50 * units.Mbit, Priority: 7,
		Exclude: Exclusions{Links: []netip.Addr{portAddr(i%3000, 0)}},
	}
}

func TestRiskSearchIsBounded(t *testing.T) {
	gaveUp := 0
	g := Build(thousand(12))
	for i := range 20 {
		p := &Planner{Graph: g}
		a, b, err := p.Pair(nthRequest(i), 50*units.Mbit)
		if err == nil && !disjoint(a, b) || p.Work > effort+effort/5 {
			t.Errorf("request %d: %v and %v for work %d", i, a, b, p.Work)
		}
		if p.Work > effort {
			gaveUp++
		}
	}
	if gaveUp == 0 {
		t.Error("no search met the bound")
	}
}

func BenchmarkThousandRouters(b *testing.B) {
	ports := thousand(300)
	p := &Planner{Graph: Build(ports)}
	for _, c := range []struct {
		name string
		run  func(r Request)
	}{
		{"path", func(r Request) { _, _ = p.Path(r) }},
		{"hop-limit", func(r Request) { r.HopLimit = 6; _, _ = p.Path(r) }},
		{"pair", func(r Request) { _, _, _ = p.Pair(r, r.Bandwidth) }},
		{"build", func(Request) { Build(ports) }},
	} {
		b.Run(c.name, func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				c.run(nthRequest(i))
			}
		})
	}
}
