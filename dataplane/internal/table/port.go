package table

import (
	"fmt"
	"sync/atomic"

	"lsrd/bpf"
	"lsrd/internal/fib"
)

// Port is what the table knows of a network interface.
type Port struct {
	Ifindex  int
	MAC      [6]byte
	MTU      int
	MaxFrame int // that its AF_XDP sockets can receive
	Flags    bpf.PortFlags
	Up       bool
}

type port struct {
	Port
	number uint8
}

// PortNumber returns the number that SetPort will give a new port: the first
// free one from where the XDP program starts to look for the ifindex.
func (t *Table) PortNumber(ifindex int) (uint8, error) {
	for i := range bpf.MaxPorts {
		if n := uint8((ifindex + i) % bpf.MaxPorts); t.arrays.Ports[n].Ifindex == 0 {
			return n, nil
		}
	}
	return 0, fmt.Errorf("%w: it holds %d interfaces", ErrFull, bpf.MaxPorts)
}

// SetPort adds a port under a number from PortNumber, or updates it. Neither
// its number nor its ifindex may change.
func (t *Table) SetPort(name string, number uint8, p Port) {
	old := t.ports[name]
	t.ports[name] = &port{p, number}

	shared := &t.arrays.Ports[number]
	atomic.StoreUint64(&shared.Link, uint64(bpf.NewLink(bpf.NewMAC(p.MAC), p.Flags)))
	atomic.StoreUint32(&shared.Mtu, uint32(p.MTU))
	atomic.StoreUint32(&shared.MaxFrame, uint32(p.MaxFrame))
	atomic.StoreUint32(&shared.Number, uint32(number))
	atomic.StoreUint32(&shared.Ifindex, uint32(p.Ifindex)) // last: it publishes the rest
	if old == nil || old.Up != p.Up {
		t.refreshAdjacencies(name)
	}
}

// RemovePort takes a port out, and waits until no reader is using its number.
func (t *Table) RemovePort(name string) error {
	p := t.ports[name]
	if p == nil {
		return nil
	}
	delete(t.ports, name)
	t.refreshAdjacencies(name)
	atomic.StoreUint32(&t.arrays.Ports[p.number].Ifindex, 0)
	return t.synchronize()
}

// SetNeighbor records a neighbour's MAC address. Anything that is not one
// leaves the neighbour unresolved.
func (t *Table) SetNeighbor(hop fib.NextHop, mac []byte) {
	if len(mac) == 6 {
		t.neighbors[hop] = bpf.NewMAC([6]byte(mac))
	} else {
		delete(t.neighbors, hop)
	}
	if number, used := t.adjacencies.byKey[hop]; used {
		t.writeAdjacency(number, hop)
	}
}

func (t *Table) acquireAdjacency(hop fib.NextHop) uint16 {
	number, fresh := t.adjacencies.acquire(hop)
	if fresh {
		t.writeAdjacency(number, hop)
	}
	return uint16(number)
}

func (t *Table) refreshAdjacencies(portName string) {
	for hop, number := range t.adjacencies.byKey {
		if hop.Interface == portName {
			t.writeAdjacency(number, hop)
		}
	}
}

func (t *Table) writeAdjacency(number uint32, hop fib.NextHop) {
	a := bpf.NewAdjacency(0, 0, bpf.PortDown)
	if p := t.ports[hop.Interface]; p != nil && p.Up {
		a = bpf.NewAdjacency(0, p.number, bpf.Unresolved)
		if mac, resolved := t.neighbors[hop]; resolved {
			a = bpf.NewAdjacency(mac, p.number, bpf.Ready)
		}
	}
	t.failures.write(number, adjacency{hop, a})
}
