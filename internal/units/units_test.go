package units

import (
	"encoding"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
)

// checkParse wants every text in valid to print as its key, and every one in
// invalid to fail with its key in the message.
func checkParse[T fmt.Stringer](t *testing.T, parse func(string) (T, error), valid, invalid map[string][]string) {
	t.Helper()
	for want, texts := range valid {
		for _, text := range append(texts, want) {
			if got, err := parse(text); err != nil || got.String() != want {
				t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
			}
		}
	}
	for want, texts := range invalid {
		for _, text := range texts {
			if got, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: got %v, %v; want an error with %q", text, got, err, want)
			}
		}
	}
}

func TestRate(t *testing.T) {
	checkParse(t, ParseRate, map[string][]string{
		"10Gbit":       {"10G", "10g", "10 Gbps", "10Gbit/s", "10GBIT", "10GBPS", "10Gb/s", "10000 Mbit", " .01T "},
		"1.544Mbit":    {"1544k", "1544000bps"},
		"1.000001Mbit": {"1000001 bit"},
		"0bit":         {"0", "0G"},
	}, map[string][]string{
		"has no unit":        {"10", "1000000"},
		"is not a rate":      {"", "G", "-1G", "1,5G", "1.2.3G"},
		"may mean bytes":     {"10MB", "10MB/s", "10MBps", "8B"},
		"unknown unit":       {"1Gibit", "1e9", "1 G bit", "10Mpps"},
		"not a whole number": {"0.5bit"},
		"too large":          {"18446744073709551616bit"},
	})
	if got, _ := ParseRate("2.5Gbit"); got != 2_500_000_000 {
		t.Errorf("2.5Gbit is %d", got)
	}
}

func TestSize(t *testing.T) {
	checkParse(t, parseSize, map[string][]string{
		"16MiB":    {"16 mib", "16M", "16777216 bytes"},
		"1536KiB":  {"1.5MiB"},
		"1000000B": {"1MB"},
		"0B":       {"0"},
	}, map[string][]string{
		"has no unit":        {"16"},
		"is not a size":      {"-1B"},
		"unknown unit":       {"1Mbit"},
		"not a whole number": {"0.1KiB"},
	})
}

func TestRatio(t *testing.T) {
	checkParse(t, ParseRatio, map[string][]string{
		"1%": {"1 %", "1.0%"}, "0.05%": {".05%"}, "100%": nil, "0%": {"0"},
	}, map[string][]string{
		"not a percentage":   {"0.1", "-1%", "1%%"},
		"more than 100%":     {"100.1%"},
		"not a whole number": {"0.00000001%"},
	})
	if got := (25 * Percent).Float64(); got != 0.25 {
		t.Errorf("25%% is %v", got)
	}
}

func roundTrip[T interface {
	comparable
	encoding.TextMarshaler
}](t *testing.T, want T) {
	t.Helper()
	var got T
	text, _ := want.MarshalText()
	if err := any(&got).(encoding.TextUnmarshaler).UnmarshalText(text); err != nil || got != want {
		t.Fatalf("%s: got %#v, %v; want %#v", text, got, err, want)
	}
}

func TestRoundTrip(t *testing.T) {
	roundTrip(t, Rate(math.MaxUint64))
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		v := random.Uint64() >> random.IntN(64) << random.IntN(32)
		roundTrip(t, Rate(v))
		roundTrip(t, Size(v))
		roundTrip(t, Ratio(v%uint64(Whole)))
	}
}
