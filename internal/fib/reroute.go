package fib

import (
	"time"

	"lsrd/internal/units"
)

// Reroute is an entry's part in lossless reroute. A boundary between two segments
// has both Merge and Guard.
type Reroute struct {
	// Instance tells apart the LSPs that share a stream during make-before-break.
	Instance uint16
	// Backward marks the entry at which the backward LSP arrives. It only feeds the
	// Guard of its Instance.
	Backward bool
	// Merge marks the end of a segment, which acknowledges by the branch Back.
	Merge bool
	Back  Branches
	Guard Guard
}

// Guard keeps copies of what goes Onward, and on a failure sends them by Escape.
// Either is zero while signalling knows of no such way.
type Guard struct {
	On bool
	// First marks the start of a segment, whose escape is the backup.
	First          bool
	Onward, Escape Branches
	// Size is that of the ring of copies, in bytes.
	Size int
	// EscapeRate paces a backlog, as the entry's Reserved does Onward.
	EscapeRate units.Rate
	// Hold keeps the traffic on the backup. After a failure that signalling has
	// not noticed, it stays there for Damping.
	Hold    bool
	Damping time.Duration
}
