package netns

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"lsrd/internal/control"
)

// soakLab is a butterfly, with X beside its bottleneck and its last hop.
//
//	S1 ─────────────── D2
//	  ╲               ╱
//	   R1 ───────── R2
//	  ╱  ╲── X ──╱    ╲
//	 ╱        ╲────────╲
//	S2 ─────────────── D1
//
// There are few labels, so that they are used again. BFD is slow enough to sit out
// a stall of the machine.
const soakLab = `
defaults:
  labels: {min: 16, max: 999}
  glrp: {enabled: true, buffer: 2MiB}
  rsvp: {refresh: 1s, revert-after: 200ms}
routers:
  S1:
  S2:
  R1:
  R2:
  D1:
  D2:
  X:
hosts: [hS1, hS2, hR1, hR2, hD1, hD2, hX]
link-defaults: {interface: {bandwidth: 1Gbit, bfd: {interval: 100ms, multiplier: 6}}}
links:
  - [S1, R1]
  - [S2, R1]
  - {ends: [R1, R2], queues: 2, interface-at: {R1: {shape: 1Gbit}}}
  - [R2, D1]
  - [R2, D2]
  - [S1, D2]
  - [S2, D1]
  - [R1, X]
  - [X, R2]
  - [X, D1]
  - [hS1, S1]
  - [hS2, S2]
  - [hR1, R1]
  - [hR2, R2]
  - [hD1, D1]
  - [hD2, D2]
  - [hX, X]
`

const soakDetection = 600_000 // µs

// route is the routers along a way, with both ends.
type route []string

func way(routers string) route { return strings.Fields(routers) }

func (r route) head() string { return r[0] }
func (r route) tail() string { return r[len(r)-1] }

// between returns the routers between the ends, in YAML.
func (r route) between() string { return "[" + strings.Join(r[1:len(r)-1], ", ") + "]" }

func (r route) crosses(a, b string) bool {
	i, j := slices.Index(r, a), slices.Index(r, b)
	return i >= 0 && j >= 0 && (i == j+1 || j == i+1)
}

func (r route) reversed() route {
	back := slices.Clone(r)
	slices.Reverse(back)
	return back
}

// soakLSP is an LSP, and what it promises.
type soakLSP struct {
	name  string
	route route
	// needs are other routes whose failure may cost it packets.
	needs []route
	mbit  int

	glrp, bidirectional bool
	protection, coding  string // the blocks, in YAML
	// lossless LSPs lose nothing to a failure, but for that of the boundary router.
	lossless bool
	boundary string
	merges   bool
	absent   bool

	forth, back *soakFlow
}

func steadyLSPs() []*soakLSP {
	butterfly := []route{way("S1 R1 R2 D1"), way("S2 R1 R2 D2"), way("S1 D2"), way("S2 D1")}
	coded := func(decoder string) string {
		return "{at: [R1], decoders: [{to: " + decoder + ", path: []}], hold: 20ms}"
	}
	all := []*soakLSP{
		{name: "coded1", route: butterfly[0], needs: butterfly, glrp: true, coding: coded("D2")},
		{name: "coded2", route: butterfly[1], needs: butterfly, glrp: true, coding: coded("D1")},
		{name: "rfr", route: way("S1 R1 R2 D2"), glrp: true, lossless: true, protection: "{mode: rfr, backup: []}"},
		{name: "drfr", route: way("D1 R2 R1 S2"), lossless: true, protection: "{mode: drfr, backup: []}"},
		{name: "srfr", route: way("S1 R1 R2 D1"), lossless: true, boundary: "R2",
			protection: "{mode: srfr, segments: [{from: S1, to: R2, backup: [D2]}, {from: R2, to: D1, backup: [X]}]}"},
		{name: "glrp", route: way("D2 R2 X R1 S2"), glrp: true},
		{name: "symmetric", route: way("S2 D1 X R2 D2"), bidirectional: true},
		{name: "facility", route: way("S1 R1 R2 D1"), bidirectional: true, protection: "{mode: facility}",
			needs: []route{way("R1 X R2")}}, // return traffic stays there for a second after a repair,
		{name: "merged1", route: way("S1 R1 R2 D1"), merges: true},
		{name: "merged2", route: way("S2 R1 R2 D1"), merges: true},
		{name: "merged3", route: way("S1 R1 R2 D2"), merges: true},
		{name: "merged4", route: way("S2 R1 R2 D2"), merges: true},
	}
	for _, l := range all {
		l.mbit = 2
	}
	return all
}

// The first few passing LSPs carry traffic.
const passingLSPs, passingFlows = 24, 3

// disjoint are pairs of routes between the same two routers.
var disjoint = [][2]route{
	{way("S1 R1 R2 D2"), way("S1 D2")},
	{way("S2 R1 R2 D1"), way("S2 D1")},
	{way("S1 R1 X D1"), way("S1 D2 R2 D1")},
	{way("S2 R1 R2 D2"), way("S2 D1 X R1 S1 D2")},
	{way("R1 R2 D1"), way("R1 X D1")},
}

func (s *soak) passingLSP(i int) *soakLSP {
	l := &soakLSP{name: fmt.Sprint("passing", i), route: pick(s, disjoint[:3]...)[0]}
	if i >= passingFlows {
		l.route = pick(s, disjoint...)[0]
	}
	if s.rng.IntN(2) == 0 {
		l.route = l.route.reversed()
	}
	s.redraw(l)
	return l
}

