package bpf

// This file gives Go names to the definitions in c/table.h and c/verdict.h,
// which explain them. A change to the table needs a new lastingName.

type (
	// Slot holds a forwarding entry, or one more branch of it.
	Slot = xdpSlot
	// Usage counts frames and their bytes.
	Usage = xdpUsage
	// Port describes a network interface.
	Port = xdpPort
	// Target is where a prefix leads.
	Target = xdpTarget
)

// The bounds of the tables.
const (
	MaxDepth       = int(xdpLimitMAX_DEPTH)
	MaxPorts       = int(xdpLimitMAX_PORTS)
	MaxQueues      = int(xdpLimitMAX_QUEUES)
	MaxAdjacencies = int(xdpLimitMAX_ADJACENCIES)
	MaxAliases     = int(xdpLimitMAX_ALIASES)
	FirstTunnelKey = uint32(xdpLimitFIRST_TUNNEL_KEY)

	usagePage = int(xdpLimitUSAGE_PAGE)
)

// The flags of a Slot.
const (
	SlotLocal  = uint8(xdpSlotFlagSLOT_LOCAL)
	SlotOut    = uint8(xdpSlotFlagSLOT_OUT)
	SlotPipe   = uint8(xdpSlotFlagSLOT_PIPE)
	SlotWorker = uint8(xdpSlotFlagSLOT_WORKER)
	SlotState  = uint8(xdpSlotFlagSLOT_STATE)
	SlotBackup = uint8(xdpSlotFlagSLOT_BACKUP)
)

// MAC is an Ethernet address as the low 48 bits of a little-endian word.
type MAC uint64

const macMask = 1<<48 - 1

// NewMAC packs an address.
func NewMAC(b [6]byte) (m MAC) {
	for i, octet := range b {
		m |= MAC(octet) << (8 * i)
	}
	return m
}

// Adjacency is a neighbour: its address, its port and whether it can be used.
type Adjacency uint64

// AdjacencyState says whether a neighbour can be sent to.
type AdjacencyState uint8

// The states of an Adjacency.
const (
	PortDown   = AdjacencyState(xdpAdjacencyStateADJACENCY_PORT_DOWN)
	Unresolved = AdjacencyState(xdpAdjacencyStateADJACENCY_UNRESOLVED)
	Ready      = AdjacencyState(xdpAdjacencyStateADJACENCY_READY)
)

// NewAdjacency packs an adjacency.
func NewAdjacency(mac MAC, port uint8, state AdjacencyState) Adjacency {
	return Adjacency(mac) |
		Adjacency(port)<<xdpAdjacencyLayoutADJACENCY_PORT_SHIFT |
		Adjacency(state)<<xdpAdjacencyLayoutADJACENCY_STATE_SHIFT
}

// MAC returns the neighbour's address.
func (a Adjacency) MAC() MAC { return MAC(a & macMask) }

// Port returns the number of the port that leads to the neighbour.
func (a Adjacency) Port() uint8 { return uint8(a >> xdpAdjacencyLayoutADJACENCY_PORT_SHIFT) }

// State says whether the neighbour can be sent to.
func (a Adjacency) State() AdjacencyState {
	return AdjacencyState(a >> xdpAdjacencyLayoutADJACENCY_STATE_SHIFT)
}

// Link is the value of Port.Link: the port's own address and its flags.
type Link uint64

// PortFlags describe a port.
type PortFlags uint16

// The flags of a Link.
const (
	PortEdge     = PortFlags(xdpPortFlagPORT_EDGE)
	PortOffload  = PortFlags(xdpPortFlagPORT_OFFLOAD)
	PortRedirect = PortFlags(xdpPortFlagPORT_REDIRECT)
	PortVirtual  = PortFlags(xdpPortFlagPORT_VIRTUAL)
	PortGeneric  = PortFlags(xdpPortFlagPORT_GENERIC)
)

// NewLink packs a link.
func NewLink(mac MAC, flags PortFlags) Link {
	return Link(mac) | Link(flags)<<xdpPortLayoutPORT_FLAGS_SHIFT
}

// MAC returns the port's address.
func (l Link) MAC() MAC { return MAC(l & macMask) }

// Flags returns the port's flags.
func (l Link) Flags() PortFlags { return PortFlags(l >> xdpPortLayoutPORT_FLAGS_SHIFT) }

// Counter numbers an event that the program counts.
type Counter uint8

// The program's counters.
const (
	Forwarded          = Counter(xdpCounterCOUNT_FORWARDED)
	Delivered          = Counter(xdpCounterCOUNT_DELIVERED)
	DropEdgeLabelled   = Counter(xdpCounterDROP_EDGE_LABELLED)
	DropEdgeRSVP       = Counter(xdpCounterDROP_EDGE_RSVP)
	DropTruncatedStack = Counter(xdpCounterDROP_TRUNCATED_STACK)
	DropStackTooDeep   = Counter(xdpCounterDROP_STACK_TOO_DEEP)
	DropReservedLabel  = Counter(xdpCounterDROP_RESERVED_LABEL)
	DropUnknownLabel   = Counter(xdpCounterDROP_UNKNOWN_LABEL)
	DropPortDown       = Counter(xdpCounterDROP_PORT_DOWN)
	DropNoNeighbor     = Counter(xdpCounterDROP_NO_NEIGHBOR)
	DropFrameTooLong   = Counter(xdpCounterDROP_FRAME_TOO_LONG)
	DropNoSocket       = Counter(xdpCounterDROP_NO_SOCKET)
	NumCounters        = Counter(xdpCounterCOUNTERS)
)

// Sizes are the lengths of the tables that are not fixed.
type Sizes struct {
	Slots, Tunnels int
	Prefixes       int // of each family
}

// Arrays are the tables that the program and the daemon share. A word that may
// be in use must be loaded and stored atomically.
type Arrays struct {
	Index       []uint32
	Slots       []Slot
	Adjacencies *[MaxAdjacencies]uint64
	Ports       *[MaxPorts]Port

	usages     []Usage
	processors int
}
