package kernel

import (
	"context"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// NeighborKey names an entry of the ARP or NDP cache.
type NeighborKey struct {
	Index int
	Addr  netip.Addr
}

// Neighbor is such an entry. The zero value stands for one that is absent.
type Neighbor struct {
	// MAC is nil unless it is known and has not been found wrong.
	MAC net.HardwareAddr
	// Tended says that the entry needs no Probe: it is permanent, was lately
	// confirmed, or is being checked.
	Tended bool
}

// Neighbors mirrors the kernel's caches, which gc_thresh3 bounds.
type Neighbors map[NeighborKey]Neighbor

// NeighborChange is the new state of one entry.
type NeighborChange struct {
	Key      NeighborKey
	Neighbor Neighbor
	Removed  bool
}

// Apply follows one change.
func (n Neighbors) Apply(c NeighborChange) {
	if c.Removed {
		delete(n, c.Key)
	} else {
		n[c.Key] = c.Neighbor
	}
}

// Probe makes the kernel resolve or confirm a neighbour, as it would if it had
// a packet for it. Frames that bypass the kernel never prompt it to.
//
// It must not be called for a permanent entry, which would cease to be one.
func Probe(k NeighborKey) error {
	return netlink.NeighSet(&netlink.Neigh{LinkIndex: k.Index, IP: k.Addr.AsSlice(), Flags: netlink.NTF_USE})
}

// ReadNeighbors lists the ARP and NDP caches.
func ReadNeighbors() (Neighbors, error) {
	list, err := dump(func() ([]netlink.Neigh, error) { return netlink.NeighList(0, netlink.FAMILY_ALL) })
	if err != nil {
		return nil, err
	}
	all := make(Neighbors, len(list))
	for _, n := range list {
		if c, ok := convertNeighbor(&n); ok {
			all.Apply(c)
		}
	}
	return all, nil
}

func convertNeighbor(n *netlink.Neigh) (NeighborChange, bool) {
	const (
		checked = netlink.NUD_PERMANENT | netlink.NUD_NOARP | netlink.NUD_REACHABLE | netlink.NUD_DELAY | netlink.NUD_PROBE
		valid   = checked | netlink.NUD_STALE
	)
	c := NeighborChange{Key: NeighborKey{n.LinkIndex, toAddr(n.IP)}}
	c.Neighbor.Tended = n.State&(checked|netlink.NUD_INCOMPLETE) != 0
	if n.State&valid != 0 && len(n.HardwareAddr) == 6 {
		c.Neighbor.MAC = n.HardwareAddr
	}
	return c, (n.Family == unix.AF_INET || n.Family == unix.AF_INET6) && n.Flags&netlink.NTF_PROXY == 0
}

func (w *Watcher) watchNeighbors(ctx context.Context) error {
	updates, err := subscribe(ctx, netlink.NeighSubscribe)
	if err != nil {
		return err
	}
	all, err := ReadNeighbors()
	if err != nil {
		return err
	}
	w.send(ctx, all)
	for u := range updates {
		if c, ok := convertNeighbor(&u.Neigh); ok {
			c.Removed = u.Type == unix.RTM_DELNEIGH
			w.send(ctx, c)
		}
	}
	return errLost
}
