package controlplane

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"go.uber.org/zap"

	"lsrd/config"
	"lsrd/controlplane/internal/kernel"
	"lsrd/dataplane"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

var (
	errNoInterface = errors.New("no such interface: create it, or correct its name in the configuration (`ip link` lists them)")
	errNotEthernet = errors.New("not an Ethernet interface: remove it from the configuration")
)

// assumedSpeed is what may be reserved on a link whose driver reports no speed,
// as virtio-net's does not, until `bandwidth` says better.
const assumedSpeed = units.Gbit

// iface is a configured interface, whether or not the kernel has it.
type iface struct {
	cfg config.Interface
	// link is the device as it was last given to the data plane. Its Index is
	// zero while none is attached.
	link  kernel.Link
	speed units.Rate
	// fault says why none is attached.
	fault error

	sysctls *kernel.Sysctls
	socket  *rsvpSocket // on a core interface
}

func (i *iface) attached() bool { return i.link.Index != 0 }
func (i *iface) core() bool     { return i.cfg.Role == config.Core }

// reservable is the bandwidth that RSVP may hand out.
func (i *iface) reservable() units.Rate {
	if i.cfg.Bandwidth != nil {
		return *i.cfg.Bandwidth
	}
	return cmp.Or(i.cfg.Shape, i.speed, assumedSpeed)
}

// syncInterfaces brings every interface in line with the kernel and the
// configuration, and tells those who depend on them.
func (d *daemon) syncInterfaces() {
	d.plane.SetAddresses(d.links.Addrs())
	// All detaching comes first, since a renamed device may be wanted under
	// its new name.
	for _, ifc := range d.interfaces {
		if ifc.attached() && d.links.ByName[ifc.cfg.Name].Index != ifc.link.Index {
			d.detach(ifc)
		}
	}
	var links []rsvp.Link
	indexes := make(map[string]int)
	for _, cfg := range d.cfg.Interfaces {
		ifc := d.interfaces[cfg.Name]
		err := d.attach(ifc)
		if err != nil && (ifc.fault == nil || ifc.fault.Error() != err.Error()) {
			d.log.Error("interface is unusable; waiting for it", zap.String("interface", cfg.Name), zap.Error(err))
		}
		if ifc.fault = err; err != nil {
			continue
		}
		if ifc.link.Up() {
			indexes[cfg.Name] = ifc.link.Index
		}
		if ifc.core() {
			links = append(links, ifc.rsvpLink(d.cfg.keys[cfg.Name]))
		}
	}
	d.table.nextHops.setInterfaces(indexes)
	d.engine.SetLinks(time.Now(), links)
	d.syncBFD()
	d.rerouted = true
}

// attach takes the interface into use, or updates it. If that fails, it leaves
// it detached.
func (d *daemon) attach(ifc *iface) (err error) {
	link, ok := d.links.ByName[ifc.cfg.Name]
	switch {
	case !ok:
		return errNoInterface
	case !link.Ethernet:
		return errNotEthernet
	}
	defer func() {
		if err != nil {
			d.detach(ifc)
		}
	}()
	var unwatched error
	if link.Carrier, unwatched = d.carriers.has(link); unwatched != nil && !ifc.link.Up() {
		d.log.Warn("loss of carrier may take a second to notice", zap.String("interface", link.Name), zap.Error(unwatched))
	}
	if err := d.plane.SetPort(port(ifc.cfg, link)); err != nil {
		return err
	}
	if !ifc.attached() || ifc.link.Up() != link.Up() {
		ifc.speed, _ = kernel.Speed(link.Name)
		d.log.Info("interface is "+upDown(link.Up()), zap.String("interface", link.Name))
	}
	ifc.link = link

	if ifc.core() == (ifc.socket != nil) && ifc.sysctls != nil {
		return nil
	}
	d.release(ifc) // the role has changed
	if ifc.sysctls, err = kernel.Tune(link.Name, ifc.core()); err != nil {
		d.log.Warn("cannot set up forwarding", zap.String("interface", link.Name), zap.Error(err))
	}
	if !ifc.core() {
		return nil
	}
	if ifc.socket, err = d.listen(link); err != nil {
		return fmt.Errorf("listening for RSVP: %w", err)
	}
	return nil
}

func (d *daemon) detach(ifc *iface) {
	d.release(ifc)
	d.plane.RemovePort(ifc.cfg.Name)
	d.carriers.forget(ifc.cfg.Name)
	ifc.link = kernel.Link{}
}

// release gives up what an interface holds in the kernel for its role.
func (d *daemon) release(ifc *iface) {
	if ifc.socket != nil {
		d.counters.overflows += ifc.socket.Overflows()
		ifc.socket.close()
	}
	if ifc.sysctls != nil && d.links.ByName[ifc.cfg.Name].Index == ifc.link.Index {
		if err := ifc.sysctls.Restore(); err != nil {
			d.log.Warn("cannot restore settings", zap.String("interface", ifc.cfg.Name), zap.Error(err))
		}
	}
	ifc.socket, ifc.sysctls = nil, nil
}

func port(cfg config.Interface, link kernel.Link) dataplane.Port {
	first := func(family func(netip.Addr) bool) netip.Addr {
		for _, p := range link.Addrs {
			if family(p.Addr()) && p.Addr().IsGlobalUnicast() {
				return p.Addr()
			}
		}
		return netip.Addr{}
	}
	p := dataplane.Port{
		Name: link.Name, Index: link.Index, MTU: link.MTU, Up: link.Up(),
		Edge: cfg.Role == config.Edge, Shape: cfg.Shape,
		Addr4: first(netip.Addr.Is4), Addr6: first(netip.Addr.Is6),
	}
	copy(p.MAC[:], link.MAC)
	return p
}

func (i *iface) rsvpLink(keys []rsvp.Key) rsvp.Link {
	return rsvp.Link{
		Name: i.link.Name, Index: i.link.Index, Up: i.link.Up(), MTU: i.link.MTU,
		Addrs:     i.link.IPv4(),
		Bandwidth: i.reservable(), Groups: uint32(i.cfg.AdminGroups), Keys: keys, Detection: i.detection(),
	}
}
