package dataplane

import (
	"errors"

	"go.uber.org/zap"

	"lsrd/dataplane/internal/forward"
)

// MaxChunkMTU is the largest MTU at which the workers use AF_XDP.
const MaxChunkMTU = forward.MaxChunkMTU

// needsDetour reports whether AF_XDP cannot serve a port, whose frames must then
// reach the workers by way of the kernel. It first does what it can to avoid that.
func (p *Plane) needsDetour(pt *port, want Port) bool {
	err := p.devices.RevealTags(want.Index)
	if err != nil && !pt.hidesTags {
		p.log.Warn("VLAN tags are hidden from XDP, so all frames go by way of the kernel, which is slower", zap.String("interface", want.Name), zap.Error(err))
	}
	pt.hidesTags = err != nil
	if want.MTU > forward.MaxMTU && (want.MTU != pt.MTU || !pt.detoured) {
		p.log.Warn("the workers drop frames that fill this MTU", zap.String("interface", want.Name), zap.Int("mtu", want.MTU), zap.Int("limit", forward.MaxMTU))
	}
	// To attach afresh would not help: on Linux 6.1 virtio_net refuses to let
	// go of the program at such an MTU.
	if pt.native() && want.MTU > max(pt.MTU, nativeMTU) {
		p.log.Error("the driver may drop long frames in native mode: lower the MTU, stop lsrd, and raise it then", zap.String("interface", want.Name), zap.Int("mtu", want.MTU))
	}
	return pt.hidesTags || want.MTU > MaxChunkMTU
}

func (p *Plane) bindDetour(pt *port) error {
	p.log.Info("the workers use a packet socket in place of AF_XDP", zap.String("interface", pt.Name), zap.Int("mtu", pt.MTU))
	pt.maxFrame = 0 // which tells XDP to pass what it would steer
	return p.engine.AttachDetour(pt.number, pt.Index)
}

// nativeMTU is about what fits a page along with XDP's own room.
const nativeMTU = 3500

// recheckParent brings the port beneath a VLAN up to date, as it may hide the tags.
func (p *Plane) recheckParent(name string) {
	vlan := p.ports[name]
	if vlan == nil {
		return
	}
	for _, pt := range p.ports {
		if pt.Index != vlan.device.Parent {
			continue
		}
		if err := p.setPort(pt.Port); err != nil {
			p.log.Error("the interface beneath a VLAN is detached", zap.String("interface", pt.Name), zap.Error(errors.Join(err, p.detach(pt.Name))))
		}
		return
	}
}
