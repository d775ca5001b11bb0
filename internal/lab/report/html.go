package report

import (
	_ "embed"
	"html/template"
	"io"

	"lsrd/internal/lab/play"
)

//go:embed page.html
var pageText string

type page struct {
	Title, Description string
	Failures           []string
	Comparison         table
	Variants           []variant
}

type variant struct {
	Name                           string
	Topology                       topology
	Charts                         []chart
	Flows, Events, Links, Counters table
	LSPs                           string
}

// HTML writes the outcomes of a lab's variants as a page that needs no script and no other file.
func HTML(w io.Writer, title string, outcomes []*play.Outcome) error {
	t, err := template.New("page").Funcs(template.FuncMap{
		"half":   func(x float64) float64 { return x / 2 },
		"left":   func() float64 { return plotLeft },
		"right":  func() float64 { return plotRight },
		"bottom": func() float64 { return plotBottom },
	}).Parse(pageText)
	if err != nil {
		return err
	}
	p := page{Title: title, Description: outcomes[0].Plan.Description, Failures: Failures(outcomes)}
	if len(outcomes) > 1 {
		p.Comparison = comparison(outcomes)
	}
	for _, o := range outcomes {
		lsps, err := routerLSPs(o)
		if err != nil {
			return err
		}
		p.Variants = append(p.Variants, variant{
			Name: o.Plan.Variant, Topology: drawTopology(o), Charts: charts(o, outcomes), LSPs: lsps,
			Flows: flowTable(o), Events: eventTable(o), Links: lossyLinks(o), Counters: counterTable(o),
		})
	}
	return t.Execute(w, p)
}
