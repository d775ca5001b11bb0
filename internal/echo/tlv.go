package echo

import (
	"net/netip"
	"slices"

	"lsrd/internal/mpls"
)

// The sub-TLVs of the Target FEC Stack.
const (
	fecRSVP     = 3
	fecNil      = 16
	fecRSVPP2MP = 17
	fecLen      = 20
)

// FEC names an RSVP LSP (RFC 8029 section 3.2.3, RFC 6425 section 3.1.1.1).
type FEC struct {
	// Endpoint is the P2MP ID of a tree.
	Endpoint, ExtendedTunnelID, Sender [4]byte
	TunnelID, LSPID                    uint16
	P2MP                               bool
}

// Target returns f as an element of the Target FEC Stack.
func (f FEC) Target() TLV {
	t := TLV{fecRSVP, slices.Concat(f.Endpoint[:], be.AppendUint32(nil, uint32(f.TunnelID)),
		f.ExtendedTunnelID[:], f.Sender[:], be.AppendUint32(nil, uint32(f.LSPID)))}
	if f.P2MP {
		t.Type = fecRSVPP2MP
	}
	return t
}

// parseFEC undoes Target. It reports false for any other kind of FEC.
func parseFEC(t TLV) (FEC, bool) {
	v := t.Value
	if t.Type != fecRSVP && t.Type != fecRSVPP2MP || len(v) != fecLen {
		return FEC{}, false
	}
	return FEC{
		Endpoint: [4]byte(v), TunnelID: be.Uint16(v[6:]), ExtendedTunnelID: [4]byte(v[8:]),
		Sender: [4]byte(v[12:]), LSPID: be.Uint16(v[18:]), P2MP: t.Type == fecRSVPP2MP,
	}, true
}

func malformedFEC(t TLV) bool {
	return (t.Type == fecRSVP || t.Type == fecRSVPP2MP) && len(t.Value) != fecLen
}

// Mapping says where a router sends an LSP's packets (RFC 8029 section 3.4).
type Mapping struct {
	// Deprecated selects the Downstream Mapping TLV of RFC 4379, which many
	// routers still send, in place of the detailed one. It has no Code.
	Deprecated bool
	MTU        uint16
	Flags      uint8
	// Router is the next hop's ID or address. Interface is its address on the
	// link; if it is invalid, the link is unnumbered and has Index.
	Router, Interface netip.Addr
	Index             uint32
	Code              Code
	Subcode           uint8
	// Labels are outermost first, and include implicit nulls.
	Labels []mpls.Label
	// Static says that RSVP did not signal the labels.
	Static bool
}

// AllRouters as a request's Mapping.Router asks for mappings and verifies none.
var AllRouters = netip.AddrFrom4([4]byte{224, 0, 0, 2})

const (
	flagWantArrival = 2
	subLabels       = 2
	protocolStatic  = 1
	protocolRSVP    = 4
)

// fecDepth returns the depth of the FEC that goes with the label at labelDepth. An
// implicit null has a FEC, and no place in the packet (section 4.4, step 4).
func (m *Mapping) fecDepth(labelDepth int) (depth int) {
	for labelDepth > 0 {
		if depth++; depth > len(m.Labels) || m.Labels[len(m.Labels)-depth] != mpls.ImplicitNull {
			labelDepth--
		}
	}
	return depth
}

// addressLens has the lengths of a mapping's two addresses, by address type.
var addressLens = map[byte][2]int{1: {4, 4}, 2: {4, 4}, 3: {16, 16}, 4: {16, 4}}

func parseMapping(t TLV) (m Mapping, ok bool) {
	v := t.Value
	if len(v) < 4 {
		return m, false
	}
	lens, ok := addressLens[v[2]]
	if !ok || len(v) < 4+lens[0]+lens[1]+4 {
		return m, false
	}
	m = Mapping{Deprecated: t.Type == tlvOldMapping, MTU: be.Uint16(v), Flags: v[3]}
	m.Router, _ = netip.AddrFromSlice(v[4:][:lens[0]])
	if link := v[4+lens[0]:][:lens[1]]; v[2]%2 == 1 {
		m.Interface, _ = netip.AddrFromSlice(link)
	} else {
		m.Index = be.Uint32(link)
	}

	// The length is that of the multipath information, or of the sub-TLVs.
	v = v[4+lens[0]+lens[1]:]
	length, rest := int(be.Uint16(v[2:])), v[4:]
	if length > len(rest) {
		return m, false
	}
	if m.Deprecated {
		ok = m.takeLabels(rest[length:])
		return m, ok
	}
	m.Code, m.Subcode = Code(v[0]), v[1]
	subs, ok := splitTLVs(rest[:length])
	for _, sub := range subs {
		ok = ok && (sub.Type != subLabels || m.takeLabels(sub.Value))
	}
	return m, ok
}

// takeLabels reads label stack entries that have a protocol in place of the TTL.
func (m *Mapping) takeLabels(b []byte) bool {
	for ; len(b) >= mpls.LSELen; b = b[mpls.LSELen:] {
		m.Labels, m.Static = append(m.Labels, mpls.ReadLSE(b).Label()), b[3] == protocolStatic
	}
	return len(b) == 0
}

func (m *Mapping) tlv() TLV {
	addressType, link := byte(1), m.Interface.AsSlice()
	if link == nil {
		addressType, link = 2, be.AppendUint32(nil, m.Index)
	}
	if m.Router.Is6() {
		addressType += 2
	}
	v := slices.Concat(be.AppendUint16(nil, m.MTU), []byte{addressType, m.Flags}, m.Router.AsSlice(), link)

	protocol := uint8(protocolRSVP)
	if m.Static {
		protocol = protocolStatic
	}
	var labels []byte
	for i, l := range m.Labels {
		labels = be.AppendUint32(labels, uint32(mpls.NewLSE(l, 0, i == len(m.Labels)-1, protocol)))
	}
	if m.Deprecated {
		return TLV{tlvOldMapping, slices.Concat(v, []byte{0, 0, 0, 0}, labels)} // no multipath
	}
	if labels != nil {
		labels = appendTLVs(nil, TLV{subLabels, labels})
	}
	v = be.AppendUint16(append(v, byte(m.Code), m.Subcode), uint16(len(labels)))
	return TLV{tlvMapping, append(v, labels...)}
}
