package forward

// This file is the short way for most frames: a swap or a push of one label, from
// one chunk-sharing socket to another. Where anything more is needed its functions
// change nothing and report false, and input.go takes the frame.

import (
	"net/netip"

	"lsrd/bpf"
	"lsrd/dataplane/internal/ipmsg"
	"lsrd/internal/mpls"
	"lsrd/internal/seq"
	"lsrd/internal/stream"
	"lsrd/internal/xsk"
)

// writesOneLabel reports whether an entry has one branch, and that one label.
func writesOneLabel(s *bpf.Slot) bool {
	const harmless = bpf.SlotPipe | bpf.SlotBackup | bpf.SlotWorker | bpf.SlotState
	return s.Flags&^harmless == bpf.SlotOut && s.Depth == 1 && (s.Next == 0 || s.Flags&bpf.SlotBackup != 0)
}

// takes reports whether a chunk of a pool can go on the TX ring now, if s exists.
func (s *socket) takes(from *pool) bool {
	return s != nil && s.pool == from && s.detour == nil && s.inFlight < maxInFlight
}

// straight returns the member of an entry with state, if it is straight and this worker's.
func (w *worker) straight(slot uint32) *stream.Member {
	if state := w.table.State(slot); state.Member != nil && state.Owner(w.number) == w.number && state.Member.Straight() {
		return state.Member
	}
	return nil
}

// transit swaps the top label of a frame, whose entry starts at slot.
func (w *worker) transit(from *pool, d xsk.Desc, slot uint32) bool {
	const shortest = ethLen + 2*mpls.LSELen
	if slot == 0 || d.Len < shortest {
		return false
	}
	s, frame := w.table.Slot(slot), (*[shortest]byte)(from.mem[d.Addr:])
	top, next := mpls.ReadLSE(frame[ethLen:]), mpls.ReadLSE(frame[ethLen+mpls.LSELen:])
	if etherType(be.Uint16(frame[12:])) != typeMPLS || !writesOneLabel(s) || top.TTL() <= 1 || !(top | next).Bottom() {
		return false
	}
	to := w.table.Adjacency(s)
	out := w.ports[to.Port()].direct
	if to.State() != bpf.Ready || !out.takes(from) || int(d.Len)-ethLen > w.table.MTU(to.Port()) {
		return false
	}
	if s.Flags&bpf.SlotState != 0 {
		m, beneath := w.straight(slot), from.mem[d.Addr+ethLen+mpls.LSELen:d.Addr+xsk.Addr(d.Len)]
		if m == nil || top.Bottom() || !w.streams.Relay(m, beneath, top.TC(), top.TTL()-1, w.now) {
			return false
		}
	}

	w.table.Count(slot, int(d.Len))
	putAddresses((*[ethLen]byte)(frame[:]), to.MAC(), w.table.Link(to.Port()).MAC())
	(mpls.LSE(s.Labels[0]) | mpls.NewLSE(0, top.TC(), top.Bottom(), top.TTL()-1)).Put(frame[ethLen:])
	out.put(d)
	w.counters[bpf.Forwarded]++
	return true
}

// push puts an IPv4 packet into its tunnel, and numbers it if that is sequenced.
func (w *worker) push(in *socket, d xsk.Desc) bool {
	mem, at := in.pool.mem, d.Addr+ethLen
	if d.Len < ethLen+ipv4Len || etherType(be.Uint16(mem[at-2:])) != typeIPv4 {
		return false
	}
	ip := mem[at : d.Addr+xsk.Addr(d.Len)]
	if first := ip[16]; ip[0]>>4 != 4 || ip[8] <= 1 || first == 127 || first >= 224 { // probes and multicast
		return false
	}
	r := w.route(netip.AddrFrom4([4]byte(ip[16:])))
	if r.slot == 0 || r.service != nil {
		return false
	}
	s, added := w.table.Slot(r.slot), mpls.LSELen
	var m *stream.Member
	if s.Flags&bpf.SlotState != 0 {
		if m, added = w.straight(r.slot), added+seq.Overhead; m == nil {
			return false
		}
	}
	to := w.table.Adjacency(s)
	out := w.ports[to.Port()].direct
	if !writesOneLabel(s) || to.State() != bpf.Ready || !out.takes(in.pool) || uint32(len(ip)) > s.Mtu || len(ip)+added > w.table.MTU(to.Port()) {
		return false
	}

	w.table.Count(r.slot, int(d.Len))
	if w.table.Link(in.port).Flags()&bpf.PortVirtual != 0 {
		ipmsg.FinishChecksum(ip)
	}
	tc, ttl := ip[1]>>5, ip[8]-1
	if lowerTTL(ip, typeIPv4, ttl); s.Flags&bpf.SlotPipe != 0 || m != nil {
		ttl = maxTTL
	}
	if m != nil {
		w.streams.Number(m, mem[at-seq.Overhead:][:seq.Overhead+len(ip)], seq.IPv4, tc, w.now)
	}
	d.Addr, d.Len = d.Addr-xsk.Addr(added), d.Len+uint32(added)
	frame := (*[ethLen + mpls.LSELen]byte)(mem[d.Addr:])
	putAddresses((*[ethLen]byte)(frame[:]), to.MAC(), w.table.Link(to.Port()).MAC())
	be.PutUint16(frame[12:], uint16(typeMPLS))
	(mpls.LSE(s.Labels[0]) | mpls.NewLSE(0, tc, m == nil, ttl)).Put(frame[ethLen:])
	out.put(d)
	w.counters[bpf.Forwarded]++
	return true
}
