package hop

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"lsrd/rsvp/internal/wire"
)

// Advert is a Path or Resv that this router keeps alive at a neighbour. Embed
// it; the zero value is idle. It must not be copied, nor dropped before Withdraw.
type Advert struct {
	to         *neighbor
	prev, next *Advert
	content
	flight *flight       // while in flight
	rested time.Duration // when it was last sent, while resting
	id     uint32        // its Message_Identifier, or 0
	stage  stage
	acked  bool // the neighbour has id, so an Srefresh will do
	news   bool // it is queued as a trigger, not as a refresh
	once   bool // it comes from Send
}

// content is what an advert says, in the least memory: there are two for each LSP.
type content struct {
	objects  string // encoded
	src, dst [4]byte
	timeAt   uint16 // where in objects TIME_VALUES goes
	typ      wire.MessageType
	alert    bool
}

// Active reports whether a is being refreshed.
func (a *Advert) Active() bool { return a.to != nil }

// Acknowledged reports whether the neighbour is known to have what a says now.
func (a *Advert) Acknowledged() bool { return a.Active() && a.acked }

// Advertise sends m, unless a already says just that, and keeps it refreshed.
// The layer adds TIME_VALUES, and sets the header's flags and TTL. m is not
// retained. If a was toward another neighbour, that one is refreshed no more.
func (l *Layer) Advertise(a *Advert, e Envelope, m wire.Message) error {
	c, objects, err := l.encode(e, m)
	if err != nil {
		return err
	}
	same := a.Active() && a.to.peer == e.To
	if c.objects = a.objects; same && c == a.content && string(objects) == a.objects {
		return nil
	}
	c.objects = string(objects)
	if same {
		a.content = c
		a.to.trigger(a)
		return nil
	}
	n, err := l.recipient(e.To)
	if err != nil {
		return err
	}
	l.Withdraw(a)
	n.add(a, c)
	return nil
}

// Resend sends a again in full, if it is active. One whose acknowledgment is not
// yet due is left alone: a copy would only add to a slow neighbour's queue.
func (l *Layer) Resend(a *Advert) {
	if awaited := a.flight != nil && a.id != 0 && a.flight.retries == 0; a.Active() && !awaited {
		// The caller has a back-off of its own, which the rapid retransmission to
		// a neighbour that has never spoken would multiply.
		news := a.news
		a.to.trigger(a)
		a.news = news
	}
}

// Withdraw stops refreshing a. It sends no tear: call Send after it.
func (l *Layer) Withdraw(a *Advert) {
	if a.Active() {
		a.to.remove(a)
	}
}

// Send sends a tear or an error once, reliably if the neighbour can acknowledge.
// Messages to one neighbour leave in the order of the Advertise and Send calls.
//
// The exception is an error that answers the message being delivered, while many
// are waiting. It leaves at once and is not repeated, or a flood from senders that
// never acknowledge would fill the memory. Their next attempt draws another.
func (l *Layer) Send(e Envelope, m wire.Message) error {
	c, objects, err := l.encode(e, m)
	if err != nil {
		return err
	}
	n, err := l.recipient(e.To)
	if err != nil {
		return err
	}
	c.objects = string(objects)
	if n.inUse && isError(m.Type) && l.backlog >= crowdedBacklog {
		n.transmitAdvert(&Advert{content: c})
		return nil
	}
	if n.backlog >= maxBacklog {
		l.counters.events[unsentBacklog]++
		return fmt.Errorf("%w %v", errBacklog, e.To.Addr)
	}
	n.backlog++
	l.backlog++
	n.add(&Advert{once: true}, c)
	return nil
}

// Recant stops the retransmission of errors like m: of its type, session and sender. A
// neighbour cannot tell that one which arrives late has been overtaken by a Resv.
func (l *Layer) Recant(to Peer, m wire.Message) {
	n := l.neighbors[to]
	if n == nil || n.backlog == 0 {
		return
	}
	var names []string
	for _, o := range m.Objects {
		if class := o.Kind().Class; class == wire.ClassSession || class == wire.ClassSenderTemplate {
			names = append(names, string(wire.AppendObject(nil, o)))
		}
	}
	for a := n.adverts[inFlight].head; a != nil; {
		next := a.next
		if a.typ == m.Type && !slices.ContainsFunc(names, func(name string) bool { return !strings.Contains(a.objects, name) }) {
			n.remove(a)
		}
		a = next
	}
}

// Backlogged reports whether a message given to Send is still waiting, for its
// turn or for an acknowledgment.
func (l *Layer) Backlogged() bool { return l.backlog > 0 }

func (n *neighbor) add(a *Advert, c content) {
	a.to, a.content, a.stage, a.news = n, c, queued, true
	n.adverts[queued].push(a)
	n.retain()
	n.wake()
}

func (l *Layer) recipient(p Peer) (*neighbor, error) {
	if n := l.neighbors[p]; n != nil {
		return n, nil
	}
	l.makeRoom()
	if n := l.neighbor(p, maxNeighbors); n != nil {
		return n, nil
	}
	l.counters.events[unsentTableFull]++
	return nil, fmt.Errorf("%w at %d entries", errTableFull, maxNeighbors)
}

// isState reports whether a message makes soft state.
func isState(t wire.MessageType) bool { return t == wire.MsgPath || t == wire.MsgResv }

func isError(t wire.MessageType) bool { return t == wire.MsgPathErr || t == wire.MsgResvErr }

// hopLocal reports whether an object goes no further than the next router.
func hopLocal(o wire.Object) bool {
	switch o.(type) {
	case wire.Integrity, wire.MessageID, wire.MessageIDAck, wire.MessageIDNack, wire.TimeValues:
		return true
	}
	return false
}

// encode checks a message from the engine. Its objects are returned apart, in
// the scratch buffer, so that an unchanged advert costs no allocation.
func (l *Layer) encode(e Envelope, m wire.Message) (content, []byte, error) {
	if e.To.Link != "" && l.links[e.To.Link] == nil {
		return content{}, nil, fmt.Errorf("%w %q", errUnknownLink, e.To.Link)
	}
	e = l.complete(e)
	if !unicast(e.To.Addr) || !e.Src.Is4() || !e.Dst.Is4() {
		return content{}, nil, fmt.Errorf("%w: from %v to %v by way of %v", errAddress, e.Src, e.Dst, e.To.Addr)
	}
	c := content{src: e.Src.As4(), dst: e.Dst.As4(), typ: m.Type, alert: e.RouterAlert}
	b := l.scratch[:0]
	for _, o := range m.Objects {
		if hopLocal(o) {
			continue
		}
		b = wire.AppendObject(b, o)
		if class := o.Kind().Class; class == wire.ClassSession || class == wire.ClassHop {
			c.timeAt = uint16(len(b)) // RFC 2205 sections 3.1.3 and 3.1.4
		}
	}
	l.scratch = b

	// Leave room for all that may be added, so that what fits now still fits
	// after the neighbour turns out capable or the key rolls over.
	link := l.link(e.To)
	size := overhead(link, e.RouterAlert) + len(b)
	if isState(m.Type) {
		size += timeValuesLen
	}
	if l.settings.RefreshReduction {
		size += messageIDLen
	}
	if size > link.mtu() {
		l.counters.events[unsentTooBig]++
		return content{}, nil, fmt.Errorf("%w: a %v of %d bytes, MTU %d", errTooBig, m.Type, size, link.mtu())
	}
	return c, b, nil
}
