package wire

import (
	"time"

	"lsrd/internal/mpls"
)

// Hello is the HELLO REQUEST or HELLO ACK object (RFC 3209 section 5.2).
type Hello struct {
	Ack                      bool
	SrcInstance, DstInstance uint32
}

// Kind implements Object.
func (o Hello) Kind() Kind {
	if o.Ack {
		return Kind{ClassHello, 2}
	}
	return Kind{ClassHello, 1}
}

// AppendBody implements Object.
func (o Hello) AppendBody(b []byte) []byte { return appendWords(b, o.SrcInstance, o.DstInstance) }

func decodeHelloRequest(b []byte) Object { return Hello{false, be.Uint32(b), be.Uint32(b[4:])} }

func decodeHelloAck(b []byte) Object { return Hello{true, be.Uint32(b), be.Uint32(b[4:])} }

// RestartCap announces graceful restart (RFC 3473 section 9.1).
type RestartCap struct{ Restart, Recovery time.Duration }

// Kind implements Object.
func (RestartCap) Kind() Kind { return Kind{ClassRestartCap, 1} }

// AppendBody implements Object.
func (o RestartCap) AppendBody(b []byte) []byte {
	return appendMillis(appendMillis(b, o.Restart), o.Recovery)
}

func decodeRestartCap(b []byte) Object { return RestartCap{millisAt(b), millisAt(b[4:])} }

// RecoveryLabel reminds a router that has restarted of a label that it gave (RFC
// 3473 section 9.5.1). It has the C-Type of that label.
type RecoveryLabel struct {
	Label       mpls.Label
	Generalized bool
}

// Kind implements Object.
func (o RecoveryLabel) Kind() Kind {
	if o.Generalized {
		return Kind{ClassRecoveryLabel, generalizedLabel}
	}
	return Kind{ClassRecoveryLabel, 1}
}

// AppendBody implements Object.
func (o RecoveryLabel) AppendBody(b []byte) []byte { return appendWords(b, uint32(o.Label)) }

func decodeRecoveryLabel(b []byte) Object { return RecoveryLabel{mpls.Label(be.Uint32(b)), false} }

func decodeGeneralizedRecoveryLabel(b []byte) Object {
	return RecoveryLabel{mpls.Label(be.Uint32(b)), true}
}

// Capability is the flag word of the CAPABILITY object (RFC 5063 section 4.2).
type Capability uint32

// Kind implements Object.
func (Capability) Kind() Kind { return Kind{ClassCapability, 1} }

// AppendBody implements Object.
func (o Capability) AppendBody(b []byte) []byte { return appendWords(b, uint32(o)) }

func decodeCapability(b []byte) Object { return Capability(be.Uint32(b)) }
