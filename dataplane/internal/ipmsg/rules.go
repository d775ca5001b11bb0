package ipmsg

import (
	"errors"
	"net/netip"
)

// The reasons, besides ErrMalformed, for which no ICMP error may be sent
// (RFC 1812 section 4.3.2.7, RFC 4443 section 2.4 (e)).
var (
	ErrAboutError    = errors.New("packet is itself an ICMP error")
	ErrLaterFragment = errors.New("packet is not the first fragment")
	ErrNotUnicast    = errors.New("packet was not sent to a single node")
	ErrBadSource     = errors.New("packet's source is not a single node")
)

// Offender is a packet that could not be forwarded. It came in a unicast frame.
type Offender struct {
	// Packet starts at the IP header.
	Packet []byte
	// Stack is the label stack exactly as it arrived; empty if it had none.
	Stack []byte
}

// Problem is what an ICMP error reports.
type Problem uint8

// The problems that a label switching router reports.
const (
	Expired  Problem = iota // see TimeExceeded
	Oversize                // see TooBig
)

// Check returns nil if an ICMP error may report the problem, else the reason.
// TimeExceeded and TooBig check for themselves; this is for a caller that
// would not spend its rate limit on a packet that gets no answer.
func (o Offender) Check(problem Problem) error {
	var d datagram
	return o.examine(&d, problem)
}

func (o Offender) examine(d *datagram, problem Problem) error {
	if err := d.parse(o.Packet); err != nil {
		return err
	}
	// RFC 4443 section 2.4 (e.3): path MTU discovery works for IPv6 multicast.
	groupsToo := d.v6 && problem == Oversize
	switch {
	case !isHost(d.src):
		return ErrBadSource
	case !groupsToo && !isHost(d.dst):
		return ErrNotUnicast
	case d.later && (!d.v6 || d.protocol == protoICMPv6):
		// IPv6 has no rule against later fragments, but one of an ICMPv6
		// message cannot be told from that of an error.
		return ErrLaterFragment
	case d.isICMPError():
		return ErrAboutError
	default:
		return nil
	}
}

// isHost reports whether address can name one node across a network.
func isHost(address []byte) bool {
	if len(address) == 4 {
		// RFC 1812 section 5.3.7: not network 0 or 127, nor class D or E.
		return address[0] != 0 && address[0] != 127 && address[0] < 224
	}
	a := netip.AddrFrom16([16]byte(address))
	return !a.Is4In6() && !a.IsUnspecified() && !a.IsLoopback() && !a.IsMulticast()
}

// isICMPError takes a message with no type, or an unknown ICMPv4 type, for an
// error: silence is the safer mistake.
func (d *datagram) isICMPError() bool {
	const redirectV6 = 137
	message := d.bytes[d.upper:]
	switch {
	case d.v6 && d.protocol == protoICMPv6:
		return len(message) == 0 || message[0] < 128 || message[0] == redirectV6
	case !d.v6 && d.protocol == protoICMP:
		return len(message) == 0 || !isQueryV4(message[0])
	default:
		return false
	}
}

func isQueryV4(icmpType uint8) bool {
	switch icmpType {
	case 0, 8, // echo
		9, 10, // router discovery
		13, 14, // timestamp
		15, 16, // information
		17, 18, // address mask
		42, 43: // extended echo
		return true
	default:
		return false
	}
}
