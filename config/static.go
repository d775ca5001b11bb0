package config

import (
	"net/netip"

	"lsrd/internal/mpls"
)

// StaticLSP is a forwarding entry written by hand. It matches either InLabel
// or Prefixes.
type StaticLSP struct {
	// InLabel is zero at the head, where Prefixes is set.
	InLabel  mpls.Label     `yaml:"in-label,omitempty" min:"16" max:"1048575"`
	Prefixes []netip.Prefix `yaml:"prefixes,omitempty"`
	// OutLabels is empty to pop.
	OutLabels LabelStack `yaml:"out-labels,omitempty"`
	// Via is the zero Addr where the LSP ends here. It never has a zone.
	Via netip.Addr `yaml:"via,omitempty"`
	// Interface is empty to let the kernel's routes place Via.
	Interface string        `yaml:"interface,omitempty"`
	TTL       mpls.TTLModel `yaml:"ttl" enum:"uniform,pipe"`
}

// LabelStack lists labels, outermost first. It never holds the implicit null.
type LabelStack []mpls.Label
