package testenv

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Combination is a cell of the table in docs/combinations.md.
type Combination struct {
	A, B string
	// Verdict is "yes", "no", or "-" for two values of one key.
	Verdict string
}

// Combinations returns each pair of features in that table once.
func Combinations(tb testing.TB) (all []Combination) {
	tb.Helper()
	page, err := os.ReadFile(filepath.Join(Module(tb), "docs", "combinations.md"))
	if err != nil {
		tb.Fatal(err)
	}
	_, table, _ := strings.Cut(string(page), "\n| | ")
	table, _, _ = strings.Cut(table, "\n\n")
	rows := strings.Split(table, "\n")
	cells := func(row string) []string { return strings.Fields(strings.NewReplacer("|", " ", "*", "").Replace(row)) }
	features := cells(rows[0])
	if len(features) == 0 || len(rows) != len(features)+2 {
		tb.Fatalf("the table of combinations has %d columns and %d lines", len(features), len(rows))
	}
	// A row has a feature and its verdict with each of those above it.
	for i, row := range rows[2:] {
		c := cells(row)
		if len(c) != i+2 || i+1 < len(features) && c[0] != features[i+1] {
			tb.Fatalf("the table of combinations is out of shape at %q", row)
		}
		for j, verdict := range c[1:] {
			all = append(all, Combination{features[j], c[0], verdict})
		}
	}
	return all
}
