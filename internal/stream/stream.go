// Package stream executes the stateful stages of forwarding entries
// ([fib.Stages]). It has no sockets, clocks or goroutines: the workers and the
// simulator each own a [Set], give it packets and the time, and are its [Host].
//
// A packet takes the stages in the order of newStages. Each has a file of its
// own, and acts only for the entries that ask for it. Nothing allocates per
// packet.
package stream

import (
	"math/bits"
	"time"

	"lsrd/internal/bucket"
	"lsrd/internal/fib"
	"lsrd/internal/seq"
)

// Host is the router around a Set. Its methods must not call the Set, and do not
// keep the bytes that they are given.
type Host interface {
	// Send sends p.Data beneath the labels of each of p.Branches of m's entry.
	Send(m *Member, p Packet)
	// Deliver hands the router a payload that has left its LSP.
	Deliver(t seq.Type, payload []byte)
	// Room reports whether Send and Deliver can take one more packet of m.
	Room(m *Member) bool
	// Reachable reports whether the next hop of m's one branch b can be sent to.
	Reachable(m *Member, b fib.Branches) bool
	// Congested reports whether one more packet of m would push an earlier one out
	// of the queue of any of some branches.
	Congested(m *Member, some fib.Branches) bool
	// Buffer returns space for the longest packet, from which Send is cheapest.
	// Send overwrites it when it is given other bytes.
	Buffer() []byte
	// Notify passes an event to the control plane. It may be lost.
	Notify(fib.Signal)
}

// Packet is a packet on its way through the stages.
type Packet struct {
	// Data is what lies beneath the LSP's label. The stages may write to it.
	Data []byte
	// Type is that of Data until it has been numbered.
	Type seq.Type
	// TC and TTL are for the label that it leaves with. This hop is counted.
	TC, TTL uint8
	// Branches and Local are where it has yet to go.
	Branches fib.Branches
	Local    bool
	// Expendable asks a queue that is filling up to drop it before the others.
	Expendable bool
}

// set is *p = *q, field by field. To read in wider pieces what has just been written
// stalls the processor, which is also why the stages are given a pointer.
func (p *Packet) set(q *Packet) {
	p.Data, p.Type, p.TC, p.TTL = q.Data, q.Type, q.TC, q.TTL
	p.Branches, p.Local, p.Expendable = q.Branches, q.Local, q.Expendable
}

// maxTTL starts a label of the pipe model.
const maxTTL = 255

// Member is an entry that has a part in a stream.
type Member struct {
	Key   fib.Key
	Entry fib.Entry
	// Handle is the host's own way to find the entry.
	Handle uint32

	stream *stream
	// takes has a bit for each stage that concerns the entry.
	takes    uint
	gossip   *gossip // if it asks for repair
	straight bool
}

// route has a packet go wherever m's entry leads.
func (m *Member) route(p *Packet) { p.Branches, p.Local = m.onward(), m.Entry.Local }

// onward returns the branches that lead on down the LSP.
func (m *Member) onward() fib.Branches {
	return fib.FirstBranches(len(m.Entry.Out)) &^ m.Entry.Stages.Aside
}

// A stage is one step of a stream. It embeds noStage for what it does not need.
type stage interface {
	// leave comes before a member changes to next, or goes if that is nil, while
	// its old entry can still be sent by.
	leave(m *Member, next *fib.Entry)
	// configure follows each change to the members.
	configure()
	// concerns reports whether input is to see the packets of such an entry.
	concerns(*fib.Stages) bool
	// input takes a packet, leaves in it what is for the next stage, and reports
	// whether there is any. It does not keep p.
	input(m *Member, p *Packet) (more bool)
	// release passes on the held packets that are due, with stream.after, for as
	// long as stream.room allows.
	release()
	// deadline returns when release will next have work, or bucket.Never.
	deadline() time.Duration
	command(c fib.Signal)
	// count adds the stage's counters: those that concern m, or all if m is nil.
	count(m *Member, c Counters)
}

const numStages = 9

// newStages lists the stages, in the order in which a packet takes them.
func newStages(s *stream) [numStages]stage {
	s.number, s.encode, s.decode = &numberStage{stream: s}, &encodeStage{stream: s}, &decodeStage{stream: s}
	s.order, s.guard, s.repair = &orderStage{stream: s}, &guardStage{stream: s}, &repairStage{stream: s}
	return [...]stage{
		gapStage{},
		s.number,
		s.encode,
		splitStage{},
		s.decode,
		s.order,
		&mergeStage{stream: s},
		s.guard,
		s.repair,
	}
}

type noStage struct{}

func (noStage) leave(*Member, *fib.Entry) {}
func (noStage) configure()                {}
func (noStage) release()                  {}
func (noStage) deadline() time.Duration   { return bucket.Never }
func (noStage) command(fib.Signal)        {}
func (noStage) count(*Member, Counters)   {}

// stream is the state under one fib.StreamID.
type stream struct {
	*Set
	id      fib.StreamID
	members []*Member // oldest first
	stages  [numStages]stage
	// used are the stages that have ever had a part, and so may hold something.
	used []stage
	// These are among the stages. The last works with the others.
	number *numberStage
	encode *encodeStage
	decode *decodeStage
	order  *orderStage
	guard  *guardStage
	repair *repairStage

	due   time.Duration // no later than the stages' deadline
	place int           // in Set.agenda
	// quota is how many more held packets may leave in the call at hand.
	quota int

	malformed uint64
}

// pass takes the packet in hand at a stage through the rest of them, and then to
// where it is still to go.
func (s *stream) pass(first int, m *Member) {
	p := &s.inHand[first]
	for left := m.takes >> first << first; left != 0; left &= left - 1 {
		// A guard has a way for a packet even when its entry leads nowhere.
		if !s.stages[bits.TrailingZeros(left)].input(m, p) || p.Branches == 0 && !p.Local && !guardOf(m).On {
			return
		}
	}
	if s.branchOff(m, p); !p.Local {
		return
	}
	// Whichever stage put the packet in order has checked that it is intact.
	if plain, err := seq.Parse(p.Data); err != nil {
		s.malformed++
	} else if plain.Type() != seq.Control {
		s.host.Deliver(plain.Type(), plain.Payload())
	}
}

// after passes a packet to the stages that follow from.
func (s *stream) after(from stage, m *Member, p Packet) {
	i := 0
	for s.stages[i] != from {
		i++
	}
	s.quota--
	s.inHand[i+1].set(&p)
	s.pass(i+1, m)
}

// branchOff sends p on its branches now, and leaves it none.
func (s *stream) branchOff(m *Member, p *Packet) {
	if p.Branches != 0 {
		if m.gossip != nil && !encodes(m.Entry.Stages) { // else gapStage has shown it, uncoded
			m.gossip.sending(m, p)
		}
		s.host.Send(m, *p)
		p.Branches = 0
	}
}

// room reports whether a held packet may leave by m now.
func (s *stream) room(m *Member) bool { return s.quota > 0 && s.host.Room(m) }

// newest returns the latest member for whose stages has is true, or nil.
func (s *stream) newest(has func(*fib.Stages) bool) *Member {
	for i := len(s.members) - 1; i >= 0; i-- {
		if has(s.members[i].Entry.Stages) {
			return s.members[i]
		}
	}
	return nil
}

// never turns the answer of a Deadline method into that of stage.deadline.
func never(at time.Duration, ok bool) time.Duration {
	if !ok {
		return bucket.Never
	}
	return at
}
