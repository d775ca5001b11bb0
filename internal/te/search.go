package te

import "slices"

// distance orders paths by metric and then by hops, or for a search that wants
// the fewest hops the other way round.
type distance = uint64

const (
	hopBits    = 15 // enough for MaxRouters
	metricBits = 32 + hopBits
	everywhere = -1 // as the goal of a search
)

// label is one way to reach a router.
type label struct {
	node, hops int32
	parent     int32 // the label before it
	link       int32
}

// search is Dijkstra's algorithm. Under a hop limit a router may be settled
// again, by a dearer way with fewer hops, which makes the answer exact.
type search struct {
	usable     filter
	hopLimit   int32
	fewestHops bool

	g      *Graph
	labels []label
	// settled holds, for each router, its latest final label, or 0 for none.
	settled []int32
}

// shortest returns the best path, or nil.
func (p *Planner) shortest(from, to int32, usable filter, hopLimit int) Path {
	path := p.run(search{usable: usable}, from, to).path(to)
	if hopLimit > 0 && len(path) > hopLimit {
		return p.run(search{usable: usable, hopLimit: int32(hopLimit)}, from, to).path(to)
	}
	return path
}

func (p *Planner) run(s search, from, goal int32) *search {
	g := p.Graph
	p.Work += searchOverhead + len(g.routers)/4
	s.g, s.settled = g, make([]int32, len(g.routers))
	s.labels = append(make([]label, 1, 2*len(g.routers)), label{node: from})
	offered := make([]distance, len(g.routers))
	for todo := (queue{{item: 1}}); len(todo) > 0; {
		next := todo.pop()
		at := s.labels[next.item]
		if s.dominated(at.node, at.hops) {
			continue
		}
		if s.settled[at.node] = next.item; at.node == goal {
			break
		}
		if s.hopLimit > 0 && at.hops == s.hopLimit {
			continue
		}
		first, end := g.first[at.node], g.first[at.node+1]
		p.Work += int(end - first)
		for i := first; i < end; i++ {
			to, d := g.arcs[i].to, next.key+s.length(g.arcs[i].metric)
			beaten := s.hopLimit == 0 && offered[to] != 0 && offered[to] <= d
			if beaten || s.dominated(to, at.hops+1) || !s.usable(g.links[i]) {
				continue
			}
			offered[to] = d
			todo.push(entry{d, int32(len(s.labels))})
			s.labels = append(s.labels, label{node: to, hops: at.hops + 1, parent: next.item, link: i})
		}
	}
	return &s
}

// searchOverhead is the Work of a search that looks at nothing.
const searchOverhead = 50

func (s *search) length(metric uint32) distance {
	if s.fewestHops {
		return 1<<metricBits | distance(metric)
	}
	return distance(metric)<<hopBits | 1
}

// dominated reports whether a way that is no dearer is also as good in hops.
func (s *search) dominated(node, hops int32) bool {
	best := s.settled[node]
	return best != 0 && (s.hopLimit == 0 || s.labels[best].hops <= hops)
}

// path returns the way to a router, or nil.
func (s *search) path(to int32) (path Path) {
	for at := s.labels[s.settled[to]]; at.hops > 0; at = s.labels[at.parent] {
		path = append(path, s.g.links[at.link])
	}
	slices.Reverse(path)
	return path
}

// queue is a binary heap, without the allocation that container/heap makes for
// each entry. Of equal keys the lower item comes first.
type queue []entry

type entry struct {
	key  uint64
	item int32
}

func (a entry) before(b entry) bool { return a.key < b.key || a.key == b.key && a.item < b.item }

func (q *queue) push(e entry) {
	h := append(*q, e)
	for i := len(h) - 1; i > 0 && h[i].before(h[(i-1)/2]); i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
	*q = h
}

func (q *queue) pop() entry {
	h := *q
	top, last := h[0], len(h)-1
	h[0], h = h[last], h[:last]
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && h[child+1].before(h[child]) {
			child++
		}
		if !h[child].before(h[i]) {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	*q = h
	return top
}
