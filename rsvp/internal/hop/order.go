package hop

import (
	"encoding/binary"
	"hash/fnv"
	"slices"
	"time"

	"lsrd/rsvp/internal/timer"
	"lsrd/rsvp/internal/wire"
)

const (
	// orderMemory is how long, at least, the last identifier for an LSP is kept.
	// It outlasts rapid retransmission. A message that is later still is taken as
	// news, and put right by the NACK that the next Srefresh draws.
	orderMemory = 15 * time.Second
	// maxOrdered bounds each of the two generations.
	maxOrdered = 1 << 18
)

// ordering remembers a neighbour's latest MESSAGE_ID for each LSP that it has
// spoken of lately. Unlike the LSP's state it outlives a tear, so that a Path
// which the tear overtook does not bring the LSP back (RFC 2961 section 4.5).
type ordering struct {
	young, old map[subject]messageID
	timer      timer.Timer
}

// subject is a hash of what a message is about.
type subject uint64

type verdict uint8

const (
	inOrder verdict = iota
	repeated
	overtaken
)

// subjects returns one subject for each LSP of a Path, a Resv or a tear. Any
// other message is its own subject: one error does not replace another.
func (l *Layer) subjects(in *incoming) []subject {
	var class wire.Class
	b := l.scratch[:0]
	switch in.Type {
	case wire.MsgPath, wire.MsgPathTear:
		class = wire.ClassSenderTemplate
	case wire.MsgResv, wire.MsgResvTear:
		class = wire.ClassFilterSpec
	default:
		return []subject{subjectOf(binary.BigEndian.AppendUint32(b, in.id.id))}
	}
	if i := slices.IndexFunc(in.Objects, func(o wire.Object) bool { return o.Kind().Class == wire.ClassSession }); i >= 0 {
		b = wire.AppendObject(b, in.Objects[i])
	}
	var all []subject
	for _, o := range in.Objects {
		if o.Kind().Class == class {
			all = append(all, subjectOf(wire.AppendObject(b, o)))
		}
	}
	if all == nil {
		all = append(all, subjectOf(append(b, byte(class))))
	}
	return all
}

func subjectOf(b []byte) subject {
	h := fnv.New64a()
	h.Write(b)
	return subject(h.Sum64())
}

// judge places a message that has a MESSAGE_ID among those before it, and returns
// the subjects on which it is the latest word.
func (n *neighbor) judge(in *incoming) (verdict, []subject) {
	o := &n.order
	subjects := n.layer.subjects(in)
	total, again := len(subjects), false
	subjects = slices.DeleteFunc(subjects, func(s subject) bool {
		last, ok := o.young[s]
		if !ok {
			last, ok = o.old[s]
		}
		again = again || ok && last == in.id
		return ok && last.epoch == in.id.epoch && int32(last.id-in.id.id) > 0
	})
	// A Resv must not revive any of its LSPs. A tear counts while one is left.
	if len(subjects) == 0 || len(subjects) < total && isState(in.Type) {
		return overtaken, nil
	}
	if again {
		return repeated, subjects
	}
	return inOrder, subjects
}

func (n *neighbor) remember(subjects []subject, id messageID) {
	o := &n.order
	if o.young == nil {
		o.young = map[subject]messageID{}
	}
	for _, s := range subjects {
		o.young[s] = id
	}
	if len(o.young) >= maxOrdered {
		n.ageOrder()
	} else if !o.timer.Running() {
		n.layer.timers.Reset(&o.timer, orderMemory)
	}
}

func (n *neighbor) ageOrder() {
	o := &n.order
	if o.old, o.young = o.young, nil; o.old != nil {
		n.layer.timers.Reset(&o.timer, orderMemory)
	}
}

// noteEpoch sees a restart in a new epoch, but not in a late message from the
// one before.
func (n *neighbor) noteEpoch(epoch uint32) {
	if epoch == n.formerEpoch {
		return
	}
	known := n.epochKnown
	if n.epochKnown = true; epoch == n.epoch {
		return
	}
	n.epoch, n.formerEpoch = epoch, n.epoch
	if known {
		n.hello.theirs = 0 // one restart, one report
		n.restarted(false)
	}
}
