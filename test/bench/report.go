package main

import (
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"text/tabwriter"

	"golang.org/x/sys/unix"
)

// samples holds one figure from each round.
type samples []float64

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// over divides round by round, which cancels the machine's slow drift.
func (s samples) over(base samples) samples {
	ratios := make(samples, len(s))
	for i := range s {
		ratios[i] = s[i] / base[i]
	}
	return ratios
}

// Format gives the median and the range, to three decimals unless a precision is given.
func (s samples) Format(f fmt.State, _ rune) {
	decimals, given := f.Precision()
	if !given {
		decimals = 3
	}
	fmt.Fprintf(f, "%.*f (%.*f to %.*f)", decimals, s.median(), decimals, slices.Min(s), decimals, slices.Max(s))
}

// verdict puts a target into words.
func verdict(target string, met bool) string {
	if met {
		return "target " + target + ": met"
	}
	return "target " + target + ": MISSED"
}

// target judges a figure. The nil target has nothing to say.
type target func(float64) string

func atLeast(least float64) target {
	return func(v float64) string { return verdict(fmt.Sprint("at least ", least), v >= least) }
}

func above(bound float64) target {
	return func(v float64) string { return verdict(fmt.Sprint("above ", bound), v > bound) }
}

func (t target) judge(s samples) string {
	if t == nil {
		return ""
	}
	return t(s.median())
}

// comparison is the ratio of two cases.
type comparison struct {
	name, base string
	target     target
}

// results are the samples of some cases, in the order of their first.
type results []named[samples]

func (r *results) add(name string, v float64) {
	i := slices.IndexFunc(*r, func(n named[samples]) bool { return n.name == name })
	if i < 0 {
		i, *r = len(*r), append(*r, named[samples]{name: name})
	}
	(*r)[i].value = append((*r)[i].value, v)
}

// of returns the samples under the first of the names that has any.
func (r results) of(names ...string) (string, samples) {
	for _, name := range names {
		if i := slices.IndexFunc(r, func(n named[samples]) bool { return n.name == name }); i >= 0 {
			return name, r[i].value
		}
	}
	return "", nil
}

// compare writes a row for each comparison of which both cases were run.
func (r results) compare(table io.Writer, tag string, comparisons []comparison) {
	for _, c := range comparisons {
		name, s := r.of(c.name + tag)
		if baseName, base := r.of(c.base+tag, c.base); s != nil && base != nil {
			fmt.Fprintf(table, "  %s / %s\t%v\t%s\n", name, baseName, s.over(base), c.target.judge(s.over(base)))
		}
	}
}

// print gives a table of the cases and their ratios, unless none was run.
func (r results) print(o options, unit string, comparisons []comparison, title string, args ...any) error {
	if len(r) == 0 {
		return nil
	}
	table := newTable(title, args...)
	for _, c := range r {
		fmt.Fprintf(table, "  %s\t%v\t%s\n", c.name, c.value, unit)
	}
	for _, d := range o.daemons() {
		r.compare(table, d.tag, comparisons)
	}
	return table.Flush()
}

// newTable prints a title, and returns a writer of tab-separated rows.
func newTable(title string, args ...any) *tabwriter.Writer {
	fmt.Printf("\n"+title+"\n", args...)
	return tabwriter.NewWriter(os.Stdout, 0, 0, 3, ' ', 0)
}

// progress goes to standard error, so that standard output is only the results.
func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

func printMachine() {
	var u unix.Utsname
	_ = unix.Uname(&u) // fails only for a bad pointer
	fmt.Printf("Linux %s, %d cores, %s\n", unix.ByteSliceToString(u.Release[:]), runtime.NumCPU(),
		procField("/proc/cpuinfo", "model name"))
}
