package rsvp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
)

// A bidirectional LSP has one of three forms:
//
//	corouted.go    one LSP that carries both directions, and its GMPLS form
//	symmetric.go   its other form, with one label on each link
//	associated.go  two one-way LSPs
//
// This file has what they share: the way into the return direction at the tail.

// Bidirectional is the form of a bidirectional LSP. The zero value is one-way.
type Bidirectional string

// The forms.
const (
	Symmetric  Bidirectional = "symmetric"
	GMPLS      Bidirectional = "gmpls"      // RFC 3473 section 3
	Associated Bidirectional = "associated" // RFC 7551, single-sided
)

// ReverseStatus describes the return direction of an LSP at this router. It is
// the zero value for a one-way LSP.
type ReverseStatus struct {
	Form Bidirectional
	// InLabel is what return traffic arrives with, and Out where it goes.
	InLabel *mpls.Label
	Out     *BranchStatus
	// Key names its forwarding entry, if Installed.
	Key       fib.Key
	Installed bool
}

// Return asks for a tunnel into the return direction of an LSP that ends here.
type Return struct {
	// From and Name are the LSP's head and name.
	From netip.Addr
	Name string
	// ID keys the forwarding entry, which exists while the direction works.
	ID     fib.TunnelID
	Police bool
}

type returnKey struct {
	from netip.Addr
	name string
}

// returns matches the Returns with the LSPs that can carry them.
type returns struct {
	tunnels map[returnKey]*returnTunnel
	// ways lists the LSPs whose return direction works, in the order in which it
	// began to. The last gets the traffic, which is how that follows
	// make-before-break.
	ways  map[returnKey][]*wayBack
	byLSP map[*lsp]*wayBack
}

type returnTunnel struct {
	Return
	installed fingerprint
}

type wayBack struct {
	key   returnKey
	lsp   *lsp
	entry *fib.Entry
}

func newReturns() returns {
	return returns{ways: map[returnKey][]*wayBack{}, byLSP: map[*lsp]*wayBack{}}
}

// SetReturns replaces the tunnels into return directions.
func (e *Engine) SetReturns(now time.Time, specs []Return) {
	e.Advance(now)
	r := &e.returns
	old := r.tunnels
	r.tunnels = make(map[returnKey]*returnTunnel, len(specs))
	for _, spec := range specs {
		key, t := returnKey{spec.From, spec.Name}, &returnTunnel{Return: spec}
		if was := old[key]; was != nil && was.ID == spec.ID {
			t.installed = was.installed
			delete(old, key)
		}
		r.tunnels[key] = t
	}
	for _, t := range old {
		e.install(fib.FTN(t.ID), &t.installed, nil)
	}
	for _, spec := range specs {
		e.installReturn(returnKey{spec.From, spec.Name})
	}
}

// setWayBack gives the entry that leads back along l, which ends here, or nil.
func (e *Engine) setWayBack(l *lsp, entry *fib.Entry) {
	// The sender is a repairing router if the LSP has only ever come by a bypass.
	head := cmp.Or(l.key.session.extended, l.key.sender)
	r, key := &e.returns, returnKey{head.addr(), l.name}
	w := r.byLSP[l]
	if w != nil && (entry == nil || w.key != key) {
		delete(r.byLSP, l)
		if r.ways[w.key] = without(r.ways[w.key], w); len(r.ways[w.key]) == 0 {
			delete(r.ways, w.key)
		}
		e.installReturn(w.key)
		w = nil
	}
	if entry == nil {
		return
	}
	if w == nil {
		w = &wayBack{key: key, lsp: l}
		r.byLSP[l], r.ways[key] = w, append(r.ways[key], w)
	}
	w.entry = entry
	e.installReturn(key)
}

// chosen returns the way that has the traffic for key, or nil.
func (r *returns) chosen(key returnKey) *wayBack {
	if ways := r.ways[key]; len(ways) > 0 {
		return ways[len(ways)-1]
	}
	return nil
}

func (e *Engine) installReturn(key returnKey) {
	t := e.returns.tunnels[key]
	if t == nil {
		return
	}
	var entry *fib.Entry
	if w := e.returns.chosen(key); w != nil {
		entry = new(*w.entry)
		entry.Police = t.Police && entry.Reserved > 0
	}
	e.install(fib.FTN(t.ID), &t.installed, entry)
}

// carrier returns the LSP behind the entry of a return tunnel, or nil.
func (r *returns) carrier(id fib.TunnelID) *lsp {
	for key, t := range r.tunnels {
		if t.ID == id && t.installed != 0 {
			return r.chosen(key).lsp
		}
	}
	return nil
}

// describe names the return tunnel, if its traffic goes by l.
func (r *returns) describe(l *lsp, s *ReverseStatus) {
	if w := r.byLSP[l]; w != nil && w == r.chosen(w.key) && r.tunnels[w.key] != nil {
		s.Key, s.Installed = fib.FTN(r.tunnels[w.key].ID), true
	}
}

// carrying returns the next hop that has the traffic of a point-to-point LSP, or
// nil.
func (l *lsp) carrying() *downstream {
	for _, g := range l.groups {
		if i := slices.IndexFunc(g.downs, (*downstream).carries); i >= 0 {
			return g.downs[i]
		}
	}
	return nil
}

// holdDown keeps l down, for an extension that has taken it over in bind.
func (e *Engine) holdDown(l *lsp) {
	if l.origin != nil {
		l.up, l.origin.entry = false, nil
	} else if l.up {
		e.releaseLabel(l)
	}
}
