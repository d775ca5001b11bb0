package rsvp

// Resources is what an engine holds for its LSPs. With none, all of it is zero.
type Resources struct {
	LSPs, Labels int
	// StreamBytes is the part of Settings.StreamMemory that is granted.
	StreamBytes int
}

// Resources returns what the engine holds.
func (e *Engine) Resources() Resources {
	return Resources{LSPs: len(e.lsps), Labels: e.labels.Allocated(), StreamBytes: e.budget.total}
}
