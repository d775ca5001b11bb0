// Package control is the daemon's control socket: the values that `lsrd show`
// prints, and the server and client that carry them. The JSON names are a
// promise to users' scripts: add to them, never rename.
package control

import (
	"net/netip"
	"time"

	"lsrd/internal/mpls"
)

// The states of an LSP, an interface or a forwarding entry.
const (
	Up   = "up"
	Down = "down"
)

// The executors of a forwarding entry.
const (
	PathXDP    = "xdp"
	PathWorker = "worker"
)

// Summary describes the daemon in a form that is cheap at any scale.
type Summary struct {
	Version  string     `json:"version"`
	RouterID netip.Addr `json:"router_id"`
	Started  time.Time  `json:"started"`
	LSPs     int        `json:"lsps"`
	LSPsUp   int        `json:"lsps_up"`
	// LabelsSaved is how many more labels the LSPs would have without merging.
	LabelsSaved int `json:"labels_saved"`
	// BGPRoutes is nil while BGP is off.
	BGPRoutes *BGPRouteCounts `json:"bgp_routes,omitempty"`
}

// LSP is one signalled LSP through the router.
type LSP struct {
	Name  string     `json:"name"`
	From  netip.Addr `json:"from"`
	To    netip.Addr `json:"to"` // the tail, or the first of Leaves
	Role  string     `json:"role"`
	State string     `json:"state"`
	// Reason says why the LSP is down; Notice, what is amiss with one that is up.
	Reason string    `json:"reason,omitempty"`
	Notice string    `json:"notice,omitempty"`
	Since  time.Time `json:"since,omitzero"`

	// InLabel is null at the head, and OutLabel at the tail. At a branch,
	// OutLabel is that of the first of Branches.
	InLabel  *mpls.Label `json:"in_label"`
	OutLabel *mpls.Label `json:"out_label"`
	// SharedWith counts the other LSPs merged under InLabel. Members lists them
	// all, when the LSP is asked for by name.
	SharedWith int      `json:"shared_with,omitempty"`
	Members    []Member `json:"members,omitempty"`
	Reverse

	TunnelID      uint16 `json:"tunnel_id"`
	LSPID         uint16 `json:"lsp_id"`
	Bandwidth     uint64 `json:"bandwidth_bps"`
	SetupPriority uint8  `json:"setup_priority"`
	HoldPriority  uint8  `json:"hold_priority"`
	Style         string `json:"style,omitempty"`
	MTU           int    `json:"mtu,omitempty"`

	// Protection is pending, ready or active, where this router has a part in it.
	Protection       string `json:"protection,omitempty"`
	ProtectionMode   string `json:"protection_mode,omitempty"`
	ProtectionReason string `json:"protection_reason,omitempty"`
	ProtectionDetail string `json:"protection_detail,omitempty"`

	AutoBandwidth *AutoBandwidth `json:"auto_bandwidth,omitempty"`

	Upstream *NextHop   `json:"upstream,omitempty"`
	Branches []Branch   `json:"branches,omitempty"`
	Route    []RouteHop `json:"route,omitempty"`
	// Computed is set at a head that has computed the LSP's paths.
	Computed []PlannedPath `json:"computed,omitempty"`
	Leaves   []Leaf        `json:"leaves,omitempty"`
	Packets  uint64        `json:"packets"`
	Bytes    uint64        `json:"bytes"`
	// Counters are those of this router's stages of an LSP that is Sequenced.
	Sequenced bool     `json:"sequenced,omitempty"`
	Counters  Counters `json:"counters,omitempty"`
	// Coding is CodingWaiting or CodingActive, where the LSP asks for it.
	Coding       string        `json:"coding,omitempty"`
	CodingDetail *CodingDetail `json:"coding_detail,omitempty"`
	GLRP         *GLRP         `json:"glrp,omitempty"`
	// Events are given only when the LSP is asked for by name.
	Events []Event `json:"events,omitempty"`
}

// NextHop is a neighbour on a link.
type NextHop struct {
	Interface string     `json:"interface"`
	Address   netip.Addr `json:"address"`
}

// Branch is one way out of the router, with the labels that packets leave with.
type Branch struct {
	NextHop
	Labels []mpls.Label `json:"labels"`
}

