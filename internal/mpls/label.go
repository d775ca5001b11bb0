// Package mpls holds the label vocabulary of RFC 3032 that the control plane
// and the data plane share.
package mpls

import "strconv"

// Label is a 20-bit MPLS label value.
type Label uint32

// The reserved labels (RFC 3032 section 2.1) and the bounds of the rest.
const (
	IPv4ExplicitNull Label = 0
	RouterAlert      Label = 1
	IPv6ExplicitNull Label = 2
	ImplicitNull     Label = 3
	GAL              Label = 13 // the associated channel follows (RFC 5586)

	MinUnreserved Label = 16
	MaxLabel      Label = 1<<20 - 1
)

// MaxPush is the most labels that one forwarding entry can write.
const MaxPush = 8

// Reserved reports whether l has a meaning of its own and cannot name an LSP.
func (l Label) Reserved() bool { return l < MinUnreserved }

// ExplicitNull reports whether l tells its receiver to pop it and carry on.
func (l Label) ExplicitNull() bool { return l == IPv4ExplicitNull || l == IPv6ExplicitNull }

func (l Label) String() string {
	switch l {
	case IPv4ExplicitNull:
		return "explicit-null"
	case IPv6ExplicitNull:
		return "explicit-null-v6"
	case ImplicitNull:
		return "implicit-null"
	default:
		return strconv.FormatUint(uint64(l), 10)
	}
}

// Range is the labels from Min to Max, both included.
type Range struct {
	Min, Max Label
}

// Contains reports whether l lies in r.
func (r Range) Contains(l Label) bool { return r.Min <= l && l <= r.Max }

// TTLModel says how a label's TTL relates to that of what it carries (RFC 3443).
type TTLModel uint8

const (
	// Uniform copies the TTL in at a push and out at a pop, so that every
	// hop of the LSP counts.
	Uniform TTLModel = iota
	// Pipe starts a pushed label at 255 and discards its TTL at a pop, so
	// that the LSP counts as one hop.
	Pipe
)

func (m TTLModel) String() string {
	if m == Pipe {
		return "pipe"
	}
	return "uniform"
}
