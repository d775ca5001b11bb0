package forward

// This file handles the packets that test an LSP: echo requests (RFC 8029) and
// messages of the associated channel (RFC 5586). It is the twin of bpf/c/probe.h.

import (
	"bytes"
	"time"

	"lsrd/bpf"
	"lsrd/internal/echo"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
)

const (
	probeRate    = 500 // a second, for the whole router
	probeBacklog = 128
)

// Probe is a packet that tests an LSP, and that ends or has expired here.
type Probe struct {
	At   time.Time
	Port uint8
	// Stack is as it arrived, and Payload what lies beneath.
	Stack   []mpls.LSE
	Payload []byte
}

// probeQueue leads from all workers to the control plane.
type probeQueue struct {
	limit   icmpLimit
	waiting chan Probe
}

func (q *probeQueue) init() {
	q.limit.set(probeRate)
	q.waiting = make(chan Probe, probeBacklog)
}

// Probes returns the probes that have arrived.
func (e *Engine) Probes() <-chan Probe { return e.probes.waiting }

// layers splits a frame, whose label stack has been checked, at its bottom.
func (p *packet) layers() (stack, payload []byte) {
	payload = p.frame()[ethLen:]
	if p.removed == 0 {
		return nil, payload
	}
	n := stackLen(payload)
	return payload[:n], payload[n:]
}

func (p *packet) isProbe() bool {
	const channelHeader = 0x10 // version 0
	stack, payload := p.layers()
	if len(stack) > 0 && mpls.ReadLSE(stack[len(stack)-mpls.LSELen:]).Label() == mpls.GAL {
		return len(payload) > 0 && payload[0] == channelHeader
	}
	return echo.IsRequest(payload)
}

// atChannel reports whether the next label is a GAL. The ends of an LSP leave such
// packets out of its counters (RFC 6374 section 4.2.8).
func (p *packet) atChannel() bool {
	return p.inner == typeMPLS && mpls.ReadLSE(p.payload()).Label() == mpls.GAL
}

// punt gives the control plane a copy of p. It reports false if p is no probe, or
// has not come from the core.
func (w *worker) punt(p *packet) bool {
	if p.fromHost || !p.isProbe() || w.table.Link(p.port).Flags()&bpf.PortEdge != 0 {
		return false
	}
	if !w.probes.limit.allow(w.now) {
		w.counters[dropProbeLimited]++
		return true
	}
	stack, payload := p.layers()
	probe := Probe{At: time.Now(), Port: p.port, Payload: bytes.Clone(payload)}
	for ; len(stack) > 0; stack = stack[mpls.LSELen:] {
		probe.Stack = append(probe.Stack, mpls.ReadLSE(stack))
	}
	select {
	case w.probes.waiting <- probe:
		w.counters[countProbes]++
	default:
		w.counters[dropProbeLimited]++
	}
	return true
}

// passProbe executes an entry without its stages.
func (w *worker) passProbe(p *packet, e *fib.Entry) {
	if e.Local || p.ttl == 1 {
		w.punt(p)
	}
	if p.ttl > 1 {
		w.sendProbe(p, e.ProbeBranches())
	}
}

// sendProbe sends a copy of p down some branches of its entry.
func (w *worker) sendProbe(p *packet, branches fib.Branches) {
	for slot := w.table.Find(p.key); slot != 0 && branches != 0; branches >>= 1 {
		s := w.table.Slot(slot)
		if slot = s.Next; branches&1 == 0 {
			continue
		}
		if slot != 0 { // else it is the last, and has no backup
			s = w.table.InUse(s)
		}
		branch := *p
		branch.buf, branch.pool = append(make([]byte, headroom, headroom+p.length()), p.frame()...), nil
		branch.start, branch.end = headroom, len(branch.buf)
		w.forward(&branch, s)
	}
}

// Inject sends a probe into the entry under an index key, with ttl in the LSP's
// label. The probe is IPv4 or, if labelled, begins with a GAL.
func (e *Engine) Inject(key uint32, branches fib.Branches, probe []byte, labelled bool, ttl uint8) {
	// As if it had arrived beneath a label, whose TTL the LSP's then continues.
	const at = ethLen + mpls.LSELen
	frame := append(make([]byte, at), probe...)
	p := packet{buf: frame, end: len(frame), ingress: ingress{fromHost: true}, removed: 1, inner: typeIPv4, ttl: ttl, key: key}
	if labelled {
		p.inner = typeMPLS
	}
	w := e.workers[0]
	e.visit(w, func() {
		if !labelled {
			w.table.Count(w.table.Find(key), ethLen+len(probe))
		}
		w.sendProbe(&p, branches)
	})
}
