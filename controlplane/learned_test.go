package controlplane

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"testing"

	"lsrd/controlplane/internal/bgp"
	"lsrd/controlplane/internal/kernel"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
)

// fakeTables is the data plane's prefixes and the kernel's, and counts writes.
type fakeTables struct {
	plane    map[netip.Prefix]fakeTarget
	aliases  map[fib.AliasID]fib.TunnelID
	captured map[netip.Prefix]bool // false for an exemption
	joined   map[netip.Prefix]*kernel.Group
	writes   int
}

type fakeTarget struct {
	tunnel fib.TunnelID
	alias  fib.AliasID
	labels []mpls.Label
}

func newFakeTables() *fakeTables {
	return &fakeTables{
		plane: map[netip.Prefix]fakeTarget{}, aliases: map[fib.AliasID]fib.TunnelID{},
		captured: map[netip.Prefix]bool{}, joined: map[netip.Prefix]*kernel.Group{},
	}
}

func put[K comparable, V any](f *fakeTables, m map[K]V, key K, value V) error {
	m[key] = value
	f.writes++
	return nil
}

func drop[K comparable, V any](f *fakeTables, m map[K]V, key K) error {
	delete(m, key)
	f.writes++
	return nil
}

func (f *fakeTables) SetPrefix(p netip.Prefix, id fib.TunnelID) error {
	return put(f, f.plane, p, fakeTarget{tunnel: id})
}

func (f *fakeTables) SetService(p netip.Prefix, a fib.AliasID, labels []mpls.Label) error {
	if len(labels) > fib.MaxServiceLabels {
		return fmt.Errorf("%d labels", len(labels))
	}
	return put(f, f.plane, p, fakeTarget{alias: a, labels: labels})
}

func (f *fakeTables) SetAlias(a fib.AliasID, id fib.TunnelID) error { return put(f, f.aliases, a, id) }
func (f *fakeTables) DeletePrefix(p netip.Prefix)                   { _ = drop(f, f.plane, p) }
func (f *fakeTables) Capture(p netip.Prefix) error                  { return put(f, f.captured, p, true) }
func (f *fakeTables) Exempt(p netip.Prefix) error                   { return put(f, f.captured, p, false) }
func (f *fakeTables) Forget(p netip.Prefix) error                   { return drop(f, f.captured, p) }
func (f *fakeTables) Join(g *kernel.Group, p netip.Prefix) error    { return put(f, f.joined, p, g) }
func (f *fakeTables) Leave(p netip.Prefix) error                    { return drop(f, f.joined, p) }

func (f *fakeTables) Dissolve(g *kernel.Group) {
	maps.DeleteFunc(f.joined, func(_ netip.Prefix, of *kernel.Group) bool { return of == g })
	f.writes++
}

// covering yields the prefixes that hold addr, longest first.
func covering(addr netip.Addr) func(func(netip.Prefix) bool) {
	return func(yield func(netip.Prefix) bool) {
		for bits := addr.BitLen(); bits >= 0 && yield(netip.PrefixFrom(addr, bits).Masked()); bits-- {
			continue
		}
	}
}

const byKernel = "the kernel's routes"

func into(id fib.TunnelID, labels []mpls.Label) string {
	if id == exempt {
		return byKernel
	}
	return fmt.Sprint("tunnel ", id, labels)
}

// lookUp is XDP's lookup, or with pastDead a worker's.
func (f *fakeTables) lookUp(addr netip.Addr, pastDead bool) string {
	for p := range covering(addr) {
		if to, ok := f.plane[p]; ok && (to.alias == 0 || f.aliases[to.alias] != 0 || !pastDead) {
			return into(to.tunnel+f.aliases[to.alias], to.labels)
		}
	}
	return byKernel
}

// own follows a packet of the router's own, and transit one that arrives.
func (f *fakeTables) own(addr netip.Addr) string {
	for p := range covering(addr) {
		if captured, ok := f.captured[p]; captured || f.joined[p] != nil {
			if way := f.lookUp(addr, true); way != byKernel {
				return way
			}
			return "nowhere"
		} else if ok {
			break
		}
	}
	return byKernel
}

func (f *fakeTables) transit(addr netip.Addr) string {
	if way := f.lookUp(addr, false); way != byKernel {
		return way
	}
	return f.own(addr)
}

func hopAddr(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 255, 0, byte(n)}) }

// world is what a router has been told, and says from first principles where a
// packet belongs.
type world struct {
	routes     *kernel.RouteTable
	configured map[netip.Prefix]fib.TunnelID
	live       map[fib.TunnelID]bool
	tunnelsTo  map[netip.Addr][]fib.TunnelID
	learnt     map[netip.Prefix]bgp.Route
	pinned     netip.Addr
}

func (w *world) way(addr netip.Addr) string {
	for p := range covering(addr) {
		route, routed := w.routes.Get(p)
		if route.Attached {
			break
		}
		if id := w.configured[p]; w.live[id] {
			return into(id, nil)
		}
		for _, id := range w.tunnelsTo[w.learnt[p].NextHop] {
			if labels := w.learnt[p].Labels; w.live[id] && addr != w.pinned && len(labels) <= fib.MaxServiceLabels {
				return into(id, labels)
			}
		}
		if routed {
			break
		}
	}
	return byKernel
}

// The addresses are 192.0.2.0 to 192.0.2.15.
func randomAddr(rng *rand.Rand) netip.Addr {
	return netip.AddrFrom4([4]byte{192, 0, 2, byte(rng.IntN(16))})
}

