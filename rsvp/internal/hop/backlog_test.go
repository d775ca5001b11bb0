package hop

import (
	"testing"
	"time"

	"lsrd/rsvp/internal/wire"
)

func TestRefusalsOfAFloodDoNotPileUp(t *testing.T) {
	const flood = 5 * crowdedBacklog
	r := alone(t, reduced)
	r.deliver = func(d *Delivery) {
		session, _ := wire.Find[wire.LSPSession](&d.Message)
		must(t, r.Send(Envelope{To: d.From}, lsp(wire.MsgPathErr, addrA, int(session.TunnelID), 0)))
	}
	for i := range flood {
		r.hear(fromB(wire.MsgPath, i, uint32(1+i)))
	}
	want(t, "waiting", r.backlog, crowdedBacklog)

	// An error that answers no message still waits its turn.
	must(t, r.Send(Envelope{To: peerB}, lsp(wire.MsgPathErr, addrA, flood, 0)))
	want(t, "waiting", r.backlog, crowdedBacklog+1)

	refused := map[wire.LSPSession]bool{}
	for _, session := range objects[wire.LSPSession](only(r.run(time.Minute), wire.MsgPathErr)) {
		refused[session] = true
	}
	want(t, "refused", len(refused), flood+1)
	want(t, "still waiting", r.Backlogged(), false)
}
