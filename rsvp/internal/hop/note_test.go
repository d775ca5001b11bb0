package hop

import (
	"testing"
	"time"

	"lsrd/rsvp/internal/wire"
)

var aNote = wire.Unknown{Class: 254, CType: 3, Body: "note"}

// takeNotes has r count the notes that it is given.
func (r *router) takeNotes() *int {
	count := new(int)
	r.hooks.IsNote = func(o wire.Object) bool { return o.Kind() == aNote.Kind() }
	r.hooks.Note = func(*Delivery) { *count++ }
	return count
}

// In: nothing but notes, with a strange instance. Out: each is handed up and none
// is answered; the neighbour has not restarted, and goes down on time.
func TestNotesTakeNoPartInLiveness(t *testing.T) {
	r := greeted(t).a
	notes := r.takeNotes()
	for range 5 {
		r.hear(message(wire.MsgHello, capable, wire.Hello{SrcInstance: 99}, aNote))
		want(t, "answers", len(r.flush()), 0)
		r.run(time.Second)
	}
	want(t, "notes", *notes, 5)
	wantAll(t, "changes", r.changes, NeighborDown)
}

func TestNotesHaveTheirOwnRateLimit(t *testing.T) {
	r := alone(t, Settings{MaxMessageRate: 10})
	notes := r.takeNotes()
	for range minUpkeepRate + 7 {
		r.hear(message(wire.MsgHello, 0, wire.Hello{SrcInstance: 1}, aNote))
		r.SendNote(peerB, false, aNote)
	}
	want(t, "notes taken", *notes, minUpkeepRate)
	want(t, "notes sent", len(r.flush()), minUpkeepRate)
	r.wantCount("discard_rate", 7)
	r.wantCount("unsent_rate", 7)

	r.hear(message(wire.MsgHello, 0, wire.Hello{SrcInstance: 1}))
	want(t, "answers to a plain Hello", len(r.flush()), 1)
}

func TestNoteToARouterThatIsNotAdjacentIsRouted(t *testing.T) {
	r := alone(t, plain)
	r.SendNote(Peer{Addr: farAway}, false, aNote)
	s := r.flush()[0]
	want(t, "interface", s.Interface, "")
	want(t, "IP header", s.ip, wire.Envelope{Src: r.settings.RouterID, Dst: farAway, TTL: sendTTL})
}
