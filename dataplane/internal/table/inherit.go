package table

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"

	"lsrd/bpf"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/units"
)

// inherited marks the IDs of the tunnels and aliases of an earlier process, whose
// table holds only index keys. This process counts its own from 1.
const inherited = 1 << 31

// Legacy is the table of an earlier process, and what is left of it in this one.
type Legacy struct {
	// Labels are all the incoming labels that were in use.
	Labels []mpls.Label

	// entries lacks those with state, which ended with the process.
	entries   map[fib.Key]*fib.Entry
	prefixes  map[netip.Prefix]bpf.Target
	aliases   map[fib.AliasID]fib.TunnelID
	neighbors map[fib.NextHop][]byte
}

// ReadLegacy decodes a table, and trusts nothing in it. names are those of the
// interfaces, by index.
func ReadLegacy(a bpf.Arrays, prefixes map[netip.Prefix]bpf.Target, names map[int]string) (*Legacy, error) {
	l := &Legacy{
		entries: map[fib.Key]*fib.Entry{}, prefixes: prefixes,
		aliases: map[fib.AliasID]fib.TunnelID{}, neighbors: map[fib.NextHop][]byte{},
	}
	for i, slot := range a.Index {
		index := uint32(i)
		if slot == 0 {
			continue
		}
		if isAlias(index) {
			l.aliases[fib.AliasID(inherited|index)] = fib.TunnelID(inherited | slot)
			continue
		}
		key := fib.FTN(fib.TunnelID(inherited | index))
		if index < bpf.FirstTunnelKey {
			key = fib.ILM(mpls.Label(index))
			l.Labels = append(l.Labels, key.Label)
		}
		entry, err := l.readEntry(a, slot, names)
		if entry != nil {
			l.entries[key], err = entry, validate(key, entry)
		}
		if err != nil {
			return nil, fmt.Errorf("%v: %w", key, err)
		}
	}
	for prefix, to := range prefixes {
		if !prefix.IsValid() || to.Depth > fib.MaxServiceLabels {
			return nil, fmt.Errorf("prefix %v has %d labels", prefix, to.Depth)
		}
	}
	return l, nil
}

// readEntry undoes Table.write. It returns nil for an entry with state.
func (l *Legacy) readEntry(a bpf.Arrays, first uint32, names map[int]string) (*fib.Entry, error) {
	e := new(fib.Entry)
	for n, length := first, 1; n != 0; n, length = a.Slots[n].Next, length+1 {
		if int(n) >= len(a.Slots) || length > fib.MaxBranches {
			return nil, errors.New("its chain of slots is broken")
		}
		s := &a.Slots[n]
		if int(s.Depth) > len(s.Labels) || int(s.Adjacency) >= len(a.Adjacencies) {
			return nil, fmt.Errorf("slot %d is out of bounds", n)
		}
		if s.Flags&bpf.SlotOut != 0 {
			via := l.readAdjacency(a, bpf.Adjacency(a.Adjacencies[s.Adjacency]), names)
			e.Out = append(e.Out, fib.NHLFE{Labels: labelsOf(s.Labels[:s.Depth]), Via: via})
		}
	}
	s := &a.Slots[first]
	if s.Flags&bpf.SlotState != 0 {
		return nil, nil
	}
	e.Local, e.Reserved = s.Flags&bpf.SlotLocal != 0, units.Rate(s.ReservedKbit)*units.Kbit
	if s.Flags&bpf.SlotPipe != 0 {
		e.TTL = mpls.Pipe
	}
	if s.Mtu <= math.MaxInt32 {
		e.MTU = int(s.Mtu)
	}
	if s.Flags&bpf.SlotBackup != 0 {
		if len(e.Out) != 2 {
			return nil, errors.New("its backup is missing")
		}
		e.Out, e.Backup = e.Out[:1], &e.Out[1]
	}
	return e, nil
}

// readAdjacency returns a next hop that resolves as the adjacency did. The table
// holds no IP address, so its address is the MAC address within 100::/64, which no
// real neighbour has (RFC 6666).
func (l *Legacy) readAdjacency(a bpf.Arrays, adjacency bpf.Adjacency, names map[int]string) fib.NextHop {
	if adjacency.State() != bpf.Ready {
		return fib.NextHop{}
	}
	mac := binary.LittleEndian.AppendUint64(nil, uint64(adjacency.MAC()))[:6]
	addr := [16]byte{0: 1}
	copy(addr[10:], mac)
	hop := fib.NextHop{Interface: names[int(a.Ports[adjacency.Port()].Ifindex)], Addr: netip.AddrFrom16(addr)}
	l.neighbors[hop] = mac
	return hop
}

func labelsOf(words []uint32) (labels []mpls.Label) {
	for _, word := range words {
		labels = append(labels, mpls.LSE(word).Label())
	}
	return labels
}

// Inherit adds what l has and the table lacks. That is stale until it is set
// anew. What does not fit is left out, and the error is about the first of it.
func (t *Table) Inherit(l *Legacy) (first error) {
	added := func(err error) bool {
		if first == nil {
			first = err
		}
		return err == nil
	}
	for hop, mac := range l.neighbors {
		t.SetNeighbor(hop, mac)
	}
	for key, entry := range l.entries {
		if t.entries[key] != nil || !added(t.Apply(fib.Change{Key: key, Entry: entry})) {
			delete(l.entries, key)
		}
	}
	for alias, tunnel := range l.aliases {
		added(t.SetAlias(alias, tunnel))
	}
	for prefix, to := range l.prefixes {
		if _, known := t.prefixes.Load().Get(prefix.Masked()); known || !added(t.inheritPrefix(prefix, to)) {
			delete(l.prefixes, prefix)
		}
	}
	t.stale = *l
	return first
}

func (t *Table) inheritPrefix(prefix netip.Prefix, to bpf.Target) error {
	switch {
	case to.Key == 0:
		return t.SetPrefix(prefix, 0)
	case isAlias(to.Key):
		return t.SetService(prefix, fib.AliasID(inherited|to.Key), labelsOf(to.Labels[:to.Depth]))
	}
	return t.SetPrefix(prefix, fib.TunnelID(inherited|to.Key))
}

// Stale reports whether the entry under key is an earlier process's.
func (t *Table) Stale(key fib.Key) bool { return t.stale.entries[key] != nil }

// Sweep removes all that is stale.
func (t *Table) Sweep() (err error) {
	l := t.stale
	t.stale = Legacy{}
	for prefix := range l.prefixes {
		err = errors.Join(err, t.DeletePrefix(prefix))
	}
	for alias := range l.aliases {
		err = errors.Join(err, t.SetAlias(alias, 0))
	}
	for key := range l.entries {
		t.remove(key)
	}
	for hop := range l.neighbors {
		delete(t.neighbors, hop) // the adjacency stays for packets in flight
	}
	return err
}
