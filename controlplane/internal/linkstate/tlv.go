// Package linkstate turns the traffic-engineering database to and from BGP-LS
// (RFC 9552). It works on wire bytes, because gobgp's API form loses what
// matters most: it writes a link's reservable bandwidth over its maximum, and
// leaves out the unreserved bandwidth of a link that is full.
package linkstate

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"lsrd/internal/units"
)

// NLRI types and protocols (RFC 9552 section 5.2).
const (
	nlriNode = 1
	nlriLink = 2

	protocolDirect = 4
	// nlriHeader is the Protocol-ID and the Identifier.
	nlriHeader = 9
)

// TLV types (RFC 9552 section 9).
const (
	tlvLocalNode      = 256
	tlvRemoteNode     = 257
	tlvLinkIDs        = 258
	tlvInterface      = 259
	tlvNeighbor       = 260
	tlvInterface6     = 261
	tlvAS             = 512
	tlvIGPRouterID    = 515
	tlvOpaqueNode     = 1025
	tlvLocalRouterID  = 1028
	tlvRemoteRouterID = 1030
	tlvAdminGroup     = 1088
	tlvMaxBandwidth   = 1089
	tlvReservable     = 1090
	tlvUnreserved     = 1091
	tlvTEMetric       = 1092
	tlvIGPMetric      = 1095
	tlvSRLG           = 1096
)

// The BGP-LS Attribute is optional and not transitive (RFC 9552 section 5.3).
const (
	attributeType      = 29
	attributeOptional  = 0x80
	attributeExtLength = 0x10
)

// Path is an NLRI and the path attributes that go with it, in wire form.
type Path struct {
	NLRI       []byte
	Attributes [][]byte
}

// tlvs is a run of TLVs.
type tlvs []byte

func (t tlvs) with(kind uint16, value ...[]byte) tlvs {
	v := slices.Concat(value...)
	return slices.Concat(t, u16(kind), u16(uint16(len(v))), v)
}

// all yields the TLVs up to the first that is cut short.
func (t tlvs) all(yield func(uint16, []byte) bool) {
	for len(t) >= 4 {
		end := 4 + int(binary.BigEndian.Uint16(t[2:]))
		if end > len(t) || !yield(binary.BigEndian.Uint16(t), t[4:end]) {
			return
		}
		t = t[end:]
	}
}

// get returns the value of the first TLV of a type, or nil.
func (t tlvs) get(kind uint16) []byte {
	for k, v := range t.all {
		if k == kind {
			return v
		}
	}
	return nil
}

func u16(v uint16) []byte { return binary.BigEndian.AppendUint16(nil, v) }
func u32(v uint32) []byte { return binary.BigEndian.AppendUint32(nil, v) }

func bandwidth(r units.Rate) []byte { return u32(math.Float32bits(r.Float())) }

// number reads up to four octets; nil and anything longer are 0.
func number(b []byte) (n uint32) {
	if len(b) > 4 {
		return 0
	}
	for _, octet := range b {
		n = n<<8 | uint32(octet)
	}
	return n
}

func rate(b []byte) units.Rate { return units.RateOfFloat(math.Float32frombits(number(b))) }

// address returns the zero value for anything but a usable IPv4 address.
func address(b []byte) netip.Addr {
	if addr, _ := netip.AddrFromSlice(b); addr.Is4() && !addr.IsUnspecified() {
		return addr
	}
	return netip.Addr{}
}

func attribute(t tlvs) []byte {
	return slices.Concat([]byte{attributeOptional | attributeExtLength, attributeType}, u16(uint16(len(t))), t)
}

// linkState returns the content of p's BGP-LS Attribute, or nil.
func (p Path) linkState() tlvs {
	for _, a := range p.Attributes {
		if len(a) < 4 || a[1] != attributeType {
			continue
		}
		if a[0]&attributeExtLength != 0 {
			return a[4:]
		}
		return a[3:]
	}
	return nil
}
