package kernel

import (
	"context"
	"math"
	"net"
	"net/netip"
	"slices"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"lsrd/internal/units"
)

// Link is a network interface.
type Link struct {
	Name     string
	Index    int
	MAC      net.HardwareAddr
	MTU      int
	Ethernet bool
	AdminUp  bool
	Carrier  bool
	// XDP says that some program is attached.
	XDP   bool
	Addrs []netip.Prefix
}

// Up reports whether the link can carry frames.
func (l Link) Up() bool { return l.AdminUp && l.Carrier }

// IPv4 returns the link's addresses of that family.
func (l Link) IPv4() []netip.Prefix {
	return slices.DeleteFunc(slices.Clone(l.Addrs), func(p netip.Prefix) bool { return !p.Addr().Is4() })
}

// Links holds every interface.
type Links struct {
	ByName  map[string]Link
	ByIndex map[int]Link
}

// Addrs returns the addresses of all the interfaces.
func (ls Links) Addrs() (all []netip.Prefix) {
	for _, l := range ls.ByIndex {
		all = append(all, l.Addrs...)
	}
	return all
}

// ReadLinks lists the interfaces with their addresses.
func ReadLinks() (Links, error) {
	list, err := dump(netlink.LinkList)
	if err != nil {
		return Links{}, err
	}
	addrs, err := dump(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
	if err != nil {
		return Links{}, err
	}
	byIndex := make(map[int][]netip.Prefix)
	for _, a := range addrs {
		if a.Flags&unix.IFA_F_DADFAILED == 0 {
			byIndex[a.LinkIndex] = append(byIndex[a.LinkIndex], toPrefix(a.IPNet))
		}
	}
	links := Links{make(map[string]Link), make(map[int]Link)}
	for _, l := range list {
		a := l.Attrs()
		link := Link{
			Name: a.Name, Index: a.Index, MAC: a.HardwareAddr, MTU: a.MTU,
			Ethernet: a.EncapType == "ether",
			AdminUp:  a.RawFlags&unix.IFF_UP != 0,
			Carrier:  a.RawFlags&unix.IFF_LOWER_UP != 0,
			XDP:      a.Xdp != nil && a.Xdp.Attached,
			Addrs:    byIndex[a.Index],
		}
		links.ByName[link.Name], links.ByIndex[link.Index] = link, link
	}
	return links, nil
}

// Speed returns the rate that an interface has negotiated, if its driver knows.
func Speed(name string) (units.Rate, bool) {
	mbit, err := new(ethtool.EthtoolCmd).CmdGet(name)
	if err != nil || mbit == 0 || mbit == math.MaxUint32 || mbit == math.MaxUint16 {
		return 0, false
	}
	return units.Rate(mbit) * units.Mbit, true
}

// watchLinks lists all links again after any change: there are few of them,
// and a list cannot go out of step as a sum of notifications can.
func (w *Watcher) watchLinks(ctx context.Context) error {
	linkUpdates, err := subscribe(ctx, netlink.LinkSubscribe)
	if err != nil {
		return err
	}
	addrUpdates, err := subscribe(ctx, netlink.AddrSubscribe)
	if err != nil {
		return err
	}
	for {
		links, err := ReadLinks()
		if err != nil {
			return err
		}
		w.send(ctx, links)

		for more := true; more; more = len(linkUpdates)+len(addrUpdates) > 0 {
			var open bool
			select {
			case _, open = <-linkUpdates:
			case _, open = <-addrUpdates:
			}
			if !open {
				return errLost
			}
		}
		if w.OnLinkChange != nil {
			w.OnLinkChange()
		}
		// IPv4 routes go without a notification when their link or address does.
		w.RereadRoutes()
	}
}
