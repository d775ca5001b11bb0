// Package fib describes forwarding entries as plain values. Signalling and
// configuration produce them; the data plane and the simulator execute them.
package fib

import (
	"fmt"
	"net/netip"
	"slices"

	"lsrd/internal/mpls"
	"lsrd/internal/units"
)

// TunnelID names the entry at the head of an LSP, where unlabelled packets
// enter. Prefixes point at the ID, so that one write moves them all to another
// path. The zero value names no tunnel.
type TunnelID uint32

// AliasID names a stand-in for whichever tunnel now leads to some place, such as
// a BGP next hop. One write moves all the prefixes that point at it.
type AliasID uint32

// MaxServiceLabels is the most labels that a prefix puts beneath a tunnel's.
const MaxServiceLabels = 4

// Key names an entry: an incoming label (the ILM), or a tunnel (the FTN).
type Key struct {
	Label  mpls.Label // when Tunnel is zero
	Tunnel TunnelID
}

// ILM returns the key of the entry for packets that arrive with label l.
func ILM(l mpls.Label) Key { return Key{Label: l} }

// FTN returns the key of the entry for packets steered into tunnel t.
func FTN(t TunnelID) Key { return Key{Tunnel: t} }

// IsTunnel reports whether k names the head of an LSP.
func (k Key) IsTunnel() bool { return k.Tunnel != 0 }

func (k Key) String() string {
	if k.IsTunnel() {
		return fmt.Sprintf("tunnel %d", k.Tunnel)
	}
	return "label " + k.Label.String()
}

// NextHop is a neighbour on a directly attached link.
type NextHop struct {
	Interface string
	Addr      netip.Addr
}

func (n NextHop) String() string { return n.Addr.String() + " on " + n.Interface }

// NHLFE is one way out of the router (RFC 3031 section 3.10).
type NHLFE struct {
	// Labels take the place of the incoming label, or go on top of an
	// unlabelled packet, outermost first. None means pop, as the penultimate
	// hop does. They never include the implicit null.
	Labels []mpls.Label
	Via    NextHop
}

// MaxBranches is the most NHLFEs in one entry.
const MaxBranches = 64

// Entry says what to do with a packet.
type Entry struct {
	// Out gets one copy each. There is more than one at a branch of a
	// point-to-multipoint LSP.
	Out []NHLFE
	// Backup takes the place of the one element of Out, packet by packet, while
	// that next hop cannot be sent to. It does not go with Local.
	Backup *NHLFE
	// Local pops the label and hands what lies beneath to this router. A bud
	// router has both Local and Out.
	Local bool
	TTL   mpls.TTLModel
	// MTU bounds the IP packets that enter a tunnel. Zero leaves only the
	// bound that the outgoing interface sets.
	MTU int
	// Reserved is what the entry is assured of on a shaped interface.
	Reserved units.Rate
	// Police drops what exceeds Reserved.
	Police bool
	// Stages is set where a sequenced LSP needs more than its label switched.
	Stages *Stages
}

// NHLFEs returns every way out that e may use: Out, and then Backup.
func (e *Entry) NHLFEs() []NHLFE {
	if e.Backup == nil {
		return e.Out
	}
	return append(slices.Clip(e.Out), *e.Backup)
}

// Protected reports whether e acts on a failure, and so needs to hear of one fast.
func (e *Entry) Protected() bool {
	return e.Backup != nil || e.Stages != nil && e.Stages.Reroute.Guard.On
}

// Change sets the entry under Key, or removes it if Entry is nil.
type Change struct {
	Key   Key
	Entry *Entry
}
