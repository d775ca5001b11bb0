package yamldoc

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// complaint is an error that reads on from the quoted value, and does not
// repeat it.
type complaint string

func (c complaint) Error() string { return string(c) }

func (n Node) decodeScalar(v reflect.Value, r *rules) bool {
	if !n.expect(scalar) {
		return false
	}
	text := n.n.text
	if r.zero != "" && (strings.EqualFold(text, r.zero) || r.zero == "off" && isFalse(text)) {
		v.SetZero()
		return true
	}
	parsed := reflect.New(v.Type()).Elem()
	err := r.parse(parsed, text)
	if errors.Is(err, strconv.ErrRange) || err == nil && (less(parsed, r.min) || less(r.max, parsed)) {
		err = complaint("is out of range: " + r.span(v.Type()))
	}
	if err == nil {
		v.Set(parsed)
		return true
	}

	message := err.Error()
	if _, ok := errors.AsType[complaint](err); ok {
		message = n.doc.quote(text) + " " + message
	} else if n.doc.sensitive {
		message = "is not valid"
	}
	if r.zero != "" {
		message += ", or " + r.zero
	}
	n.Refusef("%s", message)
	return false
}

func (r *rules) parse(v reflect.Value, text string) (err error) {
	if r.enum != nil {
		return r.parseEnum(v, text)
	}
	trimmed := strings.TrimSpace(text)
	switch target := v.Addr().Interface().(type) {
	case *time.Duration:
		*target, err = parseDuration(trimmed)
	case *time.Time:
		*target, err = parseTime(trimmed)
	case *netip.Addr:
		if *target, err = netip.ParseAddr(trimmed); err != nil {
			err = addressComplaint(trimmed)
		}
	case *netip.AddrPort:
		if *target, err = netip.ParseAddrPort(trimmed); err != nil || target.Port() == 0 {
			err = complaint("is not an IP address and a port, as in 127.0.0.1:9546 or \"[::]:9546\"")
		}
	case *netip.Prefix:
		*target, err = parsePrefix(trimmed, r.hostBits)
	case encoding.TextUnmarshaler:
		err = target.UnmarshalText([]byte(text))
	default:
		if v.Kind() == reflect.String {
			v.SetString(text)
			return nil
		}
		err = parseBasic(v, strings.ToLower(trimmed))
	}
	return err
}

func (r *rules) parseEnum(v reflect.Value, text string) error {
	word := strings.TrimSpace(text)
	i := slices.IndexFunc(r.enum, func(w string) bool { return strings.EqualFold(w, word) })
	switch {
	case i < 0:
		return complaint("is unknown; " + Choices(word, r.enum))
	case v.CanInt():
		v.SetInt(int64(i))
	case v.CanUint():
		v.SetUint(uint64(i))
	default:
		v.SetString(r.enum[i])
	}
	return nil
}

func isFalse(text string) bool {
	return slices.Contains([]string{"false", "no", "off"}, strings.ToLower(text))
}

func parseBasic(v reflect.Value, text string) error {
	switch {
	case v.Kind() == reflect.Bool:
		v.SetBool(text == "true" || text == "yes" || text == "on")
		if !v.Bool() && !isFalse(text) {
			return complaint("is neither true nor false")
		}
	case v.CanFloat():
		f, err := strconv.ParseFloat(text, v.Type().Bits())
		if err != nil || math.IsNaN(f) || math.IsInf(f, 0) {
			return complaint("is not a number")
		}
		v.SetFloat(f)
	case v.CanInt(), v.CanUint():
		return parseInteger(v, text)
	default:
		panic("yamldoc: cannot decode into " + v.Type().String())
	}
	return nil
}

// parseInteger reads decimal or hexadecimal. A leading zero does not mean octal
// (YAML 1.2 section 10.3.2).
func parseInteger(v reflect.Value, text string) error {
	digits, negative := strings.CutPrefix(text, "-")
	base := 10
	if hex, ok := strings.CutPrefix(digits, "0x"); ok {
		digits, base = hex, 16
	} else if !negative {
		digits = strings.TrimPrefix(digits, "+")
	}
	u, err := strconv.ParseUint(digits, base, 64)
	i := int64(u)
	if negative {
		i = -i
	}
	switch {
	case errors.Is(err, strconv.ErrSyntax):
		return complaint("is not a whole number")
	case err == nil && v.CanInt() && u <= math.MaxInt64 && !v.OverflowInt(i):
		v.SetInt(i)
	case err == nil && v.CanUint() && !negative && !v.OverflowUint(u):
		v.SetUint(u)
	default:
		return strconv.ErrRange
	}
	return nil
}

var (
	durationPart  = regexp.MustCompile(`([0-9.]+)\s*(\pL+)\s*`)
	durationUnits = map[string]string{
		"usec": "us", "msec": "ms", "millisecond": "ms", "sec": "s", "second": "s",
		"min": "m", "minute": "m", "hr": "h", "hour": "h",
	}
)

func parseDuration(text string) (time.Duration, error) {
	short := durationPart.ReplaceAllStringFunc(strings.ToLower(text), func(part string) string {
		m := durationPart.FindStringSubmatch(part)
		if unit, ok := durationUnits[strings.TrimSuffix(m[2], "s")]; ok {
			return m[1] + unit
		}
		return m[1] + m[2]
	})
	d, err := time.ParseDuration(short)
	if err != nil || d < 0 {
		return 0, complaint("is not a duration: write a number and a unit, as in 50ms, 30s or 5m")
	}
	return d, nil
}

func parseTime(text string) (time.Time, error) {
	// RFC 3339 section 5.6 allows lower case, and a space in place of the T.
	t, err := time.Parse(time.RFC3339, strings.Replace(strings.ToUpper(text), " ", "T", 1))
	if err != nil {
		return t, complaint("is not a time with a zone, as in 2030-01-31T08:00:00Z")
	}
	return t.UTC(), nil
}

var paddedOctet = regexp.MustCompile(`(^|\.)0\d`)

func addressComplaint(text string) error {
	if _, err := netip.ParsePrefix(text); err == nil {
		return complaint("is a prefix: write the address without its length")
	}
	if paddedOctet.MatchString(text) {
		return complaint("is not an IP address: leave out leading zeros, which some read as octal")
	}
	return complaint("is not an IP address")
}

func parsePrefix(text string, hostBits bool) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(text)
	if err == nil {
		if !hostBits && p != p.Masked() {
			return p, fmt.Errorf("%s has host bits set: write %s, or %s/%d for the one address", p, p.Masked(), p.Addr(), p.Addr().BitLen())
		}
		return p, nil
	}
	if a, err := netip.ParseAddr(text); err == nil {
		return p, complaint(fmt.Sprintf("has no prefix length: add one, such as /%d", a.BitLen()))
	}
	return p, complaint("is not a prefix such as 192.0.2.0/24 or 2001:db8::/32")
}

// less compares two numbers of one type. It is false if either is missing.
func less(a, b reflect.Value) bool {
	switch {
	case !a.IsValid() || !b.IsValid():
		return false
	case a.CanInt():
		return a.Int() < b.Int()
	case a.CanUint():
		return a.Uint() < b.Uint()
	}
	return a.Float() < b.Float()
}

// span describes the valid numbers of type t.
func (r *rules) span(t reflect.Type) string {
	low := "0"
	if r.min.IsValid() {
		low = scalarText(r.min)
	}
	switch {
	case r.max.IsValid():
		return "use " + low + " to " + scalarText(r.max)
	case r.min.IsValid():
		return "use " + low + " or more"
	}
	return fmt.Sprintf("it must fit %d bits", t.Bits())
}
