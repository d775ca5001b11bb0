package rsvp

import (
	"fmt"
	"net/netip"
	"slices"

	"lsrd/rsvp/internal/wire"
)

// The errors for which the codec has no name.
var (
	// preferablePath asks the head to make a new instance (RFC 4736 section 6.3.2).
	preferablePath = wire.NewReason(wire.CodeNotify, 6)
	// The values of an RSVP system error are each implementation's own (RFC 2205
	// appendix B).
	tooManyLSPs     = wire.NewReason(wire.CodeRSVPSystem, 1)
	tooManyMessages = wire.NewReason(wire.CodeRSVPSystem, 2)
	cannotSend      = wire.NewReason(wire.CodeRSVPSystem, 3)
	cannotInstall   = wire.NewReason(wire.CodeTrafficControlSystem, 1)
)

// fault is why an LSP, or some leaves of it, cannot have what it asks for.
type fault struct {
	spec wire.ErrorSpec
	// text says more than spec can, if the fault is this router's own.
	text string
	// said is the text of another router's fault, if it sent one.
	said string
	// leaves are those concerned; nil is all in the group.
	leaves []netip.Addr
	// route is the explicit route from a subobject that this router cannot read
	// (RFC 3209 section 4.3.6).
	route wire.ERO
	// quiet faults are not sent upstream: the LSP is still up by another route.
	quiet bool
}

// fault returns a fault of this router's.
func (e *Engine) fault(r wire.Reason, format string, args ...any) *fault {
	return &fault{spec: wire.ErrorSpec{Node: e.settings.RouterID, Reason: r}, text: fmt.Sprintf(format, args...)}
}

func (f *fault) String() string {
	node, reason := f.spec.Node, f.spec.Reason
	switch {
	case f.text != "":
		return fmt.Sprintf("at this router (%v): %s", node, f.text)
	case reason == preferablePath:
		return fmt.Sprintf("%v has a better route for it", node)
	case f.advisory() && f.said != "":
		return fmt.Sprintf("%v reports: %s", node, f.said)
	case f.said != "":
		return fmt.Sprintf("refused by %v: %s (%v)", node, f.said, reason)
	case f.advisory():
		return fmt.Sprintf("%v reports: %v", node, reason)
	case reason == wire.FlowPreempted, reason.Code() == wire.CodeServicePreempted:
		return fmt.Sprintf("preempted at %v", node)
	case reason == wire.BadInitialSubobject:
		return fmt.Sprintf("refused by %v, which is not the next strict hop: is that hop a neighbour of the one before it?", node)
	case reason == tooManyLSPs, reason == tooManyMessages:
		return fmt.Sprintf("refused by %v: %v (from lsrd, a limit on LSPs or on the message rate)", node, reason)
	default:
		return fmt.Sprintf("refused by %v: %v", node, reason)
	}
}

// advisory reports whether f is news rather than a refusal.
func (f *fault) advisory() bool {
	code := f.spec.Reason.Code()
	return (code == wire.CodeNotify || code == wire.CodeReroute) && f.spec.Flags&wire.PathStateRemoved == 0
}

// fatal reports whether f means that a reservation no longer forwards. A refusal
// of more bandwidth, for one, leaves it in place (RFC 5711).
func (f *fault) fatal() bool {
	switch f.spec.Reason.Code() {
	case wire.CodeRoutingProblem, wire.CodePolicyControl, wire.CodeServicePreempted:
		return true
	default:
		return f.spec.Flags&wire.PathStateRemoved != 0 || f.spec.Reason == wire.ReverseLSPFailure
	}
}

func (f *fault) concerns(dest netip.Addr) bool {
	return f.leaves == nil || slices.Contains(f.leaves, dest)
}

// same reports whether a previous hop that knows of f knows of other too.
func (f *fault) same(other *fault) bool {
	return f.spec == other.spec && f.quiet == other.quiet && slices.Equal(f.leaves, other.leaves)
}

// hasFault reports whether some leaf of l is stopped here for that reason.
func (l *lsp) hasFault(r wire.Reason) bool {
	return slices.ContainsFunc(l.groups, func(g *group) bool {
		return slices.ContainsFunc(g.faults, func(f *fault) bool { return f.spec.Reason == r })
	})
}

// fail records a fault of some leaves of g; none means all.
func (g *group) fail(f *fault, leaves ...leaf) {
	own := *f
	for _, lf := range leaves {
		own.leaves = append(own.leaves, lf.dest)
	}
	g.faults = append(g.faults, &own)
}
