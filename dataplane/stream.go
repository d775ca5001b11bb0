package dataplane

import "lsrd/internal/fib"

// Events returns the events of the streams. Those that find it full are counted
// and lost.
func (p *Plane) Events() <-chan fib.Signal { return p.engine.Events() }

// Command gives a stream a command, which its owner takes in its next round.
func (p *Plane) Command(c fib.Signal) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.engine.Command(c)
}

// StreamCounters returns the counters of an entry's stages, or nil if it has none.
func (p *Plane) StreamCounters(k fib.Key) map[string]uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.engine.StreamCounters(k)
}
