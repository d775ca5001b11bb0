package wire

import "net/netip"

// FastRerouteFlags choose a method of local repair.
type FastRerouteFlags uint8

// The flags of RFC 4090 section 4.1.
const (
	OneToOneBackupDesired FastRerouteFlags = 0x01
	FacilityBackupDesired FastRerouteFlags = 0x02
)

// FastReroute gives the constraints on an LSP's backups (RFC 4090 section 4.1).
type FastReroute struct {
	SetupPriority, HoldPriority uint8
	HopLimit                    uint8
	Flags                       FastRerouteFlags
	Bandwidth                   Bandwidth
	Affinities                  Affinities
	// Legacy selects C-Type 7, which defines no Flags and lacks IncludeAll.
	Legacy bool
}

// Kind implements Object.
func (o FastReroute) Kind() Kind {
	if o.Legacy {
		return Kind{ClassFastReroute, 7}
	}
	return Kind{ClassFastReroute, 1}
}

// AppendBody implements Object.
func (o FastReroute) AppendBody(b []byte) []byte {
	b = append(b, o.SetupPriority, o.HoldPriority, o.HopLimit, byte(o.Flags))
	b = appendWords(b, uint32(o.Bandwidth), o.Affinities.IncludeAny, o.Affinities.ExcludeAny)
	if o.Legacy {
		return b
	}
	return appendWords(b, o.Affinities.IncludeAll)
}

func decodeFastReroute(b []byte) Object {
	o := FastReroute{
		SetupPriority: b[0], HoldPriority: b[1], HopLimit: b[2], Flags: FastRerouteFlags(b[3]),
		Bandwidth:  Bandwidth(be.Uint32(b[4:])),
		Affinities: Affinities{IncludeAny: be.Uint32(b[8:]), ExcludeAny: be.Uint32(b[12:])},
		Legacy:     len(b) == 16,
	}
	if !o.Legacy {
		o.Affinities.IncludeAll = be.Uint32(b[16:])
	}
	return o
}

// Detour marks a one-to-one backup LSP (RFC 4090 section 4.2.1).
type Detour []DetourPair

// DetourPair names a point of local repair and the router that it avoids.
type DetourPair struct{ PLR, AvoidNode netip.Addr }

// Kind implements Object.
func (Detour) Kind() Kind { return Kind{ClassDetour, 7} }

// AppendBody implements Object.
func (o Detour) AppendBody(b []byte) []byte {
	for _, p := range o {
		b = appendAddr(appendAddr(b, p.PLR), p.AvoidNode)
	}
	return b
}

func decodeDetour(b []byte) Object {
	return Detour(listOf(b, 8, func(b []byte) DetourPair { return DetourPair{addrAt(b), addrAt(b[4:])} }))
}
