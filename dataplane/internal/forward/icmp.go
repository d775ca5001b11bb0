package forward

// This file handles packets that cannot go on as they are: their TTL has run
// out, or they are too big.

import (
	"cmp"
	"errors"
	"math"
	"net/netip"
	"sync"
	"time"

	"lsrd/bpf"
	"lsrd/dataplane/internal/ipmsg"
	"lsrd/internal/bucket"
	"lsrd/internal/mpls"
)

// Sources are the addresses that ICMP errors come from. Either may be invalid.
type Sources struct{ V4, V6 netip.Addr }

// icmpLimit is the router's allowance of ICMP errors. The workers share it, and
// only a packet that is being dropped takes its lock.
type icmpLimit struct {
	mu     sync.Mutex
	tokens bucket.Bucket
}

// set allows a burst that is enough for the parallel probes of a traceroute.
func (l *icmpLimit) set(perSecond uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tokens = bucket.New(perSecond, min(perSecond, max(50, perSecond/10)))
}

func (l *icmpLimit) allow(now time.Duration) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.tokens.Allow(now, 1)
}

// expire drops a packet whose TTL has run out, and says so on the first branch.
func (w *worker) expire(p *packet, s *bpf.Slot) {
	if bud := s.Flags&bpf.SlotLocal != 0; bud && p.ttl > 0 && p.isProbe() || w.punt(p) { // a bud punts as it delivers
		return
	}
	w.counters[dropTTLExpired]++
	w.report(p, s, ipmsg.Expired, 0)
}

// SetAddresses sets the addresses of the router's interfaces.
func (e *Engine) SetAddresses(addrs []netip.Prefix) {
	own := make(map[netip.Addr]bool)
	for _, p := range addrs {
		own[p.Addr()] = true
		switch subnet := p.Masked().Addr(); {
		case p.Bits() >= subnet.BitLen()-1: // RFC 3021, RFC 6164
		case subnet.Is4():
			broadcast := subnet.As4()
			be.PutUint32(broadcast[:], be.Uint32(broadcast[:])|math.MaxUint32>>p.Bits())
			own[netip.AddrFrom4(broadcast)] = true
		default: // its routers' anycast address (RFC 4291 section 2.6.1)
			own[subnet] = true
		}
	}
	for _, w := range e.workers {
		e.do(w, func() { w.own = own })
	}
}

// wouldRoute reports whether the kernel would send on what lies beneath p's last
// label. What it keeps has no hop left to make, so cannot expire (RFC 1812 section 4.2.2.9).
func (w *worker) wouldRoute(p *packet) bool {
	var dst netip.Addr
	switch ip := p.payload(); p.inner {
	case typeIPv4:
		dst = netip.AddrFrom4([4]byte(ip[16:]))
	case typeIPv6:
		dst = netip.AddrFrom16([16]byte(ip[24:]))
	default:
	}
	return dst.IsGlobalUnicast() && !w.own[dst]
}

// split returns the labels that stay on the packet, and what lies beneath them.
func (p *packet) split() (kept, ip []byte) {
	payload := p.payload()
	if p.inner != typeMPLS {
		return nil, payload
	}
	n := stackLen(payload)
	return payload[:n], payload[n:]
}

// oversize fragments a packet or refuses it (RFC 3032 sections 3.4 and 3.5).
func (w *worker) oversize(p *packet, s *bpf.Slot, to bpf.Adjacency) {
	kept, _ := p.split()
	mtu := ipmsg.PayloadMTU(w.table.MTU(to.Port()), int(s.Depth)+len(kept)/mpls.LSELen)
	w.fragment(p, s, int(min(uint32(mtu), s.Mtu)), func(piece packet) { w.emit(&piece, s, to) })
}

