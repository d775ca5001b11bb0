package netdev

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"
)

// strippers are the offloads that move a VLAN tag out of the frame.
var strippers = []string{"rx-vlan-hw-parse", "rx-vlan-stag-hw-parse"}

// RevealTags has a device leave VLAN tags in its frames, where XDP sees them. If
// some may stay hidden, the error says why.
func (c *Client) RevealTags(index int) error {
	link, err := c.route.LinkByIndex(index)
	if err != nil {
		return err
	}
	if link.Type() != "device" {
		return c.checkNoVLANs(link)
	}
	name := link.Attrs().Name
	strips := func(feature string) bool {
		features, _ := c.ethtool.Features(name) // a driver that does not answer has none
		return features[feature]
	}
	for _, feature := range strippers {
		if !strips(feature) {
			continue
		}
		if err := c.ethtool.Change(name, map[string]bool{feature: false}); err != nil {
			return fmt.Errorf("turn %s off: %w", feature, err)
		}
		if strips(feature) {
			return fmt.Errorf("the driver keeps %s on", feature)
		}
	}
	return nil
}

// checkNoVLANs is for software devices, such as a veth or a bond. They are handed
// a tag beside the frame whatever their own settings, so the only sign that they
// get tagged frames is a VLAN on top.
func (c *Client) checkNoVLANs(link netlink.Link) error {
	links, err := c.route.LinkList()
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return err
	}
	if i := slices.IndexFunc(links, func(l netlink.Link) bool { return vlanParent(l) == link.Attrs().Index }); i >= 0 {
		return fmt.Errorf("a %s does not show XDP the tags of %s", link.Type(), links[i].Attrs().Name)
	}
	return nil
}

// vlanParent returns the index of the device beneath a VLAN, or 0 if link is no
// VLAN or that device is in another namespace.
func vlanParent(link netlink.Link) int {
	if link.Type() != "vlan" || link.Attrs().NetNsID >= 0 {
		return 0
	}
	return link.Attrs().ParentIndex
}
