package fib

import (
	"time"

	"lsrd/internal/seq"
)

// StreamID names the state behind an entry's stages. The entries of a router
// that give the same ID share it, as two instances of a tunnel do during
// make-before-break. It outlives their updates, and ends with the last of them.
type StreamID uint64

// Stages are the stateful steps that an entry's packets take, which package
// stream executes. The zero value of each field leaves that stage out. Stages
// must stay comparable, and does not change once it is in a Change.
//
// Unless Number is set, the packets are sequenced when they arrive, and Local
// delivers their payload.
type Stages struct {
	Stream StreamID
	// Number makes sequenced packets of what enters.
	Number  bool
	Encode  Encode
	Split   Split
	Decode  Decode
	Order   Order
	Reroute Reroute
	// Aside are the branches that a packet takes only when a stage says so.
	Aside  Branches
	Repair Repair
}

// Order drops duplicates and restores order.
type Order struct {
	// Size bounds the bytes that wait, and Wait how long each does.
	Size int
	Wait time.Duration
	// Brief, if set, replaces Wait while there is neither a repair to wait for nor a
	// packet with the mark seq.Overtaking.
	Brief time.Duration
	// AtOnce only drops duplicates.
	AtOnce bool
	// Merge orders what goes Out as well. Otherwise that passes as it comes.
	Merge bool
}

// Memory returns the bytes of buffer that the stages need.
func (s *Stages) Memory() int {
	return s.Encode.Size + s.Decode.Memory() + s.Order.Size + s.Reroute.Guard.Size
}

// Branches selects from an entry's NHLFEs: bit i stands for the ith. A Backup is
// used in place of Out[0] as ever, or can be selected itself.
type Branches uint64

// FirstBranches selects Out[:n].
func FirstBranches(n int) Branches { return 1<<n - 1 }

// Signal passes between a stream and the control plane: an event on the way up,
// and a command on the way down. Kind says which other fields count.
type Signal struct {
	Stream StreamID
	Kind   SignalKind
	// First and Count name a run of packets.
	First seq.ID
	Count int
	// Key and Via name an entry of the stream, and one of its next hops.
	Key Key
	Via NextHop
	// Message is from, or for, the same stream at another router.
	Message string
	// Ticket comes back unread in the event that answers a command.
	Ticket any
}

// SignalKind says what a Signal means.
type SignalKind uint8

const (
	// Renumbered is the event that the packets have a new epoch, that of First.
	Renumbered SignalKind = iota + 1
	// Diverted is the event that a segment's first router sends a backlog on its backup.
	Diverted
	// Drained is the event that it uses the backup, and has no backlog.
	Drained
	// Restored is the event that it uses the working path alone.
	Restored
	// RepairRequest is a GReq. As an event it is for the previous gossip hop of Key.
	// As a command it has come from behind Via, and has a Ticket.
	RepairRequest
	// RepairAck is the GAck that answers it.
	RepairAck
)
