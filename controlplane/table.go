package controlplane

import (
	"fmt"
	"net/netip"

	"lsrd/controlplane/internal/kernel"
	"lsrd/dataplane"
	"lsrd/internal/fib"
)

// table is the one way in to the forwarding table. With each entry it keeps
// what the entry depends on: its next hops resolved, and the prefixes of a
// tunnel steered into it.
type table struct {
	plane     *dataplane.Plane
	diversion *kernel.Diversion
	nextHops  *nextHops
	steering  *steering
	learned   *learned
	// protected holds the keys of the entries that act on a failure.
	protected map[fib.Key]bool
}

const firstHostInterface = "lsrd0"

func openTable(plane *dataplane.Plane, routes *kernel.RouteTable, routerID netip.Addr, warn func(error)) (*table, error) {
	cache, err := kernel.ReadNeighbors()
	if err != nil {
		return nil, fmt.Errorf("listing neighbours: %w", err)
	}
	host, index := plane.HostInterface()
	// The rules and routing tables are the namespace's, so it can have one daemon.
	if host != firstHostInterface {
		return nil, fmt.Errorf("another lsrd runs in this network namespace, which has %s already: stop it, or use `ip netns exec`", firstHostInterface)
	}
	if err := kernel.TuneHost(host); err != nil {
		warn(fmt.Errorf("cannot set up forwarding on %s: %w", host, err))
	}
	t := &table{plane: plane, protected: map[fib.Key]bool{}}
	if t.diversion, err = kernel.Divert(index, routerID); err != nil {
		return nil, err
	}
	t.nextHops = newNextHops(cache, plane.SetNeighbor, func(k kernel.NeighborKey) {
		if err := kernel.Probe(k); err != nil {
			warn(fmt.Errorf("resolving %v: %w", k.Addr, err))
		}
	})
	_, maxPrefixes := plane.Limits()
	t.learned = newLearned(routes, plane, t.diversion, maxPrefixes, warn)
	t.steering = t.learned.base
	return t, nil
}

func (t *table) close() error { return t.diversion.Close() }

// apply makes one change, or none if it fails. Packets are steered into an
// entry only after it is whole, and no longer by the time it goes.
func (t *table) apply(c fib.Change) error {
	if c.Entry == nil {
		t.steering.setLive(c.Key.Tunnel, false)
		delete(t.protected, c.Key)
		defer t.nextHops.use(c.Key, nil)
		return t.plane.Apply(c)
	}
	// Holding the next hops first resolves them before the first packet.
	held := t.nextHops.hold(c.Entry.NHLFEs())
	if err := t.plane.Apply(c); err != nil {
		t.nextHops.release(held)
		return err
	}
	t.nextHops.use(c.Key, held)
	if t.protected[c.Key] = true; !c.Entry.Protected() {
		delete(t.protected, c.Key)
	}
	t.steering.setLive(c.Key.Tunnel, true)
	return nil
}
