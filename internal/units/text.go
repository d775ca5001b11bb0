package units

import (
	"errors"
	"fmt"
	"math/big"
	"strconv"
	"strings"
)

// maxText bounds what is parsed, and so the work and the length of a message.
const maxText = 64

// cut splits "2.5 Gbit" into its number and its unit. It returns a nil number
// unless s starts with a plain decimal.
func cut(s string) (number *big.Rat, unit string) {
	s = strings.TrimSpace(s)
	unit = strings.TrimLeft(s, "0123456789.")
	digits := s[:len(s)-len(unit)]
	if len(s) > maxText || strings.HasPrefix(unit, ",") {
		return nil, ""
	}
	number, _ = new(big.Rat).SetString(digits)
	return number, strings.TrimSpace(unit)
}

// scale returns number times unit, which must come to a whole count of base.
func scale(number *big.Rat, unit uint64, base string) (uint64, error) {
	v := new(big.Rat).Mul(number, new(big.Rat).SetUint64(unit))
	switch {
	case !v.IsInt():
		return 0, fmt.Errorf("is not a whole number of %s", base)
	case !v.Num().IsUint64():
		return 0, errors.New("is too large")
	}
	return v.Num().Uint64(), nil
}

// decimal prints v/unit exactly; unit is a power of ten.
func decimal(v, unit uint64) string {
	whole := strconv.FormatUint(v/unit, 10)
	if v%unit == 0 {
		return whole
	}
	return whole + "." + strings.TrimRight(strconv.FormatUint(unit+v%unit, 10)[1:], "0")
}

func invalid(s, format string, args ...any) error {
	return fmt.Errorf("%.*q %s", maxText, s, fmt.Sprintf(format, args...))
}

// unmarshal leaves *dst alone if text does not parse.
func unmarshal[T any](dst *T, text []byte, parse func(string) (T, error)) error {
	v, err := parse(string(text))
	if err == nil {
		*dst = v
	}
	return err
}
