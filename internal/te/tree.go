package te

import (
	"net/netip"
	"slices"
)

// Tree returns a path to each leaf, or for a leaf that has none the reason. No
// two paths, the fixed ones included, reach a router by different links, which
// would be a re-merge (RFC 4875 section 18.1). r.To is not used.
//
// Each leaf has its path of least metric. If that takes one over the hop limit
// the tree is that of fewest hops, which reaches every leaf that any tree can.
func (p *Planner) Tree(r Request, leaves []netip.Addr, fixed []Path) ([]Path, []error) {
	entered := map[int32]*Link{}
	for _, k := range slices.Concat(fixed...) {
		entered[k.to] = k
	}
	noRemerge := func(k *Link) bool { return entered[k.to] == nil || entered[k.to] == k }
	allowed := p.allowed(&r)
	usable := func(k *Link) bool { return entered[k.to] == k || entered[k.to] == nil && allowed(k) }
	tooLong := func(path Path) bool { return r.HopLimit > 0 && len(path) > r.HopLimit }

	paths, errs := make([]Path, len(leaves)), make([]error, len(leaves))
	root, known := p.Graph.node(r.From)
	for _, fewestHops := range []bool{false, true} {
		if !known || fewestHops && !slices.ContainsFunc(paths, tooLong) {
			break
		}
		s := p.run(search{usable: usable, fewestHops: fewestHops}, root, everywhere)
		for i, leaf := range leaves {
			if n, ok := p.Graph.node(leaf); ok {
				paths[i] = s.path(n)
			}
		}
	}
	limit := p.Work + effort
	for i, path := range paths {
		if path != nil && !tooLong(path) {
			continue
		}
		r.To, paths[i] = leaves[i], nil
		if from, to, err := p.ends(&r); err != nil {
			errs[i] = err
		} else if p.Work < limit {
			errs[i] = p.explain(&r, from, to, noRemerge)
		} else {
			errs[i] = noPath(Effort, "no path to %v meets the constraints", r.To)
		}
	}
	return paths, errs
}
