// Package diagnose runs the tests of an LSP, one probe after another through the
// daemon at its head, and draws the conclusions.
package diagnose

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/control"
	"lsrd/internal/echo"
)

// Echoer sends echo requests. A control.Client is one.
type Echoer interface {
	Echo(context.Context, control.EchoRequest) (control.EchoResult, error)
}

// PingReport is the outcome of Ping.
type PingReport struct {
	LSP string `json:"lsp"`
	// OK says that each end of the LSP has answered as its egress at least once.
	OK     bool   `json:"ok"`
	Reason string `json:"reason,omitempty"`
	Sent   int    `json:"sent"`
	// Received counts the requests that every end answered as the egress.
	Received int `json:"received"`
	// RTT is that of the answers of egresses.
	RTT    Spread      `json:"rtt_us,omitzero"`
	Probes []PingProbe `json:"probes"`
}

// PingProbe is one request and its answers.
type PingProbe struct {
	Sequence uint32              `json:"sequence"`
	Replies  []control.EchoReply `json:"replies"`
	// Missing are the ends that did not answer as the egress.
	Missing []netip.Addr `json:"missing,omitempty"`
	// NotSent says why the request could not leave the head.
	NotSent string `json:"not_sent,omitempty"`
}

// Spread sums up some times, in microseconds.
type Spread struct {
	Min  int64 `json:"min"`
	Mean int64 `json:"mean"`
	Max  int64 `json:"max"`
}

func spreadOf(times []int64) Spread {
	if len(times) == 0 {
		return Spread{}
	}
	var sum int64
	for _, t := range times {
		sum += t
	}
	return Spread{slices.Min(times), sum / int64(len(times)), slices.Max(times)}
}

// repeat calls probe count times, an interval apart. If ctx ends first, that is no
// error: what has been learnt so far stands.
func repeat(ctx context.Context, count int, interval time.Duration, probe func(sequence uint32) error) error {
	for i := 1; ; i++ {
		next := time.After(interval)
		if err := probe(uint32(i)); err != nil && (i == 1 || ctx.Err() == nil) {
			return err
		}
		if i >= count || ctx.Err() != nil {
			return nil //nolint:nilerr // being interrupted is no error
		}
		select {
		case <-next:
		case <-ctx.Done():
			return nil
		}
	}
}

// Ping sends count requests like r, and shows progress the outcome of each.
func Ping(ctx context.Context, e Echoer, r control.EchoRequest, count int, interval time.Duration, progress func(PingProbe)) (PingReport, error) {
	report := PingReport{LSP: r.LSP}
	var rtts []int64
	var ends []netip.Addr
	reached := map[netip.Addr]bool{}
	err := repeat(ctx, count, interval, func(sequence uint32) error {
		r.Sequence = sequence
		result, err := e.Echo(ctx, r)
		if err != nil {
			return err
		}
		p := PingProbe{Sequence: sequence, Replies: result.Replies, Missing: missing(result), NotSent: notSent(result)}
		for _, reply := range result.Replies {
			if echo.Code(reply.Code) == echo.Egress {
				rtts = append(rtts, reply.RTT)
			}
		}
		for _, end := range result.Ends {
			ends, reached[end] = result.Ends, reached[end] || !slices.Contains(p.Missing, end)
		}
		if report.Sent++; p.NotSent == "" && len(p.Missing) == 0 {
			report.Received++
		}
		report.Probes, report.Reason = append(report.Probes, p), p.NotSent
		progress(p)
		return nil
	})
	report.RTT = spreadOf(rtts)
	unreached := slices.DeleteFunc(slices.Clone(ends), func(end netip.Addr) bool { return reached[end] })
	if report.OK = len(ends) > 0 && len(unreached) == 0; report.OK {
		report.Reason = ""
	} else if report.Reason == "" {
		report.Reason = fmt.Sprintf("no egress answers at %v: `lsrd traceroute` finds where the LSP is broken", unreached)
	}
	return report, err
}

func notSent(r control.EchoResult) string {
	if r.Down == "" && echo.Code(r.Head.Code) != echo.Switched {
		return "this router " + r.Head.Meaning
	}
	return r.Down
}

// missing returns the ends that have not answered as the egress. A router may
// answer from another of its addresses, so where all are in, addresses do not count.
func missing(r control.EchoResult) []netip.Addr {
	ends, egresses := slices.Clone(r.Ends), 0
	for _, reply := range r.Replies {
		if echo.Code(reply.Code) == echo.Egress {
			ends = slices.DeleteFunc(ends, func(end netip.Addr) bool { return end == reply.From })
			egresses++
		}
	}
	if egresses >= len(r.Ends) {
		return nil
	}
	return ends
}
