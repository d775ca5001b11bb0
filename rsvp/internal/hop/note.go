package hop

import (
	"slices"

	"lsrd/rsvp/internal/wire"
)

// A note is an object that rides in a Hello, as GLRP's requests do. It is signed
// like any message, but skips the queue and is never repeated. Its Hello takes no
// part in liveness and draws no acknowledgment. Notes have a rate limit of their
// own in each direction, so they cannot crowd out the Hellos that do.

// SendNote sends o in a Hello request, or an ack, with the next Flush. The peer
// need not be adjacent. A note that cannot be sent is counted.
func (l *Layer) SendNote(to Peer, ack bool, o wire.Object) {
	if !unicast(to.Addr) {
		l.counters.events[unsentAddress]++
		return
	}
	n, err := l.recipient(to)
	if err != nil {
		return
	}
	n.active = l.now()
	if !n.limits.notesOut.Allow(l.now(), 1) {
		l.counters.events[unsentRate]++
		return
	}
	n.introduce()
	// The instances are the true ones, for a receiver that sees only a Hello.
	l.transmit(n.outgoing(wire.MsgHello, wire.Hello{Ack: ack, SrcInstance: n.hello.ours, DstInstance: n.hello.theirs}, o))
}

func (l *Layer) isNote(in *incoming) bool {
	return in.Type == wire.MsgHello && l.hooks.IsNote != nil && slices.ContainsFunc(in.Objects, l.hooks.IsNote)
}
