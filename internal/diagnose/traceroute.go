package diagnose

import (
	"context"
	"fmt"
	"net/netip"

	"lsrd/internal/control"
	"lsrd/internal/echo"
)

const (
	// attempts is how often a hop is asked before it counts as silent.
	attempts = 2
	// maxSilent hops in a row end a trace. Fewer may only lack a responder.
	maxSilent = 3
)

// TracerouteReport is the outcome of Traceroute.
type TracerouteReport struct {
	LSP string `json:"lsp"`
	OK  bool   `json:"ok"`
	// BrokenAt and Reason are those of the first path that is broken. An LSP that
	// is down has only the reason.
	BrokenAt netip.Addr `json:"broken_at,omitzero"`
	Reason   string     `json:"reason,omitempty"`
	// Paths has one element for each leaf.
	Paths []Path `json:"paths"`
}

// Path is the way to one end of an LSP.
type Path struct {
	To       netip.Addr `json:"to"`
	BrokenAt netip.Addr `json:"broken_at,omitzero"`
	Reason   string     `json:"reason,omitempty"`
	Hops     []Hop      `json:"hops"`
}

// Hop is the router at some distance. The head is at 0. One that is silent has no reply.
type Hop struct {
	TTL uint8 `json:"ttl"`
	*control.EchoReply
}

// Traceroute asks each router of the LSP in r in turn, as far as maxHops, and
// shows progress each answer.
func Traceroute(ctx context.Context, e Echoer, r control.EchoRequest, maxHops uint8, progress func(to netip.Addr, h Hop)) (TracerouteReport, error) {
	report := TracerouteReport{LSP: r.LSP, Paths: []Path{}}
	// This finds the ends, and waits for no answer.
	survey := r
	survey.Hop, survey.Timeout = 1, 1
	result, err := e.Echo(ctx, survey)
	if report.Reason = result.Down; err != nil {
		return report, err
	}
	for _, r.Leaf = range result.Ends {
		t := tracer{Echoer: e, request: r, path: Path{To: r.Leaf}, progress: progress}
		if err := t.run(ctx, int(maxHops)); err != nil {
			return report, err
		}
		if report.Paths = append(report.Paths, t.path); report.Reason == "" {
			report.BrokenAt, report.Reason = t.path.BrokenAt, t.path.Reason
		}
	}
	report.OK = report.Reason == ""
	return report, nil
}

type tracer struct {
	Echoer
	request  control.EchoRequest
	path     Path
	progress func(netip.Addr, Hop)
	// last is the furthest router that has answered.
	last   *control.EchoReply
	silent int
}

func (t *tracer) run(ctx context.Context, maxHops int) error {
	for ttl := 1; ttl <= maxHops && t.silent < maxSilent; ttl++ {
		result, err := t.ask(ctx, uint8(ttl))
		if t.path.Reason = result.Down; err != nil || result.Down != "" {
			return err
		}
		if ttl == 1 && t.ends(Hop{0, &result.Head}) {
			return nil
		}
		hop := Hop{TTL: uint8(ttl)}
		if len(result.Replies) > 0 {
			hop.EchoReply = &result.Replies[0]
		}
		if t.ends(hop) {
			return nil
		}
	}
	switch {
	case t.silent == 0:
		t.path.Reason = fmt.Sprintf("no egress within %d hops", maxHops)
	case len(t.last.Downstream) == 1:
		t.path.BrokenAt = t.last.Downstream[0].Router
		t.path.Reason = fmt.Sprintf("broken at %v, or on the link to it: %v forwards there, and no router answers from there on", t.path.BrokenAt, t.last.From)
	default:
		t.path.BrokenAt = t.last.From
		t.path.Reason = fmt.Sprintf("broken at %v or just after it: no router beyond it answers", t.last.From)
	}
	return nil
}

func (t *tracer) ask(ctx context.Context, ttl uint8) (result control.EchoResult, err error) {
	t.request.Hop = ttl
	for range attempts {
		t.request.Sequence++
		if result, err = t.Echo(ctx, t.request); err != nil || len(result.Replies) > 0 {
			break
		}
	}
	return result, err
}

// ends records a hop, and reports whether the trace ends there.
func (t *tracer) ends(h Hop) bool {
	t.path.Hops, t.request.Expect = append(t.path.Hops, h), nil
	t.progress(t.path.To, h)
	if h.EchoReply == nil {
		t.silent++
		return false
	}
	t.last, t.silent = h.EchoReply, 0
	if len(h.Downstream) == 1 {
		t.request.Expect = &h.Downstream[0]
	}
	code := echo.Code(h.Code)
	if code != echo.Egress && !code.Forwards() {
		t.path.BrokenAt, t.path.Reason = h.From, fmt.Sprintf("broken at %v: %s", h.From, h.Meaning)
	}
	return !code.Forwards()
}
