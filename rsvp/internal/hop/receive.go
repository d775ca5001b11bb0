package hop

// A packet passes through these stages, and changes nothing before the third:
//
//	parse         the IP header, the message, the objects that it must have
//	attribute     which neighbour sent it (sender.go)
//	authenticate  INTEGRITY (integrity.go)
//	admit         the rate limit (limits.go)
//	dispatch      Hello, Ack and Srefresh end here; the rest, if in order, go up

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"lsrd/rsvp/internal/wire"
)

// incoming is a message and what has been learnt about it.
type incoming struct {
	*wire.Message
	raw     []byte
	ip      wire.Envelope
	link    *Link
	direct  bool // it has crossed no router
	vouched bool // it came in a signed Bundle
	note    bool // it is a Hello that carries a note
	from    Peer

	hop                            netip.Addr
	integrity                      wire.Integrity
	id                             messageID
	signed, identified, ackDesired bool
	period                         time.Duration
	filters                        int
}

// Receive takes a packet from the network, and may call the hooks. It keeps no
// part of p.Data.
func (l *Layer) Receive(p Packet) {
	link := l.links[p.Interface]
	if !link.up() {
		l.discard(nil, discardLink, "")
		return
	}
	ip, raw, err := wire.ParseEnvelope(p.Data)
	var m *wire.Message
	var subs [][]byte
	if err == nil {
		m, subs, err = wire.Open(raw)
	}
	if err != nil {
		l.malformed(Peer{link.Name, ip.Src}, err)
		return
	}
	in := incoming{Message: m, raw: raw, ip: ip, link: link, direct: m.SendTTL == ip.TTL}
	if m.Type == wire.MsgBundle {
		l.receiveBundle(in, subs)
	} else {
		l.receive(&in)
	}
}

// receiveBundle treats each sub-message as if it came alone (RFC 2961 section
// 3.4). One signature on the Bundle stands for all of theirs.
func (l *Layer) receiveBundle(bundle incoming, subs [][]byte) {
	outer := bundle
	if !l.identify(&outer) {
		return
	}
	if outer.signed && len(outer.link.Keys) > 0 {
		if l.authenticate(&outer) == nil {
			return
		}
		bundle.vouched = true
	}
	for _, raw := range subs {
		m, _, err := wire.Open(raw)
		if err != nil {
			l.malformed(outer.from, err)
			continue
		}
		in := bundle
		in.Message, in.raw = m, raw
		in.Flags |= bundle.Flags
		l.receive(&in)
	}
}

func (l *Layer) receive(in *incoming) {
	if !l.identify(in) {
		return
	}
	if in.Type == wire.MsgIntegrityChallenge {
		l.answerChallenge(in)
		return
	}
	n := l.authenticate(in)
	if n == nil {
		return
	}
	n.inUse = true
	defer func() { n.inUse = false }()
	n.active, n.heardOn = l.now(), in.link.Name
	if in.Type != wire.MsgHello {
		n.alive()
	}
	in.note = l.isNote(in)
	if !n.admit(in) {
		return
	}
	n.received++
	n.negotiate(in.Flags&wire.RefreshReductionCapable != 0)
	n.dispatch(in)
}

func (l *Layer) discard(n *neighbor, why event, text string) {
	l.counters.events[why]++
	if n != nil {
		n.discarded++
		if text != "" {
			n.lastError = text
		}
	}
}

func (l *Layer) malformed(from Peer, err error) {
	why := discardMalformed
	if errors.Is(err, wire.ErrChecksum) {
		why = discardChecksum
	}
	l.discard(l.neighbors[from], why, "malformed message: "+err.Error())
}

// identify parses a message and finds its sender, or discards it.
func (l *Layer) identify(in *incoming) bool {
	l.counters.rx[in.Type]++
	err := in.parse()
	in.from = l.attribute(in)
	if err != nil {
		l.malformed(in.from, err)
		return false
	}
	if addr := in.from.Addr; !unicast(addr) || addr == l.LocalAddr(in.from) {
		l.discard(nil, discardSender, "")
		return false
	}
	return true
}

