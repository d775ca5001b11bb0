package dataplane

import (
	"net/netip"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
)

// SetService steers a prefix into whichever tunnel an alias stands for, with
// labels of its own beneath the tunnel's. While it stands for none, the prefix's
// packets are left to the kernel. The workers know of a new prefix only after
// Publish. DeletePrefix undoes it.
func (p *Plane) SetService(prefix netip.Prefix, alias fib.AliasID, labels []mpls.Label) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.table.SetService(prefix, alias, labels)
}

// SetAlias makes an alias stand for a tunnel, or for none if that is 0. It is
// one write, however many prefixes point at the alias.
func (p *Plane) SetAlias(alias fib.AliasID, tunnel fib.TunnelID) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.table.SetAlias(alias, tunnel)
}

// Publish ends a batch of calls to SetService.
func (p *Plane) Publish() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.table.Publish()
}
