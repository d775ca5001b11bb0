package fib

// ProbeBranches selects the branches that a probe of the LSP takes. Probes have no
// sequence number, so they pass the stages by and follow what signalling says: the
// LSP's own way on, or the backup while the traffic is held there.
func (e *Entry) ProbeBranches() Branches {
	all := FirstBranches(len(e.Out))
	if e.Stages == nil {
		return all
	}
	switch guard := &e.Stages.Reroute.Guard; {
	case !guard.On:
		return all &^ e.Stages.Aside
	case guard.First && guard.Escape != 0 && (guard.Hold || guard.Onward == 0):
		return guard.Escape
	default:
		return guard.Onward
	}
}
