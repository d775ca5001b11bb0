// Package glrp repairs lost packets between the routers of an LSP, after
// "An OAM function to improve the packet loss in MPLS-TP domains for prioritized
// QoS-aware services" (Rodríguez-Pérez et al.).
//
// A Node is one LSP's state at one gossip router. It has two halves:
//
//	seek.go    finds gaps in what arrives, and asks the previous gossip hop
//	supply.go  keeps what leaves, and repairs it for the next hop or the own queue
//
// They meet where a packet is asked for that the ring no longer has: it becomes a
// gap here too, one diameter wider. So passing a request upstream, and retrying
// it there, needs nothing of its own.
//
// Like all of package protect, it has no socket, clock or goroutine. It allocates
// only when packets are lost.
package glrp

import (
	"time"

	"lsrd/internal/bucket"
	"lsrd/internal/fib"
	"lsrd/internal/seq"
	"lsrd/internal/units"
	"lsrd/protect"
)

// MaxDiameter is the most gossip hops that a request can cross.
const MaxDiameter = 15

const never = bucket.Never

// Branch names a next hop of the LSP.
type Branch struct {
	Entry fib.Key
	Via   fib.NextHop
}

// EveryBranch stands for all next hops.
var EveryBranch Branch

// Host is what a Node needs of its router. Its methods must not call the Node.
type Host interface {
	// Room reports whether the queue toward b can take a packet of this LSP
	// without pushing another one out.
	Room(b Branch) bool
	// Send transmits a copy of p on the LSP, behind all that was sent before.
	Send(b Branch, p seq.Packet)
	// Ask sends a GReq to the previous gossip hop.
	Ask(*Request)
}

// Config is a router's part in the repair of one LSP.
type Config struct {
	// Ring is the GBuffer, and nil where the LSP goes no further.
	Ring *protect.Ring
	// Borrowed says that the ring is lossless reroute's, which fills it.
	Borrowed bool
	// Upstream and Downstream say that there is a gossip router on that side.
	Upstream, Downstream bool
	// Budget bounds the bytes retransmitted, as a share of those forwarded.
	Budget units.Ratio
	// Diameter is the most gossip hops that a request may cross.
	Diameter uint8
}

// Stats counts packets, unless it says otherwise.
type Stats struct {
	// Repaired and Delay, the total time from noticing a loss to its repair, are
	// by diameter. Diameter 0 is a drop in the router's own queue.
	Repaired [MaxDiameter + 1]uint64
	Delay    [MaxDiameter + 1]time.Duration
	GivenUp  uint64
	// Late packets were missed, but came without this router's doing: they were
	// repaired further upstream, or only out of order.
	Late uint64
	// Requested counts each missing packet once, and Retried each further request.
	Requested, Retried uint64

	// Cached packets were put in the node's own ring.
	Cached uint64
	// Hits and Misses count the look-ups in the ring on behalf of a request.
	Hits, Misses  uint64
	Retransmitted uint64
	PassedOn      uint64 // misses that were asked of the previous gossip hop
	Declined      uint64 // asked for while a repair was under way
	Refused       uint64 // for the budget, or for lasting congestion
	Deferred      uint64 // asked for beyond the ration of look-ups
	Probes        uint64

	// RoundTrip is that to the previous gossip hop; zero until it is measured.
	RoundTrip time.Duration
}

// Lost returns the losses that were repaired or given up.
func (s *Stats) Lost() uint64 {
	lost := s.GivenUp
	for _, n := range s.Repaired {
		lost += n
	}
	return lost
}

// Node is one LSP's GLRP state at one router. Call Tick at the Deadline, which
// any other call may bring forward.
type Node struct {
	cfg   Config
	born  time.Duration
	stats Stats
	seeker
	supplier
}

// New returns a node that has seen no packet.
func New(cfg Config, now time.Duration) *Node {
	n := &Node{cfg: cfg, born: now, supplier: supplier{credit: maxCredit}}
	n.ForgetArrivals()
	n.ForgetDepartures()
	return n
}

// ForgetArrivals starts afresh with the next packet that arrives. It is for a
// stream that has been going another way, whose packets are not lost.
func (n *Node) ForgetArrivals() { n.seeker = seeker{askAt: never} }

// ForgetDepartures does the same for the next packet that is forwarded.
func (n *Node) ForgetDepartures() {
	n.supplier = supplier{credit: n.credit, probeSerial: n.probeSerial, probeAt: never, retryAt: never}
}

// Configure changes the node's part. It keeps what it knows of the stream.
func (n *Node) Configure(cfg Config) { n.cfg = cfg }

// Stats returns the counters.
func (n *Node) Stats() Stats { return n.stats }

// Deadline returns when Tick next has work. The time may have passed.
func (n *Node) Deadline() (time.Duration, bool) {
	at := min(max(n.askAt, n.quietUntil), n.retryAt, n.probeAt)
	return at, at != never
}

// Tick sends the requests, retransmissions and probes that are due.
func (n *Node) Tick(now time.Duration, h Host) {
	if now >= max(n.askAt, n.quietUntil) {
		n.ask(now, h)
	}
	if now >= n.retryAt {
		n.retransmit(now, h)
	}
	if now >= n.probeAt {
		n.probe(now, h)
	}
}
