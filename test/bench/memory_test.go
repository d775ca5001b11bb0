package main

import (
	"reflect"
	"testing"
)

func TestBenchmarkLinesAreRead(t *testing.T) {
	b := benchmarkFigures{}
	b.read("cpu: some 2 GHz\nBenchmarkRings/100k-labels/64-2  \t 900\t 50.1 ns/op\t 19.96 Mpps\t 0 allocs/op\nPASS\n")
	b.read("BenchmarkRings/100k-labels/64 \t 800\t 21 Mpps\t 1 allocs/op\n")
	const name = "Rings/100k-labels/64"
	if got, want := *b.in("Mpps"), (results{{name, samples{19.96, 21}}}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if got, want := b.allocations(name), "1 allocs/op\ttarget none: MISSED"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if err := b.printRings(options{rounds: 2}, []string{"swap"}, 64); err == nil {
		t.Error("a benchmark that did not run is no error")
	}
}
