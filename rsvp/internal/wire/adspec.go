package wire

import (
	"math"
	"slices"
)

// The general parameters (RFC 2215 section 3).
const (
	paramHopCount  = 4
	paramBandwidth = 6
	paramLatency   = 8
	paramMTU       = 10
)

// ControlledLoadFragment is the Adspec.Fragments of a sender that offers
// controlled-load service and overrides nothing (RFC 2210 section 3.3.4).
const ControlledLoadFragment = "\x05\x00\x00\x00"

// Adspec describes the path so far (RFC 2210 section 3.3). A general parameter
// that a peer left out has the value that constrains nothing: no hops, Infinite
// bandwidth, no latency, the largest MTU.
type Adspec struct {
	// Break says that some router on the path does not support RSVP.
	Break     bool
	HopCount  uint32
	Bandwidth Bandwidth // the least on the path
	Latency   uint32    // the least possible, in microseconds
	MTU       uint32
	// Extra is any other general parameters, encoded.
	Extra string
	// Fragments is the fragments of the other services, encoded.
	Fragments string
}

// Kind implements Object.
func (Adspec) Kind() Kind { return Kind{ClassAdspec, 2} }

// AppendBody implements Object.
func (o Adspec) AppendBody(b []byte) []byte {
	start := len(b)
	b = append(b, 0, 0, 0, 0, byte(ServiceGeneral), bitIf(o.Break, breakBit), 0, 0)
	b = appendParam(b, paramHopCount, o.HopCount)
	b = appendParam(b, paramBandwidth, uint32(o.Bandwidth))
	b = appendParam(b, paramLatency, o.Latency)
	b = appendParam(b, paramMTU, o.MTU)
	b = closeBlock(append(b, o.Extra...), start+blockHeaderLen)
	return closeBlock(append(b, o.Fragments...), start)
}

// BrokenExcept returns o with the break bit set in the fragment of each service
// but those given (RFC 2210 section 3.3).
func (o Adspec) BrokenExcept(supported ...Service) Adspec {
	b := []byte(o.Fragments)
	for f, rest := cutBlock(b); f != nil; f, rest = cutBlock(rest) {
		if !slices.Contains(supported, Service(f[0])) {
			f[1] |= breakBit
		}
	}
	if string(b) != o.Fragments {
		o.Fragments = string(b)
	}
	return o
}

func decodeAdspec(b []byte) Object {
	if b[0]>>4 != 0 {
		return nil
	}
	o := Adspec{Bandwidth: Infinite, MTU: math.MaxUint32}
	fragments := make([]byte, 0, 64)
	for rest := b[blockHeaderLen:]; len(rest) > 0; {
		var f block
		switch f, rest = cutBlock(rest); {
		case f == nil:
			return nil
		case Service(f[0]) != ServiceGeneral:
			fragments = append(fragments, f...)
		case !o.decodeGeneral(f):
			return nil
		}
	}
	o.Fragments = ControlledLoadFragment // nearly always, and then not allocated
	if string(fragments) != o.Fragments {
		o.Fragments = string(fragments)
	}
	return o
}

func (o *Adspec) decodeGeneral(f block) bool {
	o.Break = f[1]&breakBit != 0
	var extra []byte
	for rest := f.body(); len(rest) > 0; {
		var p block
		switch p, rest = cutBlock(rest); {
		case p == nil:
			return false
		case p.is(paramHopCount, 1):
			o.HopCount = p.word(0)
		case p.is(paramBandwidth, 1):
			o.Bandwidth = Bandwidth(p.word(0))
		case p.is(paramLatency, 1):
			o.Latency = p.word(0)
		case p.is(paramMTU, 1):
			o.MTU = p.word(0)
		default:
			extra = append(extra, p...)
		}
	}
	o.Extra = string(extra)
	return true
}
