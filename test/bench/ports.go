package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
)

// cabledPorts name four of the machine's ports, to use in place of veth pairs. One
// cable joins the first two, and another the last two. The router has the middle ones.
type cabledPorts []string

func (p *cabledPorts) set(list string) error {
	*p = strings.Split(list, ",")
	if len(*p) != 4 || len(slices.Compact(slices.Sorted(slices.Values(*p)))) != 4 {
		return errors.New("want four different ports")
	}
	return nil
}

// describe says where a measurement was made, for a title.
func (p cabledPorts) describe(otherwise string) string {
	if p == nil {
		return otherwise
	}
	return "on " + strings.Join(p, ", ")
}

// check refuses ports that are in use: to borrow one removes its addresses and routes.
func (p cabledPorts) check() error {
	for _, name := range p {
		link, err := netlink.LinkByName(name)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		if link.Attrs().Flags&net.FlagUp != 0 {
			return fmt.Errorf("%s is up: if nothing needs it, run: ip link set %[1]s down", name)
		}
		addresses, err := netlink.AddrList(link, netlink.FAMILY_ALL)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		if len(addresses) > 0 || link.Attrs().MasterIndex != 0 {
			return fmt.Errorf("%s has an address, or belongs to a bridge or bond", name)
		}
	}
	return nil
}

// inNamespace runs a function in some network namespace.
type inNamespace func(func() error) error

func here(f func() error) error { return f() }

// borrow moves a port into a namespace and gives it the name, MAC address and MTU
// of as. The clean-ups bring it back as it was.
func borrow(name string, there inNamespace, as netlink.LinkAttrs, cleanup *undo) error {
	link, err := netlink.LinkByName(name)
	if err == nil {
		err = move(name, here, there)
	}
	if err != nil {
		return fmt.Errorf("borrow %s: %w", name, err)
	}
	cleanup.push(func() error { return move(name, there, here) })
	return there(func() error {
		moved, err := netlink.LinkByName(name)
		if err != nil {
			return err
		}
		cleanup.push(func() error { return there(func() error { return refit(moved, *link.Attrs()) }) })
		return refit(moved, as)
	})
}

func move(name string, from, to inNamespace) error {
	var target *os.File
	err := to(func() (err error) {
		target, err = os.Open("/proc/thread-self/ns/net")
		return err
	})
	if err != nil {
		return err
	}
	defer target.Close()
	return from(func() error {
		link, err := netlink.LinkByName(name)
		if err != nil {
			return err
		}
		return netlink.LinkSetNsFd(link, int(target.Fd()))
	})
}

// refit leaves the link down.
func refit(link netlink.Link, as netlink.LinkAttrs) error {
	err := errors.Join(netlink.LinkSetDown(link), netlink.LinkSetName(link, as.Name),
		netlink.LinkSetHardwareAddr(link, as.HardwareAddr), netlink.LinkSetMTU(link, as.MTU))
	if err != nil {
		return fmt.Errorf("set up %s as %s: %w", link.Attrs().Name, as.Name, err)
	}
	return nil
}
