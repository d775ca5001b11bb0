package config

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestBGPDefaults(t *testing.T) {
	c := parse(t, minimal+`ttl: pipe
bgp:
  as: 65000
  neighbors: [{address: 10.255.0.4, as: 65000}, {address: 10.0.0.2, as: 65001, families: [link-state], password-file: key}]
  advertise: [0.0.0.0/0, "2001:db8::/32"]
  mesh: {name: pe, priority: {setup: 3}, auto-bandwidth: {max: 1Gbit, overflow: {}}}
`)
	internal := BGPNeighbor{
		Address: addr("10.255.0.4"), AS: 65000, Families: []Family{IPv4Labeled, IPv6Labeled},
		Port: 179, LocalAddress: c.RouterID, HoldTime: 90 * time.Second, MaxPrefixes: 1e6,
	}
	external := internal
	external.Address, external.AS, external.LocalAddress = addr("10.0.0.2"), 65001, netip.Addr{}
	external.Families, external.PasswordFile = []Family{LinkState}, "/etc/lsrd/key"
	wantEqual(t, []BGPNeighbor{internal, external}, c.BGP.Neighbors)

	// A mesh's LSP is what its template would be under lsps.
	same := parse(t, minimal+"ttl: pipe\nlsps: [{name: pe-10.0.0.9, to: 10.0.0.9, priority: {setup: 3}, auto-bandwidth: {max: 1Gbit, overflow: {}}}]")
	wantEqual(t, same.LSPs[0], c.BGP.Mesh.Toward(addr("10.0.0.9")))

	if at := parse(t, minimal+"bgp: {as: 1, listen: off}").BGP.Listen; at.IsValid() {
		t.Errorf("listen: off gave %v", at)
	}
}

func TestBGPFaults(t *testing.T) {
	bgp := func(s string) string { return minimal + "bgp: {as: 65000, " + s + "}" }
	neighbor := func(s string) string { return bgp("neighbors: [{address: 10.0.0.2, " + s + "}]") }
	lsp := func(s string) string { return minimal + "lsps: [{name: a, to: 10.0.0.9, " + s + "}]" }
	wantOneFault(t, [][2]string{
		{minimal + "bgp: ^{}", "as: is required"},
		{bgp("listen: ^10.0.0.1"), "or off"},
		{bgp("cluster-id: ^2001:db8::1"), "not four bytes"},
		{bgp("grpc-socket: ^" + DefaultControlSocket), "is the control socket"},
		{bgp("advertise: [^224.0.0.0/4]"), "not a unicast prefix"},
		{bgp("advertise: [10.0.0.0/8, ^10.0.0.0/8]"), "already used"},
		{bgp("neighbors: [{address: ^10.255.0.1, as: 1}]"), "own router-id"},
		{bgp("neighbors: [{address: ^fe80::1, as: 1}]"), "link-local"},
		{neighbor("as: 1}, {address: ^10.0.0.2, as: 2"), "already used"},
		{neighbor("as: 1, families: [^ipv4-labelled-unicast]"), `did you mean "ipv4-labeled-unicast"`},
		{neighbor("as: 1, families: ^[]"), "at least one"},
		{neighbor("as: 1, local-address: ^2001:db8::1"), "same family"},
		{neighbor("as: 1, hold-time: ^3500ms"), "whole seconds"},
		{neighbor("as: 1, route-reflector-client: ^true"), "own AS"},
		{neighbor("as: 65000, multihop: ^5"), "another AS"},
		{bgp("mesh: {name: m, to: ^10.0.0.9}"), "belongs to one LSP"},
		{bgp("mesh: {name: m, protection: {mode: facility, backup: ^[10.0.0.3]}}"), "belongs to one LSP"},
		{bgp("mesh: {name: m, police: ^true}"), "needs a bandwidth"},
		{bgp("mesh: {name: m}") + "\nlsps: [{name: ^m-10.0.0.9, to: 10.0.0.9}]", "the mesh's LSP"},
		{lsp("auto-bandwidth: ^{min: 1Mbit}"), "max: is required"},
		{lsp("auto-bandwidth: {min: 2Mbit, max: ^1Mbit}"), "below min"},
		{lsp("auto-bandwidth: {max: 1Mbit, interval: ^2s}"), "shorter than sample"},
		{lsp("bandwidth: ^2Mbit, auto-bandwidth: {max: 1Mbit}"), "outside"},
		{lsp("bandwidth: 1Mbit, police: true, auto-bandwidth: ^{max: 1Mbit}"), "above zero with police"},
		{lsp("bidirectional: gmpls, auto-bandwidth: ^{max: 1Mbit}"), "return direction"},
		{lsp("style: fixed-filter, auto-bandwidth: ^{max: 1Mbit}"), "must share"},
	})
}

func TestLoadPassword(t *testing.T) {
	for i, c := range []struct {
		text  string
		mode  os.FileMode
		fault string
	}{
		{"sesame\n", 0o600, ""},
		{"sesame", 0o640, "chmod 600"},
		{"\n", 0o600, "one line"},
		{"sesame\nsesame", 0o600, "one line"},
		{strings.Repeat("sesame", 14), 0o600, "1 to 80 bytes"},
	} {
		path := filepath.Join(t.TempDir(), "password")
		if err := os.WriteFile(path, []byte(c.text), c.mode); err != nil {
			t.Fatal(err)
		}
		secret, err := LoadPassword(path)
		if said := fmt.Sprint(secret, err); (string(secret) == "sesame") != (c.fault == "") || !strings.Contains(said, c.fault) || strings.Contains(said, "sesame") {
			t.Errorf("case %d: %s", i, said)
		}
	}
}
