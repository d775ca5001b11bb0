package te

// suurballe returns the two paths of least total metric that share no router
// but their ends. The second search may run backwards along the first path, and
// the links that it so undoes belong to neither.
func (p *Planner) suurballe(from, to int32, usable filter) (pair, bool) {
	tree := p.run(search{usable: usable}, from, everywhere)
	first := tree.path(to)
	if first == nil {
		return pair{}, false
	}
	res := residual{g: p.Graph, usable: usable, potential: tree.metrics(), entered: map[int32]*Link{}}
	for _, k := range first {
		res.entered[k.to] = k
	}
	p.Work += 2 * len(p.Graph.links)
	second := res.search(from, to)
	if second == nil {
		return pair{}, false
	}

	undone := map[*Link]bool{}
	for _, k := range second {
		undone[k] = res.entered[k.to] == k
	}
	var starts []*Link
	onward := map[int32]*Link{}
	for _, k := range append(first, second...) {
		if k.from == from {
			starts = append(starts, k)
		} else if !undone[k] {
			onward[k.from] = k
		}
	}
	var both pair
	for i, k := range starts {
		for ; k != nil; k = onward[k.to] {
			both[i] = append(both[i], k)
		}
	}
	return both, true
}

// metrics returns the metric of the way to each router, after a search that
// went everywhere with no hop limit.
func (s *search) metrics() []uint64 {
	ofLabel := make([]uint64, len(s.labels))
	for i, l := range s.labels {
		if l.hops > 0 {
			ofLabel[i] = ofLabel[l.parent] + uint64(s.g.arcs[l.link].metric)
		}
	}
	ofRouter := make([]uint64, len(s.settled))
	for n, i := range s.settled {
		ofRouter[n] = ofLabel[i]
	}
	return ofRouter
}

// residual is the graph that a first path leaves. Each router n is split into a
// way in, 2n, and a way out, 2n+1, between which only one path can pass.
type residual struct {
	g      *Graph
	usable filter
	// potential makes the length of every arc zero or more.
	potential []uint64
	// entered holds the link by which the first path reaches each of its routers.
	entered map[int32]*Link
}

// search returns the links of the shortest way, in either direction, or nil.
func (r *residual) search(from, to int32) (links []*Link) {
	type visit struct {
		seen, done bool
		distance   uint64
		previous   int32
		link       *Link
	}
	visits := make([]visit, 2*len(r.g.routers))
	start, goal := 2*from+1, 2*to
	visits[start].seen = true
	for todo := (queue{{item: start}}); len(todo) > 0 && !visits[goal].done; {
		at := todo.pop()
		if visits[at.item].done {
			continue
		}
		visits[at.item].done = true
		r.arcs(at.item, func(next int32, length uint64, k *Link) {
			if v, d := &visits[next], at.key+length; next/2 != from && (!v.seen || d < v.distance) {
				*v = visit{seen: true, distance: d, previous: at.item, link: k}
				todo.push(entry{d, next})
			}
		})
	}
	for at := goal; visits[goal].done && at != start; at = visits[at].previous {
		if k := visits[at].link; k != nil {
			links = append(links, k)
		}
	}
	return links
}

func (r *residual) arcs(half int32, visit func(next int32, length uint64, k *Link)) {
	n, isOut := half/2, half%2 == 1
	switch back := r.entered[n]; {
	case !isOut && back != nil:
		visit(2*back.from+1, 0, back)
	case !isOut:
		visit(half+1, 0, nil)
	case back != nil:
		visit(half-1, 0, nil)
	}
	if !isOut {
		return
	}
	for _, k := range r.g.links[r.g.first[n]:r.g.first[n+1]] {
		if r.entered[k.to] != k && r.usable(k) {
			visit(2*k.to, r.potential[n]+uint64(k.Metric)-r.potential[k.to], k)
		}
	}
}
