package te

import (
	"fmt"
	"slices"
	"sort"

	"lsrd/internal/units"
)

// Constraint is a reason for there to be no path.
type Constraint uint8

// The constraints, in the order in which they are applied to find the one at fault.
const (
	Unknown      Constraint = iota + 1 // an end is not in the database
	Connectivity                       // no links join the ends
	Disjointness
	Excluded
	Affinities
	Bandwidth
	HopLimit
	Refusals
	Effort // a bounded search gave up
)

// NoPath says which constraint left no path.
type NoPath struct {
	Constraint Constraint
	text       string
}

func (e *NoPath) Error() string { return e.text }

func noPath(c Constraint, format string, args ...any) error {
	return &NoPath{c, fmt.Sprintf(format, args...)}
}

// explain adds the constraints one at a time, and blames the first that leaves
// no path.
func (p *Planner) explain(r *Request, from, to int32, disjoint filter) error {
	usable := filter(anyLink)
	survives := func(f filter) bool {
		if p.shortest(from, to, usable.and(f), 0) == nil {
			return false
		}
		usable = usable.and(f)
		return true
	}
	switch {
	case !survives(anyLink):
		return noPath(Connectivity, "no links that are up lead to %v", r.To)
	case !survives(disjoint):
		return noPath(Disjointness, "every other path to %v shares a link, a router or a shared-risk group with this one", r.To)
	case !survives(p.Graph.outside(r.Exclude)):
		return noPath(Excluded, "every path to %v crosses a router, a link or a shared-risk group that is excluded", r.To)
	case !survives(func(k *Link) bool { return r.Affinity.Allows(k.Groups) }):
		return noPath(Affinities, "every path to %v crosses a link that the affinities rule out", r.To)
	case !survives(func(k *Link) bool { return r.Bandwidth <= p.available(r, k) }):
		k := p.bottleneck(r, from, to, usable)
		return noPath(Bandwidth, "not enough bandwidth: it needs %v at priority %d, and the widest path to %v has %v, from %v to %v",
			r.Bandwidth, r.Priority, r.To, p.available(r, k), k.From, k.To)
	}
	if hops := len(p.run(search{usable: usable, fewestHops: true}, from, to).path(to)); r.HopLimit > 0 && hops > r.HopLimit {
		return noPath(HopLimit, "the hop limit is %d, and the shortest path to %v that meets the other constraints has %d hops", r.HopLimit, r.To, hops)
	}
	return noPath(Refusals, "every path to %v that meets the constraints has just been refused", r.To)
}

// bottleneck returns the narrowest link of the widest path, of which there is one.
func (p *Planner) bottleneck(r *Request, from, to int32, usable filter) *Link {
	var widths []units.Rate
	for _, k := range p.Graph.links {
		widths = append(widths, p.available(r, k))
	}
	p.Work += len(widths)
	slices.Sort(widths)
	widths = slices.Compact(widths)
	path := func(width units.Rate) Path {
		return p.shortest(from, to, usable.and(func(k *Link) bool { return p.available(r, k) >= width }), 0)
	}
	width := widths[sort.Search(len(widths), func(i int) bool { return path(widths[i]) == nil })-1]
	widest := path(width)
	return widest[slices.IndexFunc(widest, func(k *Link) bool { return p.available(r, k) == width })]
}
