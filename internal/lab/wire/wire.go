// Package wire is the middle of a lab's links: the place where frames are
// delayed, paced, lost and cut off. It cannot be a qdisc on a router, because
// XDP and AF_XDP bypass those.
//
//	router ─veth─► XDP (pass) ─► tc program ─┬─ cut: drop
//	                                         ├─ unimpaired ──────────┬─veth─► router
//	                                         └─ ring buffer ─► relay ┘
//
// The XDP program is there so that a router may redirect into its veth. A lane
// (one direction of a link) returns from the relay to the kernel only when the
// relay holds none of its frames, so a change of settings reorders nothing.
package wire

import (
	"errors"
	"time"

	"github.com/vishvananda/netlink"

	"lsrd/internal/lab/ns"
	"lsrd/internal/units"
)

// defaultBuffer is the Buffer of an Impairment that states none.
const defaultBuffer = 100 * time.Millisecond

// Impairment is what a lane does to frames. The zero value does nothing.
type Impairment struct {
	// Rate counts whole Ethernet frames without preamble or checksum; 0 is no limit.
	Rate units.Rate
	// Buffer is the longest that a frame queues for Rate. Later ones are dropped.
	Buffer time.Duration
	Delay  time.Duration
	// Loss is the probability that a frame is lost.
	Loss units.Ratio
}

func (i Impairment) none() bool { return i.Rate == 0 && i.Delay == 0 && i.Loss == 0 }

// Counters says what became of the frames that entered a lane.
type Counters struct {
	Frames uint64 `json:"frames"`
	// Relayed frames went through user space, whatever became of them there.
	Relayed uint64 `json:"relayed"`

	// These three were dropped as the settings ask.
	Lost      uint64 `json:"lost"`
	QueueFull uint64 `json:"queue_full"`
	Cut       uint64 `json:"cut"`
	// Overrun frames were dropped because the relay or the far end could not keep up.
	Overrun uint64 `json:"overrun"`

	// Late is the time by which the relayed frames left after they were due, in all.
	Late time.Duration `json:"late_ns"`
}

// Setting is the whole state of a lane.
type Setting struct {
	Impairment
	// Cut drops every frame, and those in flight too.
	Cut bool
}

// Plant holds the links of one lab, in a namespace of their own.
type Plant struct {
	ns    ns.Namespace
	relay *process
}

// NewPlant starts a plant in an existing, empty namespace.
func NewPlant(n ns.Namespace) (*Plant, error) {
	p := &Plant{ns: n}
	err := n.Do(func() (err error) {
		// The middle of a cable says nothing of its own.
		if err := ns.Sysctl(map[string]string{"ipv6/conf/default/disable_ipv6": "1"}); err != nil {
			return err
		}
		p.relay, err = startProcess()
		return err
	})
	if err != nil {
		return nil, err
	}
	return p, nil
}

// Close stops the relay.
func (p *Plant) Close() error { return p.relay.close() }

// Wire joins two interfaces of the plant's namespace. Its lane 0 begins at the
// first, and lane 1 at the second. It is for one goroutine at a time.
type Wire struct {
	plant    *Plant
	ports    [2]string
	settings [2]Setting
}

// Join forwards frames between two veths and brings them up. The same seed
// loses the same frames, counted from the first.
func (p *Plant) Join(a, b string, both Impairment, seed uint64) (*Wire, error) {
	w := &Wire{plant: p, ports: [2]string{a, b}, settings: [2]Setting{{Impairment: both}, {Impairment: both}}}
	if _, err := p.relay.call(request{Ports: w.ports, Seed: seed, Set: &w.settings}); err != nil {
		return nil, err
	}
	return w, w.SetCarrier(true)
}

// Settings returns the settings of both lanes.
func (w *Wire) Settings() [2]Setting { return w.settings }

// Set changes both lanes at once. An impairment applies to the frames that enter from now on.
func (w *Wire) Set(s [2]Setting) error {
	_, err := w.plant.relay.call(request{Ports: w.ports, Set: &s})
	if err == nil {
		w.settings = s
	}
	return err
}

// Counters returns the counters of both lanes.
func (w *Wire) Counters() ([2]Counters, error) { return w.plant.relay.call(request{Ports: w.ports}) }

// SetCarrier gives or takes the carrier of both far ends.
func (w *Wire) SetCarrier(on bool) error {
	set := netlink.LinkSetDown
	if on {
		set = netlink.LinkSetUp
	}
	port := func(i int) netlink.Link { return &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: w.ports[i]}} }
	return w.plant.ns.Do(func() error { return errors.Join(set(port(0)), set(port(1))) })
}
