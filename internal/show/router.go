package show

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/control"
)

// Summary prints what the daemon is and holds.
func Summary(w io.Writer, s control.Summary) error {
	t := newTable(w)
	t.row("Router ID", s.RouterID)
	t.row("Version", s.Version)
	t.row("Started", s.Started.Local().Format(time.DateTime))
	t.row("LSPs", fmt.Sprintf("%d, of which %d up", s.LSPs, s.LSPsUp))
	t.row("Labels saved", s.LabelsSaved)
	if c := s.BGPRoutes; c != nil {
		t.row("BGP routes", fmt.Sprintf("%d, of which %d installed and %d refused; %d changes waiting", c.Learnt, c.Installed, c.Refused, c.Waiting))
	}
	return t.flush()
}

// Resources prints what the daemon holds.
func Resources(w io.Writer, r control.Resources) error {
	mebibytes := func(n int) string { return fmt.Sprintf("%.1f MiB", float64(n)/(1<<20)) }
	t := newTable(w)
	t.row("LSP states", r.LSPStates)
	t.row("Labels", r.Labels)
	t.row("Forwarding entries", fmt.Sprintf("%d, and %d being freed", r.Entries, r.RetiredEntries))
	t.row("Streams", fmt.Sprintf("%d, granted %s", r.Streams, mebibytes(r.StreamBytes)))
	t.row("Frames", fmt.Sprintf("%d, of which %d lost", r.Frames, r.FramesLost))
	t.row("Goroutines", r.Goroutines)
	t.row("Descriptors", r.Descriptors)
	t.row("Memory", fmt.Sprintf("%s resident, of which %s heap", mebibytes(r.ResidentBytes), mebibytes(r.HeapBytes)))
	return t.flush()
}

// LFIB prints a line for each way out of each incoming label.
func LFIB(w io.Writer, entries []control.LFIBEntry) error {
	t := newTable(w, "IN", "OWNER", "OUT", "NEXT HOP", "PATH", "PACKETS", "BYTES")
	for _, e := range entries {
		owner := "rsvp"
		if e.Static {
			owner = "static"
		} else if e.Stale {
			owner = "stale"
		}
		forwarding(t, e.Forwarding, e.InLabel, owner)
	}
	members(t, entries)
	return t.flush()
}

// Ingress prints where each set of prefixes goes.
func Ingress(w io.Writer, all []control.Ingress) error {
	t := newTable(w, "PREFIXES", "LSP", "OUT", "NEXT HOP", "PATH", "PACKETS", "BYTES")
	for _, in := range all {
		forwarding(t, in.Forwarding, join(in.Prefixes, ",", netip.Prefix.String), cmp.Or(in.LSP, "(static)"))
	}
	return t.flush()
}

func forwarding(t *table, f control.Forwarding, match any, owner string) {
	var ways [][2]string
	for _, b := range f.Out {
		ways = append(ways, [2]string{stack(b), nextHop(b.NextHop)})
	}
	if b := f.Backup; b != nil {
		ways = append(ways, [2]string{stack(*b), nextHop(b.NextHop) + " (backup)"})
	}
	if f.Local {
		ways = append(ways, [2]string{"pop", "this router"})
	}
	if len(ways) == 0 {
		t.row(match, owner, none, "(down)", none, none, none)
		return
	}
	t.row(match, owner, ways[0][0], ways[0][1], f.Path, f.Packets, f.Bytes)
	for _, way := range ways[1:] {
		t.row("", "", way[0], way[1], "", "", "")
	}
}

// Interfaces prints a line for each interface.
func Interfaces(w io.Writer, all []control.Interface) error {
	t := newTable(w, "NAME", "ROLE", "STATE", "MTU", "XDP", "AF_XDP", "QUEUES", "REDIRECT", "BANDWIDTH", "RESERVED", "SHAPE", "NOTE")
	for _, i := range all {
		mode := "copy"
		switch {
		case i.XDPMode == "":
			mode = none
		case i.Detour:
			mode = "detour"
		case i.ZeroCopy:
			mode = "zero-copy"
		}
		t.row(i.Name, i.Role, i.State, i.MTU, orNone(i.XDPMode), mode, i.Queues, yesNo(i.Redirect),
			rate(i.Bandwidth), rate(i.Reserved), rate(i.Shape), i.Reason)
	}
	return t.flush()
}

// Neighbors prints a line for each neighbour.
func Neighbors(w io.Writer, all []control.Neighbor) error {
	t := newTable(w, "ADDRESS", "INTERFACE", "MAC", "HELLO", "REDUCTION", "INTEGRITY", "LSPS", "DELAY", "NOTE")
	for _, n := range all {
		cells := []any{n.Address, orNone(n.Interface), orNone(n.MAC)}
		if r := n.RSVP; r != nil {
			cells = append(cells, r.Hello, yesNo(r.RefreshReduction), yesNo(r.Integrity), r.LSPs, delay(r), r.LastError)
		} else {
			cells = append(cells, none, none, none, none, none, "")
		}
		t.row(cells...)
	}
	return t.flush()
}

func delay(n *control.RSVPNeighbor) string {
	if n.MaxDelay == 0 {
		return none
	}
	return fmt.Sprintf("%d-%dms", n.MinDelay/1000, n.MaxDelay/1000)
}

// Counters prints every counter, by name.
func Counters(w io.Writer, c control.Counters) error {
	t := newTable(w, "COUNTER", "VALUE")
	for _, name := range slices.Sorted(maps.Keys(c)) {
		t.row(name, c[name])
	}
	return t.flush()
}
