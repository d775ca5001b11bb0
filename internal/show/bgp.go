package show

import (
	"fmt"
	"io"

	"lsrd/internal/control"
	"lsrd/internal/mpls"
)

// BGP prints a line for each neighbour, and then for each next hop.
func BGP(w io.Writer, b control.BGP) error {
	t := newTable(w, "NEIGHBOR", "AS", "STATE", "MD5", "FLAPS", "ACCEPTED", "LAST ERROR")
	for _, n := range b.Neighbors {
		accepted := join(n.Families, ", ", func(f control.BGPFamily) string { return fmt.Sprint(f.Accepted, " ", f.Name) })
		t.row(n.Address, n.AS, n.State, yesNo(n.MD5), n.Flaps, accepted, n.LastError)
	}
	if err := t.flush(); err != nil || len(b.NextHops) == 0 {
		return err
	}
	t = newTable(w)
	t.row()
	t.row("NEXT HOP", "ROUTES", "STATE", "LSP", "REASON")
	for _, h := range b.NextHops {
		t.row(h.Address, h.Routes, h.State, orNone(h.LSP), h.Reason)
	}
	return t.flush()
}

// BGPRoutes prints a line for each route.
func BGPRoutes(w io.Writer, all []control.BGPRoute) error {
	t := newTable(w, "PREFIX", "NEXT HOP", "LABELS", "STATE", "LSP")
	for _, r := range all {
		t.row(r.Prefix, r.NextHop, orNone(join(r.Labels, "/", mpls.Label.String)), r.State, orNone(r.LSP))
	}
	return t.flush()
}
