package wire

import (
	"net/netip"

	"lsrd/internal/mpls"
)

// SubobjectType says what an element of a route is.
type SubobjectType uint8

// The subobjects of RFC 3209 sections 4.3.3 and 4.4.1, and of RFC 3477.
const (
	SubIPv4       SubobjectType = 1
	SubIPv6       SubobjectType = 2
	SubLabel      SubobjectType = 3
	SubUnnumbered SubobjectType = 4
	SubAS         SubobjectType = 32
)

const (
	looseBit     = 0x80
	subobjectLen = 8 // of an IPv4 or a label subobject
	genericLabel = 1 // the C-Type of Label
)

// ExplicitHop is one subobject of an explicit route.
type ExplicitHop struct {
	Type  SubobjectType
	Loose bool
	// Prefix is valid only in a sound SubIPv4. Its host bits are kept.
	Prefix netip.Prefix
	// Body is what follows the type and length of any other subobject.
	Body string
}

// StrictHop returns the hop to a neighbour.
func StrictHop(a netip.Addr) ExplicitHop {
	return ExplicitHop{Type: SubIPv4, Prefix: netip.PrefixFrom(a, 32)}
}

// LooseHop returns a hop that other routers may come before.
func LooseHop(a netip.Addr) ExplicitHop {
	h := StrictHop(a)
	h.Loose = true
	return h
}

func explicitHopAt(b []byte) ExplicitHop {
	h := ExplicitHop{Type: SubobjectType(b[0] &^ looseBit), Loose: b[0]&looseBit != 0}
	if h.Type == SubIPv4 && len(b) == subobjectLen && b[6] <= 32 {
		h.Prefix = netip.PrefixFrom(addrAt(b[2:]), int(b[6]))
	} else {
		h.Body = string(b[2:])
	}
	return h
}

// ERO is EXPLICIT_ROUTE: the hops still to take, nearest first (RFC 3209 section 4.3).
type ERO []ExplicitHop

// Kind implements Object.
func (ERO) Kind() Kind { return Kind{ClassExplicitRoute, 1} }

// AppendBody implements Object.
func (o ERO) AppendBody(b []byte) []byte {
	for _, h := range o {
		loose := bitIf(h.Loose, looseBit)
		if h.Prefix.IsValid() {
			b = append(b, loose|byte(SubIPv4), subobjectLen)
			b = append(appendAddr(b, h.Prefix.Addr()), byte(h.Prefix.Bits()), 0)
		} else {
			b = appendSubobject(b, loose|byte(h.Type), h.Body)
		}
	}
	return b
}

func decodeERO(b []byte) Object { return decodeRoute[ERO](b, explicitHopAt) }

// SERO is the explicit route from a branch to a leaf (RFC 4875 section 19.5).
type SERO []ExplicitHop

// Kind implements Object.
func (SERO) Kind() Kind { return Kind{ClassSecondaryExplicitRoute, 2} }

// AppendBody implements Object.
func (o SERO) AppendBody(b []byte) []byte { return ERO(o).AppendBody(b) }

func decodeSERO(b []byte) Object { return decodeRoute[SERO](b, explicitHopAt) }

// RecordFlags qualify a RecordedHop.
type RecordFlags uint8

// The flags of a recorded address (RFC 3209 section 4.4.1.1, RFC 4090 section
// 4.4, RFC 4561).
const (
	LocalProtectionAvailable RecordFlags = 0x01
	LocalProtectionInUse     RecordFlags = 0x02
	BandwidthProtection      RecordFlags = 0x04
	NodeProtection           RecordFlags = 0x08
	NodeID                   RecordFlags = 0x20
)

// The flags of a recorded label (RFC 3209 section 4.4.1.3, RFC 3473 section 5.2).
const (
	GlobalLabel RecordFlags = 0x01 // it is valid on every interface
	Upstream    RecordFlags = 0x80 // it is the return direction's
)

