package dataplane

import (
	"lsrd/dataplane/internal/forward"
	"lsrd/dataplane/internal/table"
	"lsrd/internal/fib"
)

type (
	// Probe is a packet that tests an LSP, and that ends or has expired here.
	Probe = forward.Probe
	// Route says what becomes of a probe at an entry.
	Route = table.Route
)

// Probes returns the probes that arrive on core ports, at a bounded rate.
func (p *Plane) Probes() <-chan Probe { return p.engine.Probes() }

// PortName returns the name of the port that has a Probe's number, or "".
func (p *Plane) PortName(number uint8) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.table == nil { // a trace may outlast Close
		return ""
	}
	return p.table.PortName(number)
}

// Route returns the route of the entry under k, if there is one.
func (p *Plane) Route(k fib.Key) (Route, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.table.Route(k)
}

// Inject sends a probe into the entry under k, if there is one, with ttl in the
// LSP's label. The probe is IPv4 or, if labelled, begins with a GAL.
func (p *Plane) Inject(k fib.Key, probe []byte, labelled bool, ttl uint8) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if route, ok := p.table.Route(k); ok {
		p.engine.Inject(route.IndexKey, route.Branches, probe, labelled, ttl)
	}
}