// RouteHop is one router of a recorded route.
type RouteHop struct {
	Address netip.Addr  `json:"address"`
	Label   *mpls.Label `json:"label,omitempty"`
	// Protection is ready or active if the router says so.
	Protection string `json:"protection,omitempty"`
}

// Leaf is one destination of a point-to-multipoint LSP.
type Leaf struct {
	To     netip.Addr `json:"to"`
	State  string     `json:"state"`
	Reason string     `json:"reason,omitempty"`
}

// Event is something that happened to an LSP.
type Event struct {
	At   time.Time `json:"at"`
	Text string    `json:"text"`
}

// Forwarding is what a forwarding entry does, and how often it has done it.
type Forwarding struct {
	Out []Branch `json:"out"`
	// Backup takes the place of Out while that next hop has failed.
	Backup *Branch `json:"backup,omitempty"`
	// Local says that the label is popped and the packet handled here.
	Local   bool   `json:"local"`
	Path    string `json:"path"`
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

// LFIBEntry is the forwarding entry of one incoming label.
type LFIBEntry struct {
	InLabel mpls.Label `json:"in_label"`
	Static  bool       `json:"static"`
	// Stale says that it is the last run's, and not yet confirmed.
	Stale bool `json:"stale,omitempty"`
	// Members is set if LSPs share the label, or one is leaving it.
	Members []Member `json:"members,omitempty"`
	Forwarding
}

// Ingress is a set of prefixes and the forwarding entry that they are steered
// into.
type Ingress struct {
	// LSP is empty for a static LSP.
	LSP      string         `json:"lsp,omitempty"`
	Prefixes []netip.Prefix `json:"prefixes"`
	State    string         `json:"state"`
	Forwarding
}

// Interface is one configured interface.
type Interface struct {
	Name   string `json:"name"`
	Role   string `json:"role"`
	State  string `json:"state"`
	Reason string `json:"reason,omitempty"`

	MAC       string         `json:"mac,omitempty"`
	MTU       int            `json:"mtu,omitempty"`
	Addresses []netip.Prefix `json:"addresses"`

	XDPMode  string `json:"xdp_mode,omitempty"`
	ZeroCopy bool   `json:"zero_copy"`
	Queues   int    `json:"queues"`
	// Detour says that a packet socket takes the place of AF_XDP.
	Detour bool `json:"detour"`
	// Redirect says that XDP can send out of the interface without a worker.
	Redirect bool `json:"xdp_redirect"`

	Bandwidth uint64 `json:"bandwidth_bps"`
	Reserved  uint64 `json:"reserved_bps"`
	// Unreserved is what a new LSP could get at each setup priority.
	Unreserved  [8]uint64 `json:"unreserved_bps"`
	Shape       uint64    `json:"shape_bps,omitempty"`
	QueuedBytes uint64    `json:"queued_bytes"`
	QueueDrops  uint64    `json:"queue_drops"`
}

// Neighbor is a next hop, an RSVP peer, or both.
type Neighbor struct {
	NextHop
	// MAC is empty while the neighbour is unresolved.
	MAC  string        `json:"mac,omitempty"`
	RSVP *RSVPNeighbor `json:"rsvp,omitempty"`
}

// RSVPNeighbor is the state of signalling with a neighbour.
type RSVPNeighbor struct {
	Hello            string `json:"hello"`
	RefreshReduction bool   `json:"refresh_reduction"`
	Integrity        bool   `json:"integrity"`
	LSPs             int    `json:"lsps"`
	Received         uint64 `json:"received"`
	Sent             uint64 `json:"sent"`
	Discarded        uint64 `json:"discarded"`
	LastError        string `json:"last_error,omitempty"`
	// MinDelay and MaxDelay are one way. Both are zero until measured.
	MinDelay int64 `json:"min_delay_us"`
	MaxDelay int64 `json:"max_delay_us"`
}

// Counters holds every counter by name. The names of counters of dropped
// frames begin with "drop_".
type Counters map[string]uint64

// AutoBandwidth is the state of an LSP's sizing, at its head.
type AutoBandwidth struct {
	// Wanted differs from the LSP's bandwidth until a resize has succeeded.
	Wanted uint64 `json:"wanted_bps"`
	// Peak is the highest rate sampled in this interval.
	Peak uint64 `json:"peak_bps"`
}
