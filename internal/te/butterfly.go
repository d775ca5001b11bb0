package te

import (
	"net/netip"
	"slices"

	"lsrd/internal/units"
)

// Flow is one of two LSPs that are to be coded together.
type Flow struct {
	From, To  netip.Addr
	Bandwidth units.Rate
	Affinity  Affinity
}

// Wing is one flow's part of a butterfly.
type Wing struct {
	Encoder netip.Addr
	// Main goes to the flow's own tail, through the encoder and the shared
	// links. Side takes a plain copy to the other flow's tail.
	Main, Side Path
}

// Butterfly returns own's part of a butterfly with partner: the two flows meet
// at an encoder, share at least one link and part again, and each has a side
// path to the other's tail. Only the side paths may cross each other.
//
// The two heads do not confer, so the answer depends only on what both know
// alike: not on which of them asks, nor on unreserved bandwidth. Encoders and
// forks are tried in order of total metric, within a fixed effort, and the paths
// between them are found greedily.
func (p *Planner) Butterfly(own, partner Flow) (Wing, error) {
	b, mine := butterfly{p: p, flows: [2]Flow{own, partner}}, 0
	if partner.From.Less(own.From) {
		b.flows, mine = [2]Flow{partner, own}, 1
	}
	for i, f := range b.flows {
		var err error
		if b.heads[i], b.tails[i], err = p.ends(&Request{From: f.From, To: f.To}); err != nil {
			return Wing{}, err
		}
		b.usable[i] = func(k *Link) bool { return f.Affinity.Allows(k.Groups) && k.Reservable >= f.Bandwidth }
	}
	b.ends = slices.Concat(b.heads[:], b.tails[:])
	if len(slices.Compact(slices.Sorted(slices.Values(b.ends)))) < len(b.ends) {
		return Wing{}, noPath(Connectivity, "a butterfly needs two heads and two tails that are four different routers")
	}
	limit := p.Work + effort
	todo, choices := b.candidates(p.Work + effort/2)
	for len(todo) > 0 && p.Work < limit {
		c := choices[todo.pop().item]
		if wings, ok := b.build(c[0], c[1]); ok {
			return wings[mine], nil
		}
	}
	return Wing{}, noPath(Disjointness, "found no butterfly with the LSP from %v to %v: it takes a link that both can share, "+
		"and a separate path from each head to the other's tail", partner.From, partner.To)
}

type butterfly struct {
	p            *Planner
	flows        [2]Flow
	heads, tails [2]int32
	ends         []int32
	usable       [2]filter
}

// avoiding allows what leads to none of the routers taken, but for the goal.
func avoiding(taken []int32, goal int32) filter {
	return func(k *Link) bool { return k.to == goal || !slices.Contains(taken, k.to) }
}

// candidates returns pairs of an encoder and a fork, in a queue by metric. It
// takes the way from a tail for the way to it, which only affects the order.
func (b *butterfly) candidates(limit int) (todo queue, choices [][2]int32) {
	inside := avoiding(b.ends, everywhere)
	// near returns the routers that both ends reach, by the sum of the metrics.
	near := func(ends [2]int32, usable [2]filter) (q queue) {
		s0 := b.p.run(search{usable: inside.and(usable[0])}, ends[0], everywhere)
		s1 := b.p.run(search{usable: inside.and(usable[1])}, ends[1], everywhere)
		m0, m1 := s0.metrics(), s1.metrics()
		for n := range m0 {
			if s0.settled[n] != 0 && s1.settled[n] != 0 {
				q.push(entry{m0[n] + m1[n], int32(n)})
			}
		}
		return q
	}
	forks := near(b.tails, [2]filter{anyLink, anyLink})
	for encoders := near(b.heads, b.usable); len(encoders) > 0 && b.p.Work < limit; {
		e := encoders.pop()
		trunk := b.p.run(search{usable: inside.and(b.usable[0]).and(b.usable[1])}, e.item, everywhere)
		metrics := trunk.metrics()
		for _, f := range forks {
			if f.item != e.item && trunk.settled[f.item] != 0 {
				todo.push(entry{e.key + metrics[f.item] + f.key, int32(len(choices))})
				choices = append(choices, [2]int32{e.item, f.item})
			}
		}
	}
	return todo, choices
}

func (b *butterfly) build(encoder, fork int32) (wings [2]Wing, ok bool) {
	taken := append(slices.Clone(b.ends), encoder, fork)
	ok = true
	find := func(from, to int32, usable filter) (path Path) {
		if ok {
			path = b.p.shortest(from, to, usable.and(avoiding(taken, to)), 0)
			ok = path != nil
		}
		return path
	}
	take := func(path Path) Path {
		for _, k := range path {
			taken = append(taken, k.to)
		}
		return path
	}
	// The coded packets go all the way to both tails.
	coded := b.usable[0].and(b.usable[1])
	trunk := take(find(encoder, fork, coded))
	for i := range wings {
		wings[i].Encoder = b.p.Graph.routers[encoder]
		wings[i].Main = slices.Concat(take(find(b.heads[i], encoder, b.usable[i])), trunk, take(find(fork, b.tails[i], coded)))
	}
	for i := range wings {
		wings[i].Side = find(b.heads[i], b.tails[1-i], b.usable[i])
	}
	return wings, ok
}
