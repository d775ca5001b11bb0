package wire

import "net/netip"

// IPSession is the SESSION of a plain IPv4 flow (RFC 2205 appendix A.1).
type IPSession struct {
	Dest     netip.Addr
	Protocol uint8
	Flags    uint8
	Port     uint16
}

// Kind implements Object.
func (IPSession) Kind() Kind { return Kind{ClassSession, 1} }

// AppendBody implements Object.
func (o IPSession) AppendBody(b []byte) []byte {
	return be.AppendUint16(append(appendAddr(b, o.Dest), o.Protocol, o.Flags), o.Port)
}

func decodeIPSession(b []byte) Object { return IPSession{addrAt(b), b[4], b[5], be.Uint16(b[6:])} }

// LSPSession is the SESSION of a point-to-point tunnel (RFC 3209 section 4.6.1.1).
type LSPSession struct {
	Endpoint         netip.Addr
	TunnelID         uint16
	ExtendedTunnelID netip.Addr // by custom the head's address, or 0.0.0.0
}

// Kind implements Object.
func (LSPSession) Kind() Kind { return Kind{ClassSession, 7} }

// AppendBody implements Object.
func (o LSPSession) AppendBody(b []byte) []byte {
	b = appendWords(appendAddr(b, o.Endpoint), uint32(o.TunnelID))
	return appendAddr(b, o.ExtendedTunnelID)
}

func decodeLSPSession(b []byte) Object { return LSPSession{addrAt(b), be.Uint16(b[6:]), addrAt(b[8:])} }

// P2MPSession is the SESSION of a point-to-multipoint tunnel (RFC 4875 section 19.1.1).
type P2MPSession struct {
	P2MPID           uint32
	TunnelID         uint16
	ExtendedTunnelID netip.Addr
}

// Kind implements Object.
func (P2MPSession) Kind() Kind { return Kind{ClassSession, 13} }

// AppendBody implements Object.
func (o P2MPSession) AppendBody(b []byte) []byte {
	return appendAddr(appendWords(b, o.P2MPID, uint32(o.TunnelID)), o.ExtendedTunnelID)
}

func decodeP2MPSession(b []byte) Object {
	return P2MPSession{be.Uint32(b), be.Uint16(b[6:]), addrAt(b[8:])}
}

// IPSender is the SENDER_TEMPLATE of a plain IPv4 flow (RFC 2205 appendix A.10).
type IPSender struct {
	Addr netip.Addr
	Port uint16
}

// Kind implements Object.
func (IPSender) Kind() Kind { return Kind{ClassSenderTemplate, 1} }

// AppendBody implements Object.
func (o IPSender) AppendBody(b []byte) []byte {
	return appendWords(appendAddr(b, o.Addr), uint32(o.Port))
}

func decodeIPSender(b []byte) Object { return IPSender(decodeIPFilter(b).(IPFilter)) }

// IPFilter is the FILTER_SPEC that selects an IPSender.
type IPFilter IPSender

// Kind implements Object.
func (IPFilter) Kind() Kind { return Kind{ClassFilterSpec, 1} }

// AppendBody implements Object.
func (o IPFilter) AppendBody(b []byte) []byte { return IPSender(o).AppendBody(b) }

func decodeIPFilter(b []byte) Object { return IPFilter{addrAt(b), be.Uint16(b[6:])} }

// LSPSender is the SENDER_TEMPLATE of one LSP of a tunnel (RFC 3209 section 4.6.2.1).
type LSPSender struct {
	Addr  netip.Addr
	LSPID uint16
}

// Kind implements Object.
func (LSPSender) Kind() Kind { return Kind{ClassSenderTemplate, 7} }

// AppendBody implements Object.
func (o LSPSender) AppendBody(b []byte) []byte {
	return appendWords(appendAddr(b, o.Addr), uint32(o.LSPID))
}

func decodeLSPSender(b []byte) Object { return LSPSender(decodeLSPFilter(b).(LSPFilter)) }

// LSPFilter is the FILTER_SPEC that selects an LSPSender.
type LSPFilter LSPSender

// Kind implements Object.
func (LSPFilter) Kind() Kind { return Kind{ClassFilterSpec, 7} }

// AppendBody implements Object.
func (o LSPFilter) AppendBody(b []byte) []byte { return LSPSender(o).AppendBody(b) }

func decodeLSPFilter(b []byte) Object { return LSPFilter{addrAt(b), be.Uint16(b[6:])} }

// P2MPSender is the SENDER_TEMPLATE of one sub-group of a point-to-multipoint
// LSP (RFC 4875 section 19.2.1).
type P2MPSender struct {
	Addr               netip.Addr
	LSPID              uint16
	SubGroupOriginator netip.Addr
	SubGroupID         uint16
}

// Kind implements Object.
func (P2MPSender) Kind() Kind { return Kind{ClassSenderTemplate, 12} }

// AppendBody implements Object.
func (o P2MPSender) AppendBody(b []byte) []byte {
	b = appendWords(appendAddr(b, o.Addr), uint32(o.LSPID))
	return appendWords(appendAddr(b, o.SubGroupOriginator), uint32(o.SubGroupID))
}

func decodeP2MPSender(b []byte) Object { return P2MPSender(decodeP2MPFilter(b).(P2MPFilter)) }

// P2MPFilter is the FILTER_SPEC that selects a P2MPSender.
type P2MPFilter P2MPSender

// Kind implements Object.
func (P2MPFilter) Kind() Kind { return Kind{ClassFilterSpec, 12} }

// AppendBody implements Object.
func (o P2MPFilter) AppendBody(b []byte) []byte { return P2MPSender(o).AppendBody(b) }

func decodeP2MPFilter(b []byte) Object {
	return P2MPFilter{addrAt(b), be.Uint16(b[6:]), addrAt(b[8:]), be.Uint16(b[14:])}
}

// S2LSubLSP names one leaf of a point-to-multipoint LSP (RFC 4875 section 19.3.1).
type S2LSubLSP struct{ Dest netip.Addr }

// Kind implements Object.
func (S2LSubLSP) Kind() Kind { return Kind{ClassS2LSubLSP, 1} }

// AppendBody implements Object.
func (o S2LSubLSP) AppendBody(b []byte) []byte { return appendAddr(b, o.Dest) }

func decodeS2LSubLSP(b []byte) Object { return S2LSubLSP{addrAt(b)} }