func (w *world) change(rng *rand.Rand, l *learned) {
	p, id := netip.PrefixFrom(randomAddr(rng), 28+rng.IntN(5)).Masked(), fib.TunnelID(1+rng.IntN(4))
	switch rng.IntN(12) {
	case 0, 1:
		w.live[id] = !w.live[id]
		l.base.setLive(id, w.live[id])
	case 2:
		if w.configured[p] = id; len(w.configured) > 3 {
			clear(w.configured)
		}
		byTunnel := make(map[fib.TunnelID][]netip.Prefix)
		for p, id := range w.configured {
			byTunnel[id] = append(byTunnel[id], p)
		}
		l.base.configure(byTunnel)
	case 3:
		_, routed := w.routes.Get(p)
		w.routes.Apply(kernel.RouteChange{Prefix: p, Route: kernel.Route{Attached: rng.IntN(4) == 0}, Removed: routed})
		l.base.update(p)
	case 4:
		if rng.IntN(4) == 0 {
			w.routes = new(kernel.RouteTable)
			w.routes.Add(p, kernel.Route{Attached: rng.IntN(2) == 0})
			l.base.setRoutes(w.routes)
		}
	case 5:
		w.pinned = randomAddr(rng)
		l.base.pin([]netip.Addr{w.pinned})
	case 6:
		w.tunnelsTo = map[netip.Addr][]fib.TunnelID{hopAddr(0): {id, 1}, hopAddr(1): {fib.TunnelID(1 + rng.IntN(4))}}
		l.setTunnels(w.tunnelsTo)
	case 7, 8:
		delete(w.learnt, p)
		l.set(bgp.Route{Prefix: p})
	default:
		w.learnt[p] = bgp.Route{Prefix: p, NextHop: hopAddr(rng.IntN(3)), Labels: []mpls.Label{16, 17, 18, 19, 20}[rng.IntN(6):]}
		l.set(w.learnt[p])
	}
}

func TestEveryPacketTakesTheLongestUsablePrefix(t *testing.T) {
	for seed := range uint64(20) {
		rng, f := rand.New(rand.NewPCG(seed, 0)), newFakeTables()
		w := &world{routes: new(kernel.RouteTable), configured: map[netip.Prefix]fib.TunnelID{}, live: map[fib.TunnelID]bool{}, learnt: map[netip.Prefix]bgp.Route{}}
		l := newLearned(w.routes, f, f, 1000, func(error) {})
		for step := range 300 {
			for range 3 { // changes overtake the refilling
				w.change(rng, l)
				l.refill(1)
			}
			l.refill(100)
			for range 4 {
				addr := randomAddr(rng)
				if want, own, transit := w.way(addr), f.own(addr), f.transit(addr); own != want || transit != want {
					t.Fatalf("seed %d, step %d: %v belongs to %s, but goes to %s from here and %s in transit\n%+v\n%+v", seed, step, addr, want, own, transit, w, f)
				}
			}
		}
		for p := range w.learnt {
			l.set(bgp.Route{Prefix: p})
		}
		l.base.configure(nil)
		l.base.pin(nil)
		if left := len(f.plane) + len(f.captured) + len(f.joined) + len(l.hops) + len(l.refused) + l.installed; left > 0 {
			t.Fatalf("seed %d: %d things are left: %+v", seed, left, f)
		}
	}
}

func manyRoutes(l *learned, n int) (last netip.Addr) {
	for i := range n {
		last = netip.AddrFrom4([4]byte{100, byte(i >> 8), byte(i), 0})
		l.set(bgp.Route{Prefix: netip.PrefixFrom(last, 24), NextHop: hopAddr(1)})
	}
	return last
}

func TestWritesDoNotGrowWithTheRoutes(t *testing.T) {
	f := newFakeTables()
	l := newLearned(new(kernel.RouteTable), f, f, 1e6, func(err error) { t.Error(err) })
	l.setTunnels(map[netip.Addr][]fib.TunnelID{hopAddr(1): {1, 2}})
	l.base.setLive(2, true)
	addr := manyRoutes(l, 10_000)
	for _, c := range []struct {
		what   string
		id     fib.TunnelID
		live   bool
		writes int
		way    fib.TunnelID
	}{
		{"a better LSP comes up", 1, true, 1, 1},
		{"it goes", 1, false, 1, 2},
		{"the last goes", 2, false, 2, exempt},
		{"one returns", 1, true, 1, 1},
	} {
		f.writes = 0
		if l.base.setLive(c.id, c.live); f.writes != c.writes || f.transit(addr) != into(c.way, nil) {
			t.Errorf("%s: %d writes, want %d; packets go to %s", c.what, f.writes, c.writes, f.transit(addr))
		}
	}
	if l.refill(bgpBatch); len(f.joined) != bgpBatch {
		t.Errorf("one batch refilled %d routes", len(f.joined))
	}
}

func TestFullTableRefusesAndRecovers(t *testing.T) {
	f, warnings := newFakeTables(), 0
	l := newLearned(new(kernel.RouteTable), f, f, 16, func(error) { warnings++ })
	manyRoutes(l, 17)
	if l.retry(bgpBatch) || len(f.plane) != 15 || len(l.refused) != 2 || warnings != 2 {
		t.Fatalf("%d installed, %d refused, %d warnings", len(f.plane), len(l.refused), warnings)
	}
	l.set(bgp.Route{Prefix: netip.MustParsePrefix("100.0.0.0/24")})
	if !l.retry(bgpBatch) || len(f.plane) != 15 || len(l.refused) != 1 {
		t.Errorf("%d installed and %d refused after a withdrawal", len(f.plane), len(l.refused))
	}
}
