package te

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"lsrd/internal/units"
)

// These tests compare the planner with a search of every simple path, on random
// graphs of up to 8 routers with parallel links, LANs and asymmetric attributes.

const cases = 2000

func router(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 255, byte(n >> 8), byte(n)}) }

func portAddr(network, n int) netip.Addr {
	return netip.AddrFrom4([4]byte{11, byte(network >> 8), byte(network), byte(n + 1)})
}

type problem struct {
	ports   []Port
	g       *Graph
	r       Request
	routers int
}

func randomProblem(seed uint64) (pr problem) {
	rng := rand.New(rand.NewPCG(seed, 0))
	sometimes := func() bool { return rng.IntN(4) == 0 }
	pr.routers = 3 + rng.IntN(6)
	risky := rng.IntN(2) == 0
	for network := range pr.routers + rng.IntN(pr.routers+3) {
		members := rng.Perm(pr.routers)[:2]
		if network < pr.routers {
			members = []int{network, (network + 1 + rng.IntN(2)) % pr.routers}
		} else if risky && sometimes() {
			members = rng.Perm(pr.routers)[:3]
		}
		for i, n := range members {
			p := Port{Router: router(n), Addr: portAddr(network, i), Network: fmt.Sprint(network)}
			p.Attributes = Attributes{Metric: rng.Uint32N(10), Groups: rng.Uint32N(8) | rng.Uint32N(8), Reservable: 10}
			p.Unreserved = Idle(10)
			for priority := 4; priority < Priorities; priority++ {
				p.Unreserved[priority] = p.Unreserved[priority-1] - units.Rate(rng.IntN(3))
			}
			if risky && sometimes() {
				p.SRLGs = []uint32{rng.Uint32N(3)}
			}
			pr.ports = append(pr.ports, p)
		}
	}
	pr.g = Build(pr.ports)
	pr.r = Request{From: router(0), To: router(1 + rng.IntN(pr.routers-1)), Bandwidth: units.Rate(rng.IntN(7)), Priority: uint8(rng.IntN(Priorities))}
	if rng.IntN(2) == 0 {
		pr.r.HopLimit = 1 + rng.IntN(4)
	}
	if sometimes() {
		pr.r.Affinity = []Affinity{{ExcludeAny: 1}, {IncludeAny: 3}, {IncludeAll: 6}}[rng.IntN(3)]
	}
	if sometimes() {
		some := pr.ports[rng.IntN(len(pr.ports))]
		pr.r.Exclude = []Exclusions{{Routers: []netip.Addr{some.Router}}, {Links: []netip.Addr{some.Addr}}, {SRLGs: []uint32{0}}}[rng.IntN(3)]
	}
	if sometimes() {
		pr.r.Held = map[PortID]units.Rate{pr.ports[rng.IntN(len(pr.ports))].id(): 4}
	}
	return pr
}

// all returns every simple path from one router to another.
func (pr problem) all(from, to netip.Addr) (paths []Path) {
	var walk func(Path, netip.Addr)
	walk = func(path Path, at netip.Addr) {
		if at == to {
			paths = append(paths, slices.Clone(path))
			return
		}
		for _, k := range pr.g.Links() {
			if k.From == at && k.To != from && !slices.Contains(path.Routers(), k.To) {
				walk(append(path, k), k.To)
			}
		}
	}
	walk(nil, from)
	return paths
}

// violation returns the first constraint that a path breaks, or 0.
func violation(r Request, path Path) Constraint {
	some := func(f func(*Link) bool) bool { return slices.ContainsFunc(path, f) }
	x, a := r.Exclude, r.Affinity
	switch {
	case some(func(k *Link) bool {
		return slices.Contains(x.Routers, k.To) || overlap(x.Links, []netip.Addr{k.Local, k.Remote}) || overlap(x.SRLGs, k.SRLGs)
	}):
		return Excluded
	case some(func(k *Link) bool {
		return k.Groups&a.ExcludeAny != 0 || a.IncludeAny != 0 && k.Groups&a.IncludeAny == 0 || a.IncludeAll&^k.Groups != 0
	}):
		return Affinities
	case some(func(k *Link) bool { return min(k.Reservable, k.Unreserved[r.Priority]+r.Held[k.Port()]) < r.Bandwidth }):
		return Bandwidth
	case r.HopLimit > 0 && len(path) > r.HopLimit:
		return HopLimit
	}
	return 0
}

func (pr problem) feasible(r Request) []Path {
	return slices.DeleteFunc(pr.all(r.From, r.To), func(p Path) bool { return violation(r, p) != 0 })
}

func among(paths []Path, p Path) bool { return slices.ContainsFunc(paths, p.Same) }

func disjoint(a, b Path) bool {
	for i, x := range a {
		for _, y := range b {
			sameNetwork := netip.PrefixFrom(x.Local, 24).Contains(y.Local)
			if x.To == y.To && i < len(a)-1 || sameNetwork || overlap(x.SRLGs, y.SRLGs) {
				return false
			}
		}
	}
	return true
}

func constraintOf(err error) Constraint {
	if e, ok := errors.AsType[*NoPath](err); ok {
		return e.Constraint
	}
	return 0
}

