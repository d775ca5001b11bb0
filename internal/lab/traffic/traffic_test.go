package traffic

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"lsrd/internal/lab/ns"
	"lsrd/internal/testenv"
	"lsrd/internal/units"
)

const ms = time.Millisecond

func TestTallyTellsEveryFaultApart(t *testing.T) {
	f := format{key: 1, sizes: []int{64, 200}, overhead: 28}
	tl := tally{format: f}
	var sent departures
	packet := func(n int) []byte { return f.append(nil, uint32(n), time.Duration(n)*20*ms) }
	for n := range 6 {
		sent.add(time.Duration(n) * 20 * ms)
	}
	// 3 never arrives, and 4 only cut short.
	tl.take(packet(0), 10*ms)
	tl.take(packet(2), 50*ms)
	tl.take(packet(1), 60*ms)
	tl.take(packet(2), 61*ms)
	tl.take(packet(4)[:30], 90*ms)
	tl.take(packet(5), 160*ms)

	if p := (&Flow{tally: &tl}).Progress(1, 70); len(p.Missing) != 66 || p.Missing[0] != 3 || p.Missing[2] != 6 || p.Duplicated*p.Reordered*p.Corrupt != 1 {
		t.Errorf("progress = %+v", p)
	}
	r := tl.settle(sent)
	const want = "sent 6, lost 2, duplicated 1, reordered 1, corrupt 1, longest gap 100ms, mean delay 30ms"
	if r.String() != want || r.Perfect() || r.Bytes != 2*64+2*200 || r.LongestPause != 20*ms {
		t.Errorf("got  %v, %d bytes, pause %v\nwant %s", r, r.Bytes, r.LongestPause, want)
	}
	if s := r.Samples; len(s) != 4 || s[0].Lost != 0 || s[1].Lost != 2 || s[1].Bytes != 264 || s[2].Delay.Max != 60*ms {
		t.Errorf("samples = %+v", s)
	}
}

func TestEveryBitOfAPayloadIsChecked(t *testing.T) {
	f := format{key: 1, sizes: []int{64, 100}, overhead: 48}
	for n := range uint32(2) {
		packet := f.append(nil, n, time.Second)
		if _, _, intact := f.parse(packet); !intact {
			t.Fatal("refused a good packet")
		}
		for bit := range 8 * len(packet) {
			packet[bit/8] ^= 1 << (bit % 8)
			if _, _, intact := f.parse(packet); intact {
				t.Errorf("packet %d: missed a change of bit %d", n, bit)
			}
			packet[bit/8] ^= 1 << (bit % 8)
		}
		if _, _, intact := (format{key: 2, sizes: f.sizes, overhead: 48}).parse(packet); intact {
			t.Error("took another flow's packet")
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// loopback returns a new namespace in which multicast goes to lo.
func loopback(t *testing.T) ns.Namespace {
	testenv.Root(t)
	space := ns.Namespace("lsrd-traffic-" + time.Now().Format("150405.000000000"))
	must(t, space.Create())
	t.Cleanup(func() { must(t, space.Remove()) })
	must(t, space.Do(func() error {
		lo, err := netlink.LinkByName("lo")
		if err != nil {
			return err
		}
		groups := &net.IPNet{IP: net.IPv4(232, 0, 0, 0), Mask: net.CIDRMask(8, 32)}
		return errors.Join(netlink.LinkSetUp(lo), netlink.RouteAdd(&netlink.Route{LinkIndex: lo.Attrs().Index, Dst: groups}))
	}))
	return space
}

func TestFlowsOverLoopback(t *testing.T) {
	space := loopback(t)
	for _, addr := range []string{"127.0.0.1", "::1"} {
		e := Endpoint{space, netip.MustParseAddr(addr)}
		r, err := UDP{From: e, To: e, Count: 1000, PPS: 10_000}.Run(t.Context())
		if err != nil || !r.Perfect() || r.Sent != 1000 || r.Elapsed < 99*ms || r.Delay.Min <= 0 {
			t.Errorf("UDP to %s: %v in %v, error %v", addr, r, r.Elapsed, err)
		}
		r, err = TCP{From: e, To: e, Bytes: 3*units.MiB + 1, Congestion: "reno"}.Run(t.Context())
		if err != nil || !r.Perfect() || r.Received != 3<<20+1 {
			t.Errorf("TCP to %s: %v, error %v", addr, r, err)
		}
	}
}

func TestEachReceiverHasItsOwnResult(t *testing.T) {
	e := Endpoint{loopback(t), netip.MustParseAddr("127.0.0.1")}
	elsewhere := Endpoint{Host: loopback(t)}
	flow, err := UDP{
		From: e, To: e, AlsoTo: []Endpoint{elsewhere, e}, Destination: netip.MustParseAddr("232.1.1.1"), Count: 50, Linger: 200 * ms,
	}.Start(t.Context())
	must(t, err)
	r, err := flow.WaitAll()
	if err != nil || !r[0].Perfect() || r[1].Lost != 50 || !r[2].Perfect() {
		t.Errorf("%v, error %v", r, err)
	}
}

func TestEndlessFlowsStopAndCancel(t *testing.T) {
	e := Endpoint{loopback(t), netip.MustParseAddr("127.0.0.1")}
	for _, start := range []func(context.Context) (*Flow, error){UDP{From: e, To: e}.Start, TCP{From: e, To: e, Rate: 100 * units.Mbit}.Start} {
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
		flow, err := start(ctx)
		must(t, err)
		for flow.Received() == 0 && sleep(ctx, ms) {
			continue
		}
		flow.Stop()
		if r, err := flow.Wait(); err != nil || !r.Perfect() {
			t.Errorf("stopped: %v, error %v", r, err)
		}
		flow, err = start(ctx)
		must(t, err)
		cancel()
		if _, err := flow.Wait(); !errors.Is(err, context.Canceled) {
			t.Errorf("cancelled: error %v", err)
		}
	}
}

func TestTCPCountsWrongBytes(t *testing.T) {
	e := Endpoint{loopback(t), netip.MustParseAddr("127.0.0.1")}
	transfer := TCP{From: e, To: e, Stall: 10 * time.Second}
	out, in, err := transfer.connect(t.Context())
	must(t, err)
	defer in.Close()
	data := append([]byte(nil), pattern(0, 5000)...)
	data[0], data[4999] = ^data[0], ^data[4999]
	_, err = out.Write(data)
	must(t, errors.Join(err, out.Close()))

	flow := launch(t.Context(), 1, func(f *Flow, _ context.Context) ([]Result, error) {
		r := make([]Result, 1)
		return r, transfer.receive(in, &r[0], f)
	})
	if r, err := flow.Wait(); err != nil || r.Corrupt != 2 || r.Received != 4998 {
		t.Errorf("%v, error %v", r, err)
	}
}
