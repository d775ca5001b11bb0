package controlplane

import (
	"net/netip"
	"testing"

	"lsrd/config"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
)

func TestRouteChangeCostsALookupForEachVia(t *testing.T) {
	vias := []netip.Addr{netip.MustParseAddr("10.0.1.2"), netip.MustParseAddr("10.0.2.2")}
	all := newStatics()
	for label := mpls.Label(1000); label < 2000; label++ {
		all.carry(statics{}, fib.ILM(label), config.StaticLSP{InLabel: label, OutLabels: config.LabelStack{16}, Via: vias[label%2]})
	}
	out, refused := map[netip.Addr]string{vias[0]: "eth0", vias[1]: "eth1"}, fib.Key{}
	costs := func(change string, wantWrites int) {
		t.Helper()
		lookups, writes := 0, 0
		all.place(func(via staticVia) staticExit {
			lookups++
			return staticExit{fib.NextHop{Interface: out[via.addr], Addr: via.addr}, true}
		}, func(c fib.Change) bool {
			writes++
			return c.Key != refused
		})
		if lookups != len(vias) || writes != wantWrites {
			t.Errorf("%s: %d lookups and %d writes, want %d and %d", change, lookups, writes, len(vias), wantWrites)
		}
	}
	costs("the start", 1000)
	costs("another route", 0)
	out[vias[0]], refused = "eth2", fib.ILM(1000)
	costs("the route of half", 500)
	refused = fib.Key{}
	costs("after a refusal", 1)
	if via := all.byKey[fib.ILM(1000)].installed.Out[0].Via; via.Interface != "eth2" {
		t.Errorf("the LSP that was refused goes to %v", via)
	}
}
