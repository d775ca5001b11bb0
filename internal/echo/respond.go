package echo

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/mpls"
)

// Arrival says how a request came.
type Arrival struct {
	At    time.Time
	Stack []mpls.LSE
	// Addrs are the IPv4 addresses of the interface.
	Addrs []netip.Addr
}

// Router is what a responder knows of the router that it speaks for.
type Router interface {
	ID() netip.Addr
	IsLocal(netip.Addr) bool
	// Entry says what the data plane now does with a label.
	Entry(mpls.Label) (Entry, bool)
	// Binding says what signalling knows of an LSP. If leaf is valid, only the
	// way to that leaf of a tree counts.
	Binding(f FEC, label mpls.Label, leaf netip.Addr) (Binding, bool)
}

// Entry is a forwarding entry. The Code of each mapping is Switched or NoForwarding.
type Entry struct {
	Local bool
	Out   []Mapping
}

// Code returns the return code of a router that has e for the right label.
func (e Entry) Code() Code {
	switch {
	case e.Local:
		return Egress
	case slices.ContainsFunc(e.Out, func(m Mapping) bool { return m.Code == Switched }):
		return Switched
	default:
		return NoForwarding
	}
}

// Binding is an LSP's state at a router.
type Binding struct {
	// Bound says that its packets may arrive with the label that was asked for.
	Bound bool
	// Ends says that they may leave the LSP here.
	Ends bool
	// Toward are the next hops that lead to the leaf that was asked for.
	Toward []netip.Addr
}

// Narrow returns those of a tree's branches that lead to the leaf. A lone one does,
// even if it is a backup, whose next hop is another.
func (b Binding) Narrow(out []Mapping) []Mapping {
	if len(out) == 1 {
		return out
	}
	return slices.DeleteFunc(slices.Clone(out), func(m Mapping) bool { return !slices.Contains(b.Toward, m.Interface) })
}

// Respond returns the reply to a request, unless none is due (RFC 8029 sections
// 4.4 and 4.5).
func Respond(r Router, a Arrival, request Datagram) (Datagram, bool) {
	m, err := Parse(request.Payload)
	switch {
	case errors.Is(err, ErrHeader), m.Type != Request, m.Mode != ByUDP && m.Mode != ByRouterAlert,
		!request.From.Addr().IsGlobalUnicast(),
		m.Flags&OnlyIfExpired != 0 && len(a.Stack) > 0 && a.Stack[0].TTL() > 1:
		return Datagram{}, false
	}
	x := exchange{Router: r, Arrival: a, request: m, reply: Message{
		Type: Reply, Mode: m.Mode, Handle: m.Handle, Sequence: m.Sequence, Sent: m.Sent, Received: Stamp(a.At),
	}}
	unknown := slices.DeleteFunc(m.Others, func(t TLV) bool {
		return t.Type >= firstOptional || t.Type == tlvVendor || t.Type == tlvJitter
	})
	switch {
	case err != nil, len(m.Targets) == 0, len(m.Mappings) > 1:
		x.reply.Code = Malformed
	case len(unknown) > 0:
		x.reply.Code, x.reply.Others = NotUnderstood, []TLV{{tlvErrored, appendTLVs(nil, unknown...)}}
	case !x.examine():
		return Datagram{}, false
	case len(m.Pad) > 0 && m.Pad[0] == CopyPad:
		x.reply.Pad = m.Pad
	}
	return Datagram{
		From: netip.AddrPortFrom(r.ID(), Port), To: request.From,
		TTL: 255, TOS: m.ReplyTOS, RouterAlert: m.Mode == ByRouterAlert, Payload: x.reply.Append(nil),
	}, true
}

// An exchange is a well-formed request, and the reply that is being made.
type exchange struct {
	Router
	Arrival
	request, reply Message
	// leaf is the one leaf of a tree that the request is about, if it is valid.
	leaf netip.Addr
}

