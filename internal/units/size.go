package units

import (
	"strconv"
	"strings"
)

const sizeUnits = "B, KiB, MiB or GiB"

// K, M and G alone are binary, as in tc and systemd; kB, MB and GB are decimal.
var sizeFactors = map[string]Size{
	"": Byte, "b": Byte, "byte": Byte, "bytes": Byte,
	"k": KiB, "ki": KiB, "kib": KiB, "kb": 1e3,
	"m": MiB, "mi": MiB, "mib": MiB, "mb": 1e6,
	"g": GiB, "gi": GiB, "gib": GiB, "gb": 1e9,
}

// parseSize reads a size such as 16MiB or 1500 B, in any letter case. Only
// zero may lack a unit.
func parseSize(s string) (Size, error) {
	number, unit := cut(s)
	factor, known := sizeFactors[strings.ToLower(unit)]
	switch {
	case number == nil:
		return 0, invalid(s, "is not a size: write a number and a unit, as in 16MiB")
	case unit == "" && number.Sign() != 0:
		return 0, invalid(s, "has no unit: add %s", sizeUnits)
	case !known:
		return 0, invalid(s, "has an unknown unit: use %s", sizeUnits)
	}
	v, err := scale(number, uint64(factor), "bytes")
	if err != nil {
		return 0, invalid(s, "%v", err)
	}
	return Size(v), nil
}

// String prints s exactly, in the largest unit that divides it: 1536KiB.
func (s Size) String() string {
	unit, name := Byte, "B"
	switch {
	case s == 0:
	case s%GiB == 0:
		unit, name = GiB, "GiB"
	case s%MiB == 0:
		unit, name = MiB, "MiB"
	case s%KiB == 0:
		unit, name = KiB, "KiB"
	}
	return strconv.FormatUint(uint64(s/unit), 10) + name
}

// MarshalText implements [encoding.TextMarshaler].
func (s Size) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler] with [parseSize].
func (s *Size) UnmarshalText(text []byte) error { return unmarshal(s, text, parseSize) }
