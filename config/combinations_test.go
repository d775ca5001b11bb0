package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"lsrd/internal/testenv"
)

// asking gives the key of an LSP that asks for each feature in the table.
var asking = map[string]string{
	"p2mp":           "leaves: [{to: 10.0.0.9}]",
	"symmetric":      "bidirectional: symmetric",
	"gmpls":          "bidirectional: gmpls",
	"associated":     "bidirectional: associated",
	"facility":       "protection: {mode: facility}",
	"one-to-one":     "protection: {mode: one-to-one}",
	"haskin":         "protection: {mode: haskin}",
	"rfr":            "protection: {mode: rfr}",
	"drfr":           "protection: {mode: drfr}",
	"srfr":           "protection: {mode: srfr}",
	"coding":         "coding: {at: [10.0.0.2], decoders: [{to: 10.0.0.8}]}",
	"glrp":           "glrp-level: 1",
	"policing":       "police: true",
	"fixed-filter":   "style: fixed-filter",
	"auto-bandwidth": "auto-bandwidth: {min: 1Mbit, max: 2Mbit}",
	// These are not for an LSP to ask for.
	"merging": "ttl: uniform",
	"moving":  "priority: {setup: 7}",
}

// resizing returns the pairs of auto-bandwidth, which the page gives in words: it
// follows the row of moving, with exceptions.
func resizing(table []testenv.Combination) (pairs []testenv.Combination) {
	for _, c := range table {
		if c.A == "moving" {
			c.A, c.B = c.B, c.A
		}
		if c.B != "moving" {
			continue
		}
		if slices.Contains([]string{"symmetric", "gmpls", "associated", "coding", "fixed-filter"}, c.A) {
			c.Verdict = "no"
		}
		pairs = append(pairs, testenv.Combination{A: c.A, B: "auto-bandwidth", Verdict: c.Verdict})
	}
	return pairs
}

// The table in docs/combinations.md says "no" for just the pairs that are refused,
// and the page gives every reason. TestEveryPair in package rsvp runs the others.
func TestCombinationsMatchTheDocs(t *testing.T) {
	table := testenv.Combinations(t)
	if n := len(asking) - 1; len(table) != n*(n-1)/2 {
		t.Errorf("the table has %d pairs of %d features", len(table), n)
	}
	unseen := slices.Clone(refusals)
	for _, c := range append(table, resizing(table)...) {
		keys := asking[c.A] + ", " + asking[c.B]
		if c.A != "p2mp" {
			keys += ", to: 10.0.0.9"
		}
		_, err := Parse("f", []byte(minimal+"merge: wave\nlsps: [{name: a, bandwidth: 1Mbit, "+keys+"}]"))
		keyA, _, _ := strings.Cut(asking[c.A], ":")
		verdict := "yes"
		switch refused := func(r refusal) bool { return strings.HasSuffix(fmt.Sprint(err), r.why) }; {
		case strings.HasPrefix(asking[c.B], keyA+":"):
			verdict = "-"
		case slices.ContainsFunc(refusals, refused):
			verdict, unseen = "no", slices.DeleteFunc(unseen, refused)
		case err != nil:
			t.Errorf("%s with %s is refused outside the list: %v", c.A, c.B, err)
		}
		if verdict != c.Verdict {
			t.Errorf("%s with %s is %q, and %q in the table", c.A, c.B, verdict, c.Verdict)
		}
	}
	for _, r := range unseen {
		t.Errorf("no pair in the table is refused because %s", r.why)
	}
	page, err := os.ReadFile(filepath.Join(testenv.Module(t), "docs", "combinations.md"))
	for _, r := range refusals {
		if err != nil || !strings.Contains(string(page), r.why) {
			t.Errorf("the page does not say %q (error: %v)", r.why, err)
		}
	}
}
