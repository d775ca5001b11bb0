package controlplane

// This file is both ends of loss and delay measurement (RFC 6374).

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"lsrd/dataplane"
	"lsrd/internal/control"
	"lsrd/internal/echo"
	"lsrd/internal/fib"
	"lsrd/internal/measure"
	"lsrd/internal/mpls"
	"lsrd/internal/text"
	"lsrd/rsvp"
)

func (a api) Measure(ctx context.Context, r control.MeasureRequest) (result control.Measurement, _ error) {
	p, err := a.d.newProber(ctx, r.Timeout)
	if err != nil {
		return result, err
	}
	defer p.conn.Close()
	const classBits = 6
	q := measure.Message{
		Channel: measure.LossAndDelay, Code: measure.OutOfBand, Wide: true,
		QuerierFormat: measure.FormatPTP, Session: r.Session << classBits, ReturnTo: p.addr,
	}
	if r.DelayOnly {
		q.Channel, q.OneClass = measure.Delay, true
	}
	err = do(ctx, a.d, func() error { return p.sendQuery(r.LSP, q, &result) })
	if errors.Is(err, rsvp.ErrDown) {
		return control.Measurement{Down: text.Printable(err.Error())}, nil
	}
	if err != nil || result.NoLoss != "" {
		return result, err
	}
	var refused error
	err = p.await(ctx, r.Timeout, func(_ netip.Addr, b []byte) bool {
		m, err := measure.Parse(q.Channel, b)
		if err != nil || !m.Response || m.Session != q.Session {
			return false
		}
		switch {
		case m.Code == measure.Success && m.ResponderFormat == measure.FormatPTP:
			result.Answered, result.Counted, result.Entered, result.Left = true, !r.DelayOnly, m.Counters[2], m.Counters[3]
			result.Narrow, result.RoundTrip = result.Counted && !m.Wide, time.Since(p.sent).Microseconds()
			result.OneWay = m.Times[3].Sub(m.Times[2]).Microseconds()
		case m.Code != measure.Success && !m.Code.Fatal(): // the next query may fare better
		case m.Code == measure.Unavailable && !r.DelayOnly:
			result.NoLoss = "the tail has no label for this LSP alone: give it `rsvp: {tail-label: allocated}`, and do not merge there"
		case !r.DelayOnly:
			result.NoLoss = fmt.Sprintf("the tail answers with control code %#x", m.Code)
		default:
			refused = fmt.Errorf("the tail answers with control code %#x and timestamp format %d", m.Code, m.ResponderFormat)
		}
		return true
	})
	return result, cmp.Or(err, refused)
}

// sendQuery completes a query and sends it. It runs on the loop.
func (p *prober) sendQuery(lsp string, q measure.Message, result *control.Measurement) error {
	in, err := p.d.engine.Entrance(lsp)
	if err != nil {
		return err
	}
	if in.FEC.P2MP {
		return errors.New("a point-to-multipoint LSP cannot be measured: `lsrd ping` gives the round trip to each leaf")
	}
	e, _ := p.d.plane.Entry(in.Key)
	if q.Channel == measure.LossAndDelay && e.Entry.Stages != nil {
		result.NoLoss = "the tail of a sequenced LSP counts what is lost: see `lsrd show lsp NAME` there"
		return nil
	}
	result.LSPID, p.sent = in.FEC.LSPID, time.Now()
	q.Times[0], q.Counters[0] = measure.Stamp(p.sent), e.Packets
	gal := make([]byte, mpls.LSELen)
	mpls.NewLSE(mpls.GAL, 0, true, 1).Put(gal)
	p.d.plane.Inject(in.Key, q.AppendInBand(gal), true, math.MaxUint8)
	return nil
}

// respondToQuery answers a message of the associated channel that has come to the
// end of its LSP.
func (d *daemon) respondToQuery(p dataplane.Probe) (echo.Datagram, bool) {
	q, err := measure.ParseInBand(p.Payload)
	if err != nil {
		return echo.Datagram{}, false
	}
	var received *uint64
	for _, lse := range p.Stack[:len(p.Stack)-1] {
		label := lse.Label()
		if received = nil; label.ExplicitNull() {
			continue
		}
		e, ok := d.plane.Entry(fib.ILM(label))
		if !ok || !e.Entry.Local { // it has only expired here
			return echo.Datagram{}, false
		}
		if e.Entry.Stages == nil && d.engine.Members(label) == nil {
			received = &e.Packets
		}
	}
	r, due := measure.Respond(q, p.At, received)
	return echo.Datagram{From: netip.AddrPortFrom(d.cfg.RouterID, q.ReturnTo.Port()), To: q.ReturnTo, TTL: math.MaxUint8, Payload: r.Append(nil)}, due
}
