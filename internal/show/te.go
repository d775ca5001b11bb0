package show

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"strconv"

	"lsrd/internal/control"
	"lsrd/internal/units"
)

// TED prints a line for each direction of each link.
func TED(w io.Writer, ted control.TED) error {
	address := func(a netip.Addr) string {
		if !a.IsValid() {
			return "unnumbered"
		}
		return a.String()
	}
	bandwidth := func(bps uint64) string {
		if units.Rate(bps) == units.MaxFloatRate {
			return "any"
		}
		return units.Rate(bps).String()
	}
	t := newTable(w, "FROM", "TO", "LOCAL", "REMOTE", "METRIC", "RESERVABLE", "FREE AT 0", "FREE AT 7", "GROUPS", "SRLGS", "SOURCE")
	for _, k := range ted.Links {
		t.row(k.From, k.To, address(k.Local), address(k.Remote), k.Metric,
			bandwidth(k.Reservable), bandwidth(k.Unreserved[0]), bandwidth(k.Unreserved[7]),
			orNone(join(k.AdminGroups, ",", strconv.Itoa)), orNone(join(k.SRLGs, ",", func(g uint32) string { return fmt.Sprint(g) })), k.Source)
	}
	if err := t.flush(); err != nil || ted.Ignored == 0 {
		return err
	}
	_, err := fmt.Fprintf(w, "%d more are unusable or beyond the bounds of the database\n", ted.Ignored)
	return err
}

// Plans returns a printer of a line for each path, which calls routers by name.
func Plans(name func(netip.Addr) string) func(io.Writer, []control.Plan) error {
	return func(w io.Writer, plans []control.Plan) error {
		t := newTable(w, "NAME", "FROM", "TO", "ROLE", "KIND", "METRIC", "PATH")
		for _, plan := range plans {
			for _, p := range plan.Paths {
				metric := none
				if p.Routers != nil {
					metric = fmt.Sprint(p.Metric)
				}
				t.row(plan.Name, name(plan.From), name(p.To), p.Role, p.Kind, metric, way(p, name))
			}
		}
		return t.flush()
	}
}

// way words a path, or the lack of it.
func way(p control.PlannedPath, name func(netip.Addr) string) string {
	text := cmp.Or(join(p.Routers, " > ", name), p.Reason)
	if p.Encoder.IsValid() {
		text += ", encoded at " + name(p.Encoder)
	}
	return text
}

func plannedPath(p control.PlannedPath) string { return p.Role + ": " + way(p, netip.Addr.String) }
