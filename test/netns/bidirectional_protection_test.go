package netns

import (
	"testing"

	"lsrd/internal/control"
)

// The LSP goes A B C D. X is a backup for all of it, and Y for the link B-C.
func TestProtectionCoversBothDirections(t *testing.T) {
	lab := start(t, `
defaults: {rsvp: {revert-after: 100ms}}
routers:
  A:
  B: {bypasses: [{to: C, path: [Y]}]}
  C: {bypasses: [{to: B, path: [Y]}]}
  D: {return-routes: [{from: A, lsp: x, prefixes: [h1]}]}
  X:
  Y:
hosts: [h1, h2]
links: [[h1, A], [A, B], [B, C], [C, D], [D, h2], [B, Y], [Y, C], {ends: [A, X], metric: 5}, [X, D]]
`)
	for _, c := range []struct {
		name, form, protection string
		lossless               bool
	}{
		{"facility", "symmetric", "mode: facility, backup: [X]", false},
		{"facility", "gmpls", "mode: facility, backup: [X]", false},
		{"facility", "associated", "mode: facility, backup: [X]", false},
		{"one-to-one", "associated", "mode: one-to-one, backup: [X]", false},
		{"haskin", "associated", "mode: haskin, revert-after: 100ms, backup: [X]", false},
		{"rfr", "associated", "mode: rfr, revert-after: 100ms, backup: [X]", true},
		{"drfr", "associated", "mode: drfr, revert-after: 100ms, backup: [X]", true},
		{"srfr", "associated", "mode: srfr, revert-after: 100ms, segments: [{from: B, to: C, backup: [Y]}]", true},
	} {
		if !t.Run(c.form+"/"+c.name, func(t *testing.T) {
			n := &network{lab.Lab, t}
			protection := func(state string) {
				t.Helper()
				n.waitLSP("A", "x", func(l control.LSP) bool { return isUp(l) && l.Protection == state })
			}
			n.amend("A", "lsps: [{name: x, to: D, path: [B, C], bandwidth: 30Mbit, prefixes: [h2], bidirectional: "+c.form+", protection: {"+c.protection+"}}]")
			protection("ready")
			cutAndMend := func() {
				must(t, n.Cut("B", "C"))
				protection("active")
				// IP routing stays as it was, so only the backups can carry these.
				n.reaches("h2", n.Node("h1").Addr4)
				n.carries("h1", "h2")
				n.carries("h2", "h1")
				must(t, n.Restore("B", "C"))
				protection("ready")
			}
			if c.lossless {
				n.bothWays("h1", "h2", perfect(t), cutAndMend)
			} else {
				cutAndMend()
			}
			n.amend("A", "lsps: []")
			n.waitEmpty("A", "B", "C", "D", "X", "Y")
		}) {
			t.FailNow() // the lab may be left cut
		}
	}
}
