package controlplane

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"lsrd/internal/control"
	"lsrd/internal/echo"
	"lsrd/internal/mpls"
	"lsrd/internal/text"
	"lsrd/rsvp"
)

// A prober sends one probe down an LSP, and takes the answers, which come by UDP.
type prober struct {
	d    *daemon
	conn *net.UDPConn
	addr netip.AddrPort
	sent time.Time
}

func (d *daemon) newProber(ctx context.Context, timeout time.Duration) (*prober, error) {
	if timeout <= 0 || timeout > control.MaxWait {
		return nil, fmt.Errorf("the timeout must be above 0 and at most %v", control.MaxWait)
	}
	id, err := ask(ctx, d, func() netip.Addr { return d.cfg.RouterID })
	if err != nil {
		return nil, err
	}
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: id.AsSlice()})
	if err != nil {
		return nil, err
	}
	return &prober{d: d, conn: conn, addr: netip.AddrPortFrom(id, uint16(conn.LocalAddr().(*net.UDPAddr).Port))}, nil
}

// await gives take each datagram, until it reports true or the time is up.
func (p *prober) await(ctx context.Context, timeout time.Duration, take func(from netip.Addr, b []byte) bool) error {
	defer context.AfterFunc(ctx, func() { p.conn.Close() })()
	err := p.conn.SetReadDeadline(time.Now().Add(timeout))
	buf := make([]byte, math.MaxUint16)
	for err == nil {
		var n int
		var from netip.AddrPort
		if n, from, err = p.conn.ReadFromUDPAddrPort(buf); err == nil && take(from.Addr().Unmap(), buf[:n]) {
			return nil
		}
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}

func (a api) Echo(ctx context.Context, r control.EchoRequest) (control.EchoResult, error) {
	result := control.EchoResult{Replies: []control.EchoReply{}}
	p, err := a.d.newProber(ctx, r.Timeout)
	if err != nil {
		return result, err
	}
	defer p.conn.Close()
	request := echo.Message{Type: echo.Request, Flags: echo.ValidateFEC, Mode: echo.ByUDP, Handle: rand.Uint32(), Sequence: r.Sequence}
	err = do(ctx, a.d, func() error { return p.sendEcho(r, request, &result) })
	if errors.Is(err, rsvp.ErrDown) {
		result.Down = text.Printable(err.Error())
		return result, nil
	}
	if err != nil || result.Head.Code != uint8(echo.Switched) {
		return result, err
	}
	err = p.await(ctx, r.Timeout, func(from netip.Addr, b []byte) bool {
		m, err := echo.Parse(b)
		if err != nil || m.Type != echo.Reply || m.Handle != request.Handle || m.Sequence != request.Sequence ||
			slices.ContainsFunc(result.Replies, func(earlier control.EchoReply) bool { return earlier.From == from }) {
			return false
		}
		if m.Code == echo.SeeMapping && len(m.Mappings) > 0 {
			m.Code = m.Mappings[0].Code
		}
		result.Replies = append(result.Replies, showEchoReply(from, m.Code, m.Mappings, time.Since(p.sent)))
		return r.Hop > 0 || len(result.Replies) == len(result.Ends)
	})
	return result, err
}

// sendEcho completes a request and sends it (RFC 8029 section 4.3). It runs on the loop.
func (p *prober) sendEcho(r control.EchoRequest, m echo.Message, result *control.EchoResult) error {
	in, err := p.d.engine.Entrance(r.LSP)
	if err != nil {
		return err
	}
	entry, _ := p.d.echoEntry(in.Key)
	if result.Ends = in.Ends; r.Leaf.IsValid() {
		if !slices.Contains(in.Ends, r.Leaf) {
			return fmt.Errorf("the LSP does not end at %v, but at %v", r.Leaf, in.Ends)
		}
		result.Ends = []netip.Addr{r.Leaf}
	}
	if in.FEC.P2MP && r.Leaf.IsValid() {
		m.Responder = r.Leaf
		b, _ := p.d.engine.Binding(in.FEC, mpls.ImplicitNull, r.Leaf)
		entry.Out = b.Narrow(entry.Out)
	}
	result.Head = showEchoReply(p.addr.Addr(), entry.Code(), entry.Out, 0)

	m.Targets, m.Sent = []echo.TLV{in.FEC.Target()}, echo.Stamp(time.Now())
	if r.Hop > 0 {
		m.Expect(expected(r, entry.Out))
	}
	request := echo.Datagram{
		From: p.addr, To: netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), echo.Port),
		TTL: 1, RouterAlert: true, Payload: m.Append(nil),
	}
	if e, _ := p.d.plane.Entry(in.Key); r.Size > e.Entry.MTU {
		return fmt.Errorf("%d bytes do not fit: the LSP's MTU is %d", r.Size, e.Entry.MTU)
	}
	const padHeader = 4
	if room := (r.Size - len(request.Marshal()) - padHeader) &^ 3; room > 0 {
		m.Pad = append([]byte{echo.DropPad}, make([]byte, room-1)...)
		request.Payload = m.Append(nil)
	}
	p.sent = time.Now()
	p.d.plane.Inject(in.Key, request.Marshal(), false, cmp.Or(r.Hop, math.MaxUint8))
	return nil
}

// expected returns the mapping for a traceroute's request, given the head's own.
func expected(r control.EchoRequest, own []echo.Mapping) echo.Mapping {
	m := echo.Mapping{Router: echo.AllRouters}
	if x := r.Expect; x != nil && x.Router.Is4() && x.Interface.Is4() {
		m = echo.Mapping{MTU: x.MTU, Router: x.Router, Interface: x.Interface, Labels: x.Labels}
	} else if r.Hop == 1 && len(own) == 1 {
		m = echo.Mapping{MTU: own[0].MTU, Router: own[0].Router, Interface: own[0].Interface, Labels: own[0].Labels}
	}
	// In the pipe model a bypass hides its routers, so the next to answer may be any.
	if len(m.Labels) > 1 {
		return echo.Mapping{Router: echo.AllRouters}
	}
	return m
}

func showEchoReply(from netip.Addr, code echo.Code, mappings []echo.Mapping, rtt time.Duration) control.EchoReply {
	r := control.EchoReply{From: from, Code: uint8(code), Meaning: code.String(), RTT: rtt.Microseconds()}
	for _, m := range mappings {
		r.Downstream = append(r.Downstream, control.Downstream{Router: m.Router, Interface: m.Interface, Labels: m.Labels, MTU: m.MTU})
	}
	return r
}
