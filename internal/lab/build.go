package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"lsrd/internal/lab/labfile"
	"lsrd/internal/lab/ns"
	"lsrd/internal/lab/wire"
)

// build makes the namespaces, links, addresses and routes.
func (l *Lab) build(ctx context.Context) error {
	for _, n := range l.Plan.Nodes {
		if err := errors.Join(ctx.Err(), l.nodes[n.Name].create()); err != nil {
			return err
		}
	}
	for i, link := range l.Plan.Links {
		if err := errors.Join(ctx.Err(), l.connect(link, i)); err != nil {
			return fmt.Errorf("link %s: %w", link, err)
		}
	}
	for _, link := range l.Plan.Links {
		if err := l.awaitLink(ctx, link, addressed); err != nil {
			return err
		}
		for _, end := range link.Ends {
			if link.IsCore() {
				break
			}
			if err := l.nodes[end.Node.Name].Do(func() error { return introduce(end) }); err != nil {
				return fmt.Errorf("link %s: %w", link, err)
			}
		}
	}
	return l.Reroute()
}

func (n *Node) create() error {
	if err := n.Namespace.Create(); err != nil {
		return err
	}
	forwarding := "1"
	if n.IsHost {
		forwarding = "0"
	}
	// Traffic that comes out of an LSP has no route back to its source.
	settings := map[string]string{"ipv4/ip_forward": forwarding, "ipv4/icmp_ratelimit": "0", "ipv6/icmp/ratelimit": "0"}
	for _, scope := range []string{"all", "default"} {
		settings["ipv4/conf/"+scope+"/rp_filter"] = "0"
		for key, value := range map[string]string{
			"disable_ipv6": "0", "forwarding": forwarding, "accept_dad": "0", "accept_ra": "0", "keep_addr_on_down": "1",
		} {
			settings["ipv6/conf/"+scope+"/"+key] = value
		}
	}
	return n.Do(func() error {
		if err := ns.Sysctl(settings); err != nil {
			return err
		}
		if n.IsHost {
			return bringUp("lo")
		}
		return bringUp("lo", netip.PrefixFrom(n.Addr4, 32), netip.PrefixFrom(n.Addr6, 128))
	})
}

func bringUp(name string, addresses ...netip.Prefix) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	for _, a := range addresses {
		if err := netlink.AddrAdd(link, &netlink.Addr{IPNet: ipNet(a), Flags: unix.IFA_F_NODAD}); err != nil {
			return fmt.Errorf("add %s to %s: %w", a, name, err)
		}
	}
	return netlink.LinkSetUp(link)
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

// port names the interface, in the wires' namespace, that faces an end of a link.
func port(i *labfile.Interface) string { return fmt.Sprintf("w%x", []byte(i.MAC[4:])) }

func (l *Lab) connect(link *labfile.Link, number int) error {
	// The kernel reports a veth's loss of carrier up to a second late if its
	// index is the same as its peer's, so one side gets an index out of the way.
	index := 1000 + 2*number
	a, b := link.Ends[0], link.Ends[1]
	if link.Direct {
		if err := l.addVeth(a, l.nodes[b.Node.Name].Namespace, netlink.LinkAttrs{Name: b.Name, HardwareAddr: b.MAC, Index: index}); err != nil {
			return err
		}
	} else if err := l.addWire(link, index); err != nil {
		return err
	}
	for _, end := range link.Ends {
		err := l.nodes[end.Node.Name].Do(func() error {
			if link.IsCore() {
				if err := finishChecksums(end.Name); err != nil {
					return err
				}
			}
			return bringUp(end.Name, end.Addr4, end.Addr6)
		})
		if err != nil {
			return err
		}
	}
	if !link.IsCore() {
		return l.nodes[b.Node.Name].keepOrder(b)
	}
	return nil
}

// introduce gives an end of a host's link its neighbour's MAC address. The packets
// that wait for ARP can be overtaken by those sent just as the answer comes.
func introduce(end *labfile.Interface) error {
	link, err := netlink.LinkByName(end.Name)
	if err != nil {
		return err
	}
	for _, p := range []netip.Prefix{end.Peer.Addr4, end.Peer.Addr6} {
		err = errors.Join(err, netlink.NeighSet(&netlink.Neigh{
			LinkIndex: link.Attrs().Index, IP: p.Addr().AsSlice(), HardwareAddr: end.Peer.MAC, State: netlink.NUD_STALE,
		}))
	}
	return err
}

// keepOrder has a host take all its packets from one processor's backlog. A veth
// queues each on the sender's, so a sender that migrates could overtake itself,
// and the routers would get the blame.
func (n *Node) keepOrder(end *labfile.Interface) error {
	return n.Namespace.DoWithSysfs(func() error {
		masks, err := filepath.Glob("/sys/class/net/" + end.Name + "/queues/rx-*/rps_cpus") // none without CONFIG_RPS
		for _, mask := range masks {
			err = errors.Join(err, os.WriteFile(mask, []byte("1"), 0))
		}
		return err
	})
}

