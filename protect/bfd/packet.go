// Package bfd is Bidirectional Forwarding Detection (RFC 5880) in asynchronous
// mode: the Control packet and the state machine of one session. Time and
// packets come in as arguments and packets go out as values.
//
// There is no Echo function and no authentication. A peer may ask for Demand
// mode; a Session never does.
package bfd

import (
	"encoding/binary"
	"fmt"
	"time"
)

// State is the state of a session (RFC 5880 section 6.2).
type State uint8

// The states, with their values on the wire.
const (
	AdminDown State = iota
	Down
	Init
	Up
)

func (s State) String() string { return name(s, "admin-down", "down", "init", "up") }

// Diagnostic is the reason for a session's last change of state.
type Diagnostic uint8

// The diagnostic codes of RFC 5880 section 4.1.
const (
	NoDiagnostic Diagnostic = iota
	DetectionTimeExpired
	EchoFailed
	NeighborSignaledDown
	ForwardingPlaneReset
	PathDown
	ConcatenatedPathDown
	AdministrativelyDown
	ReverseConcatenatedPathDown
)

func (d Diagnostic) String() string {
	return name(d, "none", "detection-time-expired", "echo-failed", "neighbor-signaled-down", "forwarding-plane-reset",
		"path-down", "concatenated-path-down", "administratively-down", "reverse-concatenated-path-down")
}

func name[T ~uint8](code T, names ...string) string {
	if int(code) < len(names) {
		return names[code]
	}
	return fmt.Sprintf("code-%d", uint8(code))
}

// Discard is a reason to discard a packet, and the name of its counter.
type Discard string

func (d Discard) Error() string { return "BFD packet discarded: " + string(d) }

// The rules of RFC 5880 section 6.8.6, in the order that they apply.
const (
	BadVersion            Discard = "bad_version"
	BadLength             Discard = "bad_length"
	Truncated             Discard = "truncated"
	ZeroMultiplier        Discard = "zero_multiplier"
	Multipoint            Discard = "multipoint"
	ZeroMyDiscriminator   Discard = "zero_my_discriminator"
	UnknownDiscriminator  Discard = "unknown_discriminator"
	ZeroYourDiscriminator Discard = "zero_your_discriminator"
	Authenticated         Discard = "authenticated"
	HeldDown              Discard = "admin_down"
)

// Discards lists every reason that Parse and Session.Receive give.
func Discards() []Discard {
	return []Discard{
		BadVersion, BadLength, Truncated, ZeroMultiplier, Multipoint, ZeroMyDiscriminator,
		UnknownDiscriminator, ZeroYourDiscriminator, Authenticated, HeldDown,
	}
}

const (
	// Version is the version of the protocol.
	Version = 1
	// HeaderLen is the length of a Control packet without authentication.
	HeaderLen = 24

	minAuthLen = 2
)

const (
	flagMultipoint = 1 << iota
	flagDemand
	flagAuth
	flagIndependent
	flagFinal
	flagPoll
)

// Packet is a Control packet (RFC 5880 section 4.1). Intervals travel as
// 32 bits of microseconds.
type Packet struct {
	Diagnostic              Diagnostic
	State                   State
	Poll, Final             bool
	ControlPlaneIndependent bool
	Demand                  bool
	DetectMult              uint8
	MyDiscriminator         uint32
	YourDiscriminator       uint32
	DesiredMinTx            time.Duration
	RequiredMinRx           time.Duration
	RequiredMinEchoRx       time.Duration
	// Auth is the Authentication Section, uninterpreted; empty if there is none.
	Auth string
}

// Parse decodes a UDP payload, applying the rules of RFC 5880 section 6.8.6
// that need no session. Its error is a Discard.
func Parse(b []byte) (Packet, error) {
	switch {
	case len(b) > 0 && b[0]>>5 != Version:
		return Packet{}, BadVersion
	case len(b) < 4:
		return Packet{}, Truncated
	}
	flags, length := b[1], int(b[3])
	switch {
	case length < HeaderLen, flags&flagAuth != 0 && length < HeaderLen+minAuthLen:
		return Packet{}, BadLength
	case length > len(b):
		return Packet{}, Truncated
	case b[2] == 0:
		return Packet{}, ZeroMultiplier
	case flags&flagMultipoint != 0:
		return Packet{}, Multipoint
	case binary.BigEndian.Uint32(b[4:]) == 0:
		return Packet{}, ZeroMyDiscriminator
	}
	interval := func(at int) time.Duration { return time.Duration(binary.BigEndian.Uint32(b[at:])) * time.Microsecond }
	p := Packet{
		Diagnostic:              Diagnostic(b[0] & 0x1f),
		State:                   State(flags >> 6),
		Poll:                    flags&flagPoll != 0,
		Final:                   flags&flagFinal != 0,
		ControlPlaneIndependent: flags&flagIndependent != 0,
		Demand:                  flags&flagDemand != 0,
		DetectMult:              b[2],
		MyDiscriminator:         binary.BigEndian.Uint32(b[4:]),
		YourDiscriminator:       binary.BigEndian.Uint32(b[8:]),
		DesiredMinTx:            interval(12),
		RequiredMinRx:           interval(16),
		RequiredMinEchoRx:       interval(20),
	}
	if flags&flagAuth != 0 {
		p.Auth = string(b[HeaderLen:length])
	}
	return p, nil
}

// Append appends the packet's encoding to b.
func (p Packet) Append(b []byte) []byte {
	flags := byte(p.State)<<6 | bit(p.Poll, flagPoll) | bit(p.Final, flagFinal) |
		bit(p.ControlPlaneIndependent, flagIndependent) | bit(p.Auth != "", flagAuth) | bit(p.Demand, flagDemand)
	b = append(b, Version<<5|byte(p.Diagnostic)&0x1f, flags, p.DetectMult, byte(HeaderLen+len(p.Auth)))
	b = binary.BigEndian.AppendUint32(b, p.MyDiscriminator)
	b = binary.BigEndian.AppendUint32(b, p.YourDiscriminator)
	for _, d := range [...]time.Duration{p.DesiredMinTx, p.RequiredMinRx, p.RequiredMinEchoRx} {
		b = binary.BigEndian.AppendUint32(b, uint32(d.Microseconds()))
	}
	return append(b, p.Auth...)
}

func bit(set bool, flag byte) byte {
	if set {
		return flag
	}
	return 0
}
