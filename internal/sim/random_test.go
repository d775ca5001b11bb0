package sim_test

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

var seeds = flag.Int("seeds", 300, "how many random networks to try")

const (
	worldRefresh = 4 * time.Second
	// lifetime is how long soft state outlives its last refresh.
	lifetime = worldRefresh * 21 / 4
	capacity = 100 * units.Mbit
)

// world is a random network with random tunnels.
type world struct {
	*sim.Network
	t   *testing.T
	rng *rand.Rand
	// scarce worlds ask for more bandwidth than there is. The others have trees.
	scarce  bool
	tunnels map[*sim.Router][]rsvp.Tunnel
	lastID  fib.TunnelID
	labels  map[*sim.Router][]mpls.Label // every one ever installed
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{
		Network: sim.New(seed), t: t, rng: rand.New(rand.NewPCG(seed, 1)), scarce: seed%2 == 0,
		tunnels: map[*sim.Router][]rsvp.Tunnel{}, labels: map[*sim.Router][]mpls.Label{},
	}
	w.Convergence = 100 * time.Millisecond
	size := 4 + w.rng.IntN(5)
	for i := range size {
		w.AddRouter("r" + strconv.Itoa(i)).Configure(func(s *rsvp.Settings) {
			s.Refresh, s.RefreshReduction, s.TailLabel = worldRefresh, w.rng.IntN(3) > 0, rsvp.TailLabel(w.rng.IntN(3))
			if w.rng.IntN(4) == 0 {
				s.Hello = 0
			}
		})
	}
	// A ring with chords. No two paths cost the same, so routes form trees.
	metrics := w.rng.Perm(size + 3)
	for i, m := range metrics {
		a := i % size
		b := (a + 1) % size
		if i >= size {
			b = (a + 2 + w.rng.IntN(size-3)) % size
		}
		w.Connect(w.Routers[a], w.Routers[b], sim.LinkSpec{
			Bandwidth: capacity, Metric: 1<<16 + 1<<m, Delay: time.Duration(1+w.rng.IntN(10)) * time.Millisecond,
		})
	}
	for range 12 {
		w.addTunnel()
	}
	w.Observe = w.observe
	return w
}

func (w *world) observe(r *sim.Router, out rsvp.Output) {
	for _, c := range out.Changes {
		w.labels[r] = append(w.labels[r], c.Key.Label)
	}
	for _, link := range r.Engine.Links() {
		if total := sum(link.Reserved); total > capacity {
			w.t.Fatalf("%s has reserved %v on %s", r.Name, total, link.Name)
		}
	}
}

func sum(rates [8]units.Rate) (total units.Rate) {
	for _, r := range rates {
		total += r
	}
	return total
}

func pick[T any](w *world, from []T) T { return from[w.rng.IntN(len(from))] }

// tree returns the path to each router in a random tree from head.
func (w *world) tree(head *sim.Router) map[*sim.Router][]rsvp.Hop {
	paths := map[*sim.Router][]rsvp.Hop{head: nil}
	for reached := []*sim.Router{head}; len(reached) < len(w.Routers); {
		p := pick(w, pick(w, reached).Ports)
		if _, seen := paths[p.Far.Router]; !seen {
			paths[p.Far.Router] = append(slices.Clone(paths[p.Router]), rsvp.Hop{Addr: p.Far.Addr})
			reached = append(reached, p.Far.Router)
		}
	}
	return paths
}

// vary gives a tunnel new attributes and routes, and a tree new leaves.
func (w *world) vary(head *sim.Router, t *rsvp.Tunnel) {
	t.Bandwidth = units.Rate(w.rng.IntN(3)) * units.Mbit
	if w.scarce {
		t.Bandwidth = units.Rate(1+w.rng.IntN(7)) * 10 * units.Mbit
	}
	t.Setup = uint8(w.rng.IntN(8))
	t.Hold = uint8(w.rng.IntN(int(t.Setup) + 1))
	var tails []*sim.Router
	for _, i := range w.rng.Perm(len(w.Routers)) {
		if r := w.Routers[i]; r != head && (t.P2MP || t.Leaves == nil || t.Leaves[0].To == r.ID) {
			tails = append(tails, r)
		}
	}
	if t.P2MP {
		tails = tails[:1+w.rng.IntN(len(tails))]
	} else {
		tails = tails[:1]
	}
	paths, explicit := w.tree(head), w.rng.IntN(2) == 0
	t.Leaves = nil
	for _, r := range tails {
		lf := rsvp.Leaf{To: r.ID}
		if explicit {
			lf.Explicit, lf.Path = true, paths[r]
		}
		t.Leaves = append(t.Leaves, lf)
	}
}

