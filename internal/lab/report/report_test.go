package report

import (
	"math"
	"math/cmplx"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/html"

	"lsrd/internal/control"
	"lsrd/internal/lab/labfile"
	"lsrd/internal/lab/play"
	"lsrd/internal/lab/traffic"
	"lsrd/internal/mpls"
)

func plan(t *testing.T) *labfile.Plan {
	t.Helper()
	f, err := labfile.Parse("lab.yaml", []byte("routers: {A: , B: , C: }\nhosts: [h]\nlinks: [[A, B], [B, C], [C, h]]"))
	if err != nil {
		t.Fatal(err)
	}
	return f.Variants[0]
}

// outcome has name wherever a user or a peer can put text.
func outcome(t *testing.T, name string, lost uint64) *play.Outcome {
	p := plan(t)
	p.Variant, p.Description = name, name
	lsp := control.LSP{Name: name, From: p.Node("A").Addr4, To: p.Node("B").Addr4, State: control.Up, Branches: []control.Branch{
		{NextHop: control.NextHop{Address: p.Node("B").To("A").Addr4.Addr()}, Labels: []mpls.Label{1234}},
	}}
	arrived := traffic.Sample{Sent: 10, Bytes: 1000, Delay: traffic.Delay{Packets: 10, Total: time.Second}}
	return &play.Outcome{
		Plan:     p,
		After:    []play.Router{{Name: "A", Running: true, LSPs: []control.LSP{lsp}, Counters: control.Counters{name: 7}}},
		Events:   []play.Event{{At: 60 * time.Millisecond, Text: name}},
		Failures: []string{name},
		Flows: []play.Flow{{Name: name, Spec: labfile.Flow{Protocol: labfile.UDP}, Result: traffic.Result{
			Sent: 40, Lost: lost, Samples: []traffic.Sample{arrived, {Sent: 10, Lost: 10}, {}, arrived},
		}}},
	}
}

func TestPageKeepsTextAsTextAndNeedsNothingElse(t *testing.T) {
	const name = `"></title></svg></pre><script>x</script><img src=x>`
	var page strings.Builder
	if err := HTML(&page, name, []*play.Outcome{outcome(t, name, 0), outcome(t, name, 10)}); err != nil {
		t.Fatal(err)
	}
	root, err := html.Parse(strings.NewReader(page.String()))
	if err != nil {
		t.Fatal(err)
	}
	seen := map[string]int{}
	for n := range root.Descendants() {
		seen[n.Data]++
		for _, a := range n.Attr {
			seen[a.Key+"="+a.Val]++
			if a.Key == "src" || a.Key == "href" || strings.Contains(a.Val, "NaN") || strings.Contains(a.Val, "ZgotmplZ") {
				t.Errorf("<%s %s=%q>", n.Data, a.Key, a.Val)
			}
		}
	}
	// Each variant has a topology with one hop, and three charts with one line and one event.
	for what, want := range map[string]int{"script": 0, "img": 0, "figure": 8, "1234": 2, "class=series": 6, "class=event": 6} {
		if seen[what] != want {
			t.Errorf("%s occurs %d times, want %d", what, seen[what], want)
		}
	}
	if seen[name] == 0 {
		t.Error("the name is not there as text")
	}
}

func TestTerminalGetsNoControlCharacters(t *testing.T) {
	var b strings.Builder
	if err := Outcome(&b, outcome(t, "a\x1b[2Jb", 0)); err != nil || strings.Contains(b.String(), "\x1b") || !strings.Contains(b.String(), "[2Jb") {
		t.Errorf("%q, error %v", &b, err)
	}
}

func TestVariantsStandSideBySide(t *testing.T) {
	one, two := outcome(t, "f", 0), outcome(t, "f", 10)
	one.Plan.Variant, two.Plan.Variant, two.After = "one", "two", nil
	var b strings.Builder
	if err := Comparison(&b, []*play.Outcome{one, two}); err != nil {
		t.Fatal(err)
	}
	got := strings.Join(strings.Fields(b.String()), " ")
	for _, row := range []string{"MEASURE ONE TWO", "f lost 0 10 (25%)", "A f 7 -"} {
		if !strings.Contains(got, row) {
			t.Errorf("no row %q in\n%s", row, &b)
		}
	}
}

func TestPathBreaksWhereNothingArrived(t *testing.T) {
	x, y := newAxis(4, 4, 0, 40), newAxis(0.9, 5, 100, 0)
	if got := path([]point{{0, 0}, {1, 1}, {2, math.NaN()}, {3, 0.5}}, x, y); got != "M0 100h0L10 0M30 50h0" {
		t.Errorf("path = %s", got)
	}
}

func TestLineIsLaidOutLevelFromTheLeft(t *testing.T) {
	for i, z := range layout(plan(t)) {
		if want := complex(float64(i)-1.5, 0); cmplx.Abs(z-want) > 0.05 {
			t.Errorf("node %d is at %.2f, want %.2f", i, z, want)
		}
	}
}
