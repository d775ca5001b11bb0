package autobw

import (
	"slices"
	"testing"
	"time"

	"lsrd/config"
	"lsrd/internal/units"
)

// Each case samples once a second, in intervals of four, and starts at 100.
func TestDecisions(t *testing.T) {
	const restart = -1 // the counter begins again, at 10 Mbit
	overflow := &config.Overflow{Threshold: 50 * units.Percent, Samples: 2}
	for name, c := range map[string]struct {
		overflow    *config.Overflow
		rates, want []int // in Mbit/s
	}{
		"grows to the peak at the interval's end": {nil, []int{50, 300, 300, 50}, []int{100, 100, 100, 300}},
		"shrinks, and forgets the peak":           {nil, []int{60, 0, 0, 0, 30, 0, 0, 0}, []int{100, 100, 100, 60, 60, 60, 60, 30}},
		"ignores a change within the threshold":   {nil, []int{110, 0, 0, 0, 90, 0, 0, 0}, []int{100, 100, 100, 100, 100, 100, 100, 100}},
		"keeps to the bounds":                     {nil, []int{900, 0, 0, 0, 0, 0, 0, 0}, []int{100, 100, 100, 500, 500, 500, 500, 20}},
		"overflow begins a new interval":          {overflow, []int{200, 160, 30, 30, 30, 30}, []int{100, 200, 200, 200, 200, 30}},
		"overflow needs samples in a row":         {overflow, []int{200, 150, 200, 0}, []int{100, 100, 100, 200}},
		"nothing overflows the maximum":           {overflow, []int{900, 900, 900, 900, 900}, []int{100, 500, 500, 500, 500}},
		"a new counter is no burst":               {overflow, []int{40, 40, restart, 40}, []int{100, 100, 100, 40}},
	} {
		s := New(config.AutoBandwidth{
			Sample: time.Second, Interval: 4 * time.Second, Min: 20 * units.Mbit, Max: 500 * units.Mbit,
			Threshold: 10 * units.Percent, Overflow: c.overflow,
		}, 100*units.Mbit)
		now, bytes := time.Unix(1, 0), uint64(1e12)
		s.Read(now, bytes)
		var got []int
		for _, rate := range c.rates {
			if rate == restart {
				bytes, rate = 0, 10
			}
			if s.Due(now.Add(time.Second/2)) || !s.Due(now.Add(time.Second)) {
				t.Errorf("%s: a reading is due at the wrong time", name)
			}
			now, bytes = now.Add(time.Second), bytes+uint64(rate)*1e6/8
			if before := s.Bandwidth(); s.Read(now, bytes) != (s.Bandwidth() != before) {
				t.Errorf("%s: misreported going from %v to %v", name, before, s.Bandwidth())
			}
			got = append(got, int(s.Bandwidth()/units.Mbit))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
