package netns

import (
	"strings"
	"testing"

	"lsrd/internal/control"
)

// Each change is made under a running daemon, and traffic must come back.
func TestNextHopsFollowTheKernel(t *testing.T) {
	bothPaths(t, func(t *testing.T, dataplane, _ string) {
		n := upStatic(t, dataplane)
		b, c := n.Node("B").To("C"), n.Node("C").To("B")
		works := func() {
			t.Helper()
			n.reaches("h1", n.Node("h2").Addr4)
			n.carries("h1", "h2")
		}
		state := func(want, reason string) {
			t.Helper()
			eventually(t, func() error {
				p := n.port("B", "C")
				return expect(p.State == want && strings.Contains(p.Reason, reason), "B's interface: %+v", p)
			})
		}

		t.Log("both ends change their MAC address")
		n.run("C", "ip link set to-B address 02:00:00:00:00:0c")
		n.run("B", "ip link set to-C address 02:00:00:00:00:0b")
		works()

		t.Log("the neighbour cache is flushed")
		n.run("B", "ip neighbour flush all")
		works()

		t.Log("the next hop moves to another address")
		n.run("C", "ip address add 10.9.0.2/24 dev to-B")
		n.run("B", "ip address add 10.9.0.1/24 dev to-C")
		n.run("B", "ip route replace %v via 10.9.0.2", n.Node("C").Addr4)
		eventually(t, func() error {
			via := query(n, "B", (*control.Client).LFIB)[0].Out[0].Address
			return expect(via.String() == "10.9.0.2", "B still forwards to %v", via)
		})
		works()

		t.Log("the link flaps")
		n.run("C", "ip link set to-B down")
		state(control.Down, "no carrier")
		n.run("C", "ip link set to-B up")
		state(control.Up, "")
		works()

		t.Log("the interface vanishes, is missing at a restart, and appears")
		n.run("B", "ip link delete to-C")
		state(control.Down, "no such interface")
		must(t, n.Daemon("B").Restart(t.Context()))
		state(control.Down, "no such interface")
		contains(t, n.Daemon("B").Log(), "to-C", "no such interface: create it")
		n.run("B", "ip link add to-C mtu 1600 up type veth peer to-B mtu 1600 netns %s", n.Node("C").Namespace)
		n.run("B", "ip address add %v dev to-C", b.Addr4)
		n.run("C", "ip address add %v dev to-B", c.Addr4)
		n.run("C", "ip link set to-B up")
		n.run("B", "ip route replace %v via %v", n.Node("C").Addr4, c.Addr4.Addr())
		works()
	})
}

// Forwarded frames bypass the kernel, which would let the entry go stale and
// never notice that the neighbour has changed.
func TestNeighborsAreKeptFresh(t *testing.T) {
	n := upStatic(t, "")
	next := n.Node("B").To("A").Addr4.Addr()
	n.run("A", "sysctl -w net.ipv4.neigh.to-B.delay_first_probe_time=0 net.ipv4.neigh.to-B.retrans_time_ms=50")
	n.run("A", "ip neighbour replace %v dev to-B lladdr 02:00:00:00:00:99 nud stale", next)
	eventually(t, func() error {
		entry := n.run("A", "ip neighbour show %v", next)
		return expect(strings.Contains(entry, n.Node("B").To("A").MAC.String()), "A's cache holds %s", entry)
	})
	n.reaches("h1", n.Node("h2").Addr4)

	n.run("A", "ip neighbour replace %v dev to-B lladdr %v nud permanent", next, n.Node("B").To("A").MAC)
	must(t, n.Daemon("A").Restart(t.Context()))
	n.reaches("h1", n.Node("h2").Addr4)
	contains(t, n.run("A", "ip neighbour show %v", next), "PERMANENT")
}

// A distribution's defaults neither forward nor accept asymmetric routes.
func TestUnfriendlySysctls(t *testing.T) {
	routers := []string{"A", "B", "C", "D"}
	n := start(t, line("", ""), routers...)
	for _, r := range routers {
		n.run(r, "sysctl -w net.ipv4.ip_forward=0 net.ipv4.conf.all.rp_filter=1")
		must(t, n.Daemon(r).Start(t.Context()))
	}
	n.waitLSPs()
	n.carries("h1", "h2")
}