func (w *world) addTunnel() {
	head := pick(w, w.Routers)
	w.lastID++
	t := rsvp.Tunnel{Name: fmt.Sprint("t", w.lastID), ID: w.lastID, P2MP: !w.scarce && w.rng.IntN(3) == 0, FixedFilter: w.rng.IntN(4) == 0}
	w.vary(head, &t)
	w.setTunnels(head, append(slices.Clone(w.tunnels[head]), t))
}

func (w *world) setTunnels(head *sim.Router, tunnels []rsvp.Tunnel) {
	w.tunnels[head] = tunnels
	head.SetTunnels(tunnels...)
}

// mishap does one random thing to the network, and undoes it within 6 s if it is
// a failure.
func (w *world) mishap() {
	r, link := pick(w, w.Routers), pick(w, w.Links)
	outage := time.Duration(w.rng.Int64N(int64(6*time.Second))) >> w.rng.IntN(6)
	tunnels := slices.Clone(w.tunnels[r])
	switch kind := w.rng.IntN(8); {
	case kind == 0:
		link.SetCarrier(false)
		w.After(outage, func() { link.SetCarrier(true) })
	case kind == 1:
		link.SetSilent(true)
		w.After(outage, func() { link.SetSilent(false) })
	case kind == 2 && r.Engine != nil:
		r.Crash()
		w.After(outage, r.Start)
	case kind == 3 && r.Engine != nil:
		r.Shutdown()
		w.After(outage, r.Start)
	case kind == 4:
		w.addTunnel()
	case kind == 5 && len(tunnels) > 0:
		w.setTunnels(r, tunnels[1:])
	case len(tunnels) > 0:
		w.vary(r, &tunnels[w.rng.IntN(len(tunnels))])
		w.setTunnels(r, tunnels)
	}
}

func (w *world) setFaults(f sim.Faults) {
	for _, l := range w.Links {
		l.Change(func(s *sim.LinkSpec) { s.Faults = f })
	}
}

// storm starts the routers in any order over bad links, and has things go wrong.
// It ends with everything repaired.
func (w *world) storm() {
	w.setFaults(sim.Faults{Loss: 0.2 * w.rng.Float64(), Duplication: 0.1, Jitter: 40 * time.Millisecond})
	w.Start()
	for _, r := range w.Routers {
		r.Crash()
		w.After(time.Duration(w.rng.Int64N(int64(2*time.Second))), r.Start)
	}
	w.Run(2 * time.Second)
	for range 14 {
		w.Run(time.Duration(w.rng.Int64N(int64(time.Second))))
		w.mishap()
	}
	w.Run(6 * time.Second)
	w.setFaults(sim.Faults{})
}

// route returns the ports by which a point-to-point tunnel should leave each router.
func (w *world) route(head *sim.Router, lf rsvp.Leaf) (ports []*sim.Port) {
	for r := head; r.ID != lf.To; r = ports[len(ports)-1].Far.Router {
		p := r.Route(lf.To)
		if lf.Explicit {
			p = r.Ports[slices.IndexFunc(r.Ports, func(p *sim.Port) bool { return p.Far.Addr == lf.Path[len(ports)].Addr })]
		}
		ports = append(ports, p)
	}
	return ports
}

