package report

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"lsrd/internal/lab"
	"lsrd/internal/lab/labfile"
	"lsrd/internal/lab/play"
	"lsrd/internal/show"
	"lsrd/internal/text"
)

// Table prints rows under their headings, which come first, or nothing if there are no rows.
func Table(w io.Writer, rows [][]string) error {
	if len(rows) < 2 {
		return nil
	}
	tw := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for i, row := range rows {
		cells := make([]string, len(row))
		for j, cell := range row {
			if i == 0 {
				cell = strings.ToUpper(cell)
			}
			cells[j] = text.Printable(cell)
		}
		fmt.Fprintln(tw, strings.Join(cells, "\t"))
	}
	return tw.Flush()
}

// Nodes prints a lab's nodes with their addresses.
func Nodes(w io.Writer, p *labfile.Plan) error { return Table(w, nodeTable(p)) }

// Link prints the state of both directions of a link.
func Link(w io.Writer, both [2]lab.Direction) error { return Table(w, linkTable(both[:])) }

// Comparison prints the outcomes of several variants side by side.
func Comparison(w io.Writer, outcomes []*play.Outcome) error { return Table(w, comparison(outcomes)) }

// routerLSPs lays out every router's LSPs as `lsrd show lsp` does.
func routerLSPs(o *play.Outcome) (string, error) {
	var b strings.Builder
	for _, r := range o.After {
		fmt.Fprintf(&b, "\nRouter %s (%s)", r.Name, o.Plan.Node(r.Name).Addr4)
		switch {
		case !r.Running:
			b.WriteString(": no daemon\n")
		case len(r.LSPs) == 0:
			b.WriteString(": no LSPs\n")
		default:
			b.WriteString("\n")
			if err := show.LSPs(&b, r.LSPs); err != nil {
				return "", err
			}
		}
	}
	return b.String(), nil
}

// Outcome prints each router's LSPs, the events, whatever was dropped, and the flows' results.
func Outcome(w io.Writer, o *play.Outcome) error {
	lsps, err := routerLSPs(o)
	if err != nil {
		return err
	}
	b := bytes.NewBufferString(lsps)
	for _, t := range []table{eventTable(o), lossyLinks(o), counterTable(o), flowTable(o)} {
		if len(t) > 1 {
			b.WriteByte('\n')
		}
		if err := Table(b, t); err != nil {
			return err
		}
	}
	_, err = b.WriteTo(w)
	return err
}

// Failures lists the expectations that were not met, each under its variant's name.
func Failures(outcomes []*play.Outcome) (all []string) {
	for _, o := range outcomes {
		for _, f := range o.Failures {
			if o.Plan.Variant != "" {
				f = o.Plan.Variant + ": " + f
			}
			all = append(all, f)
		}
	}
	return all
}
