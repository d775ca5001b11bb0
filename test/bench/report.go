package main

import (
	"fmt"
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

func (s samples) String() string {
	return fmt.Sprintf("%.3f (%.3f to %.3f)", s.median(), slices.Min(s), slices.Max(s))
}

// verdict puts a target into words.
func verdict(target string, met bool) string {
	if met {
		return "target " + target + ": met"
	}
	return "target " + target + ": MISSED"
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
