package show

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"lsrd/internal/control"
)

// LSPs prints a line for each LSP.
func LSPs(w io.Writer, lsps []control.LSP) error {
	t := newTable(w, "NAME", "FROM", "TO", "ROLE", "STATE", "IN", "OUT", "BANDWIDTH", "PROTECTION", "PACKETS", "NOTE")
	for _, l := range lsps {
		t.row(orNone(l.Name), l.From, destination(&l), l.Role, l.State, bothWays(&l, label(l.InLabel), l.ReverseInLabel),
			bothWays(&l, orNone(join(l.Branches, ",", stack)), l.ReverseOutLabel), rate(l.Bandwidth), orNone(l.Protection), l.Packets,
			cmp.Or(l.Reason, l.Notice, coding(&l), sharing(&l), l.ProtectionReason))
	}
	return t.flush()
}

func destination(l *control.LSP) string {
	if len(l.Leaves) > 1 && l.CodingDetail == nil {
		return fmt.Sprintf("%d leaves", len(l.Leaves))
	}
	return l.To.String()
}

// LSPDetails prints all that is known of each LSP.
func LSPDetails(w io.Writer, lsps []control.LSP) error {
	t := newTable(w)
	for i, l := range lsps {
		if i > 0 {
			t.row()
		}
		describe(t, &l)
	}
	return t.flush()
}

func describe(t *table, l *control.LSP) {
	// list writes a heading beside the first of its lines, and nothing if
	// there are none.
	list := func(heading string, lines ...string) {
		for _, line := range lines {
			if line != "" {
				t.row(heading, line)
				heading = ""
			}
		}
	}
	state := l.State
	if !l.Since.IsZero() {
		state += " since " + l.Since.Local().Format(time.DateTime)
	}
	list("Name", orNone(l.Name))
	list("State", state)
	list("Reason", l.Reason)
	list("Notice", l.Notice)
	list("Session", fmt.Sprintf("%v to %s, tunnel %d, LSP %d", l.From, destination(l), l.TunnelID, l.LSPID))
	list("Role", l.Role)
	list("Bandwidth", rate(l.Bandwidth))
	if a := l.AutoBandwidth; a != nil {
		list("Auto-bandwidth", fmt.Sprintf("wants %s, peak %s in this interval", rate(a.Wanted), rate(a.Peak)))
	}
	list("Priority", fmt.Sprintf("setup %d, hold %d", l.SetupPriority, l.HoldPriority))
	list("Style", l.Style)
	if l.Protection != "" {
		list("Protection", l.ProtectionMode+", "+l.Protection, l.ProtectionReason, l.ProtectionDetail)
	}
	if l.MTU != 0 {
		list("MTU", fmt.Sprint(l.MTU))
	}
	if l.Upstream != nil {
		list("In", label(l.InLabel)+" from "+nextHop(*l.Upstream))
	}
	list("Merged", append([]string{sharing(l)}, lines(l.Members, member)...)...)
	list("Out", lines(l.Branches, func(b control.Branch) string { return stack(b) + " to " + nextHop(b.NextHop) })...)
	list("Return", reverseLines(&l.Reverse)...)
	list("Computed", lines(l.Computed, plannedPath)...)
	list("Route", join(l.Route, ", ", routeHop))
	list("Leaves", lines(l.Leaves, func(leaf control.Leaf) string { return fmt.Sprint(leaf.To, " ", leaf.State, " ", leaf.Reason) })...)
	list("Coding", coding(l))
	list("GLRP", describeGLRP(l.GLRP)...)
	list("Traffic", fmt.Sprintf("%d packets, %d bytes", l.Packets, l.Bytes))
	list("Counters", lines(slices.Sorted(maps.Keys(l.Counters)), func(name string) string { return fmt.Sprint(name, " ", l.Counters[name]) })...)
	list("Events", lines(l.Events, func(e control.Event) string { return e.At.Local().Format("15:04:05.000 ") + e.Text })...)
}

func routeHop(h control.RouteHop) string {
	if h.Label == nil {
		return h.Address.String()
	}
	if h.Protection != "" {
		return fmt.Sprintf("%v (%v, backup %s)", h.Address, *h.Label, h.Protection)
	}
	return fmt.Sprintf("%v (%v)", h.Address, *h.Label)
}
