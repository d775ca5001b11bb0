package forward

// This file finds a frame's entry. It is the twin of bpf/c/label.h and ip.h,
// except that it trusts the XDP program to have kept back what is not ours.

import (
	"net/netip"

	"lsrd/bpf"
	"lsrd/dataplane/internal/ipmsg"
	"lsrd/dataplane/internal/table"
	"lsrd/internal/echo"
	"lsrd/internal/mpls"
)

const maxTTL = 255

// input takes a frame from its first byte.
func (w *worker) input(p *packet) {
	frame := p.frame()
	p.removed, p.service = 0, nil
	switch {
	case len(frame) < ethLen:
		w.counters[dropBadPayload]++
	case etherType(be.Uint16(frame[12:])) != typeMPLS:
		w.steerIP(p)
	case len(frame) >= ethLen+mpls.LSELen && mpls.ReadLSE(frame[ethLen:]).Bottom(), w.checkStack(frame[ethLen:]):
		w.switchLabels(p, maxTTL)
	}
}

// checkStack reports whether the stack has a bottom, within the depth allowed.
func (w *worker) checkStack(stack []byte) bool {
	const longest = bpf.MaxDepth * mpls.LSELen
	switch {
	case stackLen(stack[:min(len(stack), longest)]) > 0:
		return true
	case len(stack) < longest:
		w.counters[bpf.DropTruncatedStack]++
	default:
		w.counters[bpf.DropStackTooDeep]++
	}
	return false
}

// switchLabels looks up one label after another, for as long as they end at
// this router. ceiling is what the labels popped so far leave of the TTL.
func (w *worker) switchLabels(p *packet, ceiling uint8) {
	for {
		rest := p.payload()
		lse := mpls.ReadLSE(rest)
		label := lse.Label()
		p.removed++
		p.tc, p.ttl, p.inner = lse.TC(), min(lse.TTL(), ceiling), typeMPLS
		if lse.Bottom() {
			p.inner = ipType(rest[mpls.LSELen:])
		}

		flags := bpf.SlotLocal // an explicit null, anywhere in the stack (RFC 4182), or a router alert
		if !label.Reserved() {
			p.key = uint32(label)
			slot := w.table.Find(p.key)
			if slot == 0 {
				if lse.TTL() != 1 || !w.punt(p) {
					w.counters[bpf.DropUnknownLabel]++
				}
				return
			}
			flags = w.execute(p, slot)
		} else if !label.ExplicitNull() && !w.reserved(p, lse) {
			return
		}
		if flags&bpf.SlotLocal == 0 {
			return
		}

		if p.ttl == 0 { // RFC 3032 section 2.4.2
			w.counters[dropTTLExpired]++
			return
		}
		ceiling = p.ttl
		if flags&bpf.SlotPipe != 0 {
			ceiling = maxTTL
		}
		if lse.Bottom() {
			w.terminate(p, flags, ceiling)
			return
		}
	}
}

// reserved takes a reserved label other than an explicit null, and reports whether
// the packet goes on by the label beneath. A probe stops here (RFC 8029 section 4.4).
func (w *worker) reserved(p *packet, lse mpls.LSE) bool {
	if lse.Label() == mpls.RouterAlert && !lse.Bottom() {
		return !w.punt(p)
	}
	if lse.Label() != mpls.GAL || !w.punt(p) {
		w.counters[bpf.DropReservedLabel]++
	}
	return false
}

// terminate takes a packet whose last label, with these flags, has ended here.
func (w *worker) terminate(p *packet, flags, ceiling uint8) {
	switch {
	case echo.IsRequest(p.payload()) && w.punt(p):
	case ceiling > 1 || !w.wouldRoute(p):
		w.deliver(p.payload(), p.inner, ceiling)
	case flags&bpf.SlotOut == 0: // else it is a bud, and has expired on the branches
		w.counters[dropTTLExpired]++
		w.report(p, nil, ipmsg.Expired, 0)
	}
}

