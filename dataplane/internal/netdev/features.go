package netdev

import (
	"errors"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// From the kernel's linux/netdev.h.
const (
	commandDevGet   = 1
	attrIfindex     = 1
	attrXDPFeatures = 3
	featureNative   = 1 << 0 // NETDEV_XDP_ACT_BASIC
	featureTransmit = 1 << 2 // NETDEV_XDP_ACT_NDO_XMIT
	featureZeroCopy = 1 << 3 // NETDEV_XDP_ACT_XSK_ZEROCOPY
)

// features speaks the generic netlink family "netdev".
type features struct {
	family          *netlink.GenlFamily
	requests, group *nl.NetlinkSocket
	changed         chan struct{}
}

// openFeatures returns nil on a kernel without the family.
func openFeatures() (*features, error) {
	family, err := netlink.GenlFamilyGet("netdev")
	if errors.Is(err, unix.ENOENT) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	f := &features{family: family, changed: make(chan struct{}, 1)}
	if f.requests, err = nl.Subscribe(unix.NETLINK_GENERIC); err != nil {
		return nil, err
	}
	if f.group, err = nl.Subscribe(unix.NETLINK_GENERIC); err != nil {
		f.requests.Close()
		return nil, err
	}
	for _, g := range family.Groups {
		if g.Name != "mgmt" {
			continue
		}
		if err := unix.SetsockoptInt(f.group.GetFd(), unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, int(g.ID)); err != nil {
			f.close()
			return nil, err
		}
	}
	go f.listen()
	return f, nil
}

// listen signals every notification, and every loss of some, without reading
// them: the receiver asks for the present state, which cannot be out of date.
func (f *features) listen() {
	defer close(f.changed)
	for {
		if _, _, err := f.group.Receive(); err != nil && !errors.Is(err, unix.ENOBUFS) {
			return
		}
		select {
		case f.changed <- struct{}{}:
		default:
		}
	}
}

func (f *features) close() {
	f.group.Close()
	f.requests.Close()
}

func (f *features) get(index int) (uint64, error) {
	request := nl.NewNetlinkRequest(int(f.family.ID), 0)
	request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_GENERIC: {Socket: f.requests}}
	// Not nl.Genlmsg: it leaves the reserved bytes unset, which this family refuses.
	request.AddRawData([]byte{commandDevGet, uint8(f.family.Version), 0, 0})
	request.AddRawData(nl.NewRtAttr(attrIfindex, nl.Uint32Attr(uint32(index))).Serialize())
	replies, err := request.Execute(unix.NETLINK_GENERIC, f.family.ID)
	if err != nil {
		return 0, err
	}
	for _, reply := range replies {
		attrs, err := nl.ParseRouteAttrAsMap(reply[nl.SizeofGenlmsg:])
		if err != nil {
			return 0, err
		}
		if value := attrs[attrXDPFeatures].Value; len(value) == 8 {
			return nl.NativeEndian().Uint64(value), nil
		}
	}
	return 0, nil
}
