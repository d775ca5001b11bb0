package dataplane

import (
	"lsrd/bpf"
	"lsrd/internal/fib"
)

// The methods in this file may be called from any goroutine until Close, and wait
// for no other call.

// SetLinkFailed stops or resumes sending to the neighbours on an interface. That
// takes one store for each neighbour, however many entries lead there: those with
// a backup take it from their next packet on.
func (p *Plane) SetLinkFailed(name string, failed bool) {
	p.table.Failures().SetLink(name, failed)
	p.engine.Wake()
}

// SetNeighborFailed is SetLinkFailed for one neighbour.
func (p *Plane) SetNeighborFailed(nh fib.NextHop, failed bool) {
	p.table.Failures().SetNeighbor(nh, failed)
	p.engine.Wake()
}

// Activity returns a number that changes whenever a frame has been forwarded.
func (p *Plane) Activity() uint64 {
	sum, _ := p.program.Counter(bpf.Forwarded) // Counters reports a failure to read
	for _, r := range p.table.Readers() {
		sum += r.Rounds()
	}
	return sum
}
