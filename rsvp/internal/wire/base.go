package wire

import (
	"math"
	"net/netip"
	"time"
)

// Hop is RSVP_HOP: the interface that sent the message (RFC 2205 appendix A.2).
type Hop struct {
	Addr netip.Addr
	LIH  uint32 // logical interface handle, which a Resv returns to the Path's sender
}

// Kind implements Object.
func (Hop) Kind() Kind { return Kind{ClassHop, 1} }

// AppendBody implements Object.
func (o Hop) AppendBody(b []byte) []byte { return appendWords(appendAddr(b, o.Addr), o.LIH) }

func decodeHop(b []byte) Object { return Hop{addrAt(b), be.Uint32(b[4:])} }

// TimeValues gives the sender's refresh period (RFC 2205 appendix A.4).
type TimeValues struct{ Refresh time.Duration }

// Kind implements Object.
func (TimeValues) Kind() Kind { return Kind{ClassTimeValues, 1} }

// AppendBody implements Object.
func (o TimeValues) AppendBody(b []byte) []byte { return appendMillis(b, o.Refresh) }

func decodeTimeValues(b []byte) Object { return TimeValues{millisAt(b)} }

func millisAt(b []byte) time.Duration { return time.Duration(be.Uint32(b)) * time.Millisecond }

// appendMillis appends d in whole milliseconds, held to the field's range.
func appendMillis(b []byte, d time.Duration) []byte {
	return appendWords(b, uint32(min(max(d.Milliseconds(), 0), math.MaxUint32)))
}

// ErrorFlags qualify an ErrorSpec.
type ErrorFlags uint8

// The flags of RFC 2205 appendix A.5 and RFC 3473 section 4.4.
const (
	InPlace          ErrorFlags = 0x01
	NotGuilty        ErrorFlags = 0x02
	PathStateRemoved ErrorFlags = 0x04
)

// ErrorSpec says which router found what wrong (RFC 2205 appendix A.5).
type ErrorSpec struct {
	Node   netip.Addr
	Flags  ErrorFlags
	Reason Reason
	// TLVs name an interface of Node, in the IF_ID form (RFC 3473 section 8.2).
	TLVs string
}

// Kind implements Object.
func (o ErrorSpec) Kind() Kind {
	if o.TLVs != "" {
		return Kind{ClassErrorSpec, 3}
	}
	return Kind{ClassErrorSpec, 1}
}

// AppendBody implements Object.
func (o ErrorSpec) AppendBody(b []byte) []byte {
	b = append(appendAddr(b, o.Node), byte(o.Flags), byte(o.Reason.Code()))
	return append(be.AppendUint16(b, o.Reason.Value()), o.TLVs...)
}

func decodeErrorSpec(b []byte) Object {
	return ErrorSpec{addrAt(b), ErrorFlags(b[4]), NewReason(ErrorCode(b[5]), be.Uint16(b[6:])), string(b[8:])}
}

// Scope lists the senders that a wildcard reservation is for (RFC 2205 appendix A.6).
type Scope []netip.Addr

// Kind implements Object.
func (Scope) Kind() Kind { return Kind{ClassScope, 1} }

// AppendBody implements Object.
func (o Scope) AppendBody(b []byte) []byte {
	for _, a := range o {
		b = appendAddr(b, a)
	}
	return b
}

func decodeScope(b []byte) Object { return Scope(listOf(b, 4, addrAt)) }

// Style is the STYLE object: the sharing and sender selection bits of its
// option vector. The others are reserved (RFC 2205 appendix A.7).
type Style uint8

// The reservation styles.
const (
	StyleWF Style = 0b10001 // wildcard filter
	StyleFF Style = 0b01010 // fixed filter
	StyleSE Style = 0b10010 // shared explicit
)

var styleNames = map[Style]string{StyleWF: "WF", StyleFF: "FF", StyleSE: "SE"}

func (o Style) String() string { return nameOf(styleNames, o, "style") }

// Kind implements Object.
func (Style) Kind() Kind { return Kind{ClassStyle, 1} }

// AppendBody implements Object.
func (o Style) AppendBody(b []byte) []byte { return appendWords(b, uint32(o)) }

func decodeStyle(b []byte) Object { return Style(b[3] & 0b11111) }

// PolicyData is opaque to RSVP (RFC 2205 appendix A.13).
type PolicyData struct{ Body string }

// Kind implements Object.
func (PolicyData) Kind() Kind { return Kind{ClassPolicyData, 1} }

// AppendBody implements Object.
func (o PolicyData) AppendBody(b []byte) []byte { return append(b, o.Body...) }

func decodePolicyData(b []byte) Object { return PolicyData{string(b)} }

// ResvConfirm asks for a ResvConf (RFC 2205 appendix A.14).
type ResvConfirm struct{ Receiver netip.Addr }

// Kind implements Object.
func (ResvConfirm) Kind() Kind { return Kind{ClassResvConfirm, 1} }

// AppendBody implements Object.
func (o ResvConfirm) AppendBody(b []byte) []byte { return appendAddr(b, o.Receiver) }

func decodeResvConfirm(b []byte) Object { return ResvConfirm{addrAt(b)} }
