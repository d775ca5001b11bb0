package labfile

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"lsrd/config"
	"lsrd/deploy/labs"
	"lsrd/internal/testenv"
	"lsrd/internal/units"
	"lsrd/internal/yamldoc"
)

func parse(t *testing.T, text string) *File {
	t.Helper()
	f, err := Parse("lab.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func configOf(t *testing.T, p *Plan, router string) *config.Config {
	t.Helper()
	c, err := p.Config(p.Node(router), p.Node(router).Fragment, "/run/x.sock")
	if err != nil {
		t.Fatal(err)
	}
	return c.Config
}

func want(t *testing.T, what string, got any, text string) {
	t.Helper()
	if s := fmt.Sprint(got); s != text {
		t.Errorf("%s = %s, want %s", what, s, text)
	}
}

func TestBuiltInLabsAreValid(t *testing.T) {
	if len(labs.Names()) == 0 {
		t.Fatal("there are none")
	}
	for _, name := range labs.Names() {
		data, _ := labs.Read(name)
		for _, p := range parse(t, string(data)).Variants {
			if p.Description == "" || len(p.Traffic) == 0 {
				t.Errorf("%s lacks a description or traffic", name)
			}
		}
	}
}

func TestLabFilesInTheManual(t *testing.T) {
	for name, text := range testenv.Examples(t, testenv.LabFile) {
		if _, err := Parse(name, []byte(text)); err != nil {
			t.Error(err)
		}
	}
}

func TestNamesStandForAddressesOnlyWhereAddressesGo(t *testing.T) {
	p := parse(t, `
routers:
  edge:
    lsps:
      - {name: C, to: C, path: [{address: B@edge, loose: true}], prefixes: [h, 192.0.2.0/24, C]}
      - {name: "x: y # é", leaves: [{to: C, path: [B]}]}
    static-lsps: [{in-label: 100, out-labels: [200], via: B@edge}]
  B:
  C:
hosts: [g, h]
links: [[edge, B], [B, C], [h, C], [g, edge]]`).Variants[0]
	c := configOf(t, p, "edge")
	want(t, "router ID", c.RouterID, "10.255.0.1")
	want(t, "name", c.LSPs[0].Name, "C")
	want(t, "odd name", c.LSPs[1].Name, "x: y # é")
	want(t, "to", c.LSPs[0].To, "10.255.0.3")
	want(t, "hop", c.LSPs[0].Path.Hops[0].Addr, "10.0.1.2")
	want(t, "leaf's hop", c.LSPs[1].Leaves[0].Path.Hops[0].Addr, "10.255.0.2")
	want(t, "prefixes", c.LSPs[0].Prefixes, "[10.1.2.0/24 2001:db8:1:2::/64 192.0.2.0/24 10.255.0.3/32 2001:db8:255::3/128]")
	want(t, "via", c.StaticLSPs[0].Via, "10.0.1.2")
	want(t, "roles", []config.Role{c.Interfaces[0].Role, c.Interfaces[1].Role}, "[core edge]")
	want(t, "host", []netip.Addr{p.Node("h").Addr4, p.Node("h").Addr6}, "[10.1.2.2 2001:db8:1:2::2]")
}

func TestLayers(t *testing.T) {
	f := parse(t, `
defaults: {log-level: debug, rsvp: {refresh: 5s}}
routers:
  A:
    log-level: warn
    interfaces: [{name: to-C, shape: 3Mbit}]
    lsps: [{name: one, to: B, bandwidth: 1Mbit}, {name: two, to: C}]
  B:
  C:
link-defaults: {delay: 1ms, interface: {bandwidth: 9Mbit}}
links:
  - {ends: [A, B], interface: {shape: 1Mbit}, interface-at: {B: {shape: 2Mbit}}}
  - [A, C]
variants:
  - name: plain
  - name: changed
    routers:
      A: {log-level: , lsps: [{name: one, bandwidth: 2Mbit}, {name: two, remove: true}, {name: three, to: C}]}
    links: [{ends: [C, A], delay: 7ms}, [B, C]]`)
	plain, changed := f.Variants[0], f.Variants[1]
	a, b := configOf(t, plain, "A"), configOf(t, plain, "B")
	want(t, "levels", []string{a.LogLevel, b.LogLevel}, "[warn debug]")
	want(t, "refresh", a.RSVP.Refresh, "5s")
	want(t, "shapes", []units.Rate{a.Interfaces[0].Shape, b.Interfaces[0].Shape, a.Interfaces[1].Shape}, "[1Mbit 2Mbit 3Mbit]")
	want(t, "bandwidth", a.Interfaces[1].Bandwidth, "9Mbit")

	a = configOf(t, changed, "A")
	want(t, "level", a.LogLevel, "debug")
	want(t, "LSPs", []any{len(a.LSPs), a.LSPs[0].To, a.LSPs[0].Bandwidth, a.LSPs[1].Name}, "[2 10.255.0.2 2Mbit three]")
	want(t, "delays", []time.Duration{plain.Links[1].Delay, changed.Links[1].Delay, changed.Links[2].Delay}, "[1ms 7ms 1ms]")
	_, err := f.Variant("other")
	want(t, "error", err, `no variant "other": the lab has plain, changed`)
}

func TestRoutesFollowMetrics(t *testing.T) {
	p := parse(t, `
routers: {A: , B: , C: , D: }
hosts: [h]
links: [[A, B], [B, C], {ends: [A, C], metric: 3}, [C, D], [D, h]]`).Variants[0]
	routes := func(usable func(*Link) bool) (all []string) {
		for _, r := range p.Routes(p.Node("A"), usable) {
			if r.Prefix.Addr().Is4() && r.Out != nil {
				all = append(all, fmt.Sprint(r.Prefix, ">", r.Out.Peer.Node.Name))
			}
		}
		return all
	}
	want(t, "routes", routes(func(*Link) bool { return true }),
		"[10.255.0.2/32>B 10.255.0.3/32>B 10.255.0.4/32>B 10.0.2.0/24>B 10.0.4.0/24>B]")
	want(t, "without B-C and C-D", routes(func(l *Link) bool { return l != p.Links[1] && l != p.Links[3] }),
		"[10.255.0.2/32>B 10.255.0.3/32>C 10.0.2.0/24>B 10.0.4.0/24>C]")
}

func TestFlows(t *testing.T) {
	f := parse(t, `
routers: {A: , B: }
links: [[A, B]]
traffic:
  - {name: a, from: A, to: B, rate: 8Mbit, sizes: [500, 1500], duration: 1500ms, expect: {lost: 3, throughput: 1Mbit}}`).Variants[0].Traffic[0]
	want(t, "pps and count", []int{f.PPS, f.Count()}, "[1000 1500]")
	want(t, "bounds", []any{*f.Expect.Lost.Max, f.Expect.Lost.Min, *f.Expect.Throughput.Min, f.Expect.Throughput.Max == nil}, "[3 <nil> 1Mbit true]")
}

// In each file, ^ stands just before the one fault.
func TestFaultsPointAtTheirCause(t *testing.T) {
	const routers, links = "routers: {A: , B: }\n", "links: [[A, B]]\n"
	const base = routers + links
	for _, tc := range []struct{ file, message string }{
		{base + "^flows:\n  - x", `unknown key "flows"`},
		{links + "routers:\n  B:\n  A:\n    ^lsp:\n\n      - name: x", `unknown key "lsp"`},
		{links + "routers:\n  B:\n  A:\n    lsps:\n      - name: x\n        to: ^Z", `"Z"`},
		{links + "routers:\n  B:\n  A: {lsps: [{name: x, to: B, priority: {setup: ^9}}]}", "setup"},
		{links + "routers:\n  B:\n  A:\n    lsps:\n\n\n      - {name: x, to: B}\n      - {name: ^x, to: B}", "line 8"},
		{base + "defaults: {rsvp: {refresh: ^soon}}", "refresh"},
		{base + "defaults: {router-id: ^10.0.0.1}", "the lab assigns it"},
		{routers + "links: [{ends: [A, B], interface-at: {B: {shape: ^fast}}}]", "shape"},
		{routers + "links: [{ends: [A, B], interface-at: {C: ^{}}}]", "not a router on this link"},
		{routers + "links: [[A, ^C]]", `no node "C"`},
		{routers + "links: [[A, B], ^[B, A]]", "already joined"},
		{routers + "links: [[A, B], ^[A]]", "two ends"},
		{routers + "links: [{ends: [A, B], loss: ^0.1}]", "%"},
		{routers + "links: [^{ends: [A, B], direct: true, delay: 1ms}]", "bare veth"},
		{base + "hosts: [^h]", "h has no link"},
		{base + "hosts: [^A]", "two nodes"},
		{base + "hosts: [^../x]", "cannot name a node"},
		{base + "stopped: [^Z]", "no node"},
		{base + "traffic: [{name: x, from: A, to: ^A, duration: 1s}]", "twice"},
		{base + "traffic: [{name: x, from: A, to: B, duration: 1s, protocol: tcp, pps: ^5}]", "does not apply"},
		{base + "traffic: [{name: x, from: A, to: B, duration: 1s, expect: {^losst: 0}}]", "unknown key"},
		{base + "events: [^{at: 1s, link: [A, B], do: kill}]", "cannot"},
		{base + "events: [^{at: 1s, router: A, do: cut}]", "a router takes"},
		{base + "events: [^{at: 1s, link: [A, B]}]", "say what happens"},
		{base + "events: [{at: 1s, router: A, config: {log-level: ^loud}}]", "log-level"},
		{base + "variants:\n  - name: a\n  - name: b\n    routers: {A: {ttl: ^long}}", "ttl"},
		{base + "seed: ^x\nvariants: [{name: a}, {name: b}]", "seed"},
		{base + "variants: [{name: a}, {name: ^a}]", "twice"},
	} {
		before, after, _ := strings.Cut(tc.file, "^")
		at := fmt.Sprintf("lab.yaml:%d:%d: ", strings.Count(before, "\n")+1, len(before)-strings.LastIndex(before, "\n"))
		_, err := Parse("lab.yaml", []byte(before+after))
		found, _ := errors.AsType[yamldoc.Faults](err)
		if len(found) != 1 || !strings.HasPrefix(err.Error(), at) || !strings.Contains(err.Error(), tc.message) {
			t.Errorf("%s\ngave %v\nwant %s…%s", tc.file, err, at, tc.message)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, name := range labs.Names() {
		text, _ := labs.Read(name)
		f.Add(text)
	}
	for _, seed := range []string{
		"", "[]", "x", "routers:\nlinks:", "routers: {A: }\nlinks: [~]", "routers: {A: , B: }\nlinks: [{ends: }]", "variants: [~, 1]",
		"routers: {A: , B: }\nlinks: [[A, B]]\nlink-defaults:\ndefaults:\ntraffic: [~]\nevents: [~]",
		"routers: {A: , B: }\nlinks: [[A, B]]\nevents: [{at: 1s, router: A, config: }, {at: 0s, link: [], do: cut}]\nvariants: [{name: a, links: }]",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := Parse("lab.yaml", data)
		if err != nil {
			for line := range strings.SplitSeq(err.Error(), "\n") {
				if !strings.HasPrefix(line, "lab.yaml:") {
					t.Errorf("a fault with no position: %q", line)
				}
			}
			return
		}
		for _, p := range file.Variants {
			if len(p.Links) == 0 {
				t.Error("accepted a lab with no links")
			}
			for _, r := range p.Routers() {
				configOf(t, p, r.Name)
				p.Routes(r, func(*Link) bool { return true })
			}
		}
	})
}