// redraw makes a passing LSP any other between the same two routers, or none.
func (s *soak) redraw(l *soakLSP) {
	var ways [2]route
	for _, pair := range disjoint {
		if pair[0].head() == l.route.tail() {
			pair = [2]route{pair[0].reversed(), pair[1].reversed()}
		}
		if pair[0].head() == l.route.head() && pair[0].tail() == l.route.tail() {
			ways = pair
		}
	}
	i := s.rng.IntN(2)
	*l = soakLSP{name: l.name, route: ways[i], mbit: 1 + s.rng.IntN(4), forth: l.forth}
	switch s.rng.IntN(6) {
	case 0:
		l.absent = true
	case 1:
		l.bidirectional = true
	case 2:
		l.glrp = true
	case 3:
		l.protection = fmt.Sprintf("{mode: %s, backup: %s}", pick(s, "haskin", "rfr", "drfr"), ways[1-i].between())
		l.glrp = s.rng.IntN(2) == 0
	}
}

func (l *soakLSP) yaml() string {
	keys := []string{"name: " + l.name, "to: " + l.route.tail(), "path: " + l.route.between(), fmt.Sprintf("bandwidth: %dMbit", l.mbit)}
	add := func(wanted bool, key string) {
		if wanted {
			keys = append(keys, key)
		}
	}
	add(l.glrp, "glrp-level: 4")
	add(l.bidirectional, "bidirectional: symmetric")
	add(l.protection != "", "protection: "+l.protection)
	add(l.coding != "", "coding: "+l.coding)
	if l.forth != nil {
		keys = append(keys, "prefixes: "+l.forth.prefixes())
	}
	return "{" + strings.Join(keys, ", ") + "}"
}

// configured returns the LSPs that are to be up.
func (s *soak) configured() []*soakLSP {
	return slices.DeleteFunc(slices.Concat(s.steady, s.passing), func(l *soakLSP) bool { return l.absent || s.emptied })
}

// configure gives routers, running or not, their present configuration.
func (s *soak) configure(routers ...string) {
	s.t.Helper()
	for _, r := range routers {
		var lsps, returns []string
		for _, l := range s.configured() {
			if l.route.head() == r {
				lsps = append(lsps, l.yaml())
			}
			if l.route.tail() == r && l.back != nil {
				returns = append(returns, fmt.Sprintf("{from: %s, lsp: %s, prefixes: %s}", l.route.head(), l.name, l.back.prefixes()))
			}
		}
		yaml := fmt.Sprintf("merge: %s\nlsps: [%s]\nreturn-routes: [%s]\n", s.merge[r], strings.Join(lsps, ", "), strings.Join(returns, ", "))
		if r == "R1" {
			yaml += "bypasses: [{to: R2, path: [X]}]\n"
		}
		must(s.t, s.Daemon(r).SetConfig(s.t.Context(), yaml))
	}
}

// fill brings the LSPs up.
func (s *soak) fill() {
	s.emptied = false
	s.configure(s.routers()...)
	s.settle()
}

// settle waits until the network is whole: every feature is at work, ready for the
// next failure, and every flow arrives.
func (s *soak) settle() {
	s.t.Helper()
	s.waitFlowing(func(l *soakLSP) bool { return !l.absent })
	s.patiently(func() error {
		for _, r := range s.routers() {
			if err := s.watched(r); err != nil {
				return err
			}
		}
		var errs []error
		shown := map[string][]control.LSP{}
		for _, r := range s.routers() {
			shown[r] = s.lsps(r)
		}
		for _, l := range s.configured() {
			errs = append(errs, l.atWork(shown))
		}
		return errors.Join(errs...)
	})
	s.waitFlowing(func(l *soakLSP) bool { return !l.absent })
}

// watched checks that BFD is up to speed on all of a router's links.
func (s *soak) watched(router string) error {
	all := query(s.network, router, (*control.Client).BFD)
	slow := func(b control.BFDSession) bool {
		return b.State != "up" || b.Failed || b.DetectionTime != soakDetection
	}
	return expect(len(all) == len(s.Node(router).Interfaces)-1 && !slices.ContainsFunc(all, slow), "BFD on %s: %+v", router, all)
}

// atWork checks what the routers show of the LSP.
func (l *soakLSP) atWork(shown map[string][]control.LSP) error {
	at := func(router, what string, wanted func(control.LSP) bool) error {
		named := slices.DeleteFunc(slices.Clone(shown[router]), func(c control.LSP) bool { return c.Name != l.name })
		return expect(slices.ContainsFunc(named, wanted), "%s is not %s on %s: %+v", l.yaml(), what, router, named)
	}
	head := l.route.head()
	errs := []error{at(head, "up", func(c control.LSP) bool { return isUp(c) && c.Notice == "" })}
	ready := func(c control.LSP) bool { return c.Protection == "ready" }
	switch {
	case l.bidirectional && l.protection != "":
		errs = append(errs, at("R1", "protected", ready))
	case l.protection != "":
		errs = append(errs, at(head, "protected", ready))
	case l.coding != "":
		errs = append(errs, at(head, "coded", func(c control.LSP) bool { return c.Coding == control.CodingActive }))
	case l.merges:
		errs = append(errs, at("R1", "merged", func(c control.LSP) bool { return c.SharedWith > 0 }))
	}
	return errors.Join(errs...)
}
