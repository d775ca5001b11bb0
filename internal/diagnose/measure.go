package diagnose

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"time"

	"lsrd/internal/control"
)

// Measurer sends queries for loss and delay. A control.Client is one.
type Measurer interface {
	Measure(context.Context, control.MeasureRequest) (control.Measurement, error)
}

// MeasureReport is the outcome of Measure.
type MeasureReport struct {
	LSP string `json:"lsp"`
	// OK says that a query was answered.
	OK        bool   `json:"ok"`
	Reason    string `json:"reason,omitempty"`
	Sent      int    `json:"sent"`
	Received  int    `json:"received"`
	RoundTrip Spread `json:"round_trip_us,omitzero"`
	OneWay    Spread `json:"one_way_us,omitzero"`
	// Loss is nil until two answers have counters. NoLoss says why none will.
	Loss    *Loss    `json:"loss,omitempty"`
	NoLoss  string   `json:"no_loss,omitempty"`
	Samples []Sample `json:"samples"`
}

// Loss counts the LSP's packets, without the queries, since the first answer.
// Those in flight as a counter is read can make Lost a little low, or high.
type Loss struct {
	Packets uint64 `json:"packets"`
	Lost    int64  `json:"lost"`
}

// Sample is one query's outcome.
type Sample struct {
	Sequence uint32 `json:"sequence"`
	control.Measurement
	Loss *Loss `json:"loss,omitempty"`
}

// Measure sends count queries like r, and shows progress the outcome of each.
func Measure(ctx context.Context, m Measurer, r control.MeasureRequest, count int, interval time.Duration, progress func(Sample)) (MeasureReport, error) {
	report := MeasureReport{LSP: r.LSP}
	var roundTrips, oneWays []int64
	var last control.Measurement
	r.Session = rand.Uint32()
	err := repeat(ctx, count, interval, func(sequence uint32) error {
		got, err := m.Measure(ctx, r)
		if err == nil && got.NoLoss != "" {
			report.NoLoss, r.DelayOnly, r.Session = got.NoLoss, true, r.Session+1 // an error ends a session
			got, err = m.Measure(ctx, r)
		}
		if err != nil {
			return err
		}
		if report.Sent++; got.Answered {
			report.Received++
			roundTrips, oneWays = append(roundTrips, got.RoundTrip), append(oneWays, got.OneWay)
			report.Loss, last = report.Loss.plus(last, got), got
		}
		s := Sample{sequence, got, report.Loss}
		report.Samples, report.Reason = append(report.Samples, s), cmp.Or(got.Down, "no query was answered: try `lsrd traceroute`")
		progress(s)
		return nil
	})
	report.RoundTrip, report.OneWay = spreadOf(roundTrips), spreadOf(oneWays)
	if report.OK = report.Received > 0; report.OK {
		report.Reason = ""
	}
	return report, err
}

// plus returns l with the interval from a to b (RFC 6374 section 2.2), unless the
// LSP has moved meanwhile or a counter has started again.
func (l *Loss) plus(a, b control.Measurement) *Loss {
	entered, left, most := b.Entered-a.Entered, b.Left-a.Left, uint64(math.MaxInt64)
	if a.Narrow || b.Narrow { // section 4.2.6
		entered, left, most = entered&math.MaxUint32, left&math.MaxUint32, math.MaxInt32
	}
	if !a.Counted || !b.Counted || a.LSPID != b.LSPID || max(entered, left) > most {
		return l
	}
	sum := *cmp.Or(l, new(Loss))
	sum.Packets += entered
	sum.Lost += int64(entered - left)
	return &sum
}
