package rsvp

// This file tells LSP ping (RFC 8029) what signalling knows.

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"lsrd/internal/echo"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
)

// Entrance is where packets enter an LSP at this router.
type Entrance struct {
	FEC echo.FEC
	Key fib.Key
	// Ends are the routers at which they should leave it.
	Ends      []netip.Addr
	Sequenced bool
}

// ErrDown is in the error of an LSP that has an Entrance only while it is up.
var ErrDown = errors.New("the LSP is down")

// Entrance finds the LSP of that name that starts here, or else the return
// direction of one that ends here.
func (e *Engine) Entrance(name string) (Entrance, error) {
	t := e.head.tunnels[name]
	if t == nil {
		return e.returnEntrance(name)
	}
	s := e.tunnelStatus(t)
	if !s.Up || !s.Installed {
		return Entrance{}, fmt.Errorf("%w: %s", ErrDown, s.Reason)
	}
	in := Entrance{FEC: t.current.echoFEC(), Key: s.Key, Sequenced: s.Sequenced}
	for _, leaf := range e.leafStatuses(t.current) {
		in.Ends = append(in.Ends, leaf.To)
	}
	return in, nil
}

func (e *Engine) returnEntrance(name string) (Entrance, error) {
	var found []Entrance
	for key, t := range e.returns.tunnels {
		if w := e.returns.chosen(key); key.name == name && w != nil {
			carrier := w.lsp
			// An associated pair has an LSP of its own for the way back.
			if i := slices.IndexFunc(e.lsps, func(l *lsp) bool { return l.origin != nil && l.origin.entry == w.entry }); i >= 0 {
				carrier = e.lsps[i]
			}
			found = append(found, Entrance{FEC: carrier.echoFEC(), Key: fib.FTN(t.ID), Ends: []netip.Addr{key.from}})
		}
	}
	switch len(found) {
	case 0:
		return Entrance{}, fmt.Errorf("no LSP named %q starts at this router, and no return route leads into one: run this at its head", name)
	case 1:
		return found[0], nil
	default:
		return Entrance{}, fmt.Errorf("return routes lead into %d LSPs named %q: give them different names", len(found), name)
	}
}

func (l *lsp) echoFEC() echo.FEC {
	s := l.key.session
	return echo.FEC{Endpoint: s.endpoint, ExtendedTunnelID: s.extended, TunnelID: s.tunnelID, P2MP: s.p2mp, Sender: l.key.sender, LSPID: l.key.id}
}

// Binding implements echo.Router. It disregards the sender, which a one-to-one
// backup changes (RFC 4090 section 6.1.1), unless the session is not the head's own.
func (e *Engine) Binding(f echo.FEC, label mpls.Label, leaf netip.Addr) (b echo.Binding, known bool) {
	session := sessionKey{endpoint: f.Endpoint, extended: f.ExtendedTunnelID, tunnelID: f.TunnelID, p2mp: f.P2MP}
	for l := e.sessions[session]; l != nil; l = l.sibling {
		if l.key.id != f.LSPID || l.key.sender != f.Sender && f.ExtendedTunnelID != f.Sender {
			continue
		}
		if leaf.IsValid() && f.P2MP && !slices.ContainsFunc(e.leafStatuses(l), func(lf LeafStatus) bool { return lf.To == leaf }) {
			continue
		}
		known = true
		returnsHere := l.twoWay && l.origin != nil
		b.Ends = b.Ends || returnsHere || slices.ContainsFunc(l.groups, func(g *group) bool { return g.ends })
		b.Bound = b.Bound || e.arrivesWith(l, label)
		for _, d := range l.downstreams {
			if slices.ContainsFunc(d.leaves, func(lf routedLeaf) bool { return lf.dest.addr() == leaf }) {
				b.Toward = append(b.Toward, d.branch.to.nextHop().Addr)
			}
		}
	}
	return b, known
}

// arrivesWith reports whether packets of l may bear label, in either direction.
func (e *Engine) arrivesWith(l *lsp, label mpls.Label) bool {
	if l.up && l.arrives() && l.label == label || e.byLabel[label] == l {
		return true
	}
	m := e.merger.lsps[l] // whose previous hop may not have moved yet
	return m != nil && m.move != nil && slices.ContainsFunc(m.move.from, func(s *seat) bool { return s.label.label == label })
}
