package play

import (
	"slices"
	"strings"
	"testing"

	"lsrd/internal/lab"
	"lsrd/internal/lab/labfile"
	"lsrd/internal/testenv"
)

func run(t *testing.T, text string) (*Outcome, error) {
	t.Helper()
	testenv.Root(t)
	file, err := labfile.Parse("lab.yaml", []byte("routers: {A: , B: , C: }\nlinks: [[A, B], [A, C]]\n"+text))
	if err != nil {
		t.Fatal(err)
	}
	return Run(t.Context(), file.Variants[0], lab.Options{})
}

func TestEventsHappenAndExpectationsAreJudged(t *testing.T) {
	out, err := run(t, `
traffic:
  - {name: spared, from: A, to: C, family: ipv6, duration: 100ms, expect: perfect}
  - {name: stream, from: C, to: A, protocol: tcp, rate: 10Mbit, duration: 100ms, expect: {throughput: 1Gbit}}
  - {name: severed, from: A, to: B, start: 500ms, duration: 100ms, expect: {lost: 0, loss: {min: 100%}, delay: 1s}}
events:
  - {at: 10ms, link: [A, B], do: cut, one-way: true}
  - {at: 0s, link: [A, C], delay: 1ms, label: slower}`)
	if err != nil {
		t.Fatal(err)
	}
	want := []string{"stream: throughput is ", "severed: lost is 100, expected at most 0", "severed: nothing arrived"}
	if !slices.EqualFunc(out.Failures, want, strings.HasPrefix) {
		t.Errorf("failures = %q", out.Failures)
	}
	if e := out.Events; len(e) != 2 || e[0].Text != "slower" || e[1].Text != "A to B: cut" {
		t.Errorf("events = %v", e)
	}
	if l := out.Links; len(l) != 4 || !l[0].Cut || l[1].Cut || l[2].Delay == 0 {
		t.Errorf("links = %+v", l)
	}
}

func TestFailedEventEndsTheRun(t *testing.T) {
	_, err := run(t, `
traffic: [{name: long, from: A, to: B, duration: 1h}]
events: [{at: 10ms, router: B, do: kill}]`)
	if err == nil || !strings.Contains(err.Error(), "(B: kill): the daemon of B is not running") {
		t.Errorf("error = %v", err)
	}
}
