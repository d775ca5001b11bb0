package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"go.uber.org/zap"

	"lsrd/bpf"
	"lsrd/dataplane/internal/forward"
	"lsrd/dataplane/internal/netdev"
	"lsrd/dataplane/internal/table"
	"lsrd/internal/mpls"
	"lsrd/internal/xsk"
)

// minIPv6MTU is the least that the TUN device may have, or the kernel would
// take IPv6 off it.
const minIPv6MTU = 1280

// A port is an attached Port.
type port struct {
	Port
	number     uint8
	device     netdev.Device
	attachment *bpf.Attachment
	redirect   bool // the device takes frames from XDP
	maxFrame   int  // that its sockets hold; 0 before it has any
	boundDown  bool // its sockets were bound while it was down
	zeroCopy   bool // some of its sockets are
	hidesTags  bool // XDP cannot tell its tagged frames from the others
	detoured   bool // it has a packet socket, and no AF_XDP sockets
}

func (pt *port) native() bool { return pt.attachment.NativeErr == nil }

// SetPort attaches a port, or brings it up to date. After an error the port is
// not attached.
func (p *Plane) SetPort(want Port) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	err := p.setPort(want)
	if err != nil {
		err = errors.Join(fmt.Errorf("interface %s: %w", want.Name, err), p.detach(want.Name))
	}
	p.recheckParent(want.Name)
	p.portsChanged()
	return err
}

func (p *Plane) setPort(want Port) error {
	for name, old := range p.ports {
		if (name == want.Name) != (old.Index == want.Index) { // replaced, or renamed
			if err := p.detach(name); err != nil {
				return err
			}
		}
	}
	device, err := p.devices.Inspect(want.Index)
	if err != nil {
		return err
	}
	if device.Queues > bpf.MaxQueues {
		return fmt.Errorf("it has %d queues: reduce them to %d with \"ethtool -L\"", device.Queues, bpf.MaxQueues)
	}
	pt := p.ports[want.Name]
	if pt == nil {
		if pt, err = p.attach(want); err != nil {
			return err
		}
		// virtio_net adds queues for XDP to transmit on, and receives on them too.
		if device, err = p.devices.Inspect(want.Index); err != nil {
			return err
		}
	}
	detour := p.needsDetour(pt, want) || device.Lopsided

	// A driver refuses zero-copy while it is down, so that is worth a second try.
	rebind := device.Queues != pt.device.Queues || detour != pt.detoured ||
		!detour && (forward.FrameLimit(want.MTU) > pt.maxFrame || pt.boundDown && want.Up && !device.Virtual)
	pt.Port, pt.device, pt.detoured = want, device, detour
	if rebind {
		if err := p.bind(pt); err != nil {
			return err
		}
	}
	if err := p.engine.Configure(pt.number, pt.Shape, pt.sources()); err != nil {
		return err
	}
	pt.redirect = p.takesRedirects(pt)
	p.publish(pt)
	return nil
}

// attach puts the XDP program on a device. It passes everything to the kernel
// until the port is published.
func (p *Plane) attach(want Port) (*port, error) {
	number, err := p.table.PortNumber(want.Index)
	if err != nil {
		return nil, err
	}
	var attachment *bpf.Attachment
	if l, ok := p.leftovers[want.Index]; ok {
		attachment = l.Successor()
	} else if attachment, err = p.program.Attach(want.Index); err != nil {
		return nil, err
	}
	if attachment.NativeErr != nil {
		p.log.Warn("XDP runs in generic mode, which is slower", zap.String("interface", want.Name), zap.Error(attachment.NativeErr))
	}
	pt := &port{Port: want, number: number, attachment: attachment}
	p.ports[want.Name] = pt
	return pt, nil
}

