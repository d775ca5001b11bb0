package hop

// Backlogged reports whether a message given to Send is still waiting, for its
// turn or for an acknowledgment.
func (l *Layer) Backlogged() bool {
	for _, n := range l.neighbors {
		if n.backlog > 0 {
			return true
		}
	}
	return false
}
