// Package config turns lsrd's YAML file into one validated value. It never
// looks at the running system.
//
// Each section has a file that holds its types and its checks. The struct tags
// (see [yamldoc]) give every key's name, default and bounds, and drive both
// reading and printing. To add a section, add a field to [Config] and, if it
// has rules that tags cannot state, a call to Config.check.
package config

import (
	"net/netip"

	"lsrd/internal/mpls"
)

// DefaultControlSocket is where the daemon listens unless told otherwise.
const DefaultControlSocket = "/run/lsrd/lsrd.sock"

// Config is a valid configuration, with every default applied.
type Config struct {
	RouterID netip.Addr `yaml:"router-id,required"`
	// ControlSocket is an absolute path.
	ControlSocket string `yaml:"control-socket"`
	// LogLevel is debug, info, warn or error.
	LogLevel string `yaml:"log-level" enum:"debug,info,warn,error" default:"info"`
	// TTL is the model of every LSP that does not name its own.
	TTL mpls.TTLModel `yaml:"ttl" enum:"uniform,pipe"`

	Dataplane  Dataplane   `yaml:"dataplane"`
	Interfaces []Interface `yaml:"interfaces,required" maxlen:"64"`
	Labels     Labels      `yaml:"labels"`
	RSVP       RSVP        `yaml:"rsvp"`
	StaticLSPs []StaticLSP `yaml:"static-lsps,omitempty"`
	LSPs       []LSP       `yaml:"lsps,omitempty" maxlen:"65000"`
}
