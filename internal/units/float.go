package units

import "math"

// MaxFloatRate is the 40 terabytes per second at which RFC 2215 section 3.6 ends
// the range of a float. Fifty thousand of them can be added without overflow.
const MaxFloatRate = 320 * Tbit

// Float returns the nearest float of bytes per second, in which RSVP and the
// link-state protocols carry a rate. It has 24 significant bits.
func (r Rate) Float() float32 { return float32(float64(r) / 8) }

// RateOfFloat undoes Float: it gives 0 for what is negative or no number, and at
// most MaxFloatRate. Of the rates that round to f it takes the one with the
// fewest digits, so that a peer's 10 Gbit/s fits a link of 10 Gbit/s.
func RateOfFloat(f float32) Rate {
	bits := math.Round(float64(f) * 8)
	if bits >= float64(MaxFloatRate) {
		return MaxFloatRate
	}
	if math.IsNaN(bits) || bits < 0 {
		return 0
	}
	best := Rate(bits)
	for exact, unit := best, Rate(10); unit <= MaxFloatRate; unit *= 10 {
		round := (exact + unit/2) / unit * unit
		if round.Float() != f {
			break
		}
		best = round
	}
	return best
}
