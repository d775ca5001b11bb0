// Package hop is everything that RSVP does between two neighbours, so that the
// LSP engine above it sees only that some state was said, or is gone:
//
//   - soft state: refreshes and lifetimes (RFC 2205 section 3.7)
//   - reliable delivery and summary refresh (RFC 2961)
//   - Hello (RFC 3209 section 5)
//   - INTEGRITY (RFC 2747, RFC 3097)
//   - pacing on the way out, and a rate limit on the way in
//
// A Layer has no socket, clock or goroutine. Its owner advances the timer
// queue, calls Receive, Advertise, Send and the like, and then collects the
// packets to send with Flush.
package hop

import (
	"errors"
	"net/netip"
	"time"

	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/wire"
)

// Packet is an RSVP message in its IPv4 packet.
type Packet struct {
	// Interface is where it arrived or must leave. On output, empty leaves the
	// choice to IP routing.
	Interface string
	// NextHop is the neighbour to hand it to, on output only.
	NextHop netip.Addr
	// Labels, on output only, send it down an LSP that starts at NextHop.
	Labels []mpls.Label
	// Data is the whole IPv4 packet.
	Data []byte
}

// Settings are the router-wide inputs of a Layer.
type Settings struct {
	// RouterID is the source of messages to neighbours that have no link.
	RouterID netip.Addr
	// Refresh is the period R; zero means 30 s.
	Refresh          time.Duration
	RefreshReduction bool
	// Hello is the interval between Hellos; zero sends none but still answers.
	Hello time.Duration
	// MeasureDelay times the Hellos, and sends a new neighbour a few at once.
	MeasureDelay bool
	// MaxMessageRate bounds one neighbour's messages a second; zero does not.
	MaxMessageRate int
	// RestartTime and RecoveryTime are those of RESTART_CAP. Without the first, this
	// router neither offers graceful restart nor helps with one.
	RestartTime, RecoveryTime time.Duration
}

// Link is an interface on which RSVP runs.
type Link struct {
	Name  string
	Addrs []netip.Prefix
	Up    bool
	// MTU bounds the IP packets sent; zero means 1500.
	MTU int
	// Keys, if there are any, make INTEGRITY mandatory on the link.
	Keys []Key
}

// Peer names a neighbour. Without a Link it is not adjacent, and IP routing
// reaches it.
type Peer struct {
	Link string
	Addr netip.Addr
}

// Envelope says how a message travels.
type Envelope struct {
	To Peer
	// Src and Dst go in the IP header. They default to Layer.LocalAddr(To) and
	// To.Addr, which suits everything but Path, PathTear and ResvConf.
	Src, Dst    netip.Addr
	RouterAlert bool
}

// Delivery is a message for the engine: authentic, in order and within the
// rate limit. It can be held only until the hook that was given it returns;
// Message and its objects are the engine's to keep.
type Delivery struct {
	// From is the sender: by RSVP_HOP if the message has one, else by IP source.
	// Its Link is empty if that address is not on the link of arrival.
	From Peer
	// Link is where the message arrived.
	Link string
	// Src and Dst are from the IP header.
	Src, Dst netip.Addr
	// Routed says that it has crossed a router (RFC 2205 section 3.8).
	Routed bool
	// Message has lost the objects that belong to this hop: INTEGRITY,
	// MESSAGE_ID, its acknowledgments and TIME_VALUES.
	Message wire.Message
	// Refresh is the sender's period, in a Path or Resv.
	Refresh time.Duration
	// Malformed is for Deliver to set. The message is then not acknowledged.
	Malformed bool

	receipt *receipt // nil unless it is a Path or Resv
}

// Change is news of a neighbour with which state is shared.
type Change uint8

// The changes. The layer itself drops no state for any of them. After
// NeighborUp from down, and after NeighborRestarted, it sends the neighbour
// every Advert again.
const (
	// NeighborUp: it answers Hello, for the first time or again.
	NeighborUp Change = iota
	// NeighborDown: it once answered Hello, and has been silent for helloMisses
	// intervals.
	NeighborDown
	// NeighborRestarted: it has a new Hello instance or epoch. It may only have
	// lost sight of this router for a while, and still forward.
	NeighborRestarted
	// NeighborKeyTrouble: Layer.KeyTrouble has something new to say of it.
	NeighborKeyTrouble
	// NeighborDelay: Layer.Delay has changed.
	NeighborDelay
	// NeighborRecovering follows NeighborRestarted if it has kept its forwarding.
	NeighborRecovering
	// NeighborRecovered: its recovery time is over.
	NeighborRecovered
)

// Hooks are the calls from a Layer to its engine. They come only from Receive
// and from timers, and may call any method but Receive. All but Deliver are
// optional.
type Hooks struct {
	// Deliver is given each message that is not the layer's own. A Path or Resv
	// may be a plain refresh or a duplicate; summary refreshes never show.
	Deliver func(*Delivery)
	// Throttled is given, at most once a second for each neighbour, a message
	// that was discarded for exceeding the rate, to log it or answer with an
	// error. It must not be held.
	Throttled func(*Delivery)
	// IsNote reports whether an object makes the Hello that has it a note, and
	// Note is given each of those. See [Layer.SendNote].
	IsNote func(wire.Object) bool
	Note   func(*Delivery)
	// Neighbor reports a Change.
	Neighbor func(Peer, Change)
	// Egress names the link by which IP routing reaches addr, or returns "". It
	// selects the keys and MTU for a neighbour that has no link; the fallback is
	// the link on which that neighbour was last heard.
	Egress func(addr netip.Addr) string
}

// Why Advertise or Send refuses a message. Nothing has changed then.
var (
	errTooBig      = errors.New("the message does not fit the MTU")
	errUnknownLink = errors.New("RSVP does not run on the link")
	errAddress     = errors.New("not a unicast IPv4 address")
	errTableFull   = errors.New("the neighbour table is full")
	errBacklog     = errors.New("too many messages wait for the neighbour")
)

// NeighborStatus describes a neighbour.
type NeighborStatus struct {
	Addr      netip.Addr
	Interface string
	// Hello is "up", "down", "unanswered" or "off".
	Hello                       string
	RefreshReduction, Integrity bool
	Received, Sent, Discarded   uint64
	LastError                   string
	Delay                       Delay
	// LSPs is left for the engine to fill.
	LSPs int
}
