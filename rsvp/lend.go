package rsvp

import "lsrd/internal/mpls"

// LendLabel takes a label for another protocol, which shares the label space.
func (e *Engine) LendLabel() (mpls.Label, bool) { return e.labels.Allocate() }

// ReturnLabel undoes LendLabel.
func (e *Engine) ReturnLabel(l mpls.Label) { e.labels.Free(l) }