// fragment gives send the pieces of a packet, if it may be cut so that each
// is at most mtu bytes with the labels of its prefix.
func (w *worker) fragment(p *packet, s *bpf.Slot, mtu int, send func(piece packet)) {
	kept, ip := p.split()
	mtu -= p.serviceLen()
	pieces, err := ipmsg.Fragment(ip, mtu)
	if err != nil {
		w.counters[dropTooBig]++
		if errors.Is(err, ipmsg.ErrDontFragment) {
			w.report(p, s, ipmsg.Oversize, mtu)
		}
		return
	}
	w.counters[countFragmented]++
	for pieces.Len() > 0 {
		piece := w.derive(p, kept)
		n, err := pieces.Next(piece.buf[piece.end:])
		if err != nil {
			w.counters[bpf.DropFrameTooLong]++
			return
		}
		piece.end += n
		send(piece)
	}
}

// derive starts a packet that will be sent in p's place. It has p's headers up
// to the end of the labels kept, and room for a new IP packet after them.
func (w *worker) derive(p *packet, kept []byte) packet {
	q := *p
	q.buf, q.pool, q.start = w.scratch, nil, headroom
	q.end = q.start + copy(q.buf[q.start:], p.frame()[:ethLen+p.removed*mpls.LSELen+len(kept)])
	return q
}

// report sends an ICMP error about p, with its label stack (RFC 4950). s is where p
// was to go, or nil at the tail.
func (w *worker) report(p *packet, s *bpf.Slot, problem ipmsg.Problem, mtu int) {
	kept, ip := p.split()
	offender := ipmsg.Offender{Packet: ip, Stack: p.frame()[ethLen : p.length()-len(ip)]}
	if offender.Check(problem) != nil {
		w.counters[countICMPWithheld]++
		return
	}
	if !w.icmp.allow(w.now) {
		w.counters[countICMPLimited]++
		return
	}

	msg := w.derive(p, kept)
	var n int
	var err error
	if from := w.source(p.ingress, ipType(ip)); problem == ipmsg.Expired {
		n, err = ipmsg.TimeExceeded(msg.buf[msg.end:], from, offender)
	} else {
		n, err = ipmsg.TooBig(msg.buf[msg.end:], from, offender, mtu)
	}
	if err != nil {
		w.counters[countICMPWithheld]++
		return
	}
	msg.end += n

	if p.removed == 0 || s == nil { // at either end, the kernel knows the way back
		if w.toHost(msg.payload()) {
			w.counters[countICMPSent]++
		}
		return
	}
	w.sendOn(&msg, s, len(kept))
}

// sendOn sends an ICMP error to the end of the LSP, as the core may have no
// route to its destination. It has the offender's labels and a fresh TTL
// (RFC 3032 section 2.3.2).
func (w *worker) sendOn(msg *packet, s *bpf.Slot, keptLen int) {
	payload := msg.payload()
	to := w.table.Adjacency(s)
	if s.Flags&bpf.SlotOut == 0 || to.State() != bpf.Ready || len(payload)+int(s.Depth)*mpls.LSELen > w.table.MTU(to.Port()) {
		w.counters[countICMPWithheld]++
		return
	}
	for i := mpls.LSELen - 1; i < keptLen; i += mpls.LSELen {
		payload[i] = maxTTL
	}
	msg.ttl, msg.fromHost = maxTTL, true
	w.counters[countICMPSent]++
	w.emit(msg, s, to)
}

// source prefers an address of the port where the packet arrived, which is what
// a traceroute is expected to show.
func (w *worker) source(in ingress, family etherType) netip.Addr {
	var own Sources
	if !in.fromHost {
		own = w.ports[in.port].sources
	}
	v4 := cmp.Or(own.V4, w.sources.V4)
	if family == typeIPv4 || !v4.IsValid() && !own.V6.IsValid() && !w.sources.V6.IsValid() {
		return v4
	}
	// With no IPv6 address, answer from the IPv4-mapped one, as the routers in
	// the core of a 6PE network do.
	return cmp.Or(own.V6, w.sources.V6, netip.AddrFrom16(v4.As16()))
}
