package controlplane

import (
	"maps"
	"net/netip"
	"slices"

	"lsrd/controlplane/internal/kernel"
	"lsrd/internal/fib"
)

// A strict hop may be a neighbour's router ID although the IP route to that ID
// goes another way, as it does around the costly links that backups use. lsrd
// runs no IGP that could tell, so it asks the links.

const (
	// maxSought bounds the router IDs that are remembered. A peer chooses them.
	maxSought = 256
	// A search that fails is repeated, less and less often, down to once in
	// this many tend intervals.
	slowestSearch = 64
)

// adjacencies is what is known of where router IDs are attached.
type adjacencies struct {
	prober  *kernel.Prober
	answers chan kernel.Answer
	sought  map[netip.Addr]*search
	token   uint16
}

// search is the hunt for one router ID.
type search struct {
	age    int // in tend intervals
	probes map[uint16]*probe
	found  fib.NextHop
}

// probe is a search on one link.
type probe struct {
	link   kernel.Link
	local  netip.Addr
	echoed bool
}

func (d *daemon) openAdjacencies() error {
	prober, err := kernel.NewProber()
	if err != nil {
		return err
	}
	answers := make(chan kernel.Answer, batch)
	d.adjacencies = adjacencies{prober: prober, answers: answers, sought: make(map[netip.Addr]*search)}
	d.readers.Go(func() {
		for a, err := prober.Next(); err == nil; a, err = prober.Next() {
			select {
			case answers <- a:
			default: // the search is repeated
			}
		}
	})
	return nil
}

// Adjacent implements rsvp.Adjacencies. Until a link has answered, the IP route
// is the best guess, and it is usually right.
func (v routeView) Adjacent(id netip.Addr) (fib.NextHop, bool) {
	a := &v.d.adjacencies
	s := a.sought[id]
	if s == nil && len(a.sought) == maxSought {
		maps.DeleteFunc(a.sought, func(_ netip.Addr, s *search) bool { return !s.found.Addr.IsValid() })
	}
	if s == nil && len(a.sought) < maxSought {
		a.sought[id] = new(search)
	}
	if s != nil && s.found.Addr.IsValid() {
		return s.found, true
	}
	return v.Lookup(id)
}

// seek probes for the router IDs whose turn it is. The first try is only where
// the route leads, so that in the usual case no other link hears of it.
func (d *daemon) seek() {
	a := &d.adjacencies
	for id, s := range a.sought {
		s.age++
		if s.found.Addr.IsValid() || s.age&(s.age-1) != 0 && s.age%slowestSearch != 0 {
			continue
		}
		routed, hasRoute := d.nextHop(id, "")
		s.probes = make(map[uint16]*probe)
		for name, ifc := range d.interfaces {
			local := port(ifc.cfg, ifc.link).Addr4
			if !ifc.core() || !ifc.link.Up() || !local.IsValid() || s.age == 1 && hasRoute && routed.Interface != name {
				continue
			}
			a.token++
			s.probes[a.token] = &probe{link: ifc.link, local: local}
			_ = a.prober.Ping(ifc.link.Index, local, id, a.token) // as good as unanswered
		}
	}
}

func (d *daemon) probeAnswered(answer kernel.Answer) {
	for id, s := range d.adjacencies.sought {
		p := s.probes[answer.Token]
		if p == nil || answer.Echo != (answer.From == id) {
			continue
		}
		via := fib.NextHop{Interface: p.link.Name, Addr: answer.From}
		if answer.Echo {
			// The ping went by a route out of that link, or else to a MAC address.
			p.echoed = true
			via, _ = d.nextHop(id, p.link.Name)
			if _, entry := d.table.nextHops.lookup(fib.NextHop{Interface: p.link.Name, Addr: id}); entry.MAC != nil {
				_ = d.adjacencies.prober.Expire(p.link.Index, entry.MAC, p.local, d.cfg.RouterID, answer.Token) // likewise
			}
		}
		if p.echoed && d.onLink(via) {
			s.found, s.probes, d.rerouted = via, nil, true
		}
	}
}

// onLink reports whether nh is another machine's address on a link that is up.
func (d *daemon) onLink(nh fib.NextHop) bool {
	link := d.links.ByName[nh.Interface]
	return link.Up() && !d.routes.IsLocal(nh.Addr) &&
		slices.ContainsFunc(link.Addrs, func(p netip.Prefix) bool { return p.Contains(nh.Addr) })
}

// reviewAdjacencies starts afresh every search that a change of links may affect.
func (d *daemon) reviewAdjacencies() {
	for _, s := range d.adjacencies.sought {
		if !d.onLink(s.found) {
			*s = search{}
		}
	}
}
