package forward

// This file executes an NHLFE. It is the twin of bpf/c/output.h.

import (
	"encoding/binary"

	"lsrd/bpf"
	"lsrd/internal/mpls"
)

// forward sends the packet as the slot says: push, swap, or pop at the
// penultimate hop.
func (w *worker) forward(p *packet, s *bpf.Slot) {
	if p.removed > 1 {
		s = w.keepAlert(p, s)
	}
	to := w.table.Adjacency(s)
	payload := p.length() - ethLen - p.removed*mpls.LSELen + p.serviceLen()
	switch {
	case to.State() != bpf.Ready:
		w.unreachable(to)
	case s.Depth == 0 && p.inner == typeUnknown:
		w.counters[dropBadPayload]++
	case uint32(payload) > s.Mtu || payload+int(s.Depth)*mpls.LSELen > w.table.MTU(to.Port()):
		w.oversize(p, s, to)
	default:
		w.emit(p, s, to)
	}
}

// keepAlert returns s, with a router alert on top if one lay above the label being
// switched (RFC 3032 section 2.1). It may not be the only label, and needs room.
func (w *worker) keepAlert(p *packet, s *bpf.Slot) *bpf.Slot {
	above := mpls.ReadLSE(p.frame()[ethLen+(p.removed-2)*mpls.LSELen:])
	if above.Label() != mpls.RouterAlert || s.Depth == 0 && p.inner != typeMPLS || s.Depth == mpls.MaxPush {
		return s
	}
	a := &w.alerting
	*a = bpf.Slot{Flags: s.Flags, Depth: s.Depth + 1, Adjacency: s.Adjacency, Mtu: s.Mtu, ReservedKbit: s.ReservedKbit}
	a.Labels[0] = uint32(mpls.NewLSE(mpls.RouterAlert, 0, false, 0))
	copy(a.Labels[1:], s.Labels[:])
	return a
}

// unreachable counts a packet whose next hop is not ready.
func (w *worker) unreachable(to bpf.Adjacency) {
	if to.State() == bpf.Unresolved {
		w.counters[bpf.DropNoNeighbor]++
	} else {
		w.counters[bpf.DropPortDown]++
	}
}

// replicate forwards a copy on every branch, and leaves the packet as it was.
// Only the headers are saved and restored, so each copy is made once.
func (w *worker) replicate(p *packet, s *bpf.Slot) {
	var saved [ethLen + bpf.MaxDepth*mpls.LSELen + ipv4Len]byte
	n := copy(saved[:], p.frame())
	for {
		branch := *p
		branch.pool = nil
		w.forward(&branch, s)
		copy(p.frame(), saved[:n])
		if s.Next == 0 {
			return
		}
		s = w.table.Slot(s.Next)
	}
}

// emit rewrites a frame that is known to fit, and transmits it.
func (w *worker) emit(p *packet, s *bpf.Slot, to bpf.Adjacency) {
	depth := int(s.Depth)
	pipe := s.Flags&bpf.SlotPipe != 0
	ttl := p.ttl
	if !p.fromHost { // else the kernel has counted this hop
		ttl--
	}
	// A push counts the hop in the IP header. A pop passes the TTL down, but
	// not in the pipe model (RFC 3443 sections 3.1 and 3.2.2).
	if p.removed == 0 || depth == 0 && !pipe {
		lowerTTL(p.payload(), p.inner, ttl)
		switch {
		case p.service == nil:
		case pipe:
			p.pushService(maxTTL)
		default:
			p.pushService(ttl)
		}
	}

	p.start += (p.removed - depth) * mpls.LSELen
	frame := p.frame()
	outer := p.inner
	if depth > 0 {
		outer = typeMPLS
		pushed := ttl
		if pipe {
			pushed = maxTTL
		}
		if p.removed == 0 { // else the innermost label continues the one it replaces
			ttl = pushed
		}
		for i, label := range s.Labels[:depth-1] {
			(mpls.LSE(label) | mpls.NewLSE(0, p.tc, false, pushed)).Put(frame[ethLen+i*mpls.LSELen:])
		}
		(mpls.LSE(s.Labels[depth-1]) | mpls.NewLSE(0, p.tc, p.inner != typeMPLS, ttl)).Put(frame[ethLen+(depth-1)*mpls.LSELen:])
	}

	putAddresses((*[ethLen]byte)(frame), to.MAC(), w.table.Link(to.Port()).MAC())
	be.PutUint16(frame[12:], uint16(outer))

	p.adjacency = s.Adjacency
	w.transmit(p, to.Port(), s.ReservedKbit)
}

func putAddresses(header *[ethLen]byte, dst, src bpf.MAC) {
	binary.LittleEndian.PutUint64(header[0:], uint64(dst|src<<48))
	binary.LittleEndian.PutUint32(header[8:], uint32(src>>16))
}

// lowerTTL brings the TTL of the header that starts b down to ttl. It never
// raises it, so routers that disagree about the TTL model cannot keep a loop
// alive.
func lowerTTL(b []byte, t etherType, ttl uint8) {
	switch {
	case t == typeMPLS:
		b[3] = min(b[3], ttl)
	case t == typeIPv6:
		b[7] = min(b[7], ttl)
	case b[8] > ttl:
		// RFC 1624, equation 3: a damaged header stays damaged.
		sum := uint32(^be.Uint16(b[10:])) + uint32(^be.Uint16(b[8:]))
		b[8] = ttl
		sum += uint32(be.Uint16(b[8:]))
		sum = sum&0xffff + sum>>16
		be.PutUint16(b[10:], ^uint16(sum+sum>>16))
	}
}
