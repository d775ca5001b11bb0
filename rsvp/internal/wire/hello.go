package wire

import "time"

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

// Capability is the flag word of the CAPABILITY object (RFC 5063 section 4.2).
type Capability uint32

// Kind implements Object.
func (Capability) Kind() Kind { return Kind{ClassCapability, 1} }

// AppendBody implements Object.
func (o Capability) AppendBody(b []byte) []byte { return appendWords(b, uint32(o)) }

func decodeCapability(b []byte) Object { return Capability(be.Uint32(b)) }
