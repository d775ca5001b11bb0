package rsvp_test

import (
	"testing"
	"time"

	"lsrd/rsvp"
)

// The two ends of a link do not learn of its bouncing at the same moment. The
// messages that cross it meanwhile must not cost the LSP its protection.
func TestFlapThatTheEndsSeeApart(t *testing.T) {
	const ms = time.Millisecond
	eachLocalRepair(t, func(l *lab, tunnel rsvp.Tunnel) {
		tunnel.Protection.LinkOnly = true
		l.protect(tunnel)
		ends := l.links["BC"].Ports
		for first := range ends {
			for _, lag := range []time.Duration{0, ms / 2, 3 * ms, 20 * ms} {
				for _, outage := range []time.Duration{ms / 4, 2 * ms, 10 * ms} {
					since := l.protectedAt('A', 1).Since
					for i, at := range []time.Duration{0, lag} {
						end := ends[(first+i)%2]
						for step, after := range []time.Duration{0, outage, outage + 3*ms/2, 2*outage + 3*ms/2} {
							l.After(at+after, func() { end.SetFailed(step%2 == 0) })
						}
					}
					l.Run(10 * time.Second)
					if s := l.protectedAt('A', 1); s.Since != since {
						l.t.Fatalf("%v failed for %v, and the other end %v later: %v", ends[first], outage, lag, s.Events)
					}
					l.wantBothWays(1, "ABCD")
				}
			}
		}
	})
}
