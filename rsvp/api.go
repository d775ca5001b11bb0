package rsvp

import (
	"net/netip"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/hop"
)

type (
	// Packet is an RSVP message in its IPv4 packet.
	Packet = hop.Packet
	// Key is an INTEGRITY key.
	Key = hop.Key
	// Algorithm is the keyed hash of a Key.
	Algorithm = hop.Algorithm
	// NeighborStatus describes a neighbour.
	NeighborStatus = hop.NeighborStatus
)

// The algorithms of a Key.
const (
	HMACMD5    = hop.HMACMD5
	HMACSHA256 = hop.HMACSHA256
)

// Settings are the router-wide inputs of an Engine.
type Settings struct {
	RouterID netip.Addr
	// Labels is the range that signalled LSPs draw from, less Static.
	Labels mpls.Range
	Static []mpls.Label
	// TailLabel is what this router asks for where an LSP ends.
	TailLabel TailLabel
	// TTL is the model of the entries that this router makes.
	TTL mpls.TTLModel

	Refresh          time.Duration
	RefreshReduction bool
	// Hello is the interval between Hellos; zero sends none but still answers.
	Hello time.Duration
	// RestartTime is how long neighbours are asked to wait for this router, and
	// RecoveryTime how long it then takes to recover. Zero turns graceful restart off.
	RestartTime, RecoveryTime time.Duration

	// Extensions turns on all that is lsrd's own, and Enterprise marks its objects.
	Extensions bool
	Enterprise uint32
	// StreamMemory bounds the buffers of all sequenced LSPs. Zero sets no bound.
	StreamMemory units.Size
	// CodingBuffer bounds what a decoder keeps of either copy. Zero sets no bound.
	CodingBuffer units.Size
	// Merge needs Extensions.
	Merge MergeMode
	GLRP  GLRPSettings

	// Reoptimize is how often computed paths are tried for better ones; zero is
	// never. ReoptimizeDelay is how long after the last change to the topology
	// that is done too; zero is ten seconds.
	Reoptimize, ReoptimizeDelay time.Duration

	// MaxLSPs bounds the LSPs through this router, MaxNeighborLSPs those that
	// one neighbour may signal, and MaxMessageRate its messages a second.
	// Zero sets no bound.
	MaxLSPs         int
	MaxNeighborLSPs int
	MaxMessageRate  int

	// BackupPaths, which may be nil, serves fast reroute.
	BackupPaths BackupPaths
	// RevertAfter is how long a repaired path must work before it gets its traffic
	// back. Zero is three seconds.
	RevertAfter time.Duration
}

// TailLabel is the kind of label that a tail gives its upstream neighbour.
type TailLabel uint8

// The kinds of TailLabel.
const (
	TailImplicitNull TailLabel = iota // the penultimate hop pops
	TailExplicitNull
	TailAllocated // a label of the LSP's own
)

// Link is an interface on which RSVP runs.
type Link struct {
	Name  string
	Index int
	// Addrs are its IPv4 addresses with their prefix lengths.
	Addrs []netip.Prefix
	Up    bool
	MTU   int
	// Bandwidth is what may be reserved on the way out.
	Bandwidth units.Rate
	// Groups are its administrative groups, which affinities select.
	Groups uint32
	// Keys, if there are any, make INTEGRITY mandatory on the link.
	Keys []Key
	// Detection is how long a failure on the link may go unnoticed.
	Detection time.Duration
}

// Routes is the engine's view of the IP routing table.
type Routes interface {
	// Lookup returns the next hop toward dst, which is dst itself on an
	// attached subnet. It never answers with a route that leads into an LSP.
	Lookup(dst netip.Addr) (fib.NextHop, bool)
	// IsLocal reports whether addr belongs to this machine.
	IsLocal(addr netip.Addr) bool
}

// Adjacencies is what Routes may know besides.
type Adjacencies interface {
	// Adjacent is Lookup for a strict hop: it prefers a link at whose other end
	// the router with that ID is known to be.
	Adjacent(id netip.Addr) (fib.NextHop, bool)
}

// Tunnel is an LSP that starts at this router.
type Tunnel struct {
	Name string
	// ID keys the forwarding entry that the engine makes while it is up.
	ID fib.TunnelID
	// Leaves holds the one tail, or with P2MP every leaf.
	Leaves []Leaf
	P2MP   bool

	Bandwidth   units.Rate
	Police      bool
	Setup, Hold uint8 // priorities, 0 (highest) to 7
	Affinity    Affinity
	Constraints Constraints
	// FixedFilter asks for the FF style in place of shared explicit.
	FixedFilter bool
	TTL         mpls.TTLModel
	Features
}

