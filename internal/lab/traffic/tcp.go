package traffic

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"lsrd/internal/units"
)

// TCP describes a transfer. It ends after Bytes or Duration, whichever comes
// first, and with neither at Stop.
type TCP struct {
	From, To Endpoint
	Bytes    units.Size
	Duration time.Duration
	// Rate caps the sender; 0 is no limit.
	Rate units.Rate
	// Congestion names the congestion control; "" is the system's.
	Congestion string
	// Stall is how long the transfer may make no progress before it fails; 0 means 10 s.
	Stall time.Duration
}

// Run makes the transfer and returns its result.
func (t TCP) Run(ctx context.Context) (Result, error) {
	f, err := t.Start(ctx)
	if err != nil {
		return Result{}, err
	}
	return f.Wait()
}

// Start connects, and starts the transfer in the background. Ending ctx abandons it.
func (t TCP) Start(ctx context.Context) (*Flow, error) {
	t.Bytes, t.Stall = cmp.Or(t.Bytes, math.MaxUint64), cmp.Or(t.Stall, 10*time.Second)
	out, in, err := t.connect(ctx)
	if err != nil {
		return nil, fmt.Errorf("TCP transfer to %s: %w", t.To.Addr, err)
	}
	return launch(ctx, 1, func(f *Flow, sending context.Context) ([]Result, error) {
		abandon := func() { out.Close(); in.Close() }
		defer abandon()
		defer context.AfterFunc(ctx, abandon)()

		result := Result{Start: time.Now()}
		sent := make(chan error, 1)
		go func() { sent <- t.send(sending, out, f) }()
		err := t.receive(in, &result, f)
		result.Retransmitted = retransmitted(out)
		abandon()
		err = cmp.Or(err, <-sent)
		result.Sent = f.Sent()
		result.Lost = result.Sent - result.Received
		if err != nil {
			err = fmt.Errorf("TCP transfer to %s, after %d bytes: %w", t.To.Addr, result.Received, err)
		}
		return []Result{result}, err
	}), nil
}

func (t TCP) connect(ctx context.Context) (out, in *net.TCPConn, err error) {
	network, to := family("tcp", t.To.Addr), netip.AddrPortFrom(t.To.Addr, nextPort())
	var listener *net.TCPListener
	err = t.To.Host.Do(func() (err error) {
		var plain net.ListenConfig
		plain.SetMultipathTCP(false)
		l, err := plain.Listen(ctx, network, to.String())
		listener, _ = l.(*net.TCPListener)
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	defer listener.Close()
	err = t.From.Host.Do(func() (err error) {
		dialer := net.Dialer{Timeout: t.Stall, Control: func(_, _ string, raw syscall.RawConn) error { return onRaw(raw, t.tune) }}
		out, err = dialer.DialTCP(ctx, network, netip.AddrPortFrom(t.From.Addr, 0), to)
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	// Accepting needs the handshake's last segment, which is repeated if it is lost.
	if err = listener.SetDeadline(time.Now().Add(t.Stall)); err == nil {
		in, err = listener.AcceptTCP()
	}
	if err != nil {
		out.Close()
	}
	return out, in, err
}

func (t TCP) tune(fd int) error {
	if t.Congestion != "" {
		if err := unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, t.Congestion); err != nil {
			return fmt.Errorf("congestion control %q (see net.ipv4.tcp_available_congestion_control): %w", t.Congestion, err)
		}
	}
	if t.Rate > 0 {
		if err := unix.SetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, uint64(t.Rate/8)); err != nil {
			return err
		}
	}
	// Little may wait unsent, or a slow transfer would go on long after its Duration.
	return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxChunk)
}

func (t TCP) send(ctx context.Context, conn *net.TCPConn, f *Flow) error {
	start := time.Now()
	for ctx.Err() == nil && f.Sent() < uint64(t.Bytes) && (t.Duration == 0 || time.Since(start) < t.Duration) {
		n, err := conn.Write(pattern(f.Sent(), int(min(maxChunk, uint64(t.Bytes)-f.Sent()))))
		f.sent.Add(uint64(n))
		if err != nil {
			return err
		}
	}
	return conn.CloseWrite()
}

func (t TCP) receive(conn *net.TCPConn, r *Result, f *Flow) error {
	buf := make([]byte, maxChunk)
	for {
		if err := conn.SetReadDeadline(time.Now().Add(t.Stall)); err != nil {
			return err
		}
		n, err := conn.Read(buf)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		wrong := differing(buf[:n], pattern(r.Received+r.Corrupt, n))
		r.Corrupt += uint64(wrong)
		r.Received += uint64(n - wrong)
		r.arrive(time.Since(r.Start), n-wrong)
		f.received[0].Store(r.Received)
	}
}

func differing(got, want []byte) (n int) {
	if bytes.Equal(got, want) {
		return 0
	}
	for i := range got {
		if got[i] != want[i] {
			n++
		}
	}
	return n
}

// retransmitted returns 0 for a connection that has been abandoned.
func retransmitted(conn *net.TCPConn) (segments uint64) {
	_ = onSocket(conn, func(fd int) error {
		info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
		if err == nil {
			segments = uint64(info.Total_retrans)
		}
		return err
	})
	return segments
}
