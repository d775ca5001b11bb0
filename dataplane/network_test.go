package dataplane

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"lsrd/internal/fib"
	"lsrd/internal/lab/ns"
	"lsrd/internal/lab/traffic"
	"lsrd/internal/mpls"
	"lsrd/internal/testenv"
)

func check(tb testing.TB, err error) {
	if err != nil {
		tb.Helper()
		tb.Fatal(err)
	}
}

func eventually(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(10 * time.Second); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("timed out waiting until %s", what)
		}
	}
}

// A node is a namespace, with a Plane if it is a router.
type node struct {
	ns.Namespace
	*Plane
	tb     testing.TB
	nl     *netlink.Handle
	number int
}

var namespaces atomic.Int32

func newNode(tb testing.TB, number int) *node {
	testenv.Root(tb)
	n := &node{Namespace: ns.Namespace(fmt.Sprintf("lsrd-dp-%d-%d", os.Getpid(), namespaces.Add(1))), tb: tb, number: number}
	check(tb, n.Create())
	tb.Cleanup(func() { check(tb, n.Remove()) })
	check(tb, n.Do(func() (err error) {
		if n.nl, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
			return err
		}
		tb.Cleanup(n.nl.Close)
		return ns.Sysctl(map[string]string{
			"ipv4/ip_forward": "1", "ipv6/conf/all/forwarding": "1", "ipv6/conf/default/accept_dad": "0",
			"ipv4/conf/all/accept_local": "1", "ipv4/conf/all/rp_filter": "0", "ipv4/conf/default/rp_filter": "0",
		})
	}))
	check(tb, n.nl.LinkSetUp(n.link("lo")))
	return n
}

func (n *node) open(o Options) {
	o.ICMPRate, o.Workers = 1000, 2
	check(n.tb, n.Do(func() (err error) {
		n.Plane, err = Open(o)
		return err
	}))
	n.tb.Cleanup(func() { check(n.tb, n.Close()) })
}

func (n *node) link(name string) netlink.Link {
	link, err := n.nl.LinkByName(name)
	check(n.tb, err)
	return link
}

// A family gives the address of end 1 or 2 of a link. Link k joins node k's
// "east" to node k+1's "west".
type family func(link, end int) netip.Addr

func addr4(link, end int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(link), byte(end)}) }
func addr6(link, end int) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("fd00:%d::%d", link, end))
}

func ipNet(a netip.Addr, bits int) *net.IPNet {
	return &net.IPNet{IP: a.AsSlice(), Mask: net.CIDRMask(bits, a.BitLen())}
}

func join(west, east *node, queues, mtu int) {
	tb := west.tb
	far, err := netns.GetFromPath(east.Path())
	check(tb, err)
	defer far.Close()
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU, attrs.NumRxQueues, attrs.NumTxQueues = "east", mtu, queues, queues
	veth := netlink.NewVeth(attrs)
	veth.PeerName, veth.PeerNamespace = "west", netlink.NsFd(far)
	check(tb, west.nl.LinkAdd(veth))
	for end, n := range []*node{west, east} {
		link := n.link([]string{"east", "west"}[end])
		check(tb, n.nl.AddrAdd(link, &netlink.Addr{IPNet: ipNet(addr4(west.number, 1+end), 24)}))
		if west.number == 0 || east.number == lastNode { // the core has no IPv6
			check(tb, n.nl.AddrAdd(link, &netlink.Addr{IPNet: ipNet(addr6(west.number, 1+end), 64), Flags: unix.IFA_F_NODAD}))
		}
		check(tb, n.nl.LinkSetUp(link))
	}
	eventually(tb, "the link is up", func() bool {
		return west.link("east").Attrs().OperState == netlink.OperUp && east.link("west").Attrs().OperState == netlink.OperUp
	})
}

// port describes one of a node's interfaces as the kernel has it now.
func (n *node) port(name string) Port {
	link, end := n.number, 1
	if name == "west" {
		link, end = link-1, 2
	}
	attrs := n.link(name).Attrs()
	p := Port{Name: name, Index: attrs.Index, MAC: [6]byte(attrs.HardwareAddr), MTU: attrs.MTU, Up: true, Addr4: addr4(link, end)}
	if p.Edge = link == 0 || link == lastNode-1; p.Edge {
		p.Addr6 = addr6(link, end)
	}
	return p
}

