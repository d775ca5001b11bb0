package egress

import (
	"testing"
	"time"

	"lsrd/internal/units"
)

// offer sends 1,000-byte packets at one instant until one is refused.
func offer(p *Policer, now time.Duration) (passed int) {
	for p.Allow(now, 1014) {
		passed++
	}
	return passed
}

func TestPolicerBurst(t *testing.T) {
	for rate, want := range map[units.Rate]int{64 * units.Kbit: 32, 80 * mbit: 1000} {
		p := NewPolicer(rate)
		if first, later := offer(&p, 0), offer(&p, time.Hour); first != want || later != want {
			t.Errorf("rate %d: bursts of %d and %d packets, want %d", rate, first, later, want)
		}
	}
}

func TestPolicerRate(t *testing.T) {
	p := NewPolicer(8 * mbit)
	offer(&p, 0)
	var now time.Duration
	for _, rate := range []units.Rate{8 * mbit, 80 * mbit, 4 * mbit} {
		p.SetRate(now, rate)
		passed := 0
		for end := now + 7*time.Second; now < end; {
			now += 7 * ms
			passed += offer(&p, now)
		}
		if want := int(7 * rate / 8000); passed != want {
			t.Errorf("rate %d: passed %d packets, want %d", rate, passed, want)
		}
	}
}
