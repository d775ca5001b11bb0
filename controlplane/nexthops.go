package controlplane

import (
	"bytes"
	"net"

	"lsrd/controlplane/internal/kernel"
	"lsrd/internal/fib"
)

// nextHops keeps the MAC address of each next hop that an entry uses resolved,
// fresh, and known to the data plane.
type nextHops struct {
	publish func(fib.NextHop, net.HardwareAddr)
	probe   func(kernel.NeighborKey)

	cache   kernel.Neighbors
	indexes map[string]int // of the interfaces that are up
	inUse   map[fib.NextHop]*nextHop
	users   map[fib.Key][]*nextHop
}

type nextHop struct {
	fib.NextHop
	refs int
	mac  net.HardwareAddr // as published
}

func newNextHops(cache kernel.Neighbors, publish func(fib.NextHop, net.HardwareAddr), probe func(kernel.NeighborKey)) *nextHops {
	return &nextHops{
		publish: publish, probe: probe, cache: cache,
		inUse: make(map[fib.NextHop]*nextHop),
		users: make(map[fib.Key][]*nextHop),
	}
}

// hold resolves the next hops of out until they are released.
func (n *nextHops) hold(out []fib.NHLFE) []*nextHop {
	held := make([]*nextHop, len(out))
	for i, o := range out {
		nh := n.inUse[o.Via]
		if nh == nil {
			nh = &nextHop{NextHop: o.Via}
			n.inUse[o.Via] = nh
			n.refresh(nh, true)
		}
		nh.refs++
		held[i] = nh
	}
	return held
}

func (n *nextHops) release(held []*nextHop) {
	for _, nh := range held {
		if nh.refs--; nh.refs == 0 {
			delete(n.inUse, nh.NextHop)
			n.publish(nh.NextHop, nil)
		}
	}
}

// use records what the entry under key holds, and releases what it held before.
func (n *nextHops) use(key fib.Key, held []*nextHop) {
	n.release(n.users[key])
	if len(held) == 0 {
		delete(n.users, key)
	} else {
		n.users[key] = held
	}
}

func (n *nextHops) setInterfaces(indexes map[string]int) {
	n.indexes = indexes
	n.tend()
}

func (n *nextHops) setCache(cache kernel.Neighbors) {
	n.cache = cache
	n.tend()
}

func (n *nextHops) follow(c kernel.NeighborChange) {
	n.cache.Apply(c)
	for name, index := range n.indexes {
		if nh := n.inUse[fib.NextHop{Interface: name, Addr: c.Key.Addr}]; nh != nil && index == c.Key.Index {
			// One that has just failed waits for tend, so as not to ask in a
			// tight loop.
			n.refresh(nh, c.Removed || c.Neighbor.MAC != nil)
		}
	}
}

// tend asks again for every next hop that is unresolved or stale.
func (n *nextHops) tend() {
	for _, nh := range n.inUse {
		n.refresh(nh, true)
	}
}

func (n *nextHops) refresh(nh *nextHop, probe bool) {
	key, entry := n.lookup(nh.NextHop)
	if !bytes.Equal(entry.MAC, nh.mac) {
		nh.mac = entry.MAC
		n.publish(nh.NextHop, nh.mac)
	}
	if probe && key.Index != 0 && !entry.Tended {
		n.probe(key)
	}
}

func (n *nextHops) lookup(nh fib.NextHop) (kernel.NeighborKey, kernel.Neighbor) {
	key := kernel.NeighborKey{Index: n.indexes[nh.Interface], Addr: nh.Addr}
	return key, n.cache[key]
}
