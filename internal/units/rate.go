package units

import (
	"slices"
	"strings"
)

const rateUnits = "bit, kbit, Mbit, Gbit or Tbit"

var (
	ratePrefixes = map[string]Rate{"k": Kbit, "m": Mbit, "g": Gbit, "t": Tbit}
	bitSuffixes  = []string{"", "bit", "bits", "bps", "bit/s", "bits/s", "bit/sec", "bits/sec", "b", "b/s"}
)

// ParseRate reads a rate such as 10Gbit, 10G, 2.5 Gbps or 100Mbit/s, in any
// letter case. Only zero may lack a unit.
func ParseRate(s string) (Rate, error) {
	number, unit := cut(s)
	switch {
	case number == nil:
		return 0, invalid(s, "is not a rate: write a number and a unit, as in 100Mbit or 2.5Gbit")
	case unit == "" && number.Sign() != 0:
		return 0, invalid(s, "has no unit: add %s", rateUnits)
	}
	factor, suffix := Bit, unit
	for prefix, f := range ratePrefixes {
		if unit != "" && strings.EqualFold(unit[:1], prefix) {
			factor, suffix = f, unit[1:]
		}
	}
	// Case is otherwise ignored, but guessing here would be wrong eightfold.
	if suffix == "B" || strings.EqualFold(suffix, "b/s") && suffix[0] == 'B' || suffix == "Bps" {
		return 0, invalid(s, "may mean bytes, and rates count bits: use %s", rateUnits)
	}
	if !slices.Contains(bitSuffixes, strings.ToLower(suffix)) {
		return 0, invalid(s, "has an unknown unit: use %s", rateUnits)
	}
	v, err := scale(number, uint64(factor), "bits a second")
	if err != nil {
		return 0, invalid(s, "%v", err)
	}
	return Rate(v), nil
}

// String prints r exactly, in the largest unit that it reaches: 2.5Gbit.
func (r Rate) String() string {
	unit, name := Bit, "bit"
	switch {
	case r >= Tbit:
		unit, name = Tbit, "Tbit"
	case r >= Gbit:
		unit, name = Gbit, "Gbit"
	case r >= Mbit:
		unit, name = Mbit, "Mbit"
	case r >= Kbit:
		unit, name = Kbit, "kbit"
	}
	return decimal(uint64(r), uint64(unit)) + name
}

// MarshalText implements [encoding.TextMarshaler].
func (r Rate) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler] with [ParseRate].
func (r *Rate) UnmarshalText(text []byte) error { return unmarshal(r, text, ParseRate) }