func (l *Lab) addWire(link *labfile.Link, index int) (err error) {
	middle := l.home.name.wires()
	if l.plant == nil {
		if err := middle.Create(); err != nil {
			return err
		}
		if l.plant, err = wire.NewPlant(middle); err != nil {
			return err
		}
	}
	for i, end := range link.Ends {
		if err := l.addVeth(end, middle, netlink.LinkAttrs{Name: port(end), Index: index + i}); err != nil {
			return err
		}
	}
	both := wire.Impairment{Rate: link.Rate, Buffer: link.Buffer, Delay: link.Delay, Loss: link.Loss}
	l.wires[link], err = l.plant.Join(port(link.Ends[0]), port(link.Ends[1]), both, l.Plan.Seed)
	return err
}

// addVeth makes a node's interface, with its far end in another namespace.
func (l *Lab) addVeth(end *labfile.Interface, farSpace ns.Namespace, far netlink.LinkAttrs) error {
	near, err := os.Open(l.nodes[end.Node.Name].Namespace.Path())
	if err != nil {
		return err
	}
	defer near.Close()
	far.MTU, far.NumTxQueues, far.NumRxQueues, far.TxQLen = end.Link.MTU, end.Link.Queues, end.Link.Queues, -1
	veth := netlink.NewVeth(far)
	veth.PeerName, veth.PeerHardwareAddr, veth.PeerNamespace = end.Name, end.MAC, netlink.NsFd(near.Fd())
	if err := farSpace.Do(func() error { return netlink.LinkAdd(veth) }); err != nil {
		return fmt.Errorf("add a veth pair (needs CONFIG_VETH): %w", err)
	}
	return nil
}

// finishChecksums makes the kernel complete and segment what it sends, as a
// NIC would. A veth leaves that undone, and XDP forgets that it is.
func finishChecksums(name string) error {
	e, err := ethtool.NewEthtool()
	if err != nil {
		return err
	}
	defer e.Close()
	if err := e.Change(name, map[string]bool{"tx-checksum-ip-generic": false, "tx-checksum-sctp": false}); err != nil {
		return fmt.Errorf("turn off checksum offload on %s: %w", name, err)
	}
	return nil
}

// awaitLink waits until both ends are ready. The kernel takes note of carrier, and
// adds link-local addresses, in the background.
func (l *Lab) awaitLink(ctx context.Context, link *labfile.Link, ready func(name string) error) error {
	for _, end := range link.Ends {
		err := poll(ctx, 10*time.Second, time.Millisecond, func() error {
			if !link.Direct {
				if err := l.home.name.wires().Do(func() error { return operational(port(end)) }); err != nil {
					return err
				}
			}
			return l.nodes[end.Node.Name].Do(func() error { return ready(end.Name) })
		})
		if err != nil {
			return fmt.Errorf("link %s: %w", link, err)
		}
	}
	return nil
}

func operational(name string) error {
	link, err := netlink.LinkByName(name)
	if err == nil && link.Attrs().OperState != netlink.OperUp {
		err = fmt.Errorf("%s is not up", name)
	}
	return err
}

func addressed(name string) error {
	link, err := netlink.LinkByName(name)
	if err = cmp.Or(err, operational(name)); err != nil {
		return err
	}
	addresses, err := netlink.AddrList(link, netlink.FAMILY_V6)
	if err == nil && (!slices.ContainsFunc(addresses, func(a netlink.Addr) bool { return a.IP.IsLinkLocalUnicast() }) ||
		slices.ContainsFunc(addresses, func(a netlink.Addr) bool { return a.Flags&unix.IFA_F_TENTATIVE != 0 })) {
		err = fmt.Errorf("the IPv6 addresses of %s are not ready", name)
	}
	return err
}

// Reroute does what an IGP would: it installs the shortest paths over the links
// that are not cut. Routes do not move otherwise. It also brings back the routes
// that the kernel removed with an interface that was set down.
func (l *Lab) Reroute() error {
	l.linkMu.Lock()
	defer l.linkMu.Unlock()
	usable := func(link *labfile.Link) bool {
		w := l.wires[link]
		return w == nil || !w.Settings()[0].Cut && !w.Settings()[1].Cut
	}
	for _, n := range l.Plan.Nodes {
		err := l.nodes[n.Name].Do(func() error {
			for _, r := range l.Plan.Routes(n, usable) {
				if err := install(r); err != nil {
					return fmt.Errorf("route from %s to %s: %w", n.Name, r.Prefix, err)
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// routeMetric lets any route that a routing daemon or a user adds win over the lab's.
const routeMetric = 2048

func install(r labfile.Route) error {
	route := &netlink.Route{Dst: ipNet(r.Prefix), Protocol: unix.RTPROT_STATIC, Priority: routeMetric}
	if r.Out != nil {
		route.Gw = r.Gateway().AsSlice()
		return netlink.RouteReplace(route)
	}
	if err := netlink.RouteDel(route); !errors.Is(err, unix.ESRCH) {
		return err
	}
	return nil
}
