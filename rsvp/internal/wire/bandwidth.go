package wire

import (
	"math"

	"lsrd/internal/units"
)

// Float is an IEEE 754 single as its bits, so that a peer's NaN equals itself
// and a refresh that repeats it is not taken for a change.
type Float uint32

// FloatOf returns the nearest Float.
func FloatOf(f float64) Float { return Float(math.Float32bits(float32(f))) }

// Value returns the number, which may be negative, infinite or NaN.
func (f Float) Value() float64 { return float64(math.Float32frombits(uint32(f))) }

// Bandwidth is a Float that counts bytes per second. Make one with BandwidthOf:
// a conversion from a number would take it for the bits.
type Bandwidth Float

// Infinite is the peak rate of a sender that has none (RFC 2210 section 3.1).
const Infinite Bandwidth = 0x7f800000

// BandwidthOf returns the nearest Bandwidth, which has 24 significant bits.
func BandwidthOf(r units.Rate) Bandwidth { return Bandwidth(math.Float32bits(r.Float())) }

// Valid reports whether b is a number and not negative. Infinite is valid.
func (b Bandwidth) Valid() bool { return Float(b).Value() >= 0 }

// Rate returns b in bits per second: 0 if it is not Valid, and at most
// units.MaxFloatRate.
func (b Bandwidth) Rate() units.Rate { return units.RateOfFloat(math.Float32frombits(uint32(b))) }
