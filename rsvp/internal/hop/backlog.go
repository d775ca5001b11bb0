package hop

// Backlogged reports whether a message given to Send is still waiting, for its
// turn or for an acknowledgment.
func (l *Layer) Backlogged() bool { return l.backlog > 0 }
