package dataplane

// Resources is what a Plane holds.
type Resources struct {
	// Retired entries have been removed or replaced, and wait for Tidy.
	Entries, Retired int
	Streams          int
	// Frames are the workers' packet buffers. FramesLost are neither free nor on a ring.
	Frames, FramesLost int
}

// Resources returns what the Plane holds.
func (p *Plane) Resources() Resources {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := Resources{Retired: p.table.Retired(), Streams: p.engine.Streams()}
	r.Frames, r.FramesLost = p.engine.Chunks()
	for range p.table.Keys() {
		r.Entries++
	}
	return r
}

// Limits returns how many entries and prefixes the table holds at most.
func (p *Plane) Limits() (entries, prefixes int) {
	l := p.table.Limits()
	return l.Entries, l.Prefixes
}

// Workers returns how many workers there are.
func (p *Plane) Workers() int { return len(p.table.Readers()) }

// Tidy frees the entries that had retired by the call before, and their streams'
// buffers. It does not wait for the readers.
func (p *Plane) Tidy() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.table.Tidy()
}
