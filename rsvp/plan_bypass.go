package rsvp

import (
	"net/netip"
	"slices"

	"lsrd/internal/te"
	"lsrd/internal/units"
)

// The computed answer to a point of local repair (RFC 4090 section 6.2).

// maxBypassAnswers bounds those that are remembered; then they start afresh.
const maxBypassAnswers = 1 << 16

// bypassQuestion is a BackupRequest that can be compared.
type bypassQuestion struct {
	// next is the far end of the link to protect. node says that the router there
	// is to be avoided too.
	next, to  netip.Addr
	node      bool
	bandwidth units.Rate
	setup     uint8
	affinity  Affinity
	maxHops   int
}

// bypassAnswer is a path, or nil, and the shape of the topology that it was last
// checked against.
type bypassAnswer struct {
	path  te.Path
	shape uint64
}

// BackupPaths implements BackupPaths. It offers a path with the bandwidth, and
// then the shortest.
func (x *computedPaths) BackupPaths(r BackupRequest) (ways []Leaf) {
	if x.planner.Graph == nil || len(r.To) == 0 {
		return nil
	}
	q := bypassQuestion{r.AvoidLink.Addr, r.To[0], len(r.AvoidNode) > 0, 0, r.Setup, r.Affinity, r.MaxHops}
	shortest := x.bypass(q, nil)
	if shortest == nil {
		return nil
	}
	if q.bandwidth = r.Bandwidth; q.bandwidth > 0 {
		if wide := x.bypass(q, shortest); wide != nil && !wide.Same(shortest) {
			ways = append(ways, explicit(q.to, wide))
		}
	}
	return append(ways, explicit(q.to, shortest))
}

// bypass answers from memory while it can. Thousands of LSPs ask the same, and to
// change a bypass that still does its job would leave them a moment without one.
func (x *computedPaths) bypass(q bypassQuestion, hint te.Path) te.Path {
	old, known := x.bypasses[q]
	if known && old.shape == x.shape {
		return old.path
	}
	p := planning{Planner: &x.planner}
	r := bypassRequest(p.Graph, x.e.settings.RouterID, q)
	unsized := r
	unsized.Bandwidth = 0 // the database counts the bypass's own reservation against it
	path := p.admitted(unsized, old.path)
	if len(path) == 0 {
		path = p.admitted(r, hint)
	}
	if len(path) == 0 {
		x.e.counters[pathsComputed]++
		path, _ = p.Path(r)
	}
	if _, listed := p.Graph.Find(old.path); path == nil && !listed {
		path = old.path // it may be the database that has failed
	}
	if x.bypasses == nil || len(x.bypasses) == maxBypassAnswers {
		x.bypasses = map[bypassQuestion]bypassAnswer{}
	}
	x.bypasses[q] = bypassAnswer{path, x.shape}
	return path
}

// bypassRequest keeps clear of the link, of whatever shares a risk with it, and
// perhaps of the next router.
func bypassRequest(g *te.Graph, plr netip.Addr, q bypassQuestion) te.Request {
	r := te.Request{From: plr, To: q.to, Bandwidth: q.bandwidth, Priority: q.setup, Affinity: te.Affinity(q.affinity), HopLimit: q.maxHops + 1}
	r.Exclude.Links = []netip.Addr{q.next}
	if q.node {
		r.Exclude.Routers = []netip.Addr{q.next}
	}
	out := g.From(plr)
	if i := slices.IndexFunc(out, func(k *te.Link) bool { return k.Hop() == q.next }); i >= 0 {
		r.Exclude.SRLGs, r.Exclude.Arcs = out[i].SRLGs, out[i:i+1]
		if out[i].Local.IsValid() {
			r.Exclude.Links = append(r.Exclude.Links, out[i].Local)
		}
	}
	return r
}

// bypasses returns the way round that each router on a path would compute.
func (p planning) bypasses(path te.Path) (all []PlannedLeaf) {
	t := p.tunnel
	if t.Protection.Mode != Facility && t.Protection.Mode != OneToOne {
		return nil
	}
	rates := []units.Rate{p.request.Bandwidth, 0}
	if t.Protection.BestEffort {
		rates = rates[1:]
	}
	for i, k := range path {
		var choices []bypassQuestion
		for _, merge := range slices.Backward(path[i:min(i+2, len(path))]) {
			for _, rate := range rates {
				if node := merge != k; !node || !t.Protection.LinkOnly {
					choices = append(choices, bypassQuestion{k.Hop(), merge.To, node, rate, t.Setup, t.Affinity, maxHops})
				}
			}
		}
		way := PlannedLeaf{To: k.To, Kind: PathNone, Reason: "no other path leads there from " + k.From.String()}
		for _, q := range choices {
			if found, err := p.Path(bypassRequest(p.Graph, k.From, q)); err == nil {
				way = PlannedLeaf{To: q.to, Kind: PathComputed, Path: found}
				break
			}
		}
		all = append(all, way)
	}
	return all
}
