package show

import (
	"fmt"

	"lsrd/internal/control"
)

// sharing is the note on an LSP whose incoming label is not its alone.
func sharing(l *control.LSP) string {
	if l.SharedWith == 0 {
		return ""
	}
	return fmt.Sprintf("%d LSPs share label %s", l.SharedWith+1, label(l.InLabel))
}

func member(m control.Member) string {
	s := fmt.Sprintf("%s from %v", orNone(m.Name), m.From)
	if m.Bandwidth > 0 {
		s += ", " + rate(m.Bandwidth)
	}
	if m.Leaving {
		s += ", leaving"
	}
	return s
}

// members prints a second table, if there are merged labels.
func members(t *table, entries []control.LFIBEntry) {
	headed := false
	for _, e := range entries {
		in := e.InLabel.String()
		for _, m := range e.Members {
			if !headed {
				t.row()
				t.row("IN", "MEMBERS")
				headed = true
			}
			t.row(in, member(m))
			in = ""
		}
	}
}
