package netdev

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// tunQueue is how many packets may wait for the worker that reads the device.
const tunQueue = 4096

// TUN is the device through which the kernel and the workers exchange IP
// packets. It lasts only as long as its descriptor.
type TUN struct {
	FD    int // non-blocking
	Name  string
	Index int

	route *netlink.Handle
	link  netlink.Link
	mtu   int
}

// NewTUN creates a TUN device, which is up, with the first free name lsrdN.
func (c *Client) NewTUN() (*TUN, error) {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open /dev/net/tun: %w: run \"modprobe tun\", and in a container pass the device in", err)
	}
	t := &TUN{FD: fd, route: c.route}
	if err := t.create(); err != nil {
		if errors.Is(err, unix.EPERM) {
			err = fmt.Errorf("%w: run as root, or with CAP_NET_ADMIN", err)
		}
		return nil, errors.Join(fmt.Errorf("create the TUN device: %w", err), t.Close())
	}
	return t, nil
}

func (t *TUN) create() error {
	request, err := unix.NewIfreq("lsrd%d")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	if err := unix.IoctlIfreq(t.FD, unix.TUNSETIFF, request); err != nil {
		return err
	}
	t.Name = request.Name()
	if t.link, err = t.route.LinkByName(t.Name); err != nil {
		return err
	}
	t.Index, t.mtu = t.link.Attrs().Index, t.link.Attrs().MTU
	if err := t.route.LinkSetTxQLen(t.link, tunQueue); err != nil {
		return err
	}
	return t.route.LinkSetUp(t.link)
}

// SetMTU sets the device's MTU.
func (t *TUN) SetMTU(mtu int) error {
	if mtu == t.mtu {
		return nil
	}
	if err := t.route.LinkSetMTU(t.link, mtu); err != nil {
		return fmt.Errorf("set the MTU of %s to %d: %w", t.Name, mtu, err)
	}
	t.mtu = mtu
	return nil
}

// Dropped returns how many packets the kernel dropped because the queue was full.
func (t *TUN) Dropped() (uint64, error) {
	link, err := t.route.LinkByIndex(t.Index)
	if err != nil {
		return 0, fmt.Errorf("read the counters of %s: %w", t.Name, err)
	}
	return link.Attrs().Statistics.TxDropped, nil
}

// Close removes the device, and with it the routes through it.
func (t *TUN) Close() error { return unix.Close(t.FD) }