func (n *node) setPort(p Port) { check(n.tb, n.Do(func() error { return n.SetPort(p) })) }

func (n *node) set(key fib.Key, e fib.Entry) { check(n.tb, n.Apply(fib.Change{Key: key, Entry: &e})) }

func (n *node) route(dst netip.Prefix, dev string, gateway netip.Addr) {
	check(n.tb, n.nl.RouteAdd(&netlink.Route{Dst: ipNet(dst.Addr(), dst.Bits()), LinkIndex: n.link(dev).Attrs().Index, Gw: gateway.AsSlice()}))
}

const lastNode = 4

// A network is host 0, routers 1 to 3 and host 4 in a row, with an LSP each way.
// The routers have no IP route to the far host. Eastward, router 3 pops the
// label itself; westward, router 2 pops it as the penultimate hop.
type network [lastNode + 1]*node

func (n *node) east(labels ...mpls.Label) fib.Entry {
	return fib.Entry{Out: []fib.NHLFE{{Labels: labels, Via: fib.NextHop{Interface: "east", Addr: addr4(n.number, 2)}}}}
}

func (n *node) west(labels ...mpls.Label) fib.Entry {
	return fib.Entry{Out: []fib.NHLFE{{Labels: labels, Via: fib.NextHop{Interface: "west", Addr: addr4(n.number-1, 1)}}}}
}

// introduce attaches both ends of a link, and tells each the other's address.
func introduce(west, east *node) {
	if west.Plane != nil {
		west.setPort(west.port("east"))
		west.SetNeighbor(west.east().Out[0].Via, east.link("west").Attrs().HardwareAddr)
	}
	if east.Plane != nil {
		east.setPort(east.port("west"))
		east.SetNeighbor(east.west().Out[0].Via, west.link("east").Attrs().HardwareAddr)
	}
}

// newNetwork takes the queues and the MTU of each link.
func newNetwork(tb testing.TB, offload bool, queues, mtus [lastNode]int) (w network) {
	for i := range w {
		if w[i] = newNode(tb, i); i > 0 && i < lastNode {
			w[i].open(Options{Offload: offload, MaxEntries: 100})
		}
		if i > 0 {
			join(w[i-1], w[i], queues[i-1], mtus[i-1])
			introduce(w[i-1], w[i])
		}
	}
	w[1].set(fib.FTN(1), w[1].east(102))
	w[2].set(fib.ILM(102), w[2].east(103))
	w[3].set(fib.ILM(103), fib.Entry{Local: true})
	w[3].set(fib.FTN(1), w[3].west(202))
	w[2].set(fib.ILM(202), w[2].west())

	for bits, at := range map[int]family{24: addr4, 64: addr6} {
		all := netip.PrefixFrom(at(0, 0), 0).Masked()
		w[0].route(all, "east", at(0, 2))
		w[4].route(all, "west", at(3, 1))
		for head, link := range map[*node]int{w[1]: 3, w[3]: 0} {
			tun, _ := head.HostInterface()
			head.route(netip.PrefixFrom(at(link, 0), bits), tun, netip.Addr{})
			check(tb, head.SetPrefix(netip.PrefixFrom(at(link, 0), bits), 1))
		}
	}
	if w.redirects() && !slices.ContainsFunc(mtus[:], func(mtu int) bool { return mtu > 3000 }) {
		eventually(tb, "the core's ports take redirects", func() bool {
			return w[1].Ports()[0].Redirect && w[2].Ports()[0].Redirect && w[2].Ports()[1].Redirect && w[3].Ports()[1].Redirect
		})
	}
	return w
}

// redirects reports whether XDP ever transmits on a veth: from Linux 6.3.
func (w network) redirects() bool { return w[1].devices.FeatureChanges() != nil }

// hosts returns the two hosts' addresses in one family.
func (w network) hosts(at family) (west, east traffic.Endpoint) {
	return traffic.Endpoint{Host: w[0], Addr: at(0, 1)}, traffic.Endpoint{Host: w[4], Addr: at(3, 2)}
}

// perfect fails unless a flow arrived whole.
func (w network) perfect(r traffic.Result, err error) {
	tb := w[0].tb
	tb.Helper()
	if err != nil || !r.Perfect() {
		for _, router := range w[1:lastNode] {
			tb.Logf("router %d: %v", router.number, router.Counters())
		}
		tb.Fatal(errors.Join(err, errors.New(r.String())))
	}
}
