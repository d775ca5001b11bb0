package te

import (
	"slices"

	"lsrd/internal/units"
)

// effort bounds the Work of a search that could take for ever.
const effort = 500_000

// Pair returns two paths that satisfy r and share no link, no risk and no router
// but their ends, with the least sum of metrics. The backup needs backupRate,
// which is at least r.Bandwidth.
//
// Suurballe's algorithm settles it unless shared risks, the hop limit or
// backupRate spoil its answer. Each of those makes the problem NP-hard, and the
// search that follows is exact only if it ends within a fixed effort. If it does
// not, the answer is the best pair that it has seen, or an error of kind Effort.
func (p *Planner) Pair(r Request, backupRate units.Rate) (primary, backup Path, err error) {
	from, to, err := p.ends(&r)
	if err != nil {
		return nil, nil, err
	}
	wide := r
	wide.Bandwidth = backupRate
	s := pairSearch{p: p, from: from, to: to, hopLimit: r.HopLimit, usable: [2]filter{p.allowed(&r), p.allowed(&wide)}}
	best, found := p.suurballe(from, to, s.usable[0])
	if !found {
		return nil, nil, p.explainPair(&r, from, to)
	}
	// fits puts the cheaper path first if it can.
	fits := func() bool {
		if best[1].Metric() < best[0].Metric() || best[1].Metric() == best[0].Metric() && len(best[1]) < len(best[0]) {
			best[0], best[1] = best[1], best[0]
		}
		if !p.Admits(wide, best[1]) {
			best[0], best[1] = best[1], best[0]
		}
		_, shared := best.conflict()
		return !shared && p.Admits(r, best[0]) && p.Admits(wide, best[1])
	}
	if fits() {
		return best[0], best[1], nil
	}
	best, exhausted := s.run()
	switch {
	case best[0] != nil && fits():
		return best[0], best[1], nil
	case !exhausted:
		return nil, nil, noPath(Effort, "the search for two paths to %v with no shared risk gave up: name the path or the backup", r.To)
	}
	return nil, nil, p.explainRisks(&r, &wide, s)
}

// explainPair says why no two paths keep to different routers.
func (p *Planner) explainPair(r *Request, from, to int32) error {
	path, err := p.Path(*r)
	if err != nil {
		return err
	}
	allowed, which := p.allowed(r), ""
	if _, found := p.suurballe(from, to, anyLink); found {
		which = " that meets the constraints"
	}
	for _, cut := range path[:len(path)-1] {
		if p.shortest(from, to, allowed.and(func(k *Link) bool { return k.to != cut.to }), 0) == nil {
			return noPath(Disjointness, "every path to %v%s crosses %v", r.To, which, cut.To)
		}
	}
	return noPath(Disjointness, "every path to %v%s takes the one link to it", r.To, which)
}

// explainRisks says why two paths that keep to different routers will not do.
func (p *Planner) explainRisks(r, wide *Request, s pairSearch) error {
	if _, err := p.Path(*wide); err != nil {
		return err
	}
	if s.hopLimit = 0; r.HopLimit > 0 {
		if best, _ := s.run(); best[0] != nil {
			return noPath(HopLimit, "no two disjoint paths to %v keep to the hop limit of %d", r.To, r.HopLimit)
		}
	}
	if s.usable[1] = s.usable[0]; wide.Bandwidth > r.Bandwidth {
		if best, _ := s.run(); best[0] != nil {
			return noPath(Bandwidth, "of two disjoint paths to %v, neither has the %v that a backup needs", r.To, wide.Bandwidth)
		}
	}
	return noPath(Disjointness, "any two paths to %v have a shared-risk group or a network in common", r.To)
}

// pair is a primary path and a backup.
type pair [2]Path

func (pr pair) metric() uint64 { return pr[0].Metric() + pr[1].Metric() }

// conflict returns a filter that rules out something which both paths use.
func (pr pair) conflict() (without filter, found bool) {
	for _, a := range pr[0] {
		for _, b := range pr[1] {
			if i := slices.IndexFunc(a.risks, func(r risk) bool { return r < networkRisk && slices.Contains(b.risks, r) }); i >= 0 {
				return withoutRisk(a.risks[i]), true
			}
		}
	}
	for i, a := range pr[0] {
		for _, b := range pr[1] {
			if a.to == b.to && i < len(pr[0])-1 {
				return func(k *Link) bool { return k.to != a.to }, true
			}
			if network := a.risks[len(a.risks)-1]; slices.Contains(b.risks, network) {
				return withoutRisk(network), true
			}
		}
	}
	return nil, false
}

func withoutRisk(r risk) filter { return func(k *Link) bool { return !slices.Contains(k.risks, r) } }

// pairSearch is a best-first branch and bound. Whatever two shortest paths have
// in common, one of them must do without.
type pairSearch struct {
	p        *Planner
	from, to int32
	hopLimit int
	usable   [2]filter
}

type branch struct {
	pair
	usable [2]filter
}

// run returns the best pair that it found, and whether it looked everywhere.
func (s *pairSearch) run() (best pair, exhausted bool) {
	shortest := func(f filter) Path { return s.p.shortest(s.from, s.to, f, s.hopLimit) }
	var branches []branch
	var todo queue
	add := func(b branch) {
		if b.pair[0] != nil && b.pair[1] != nil {
			todo.push(entry{b.metric(), int32(len(branches))})
			branches = append(branches, b)
		}
	}
	add(branch{pair{shortest(s.usable[0]), shortest(s.usable[1])}, s.usable})
	for limit := s.p.Work + effort; len(todo) > 0; {
		b := branches[todo.pop().item]
		if best[0] != nil && best.metric() <= b.metric() {
			break
		}
		without, shared := b.conflict()
		if !shared {
			return b.pair, true
		}
		if s.p.Work > limit {
			return best, false
		}
		for side, kept := range []Path{b.pair[1], b.pair[0]} {
			// A greedy pair is the answer if the effort runs out.
			greedy := b.pair
			greedy[side] = shortest(s.usable[side].and(apart(kept, kept, s.to)))
			if greedy[side] != nil && (best[0] == nil || greedy.metric() < best.metric()) {
				best = greedy
			}
			child := b
			child.usable[side] = b.usable[side].and(without)
			child.pair[side] = shortest(child.usable[side])
			add(child)
		}
	}
	return best, true
}