func TestPathIsOptimalOrBlamesTheRightConstraint(t *testing.T) {
	outcomes := map[Constraint]int{}
	for seed := range uint64(cases) {
		pr := randomProblem(seed)
		got, err := (&Planner{Graph: pr.g}).Path(pr.r)
		outcomes[constraintOf(err)]++
		feasible := pr.feasible(pr.r)
		if len(feasible) == 0 {
			want := Connectivity
			for _, p := range pr.all(pr.r.From, pr.r.To) {
				want = max(want, violation(pr.r, p))
			}
			if constraintOf(err) != want {
				t.Fatalf("seed %d: got %v (%v), want constraint %d", seed, got, err, want)
			}
			continue
		}
		better := func(p Path) bool { return p.Metric() < got.Metric() || p.Metric() == got.Metric() && len(p) < len(got) }
		if !among(feasible, got) || slices.ContainsFunc(feasible, better) {
			t.Fatalf("seed %d: got %v (%v) of %v", seed, got, err, feasible)
		}
		rand.New(rand.NewPCG(seed, 1)).Shuffle(len(pr.ports), func(i, j int) { pr.ports[i], pr.ports[j] = pr.ports[j], pr.ports[i] })
		if again, _ := (&Planner{Graph: Build(pr.ports)}).Path(pr.r); !again.Same(got) {
			t.Fatalf("seed %d: %v, but %v with the database in another order", seed, got, again)
		}
	}
	for _, c := range []Constraint{0, Excluded, Affinities, Bandwidth, HopLimit} {
		if outcomes[c] < 10 {
			t.Errorf("outcome %d came up only %d times", c, outcomes[c])
		}
	}
}

func TestPairIsOptimal(t *testing.T) {
	traps := 0
	for seed := range uint64(cases) {
		pr := randomProblem(seed)
		wide := pr.r
		wide.Bandwidth += units.Rate(seed % 3 * 2)
		primaries, backups := pr.feasible(pr.r), pr.feasible(wide)
		want := uint64(math.MaxUint64)
		for _, a := range primaries {
			for _, b := range backups {
				if disjoint(a, b) {
					want = min(want, a.Metric()+b.Metric())
				}
			}
		}
		p := &Planner{Graph: pr.g}
		a, b, err := p.Pair(pr.r, wide.Bandwidth)
		if want == math.MaxUint64 {
			if err == nil || constraintOf(err) == Effort {
				t.Fatalf("seed %d: there is no pair, but got %v and %v (%v)", seed, a, b, err)
			}
			continue
		}
		if !among(primaries, a) || !among(backups, b) || !disjoint(a, b) || a.Metric()+b.Metric() != want {
			t.Fatalf("seed %d: got %v and %v (%v), want a total metric of %d", seed, a, b, err, want)
		}
		greedy, _ := p.Path(pr.r)
		second, err := p.Avoiding(wide, greedy)
		others := slices.DeleteFunc(backups, func(b Path) bool { return !disjoint(greedy, b) })
		if len(others) == 0 && err != nil {
			traps++
		} else if !among(others, second) || slices.ContainsFunc(others, func(b Path) bool { return b.Metric() < second.Metric() }) {
			t.Fatalf("seed %d: beside %v got %v (%v) of %v", seed, greedy, second, err, others)
		}
	}
	if traps < 10 {
		t.Errorf("a greedy first path blocked the second only %d times", traps)
	}
}

func TestTreeReachesEveryLeafWithoutRemerge(t *testing.T) {
	for seed := range uint64(cases / 2) {
		pr := randomProblem(seed)
		var fixed []Path
		if all := pr.all(pr.r.From, pr.r.To); seed%2 == 0 && len(all) > 0 {
			fixed = all[len(all)-1:]
		}
		leaves := pr.g.Routers()[1:]
		paths, errs := (&Planner{Graph: pr.g}).Tree(pr.r, leaves, fixed)
		entered := map[netip.Addr]*Link{}
		for _, k := range slices.Concat(append(fixed, paths...)...) {
			if other := entered[k.To]; other != nil && other != k {
				t.Fatalf("seed %d: %v re-merge at %v", seed, paths, k.To)
			}
			entered[k.To] = k
		}
		for i, leaf := range leaves {
			pr.r.To = leaf
			feasible := pr.feasible(pr.r)
			if (paths[i] == nil) == (errs[i] == nil) || fixed == nil && among(feasible, paths[i]) != (len(feasible) > 0) {
				t.Fatalf("seed %d: to %v got %v (%v) of %v", seed, leaf, paths[i], errs[i], feasible)
			}
		}
	}
}

func TestSegmentsCoverThePath(t *testing.T) {
	split := 0
	for seed := range uint64(cases) {
		pr := randomProblem(seed)
		feasible := pr.feasible(pr.r)
		if len(feasible) == 0 {
			continue
		}
		path := feasible[len(feasible)/2]
		backups, err := (&Planner{Graph: pr.g}).Segments(pr.r, path)
		if err != nil {
			if slices.ContainsFunc(feasible, func(b Path) bool { return disjoint(path, b) }) {
				t.Fatalf("seed %d: %v, but the whole of %v has a backup", seed, err, path)
			}
			continue
		}
		routers, at := path.Routers(), 0
		for _, b := range backups {
			via := b.Routers()
			end := slices.Index(routers, via[len(b)])
			if via[0] != routers[at] || end <= at || !disjoint(path[at:end], b) || overlap(via[1:len(b)], routers) || violation(pr.r, b) != 0 {
				t.Fatalf("seed %d: %v does not protect the next part of %v", seed, b, path)
			}
			at = end
		}
		if at != len(path) {
			t.Fatalf("seed %d: %v do not cover %v", seed, backups, path)
		}
		split += min(1, len(backups)-1)
	}
	if split < 10 {
		t.Errorf("only %d paths had more than one segment", split)
	}
}
