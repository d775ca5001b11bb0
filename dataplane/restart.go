package dataplane

// A restart never writes to the table that is forwarding. The new process copies
// it into its own, and then replaces the program on each device:
//
//	Open ─► Inherit ─► SetPort, Apply ─► TakeOver ─► Apply ─► Sweep

import (
	"errors"
	"fmt"
	"net/netip"

	"go.uber.org/zap"

	"lsrd/bpf"
	"lsrd/dataplane/internal/table"
	"lsrd/internal/mpls"
)

// Inherit reads the table that a process with Options.Lasting has left, and
// returns its incoming labels. If it cannot be read, it is removed with a warning
// and warm is false. No other Plane may be running in the network namespace.
func (p *Plane) Inherit() (labels []mpls.Label, warm bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	found, err := bpf.Leftovers()
	if err != nil || len(found) == 0 {
		return nil, false, err
	}
	names, leftovers := map[int]string{}, map[int]bpf.Leftover{}
	for _, l := range found {
		names[l.Ifindex], leftovers[l.Ifindex] = l.Interface, l
	}
	// If a process died in TakeOver there are two programs, and the older is whole.
	err = found[0].Read(func(a bpf.Arrays, prefixes map[netip.Prefix]bpf.Target) (err error) {
		p.legacy, err = table.ReadLegacy(a, prefixes, names)
		return err
	})
	if err != nil {
		p.log.Warn("cold start: the forwarding table of the last run cannot be used", zap.Error(err))
		p.legacy = nil
		_, err = RemoveLeftovers()
		return nil, false, err
	}
	p.leftovers = leftovers
	return p.legacy.Labels, true, nil
}

// TakeOver adds what was inherited to the table, as stale, and moves the traffic
// to this Plane. Devices that are no longer ports lose their program.
func (p *Plane) TakeOver() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.legacy == nil {
		return nil
	}
	if err := p.table.Inherit(p.legacy); err != nil {
		p.log.Warn("part of the last run's forwarding table is left out", zap.Error(err))
	}
	var errs []error
	for _, pt := range p.ports {
		if l, ok := p.leftovers[pt.Index]; ok {
			errs = append(errs, p.program.Replace(l, pt.attachment))
			delete(p.leftovers, pt.Index)
		}
	}
	for _, l := range p.leftovers {
		errs = append(errs, l.Remove())
	}
	p.legacy, p.leftovers = nil, nil
	return errors.Join(errs...)
}

// Sweep removes the entries and prefixes that are still stale.
func (p *Plane) Sweep() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.table.Sweep()
}

// Leave makes Close leave a lasting program forwarding.
func (p *Plane) Leave() {
	p.mu.Lock()
	defer p.mu.Unlock()
	clear(p.ports)
}

// RemoveLeftovers takes lasting programs off the devices of the network namespace,
// and names those. No Plane with ports may be running there.
func RemoveLeftovers() (interfaces []string, err error) {
	found, err := bpf.Leftovers()
	for _, l := range found {
		if err := l.Remove(); err != nil {
			return interfaces, fmt.Errorf("interface %s: %w", l.Interface, err)
		}
		interfaces = append(interfaces, l.Interface)
	}
	return interfaces, err
}
