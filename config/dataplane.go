package config

import (
	"lsrd/internal/units"
	"lsrd/internal/yamldoc"
)

// Dataplane sizes the forwarding machinery.
type Dataplane struct {
	// Offload lets XDP execute the stateless entries.
	Offload bool `yaml:"offload" default:"true"`
	// Workers, MaxEntries and MaxPrefixes are zero to let the data plane choose.
	Workers     int `yaml:"workers" min:"0" max:"256"`
	MaxEntries  int `yaml:"max-entries" min:"0" max:"2097152"`
	MaxPrefixes int `yaml:"max-prefixes" min:"0" max:"16777216"`
	// ICMPRate bounds the ICMP errors sent in a second. It is never zero.
	ICMPRate int `yaml:"icmp-rate" default:"1000" min:"1" max:"1000000"`
	// StreamMemory bounds the buffers of all sequenced LSPs.
	StreamMemory units.Size `yaml:"stream-memory" default:"1GiB" min:"1MiB"`
}

func (k *checker) checkDataplane(n yamldoc.Node) {
	checkRoom(n.Key("max-entries"), k.Dataplane.MaxEntries, len(k.StaticLSPs)+len(k.LSPs)+len(k.ReturnRoutes), "LSPs")
	checkRoom(n.Key("max-prefixes"), k.Dataplane.MaxPrefixes, len(k.steered), "prefixes")
}