// examine fills in the reply, and reports whether to send it.
func (x *exchange) examine() bool {
	if x.request.NodeOnly && !x.IsLocal(x.request.Responder) {
		return false
	}
	if !x.request.NodeOnly {
		x.leaf = x.request.Responder
	}
	if _, onTheWay := x.binding(mpls.ImplicitNull); x.leaf.IsValid() && !onTheWay && !x.IsLocal(x.leaf) {
		return false
	}

	// Steps 3 and 4: pop what ends here, down to the label that decides.
	label, entry, depth := mpls.ImplicitNull, Entry{Local: true}, 1
	for i := 0; i < len(x.Stack) && entry.Local; i++ {
		label, entry, depth = x.Stack[i].Label(), Entry{Local: true}, len(x.Stack)-i
		if label.ExplicitNull() || label == mpls.RouterAlert {
			continue
		}
		var found bool
		if entry, found = x.Entry(label); !found {
			x.reply.Code, x.reply.Subcode = NoLabelEntry, uint8(depth)
			return true
		}
	}
	if entry.Local && len(entry.Out) > 0 && x.leaf.IsValid() { // a bud plays one part
		if x.IsLocal(x.leaf) {
			entry.Out = nil
		} else if entry.Local = false; x.Stack[0].TTL() > 1 {
			return false // the request has gone on
		}
	}
	x.reply.Code, x.reply.Subcode = x.judge(label, entry, depth), uint8(depth)
	return true
}

// judge returns the code for a request whose label, at that depth, has entry.
func (x *exchange) judge(label mpls.Label, entry Entry, depth int) Code {
	if len(x.request.Mappings) > 0 {
		expected := &x.request.Mappings[0]
		matches := x.matches(expected)
		if !matches || expected.Flags&flagWantArrival != 0 {
			x.reply.Others = append(x.reply.Others, x.arrivalTLV())
		}
		if !matches {
			return MappingMismatch
		}
	}

	// A label above the last is that of a bypass, which the request does not name.
	b, known := x.binding(label)
	if depth == 1 && x.target().Type != fecNil && (entry.Local || x.request.Flags&ValidateFEC != 0) {
		switch {
		case !known:
			return NoMapping
		case !b.Bound, entry.Local && !b.Ends:
			return WrongLabel
		}
	}

	if x.leaf.IsValid() {
		entry.Out = b.Narrow(entry.Out)
	}
	if len(x.request.Mappings) > 0 {
		for _, out := range entry.Out {
			out.Deprecated, out.Code = x.request.Mappings[0].Deprecated, 0
			x.reply.Mappings = append(x.reply.Mappings, out)
		}
	}
	return entry.Code()
}

// target returns the FEC at the bottom of the stack.
func (x *exchange) target() TLV { return x.request.Targets[len(x.request.Targets)-1] }

func (x *exchange) binding(label mpls.Label) (Binding, bool) {
	if f, ok := ParseFEC(x.target()); ok {
		return x.Binding(f, label, x.leaf)
	}
	return Binding{}, false
}

// matches reports whether the request came as the previous hop said it would.
func (x *exchange) matches(m *Mapping) bool {
	if m.Router.IsMulticast() {
		return true
	}
	if !m.Router.IsLoopback() && (!x.IsLocal(m.Router) || m.Interface.IsValid() && !slices.Contains(x.Addrs, m.Interface)) {
		return false
	}
	sent := slices.DeleteFunc(slices.Clone(m.Labels), func(l mpls.Label) bool { return l == mpls.ImplicitNull })
	return len(m.Labels) == 0 || slices.EqualFunc(sent, x.Stack, func(l mpls.Label, e mpls.LSE) bool { return l == e.Label() })
}

// arrivalTLV returns the Interface and Label Stack TLV (section 3.7).
func (x *exchange) arrivalTLV() TLV {
	const numbered = 1
	link := x.ID()
	if len(x.Addrs) > 0 {
		link = x.Addrs[0]
	}
	v := slices.Concat([]byte{numbered, 0, 0, 0}, x.ID().AsSlice(), link.AsSlice())
	for _, e := range x.Stack {
		v = be.AppendUint32(v, uint32(e))
	}
	return TLV{tlvArrival, v}
}
