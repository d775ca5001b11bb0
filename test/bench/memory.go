package main

import (
	"context"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// ringCases are those of BenchmarkRings, and codingCase stands for all of BenchmarkCoding.
var ringCases = []string{"swap", "pop", "push", "sequence", "cache", "100k-labels", "two-workers"}

const codingCase = "coding"

var (
	// ringTargets are rates in Mpps, for frames of minSize.
	ringTargets = map[string]target{"swap": atLeast(30), "sequence": atLeast(15), "cache": atLeast(15)}
	ringRatios  = []comparison{
		{"sequence", "swap", nil},
		{"100k-labels", "swap", atLeast(0.5)},
		{"two-workers", "swap", atLeast(1.8)},
	}
)

// benchMemory runs the workers' Go benchmarks, all of them in every round.
func benchMemory(ctx context.Context, o options) error {
	rings := slices.DeleteFunc(slices.Clone(ringCases), func(name string) bool { return !o.wants(name) })
	var patterns []string
	for _, name := range rings {
		for _, size := range o.sizes {
			patterns = append(patterns, fmt.Sprintf("^BenchmarkRings$/^%s$/^%d$", name, size))
		}
	}
	if o.wants(codingCase) {
		patterns = append(patterns, "^BenchmarkCoding$")
	}
	if patterns == nil {
		return nil
	}
	figures := benchmarkFigures{}
	for round := range o.rounds {
		progress("round %d of %d: rings in memory", round+1, o.rounds)
		output, err := exec.CommandContext(ctx, o.forwardTest, "-test.run=^$", "-test.benchmem",
			"-test.bench="+strings.Join(patterns, "|"), fmt.Sprint("-test.benchtime=", o.duration/4)).CombinedOutput()
		if err != nil {
			return fmt.Errorf("-forward-test: %w\n%s", err, output)
		}
		figures.read(string(output))
	}
	for _, size := range o.sizes {
		if err := figures.printRings(o, rings, size); err != nil {
			return err
		}
	}
	return figures.printCoding(o)
}

// benchmarkFigures are the results of Go benchmarks, by unit.
type benchmarkFigures map[string]*results

// benchmarkLine gives a name, without the number of processors, and its figures.
var benchmarkLine = regexp.MustCompile(`(?m)^Benchmark(\S+?)(?:-\d+)?\s+\d+\s+(.*)$`)

func (b benchmarkFigures) in(unit string) *results {
	if b[unit] == nil {
		b[unit] = new(results)
	}
	return b[unit]
}

func (b benchmarkFigures) read(output string) {
	for _, line := range benchmarkLine.FindAllStringSubmatch(output, -1) {
		for pair := range slices.Chunk(strings.Fields(line[2]), 2) {
			if v, err := strconv.ParseFloat(pair[0], 64); err == nil && len(pair) == 2 {
				b.in(pair[1]).add(line[1], v)
			}
		}
	}
}

// allocations gives the most of any round.
func (b benchmarkFigures) allocations(name string) string {
	_, s := b.in("allocs/op").of(name)
	if s == nil {
		return "allocations not reported"
	}
	return fmt.Sprintf("%g allocs/op\t%s", slices.Max(s), verdict("none", slices.Max(s) == 0))
}

func (b benchmarkFigures) printRings(o options, cases []string, size int) error {
	if len(cases) == 0 {
		return nil
	}
	var rates results
	table := newTable("Workers on rings in memory, %d bytes, Mpps: median (range) of %d rounds", size, o.rounds)
	for _, c := range cases {
		name := fmt.Sprintf("Rings/%s/%d", c, size)
		_, mpps := b.in("Mpps").of(name)
		if len(mpps) != o.rounds {
			return fmt.Errorf("%s gave %d rates for Benchmark%s in %d rounds", o.forwardTest, len(mpps), name, o.rounds)
		}
		var wanted target
		if size == minSize {
			wanted = ringTargets[c]
		}
		rates = append(rates, named[samples]{c, mpps})
		fmt.Fprintf(table, "  %s\t%v\t%s\t%s\n", c, mpps, wanted.judge(mpps), b.allocations(name))
	}
	rates.compare(table, "", ringRatios)
	return table.Flush()
}

func (b benchmarkFigures) printCoding(o options) error {
	rates := *b.in("Gbit/s-in")
	if !o.wants(codingCase) {
		return nil
	} else if len(rates) == 0 {
		return fmt.Errorf("%s gave no rate for BenchmarkCoding", o.forwardTest)
	}
	table := newTable("Coding on rings in memory, 1400 bytes, Gbit/s taken in: median (range) of %d rounds", o.rounds)
	for _, r := range rates {
		fmt.Fprintf(table, "  %s\t%v\t%s\n", strings.TrimPrefix(r.name, "Coding/"), r.value, b.allocations(r.name))
	}
	return table.Flush()
}
