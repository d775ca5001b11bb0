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
	case err != nil, len(m.Targets) == 0, slices.ContainsFunc(m.Targets, malformedFEC), len(m.Mappings) > 1:
		x.reply.Code = Malformed
	case len(unknown) > 0:
		x.reply.Code, x.reply.Others = NotUnderstood, []TLV{{tlvErrored, appendTLVs(nil, unknown...)}}
	case !x.examine():
		return Datagram{}, false
	}
	if len(m.Pad) > 0 && m.Pad[0] == CopyPad {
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
	if _, onTheWay := x.binding(x.target(), mpls.ImplicitNull); x.leaf.IsValid() && !onTheWay && !x.IsLocal(x.leaf) {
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
	code, depth := x.judge(label, entry, depth)
	x.reply.Code, x.reply.Subcode = code, uint8(depth)
	return true
}

// judge returns the code for a request whose label, at that depth, has entry, and
// the depth that the code is about.
func (x *exchange) judge(label mpls.Label, entry Entry, depth int) (Code, int) {
	if x.leaf.IsValid() {
		b, _ := x.binding(x.target(), label)
		entry.Out = b.Narrow(entry.Out)
	}
	code := entry.Code()
	var expected *Mapping
	if len(x.request.Mappings) > 0 {
		expected = &x.request.Mappings[0]
		if !x.matches(expected) {
			x.reply.Others = append(x.reply.Others, x.arrivalTLV())
			return MappingMismatch, depth
		}
		if code == Switched && expected.Router.IsLoopback() {
			code = UpstreamUnknown
		}
		if code == UpstreamUnknown || expected.Flags&flagWantArrival != 0 {
			x.reply.Others = append(x.reply.Others, x.arrivalTLV())
		}
	}

	switch {
	case x.request.Targets[0].Type == fecNil: // it hides the LSP (section 4.4.1)
	case entry.Local:
		if code, depth = x.validateEgress(); code != Egress {
			return code, depth
		}
	case expected != nil && !expected.Router.IsMulticast() && x.request.Flags&ValidateFEC != 0:
		// The request names no FEC for the label of a bypass.
		if at := expected.fecDepth(depth); at <= len(x.request.Targets) {
			if fault := x.validate(x.fecAt(at), label, false); fault != 0 {
				return fault, at
			}
		}
	}

	if expected != nil {
		for _, out := range entry.Out {
			out.Deprecated, out.Code = expected.Deprecated, 0
			x.reply.Mappings = append(x.reply.Mappings, out)
		}
	}
	return code, depth
}

// validateEgress pairs FECs with labels from the bottom up (step 6). A FEC whose
// label is the implicit null takes none.
func (x *exchange) validateEgress() (code Code, depth int) {
	for stack := x.Stack; depth < len(x.request.Targets); {
		depth++
		fec, label := x.fecAt(depth), mpls.ImplicitNull
		if b, _ := x.binding(fec, label); !b.Bound && len(stack) > 0 {
			label, stack = stack[len(stack)-1].Label(), stack[:len(stack)-1]
		}
		if fault := x.validate(fec, label, true); fault != 0 {
			return fault, depth
		}
		if len(stack) == 0 {
			break
		}
	}
	return Egress, depth
}

// validate returns 0 if a FEC's packets may come with label and, if they leave the
// LSP here, may do so (section 4.4.1).
func (x *exchange) validate(fec TLV, label mpls.Label, leaving bool) Code {
	switch b, known := x.binding(fec, label); {
	case fec.Type == fecNil && label.ExplicitNull():
		return 0
	case fec.Type != fecNil && !known:
		return NoMapping
	case !b.Bound, leaving && !b.Ends:
		return WrongLabel
	default:
		return 0
	}
}

// fecAt counts from the bottom of the Target FEC Stack, which is at 1.
func (x *exchange) fecAt(depth int) TLV { return x.request.Targets[len(x.request.Targets)-depth] }

// target returns the lowest FEC that is not nil, if there is one.
func (x *exchange) target() TLV {
	depth := 1
	for depth < len(x.request.Targets) && x.fecAt(depth).Type == fecNil {
		depth++
	}
	return x.fecAt(depth)
}

func (x *exchange) binding(fec TLV, label mpls.Label) (Binding, bool) {
	if f, ok := parseFEC(fec); ok {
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
