package controlplane

import (
	"testing"
	"time"

	"lsrd/internal/te"
	"lsrd/internal/units"
)

func TestUnreservedBandwidthIsThrottled(t *testing.T) {
	port := func(unreserved units.Rate) []ownPort {
		var p ownPort
		p.Reservable, p.Unreserved = 1000, te.Idle(unreserved)
		return []ownPort{p}
	}
	down := port(500)
	down[0].down = true
	for _, c := range []struct {
		name     string
		old, now []ownPort
		age      time.Duration
		want     bool
	}{
		{"no change", port(500), port(500), time.Hour, false},
		{"a small change", port(500), port(451), time.Second, false},
		{"a small change, later", port(500), port(499), floodInterval, true},
		{"a twentieth", port(500), port(550), 0, true},
		{"full", port(1), port(0), 0, true},
		{"no longer full", port(0), port(1), 0, true},
		{"down", port(500), down, 0, true},
	} {
		if got := worthFlooding(c.old, c.now, c.age); got != c.want {
			t.Errorf("%s: got %v", c.name, got)
		}
	}
}
