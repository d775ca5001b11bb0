package forward

// Streams returns the number of streams.
func (e *Engine) Streams() int { return len(e.owners) }

// Chunks returns how many chunks the pools have, and how many of them are neither
// free nor with a socket. Only a closed zero-copy socket may leave any such.
func (e *Engine) Chunks() (all, lost int) {
	for _, w := range e.workers {
		e.do(w, func() {
			for _, p := range e.pools[w] {
				all += len(p.lastGiven)
				lost += len(p.lastGiven) - len(p.free)
			}
			for _, s := range w.sockets {
				lost -= s.depth - s.wanted + s.inFlight
			}
		})
	}
	return all, lost
}
