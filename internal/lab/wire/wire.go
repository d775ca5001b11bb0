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
	"fmt"
	"time"

	"github.com/vishvananda/netlink"

	"lsrd/internal/lab/ns"
	"lsrd/internal/units"
)

// DefaultBuffer is the Buffer of an Impairment that states none.
const DefaultBuffer = 100 * time.Millisecond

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
}

// Plant holds the links of one lab, in a namespace of their own, and the relay
// that they share.
type Plant struct {
	ns    ns.Namespace
	progs *programs
	relay *relay
}

// NewPlant starts a plant in an existing, empty namespace.
func NewPlant(n ns.Namespace) (*Plant, error) {
	progs, err := loadPrograms()
	if err != nil {
		return nil, fmt.Errorf("load the links' BPF programs (they need root and Linux 5.18): %w", err)
	}
	p := &Plant{ns: n, progs: progs}
	err = n.Do(func() (err error) {
		// The middle of a cable says nothing of its own.
		if err := ns.Sysctl(map[string]string{"ipv6/conf/default/disable_ipv6": "1"}); err != nil {
			return err
		}
		p.relay, err = newRelay(progs.ring)
		return err
	})
	if err != nil {
		progs.close()
		return nil, err
	}
	return p, nil
}

// Close stops the relay. The plant's wires must not be used afterwards.
func (p *Plant) Close() error {
	defer p.progs.close()
	return p.relay.close()
}

// Wire joins two interfaces of the plant's namespace.
type Wire struct {
	plant *Plant
	ports [2]netlink.Link
	lanes [2]*Lane
}

// Join forwards frames between two veths and brings them up. The same seed
// loses the same frames, counted from the first.
func (p *Plant) Join(a, b string, seed uint64) (*Wire, error) {
	w := &Wire{plant: p}
	err := p.ns.Do(func() (err error) {
		for i, name := range []string{a, b} {
			if w.ports[i], err = netlink.LinkByName(name); err != nil {
				return err
			}
		}
		for i, in := range w.ports {
			if w.lanes[i], err = p.relay.addLane(w.ports[1-i].Attrs().Index, seed); err != nil {
				return err
			}
			if err := p.progs.attach(in, w.lanes[i]); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		err = w.SetCarrier(true)
	}
	if err != nil {
		return nil, fmt.Errorf("join %s and %s: %w", a, b, err)
	}
	return w, nil
}

// Lane returns the direction that begins at the first (0) or second (1) interface.
func (w *Wire) Lane(from int) *Lane { return w.lanes[from] }

// SetCarrier gives or takes the carrier of both far ends.
func (w *Wire) SetCarrier(on bool) error {
	set := netlink.LinkSetDown
	if on {
		set = netlink.LinkSetUp
	}
	return w.plant.ns.Do(func() error { return errors.Join(set(w.ports[0]), set(w.ports[1])) })
}
