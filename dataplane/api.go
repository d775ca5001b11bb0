package dataplane

import (
	"net/netip"
	"time"

	"go.uber.org/zap"

	"lsrd/internal/fib"
	"lsrd/internal/units"
)

// Options configure a Plane.
type Options struct {
	// Offload lets XDP execute the stateless entries. Without it XDP only
	// classifies, and the workers forward everything.
	Offload bool
	// Workers is the number of forwarding goroutines. Zero chooses it from
	// the number of processors.
	Workers int
	// CPUs pins worker n to the nth processor listed. If there are any, there
	// are that many workers.
	CPUs []int
	// BusyPoll is how long after its last frame a worker goes on looking, and
	// driving its queues itself, before it sleeps. Zero sleeps at once.
	BusyPoll time.Duration
	// RXRing is how many frames may wait for a worker on each queue. Zero chooses
	// it from the number of queues.
	RXRing int
	// MaxEntries and MaxPrefixes bound the table. Zero chooses defaults that
	// hold 100,000 LSPs with room for make-before-break.
	MaxEntries, MaxPrefixes int
	// RouterID is the source of ICMP errors where a port has no address.
	RouterID netip.Addr
	// ICMPRate is the most ICMP errors sent in a second. Zero sends none.
	ICMPRate int
	// Lasting keeps XDP forwarding after the process has ended. See Inherit.
	Lasting bool
	Log     *zap.Logger
}

// Port is a network interface that the Plane forwards on.
type Port struct {
	Name  string
	Index int // the kernel's; a new one means a new device
	MAC   [6]byte
	MTU   int
	Up    bool
	// Edge refuses labelled frames and RSVP.
	Edge bool
	// Shape queues and paces what leaves the port. Zero is off.
	Shape units.Rate
	// Addr4 and Addr6 are the sources of ICMP errors. They may be invalid.
	Addr4, Addr6 netip.Addr
}

// EntryStatus is an entry and what it has carried.
type EntryStatus struct {
	Key   fib.Key
	Entry fib.Entry
	// Offloaded says that XDP executes the entry, and not the workers.
	Offloaded bool
	// Stale says that it is an earlier process's, and goes with Sweep.
	Stale bool
	// Packets and Bytes count the frames that matched, as they arrived, in
	// XDP and in the workers. They survive an update of the entry.
	Packets, Bytes uint64
}

// PortStatus says how a port is driven.
type PortStatus struct {
	Name     string
	XDPMode  string // "native" or "generic"
	ZeroCopy bool
	// Detour says that a packet socket takes the place of AF_XDP.
	Detour bool
	Queues int
	// Redirect says that XDP can transmit on the port.
	Redirect bool
	// QueuedBytes and QueueDrops describe the queue of a shaped port.
	QueuedBytes, QueueDrops uint64
}
