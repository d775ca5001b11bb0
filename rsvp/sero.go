package rsvp

import (
	"slices"

	"lsrd/rsvp/internal/wire"
)

// In a point-to-multipoint Path, the ERO leads to the first leaf, and each SERO
// to another from the place where it branches off (RFC 4875 section 4.5). The
// engine works with whole routes, and compresses them again on the way out.

// expandLeaves returns the S2L sub-LSPs of m with their whole routes. It stops
// one past maxLeaves.
func expandLeaves(m *wire.Message, ero wire.ERO) []leaf {
	var leaves []leaf
	current := -1 // the leaf that an SERO would belong to
	for _, o := range m.Objects {
		switch o := o.(type) {
		case wire.S2LSubLSP:
			current = -1
			if len(leaves) <= maxLeaves && !slices.ContainsFunc(leaves, func(lf leaf) bool { return lf.dest == o.Dest }) {
				current, leaves = len(leaves), append(leaves, leaf{dest: o.Dest})
			}
		case wire.SERO:
			if current > 0 {
				leaves[current].route = wire.ERO(o)
			}
		}
	}
	if len(leaves) > 0 {
		leaves[0].route = ero
		graftRoutes(leaves)
	}
	return leaves
}

// graftRoutes puts before each secondary route the way to its first hop. The
// routes come in any order. One whose first hop is on no other route starts at
// this router, perhaps under another of its addresses.
func graftRoutes(leaves []leaf) {
	type place struct{ leaf, hop int }
	places := map[wire.ExplicitHop]place{}
	for i, lf := range leaves {
		for j, h := range lf.route[:min(len(lf.route), maxHops)] {
			h.Loose = false
			if _, seen := places[h]; !seen && (j > 0 || i == 0) {
				places[h] = place{i, j}
			}
		}
	}
	grafted := make([]wire.ERO, len(leaves))
	for i, lf := range leaves {
		route := lf.route
		// The length also ends routes that branch off one another in a circle.
		for at := i; at != 0 && len(route) > 0 && len(route) <= maxHops; {
			first := route[0]
			first.Loose = false
			parent, ok := places[first]
			if !ok {
				break
			}
			at, route = parent.leaf, slices.Concat(leaves[parent.leaf].route[:parent.hop+1], route[1:])
		}
		grafted[i] = route
	}
	for i := range leaves {
		leaves[i].route = grafted[i]
	}
}

// appendCompressed appends the S2L sub-LSP descriptor list.
func appendCompressed(objects []wire.Object, leaves []leaf) []wire.Object {
	for i, lf := range leaves {
		objects = append(objects, wire.S2LSubLSP{Dest: lf.dest})
		if i == 0 || len(lf.route) == 0 {
			continue
		}
		branch := 0
		for _, earlier := range leaves[:i] {
			for j := 0; j < min(len(lf.route), len(earlier.route)) && lf.route[j] == earlier.route[j]; j++ {
				branch = max(branch, j)
			}
		}
		objects = append(objects, wire.SERO(lf.route[branch:]))
	}
	return objects
}
