package kernel

import (
	"net/netip"
	"testing"
)

func TestRouteTableFollowsChanges(t *testing.T) {
	var table RouteTable
	wide, narrow := netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("10.1.0.0/16")
	via := func(metric uint32, indexes ...int) Route {
		r := Route{Metric: metric}
		for _, i := range indexes {
			r.Hops = append(r.Hops, Hop{Index: i})
		}
		return r
	}
	const down = 9

	for _, step := range []struct {
		what     string
		change   RouteChange
		doubtful bool
		want     int // the interface toward 10.1.2.3, or 0
	}{
		{"first route", RouteChange{Prefix: wide, Route: via(0, 1)}, false, 1},
		{"longer, on a link that is down", RouteChange{Prefix: narrow, Route: via(20, down)}, false, 1},
		{"worse metric, second path usable", RouteChange{Prefix: narrow, Route: via(30, down, 2)}, false, 2},
		{"replaced", RouteChange{Prefix: narrow, Route: via(20, 3), Replaces: true}, false, 3},
		{"heard twice", RouteChange{Prefix: narrow, Route: via(20, 3)}, false, 3},
		{"another at the same metric", RouteChange{Prefix: narrow, Route: via(20, 4)}, true, 3},
		{"removed", RouteChange{Prefix: narrow, Route: via(20, 3), Removed: true}, false, 2},
		{"removed twice", RouteChange{Prefix: narrow, Route: via(20, 3), Removed: true}, false, 2},
		{"last of its prefix removed", RouteChange{Prefix: narrow, Route: via(30, down, 2), Removed: true}, false, 1},
		{"blackhole", RouteChange{Prefix: narrow, Route: via(0)}, false, 0},
	} {
		if sure := table.Apply(step.change); sure == step.doubtful {
			t.Errorf("%s: Apply = %v", step.what, sure)
		}
		if hop, _ := table.Lookup(netip.MustParseAddr("10.1.2.3"), func(i int) bool { return i != down }); hop.Index != step.want {
			t.Errorf("%s: leaves by %d, want %d", step.what, hop.Index, step.want)
		}
	}
}
