package yamldoc

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"lsrd/internal/units"
)

type timers struct {
	Hello time.Duration `yaml:"hello" default:"1s" zero:"off" min:"5ms"`
}

type port struct {
	Name string `yaml:"name,required"`
	MTU  int    `yaml:"mtu" default:"1500" min:"68" max:"9000"`
}

type sample struct {
	Timers  timers          `yaml:",inline"`
	Text    string          `yaml:"text"`
	On      bool            `yaml:"on"`
	Small   uint8           `yaml:"small"`
	Signed  int             `yaml:"signed"`
	Factor  float64         `yaml:"factor"`
	Mode    uint8           `yaml:"mode" enum:"slow,fast"`
	Rate    *units.Rate     `yaml:"rate,omitempty"`
	At      time.Time       `yaml:"at,omitempty"`
	Addr    netip.Addr      `yaml:"addr,omitempty"`
	Nets    []netip.Prefix  `yaml:"nets" maxlen:"2"`
	Own     netip.Prefix    `yaml:"own,omitempty" hostbits:"true"`
	Ports   []port          `yaml:"ports"`
	ByName  map[string]port `yaml:"by-name,omitempty"`
	Private int
}

var byValue = cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})

func TestDecodeAndMarshal(t *testing.T) {
	const text = `
hello: 2 Minutes
text: 010
on: "Yes"
small: 0x10
signed: "-010"
factor: 1.5
mode: FAST
rate: 0
at: 2030-01-31 09:00:00+01:00
addr: fe80::1
nets: [10.0.0.0/8, ::/0]
own: 10.0.0.1/24
ports: [{name: no}]
by-name: {"b c": {name: "", mtu: 68}}
`
	want := sample{
		Timers: timers{2 * time.Minute}, Text: "010", On: true, Small: 16, Signed: -10, Factor: 1.5, Mode: 1,
		Rate: new(units.Rate), At: time.Date(2030, 1, 31, 8, 0, 0, 0, time.UTC), Addr: netip.MustParseAddr("fe80::1"),
		Nets:  []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("::/0")},
		Own:   netip.MustParsePrefix("10.0.0.1/24"),
		Ports: []port{{"no", 1500}}, ByName: map[string]port{"b c": {"", 68}},
	}
	for text, want := range map[string]sample{
		text: want, string(Marshal(want)): want,
		"": {Timers: timers{time.Second}}, "hello: off\nports:\n": {}, string(Marshal(sample{})): {},
	} {
		var got sample
		if err := Unmarshal("f", []byte(text), &got); err != nil {
			t.Fatalf("%s\n%v", text, err)
		}
		if diff := cmp.Diff(want, got, byValue); diff != "" {
			t.Errorf("%s\n%s", text, diff)
		}
	}
}

func TestDecodeFaults(t *testing.T) {
	for text, want := range map[string]string{
		"hello: 30":                  `1:8: hello: "30" is not a duration: write a number and a unit, as in 50ms, 30s or 5m, or off`,
		"hello: 1ms":                 `1:8: hello: "1ms" is out of range: use 5ms or more, or off`,
		"small: 256":                 `1:8: small: "256" is out of range: it must fit 8 bits`,
		"small: -1":                  `1:8: small: "-1" is out of range: it must fit 8 bits`,
		"signed: 1.5":                `1:9: signed: "1.5" is not a whole number`,
		"factor: NaN":                `1:9: factor: "NaN" is not a number`,
		"on: 1":                      `1:5: on: "1" is neither true nor false`,
		"mode: fats":                 `1:7: mode: "fats" is unknown; did you mean "fast"? (valid: slow, fast)`,
		`mode: "\e[2J\n"`:            `1:7: mode: "\x1b[2J\n" is unknown; valid: slow, fast`,
		"text:":                      `1:1: text: has no value`,
		"text: [a]":                  `1:7: text: expected a single value, found a list`,
		"at: 2030-01-31":             `1:5: at: "2030-01-31" is not a time with a zone, as in 2030-01-31T08:00:00Z`,
		"addr: 10.0.0.1/32":          `1:7: addr: "10.0.0.1/32" is a prefix: write the address without its length`,
		"addr: 10.0.0.010":           `1:7: addr: "10.0.0.010" is not an IP address: leave out leading zeros, which some read as octal`,
		"nets: [10.0.0.1/8]":         `1:8: nets: 10.0.0.1/8 has host bits set: write 10.0.0.0/8, or 10.0.0.1/32 for the one address`,
		"nets: [10.0.0.1]":           `1:8: nets: "10.0.0.1" has no prefix length: add one, such as /32`,
		"nets: [a, b, c]":            `1:7: nets: has 3 items; the most is 2`,
		"nets: ::/0":                 `1:7: nets: expected a list, found "::/0": put it in [ ], or after a dash and a space`,
		"ports: [eth0]":              `1:9: ports: expected "key: value", found "eth0"`,
		"ports: [{mtu: 100}]":        `1:9: name: is required`,
		"ports: [{naem: a}]":         `1:10: unknown key "naem"; did you mean "name"? (valid: name, mtu)`,
		"ports: [{name: a, vrf: b}]": `1:19: unknown key "vrf"; valid: name, mtu`,

		"ports: [&a {name: a, mtu: 1}, *a, *a]": `1:27: mtu: "1" is out of range: use 68 to 9000`,
	} {
		if err := Unmarshal("f", []byte(text), new(sample)); err == nil || err.Error() != "f:"+want {
			t.Errorf("%s\n got %v\nwant f:%s", text, err, want)
		}
	}
}

func TestFaultsAreBounded(t *testing.T) {
	err := Unmarshal("f", []byte(strings.Repeat("- x\n", 2*MaxFaults)), new([]int))
	faults := strings.Split(err.Error(), "\n")
	if len(faults) != MaxFaults+1 || !strings.HasSuffix(faults[MaxFaults], "the rest are not listed") {
		t.Errorf("%d faults, the last %q", len(faults), faults[len(faults)-1])
	}
}
