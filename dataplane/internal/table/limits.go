package table

// Limits returns the bounds that t was made with.
func (t *Table) Limits() Limits { return t.limits }
