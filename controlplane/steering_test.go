package controlplane

import (
	"errors"
	"maps"
	"net/netip"
	"testing"

	"lsrd/controlplane/internal/kernel"
	"lsrd/internal/fib"
)

// fakePrefixes is a prefixTable that refuses one prefix, having taken it.
type fakePrefixes struct {
	held    map[string]fib.TunnelID
	refuse  string
	removed int
}

func (f *fakePrefixes) steer(p netip.Prefix, id fib.TunnelID) error {
	f.held[p.String()] = id
	if p.String() == f.refuse {
		return errors.New("full")
	}
	return nil
}

func (f *fakePrefixes) unsteer(p netip.Prefix) error {
	delete(f.held, p.String())
	f.removed++
	return nil
}

func (f *fakePrefixes) expect(t *testing.T, when string, want map[string]fib.TunnelID) {
	t.Helper()
	if !maps.Equal(f.held, want) {
		t.Errorf("%s: got %v, want %v", when, f.held, want)
	}
}

func prefixes(texts ...string) (out []netip.Prefix) {
	for _, s := range texts {
		out = append(out, netip.MustParsePrefix(s))
	}
	return out
}

func TestLongestPrefixWinsAmongTunnelsAndKernelRoutes(t *testing.T) {
	p := netip.MustParsePrefix
	routes := new(kernel.RouteTable)
	routes.Add(p("0.0.0.0/0"), kernel.Route{})
	routes.Add(p("10.1.0.0/24"), kernel.Route{Attached: true})
	routes.Add(p("10.1.0.1/32"), kernel.Route{Local: true})
	routes.Add(p("10.2.0.0/16"), kernel.Route{})
	routes.Add(p("10.3.0.0/16"), kernel.Route{})
	out := &fakePrefixes{held: map[string]fib.TunnelID{}}
	s := newSteering(routes, out, func(err error) { t.Error(err) })

	s.configure(map[fib.TunnelID][]netip.Prefix{1: prefixes("10.0.0.0/8"), 2: prefixes("10.1.0.0/24", "10.2.0.0/16", "10.4.0.0/16")})
	out.expect(t, "no tunnel is up", nil)

	s.setLive(1, true)
	s.setLive(2, true)
	out.expect(t, "both are up", map[string]fib.TunnelID{
		"10.0.0.0/8": 1, "10.1.0.0/24": exempt, "10.1.0.1/32": exempt, "10.2.0.0/16": 2, "10.3.0.0/16": exempt, "10.4.0.0/16": 2,
	})

	s.setLive(2, false)
	routes.Apply(kernel.RouteChange{Prefix: p("10.3.0.0/16"), Removed: true})
	s.update(p("10.3.0.0/16"))
	out.expect(t, "a tunnel and a route have gone", map[string]fib.TunnelID{
		"10.0.0.0/8": 1, "10.1.0.0/24": exempt, "10.1.0.1/32": exempt, "10.2.0.0/16": exempt,
	})

	routes = new(kernel.RouteTable)
	routes.Add(p("10.5.0.0/16"), kernel.Route{})
	s.setRoutes(routes)
	out.expect(t, "the table was read again", map[string]fib.TunnelID{"10.0.0.0/8": 1, "10.5.0.0/16": exempt})

	s.setLive(1, false)
	out.expect(t, "all are down", nil)
}

func TestPrefixMovesBetweenTunnelsWithoutAGap(t *testing.T) {
	out := &fakePrefixes{held: map[string]fib.TunnelID{}}
	s := newSteering(new(kernel.RouteTable), out, func(err error) { t.Error(err) })
	s.setLive(1, true)
	s.setLive(2, true)
	s.configure(map[fib.TunnelID][]netip.Prefix{1: prefixes("2001:db8::/32")})
	s.configure(map[fib.TunnelID][]netip.Prefix{2: prefixes("2001:db8::/32")})
	s.setLive(1, false)
	out.expect(t, "after the move", map[string]fib.TunnelID{"2001:db8::/32": 2})
	if out.removed != 0 {
		t.Errorf("the prefix was removed %d times on the way", out.removed)
	}
}

func TestRefusedPrefixIsReportedUndoneAndRetried(t *testing.T) {
	out := &fakePrefixes{held: map[string]fib.TunnelID{}, refuse: "10.0.0.0/8"}
	warnings := 0
	s := newSteering(new(kernel.RouteTable), out, func(error) { warnings++ })
	s.configure(map[fib.TunnelID][]netip.Prefix{1: prefixes("10.0.0.0/8")})
	s.setLive(1, true)
	out.expect(t, "refused", nil)

	out.refuse = ""
	s.setRoutes(new(kernel.RouteTable))
	out.expect(t, "retried", map[string]fib.TunnelID{"10.0.0.0/8": 1})
	if warnings != 1 {
		t.Errorf("%d warnings, want 1", warnings)
	}
}
