// Package report presents labs and the outcomes of their runs, on a terminal and
// as one HTML page.
package report

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"lsrd/internal/lab"
	"lsrd/internal/lab/labfile"
	"lsrd/internal/lab/play"
	"lsrd/internal/units"
)

// table is rows of cells, the headings first.
type table [][]string

// none fills a cell that does not apply.
const none = "-"

func number(n uint64) string { return strconv.FormatUint(n, 10) }

func milliseconds(d time.Duration) string { return fmt.Sprintf("%.2f ms", d.Seconds()*1e3) }

func seconds(d time.Duration) string { return fmt.Sprintf("%.2f s", d.Seconds()) }

func megabits(r units.Rate) float64 { return float64(r) / float64(units.Mbit) }

// measure is one figure of a flow's result.
type measure struct {
	name string
	// only names the one protocol that has it, if not both.
	only string
	of   func(play.Flow) string
}

var measures = []measure{
	{"sent", "", func(f play.Flow) string {
		if f.Spec.Protocol == labfile.TCP {
			return fmt.Sprintf("%.1f MiB", float64(f.Sent)/float64(units.MiB))
		}
		return number(f.Sent)
	}},
	{"lost", "", func(f play.Flow) string {
		if f.Lost == 0 {
			return "0"
		}
		return fmt.Sprintf("%d (%.3g%%)", f.Lost, 100*f.Loss().Float64())
	}},
	{"duplicated", labfile.UDP, func(f play.Flow) string { return number(f.Duplicated) }},
	{"reordered", labfile.UDP, func(f play.Flow) string { return number(f.Reordered) }},
	{"corrupt", "", func(f play.Flow) string { return number(f.Corrupt) }},
	{"resent", labfile.TCP, func(f play.Flow) string { return number(f.Retransmitted) }},
	{"longest gap", "", func(f play.Flow) string { return timed(f, f.LongestGap) }},
	{"sender paused", labfile.UDP, func(f play.Flow) string { return milliseconds(f.LongestPause) }},
	{"delay", labfile.UDP, func(f play.Flow) string { return timed(f, f.Delay.Mean()) }},
	{"added delay", labfile.UDP, func(f play.Flow) string {
		if d, ok := f.AddedDelay(); ok {
			return milliseconds(d)
		}
		return none
	}},
	{"throughput", "", func(f play.Flow) string { return fmt.Sprintf("%.2f Mbit/s", megabits(f.Throughput())) }},
}

func timed(f play.Flow, d time.Duration) string {
	if f.Received == 0 {
		return none
	}
	return milliseconds(d)
}

func (m measure) applies(f play.Flow) bool { return m.only == "" || m.only == f.Spec.Protocol }

// flowTable has a row for each flow.
func flowTable(o *play.Outcome) table {
	t := table{{"flow"}}
	for _, f := range o.Flows {
		t = append(t, []string{f.Name})
	}
	for _, m := range measures {
		if !slices.ContainsFunc(o.Flows, m.applies) {
			continue
		}
		t[0] = append(t[0], m.name)
		for i, f := range o.Flows {
			cell := none
			if m.applies(f) {
				cell = m.of(f)
			}
			t[i+1] = append(t[i+1], cell)
		}
	}
	return t
}

// comparison has a column for each variant.
func comparison(outcomes []*play.Outcome) table {
	t := table{{"of", "measure"}}
	for _, o := range outcomes {
		t[0] = append(t[0], o.Plan.Variant)
	}
	set := func(of, what string, variant int, cell string) {
		i := slices.IndexFunc(t[1:], func(row []string) bool { return row[0] == of && row[1] == what }) + 1
		if i == 0 {
			i, t = len(t), append(t, append([]string{of, what}, slices.Repeat([]string{none}, len(outcomes))...))
		}
		t[i][2+variant] = cell
	}
	for v, o := range outcomes {
		for _, f := range o.Flows {
			for _, m := range measures {
				if m.applies(f) {
					set(f.Name, m.name, v, m.of(f))
				}
			}
		}
	}
	for v, o := range outcomes {
		for _, row := range counterTable(o)[1:] {
			set(row[0], row[1], v, row[2])
		}
	}
	return t
}

func counterTable(o *play.Outcome) table {
	t := table{{"router", "counter", "value"}}
	for _, r := range o.After {
		for _, name := range slices.Sorted(maps.Keys(r.Counters)) {
			t = append(t, []string{r.Name, name, number(r.Counters[name])})
		}
	}
	return t
}

func eventTable(o *play.Outcome) table {
	t := table{{"event", "at", "what"}}
	for i, e := range o.Events {
		t = append(t, []string{strconv.Itoa(i + 1), seconds(e.At), e.Text})
	}
	return t
}

func linkTable(directions []lab.Direction) table {
	t := table{{"from", "to", "state", "rate", "delay", "loss", "frames", "lost", "queue full", "cut", "overrun"}}
	for _, d := range directions {
		state, rate := "up", "off"
		if d.NoCarrier {
			state = "no carrier"
		} else if d.Cut {
			state = "cut"
		}
		if d.Rate != 0 {
			rate = d.Rate.String()
		}
		c := d.Counters
		t = append(t, []string{
			d.From, d.To, state, rate, d.Delay.String(), d.Loss.String(),
			number(c.Frames), number(c.Lost), number(c.QueueFull), number(c.Cut), number(c.Overrun),
		})
	}
	return t
}

// lossyLinks has the directions that dropped something.
func lossyLinks(o *play.Outcome) table {
	return linkTable(slices.DeleteFunc(slices.Clone(o.Links), func(d lab.Direction) bool {
		return d.Counters.Lost+d.Counters.QueueFull+d.Counters.Cut+d.Counters.Overrun == 0
	}))
}

func nodeTable(p *labfile.Plan) table {
	t := table{{"node", "ipv4", "ipv6", "interfaces"}}
	for _, n := range p.Nodes {
		var interfaces []string
		for _, i := range n.Interfaces {
			interfaces = append(interfaces, i.Name+" "+i.Addr4.String())
		}
		t = append(t, []string{n.Name, n.Addr4.String(), n.Addr6.String(), strings.Join(interfaces, ", ")})
	}
	return t
}
