package wire

import (
	"math"
	"testing"

	"lsrd/internal/units"
)

func TestRateOfOddFloats(t *testing.T) {
	for _, tc := range []struct {
		bytes float64
		rate  units.Rate
		valid bool
	}{
		{0, 0, true}, {0.01, 0, true}, {0.125, 1, true}, {93750, 750 * units.Kbit, true},
		{-1, 0, false}, {math.NaN(), 0, false}, {math.Inf(-1), 0, false},
		{math.Inf(1), units.MaxFloatRate, true}, {math.MaxFloat32, units.MaxFloatRate, true},
	} {
		if b := Bandwidth(FloatOf(tc.bytes)); b.Rate() != tc.rate || b.Valid() != tc.valid {
			t.Errorf("got %d, %v; want %v", b.Rate(), b.Valid(), tc)
		}
	}
}

// A rate of up to six digits comes back exactly, whatever its unit.
func TestRoundRatesSurvive(t *testing.T) {
	for unit := units.Bit; unit <= 100*units.Mbit; unit *= 10 {
		for n := units.Rate(1); n < 1e6; n += 1 + n/1000 {
			if got := BandwidthOf(n * unit).Rate(); got != n*unit {
				t.Fatalf("%d came back as %d", n*unit, got)
			}
		}
	}
}

// A router that takes a rate and signals it again must not change it.
func TestBandwidthSurvives(t *testing.T) {
	for b := BandwidthOf(100 * units.Mbit); b < BandwidthOf(units.MaxFloatRate); b += 4099 {
		if got := BandwidthOf(b.Rate()); got != b {
			t.Fatalf("%#x came back as %#x", b, got)
		}
	}
}