// Features are what a tunnel asks of the extensions. A change to them moves it
// by make-before-break. They are plain values, which the engine compares and
// prints, and which the caller does not change afterwards.
type Features struct {
	Protection    Protection
	Bidirectional Bidirectional
	// reverse marks the reverse LSP of an associated pair.
	reverse reversal
	// Sequenced numbers the packets even if no other feature needs that.
	Sequenced bool
	Coding    Coding

	// backupFor names the LSP that a backup of lossless reroute protects.
	backupFor lspKey
	GLRP      Privilege
}

// Leaf is where a tunnel ends, and the way there.
type Leaf struct {
	To netip.Addr
	// Explicit says that Path lists the routers between the two ends, even if
	// it is empty. Otherwise the path is computed, or if the database lacks
	// the tail, follows the IP routes.
	Explicit bool
	Path     []Hop
}

// Hop is a router ID or an interface address in an explicit route.
type Hop struct {
	Addr  netip.Addr
	Loose bool
}

// Affinity selects links by administrative group (RFC 3209 section 4.7.2).
type Affinity struct {
	ExcludeAny, IncludeAny, IncludeAll uint32
}

// Output is what the engine asks of its host. The host applies Changes, in
// order, before it sends Packets: a label must forward before it is advertised.
type Output struct {
	Changes []fib.Change
	// Commands go to the streams, after Changes.
	Commands []fib.Signal
	Packets  []Packet
	Events   []Event
	// NewPeers says that Engine.Peers has gained a neighbour.
	NewPeers bool
}

// Role is this router's place on an LSP.
type Role string

// The roles. A bud of a point-to-multipoint LSP is a transit router.
const (
	Head    Role = "head"
	Transit Role = "transit"
	Tail    Role = "tail"
)

// Status describes one LSP through this router. A tunnel that starts here has
// exactly one, also while make-before-break signals a second instance.
type Status struct {
	// Name may come from a peer, and then holds any bytes.
	Name            string
	From, To        netip.Addr
	TunnelID, LSPID uint16
	Role            Role
	Up              bool
	// Reason says in words why the LSP is down, or why a change to one that is
	// up has not taken effect.
	Reason string
	// Since is when Up last changed.
	Since time.Time

	Bandwidth   units.Rate
	Setup, Hold uint8
	Style       string
	MTU         int
	Sequenced   bool
	// GLRP is set for an LSP that has a level.
	GLRP *GLRPStatus

	// Key names the forwarding entry, if Installed.
	Key       fib.Key
	Installed bool
	// InLabel is the label given upstream, if any.
	InLabel  *mpls.Label
	Upstream fib.NextHop
	Branches []BranchStatus
	// SharedWith is how many other LSPs have been given InLabel.
	SharedWith int
	// Route is the recorded route from here to the tail.
	Route []RecordedHop
	// Plan is set at a head that has computed paths. It must not be changed.
	Plan *Plan
	// Leaves is set for a point-to-multipoint LSP.
	Leaves     []LeafStatus
	Protection ProtectionStatus
	Reverse    ReverseStatus
	Coding     CodingStatus
	// Events are the last few, oldest first.
	Events []Event
}

// BranchStatus is a downstream neighbour that has given a label.
type BranchStatus struct {
	Via   fib.NextHop
	Label mpls.Label
}

// RecordedHop is one router of a recorded route.
type RecordedHop struct {
	Addr  netip.Addr
	Label *mpls.Label
	// Protection is ready or active if the router says so.
	Protection ProtectionState
}

// LeafStatus describes one S2L sub-LSP.
type LeafStatus struct {
	To     netip.Addr
	Up     bool
	Reason string
}

// Event is something that happened to an LSP or a neighbour, in words.
type Event struct {
	At time.Time
	// Subject is the LSP's name or the neighbour's address.
	Subject string
	Text    string
	// Warning marks trouble, as opposed to progress.
	Warning bool
}

// LinkStatus gives the reservations on a link.
type LinkStatus struct {
	Name string
	// Reserved is the bandwidth held at each priority.
	Reserved [8]units.Rate
}
