package wire

import (
	"bytes"
	"math"
	"net/netip"

	"lsrd/internal/mpls"
)

// Label is the LABEL object (RFC 3209 section 4.1). Its field has 32 bits: a
// value over mpls.MaxLabel is kept, for the receiver to answer with
// UnacceptableLabel.
type Label struct{ Label mpls.Label }

// Kind implements Object.
func (Label) Kind() Kind { return Kind{ClassLabel, 1} }

// AppendBody implements Object.
func (o Label) AppendBody(b []byte) []byte { return appendWords(b, uint32(o.Label)) }

func decodeLabel(b []byte) Object { return Label{mpls.Label(be.Uint32(b))} }

// L3PID is the EtherType of what an LSP carries.
type L3PID uint16

// The usual payloads.
const (
	L3PIDIPv4 L3PID = 0x0800
	L3PIDIPv6 L3PID = 0x86dd
	L3PIDMPLS L3PID = 0x8847
)

// LabelRequest asks for a label, without a range (RFC 3209 section 4.2.1).
type LabelRequest struct{ L3PID L3PID }

// Kind implements Object.
func (LabelRequest) Kind() Kind { return Kind{ClassLabelRequest, 1} }

// AppendBody implements Object.
func (o LabelRequest) AppendBody(b []byte) []byte { return appendWords(b, uint32(o.L3PID)) }

func decodeLabelRequest(b []byte) Object { return LabelRequest{L3PID(be.Uint16(b[2:]))} }

// SessionFlags are what a head asks of the routers on its LSP.
type SessionFlags uint8

// The flags of RFC 3209 section 4.7.1, RFC 4090 section 4.3 and RFC 5712.
const (
	LocalProtectionDesired     SessionFlags = 0x01
	LabelRecordingDesired      SessionFlags = 0x02
	SEStyleDesired             SessionFlags = 0x04
	BandwidthProtectionDesired SessionFlags = 0x08
	NodeProtectionDesired      SessionFlags = 0x10
	SoftPreemptionDesired      SessionFlags = 0x40
)

// Affinities constrain the administrative groups of an LSP's links (RFC 3209
// section 4.7.4).
type Affinities struct{ ExcludeAny, IncludeAny, IncludeAll uint32 }

// SessionAttribute is SESSION_ATTRIBUTE in both its forms (RFC 3209 section 4.7).
type SessionAttribute struct {
	Affinities Affinities
	// HasAffinities selects the form with affinities even if all are zero.
	HasAffinities bool
	// The priorities are as received: only 0 (the best) to 7 are valid.
	SetupPriority, HoldPriority uint8
	Flags                       SessionFlags
	// Name is a peer's text, not always printable. At most 255 bytes are sent.
	Name string
}

func (o SessionAttribute) long() bool { return o.HasAffinities || o.Affinities != Affinities{} }

// Kind implements Object.
func (o SessionAttribute) Kind() Kind {
	if o.long() {
		return Kind{ClassSessionAttribute, 1}
	}
	return Kind{ClassSessionAttribute, 7}
}

// AppendBody implements Object.
func (o SessionAttribute) AppendBody(b []byte) []byte {
	if a := o.Affinities; o.long() {
		b = appendWords(b, a.ExcludeAny, a.IncludeAny, a.IncludeAll)
	}
	name := o.Name[:min(len(o.Name), math.MaxUint8)]
	b = append(b, o.SetupPriority, o.HoldPriority, byte(o.Flags), byte(len(name)))
	return append(b, name...)
}

// sessionAttributeAt decodes what both forms have. Routers disagree on whether
// the name's length counts a terminator or the padding, so the name ends at
// that length, the first NUL or the object's end, whichever comes first.
func sessionAttributeAt(b []byte) SessionAttribute {
	name, _, _ := bytes.Cut(b[4:min(4+int(b[3]), len(b))], []byte{0})
	return SessionAttribute{SetupPriority: b[0], HoldPriority: b[1], Flags: SessionFlags(b[2]), Name: string(name)}
}

func decodeSessionAttribute(b []byte) Object { return sessionAttributeAt(b) }

func decodeSessionAttributeRA(b []byte) Object {
	o := sessionAttributeAt(b[12:])
	o.Affinities, o.HasAffinities = Affinities{be.Uint32(b), be.Uint32(b[4:]), be.Uint32(b[8:])}, true
	return o
}

// ClassType is an LSP's Diffserv-TE class type, 1 to 7 (RFC 4124 section 6.2.1).
type ClassType uint8

// Kind implements Object.
func (ClassType) Kind() Kind { return Kind{ClassClassType, 1} }

// AppendBody implements Object.
func (o ClassType) AppendBody(b []byte) []byte { return appendWords(b, uint32(o)) }

func decodeClassType(b []byte) Object { return ClassType(b[3] & 0b111) }

// Association ties LSPs to one another (RFC 4872 section 16.1).
type Association struct {
	Type, ID uint16
	Source   netip.Addr
}

// Kind implements Object.
func (Association) Kind() Kind { return Kind{ClassAssociation, 1} }

// AppendBody implements Object.
func (o Association) AppendBody(b []byte) []byte {
	return appendAddr(be.AppendUint16(be.AppendUint16(b, o.Type), o.ID), o.Source)
}

func decodeAssociation(b []byte) Object {
	return Association{be.Uint16(b), be.Uint16(b[2:]), addrAt(b[4:])}
}