// steerIP finds the tunnel for an unlabelled packet. Its traffic class is its
// IP precedence.
func (w *worker) steerIP(p *packet) {
	ip := p.payload()
	var dst netip.Addr
	switch p.inner = ipType(ip); p.inner {
	case typeIPv4:
		if echo.IsRequest(ip) && w.punt(p) {
			return
		}
		dst, p.ttl, p.tc = netip.AddrFrom4([4]byte(ip[16:])), ip[8], ip[1]>>5
	case typeIPv6:
		dst, p.ttl, p.tc = netip.AddrFrom16([16]byte(ip[24:])), ip[7], ip[0]>>1&7
	default:
		w.counters[dropBadPayload]++
		return
	}
	if dst.IsLinkLocalMulticast() { // the kernel's own chatter on the TUN device
		return
	}
	r := w.route(dst)
	if r.slot == 0 { // given back to the kernel, it would only return
		w.counters[dropNoTunnel]++
		return
	}
	p.key, p.service = r.key, r.service
	if !p.fromHost && w.table.Link(p.port).Flags()&bpf.PortVirtual != 0 {
		ipmsg.FinishChecksum(ip)
	}
	w.execute(p, r.slot)
}

// A route is where the table sends a destination.
type route struct {
	dst       netip.Addr
	key, slot uint32      // of the tunnel; no slot if there is none
	service   *bpf.Target // if the prefix has labels of its own
}

// route looks a destination up, unless the last packet of the round had it too.
func (w *worker) route(dst netip.Addr) *route {
	if dst != w.lastRoute.dst {
		w.lookUp(dst)
	}
	return &w.lastRoute
}

func (w *worker) lookUp(dst netip.Addr) {
	r := &w.lastRoute
	r.dst = dst
	r.key, r.service = w.table.Tunnel(dst)
	if r.slot = w.table.Find(r.key); r.slot == 0 || r.service.Depth == 0 {
		r.service = nil
	}
}

// execute runs an entry's stages and sends a copy down each of its branches.
// If the flags returned hold SlotLocal, the caller is to pop and carry on.
func (w *worker) execute(p *packet, slot uint32) (flags uint8) {
	s := w.table.Slot(slot)
	if s.Flags&(bpf.SlotState|table.SlotTraced) != 0 {
		if s.Flags&table.SlotTraced != 0 && w.trace(p, slot) || s.Flags&bpf.SlotState != 0 && !w.runStages(p, slot) {
			return 0
		}
	}
	if s.Flags&bpf.SlotLocal == 0 || !p.atChannel() {
		w.table.Count(slot, p.length())
	}
	switch {
	case s.Flags&bpf.SlotOut == 0:
		if s.Flags&bpf.SlotLocal == 0 {
			w.counters[dropNoBranch]++
		}
	case p.ttl <= 1 && !p.fromHost:
		w.expire(p, w.table.InUse(s))
	case s.Next == 0 && s.Flags&bpf.SlotLocal == 0:
		w.forward(p, s)
	case s.Flags&bpf.SlotBackup != 0:
		w.forward(p, w.table.InUse(s))
	default:
		w.replicate(p, s)
	}
	return s.Flags
}

// runStages runs the stages that keep state, on the worker that owns it. It
// reports whether the packet goes on from here.
func (w *worker) runStages(p *packet, slot uint32) bool {
	state := w.table.State(slot)
	if owner := state.Owner(w.number); owner != w.number {
		w.handOff(owner, parcel{resume: true, ingress: p.ingress, removed: uint8(p.removed), ttl: p.ttl}, p.frame())
		return false
	}
	s, m := w.table.Slot(slot), state.Member
	if m == nil || m.Entry.Police {
		if leaving := p.length() + p.serviceLen() + (int(s.Depth)-p.removed)*mpls.LSELen; !state.Conforms(w.now, leaving) {
			w.table.Count(slot, p.length())
			w.counters[dropPoliced]++
			return false
		}
	}
	if m != nil {
		w.table.Count(slot, p.length())
		w.sequence(p, s, m)
	}
	return m == nil
}

// resume repeats the lookup at which another worker handed the packet over.
func (w *worker) resume(p *packet, from parcel) {
	if from.removed == 0 {
		w.steerIP(p)
		return
	}
	p.removed = int(from.removed) - 1
	w.switchLabels(p, from.ttl)
}

// deliver gives the kernel the IP packet beneath the labels. The kernel
// decrements the TTL if it routes the packet on, so this does not.
func (w *worker) deliver(ip []byte, family etherType, ceiling uint8) {
	if family == typeUnknown {
		w.counters[dropBadPayload]++
		return
	}
	lowerTTL(ip, family, ceiling)
	if w.toHost(ip) {
		w.counters[bpf.Delivered]++
	}
}
