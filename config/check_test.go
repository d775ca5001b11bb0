package config

import (
	"fmt"
	"strings"
	"testing"
)

// Each text has one mistake, marked with ^, and must give exactly one fault, there.
func TestOneFault(t *testing.T) {
	const id = "router-id: 10.255.0.1\n"
	ifaces := func(s string) string { return id + "interfaces: [" + s + "]" }
	static := func(s string) string { return minimal + "static-lsps: [" + s + "]" }
	lsp := func(s string) string { return minimal + "lsps: [{name: a, " + s + "}]" }
	p2p := func(s string) string { return lsp("to: 10.0.0.9, " + s) }
	guarded := func(s string) string {
		return p2p("path: [10.0.0.2, 10.0.0.3], bandwidth: 1M, protection: {mode: " + s + "}")
	}
	many := func(item string, n int) string { return strings.Repeat(item+",", n) }
	routerID := func(s string) string { return "router-id: ^" + s + "\ninterfaces: [{name: a}]" }

	wantOneFault(t, [][2]string{
		{"^interfaces: [{name: a}]", "router-id: is required"},
		{"^router_id: 10.0.0.1\ninterfaces: [{name: a}]", `did you mean "router-id"?`},
		{routerID("0.0.0.0"), "unspecified"},
		{routerID("224.0.0.5"), "multicast"},
		{routerID("127.0.0.1"), "never leaves"},
		{routerID("255.255.255.255"), "broadcast"},
		{routerID("2001:db8::1"), "not IPv4"},
		{routerID("::ffff:10.0.0.1"), "write 10.0.0.1"},
		{minimal + "^snmp: {}", `unknown key "snmp"; valid: router-id,`},
		{minimal + "control-socket: ^/" + strings.Repeat("x", 107), "108 bytes long"},
		{minimal + "control-socket: ^/run/", "is a directory"},
		{minimal + "log-level: ^warning", "debug, info, warn, error"},
		{minimal + "labels: {min: 2000, max: ^1999}", "below min"},
		{minimal + "labels: {min: ^15, max: 99}", "use 16 to 1048575"},
		{p2p("bidirectional: ^true"), "symmetric, gmpls, associated"},
		{p2p("bidirectional: ^symmetric") + "\nrsvp: {extensions: false}", "needs rsvp.extensions"},
		{minimal + "return-routes: [{from: ^10.255.0.1, lsp: a, prefixes: [10.1.0.0/16]}]", "own router-id"},
		{minimal + "return-routes: [{from: 10.0.0.9, lsp: a, prefixes: ^[]}]", "at least one"},
		{minimal + "return-routes: [{from: 10.0.0.9, lsp: a, prefixes: [::/0]}, {from: 10.0.0.9, lsp: ^a, prefixes: [::/1]}]", "a from 10.0.0.9 is already used"},
		{p2p("prefixes: [::/0]") + "\nreturn-routes: [{from: 10.0.0.9, lsp: a, prefixes: [^::/0]}]", "already used"},
		{minimal + "merge: ^on", "off, on-the-fly, wave"},
		{minimal + "merge: ^wave\nrsvp: {extensions: false}", "rsvp.extensions turns off"},
		{p2p("path: ^[], coding: {partner: {from: 10.0.0.8, name: b}}"), "both heads must find alike"},
		{p2p("path: [], hop-limit: ^3"), "this LSP has none"},
		{p2p("exclude: {routers: [^10.0.0.9]}"), "an end of the LSP"},
		{ifaces("{name: a, role: edge, te-metric: ^5}"), "no effect on an edge"},
		{minimal + "te: {topology: [{ends: ^[{router: 10.255.0.1, address: 10.0.0.1}]}]}", "needs two ends"},
		{minimal + "te: {topology: [{ends: [{router: 10.255.0.1, address: 10.0.0.1}, {router: 10.255.0.2, address: ^10.0.0.1}]}]}", "already used"},
		{minimal + "rsvp: {refresh: ^30}", "a number and a unit"},
		{minimal + "rsvp: {hello: off, graceful-restart: ^true}", "needs hello"},
		{minimal + "rsvp: {max-lsps: ^1}\nlsps: [{name: a, to: 10.0.0.9}, {name: b, to: 10.0.0.9}]", "too few for the 2"},
		{static("{in-label: 16}, {in-label: 17}") + "\ndataplane: {max-entries: ^1}", "too few for the 2 LSPs"},
		{minimal + "dataplane: {cpus: [0, ^1024]}", "use 0 to 1023"},
		{minimal + "dataplane: {cpus: [1, ^1]}", "listed twice"},
		{minimal + "dataplane: {workers: 3, cpus: ^[0, 1]}", "2 are listed for 3 workers"},
		{p2p("prefixes: [10.1.0.0/16, ::/0]") + "\ndataplane: {max-prefixes: ^1}", "too few for the 2 prefixes"},

		{p2p("path: [10.0.0.2], protection: {mode: facility, backup: ^[10.0.0.2, 10.0.0.3]}"), "starts as path does"},
		{p2p("protection: {mode: one-to-one, backup: [^10.0.0.9]}"), "is the tail"},
		{p2p("protection: {mode: haskin, backup: [10.0.0.3], link-only: ^true}"), "only with mode facility"},
		{minimal + "bypasses: [^{to: 10.0.0.9}]", "path: is required"},
		{ifaces("{name: a, role: edge, bfd: ^{interval: 1s}}"), "needs a peer"},
		{ifaces("{name: a, bfd: {peer: ^10.255.0.1}}"), "own router-id"},
		{minimal + "glrp: {enabled: true, threshold: ^80%}", "no effect while enabled"},
		{minimal + "glrp: {threshold: ^100%}", "never be passed"},
		{minimal + "glrp: {buffer: ^2GiB}", "1KiB to 1GiB"},
		{minimal + "glrp: {budget: ^0%}", "0.1% or more"},
		{minimal + "glrp: {max-diameter: ^16}", "1 to 15"},
		{minimal + "glrp: {enabled: ^true}\nrsvp: {extensions: false}", "needs rsvp.extensions"},
		{p2p("glrp-level: ^1") + "\nrsvp: {extensions: false}", "needs rsvp.extensions"},
		{p2p("glrp-level: ^256"), "255"},
		{p2p("bidirectional: gmpls, glrp-level: ^1"), "cannot go with bidirectional"},
		{p2p("glrp-delivery: ^at-once"), "needs a glrp-level"},

		{id + "interfaces: ^[]", "at least one"},
		{id + "interfaces: ^[" + many("{name: a}", 65) + "]", "the most is 64"},
		{ifaces("{name: a}, {name: ^a}"), "a is already used on line 2"},
		{ifaces("{name: ^sixteen-letters1}"), "the most is 15"},
		{ifaces("{name: ^eth0:1}"), "not a Linux interface name"},
		{ifaces("{name: a, bandwidth: ^1000}"), "has no unit"},
		{ifaces("{name: a, shape: ^0}"), "1kbit or more"},
		{ifaces("{name: a, admin-groups: [^32]}"), "0 to 31"},
		{ifaces("{name: a, admin-groups: [1, ^1]}"), "twice"},
		{ifaces("{name: a, role: edge, key-file: ^k}"), "edge interface"},
		{ifaces("{name: a, role: edge, admin-groups: ^[1]}"), "edge interface"},
		{ifaces("{name: a, key-file: ^~/k}"), "only a shell"},
		{ifaces("{name: a, role: edge}") + "\nlsps: ^[{name: a, to: 10.0.0.9}]", "role: core"},

		{p2p("protection: {mode: ^rfr}"), "needs the LSP's bandwidth"},
		{p2p("protection: {mode: ^haskin}") + "\nrsvp: {extensions: false}", "needs rsvp.extensions"},
		{guarded("rfr, boost: ^2"), "it is for drfr"},
		{guarded("drfr, boost: ^1"), "1.01"},
		{guarded("rfr, segments: ^[]"), "it is for srfr and drfr"},
		{guarded("srfr, backup: ^[10.0.0.5]"), "give each of the segments its own"},
		{guarded("srfr, segments: [{from: ^10.0.0.5, to: 10.0.0.9}]"), "not this router, the tail or a hop of path"},
		{guarded("srfr, segments: [{from: 10.0.0.3, to: ^10.0.0.2}]"), "does not come after"},
		{guarded("srfr, segments: [{from: 10.255.0.1, to: 10.0.0.3}, {from: ^10.0.0.2, to: 10.0.0.9}]"), "without overlap"},
		{guarded("srfr, segments: [{from: 10.0.0.2, to: 10.0.0.9, backup: [^10.0.0.2]}]"), "begins the segment"},

		{static("^{via: 10.0.0.2}"), "needs in-label or prefixes"},
		{static("{^inlabel: 16}"), `did you mean "in-label"?`},
		{static("{in-label: 16, prefixes: ^[::/0], via: 10.0.0.2}"), "cannot go with in-label"},
		{static("{in-label: ^3}"), "use 16 to 1048575"},
		{static("{in-label: 16}, {in-label: ^16}"), "already used"},
		{static("^{in-label: 16, out-labels: [3]}"), "via: is required with out-labels"},
		{static("^{prefixes: [::/0]}"), "via: is required with prefixes"},
		{static("^{in-label: 16, interface: eth0}"), "via: is required with interface"},
		{static("{in-label: 16, via: 10.0.0.2, out-labels: [^1]}"), "reserved"},
		{static("{in-label: 16, via: 10.0.0.2, out-labels: [^4294967312]}"), "out of range"},
		{static("{in-label: 16, via: 10.0.0.2, out-labels: [^pop]}"), "implicit-null (3)"},
		{static("{in-label: 16, via: 10.0.0.2, out-labels: [17, ^3]}"), "stand alone"},
		{static("{in-label: 16, via: 10.0.0.2, out-labels: ^[" + many("17", 9) + "]}"), "the most is 8"},
		{static("{in-label: 16, via: ^10.255.0.1}"), "own router-id"},
		{static("^{in-label: 16, via: fe80::1}"), "link-local"},
		{static("{in-label: 16, via: ^fe80::1%eth1, interface: eth0}"), `names the interface "eth1"`},
		{static("{in-label: 16, via: 10.0.0.2, interface: ^wan}"), "valid: eth0, eth1"},
		{static("{in-label: 16, via: 10.0.0.2, out-labels: [17], interface: ^eth1}"), "carries no labels"},

		{minimal + "lsps: [^{name: a}]", "to: is required"},
		{minimal + "lsps: ^[" + many("a", 65001) + "]", "the most is 65000"},
		{minimal + `lsps: [{name: ^"a\nb", to: 10.0.0.9}]`, "control"},
		{minimal + "lsps: [{name: ^" + strings.Repeat("é", 128) + ", to: 10.0.0.9}]", "the most is 255"},
		{lsp("to: 10.0.0.9}, {name: ^a, to: 10.0.0.9"), "already used"},
		{lsp("to: ^10.255.0.1"), "own router-id"},
		{lsp("leaves: ^[]"), "at least one"},
		{lsp("leaves: ^[" + many("a", 257) + "]"), "the most is 256"},
		{lsp("leaves: [{to: 10.0.0.9}, {to: ^10.0.0.9}]"), "already used"},
		{lsp("leaves: [{to: 10.0.0.9}], path: ^[]"), "each leaf its own"},
		{p2p("leaves: ^[{to: 10.0.0.8}]"), "cannot go with to"},
		{p2p("path: ^~"), "write []"},
		{p2p("path: ^[" + many("a", 65) + "]"), "the most is 64"},
		{p2p("path: [10.0.0.2, {address: ^10.0.0.2}]"), "already used"},
		{p2p("path: [^10.255.0.1]"), "is this router"},
		{p2p("path: [^10.0.0.9, 10.0.0.2]"), "is the tail"},
		{p2p("path: [^paris]"), "not an IP address"},
		{p2p("police: ^true"), "needs a bandwidth"},
		{p2p("police: true, bandwidth: ^5"), "has no unit"},
		{p2p("priority: {setup: 2, hold: ^3}"), "weaker than setup 2"},
		{p2p("priority: {setup: ^8}"), "use 0 to 7"},
		{p2p("affinity: {exclude-any: [1], include-all: ^[1, 2]}"), "group 1 is also"},
		{p2p("affinity: {exclude-any: [1], include-any: ^[1]}"), "no link can match"},
		{p2p("prefixes: [^10.1.0.1/16]"), "write 10.1.0.0/16"},
		{p2p("prefixes: [^232.0.0.0/8]"), "with leaves"},
		{p2p("prefixes: [^fe80::/64]"), "never forward"},
		{p2p("prefixes: [^10.255.0.1/32]"), "own router-id"},
		{static("{prefixes: [::/0], via: 10.0.0.2}") + "\nlsps: [{name: a, to: 10.0.0.9, prefixes: [^::/0]}]", "already used on line 3"},
	})
}

