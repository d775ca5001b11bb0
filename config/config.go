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
	"path/filepath"

	"lsrd/internal/mpls"
	"lsrd/internal/yamldoc"
)

// DefaultControlSocket is where the daemon listens unless told otherwise.
const DefaultControlSocket = "/run/lsrd/lsrd.sock"

// Config is a valid configuration, with every default applied.
type Config struct {
	RouterID netip.Addr `yaml:"router-id,required"`
	// ControlSocket is an absolute path.
	ControlSocket string `yaml:"control-socket"`
	// Metrics is where Prometheus is served. The zero value is off.
	Metrics netip.AddrPort `yaml:"metrics,omitempty"`
	// LogLevel is debug, info, warn or error.
	LogLevel string `yaml:"log-level" enum:"debug,info,warn,error" default:"info"`
	// TTL is the model of every LSP that does not name its own.
	TTL mpls.TTLModel `yaml:"ttl" enum:"uniform,pipe"`

	Dataplane  Dataplane   `yaml:"dataplane"`
	Interfaces []Interface `yaml:"interfaces,required" maxlen:"64"`
	Labels     Labels      `yaml:"labels"`
	Merge      Merge       `yaml:"merge" enum:"off,on-the-fly,wave" default:"off"`
	RSVP       RSVP        `yaml:"rsvp"`
	Bypasses   []Leaf      `yaml:"bypasses,omitempty" maxlen:"1024"`
	Coding     Decoding    `yaml:"coding"`
	TE         TE          `yaml:"te"`
	GLRP       GLRP        `yaml:"glrp,flow"`
	StaticLSPs []StaticLSP `yaml:"static-lsps,omitempty"`
	LSPs       []LSP       `yaml:"lsps,omitempty" maxlen:"65000"`
	BGP        *BGP        `yaml:"bgp,omitempty"`

	ReturnRoutes []ReturnRoute `yaml:"return-routes,omitempty" maxlen:"65000"`
}

// maxSocketPath is the size of sockaddr_un's sun_path, less its final NUL.
const maxSocketPath = 107

// Load reads and validates the file at path. It reads no key file. An error in
// the file's content is a [yamldoc.Faults], which prints one fault a line.
func Load(path string) (*Config, error) {
	data, err := yamldoc.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse is [Load] for the content of the file called name. Relative paths in
// it start from that file's directory.
func Parse(name string, data []byte) (*Config, error) {
	dir, err := filepath.Abs(filepath.Dir(name))
	if err != nil {
		return nil, err
	}
	doc := yamldoc.Parse(name, data)
	c := &Config{ControlSocket: DefaultControlSocket}
	doc.Root().Decode(c)
	c.check(doc.Root(), dir)
	if err := doc.Err(); err != nil {
		return nil, err
	}
	return c, nil
}

// Canonical prints c with its defaults filled in. It parses back to c.
func (c *Config) Canonical() []byte { return yamldoc.Marshal(c) }

// check applies the rules that span values, and the defaults that depend on
// other values. Sections come after those that they refer to.
func (c *Config) check(root yamldoc.Node, dir string) {
	k := &checker{Config: c, dir: dir, steered: firstUse[netip.Prefix]{}}
	checkIPv4(root.Key("router-id"), c.RouterID)
	socket := root.Key("control-socket")
	if k.resolve(socket, &c.ControlSocket); len(c.ControlSocket) > maxSocketPath {
		socket.Errorf("%s is %d bytes long; the path of a socket has at most %d", yamldoc.Quote(c.ControlSocket), len(c.ControlSocket), maxSocketPath)
	}
	k.checkInterfaces(root.Key("interfaces"))
	k.checkLabels(root.Key("labels"))
	k.checkBypasses(root.Key("bypasses"))
	k.checkTE(root.Key("te"))
	k.checkStaticLSPs(root.Key("static-lsps"))
	k.checkLSPs(root.Key("lsps"))
	k.checkBGP(root.Key("bgp"), root.Key("lsps"))
	k.checkReturnRoutes(root.Key("return-routes"))
	k.checkRSVP(root.Key("rsvp"))
	k.checkMerge(root.Key("merge"))
	k.checkGLRP(root.Key("glrp"), root.Key("lsps"))
	k.checkDataplane(root.Key("dataplane"))
}
