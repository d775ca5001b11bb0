package config

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding/unicode"

	"lsrd/internal/mpls"
	"lsrd/internal/testenv"
	"lsrd/internal/units"
)

const (
	fileName = "/etc/lsrd/lsrd.yaml"
	minimal  = "router-id: 10.255.0.1\ninterfaces: [{name: eth0}, {name: eth1, role: edge}]\n"
)

var addr = netip.MustParseAddr

func wantEqual(t testing.TB, want, got any) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{}, netip.AddrPort{})); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

// parse also checks that the canonical form gives the same value.
func parse(t testing.TB, text string) *Config {
	t.Helper()
	c, err := Parse(fileName, []byte(text))
	if err != nil {
		t.Fatalf("%s\n%v", text, err)
	}
	again, err := Parse("elsewhere.yaml", c.Canonical())
	if err != nil {
		t.Fatalf("%s\n%v", c.Canonical(), err)
	}
	wantEqual(t, c, again)
	return c
}

func TestDefaults(t *testing.T) {
	wantEqual(t, &Config{
		RouterID: addr("10.255.0.1"), ControlSocket: "/run/lsrd/lsrd.sock", LogLevel: "info", TTL: mpls.Uniform,
		Coding:     Decoding{Buffer: 16 * units.MiB},
		Dataplane:  Dataplane{Offload: true, ICMPRate: 1000, StreamMemory: units.GiB},
		Interfaces: []Interface{{Name: "eth0", Role: Core}, {Name: "eth1", Role: Edge}},
		Labels:     Labels{1000, 1048575},
		Merge:      MergeOff,
		TE:         TE{Reoptimize: 5 * time.Minute, ReoptimizeDelay: 10 * time.Second},
		RSVP: RSVP{
			Refresh: 30 * time.Second, RefreshReduction: true, Hello: time.Second, TailLabel: TailImplicitNull, RevertAfter: 3 * time.Second,
			RestartTime: 30 * time.Second, RecoveryTime: time.Minute,
			Extensions: true, EnterpriseNumber: 32473, MaxLSPs: 200000, MaxNeighborLSPs: 200000, MaxMessageRate: 50000,
		},
		GLRP: GLRP{Buffer: 16 * units.MiB, Budget: 10 * units.Percent, MaxDiameter: 8},
		LSPs: []LSP{{Name: "a", To: addr("10.255.0.2"), Priority: Priority{7, 7}, Style: SharedExplicit}},
	}, parse(t, minimal+"lsps: [{name: a, to: 10.255.0.2}]"))
}

func TestValues(t *testing.T) {
	c := parse(t, `
router-id: 10.255.0.1
control-socket: run/a.sock
ttl: pipe
interfaces:
  - {name: eth0, bandwidth: 0, shape: 1G, admin-groups: [31, 0], key-file: ../keys}
rsvp: {hello: off}
static-lsps:
  - {in-label: 16, out-labels: [implicit-null], via: 10.0.0.2}
  - {in-label: 2000, out-labels: [17, 0, Explicit-Null-v6], via: fe80::2%eth0, ttl: uniform}
lsps:
  - {name: "no: #1", to: 10.255.0.2, path: [], priority: {setup: 3}, ttl: uniform}
  - name: Zürich
    leaves: [{to: 10.255.0.2}, {to: 10.255.0.3, path: [10.0.0.2, {address: 10.0.1.2, loose: true}]}]
    priority: {hold: 0}
    affinity: {include-all: [1, 2]}
    style: fixed-filter
    prefixes: [232.0.0.0/8, ::/0]
`)
	wantEqual(t, "/etc/lsrd/run/a.sock", c.ControlSocket)
	wantEqual(t, time.Duration(0), c.RSVP.Hello)
	wantEqual(t, []Interface{{Name: "eth0", Role: Core, Bandwidth: new(units.Rate), Shape: units.Gbit, AdminGroups: 1<<31 | 1, KeyFile: "/etc/keys"}}, c.Interfaces)
	wantEqual(t, []StaticLSP{
		{InLabel: 16, Via: addr("10.0.0.2"), TTL: mpls.Pipe},
		{InLabel: 2000, OutLabels: LabelStack{17, 0, 2}, Via: addr("fe80::2"), Interface: "eth0"},
	}, c.StaticLSPs)
	wantEqual(t, []LSP{
		{Name: "no: #1", To: addr("10.255.0.2"), Path: Path{Explicit: true}, Priority: Priority{3, 3}, Style: SharedExplicit},
		{
			Name: "Zürich", Priority: Priority{7, 0}, Affinity: Affinity{IncludeAll: 6}, Style: FixedFilter, TTL: mpls.Pipe,
			Prefixes: []netip.Prefix{netip.MustParsePrefix("232.0.0.0/8"), netip.MustParsePrefix("::/0")},
			Leaves: []Leaf{
				{To: addr("10.255.0.2")},
				{addr("10.255.0.3"), Path{true, []Hop{{addr("10.0.0.2"), false}, {addr("10.0.1.2"), true}}}},
			},
		},
	}, c.LSPs)
	wantEqual(t, []Leaf{{c.LSPs[0].To, Path{Explicit: true}}}, c.LSPs[0].Tails())
	wantEqual(t, c.LSPs[1].Leaves, c.LSPs[1].Tails())
}

