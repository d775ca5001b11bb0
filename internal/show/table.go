// Package show lays out the daemon's state for a terminal.
package show

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"lsrd/internal/control"
	"lsrd/internal/mpls"
	"lsrd/internal/text"
	"lsrd/internal/units"
)

// table aligns rows. Whatever a cell holds, it stays text within its column.
type table struct {
	out io.Writer
	buf strings.Builder
	tab *tabwriter.Writer
}

func newTable(w io.Writer, heading ...any) *table {
	t := &table{out: w}
	t.tab = tabwriter.NewWriter(&t.buf, 0, 0, 2, ' ', 0)
	if len(heading) > 0 {
		t.row(heading...)
	}
	return t
}

func (t *table) row(cells ...any) {
	for _, c := range cells {
		fmt.Fprint(t.tab, text.Printable(fmt.Sprint(c)), "\t")
	}
	fmt.Fprintln(t.tab)
}

func (t *table) flush() error {
	_ = t.tab.Flush() // a strings.Builder takes everything
	var trimmed strings.Builder
	for line := range strings.Lines(t.buf.String()) {
		trimmed.WriteString(strings.TrimRight(line, " \n") + "\n")
	}
	_, err := io.WriteString(t.out, trimmed.String())
	return err
}

const none = "-"

func orNone(s string) string { return cmp.Or(s, none) }

func lines[T any](items []T, format func(T) string) []string {
	out := make([]string, len(items))
	for i, item := range items {
		out[i] = format(item)
	}
	return out
}

func join[T any](items []T, sep string, format func(T) string) string {
	return strings.Join(lines(items, format), sep)
}

func label(l *mpls.Label) string {
	if l == nil {
		return none
	}
	return l.String()
}

func rate(bps uint64) string {
	if bps == 0 {
		return none
	}
	return units.Rate(bps).String()
}

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

func nextHop(nh control.NextHop) string {
	if nh.Interface == "" {
		return nh.Address.String() + " (unreachable)"
	}
	return nh.Address.String() + " on " + nh.Interface
}

func stack(b control.Branch) string {
	return cmp.Or(join(b.Labels, "/", mpls.Label.String), "pop")
}
