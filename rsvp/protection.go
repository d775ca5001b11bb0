package rsvp

import "time"

// Protection is what a tunnel asks for against failures. The zero value is none.
type Protection struct {
	Mode ProtectionMode
	// Backup is the other way to the tunnel's tail, if it is Explicit.
	Backup Leaf
	// Segments, if there are any, take the place of Backup.
	Segments []Segment
	// BoostPercent is what a backup reserves until its backlog has drained, as a
	// share of the tunnel's bandwidth. It is no less than 100.
	BoostPercent uint16
	// RevertAfter is how long a repaired path must hold before traffic returns.
	RevertAfter time.Duration
	// LinkOnly asks for no way round the next router, and BestEffort for no
	// bandwidth on the backups.
	LinkOnly, BestEffort bool
}

// ProtectionMode is a method of repair.
type ProtectionMode string

// The methods of RFC 4090.
const (
	Facility ProtectionMode = "facility"
	OneToOne ProtectionMode = "one-to-one"
)

// ProtectionStatus says what this router can do about a failure on an LSP. It is
// the zero value where the LSP asks for nothing, or this router has no part.
type ProtectionStatus struct {
	Mode  ProtectionMode
	State ProtectionState
	// Reason says in words why protection is pending.
	Reason string
	// Detail says in words what is protected, and by which way.
	Detail string
}

// ProtectionState is how far protection has got.
type ProtectionState string

// The states of protection.
const (
	ProtectionPending ProtectionState = "pending" // there is no backup, and it is being tried for
	ProtectionReady   ProtectionState = "ready"
	ProtectionActive  ProtectionState = "active" // the traffic is on the backup
)