// bind gives the workers a fresh socket on each of a port's queues.
func (p *Plane) bind(pt *port) error {
	if err := p.engine.Detach(pt.number); err != nil {
		return err
	}
	pt.zeroCopy = false
	if pt.detoured {
		return p.bindDetour(pt)
	}
	pt.maxFrame, pt.boundDown = forward.FrameLimit(pt.MTU), !pt.Up
	attach, copies := p.engine.Attach, true
	if pt.native() && p.devices.MayZeroCopy(pt.device) { // generic XDP cannot deliver to such a socket
		attach, copies = p.engine.AttachZeroCopy, false
	}
	return attach(pt.number, pt.device.Queues, pt.MTU, func(umem *xsk.UMEM, queue, ringSize int) (*xsk.Socket, error) {
		s, err := umem.Open(xsk.Config{Ifindex: pt.Index, Queue: queue, RingSize: ringSize, ForceCopy: copies, BusyPoll: p.busyPoll})
		if err != nil {
			return nil, err
		}
		if err := p.program.SetSocket(pt.number, queue, s.FD()); err != nil {
			return nil, errors.Join(err, s.Close())
		}
		pt.zeroCopy = pt.zeroCopy || s.Mode() == xsk.ZeroCopy
		return s, nil
	})
}

// publish writes a port into the table.
func (p *Plane) publish(pt *port) {
	var flags bpf.PortFlags
	for flag, set := range map[bpf.PortFlags]bool{
		bpf.PortEdge:     pt.Edge,
		bpf.PortOffload:  p.offload && !pt.hidesTags,
		bpf.PortRedirect: pt.redirect && pt.Shape == 0,
		bpf.PortVirtual:  pt.device.Virtual,
		bpf.PortGeneric:  !pt.native(),
	} {
		if set {
			flags |= flag
		}
	}
	p.table.SetPort(pt.Name, pt.number, table.Port{
		Ifindex: pt.Index, MAC: pt.MAC, MTU: pt.MTU, MaxFrame: pt.maxFrame, Flags: flags, Up: pt.Up,
	})
}

// recheckRedirects follows a change in some device's XDP features, as when the
// program at the far end of a veth comes or goes.
func (p *Plane) recheckRedirects() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.updateRedirects()
}

func (p *Plane) takesRedirects(pt *port) bool {
	return (!p.zeroCopy || !pt.device.NeedsHeadroom()) && p.devices.TakesRedirects(pt.device, pt.native())
}

func (p *Plane) updateRedirects() {
	for _, pt := range p.ports {
		if redirect := p.takesRedirects(pt); redirect != pt.redirect {
			pt.redirect = redirect
			p.publish(pt)
			p.log.Debug("XDP transmit changed", zap.String("interface", pt.Name), zap.Bool("possible", redirect))
		}
	}
}

// RemovePort detaches a port. Entries that use it stay, and drop their packets.
func (p *Plane) RemovePort(name string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.detach(name); err != nil {
		p.log.Error("an interface was not cleanly detached", zap.String("interface", name), zap.Error(err))
	}
	p.portsChanged()
}

func (p *Plane) detach(name string) error {
	pt := p.ports[name]
	if pt == nil {
		return nil
	}
	delete(p.ports, name)
	return errors.Join(pt.attachment.Close(), p.table.RemovePort(name), p.engine.Detach(pt.number))
}

// sources returns those of the port's addresses that a remote host can be
// answered from.
func (pt *port) sources() (s forward.Sources) {
	if pt.Addr4.Is4() && pt.Addr4.IsGlobalUnicast() {
		s.V4 = pt.Addr4
	}
	if pt.Addr6.Is6() && pt.Addr6.IsGlobalUnicast() {
		s.V6 = pt.Addr6
	}
	return s
}

// portsChanged updates what depends on all the ports together.
func (p *Plane) portsChanged() {
	router := forward.Sources{V4: p.routerID}
	if !p.routerID.Is4() {
		router = forward.Sources{V6: p.routerID}
	}
	mtu, zeroCopy := minIPv6MTU, false
	for _, name := range slices.Sorted(maps.Keys(p.ports)) {
		pt := p.ports[name]
		own := pt.sources()
		router = forward.Sources{V4: cmp.Or(router.V4, own.V4), V6: cmp.Or(router.V6, own.V6)}
		mtu, zeroCopy = max(mtu, pt.MTU), zeroCopy || pt.zeroCopy
	}
	if zeroCopy != p.zeroCopy {
		p.zeroCopy = zeroCopy
		p.updateRedirects()
	}
	p.engine.SetSources(router)
	// Within this bound, the router's own packets fit the workers' buffers with any labels.
	if err := p.tun.SetMTU(min(mtu, forward.MaxMTU-mpls.MaxPush*mpls.LSELen)); err != nil {
		p.log.Error("the TUN device keeps its MTU", zap.Error(err))
	}
}