func wantOneFault(t *testing.T, cases [][2]string) {
	t.Helper()
	for _, c := range cases {
		before, after, _ := strings.Cut(c[0], "^")
		at := fmt.Sprintf("f:%d:%d: ", strings.Count(before, "\n")+1, len(before)-strings.LastIndex(before, "\n"))
		_, err := Parse("f", []byte(before+after))
		if got := fmt.Sprint(err); !strings.HasPrefix(got, at) || !strings.Contains(got, c[1]) || strings.Contains(got, "\n") {
			t.Errorf("%.300s\n got %.300s\nwant %s... %s", c[0], got, at, c[1])
		}
	}
}

func TestEveryFaultInFileOrder(t *testing.T) {
	_, err := Parse("f", []byte(`lsps:
  - name: a
    to: 10.255.0.1
    path: [10.0.0.2
  - name: a
    to: 10.255.0.2
    bandwidth: 10
    bandwidth: 10G
router-id: 10.255.0.1
interfaces:
  - name: eth0
    role: egde
`))
	wantEqual(t, `f:3:9: to: 10.255.0.1 is this router's own router-id
f:4:11: this [ is not closed, or a comma is missing after it
f:5:11: name: a is already used on line 2
f:7:16: bandwidth: "10" has no unit: add bit, kbit, Mbit, Gbit or Tbit
f:8:5: duplicate key "bandwidth", first on line 7
f:12:11: role: "egde" is unknown; did you mean "edge"? (valid: core, edge)`, fmt.Sprint(err))
}