// required lists the classes without which the layer cannot handle a message.
var required = [256][]wire.Class{
	wire.MsgPath:               {wire.ClassSession, wire.ClassHop, wire.ClassTimeValues},
	wire.MsgResv:               {wire.ClassSession, wire.ClassHop, wire.ClassTimeValues},
	wire.MsgHello:              {wire.ClassHello},
	wire.MsgAck:                {wire.ClassMessageIDAck},
	wire.MsgSrefresh:           {wire.ClassMessageIDList},
	wire.MsgIntegrityChallenge: {wire.ClassChallenge},
	wire.MsgIntegrityResponse:  {wire.ClassChallenge},
}

// unnumberedHop is the IF_ID form of RSVP_HOP (RFC 3473 section 8.1.1). It is not
// supported, but the address that it starts with says whom to tell.
var unnumberedHop = wire.Kind{Class: wire.ClassHop, CType: 3}

// parse picks out the objects that concern the hop.
func (in *incoming) parse() error {
	var count [256]uint16
	for _, o := range in.Objects {
		class := o.Kind().Class
		switch o := o.(type) {
		case wire.Hop:
			in.hop = o.Addr
		case wire.Integrity:
			in.integrity, in.signed = o, true
		case wire.MessageID:
			in.id, in.identified, in.ackDesired = messageID{uint32(o.Epoch), o.ID}, true, o.AckDesired
		case wire.TimeValues:
			in.period = o.Refresh
		case wire.Unknown:
			if o.Kind() == unnumberedHop && len(o.Body) >= 4 {
				in.hop = netip.AddrFrom4([4]byte([]byte(o.Body)))
			}
			// The engine answers an unknown C-Type with an error, in the messages
			// that it sees.
			if !isState(in.Type) {
				continue
			}
		}
		count[class]++
	}
	in.filters = int(count[wire.ClassFilterSpec])
	for _, class := range required[in.Type] {
		if count[class] == 0 {
			return fmt.Errorf("%v without %v", in.Type, class)
		}
	}
	for _, class := range []wire.Class{wire.ClassHop, wire.ClassIntegrity, wire.ClassMessageID, wire.ClassTimeValues} {
		if count[class] > 1 {
			return fmt.Errorf("%v with more than one %v", in.Type, class)
		}
	}
	if isState(in.Type) && in.period == 0 {
		return fmt.Errorf("%v with no refresh period", in.Type)
	}
	return nil
}

func (n *neighbor) dispatch(in *incoming) {
	if n.takeAcks(in); in.identified {
		n.takeIdentified(in)
	} else {
		n.act(in)
	}
}

// act does what a message asks, and reports whether it was well formed.
func (n *neighbor) act(in *incoming) bool {
	l := n.layer
	switch in.Type {
	case wire.MsgAck, wire.MsgIntegrityResponse:
	case wire.MsgSrefresh:
		n.takeSummary(in)
	case wire.MsgHello:
		if in.note {
			l.hooks.Note(in.delivery())
			break
		}
		hello, _ := wire.Find[wire.Hello](in.Message)
		if !hello.Ack {
			n.sendHello(true, hello.SrcInstance, l.replyAddr(in))
		}
		n.heardRestartCap(in.Message, hello.SrcInstance)
		n.heardHello(hello.Ack, hello.SrcInstance, hello.DstInstance)
	default:
		if n.refusedID(in) {
			break
		}
		d := in.delivery()
		if isState(in.Type) {
			d.receipt = &receipt{
				from: n, id: in.id, identified: in.identified,
				refreshed: l.now(), periodMS: uint32(in.period.Milliseconds()),
				unheld: int16(min(max(in.filters, 1), math.MaxInt16)),
			}
		}
		l.hooks.Deliver(d)
		return !d.Malformed
	}
	return true
}

// replyAddr returns the address that a message was sent to, if it is known to be
// this router's.
func (l *Layer) replyAddr(in *incoming) netip.Addr {
	if dst := in.ip.Dst; dst == l.settings.RouterID ||
		slices.ContainsFunc(in.link.Addrs, func(p netip.Prefix) bool { return p.Addr() == dst }) {
		return dst
	}
	return netip.Addr{}
}

func (in *incoming) delivery() *Delivery {
	m := wire.Message{Type: in.Type, Flags: in.Flags, SendTTL: in.SendTTL, Objects: slices.DeleteFunc(in.Objects, hopLocal)}
	return &Delivery{From: in.from, Link: in.link.Name, Src: in.ip.Src, Dst: in.ip.Dst, Routed: !in.direct, Refresh: in.period, Message: m}
}
