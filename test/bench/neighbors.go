package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"
)

// neighbors are the least of RSVP-TE (RFC 3209) that sets up LSPs through the
// loop's router: a head behind one port, and a tail behind the other. Real daemons
// would need the cores, and the port that the reflector is on.
type neighbors struct {
	loop   *loop
	socket int // a packet socket: the kernel would not route between its own addresses
	buf    []byte
	// paths counts the LSPs begun, and reserved has the SESSION of each that is up.
	paths    int
	reserved map[string]bool
}

const (
	pathMessage, resvMessage       = 1, 2
	rsvpHeaderLen, objectHeaderLen = 8, 4
	rsvpTTL                        = 255

	generalService, controlledLoadService = 1, 5
	sharedExplicit                        = 0x12
	enterpriseNumberLen                   = 4
)

// Objects, as their class and C-Type. The last three are in docs/wire-format.md.
const (
	session        = 1<<8 | 7
	rsvpHop        = 3<<8 | 1
	timeValues     = 5<<8 | 1
	style          = 8<<8 | 1
	flowspec       = 9<<8 | 2
	filterSpec     = 10<<8 | 7
	senderTemplate = 11<<8 | 7
	senderTSpec    = 12<<8 | 2
	labelObject    = 16<<8 | 1
	labelRequest   = 19<<8 | 1
	explicitRoute  = 20<<8 | 1
	sequenced      = 253<<8 | 1
	gPath          = 254<<8 | 1
	gResv          = 254<<8 | 2
)

var be = binary.BigEndian

func (l *loop) newNeighbors() (*neighbors, error) {
	n := &neighbors{loop: l, buf: make([]byte, 2048), reserved: map[string]bool{}}
	err := l.back.ns.do(func() (err error) {
		n.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, int(ipProtocol))
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	l.cleanup.push(func() error { return unix.Close(n.socket) })
	return n, unix.SetsockoptInt(n.socket, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 4<<20)
}

var ipProtocol = binary.NativeEndian.Uint16(be.AppendUint16(nil, unix.ETH_P_IP))

// signal begins LSPs until there are total, and answers what has come. It never waits.
func (n *neighbors) signal(total int) error {
	for ; n.paths < total; n.paths++ {
		if err := n.sendPath(); err != nil {
			return err
		}
	}
	for {
		size, err := unix.Read(n.socket, n.buf)
		if errors.Is(err, unix.EAGAIN) {
			return nil
		} else if err != nil {
			return err
		}
		switch kind, objects := readRSVP(n.buf[:size]); {
		case kind == resvMessage && objects[labelObject] != nil:
			n.reserved[string(objects[session])] = true
		case kind == pathMessage && len(objects[rsvpHop]) == 8:
			if err := n.answer(objects); err != nil {
				return err
			}
		}
	}
}

func (n *neighbors) sendPath() error {
	strict := func(e end) []byte { return slices.Concat([]byte{1, 8}, e.addr().AsSlice(), []byte{32, 0}) }
	head := reflectorOut.addr().AsSlice()
	return n.send(&n.loop.back, reflectorOut, routerIn, pathMessage,
		object(session, reflectorIn.addr().AsSlice(), words(uint32(uint16(n.paths)), uint32(n.paths>>16))),
		object(rsvpHop, head, words(0)),
		refreshPeriod(),
		object(explicitRoute, strict(routerIn), strict(reflectorIn)),
		object(labelRequest, words(unix.ETH_P_IP)),
		object(senderTemplate, head, words(1)),
		object(senderTSpec, noBandwidth(generalService)))
}

// answer gives every LSP the same label, and consents to sequencing and to GLRP.
func (n *neighbors) answer(path map[uint16][]byte) error {
	tail := reflectorIn.addr().AsSlice()
	var extensions []byte
	if g := path[gPath]; len(g) > enterpriseNumberLen {
		const fromTail = 1
		extensions = slices.Concat(object(sequenced, path[sequenced]),
			object(gResv, g[:enterpriseNumberLen+1], []byte{fromTail, 0, 0}, tail, tail))
	}
	return n.send(&n.loop.mirror, reflectorIn, routerOut, resvMessage,
		object(session, path[session]),
		object(rsvpHop, tail, path[rsvpHop][4:]),
		refreshPeriod(),
		extensions,
		object(style, words(sharedExplicit)),
		object(flowspec, noBandwidth(controlledLoadService)),
		object(filterSpec, path[senderTemplate]),
		object(labelObject, words(uint32(outLabel))))
}

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = be.AppendUint32(b, v)
	}
	return b
}

func object(kind uint16, fields ...[]byte) []byte {
	body := slices.Concat(fields...)
	return append(words(uint32(objectHeaderLen+len(body))<<16|uint32(kind)), body...)
}

// refreshPeriod is so long that no refresh falls due.
func refreshPeriod() []byte { return object(timeValues, words(uint32(time.Hour.Milliseconds()))) }

// noBandwidth is a token bucket (RFC 2210 section 3.1) with no rate, for packets of up to 1,500 bytes.
func noBandwidth(service uint32) []byte { return words(7, service<<24|6, 127<<24|5, 0, 0, 0, 0, 1500) }

func (n *neighbors) send(by *port, from, to end, kind byte, objects ...[]byte) error {
	message := append([]byte{1 << 4, kind, 0, 0, rsvpTTL, 0, 0, 0}, slices.Concat(objects...)...)
	be.PutUint16(message[6:], uint16(len(message)))
	be.PutUint16(message[2:], gopacket.FoldChecksum(gopacket.ComputeChecksum(message, 0)))
	ip := &layers.IPv4{Version: 4, TTL: rsvpTTL, Protocol: unix.IPPROTO_RSVP, SrcIP: from.addr().AsSlice(), DstIP: to.addr().AsSlice()}
	if kind == pathMessage {
		const routerAlert = 148
		ip.DstIP, ip.Options = reflectorIn.addr().AsSlice(), []layers.IPv4Option{{OptionType: routerAlert, OptionLength: 4, OptionData: []byte{0, 0}}}
	}
	link := &unix.SockaddrLinklayer{Ifindex: by.index, Protocol: ipProtocol, Halen: 6}
	copy(link.Addr[:], to.mac())
	return unix.Sendto(n.socket, serialize(ip, gopacket.Payload(message)), 0, link)
}

// readRSVP returns the type of the message in an IP packet, or 0, and its objects' bodies.
func readRSVP(packet []byte) (kind byte, objects map[uint16][]byte) {
	var ip layers.IPv4
	if ip.DecodeFromBytes(packet, gopacket.NilDecodeFeedback) != nil || ip.Protocol != unix.IPPROTO_RSVP || len(ip.Payload) < rsvpHeaderLen {
		return 0, nil
	}
	objects = map[uint16][]byte{}
	for rest := ip.Payload[rsvpHeaderLen:]; len(rest) >= objectHeaderLen; {
		size := int(be.Uint16(rest))
		if size < objectHeaderLen || size > len(rest) {
			return 0, nil
		}
		objects[be.Uint16(rest[2:])], rest = rest[objectHeaderLen:size], rest[size:]
	}
	return ip.Payload[1], objects
}
