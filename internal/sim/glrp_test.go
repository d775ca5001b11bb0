package sim_test

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

var glrpTable = flag.Bool("glrp-table", false, "print the tables of docs/glrp.md")

// backbone is a network of the size in the GLRP paper, which does not list its
// links: 30 core routers with 60 links between them, and 120 edge routers with one
// each. The 8 core routers with the most links run GLRP, and the links between
// those lose 1% of the data.
type backbone struct {
	*sim.Network
	rng          *rand.Rand
	edge, gossip []*sim.Router
	flows        []backboneFlow
	// busiest is the most flows through one gossip router.
	busiest int
}

type backboneFlow struct {
	head *sim.Router
	id   fib.TunnelID
}

const (
	backboneFlows  = 12
	backbonePacket = 500
)

func newBackbone(t *testing.T) *backbone {
	b := &backbone{Network: sim.New(1), rng: rand.New(rand.NewPCG(6, 0))}
	b.build()
	for _, r := range b.Routers {
		r.Configure(func(s *rsvp.Settings) { s.Extensions, s.Enterprise = true, 32473 })
	}
	b.Start()
	if len(b.Routers) != 150 || len(b.Links) != 180 {
		t.Fatalf("%d routers and %d links", len(b.Routers), len(b.Links))
	}
	b.signal()
	b.DataTap = func(from *sim.Port, _ []byte) bool { return !b.lossy(from) || b.rng.IntN(100) > 0 }
	return b
}

// build attaches each core router to two others, preferring those that have many
// links, which gives a backbone its hubs.
func (b *backbone) build() {
	var core, ends []*sim.Router
	connect := func(x, y *sim.Router) {
		b.Connect(x, y, sim.LinkSpec{Bandwidth: 2500 * units.Mbit, Delay: time.Duration(50+b.rng.IntN(200)) * time.Microsecond})
		ends = append(ends, x, y)
	}
	for i := range 30 {
		r, others := b.AddRouter(fmt.Sprint("core", i)), slices.Clone(core)
		if i >= 5 { // the first five are a full mesh
			for others = nil; len(others) < 2; {
				if pick := ends[b.rng.IntN(len(ends))]; !slices.Contains(others, pick) {
					others = append(others, pick)
				}
			}
		}
		for _, other := range others {
			connect(r, other)
		}
		core = append(core, r)
	}
	for i := range 120 {
		b.edge = append(b.edge, b.AddRouter(fmt.Sprint("edge", i)))
		connect(b.edge[i], core[i%len(core)])
	}
	slices.SortStableFunc(core, func(x, y *sim.Router) int { return cmp.Compare(len(y.Ports), len(x.Ports)) })
	b.gossip = core[:8]
}

func (b *backbone) lossy(p *sim.Port) bool {
	return slices.Contains(b.gossip, p.Router) && slices.Contains(b.gossip, p.Far.Router)
}

// signal sets up LSPs between edge routers at random, and keeps those that cross a
// lossy link.
func (b *backbone) signal() {
	through := map[*sim.Router]int{}
	for _, i := range b.rng.Perm(len(b.edge)) {
		head, tail := b.edge[i], b.edge[b.rng.IntN(len(b.edge))]
		tunnel := rsvp.Tunnel{Name: head.Name, ID: 1, Leaves: []rsvp.Leaf{{To: tail.ID}}, Setup: 7, Hold: 7}
		tunnel.GLRP.Level = 1
		head.SetTunnels(tunnel)
		b.Run(20 * time.Millisecond)
		route := head.Walk(tunnel.ID).Crossed
		if !slices.ContainsFunc(route, b.lossy) {
			head.SetTunnels()
			continue
		}
		for _, p := range route {
			through[p.Router]++
		}
		if b.flows = append(b.flows, backboneFlow{head, tunnel.ID}); len(b.flows) == backboneFlows {
			break
		}
	}
	for _, r := range b.gossip {
		b.busiest = max(b.busiest, through[r])
	}
}

func (b *backbone) lookups() (hits, all float64) {
	for _, r := range b.gossip {
		for k := range r.FIB {
			c := r.Counters(k)
			hits, all = hits+float64(c["glrp_hits"]), all+float64(c["glrp_hits"]+c["glrp_misses"])
		}
	}
	return hits, all
}

// measure sends Poisson traffic, so that the busiest gossip router gets rate. It
// returns the hit ratio and the share of packets delivered.
func (b *backbone) measure(buffer units.Size, rate units.Rate, packets int) (hitRatio, delivered float64) {
	for _, r := range b.gossip {
		r.Configure(func(s *rsvp.Settings) {
			s.GLRP = rsvp.GLRPSettings{Enabled: buffer > 0, Buffer: buffer, Budget: 10 * units.Percent, MaxDiameter: 8}
		})
	}
	b.Run(time.Second)
	b.Delivered = func(*sim.Router, *sim.Probe) { delivered++ }
	hitsBefore, allBefore := b.lookups()
	interval := 8 * backbonePacket / float64(rate) * float64(b.busiest) / backboneFlows * float64(time.Second)
	for range packets {
		f := b.flows[b.rng.IntN(len(b.flows))]
		f.head.SendSized(f.id, backbonePacket)
		b.Run(time.Duration(b.rng.ExpFloat64() * interval))
	}
	b.Run(time.Second)
	hits, all := b.lookups()
	return (hits - hitsBefore) / (all - allBefore), delivered / float64(packets)
}

// The paper's finding: a buffer hits if it covers the rate for a round trip, and
// one that is larger gains nothing.
func TestGLRPHitRatio(t *testing.T) {
	b := newBackbone(t)
	if *glrpTable {
		b.printTables()
		return
	}
	const packets = 4000
	if hits, delivered := b.measure(96*units.KiB, 200*units.Mbit, packets); hits < 0.99 || delivered != 1 {
		t.Errorf("a large buffer hits %.2f and delivers %.4f", hits, delivered)
	}
	slow, _ := b.measure(6*units.KiB, 20*units.Mbit, packets)
	fast, _ := b.measure(6*units.KiB, 200*units.Mbit, packets)
	if !(slow < 0.99 && fast < slow-0.2) {
		t.Errorf("a small buffer hits %.2f at 20 Mbit/s and %.2f at 200", slow, fast)
	}
}

func (b *backbone) printTables() {
	const packets = 30_000
	rates := []units.Rate{20 * units.Mbit, 50 * units.Mbit, 100 * units.Mbit, 200 * units.Mbit}
	_, unrepaired := b.measure(0, rates[0], packets)
	fmt.Printf("%d of %d LSPs cross the busiest gossip router. Without GLRP %.2f%% is delivered.\n", b.busiest, backboneFlows, 100*unrepaired)
	fmt.Printf("Hit ratio (delivered) at %v\n", rates)
	for _, kib := range []units.Size{6, 12, 18, 24, 30, 48, 96} {
		cells := []string{(kib * units.KiB).String()}
		for _, rate := range rates {
			hits, delivered := b.measure(kib*units.KiB, rate, packets)
			cells = append(cells, fmt.Sprintf("%.0f%% (%.2f%%)", 100*hits, 100*delivered))
		}
		fmt.Printf("| %s |\n", strings.Join(cells, " | "))
	}
}
