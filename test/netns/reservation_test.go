package netns

import (
	"slices"
	"testing"

	"lsrd/internal/control"
	"lsrd/internal/units"
)

func (n *network) waitReserved(router, peer string, want units.Rate) {
	n.t.Helper()
	eventually(n.t, func() error {
		got := units.Rate(n.port(router, peer).Reserved)
		return expect(got == want, "%s has %v reserved toward %s, want %v", router, got, peer, want)
	})
}

func TestAdmissionAndPreemption(t *testing.T) {
	n := up(t, diamond("", "lsps: [{name: weak, to: D, path: [B], bandwidth: 60Mbit, prefixes: [h2]}]"))
	b := n.Node("B").Addr4.String()

	n.amend("B", "lsps: [{name: rival, to: D, path: [], bandwidth: 60Mbit}]")
	n.waitLSP("B", "rival", because("bandwidth"))
	n.carries("h1", "h2")

	n.amend("B", "lsps: [{name: rival, to: D, path: [], bandwidth: 60Mbit, priority: {setup: 3, hold: 3}}]")
	n.waitLSP("B", "rival", isUp)
	n.waitLSP("A", "weak", because(b))
	n.waitReserved("B", "D", 60*units.Mbit)
	n.waitReserved("A", "B", 0)
	contains(t, n.run("A", "lsrd show lsp weak"), "down", "Reason", b, "preempted", "Events")

	n.amend("B", "lsps: []")
	n.waitLSP("A", "weak", isUp)
	n.carries("h1", "h2")
}

func TestAffinity(t *testing.T) {
	n := start(t, diamond("", "lsps: [{name: picky, to: D, path: [B], affinity: {include-any: [3]}}]"))
	n.amend("A", "interfaces: [{name: to-B, admin-groups: [3]}]")
	n.waitLSP("A", "picky", because(n.Node("B").Addr4.String(), "affinit"))
	n.amend("B", "interfaces: [{name: to-A}, {name: to-D, admin-groups: [1, 3]}]")
	n.waitLSPs()
}

// Each link can hold the LSP only once, so old and new must share.
func TestMakeBeforeBreakLosesNothing(t *testing.T) {
	bothPaths(t, func(t *testing.T, dataplane, _ string) {
		n := up(t, diamond(dataplane, "lsps: [{name: x, to: D, path: [B], bandwidth: 60Mbit, prefixes: [h2]}]"))
		flow := n.udp("h1", "h2", 10_000)
		flow.Window = window
		n.undisturbed(flow, func() {
			n.amend("A", "lsps: [{name: x, to: D, path: [B], bandwidth: 90Mbit, prefixes: [h2]}]")
			n.waitReserved("B", "D", 90*units.Mbit)

			n.amend("A", "lsps: [{name: x, to: D, path: [B], bandwidth: 200Mbit, prefixes: [h2]}]")
			n.waitLSP("A", "x", func(l control.LSP) bool { return isUp(l) && l.Notice != "" && l.Bandwidth == 90e6 })
		})

		// Packets on two paths can overtake each other.
		whole(t)(n.during(flow, func() {
			n.amend("A", "lsps: [{name: x, to: D, path: [C, E], bandwidth: 90Mbit, prefixes: [h2]}]")
			n.waitLSP("A", "x", n.through("C", "E", "D"))
			n.waitEmpty("B")
		})[0], nil)

		n.amend("A", "lsps: []")
		n.waitEmpty("A", "B", "C", "D", "E")
	})
}

// bottleneck has two LSPs that share B's shaped interface, whose link is no
// faster than the shaping.
const bottleneck = `
defaults: {rsvp: {hello: 500ms}}
routers:
  A:
    lsps:
      - {name: reserved, to: C, bandwidth: 12Mbit, prefixes: [h2]}
      - {name: flood, to: C, prefixes: [h3]}
  B:
  C:
hosts: [h1, h2, h3]
links:
  - {ends: [h1, A]}
  - {ends: [A, B]}
  - {ends: [B, C], rate: 20Mbit, interface-at: {B: {shape: 20Mbit}}}
  - {ends: [C, h2]}
  - {ends: [C, h3]}
`

func TestReservedFlowBesideAFlood(t *testing.T) {
	n := up(t, bottleneck)
	flood, reserved := n.udp("h1", "h3", 10_000), n.udp("h1", "h2", 1400) // 80 and 11.2 Mbit/s
	flood.Sizes, reserved.Sizes, reserved.Count = []int{1000}, []int{1000}, 4000

	r := n.during(flood, func() {
		perfect(t)(reserved.Run(t.Context()))

		// Signalling and ARP get through the same interface meanwhile.
		n.run("C", "ip neighbour flush dev to-B")
		n.amend("B", "lsps: [{name: late, to: C}]")
		n.waitLSPs()
	})[0]
	if r.Received == 0 || r.Lost < r.Sent/2 || r.Reordered != 0 || r.Throughput() > 20*units.Mbit {
		t.Errorf("the flood should get what is left, in order: %v", r)
	}
	if drops := n.port("B", "C").QueueDrops; drops == 0 || drops > r.Lost {
		t.Errorf("B's queue dropped %d, and %d were lost", drops, r.Lost)
	}
	if link, err := n.Link("B", "C"); err != nil || link[0].Counters.QueueFull != 0 {
		t.Errorf("the link behind the shaper overflowed: %+v, %v", link[0], err)
	}
}

func TestPolicing(t *testing.T) {
	n := up(t, diamond("", "lsps: [{name: x, to: D, bandwidth: 8Mbit, police: true, prefixes: [h2]}]"))
	u := n.udp("h1", "h2", 500)
	u.Sizes, u.Count = []int{1000}, 500
	perfect(t)(u.Run(t.Context()))

	u.PPS, u.Count = 5000, 5000
	r, err := u.Run(t.Context())
	must(t, err)
	allowed := uint64(1000 * (r.Elapsed.Seconds() + 0.15)) // the rate, and a burst
	if policed := n.counter("A", "drop_policed"); policed != r.Lost || r.Received > allowed || r.Received < 800 {
		t.Errorf("%v; %d policed, at most %d allowed", r, policed, allowed)
	}
}

func TestLimitOnLSPs(t *testing.T) {
	n := up(t, diamond("", ""))
	n.amend("B", "rsvp: {max-neighbor-lsps: 2}")
	n.amend("A", "lsps: [{name: a, to: D}, {name: b, to: D}, {name: c, to: D}]")
	eventually(t, func() error {
		lsps := n.lsps("A")
		refused := slices.ContainsFunc(lsps, because(n.Node("B").Addr4.String()))
		return expect(refused && len(slices.DeleteFunc(lsps, isDown)) == 2, "want two up and one refused by B")
	})
}
