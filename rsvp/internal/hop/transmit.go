package hop

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"time"

	"lsrd/rsvp/internal/wire"
)

// Encoded sizes.
const (
	ipHeaderLen   = 20
	timeValuesLen = 8
	messageIDLen  = 12 // an ACK or a NACK too
	idListLen     = 8  // a MESSAGE_ID_LIST less its identifiers
	idLen         = 4

	// MaxOverhead is the most that a message grows on its way into a packet.
	MaxOverhead = wire.MaxEnvelopeLen + timeValuesLen + messageIDLen + wire.IntegrityLen + sha256.Size
)

const (
	sendTTL = 255
	// ackDelay is how long an acknowledgment waits for others to share its message.
	ackDelay = 5 * time.Millisecond
)

// overhead returns the most that a packet on link holds besides the objects.
func overhead(link *Link, routerAlert bool) int {
	size := ipHeaderLen
	if routerAlert {
		size = wire.MaxEnvelopeLen
	}
	integrity := 0
	for _, k := range link.keys() {
		integrity = max(integrity, wire.IntegrityLen+k.Algorithm.size())
	}
	return size + wire.HeaderLen + integrity
}

// room returns how many bytes of objects fit a message to the neighbour.
func (n *neighbor) room() int {
	link := n.layer.link(n.peer)
	return link.mtu() - overhead(link, false)
}

func (n *neighbor) summaryRoom() int { return max(1, (n.room()-idListLen)/idLen) }

// complete fills in the addresses that were left to their defaults.
func (l *Layer) complete(e Envelope) Envelope {
	if !e.Src.IsValid() {
		e.Src = l.LocalAddr(e.To)
	}
	if !e.Dst.IsValid() {
		e.Dst = e.To.Addr
	}
	return e
}

// outgoing is a message on its way into a packet.
type outgoing struct {
	Envelope
	wire.Message
	encoded []byte // more objects
	link    *Link  // whose keys and MTU apply
	key     *Key   // if not the link's signing key
}

func (n *neighbor) outgoing(t wire.MessageType, objects ...wire.Object) outgoing {
	return outgoing{
		Envelope: Envelope{To: n.peer},
		Message:  wire.Message{Type: t, Objects: objects},
		link:     n.layer.link(n.peer),
	}
}

// transmit signs a message and makes it a packet, or counts why not.
func (l *Layer) transmit(o outgoing) bool {
	if o.To.Link != "" && !o.link.up() {
		l.counters.events[unsentLinkDown]++
		return false
	}
	o.Envelope, o.SendTTL = l.complete(o.Envelope), sendTTL
	if o.Type == wire.MsgHello && o.To.Link != "" {
		o.SendTTL = 1 // RFC 3209 section 5.1
	}
	if l.settings.RefreshReduction {
		o.Flags = wire.RefreshReductionCapable
	}
	l.message = append(o.Append(l.message[:0]), o.encoded...)
	msg := l.message
	if keys := o.link.keys(); len(keys) == 0 || o.Type == wire.MsgIntegrityChallenge {
		wire.Seal(msg)
	} else if msg = l.sign(msg, keys, o.key); msg == nil {
		return l.unsent(o.To, unsentNoKey, "no key of the link is valid yet")
	}
	ip := wire.Envelope{Src: o.Src, Dst: o.Dst, TTL: o.SendTTL, RouterAlert: o.RouterAlert}
	data, err := ip.Append(make([]byte, 0, wire.MaxEnvelopeLen+len(msg)), msg)
	if err != nil {
		return l.unsent(o.To, unsentAddress, err.Error())
	}
	if mtu := o.link.mtu(); len(data) > mtu { // it has shrunk since Advertise
		return l.unsent(o.To, unsentTooBig, fmt.Sprintf("a %v of %d bytes does not fit the MTU of %d", o.Type, len(data), mtu))
	}
	l.out = append(l.out, Packet{Interface: o.To.Link, NextHop: o.To.Addr, Data: data})
	l.counters.tx[o.Type]++
	if n := l.neighbors[o.To]; n != nil {
		n.transmitted++
	}
	return true
}

func (l *Layer) unsent(to Peer, why event, text string) bool {
	l.counters.events[why]++
	if n := l.neighbors[to]; n != nil {
		n.lastError = "not sent: " + text
	}
	return false
}

func (n *neighbor) transmitAdvert(a *Advert) bool {
	l := n.layer
	n.greet()
	n.introduce()
	o := n.outgoing(a.typ)
	o.Src, o.Dst, o.RouterAlert = netip.AddrFrom4(a.src), netip.AddrFrom4(a.dst), a.alert
	b := l.scratch[:0]
	if a.id != 0 {
		b = wire.AppendObject(b, wire.MessageID{AckDesired: true, Epoch: wire.Epoch(l.epoch), ID: a.id})
	}
	b = append(b, a.objects[:a.timeAt]...)
	if isState(a.typ) {
		b = wire.AppendObject(b, wire.TimeValues{Refresh: l.period})
	}
	b = append(b, a.objects[a.timeAt:]...)
	if label, ok := n.restart.labels[a]; ok {
		b = wire.AppendObject(b, label)
	}
	o.encoded, l.scratch = b, b
	return l.transmit(o)
}

func (n *neighbor) sendSummary(ids []uint32) {
	n.layer.transmit(n.outgoing(wire.MsgSrefresh, wire.MessageIDList{Epoch: wire.Epoch(n.layer.epoch), IDs: ids}))
}

// sendHello sends a Hello from the address src, or the default if that is zero.
func (n *neighbor) sendHello(ack bool, theirs uint32, src netip.Addr) {
	o := n.outgoing(wire.MsgHello, wire.Hello{Ack: ack, SrcInstance: n.hello.ours, DstInstance: theirs})
	o.Src, o.Objects = src, append(o.Objects, n.layer.restartCap()...)
	n.restart.greeted = true
	n.layer.transmit(o)
}

// queueAck adds a MESSAGE_ID_ACK or a MESSAGE_ID_NACK to the next Ack message.
func (n *neighbor) queueAck(o wire.Object) {
	n.acks = append(n.acks, o)
	switch {
	case (len(n.acks)+1)*messageIDLen > n.room():
		n.sendAcks()
	case !n.ackTimer.Running():
		n.layer.timers.Reset(&n.ackTimer, ackDelay)
	}
}

func (n *neighbor) sendAcks() {
	n.greet()
	n.layer.timers.Stop(&n.ackTimer)
	n.layer.transmit(n.outgoing(wire.MsgAck, n.acks...))
	n.acks = n.acks[:0]
}
