package labfile

import (
	"cmp"
	"math"
	"net/netip"
	"path"
	"slices"
	"time"

	"lsrd/internal/lab/traffic"
	"lsrd/internal/units"
	"lsrd/internal/yamldoc"
)

// The protocols of a flow.
const (
	UDP = "udp"
	TCP = "tcp"
)

// Flow is traffic that a run sends.
type Flow struct {
	Name     string        `yaml:"name,required"`
	From     string        `yaml:"from,required"`
	To       Names         `yaml:"to,required"`
	Protocol string        `yaml:"protocol" enum:"udp,tcp" default:"udp"`
	Family   string        `yaml:"family" enum:"ipv4,ipv6" default:"ipv4"`
	Start    time.Duration `yaml:"start" min:"0s" max:"1h"`
	Duration time.Duration `yaml:"duration,required" min:"1ms" max:"1h"`
	Rate     units.Rate    `yaml:"rate" min:"1kbit" max:"100Gbit"`
	Expect   Expectations  `yaml:"expect"`

	// These are for UDP. PPS is set from Rate if the file gives that instead.
	PPS   int        `yaml:"pps" min:"1" max:"10000000"`
	Sizes []int      `yaml:"sizes" min:"64" max:"9216"`
	Group netip.Addr `yaml:"group"`

	// Congestion is for TCP.
	Congestion string `yaml:"congestion"`
}

// IPv6 says whether the flow uses IPv6.
func (f Flow) IPv6() bool { return f.Family == "ipv6" }

// Count returns the number of packets in a UDP flow.
func (f Flow) Count() int { return int(math.Ceil(float64(f.PPS) * f.Duration.Seconds())) }

// Names is one name or a list of them.
type Names []string

// UnmarshalNode implements yamldoc.Unmarshaler.
func (names *Names) UnmarshalNode(n yamldoc.Node) {
	if n.IsScalar() {
		*names = Names{n.Text()}
	} else if n.Decode((*[]string)(names)) && len(*names) == 0 {
		n.Errorf("names no node")
	}
}

// Expectations are the bounds within which a flow's results must lie at each receiver.
type Expectations struct {
	Lost       Bounds[uint64]        `yaml:"lost"`
	Loss       Bounds[units.Ratio]   `yaml:"loss"`
	Duplicated Bounds[uint64]        `yaml:"duplicated"`
	Reordered  Bounds[uint64]        `yaml:"reordered"`
	LongestGap Bounds[time.Duration] `yaml:"longest-gap"`
	Delay      Bounds[time.Duration] `yaml:"delay"`
	Throughput Bounds[units.Rate]    `yaml:"throughput"`
}

// UnmarshalNode reads the bounds, or the word "perfect".
func (e *Expectations) UnmarshalNode(n yamldoc.Node) {
	type fields Expectations
	switch {
	case !n.IsScalar():
		n.Decode((*fields)(e))
		if t := n.Key("throughput"); t.IsScalar() { // more is better
			e.Throughput = Bounds[units.Rate]{Min: e.Throughput.Max}
		}
	case n.Text() == "perfect":
		none := Bounds[uint64]{Max: new(uint64)}
		*e = Expectations{Lost: none, Duplicated: none, Reordered: none}
	default:
		n.Errorf("expected perfect, or bounds such as {lost: 0}")
	}
}

// Bounds is a range, open where it is nil.
type Bounds[T cmp.Ordered] struct {
	Min *T `yaml:"min"`
	Max *T `yaml:"max"`
}

// UnmarshalNode reads {min: A, max: B}, or a single value as the most.
func (b *Bounds[T]) UnmarshalNode(n yamldoc.Node) {
	if n.IsScalar() {
		n.Decode(&b.Max)
		return
	}
	var fields struct {
		Min *T `yaml:"min"`
		Max *T `yaml:"max"`
	}
	n.Decode(&fields)
	if *b = Bounds[T](fields); b.Min != nil && b.Max != nil && *b.Min > *b.Max {
		n.Errorf("min is above max")
	}
}

func (p *Plan) checkTraffic(flows *tree, fs *faults) {
	for i, t := range flows.children() {
		f := &p.Traffic[i]
		if slices.ContainsFunc(p.Traffic[:i], func(other Flow) bool { return other.Name == f.Name }) {
			fs.errorf(t.get("name"), "two flows are named %q", f.Name)
		}
		for j, name := range f.To {
			if _, err := p.Lookup(name); err != nil {
				fs.errorf(t.get("to"), "%v", err)
			} else if name == f.From || slices.Contains(f.To[:j], name) {
				fs.errorf(t.get("to"), "to: %s is in the flow twice", name)
			}
		}
		from := p.node(t.get("from"), fs)
		foreign := []string{"pps", "sizes", "group"}
		if f.Protocol == UDP {
			foreign = []string{"congestion"}
			f.checkUDP(t, from, fs)
		} else if len(f.To) > 1 || t.get("expect").get("delay") != nil {
			fs.errorf(t, "a TCP flow has one receiver, and its delay is not measured")
		}
		for _, key := range foreign {
			if t.get(key) != nil {
				fs.errorf(t.get(key), "%s: does not apply to %s", key, f.Protocol)
			}
		}
	}
}

func (f *Flow) checkUDP(t *tree, from *Node, fs *faults) {
	if len(f.Sizes) == 0 {
		f.Sizes = traffic.MixedSizes
	}
	if f.Rate != 0 {
		if f.PPS != 0 {
			fs.errorf(t.get("rate"), "give pps or rate, not both")
		}
		total := 0
		for _, size := range f.Sizes {
			total += size
		}
		f.PPS = max(1, int(math.Round(float64(f.Rate)/8/float64(total)*float64(len(f.Sizes)))))
	}
	f.PPS = cmp.Or(f.PPS, 1000)

	switch {
	case f.PPS > traffic.MaxPPS || f.Count() > traffic.MaxCount:
		fs.errorf(t, "a flow has at most %d packets, and %d a second", traffic.MaxCount, traffic.MaxPPS)
	case from != nil && from.IsHost && slices.Max(f.Sizes) > from.Interfaces[0].Link.MTU:
		fs.errorf(t.near("sizes"), "sizes: %d is above the MTU of %s's link", slices.Max(f.Sizes), from.Name)
	case f.Group.IsValid() && (!f.Group.IsMulticast() || f.Group.Is6() != f.IPv6()):
		fs.errorf(t.get("group"), "group: %s is not an %s multicast address", f.Group, f.Family)
	case len(f.To) > 1 && !f.Group.IsValid():
		fs.errorf(t.get("to"), "to: several receivers need a multicast group to send to")
	}
}

func checkCounters(patterns *tree, fs *faults) {
	for _, t := range patterns.children() {
		if _, err := path.Match(t.text, ""); err != nil {
			fs.errorf(t, "counters: %q: %v", t.text, err)
		}
	}
}
