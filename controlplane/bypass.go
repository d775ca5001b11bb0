package controlplane

import (
	"net/netip"

	"lsrd/controlplane/internal/kernel"
	"lsrd/internal/fib"
	"lsrd/rsvp"
)

// bypassSockets carry RSVP through bypass tunnels (RFC 4090 section 6.4.3).
type bypassSockets struct {
	out *kernel.FrameSocket
	// in listens on the TUN device, by which a message comes if its last label was
	// popped by a worker. Otherwise it comes by the link, like any other.
	in *rsvpSocket
}

func (d *daemon) openBypassSockets() (err error) {
	if d.bypass.out, err = kernel.OpenFrameSocket(); err != nil {
		return err
	}
	name, index := d.plane.HostInterface()
	d.bypass.in, err = d.listen(kernel.Link{Name: name, Index: index})
	return err
}

func (s bypassSockets) close() {
	if s.out != nil {
		s.out.Close()
	}
	if s.in != nil {
		s.in.close()
	}
}

func (d *daemon) sendLabelled(p rsvp.Packet) {
	key, neighbor := d.table.nextHops.lookup(fib.NextHop{Interface: p.Interface, Addr: p.NextHop})
	if neighbor.MAC == nil || d.bypass.out.Send(key.Index, neighbor.MAC, p.Labels, p.Data) != nil {
		d.counters.sendErrors++
	}
}

// linkToSender returns the link that a packet from the TUN device counts as having
// come by: that of the route to its source, so that the link's keys apply. It is
// empty, and the packet is discarded, unless that source is a router further off.
func (d *daemon) linkToSender(p rsvp.Packet) string {
	const ipSource = 12
	if len(p.Data) < ipSource+4 {
		return ""
	}
	source := netip.AddrFrom4([4]byte(p.Data[ipSource:]))
	if via, ok := d.nextHop(source, ""); ok && via.Addr != source {
		return via.Interface
	}
	return ""
}
