package controlplane

import (
	"net"
	"net/netip"
	"slices"
	"testing"

	"lsrd/controlplane/internal/kernel"
	"lsrd/internal/fib"
)

func TestNextHopIsTendedWhileInUse(t *testing.T) {
	via := fib.NextHop{Interface: "eth0", Addr: netip.MustParseAddr("10.0.0.2")}
	key := kernel.NeighborKey{Index: 7, Addr: via.Addr}
	mac := net.HardwareAddr{2, 0, 0, 0, 0, 1}

	var calls []string
	n := newNextHops(kernel.Neighbors{},
		func(_ fib.NextHop, mac net.HardwareAddr) { calls = append(calls, "publish "+mac.String()) },
		func(kernel.NeighborKey) { calls = append(calls, "probe") })
	n.setInterfaces(map[string]int{"eth0": 7})
	use := func(l fib.Key) func() { return func() { n.use(l, n.hold([]fib.NHLFE{{Via: via}})) } }
	becomes := func(e kernel.Neighbor) func() {
		return func() { n.follow(kernel.NeighborChange{Key: key, Neighbor: e}) }
	}

	for _, step := range []struct {
		what string
		do   func()
		want []string
	}{
		{"first use", use(fib.ILM(16)), []string{"probe"}},
		{"second use", use(fib.ILM(17)), nil},
		{"resolved", becomes(kernel.Neighbor{MAC: mac, Tended: true}), []string{"publish 02:00:00:00:00:01"}},
		{"tended while fresh", n.tend, nil},
		{"entry rewritten", use(fib.ILM(17)), nil},
		{"stale", becomes(kernel.Neighbor{MAC: mac}), []string{"probe"}},
		{"failed", becomes(kernel.Neighbor{}), []string{"publish "}},
		{"tended after failing", n.tend, []string{"probe"}},
		{"one user left", func() { n.use(fib.ILM(16), nil) }, nil},
		{"none left", func() { n.use(fib.ILM(17), nil) }, []string{"publish "}},
		{"tended when unused", n.tend, nil},
	} {
		calls = nil
		step.do()
		if !slices.Equal(calls, step.want) {
			t.Errorf("%s: got %q, want %q", step.what, calls, step.want)
		}
	}
}