func TestAsPeopleWriteIt(t *testing.T) {
	const clean = `router-id: 10.255.0.1
interfaces:
  - {name: eth0, bandwidth: 10Gbit}
  - {name: eth1, bandwidth: 10Gbit}
labels: {min: 2000}
rsvp: {tail-label: explicit-null, refresh: 1m}
lsps: [{name: café, to: 10.255.0.2}]
`
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, bom).NewEncoder().String(clean)
		return text
	}
	edit := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	for name, text := range map[string]string{
		"BOM":            "\ufeff" + clean,
		"CRLF":           edit("\n", "\r\n"),
		"UTF-16LE":       utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":       utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16, no BOM": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"merge key":      edit("{name: eth0", "&a {name: eth0", "eth1, bandwidth: 10Gbit", "eth1, <<: *a"),
		"quoted number":  edit("2000", `"2000"`),
		"letter case":    edit("explicit-null", "Explicit-NULL", "Gbit", "gBIT", "1m", "60S"),
		"10G":            edit("10Gbit", "10G"),
		"10 Gbps":        edit("10Gbit", "10 Gbps"),
		"10Gbit/s":       edit("10Gbit", "10Gbit/s"),
		"tabs between":   edit(": ", ":\t", "\n", "\t# note\n"),
	} {
		t.Run(name, func(t *testing.T) { wantEqual(t, parse(t, clean), parse(t, text)) })
	}
}

// completed gives a part of a configuration the required keys that it lacks.
func completed(part string) string {
	for _, required := range [][2]string{{"interfaces:", " [{name: eth0}]"}, {"router-id:", " 10.255.0.1"}} {
		if !strings.Contains("\n"+part, "\n"+required[0]) {
			part = required[0] + required[1] + "\n" + part
		}
	}
	return part
}

// examples returns the shipped files and the configurations in the manual.
func examples(t testing.TB) map[string]string {
	texts := map[string]string{}
	paths, _ := filepath.Glob("../deploy/examples/*.yaml")
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		texts[path] = string(data)
	}
	for name, part := range testenv.Examples(t, testenv.ConfigFile) {
		texts[name] = completed(part)
	}
	return texts
}

func TestExamples(t *testing.T) {
	texts := examples(t)
	if texts["../deploy/examples/head.yaml"] == "" || texts["configuration.md#1"] == "" {
		t.Fatal("the examples were not found")
	}
	for name, text := range texts {
		t.Run(name, func(t *testing.T) { parse(t, text) })
	}
}

func TestLoad(t *testing.T) {
	// Its key file does not exist, and must not be opened.
	c, err := Load("../deploy/examples/tuned.yaml")
	if err != nil {
		t.Fatal(err)
	}
	want, _ := filepath.Abs("../deploy/examples/backbone.keys")
	wantEqual(t, want, c.Interfaces[2].KeyFile)

	if _, err := Load(filepath.Join(t.TempDir(), "absent")); !os.IsNotExist(err) {
		t.Errorf("an absent file: %v", err)
	}
}

// FuzzParse reads a text as a configuration, and as a key file.
func FuzzParse(f *testing.F) {
	for _, text := range examples(f) {
		f.Add(text)
	}
	f.Add(keyFile)
	f.Add("- {id: 1, algorithm: hmac-md5, secret: \"swordfish\", send-until: 2030-01-01T00:00:00Z, accept-until: 2031-01-01T00:00:00Z}")
	fault := regexp.MustCompile(`^` + fileName + `:[1-9]\d*:[1-9]\d*: \PC+$`)
	f.Fuzz(func(t *testing.T, text string) {
		_, configErr := Parse(fileName, []byte(text))
		if configErr == nil {
			parse(t, text)
		}
		keys, keysErr := parseKeys(fileName, []byte(text))
		if keysErr == nil && (len(keys) == 0 || slices.ContainsFunc(keys, func(k Key) bool { return len(k.Secret) == 0 || k.ID >= 1<<48 })) {
			t.Errorf("accepted the keys %+v", keys)
		}
		if keysErr != nil && strings.Contains(keysErr.Error(), "swordfish") {
			t.Errorf("a fault shows the secret: %v", keysErr)
		}
		// No text is both, so there is a fault.
		for line := range strings.SplitSeq(errors.Join(configErr, keysErr).Error(), "\n") {
			if !fault.MatchString(line) {
				t.Errorf("malformed fault %q", line)
			}
		}
	})
}

func BenchmarkParse(b *testing.B) {
	for _, count := range []int{10_000, 60_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			data := []byte(minimal + "lsps:\n")
			for i := range count {
				data = fmt.Appendf(data, `  - name: lsp-%d
    to: 10.255.0.4
    path: [10.255.0.2, 10.255.0.3]
    bandwidth: 10Mbit
    priority: {setup: 7, hold: 7}
    prefixes: [10.%d.%d.0/24]
`, i, i>>8, i&255)
			}
			for b.Loop() {
				if _, err := Parse(fileName, data); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
