package report

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"lsrd/internal/lab/labfile"
	"lsrd/internal/lab/play"
	"lsrd/internal/lab/traffic"
)

// The plotting area of a chart, in the units of its viewBox.
const (
	plotLeft, plotRight = 56.0, 884.0
	plotTop, plotBottom = 24.0, 174.0
	// maxPoints bounds a line; longer flows are averaged down to it.
	maxPoints = 800
)

// palette is Okabe and Ito's, which colour-blind readers can tell apart.
var palette = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777"}

// pen is how a flow or an LSP is drawn.
type pen struct{ Name, Colour, Dashes string }

func newPen(name string, i int) pen {
	dashes := []string{"none", "7 3", "2 3"}
	return pen{name, palette[i%len(palette)], dashes[i/len(palette)%len(dashes)]}
}

// quantity is something to plot against time.
type quantity struct {
	title, protocol string
	// of sums up consecutive samples. It returns NaN if they say nothing.
	of func([]traffic.Sample) float64
}

var quantities = []quantity{
	{"UDP delay, ms", labfile.UDP, func(samples []traffic.Sample) float64 {
		var total, packets float64
		for _, s := range samples {
			total, packets = total+s.Delay.Total.Seconds()*1e3, packets+float64(s.Delay.Packets)
		}
		return total / packets
	}},
	{"UDP throughput, Mbit/s", labfile.UDP, meanThroughput},
	{"UDP loss, % of packets sent", labfile.UDP, func(samples []traffic.Sample) float64 {
		var lost, sent float64
		for _, s := range samples {
			lost, sent = lost+float64(s.Lost), sent+float64(s.Sent)
		}
		return 100 * lost / sent
	}},
	{"TCP throughput, Mbit/s", labfile.TCP, meanThroughput},
}

func meanThroughput(samples []traffic.Sample) (mean float64) {
	for _, s := range samples {
		mean += megabits(s.Throughput()) / float64(len(samples))
	}
	return mean
}

type point struct{ X, Y float64 }

// points returns a flow's values against seconds since the start of the run.
func (q quantity) points(f play.Flow) (points []point) {
	if f.Spec.Protocol != q.protocol {
		return nil
	}
	step := len(f.Samples)/maxPoints + 1
	for i := 0; i < len(f.Samples); i += step {
		samples := f.Samples[i:min(i+step, len(f.Samples))]
		middle := f.Offset + time.Duration(2*i+len(samples))*traffic.Interval/2
		points = append(points, point{middle.Seconds(), q.of(samples)})
	}
	return points
}

type chart struct {
	Title                  string
	XTicks, YTicks, Events []tick
	Lines                  []line
}

type tick struct {
	At           float64
	Label, Title string
}

type line struct {
	pen
	Path string
}

// axis maps 0 to end onto a stretch of the picture.
type axis struct{ end, step, from, to float64 }

// newAxis divides a range into about so many round steps.
func newAxis(most float64, steps int, from, to float64) axis {
	if most <= 0 {
		most = 1
	}
	rough := most / float64(steps)
	step := math.Pow(10, math.Floor(math.Log10(rough)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if step*factor >= rough {
			step *= factor
			break
		}
	}
	return axis{math.Ceil(most/step) * step, step, from, to}
}

func (a axis) at(value float64) float64 { return tenths(a.from + value/a.end*(a.to-a.from)) }

func tenths(x float64) float64 { return math.Round(10*x) / 10 }

func (a axis) ticks(unit string) (ticks []tick) {
	for i := range int(math.Round(a.end/a.step)) + 1 {
		value := float64(i) * a.step
		ticks = append(ticks, tick{At: a.at(value), Label: fmt.Sprintf("%.6g%s", value, unit)})
	}
	return ticks
}

// extent returns the latest time and the highest value in any variant, so that
// all their charts can have the same scales.
func (q quantity) extent(outcomes []*play.Outcome) (most point) {
	for _, o := range outcomes {
		for _, e := range o.Events {
			most.X = max(most.X, e.At.Seconds())
		}
		for _, f := range o.Flows {
			most.X = max(most.X, (f.Offset + time.Duration(len(f.Samples))*traffic.Interval).Seconds())
			for _, p := range q.points(f) {
				if p.Y > most.Y { // never for NaN
					most.Y = p.Y
				}
			}
		}
	}
	return most
}

func charts(o *play.Outcome, all []*play.Outcome) (charts []chart) {
	for _, q := range quantities {
		most := q.extent(all)
		x, y := newAxis(most.X, 16, plotLeft, plotRight), newAxis(most.Y, 5, plotBottom, plotTop)
		c := chart{Title: q.title, XTicks: x.ticks(" s"), YTicks: y.ticks("")}
		for i, f := range o.Flows {
			if points := q.points(f); points != nil {
				c.Lines = append(c.Lines, line{newPen(f.Name, i), path(points, x, y)})
			}
		}
		for i, e := range o.Events {
			c.Events = append(c.Events, tick{x.at(e.At.Seconds()), strconv.Itoa(i + 1), e.Text})
		}
		if c.Lines != nil {
			charts = append(charts, c)
		}
	}
	return charts
}

// path joins the points, leaving a break at each that has no value.
func path(points []point, x, y axis) string {
	var b strings.Builder
	broken := true
	for _, p := range points {
		switch {
		case math.IsNaN(p.Y):
		case broken:
			fmt.Fprintf(&b, "M%g %gh0", x.at(p.X), y.at(p.Y)) // h0 makes a lone point a dot
		default:
			fmt.Fprintf(&b, "L%g %g", x.at(p.X), y.at(p.Y))
		}
		broken = math.IsNaN(p.Y)
	}
	return b.String()
}
