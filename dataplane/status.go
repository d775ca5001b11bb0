package dataplane

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"go.uber.org/zap"

	"lsrd/internal/fib"
)

// Entries returns every entry: labels in order, then tunnels.
func (p *Plane) Entries() []EntryStatus {
	p.mu.Lock()
	defer p.mu.Unlock()
	keys := slices.SortedFunc(p.table.Keys(), func(a, b fib.Key) int {
		return cmp.Or(cmp.Compare(a.Tunnel, b.Tunnel), cmp.Compare(a.Label, b.Label))
	})
	entries := make([]EntryStatus, len(keys))
	for i, key := range keys {
		entries[i], _ = p.entry(key)
	}
	return entries
}

// Entry returns the entry under key, if there is one.
func (p *Plane) Entry(key fib.Key) (EntryStatus, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.entry(key)
}

func (p *Plane) entry(key fib.Key) (EntryStatus, bool) {
	s, ok := p.table.Status(key)
	return EntryStatus{Key: key, Entry: s.Entry, Offloaded: p.offload && s.Stateless, Stale: p.table.Stale(key), Packets: s.Packets, Bytes: s.Bytes}, ok
}

// Ports returns the attached ports, by name.
func (p *Plane) Ports() []PortStatus {
	p.mu.Lock()
	defer p.mu.Unlock()
	ports := make([]PortStatus, 0, len(p.ports))
	for _, name := range slices.Sorted(maps.Keys(p.ports)) {
		pt := p.ports[name]
		sockets := p.engine.Port(pt.number)
		s := PortStatus{
			Name: name, XDPMode: "generic", ZeroCopy: sockets.ZeroCopy, Detour: pt.detoured, Queues: pt.device.Queues, Redirect: pt.redirect,
			QueuedBytes: sockets.QueuedBytes, QueueDrops: sockets.QueueDrops,
		}
		if pt.native() {
			s.XDPMode = "native"
		}
		ports = append(ports, s)
	}
	return ports
}

// Counters returns every counter by name. Those that start with "drop_" count
// lost packets.
func (p *Plane) Counters() map[string]uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	xdp, xdpErr := p.program.Counters()
	hostDrops, tunErr := p.tun.Dropped()
	if err := errors.Join(xdpErr, tunErr); err != nil {
		p.log.Error("some counters read as zero", zap.Error(err))
	}
	counters := p.engine.Counters(xdp)
	counters["drop_host_queue_full"] = hostDrops
	return counters
}
