package show

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"

	"lsrd/internal/control"
	"lsrd/internal/diagnose"
	"lsrd/internal/mpls"
)

func millis(us int64) string { return fmt.Sprintf("%.3f ms", float64(us)/1000) }

func spread(s diagnose.Spread) string {
	return fmt.Sprintf("min %s, mean %s, max %s", millis(s.Min), millis(s.Mean), millis(s.Max))
}

// PingProbe writes a line for each answer to a request, and one for those it lacks.
func PingProbe(w io.Writer, p diagnose.PingProbe) {
	for _, r := range p.Replies {
		fmt.Fprintf(w, "%d: %v: %s, %s\n", p.Sequence, r.From, r.Meaning, millis(r.RTT))
	}
	if p.NotSent != "" {
		fmt.Fprintf(w, "%d: not sent: %s\n", p.Sequence, p.NotSent)
	} else if len(p.Missing) > 0 {
		fmt.Fprintf(w, "%d: no answer from %s\n", p.Sequence, join(p.Missing, ", ", netip.Addr.String))
	}
}

// Ping writes the summary of a ping.
func Ping(w io.Writer, r diagnose.PingReport) error {
	summary := fmt.Sprintf("%d sent, %d answered", r.Sent, r.Received)
	if r.RTT.Max > 0 {
		summary += "; round trip " + spread(r.RTT)
	}
	_, err := fmt.Fprintln(w, summary)
	return err
}

// Hop writes a line of a traceroute, after a heading if it is the first.
func Hop(w io.Writer, to netip.Addr, h diagnose.Hop) {
	if h.EchoReply == nil {
		fmt.Fprintf(w, "%3d  *\n", h.TTL)
		return
	}
	rtt := millis(h.RTT)
	if h.TTL == 0 {
		fmt.Fprintf(w, "to %v\n", to)
		rtt = ""
	}
	fmt.Fprintf(w, "%3d  %-15v %11s  %s%s\n", h.TTL, h.From, rtt, h.Meaning, join(h.Downstream, ";", func(d control.Downstream) string {
		return fmt.Sprintf(" -> %v, label %s, MTU %d", d.Router, join(d.Labels, "/", mpls.Label.String), d.MTU)
	}))
}

// Trace writes each packet's stages and its verdict.
func Trace(w io.Writer, packets []control.TracedPacket) error {
	t := newTable(w)
	for i, p := range packets {
		t.row(fmt.Sprint("packet ", i+1), p.At.Format("15:04:05.000000"))
		for _, s := range p.Steps {
			t.row("  "+s.Stage, s.Detail)
		}
		t.row("  verdict", p.Verdict)
	}
	return t.flush()
}

// Sample writes a line for one query of a measurement.
func Sample(w io.Writer, s diagnose.Sample) {
	if !s.Answered {
		fmt.Fprintf(w, "%d: %s\n", s.Sequence, cmp.Or(s.Down, "no answer"))
		return
	}
	fmt.Fprintf(w, "%d: round trip %s, one way %s", s.Sequence, millis(s.RoundTrip), millis(s.OneWay))
	if s.Loss != nil {
		fmt.Fprintf(w, ", %d of %d packets lost so far", s.Loss.Lost, s.Loss.Packets)
	}
	fmt.Fprintln(w)
}

// Measure writes the summary of a measurement.
func Measure(w io.Writer, r diagnose.MeasureReport) error {
	t := newTable(w)
	t.row("queries", fmt.Sprintf("%d sent, %d answered", r.Sent, r.Received))
	if r.Received > 0 {
		t.row("round trip", spread(r.RoundTrip))
		t.row("one way", spread(r.OneWay)+" (if the clocks agree)")
	}
	if r.Loss != nil {
		t.row("loss", fmt.Sprintf("%d of %d packets", r.Loss.Lost, r.Loss.Packets))
	} else if r.NoLoss != "" {
		t.row("loss", "not measured: "+r.NoLoss)
	}
	return t.flush()
}