// RecordedHop is one subobject of a recorded route.
type RecordedHop struct {
	Type  SubobjectType
	Flags RecordFlags
	// Generalized gives a SubLabel the C-Type of a GeneralizedLabel.
	Generalized bool
	Label       mpls.Label // of a SubLabel
	Addr        netip.Addr // of a SubIPv4
	// Body is what follows the type and length of any other subobject, and of
	// a label that is no MPLS label. Flags, Label and Addr are then zero.
	Body string
}

// RecordAddr returns the subobject that records an address.
func RecordAddr(a netip.Addr, f RecordFlags) RecordedHop {
	return RecordedHop{Type: SubIPv4, Flags: f, Addr: a}
}

// RecordLabel returns the subobject that records a label.
func RecordLabel(l mpls.Label, f RecordFlags) RecordedHop {
	return RecordedHop{Type: SubLabel, Flags: f, Label: l}
}

// RecordUpstreamLabel returns the subobject that records an UpstreamLabel.
func RecordUpstreamLabel(l mpls.Label, f RecordFlags) RecordedHop {
	return RecordedHop{Type: SubLabel, Flags: f | Upstream, Generalized: true, Label: l}
}

func recordedHopAt(b []byte) RecordedHop {
	t := SubobjectType(b[0])
	if len(b) == subobjectLen {
		switch label := mpls.Label(be.Uint32(b[4:])); {
		case t == SubIPv4:
			return RecordAddr(addrAt(b[2:]), RecordFlags(b[7]))
		case t == SubLabel && (b[3] == genericLabel || b[3] == generalizedLabel) && label <= mpls.MaxLabel:
			return RecordedHop{Type: t, Flags: RecordFlags(b[2]), Generalized: b[3] == generalizedLabel, Label: label}
		}
	}
	return RecordedHop{Type: t, Body: string(b[2:])}
}

// RRO is RECORD_ROUTE: the hops taken, latest first (RFC 3209 section 4.4).
type RRO []RecordedHop

// Kind implements Object.
func (RRO) Kind() Kind { return Kind{ClassRecordRoute, 1} }

// AppendBody implements Object.
func (o RRO) AppendBody(b []byte) []byte {
	for _, h := range o {
		switch {
		case h.Body == "" && h.Type == SubIPv4:
			b = append(appendAddr(append(b, byte(SubIPv4), subobjectLen), h.Addr), 32, byte(h.Flags))
		case h.Body == "" && h.Type == SubLabel:
			ctype := byte(genericLabel)
			if h.Generalized {
				ctype = generalizedLabel
			}
			b = appendWords(append(b, byte(SubLabel), subobjectLen, byte(h.Flags), ctype), uint32(h.Label))
		default:
			b = appendSubobject(b, byte(h.Type), h.Body)
		}
	}
	return b
}

func decodeRRO(b []byte) Object { return decodeRoute[RRO](b, recordedHopAt) }

// SRRO is the recorded route from a branch to a leaf (RFC 4875 section 19.6).
type SRRO []RecordedHop

// Kind implements Object.
func (SRRO) Kind() Kind { return Kind{ClassSecondaryRecordRoute, 2} }

// AppendBody implements Object.
func (o SRRO) AppendBody(b []byte) []byte { return RRO(o).AppendBody(b) }

func decodeSRRO(b []byte) Object { return decodeRoute[SRRO](b, recordedHopAt) }

// appendSubobject appends a subobject whose body has at most 250 bytes.
func appendSubobject(b []byte, first byte, body string) []byte {
	start := len(b)
	b = pad(append(append(b, first, 0), body...), start)
	b[start+1] = byte(len(b) - start)
	return b
}

// decodeRoute returns nil if the subobjects do not fill b in whole words.
func decodeRoute[R interface {
	~[]H
	Object
}, H any](b []byte, hopAt func([]byte) H) Object {
	route := make(R, 0, len(b)/subobjectLen)
	for len(b) > 0 {
		n := int(b[1])
		if n == 0 || n%4 != 0 || n > len(b) {
			return nil
		}
		route, b = append(route, hopAt(b[:n])), b[n:]
	}
	return route
}
