package netns

import (
	"slices"
	"testing"

	"lsrd/internal/control"
)

// Two heads join at C. b follows the IP routes, and a is pinned to D-E.
const mergeLab = `
link-defaults: {interface: {bandwidth: 100Mbit}}
routers:
  A:
    lsps: [{name: a, to: F, path: [C, D, E], bandwidth: 10Mbit, prefixes: [h3]}]
  B:
    rsvp: {extensions: false}
    lsps: [{name: b, to: F, bandwidth: 20Mbit, prefixes: [h3]}]
  C:
  D:
  E:
  F:
  G:
hosts: [h1, h2, h3]
links: [[h1, A], [h2, B], [A, C], [B, C], [C, D], [D, E], [D, G], [G, E], [E, F], [F, h3]]
`

// waitLabels polls until each of C, D and E has so many labels.
func (n *network) waitLabels(want ...int) {
	n.t.Helper()
	eventually(n.t, func() error {
		var got []int
		for _, r := range []string{"C", "D", "E"} {
			got = append(got, len(query(n, r, (*control.Client).LFIB)))
		}
		return expect(slices.Equal(got, want), "C, D and E have %v labels, want %v", got, want)
	})
}

func TestMergeAndUnmergeUnderTraffic(t *testing.T) {
	n := up(t, mergeLab)
	n.carries("h1", "h3")
	n.carries("h2", "h3")
	n.waitLabels(2, 2, 2)
	setMode := func(mode string, routers ...string) {
		for _, r := range routers {
			n.amend(r, "merge: "+mode)
		}
	}
	stop := n.capture("D", "E")

	// Both flows run through all of it.
	n.losesNothing("h1", func() {
		n.losesNothing("h2", func() {
			setMode("wave", "C", "D", "E")
			n.waitLabels(1, 1, 1)
			entry := query(n, "C", (*control.Client).LFIB)[0]
			if len(entry.Members) != 2 || entry.Path != control.PathXDP || n.port("C", "D").Reserved != 30e6 {
				t.Errorf("C has %+v, and reserves %d", entry, n.port("C", "D").Reserved)
			}
			if saved := query(n, "C", (*control.Client).Summary).LabelsSaved; saved != 1 {
				t.Errorf("C saves %d labels", saved)
			}
			contains(t, n.run("C", "lsrd show lfib"), "a from 10.255.0.1, 10Mbit", "b from 10.255.0.2, 20Mbit")
			contains(t, n.run("C", "lsrd show lsp"), "2 LSPs share label "+entry.InLabel.String())
			contains(t, n.run("C", "lsrd show lsp a"), "b from 10.255.0.2, 20Mbit")

			// b's path changes beyond C, so it un-merges as far as E, and back again.
			n.run("D", "ip route add %v via %v metric 1", n.Node("F").Addr4, n.Node("G").To("D").Addr4.Addr())
			n.waitLSP("B", "b", n.through("C", "D", "G", "E", "F"))
			n.waitLabels(2, 2, 1)
			n.run("D", "ip route delete %v metric 1", n.Node("F").Addr4)
			n.waitLabels(1, 1, 1)

			setMode("off", "E", "D", "C")
			n.waitLabels(2, 2, 2)

			// a, resized, is a new LSP, which joins the one that it replaces.
			setMode("on-the-fly", "A", "C", "D", "E", "F")
			n.amend("A", "lsps: [{name: a, bandwidth: 15Mbit}, {name: a2, to: F, path: [C, D, E], bandwidth: 1Mbit}]")
			n.waitLSP("C", "a2", func(l control.LSP) bool { return l.SharedWith == 1 })
			n.waitLabels(2, 2, 2)
			n.amend("A", "lsps: [{name: a2, remove: true}]")
			n.waitLSP("E", "a", func(l control.LSP) bool { return l.SharedWith == 0 })
		})
	})
	stop().wellFormed()
}

// losesNothing requires that do costs a flow from a host to h3 no packet.
func (n *network) losesNothing(from string, do func()) {
	n.t.Helper()
	whole(n.t)(n.during(n.udp(from, "h3", 500), do)[0], nil)
}
