package report

import (
	"fmt"
	"math"
	"math/cmplx"
	"slices"
	"strings"

	"lsrd/internal/control"
	"lsrd/internal/lab/labfile"
	"lsrd/internal/lab/play"
)

const (
	// linkLength and margin are in the units of the picture's viewBox.
	linkLength = 170
	margin     = 70
	minWidth   = 900
	// maxDrawn bounds the LSPs in a picture; the tables list them all.
	maxDrawn = 14
)

type topology struct {
	ViewBox string
	Nodes   []box
	Links   []stroke
	// Arrows are the hops of the LSPs.
	Arrows []stroke
	Legend []pen
	// Omitted counts the LSPs that are not drawn.
	Omitted int
}

type box struct {
	point
	Name, Title string
	IsHost      bool
	Width       float64
}

// stroke is a level line, 2*Half long, that Transform puts in its place.
type stroke struct {
	pen
	Transform string
	Half      float64
	// Reversed says that it points left, before it is turned.
	Reversed bool
	// LabelY is above or below the line, whichever is away from the link.
	Label  string
	LabelY float64
}

// newStroke returns a line from a to b, moved to its left by offset, with its label upright.
func newStroke(a, b complex128, offset, trim float64, label string) stroke {
	direction := cmplx.Rect(1, cmplx.Phase(b-a))
	middle := (a+b)/2 + direction*complex(0, -offset)
	s := stroke{Half: tenths(max(cmplx.Abs(b-a)/2-trim, 8)), Reversed: real(direction) < 0, Label: label, LabelY: -4}
	if s.Reversed {
		direction, s.LabelY = -direction, 12
	}
	s.Transform = fmt.Sprintf("translate(%.1f %.1f) rotate(%.1f)", real(middle), imag(middle), cmplx.Phase(direction)*180/math.Pi)
	return s
}

func describeLink(l *labfile.Link) string {
	var parts []string
	if l.Rate != 0 {
		parts = append(parts, l.Rate.String())
	}
	if l.Delay != 0 {
		parts = append(parts, l.Delay.String())
	}
	if l.Loss != 0 {
		parts = append(parts, l.Loss.String()+" loss")
	}
	return strings.Join(parts, ", ")
}

func drawTopology(o *play.Outcome) topology {
	var t topology
	var low, high point
	at := map[*labfile.Node]complex128{}
	for i, z := range layout(o.Plan) {
		n := o.Plan.Nodes[i]
		at[n] = z * linkLength
		p := point{tenths(real(at[n])), tenths(imag(at[n]))}
		low, high = point{min(low.X, p.X), min(low.Y, p.Y)}, point{max(high.X, p.X), max(high.Y, p.Y)}
		t.Nodes = append(t.Nodes, box{p, n.Name, fmt.Sprint(n.Addr4, " ", n.Addr6), n.IsHost, max(40, 9*float64(len(n.Name))+14)})
	}
	width := max(high.X-low.X+2*margin, minWidth)
	t.ViewBox = fmt.Sprintf("%.0f %.0f %.0f %.0f", (low.X+high.X-width)/2, low.Y-margin, width, high.Y-low.Y+2*margin)
	for _, l := range o.Plan.Links {
		t.Links = append(t.Links, newStroke(at[l.Ends[0].Node], at[l.Ends[1].Node], 0, 0, describeLink(l)))
	}

	lsps := lspHops(o)
	t.Omitted = max(len(lsps)-maxDrawn, 0)
	taken := map[[2]*labfile.Node]float64{}
	for i, lsp := range lsps[:len(lsps)-t.Omitted] {
		pen := newPen(lsp.name, i)
		t.Legend = append(t.Legend, pen)
		for _, h := range lsp.hops {
			taken[h.ends]++
			arrow := newStroke(at[h.ends[0]], at[h.ends[1]], 16*taken[h.ends]-3, 32, h.labels)
			arrow.pen = pen
			t.Arrows = append(t.Arrows, arrow)
		}
	}
	return t
}

type drawnLSP struct {
	name string
	hops []hop
}

type hop struct {
	ends   [2]*labfile.Node
	labels string
}

// lspHops pieces the LSPs together from what each router says of them, before
// or after the run: one that was torn down or moved is drawn too.
func lspHops(o *play.Outcome) []*drawnLSP {
	var lsps []*drawnLSP
	byName := map[string]*drawnLSP{}
	for _, r := range slices.Concat(o.After, o.Before) {
		for _, lsp := range r.LSPs {
			name := fmt.Sprintf("%s, from %s", lsp.Name, lsp.From)
			if head := o.Plan.Owner(lsp.From); head != nil {
				name = fmt.Sprintf("%s, from %s", lsp.Name, head.Name)
			}
			for _, h := range hopsFrom(o.Plan, r.Name, lsp) {
				if byName[name] == nil {
					byName[name] = &drawnLSP{name: name}
					lsps = append(lsps, byName[name])
				}
				if d := byName[name]; !slices.ContainsFunc(d.hops, func(other hop) bool { return other.ends == h.ends }) {
					d.hops = append(d.hops, h)
				}
			}
		}
	}
	return lsps
}

func hopsFrom(p *labfile.Plan, router string, lsp control.LSP) (hops []hop) {
	for _, b := range lsp.Branches {
		if next := p.Owner(b.Address); next != nil && lsp.State == control.Up {
			labels := strings.Trim(fmt.Sprint(b.Labels), "[]")
			hops = append(hops, hop{[2]*labfile.Node{p.Node(router), next}, labels})
		}
	}
	return hops
}
