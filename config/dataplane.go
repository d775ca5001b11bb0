package config

import (
	"slices"
	"time"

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
	// CPUs pins worker n to the nth processor listed.
	CPUs []int `yaml:"cpus,omitempty,flow" maxlen:"256"`
	// BusyPoll is how long a worker looks for more frames before it sleeps.
	BusyPoll time.Duration `yaml:"busy-poll" default:"off" zero:"off" min:"1us" max:"24h"`
	// RXRing is how many frames may wait for a worker on each queue.
	RXRing int `yaml:"rx-ring" default:"auto" zero:"auto" min:"512" max:"16384"`
	// ICMPRate bounds the ICMP errors sent in a second. It is never zero.
	ICMPRate int `yaml:"icmp-rate" default:"1000" min:"1" max:"1000000"`
	// StreamMemory bounds the buffers of all sequenced LSPs.
	StreamMemory units.Size `yaml:"stream-memory" default:"1GiB" min:"1MiB"`
}

// maxCPU is the last processor that an affinity mask of the usual size can name.
const maxCPU = 1023

func (k *checker) checkCPUs(n yamldoc.Node) {
	cpus := k.Dataplane.CPUs
	if !n.Complete() {
		return
	}
	for i, cpu := range cpus {
		if cpu < 0 || cpu > maxCPU {
			n.Index(i).Errorf("%d is out of range: use 0 to %d", cpu, maxCPU)
		} else if slices.Contains(cpus[:i], cpu) {
			n.Index(i).Errorf("%d is listed twice: give each worker a processor of its own", cpu)
		}
	}
	if workers := k.Dataplane.Workers; workers != 0 && len(cpus) != 0 && workers != len(cpus) {
		n.Errorf("%d are listed for %d workers: list one for each, or leave workers out", len(cpus), workers)
	}
}

func (k *checker) checkDataplane(n yamldoc.Node) {
	k.checkCPUs(n.Key("cpus"))
	checkRoom(n.Key("max-entries"), k.Dataplane.MaxEntries, len(k.StaticLSPs)+len(k.LSPs)+len(k.ReturnRoutes), "LSPs")
	checkRoom(n.Key("max-prefixes"), k.Dataplane.MaxPrefixes, len(k.steered), "prefixes")
}