// check compares the network with what its tunnels ask for. The bandwidth in use
// is worked out from where packets really go.
func (w *world) check() {
	used := map[*sim.Port][8]units.Rate{}
	var down []func()
	for _, head := range w.Routers {
		for i, t := range w.tunnels[head] {
			s, probe := head.Engine.LSPs()[i], head.Walk(t.ID)
			if !s.Up {
				down = append(down, func() { w.checkInfeasible(head, t, s, used) })
				continue
			}
			var tails []string
			for _, lf := range t.Leaves {
				tails = append(tails, w.Routers[lf.To.As4()[3]-1].Name)
				if want := w.route(head, lf); s.Reason == "" && !w.scarce && !containsAll(probe.Crossed, want) {
					w.t.Errorf("%s should take %v to %v: %v", t.Name, want, lf.To, probe)
				}
			}
			if !probe.Reached(tails...) || !w.scarce && s.Reason != "" {
				w.t.Errorf("%s should reach %v: %v; reason %q", t.Name, tails, probe, s.Reason)
			}
			for _, p := range probe.Crossed {
				rates := used[p]
				rates[s.Hold] += s.Bandwidth
				used[p] = rates
			}
		}
	}
	for _, check := range down {
		check()
	}
	for _, r := range w.Routers {
		for i, link := range r.Engine.Links() {
			if want := used[r.Ports[i]]; link.Reserved != want {
				w.t.Errorf("%v has reserved %v, but the LSPs that cross it have %v", r.Ports[i], link.Reserved, want)
			}
		}
	}
}

func containsAll(s, some []*sim.Port) bool {
	return !slices.ContainsFunc(some, func(p *sim.Port) bool { return !slices.Contains(s, p) })
}

func (w *world) checkInfeasible(head *sim.Router, t rsvp.Tunnel, s rsvp.Status, used map[*sim.Port][8]units.Rate) {
	full := slices.ContainsFunc(w.route(head, t.Leaves[0]), func(p *sim.Port) bool {
		kept := used[p]
		clear(kept[t.Setup+1:])
		return sum(kept)+t.Bandwidth > capacity
	})
	if !full || s.Reason == "" {
		w.t.Errorf("%s is down with reason %q; some link is too full for it: %v", t.Name, s.Reason, full)
	}
}

// checkEmpty requires that nothing is left of any LSP.
func (w *world) checkEmpty() {
	for _, r := range w.Routers {
		if lsps := r.Engine.LSPs(); len(lsps) > 0 || len(r.FIB) > 0 || slices.ContainsFunc(w.labels[r], r.Engine.LabelInUse) {
			w.t.Errorf("%s still has LSPs %+v, entries %v or a label", r.Name, lsps, r.FIB)
		}
		for _, link := range r.Engine.Links() {
			if sum(link.Reserved) != 0 {
				w.t.Errorf("%s still reserves %v", r.Name, link)
			}
		}
	}
}

func TestRandomNetworks(t *testing.T) {
	for seed := range uint64(*seeds) {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			w := newWorld(t, seed)
			w.storm()
			// A lost tear is made up for by a timeout, which may lead to another.
			w.Run(2 * lifetime)
			w.check()

			w.setFaults(sim.Faults{Loss: 0.1, Duplication: 0.1, Jitter: 40 * time.Millisecond})
			for _, r := range w.Routers {
				r.SetTunnels()
			}
			w.Run(10 * time.Minute)
			w.checkEmpty()
			if !w.Idle() {
				t.Error("a timer still runs")
			}
		})
	}
}

func TestSameSeedSameRun(t *testing.T) {
	trace := func(seed uint64) string {
		w, hash := newWorld(t, seed), sha256.New()
		w.Observe = func(r *sim.Router, out rsvp.Output) {
			fmt.Fprintln(hash, w.Now(), r.Name, out.Events)
			for _, p := range out.Packets {
				hash.Write(p.Data)
			}
			for _, c := range out.Changes {
				fmt.Fprintln(hash, c.Key, c.Entry)
			}
		}
		w.storm()
		return string(hash.Sum(nil))
	}
	seen := map[string]bool{}
	for seed := range uint64(10) {
		first := trace(seed)
		if first != trace(seed) || seen[first] {
			t.Errorf("seed %d does not give one run of its own", seed)
		}
		seen[first] = true
	}
}
