// Package netdev asks the kernel about network devices, and makes the TUN device.
package netdev

import (
	"errors"
	"fmt"
	"slices"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Client talks to the network namespace that it was opened in. One goroutine at
// a time may use it.
type Client struct {
	route    *netlink.Handle
	ethtool  *ethtool.Ethtool
	features *features // nil before Linux 6.3
}

// Open connects to the calling thread's network namespace.
func Open() (*Client, error) {
	c := new(Client)
	var err error
	if c.route, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return nil, fmt.Errorf("open a netlink socket: %w", err)
	}
	if c.ethtool, err = ethtool.NewEthtool(); err != nil {
		c.route.Close()
		return nil, fmt.Errorf("open an ethtool socket: %w", err)
	}
	if c.features, err = openFeatures(); err != nil {
		c.Close()
		return nil, fmt.Errorf("follow the devices' XDP features: %w", err)
	}
	return c, nil
}

// Close closes the client, and then the channel of FeatureChanges.
func (c *Client) Close() {
	if c.features != nil {
		c.features.close()
	}
	c.ethtool.Close()
	c.route.Close()
}

// Device is what the data plane needs to know of a device, beyond its addresses.
type Device struct {
	Index  int
	Driver string
	Queues int // that receive
	// Lopsided says that some of them have no twin that transmits. The kernel
	// lets AF_XDP bind there, and then sends nothing.
	Lopsided bool
	// Virtual says that frames come from software, which may count on an
	// offload to finish their checksums.
	Virtual bool
	Parent  int // the index of the device beneath a VLAN, if it is in this namespace
}

// Inspect describes a device.
func (c *Client) Inspect(index int) (Device, error) {
	link, err := c.route.LinkByIndex(index)
	if _, gone := errors.AsType[netlink.LinkNotFoundError](err); gone {
		return Device{}, fmt.Errorf("%w: list the interfaces with \"ip link\"", unix.ENODEV)
	} else if err != nil {
		return Device{}, err
	}
	attrs := link.Attrs()
	if attrs.EncapType != "ether" {
		return Device{}, fmt.Errorf("its link type is %s: lsrd forwards only on Ethernet interfaces", attrs.EncapType)
	}

	d := Device{Index: index, Driver: link.Type(), Queues: max(1, attrs.NumRxQueues)}
	transmitting := attrs.NumTxQueues
	// Not every driver answers ethtool. One that does not uses all its queues.
	if driver, err := c.ethtool.DriverName(attrs.Name); err == nil {
		d.Driver = driver
	}
	if channels, err := c.ethtool.GetChannels(attrs.Name); err == nil {
		d.Queues = max(1, int(channels.CombinedCount+channels.RxCount))
		transmitting = max(1, int(channels.CombinedCount+channels.TxCount))
	}
	d.Virtual = link.Type() != "device" || d.Driver == "virtio_net" || d.Driver == "vif"
	d.Lopsided = transmitting < d.Queues
	d.Parent = vlanParent(link)
	return d, nil
}

// transmittingDrivers take redirected frames whenever they run an XDP program.
// veth is not one: that depends on its far end.
var transmittingDrivers = []string{"bnxt_en", "i40e", "ice", "igb", "igc", "ixgbe", "mlx5_core", "virtio_net"}

// TakesRedirects reports whether XDP can transmit on a device. In doubt it says
// no, because such frames are lost without a trace. native is the mode of our
// program on it.
func (c *Client) TakesRedirects(d Device, native bool) bool {
	if c.features == nil {
		return native && slices.Contains(transmittingDrivers, d.Driver)
	}
	bits, err := c.features.get(d.Index)
	return err == nil && bits&featureTransmit != 0
}

// NeedsHeadroom reports whether d drops a redirected frame with no room before it, as
// is the kernel's copy of any that arrived on a zero-copy queue.
func (d Device) NeedsHeadroom() bool { return d.Driver == "virtio_net" }

// MayZeroCopy reports whether it is worth asking a device in native mode for zero-copy.
func (c *Client) MayZeroCopy(d Device) bool {
	_, claimed, known := c.Claims(d)
	return claimed || !known && !d.Virtual
}

// Claims returns what a device's driver says that it can do, if the kernel can tell.
func (c *Client) Claims(d Device) (native, zeroCopy, known bool) {
	if c.features == nil {
		return false, false, false
	}
	bits, err := c.features.get(d.Index)
	return bits&featureNative != 0, bits&featureZeroCopy != 0, err == nil
}

// FeatureChanges returns a channel that signals when TakesRedirects may have a
// new answer, or nil if the kernel cannot tell.
func (c *Client) FeatureChanges() <-chan struct{} {
	if c.features == nil {
		return nil
	}
	return c.features.changed
}
