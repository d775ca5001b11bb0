package dataplane

// Limits returns how many entries and prefixes the table holds at most.
func (p *Plane) Limits() (entries, prefixes int) {
	l := p.table.Limits()
	return l.Entries, l.Prefixes
}

// Workers returns how many workers there are.
func (p *Plane) Workers() int { return len(p.table.Readers()) }
