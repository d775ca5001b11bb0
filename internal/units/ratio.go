package units

// Ratio is a share of a whole, such as a loss rate, in parts per billion.
type Ratio uint32

// A Ratio lies between zero and Whole.
const (
	Percent Ratio = 10_000_000
	Whole         = 100 * Percent
)

// ParseRatio reads a percentage from 0% to 100%. Only zero may lack the sign,
// since 0.1 could mean 0.1% or 10%.
func ParseRatio(s string) (Ratio, error) {
	number, unit := cut(s)
	if number == nil || unit != "%" && (unit != "" || number.Sign() != 0) {
		return 0, invalid(s, "is not a percentage: write it as in 1%% or 0.05%%")
	}
	v, err := scale(number, uint64(Percent), "parts per billion")
	switch {
	case err != nil:
		return 0, invalid(s, "%v", err)
	case v > uint64(Whole):
		return 0, invalid(s, "is more than 100%%")
	}
	return Ratio(v), nil
}

// Float64 returns r as a fraction of one.
func (r Ratio) Float64() float64 { return float64(r) / float64(Whole) }

// String prints r exactly, as a percentage.
func (r Ratio) String() string { return decimal(uint64(r), uint64(Percent)) + "%" }

// MarshalText implements [encoding.TextMarshaler].
func (r Ratio) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler] with [ParseRatio].
func (r *Ratio) UnmarshalText(text []byte) error { return unmarshal(r, text, ParseRatio) }
