package wire

import "cmp"

// An Integrated Services object (RFC 2210 appendix 1) is a tree of blocks, each
// a word of number, flags and length in words, then its contents: the whole
// holds service fragments, and those hold parameters.

// Service is an Integrated Services service number.
type Service uint8

// The services of RFC 2210 and RFC 2997.
const (
	ServiceGeneral        Service = 1
	ServiceGuaranteed     Service = 2
	ServiceControlledLoad Service = 5
	ServiceNull           Service = 6
)

// Known reports whether s is one of those.
func (s Service) Known() bool {
	return s == ServiceGeneral || s == ServiceGuaranteed || s == ServiceControlledLoad || s == ServiceNull
}

const (
	paramTokenBucket   = 127
	paramMaxPacketSize = 128 // all that the null service has
	paramRSpec         = 130

	blockHeaderLen = 4
	breakBit       = 0x80
)

// block is one block with its header.
type block []byte

func (k block) body() []byte { return k[blockHeaderLen:] }

// is reports whether the block has a number and a length in words.
func (k block) is(number byte, words int) bool { return k[0] == number && len(k.body()) == 4*words }

func (k block) word(i int) uint32 { return be.Uint32(k.body()[4*i:]) }

// cutBlock splits the first block off b, which is whole words. The block is nil
// if b is empty or too short for it.
func cutBlock(b []byte) (k block, rest []byte) {
	if len(b) == 0 {
		return nil, nil
	}
	n := blockHeaderLen + 4*int(be.Uint16(b[2:]))
	if n > len(b) {
		return nil, nil
	}
	return b[:n], b[n:]
}

// closeBlock sets the length of the block that runs from start to the end of b.
func closeBlock(b []byte, start int) []byte {
	be.PutUint16(b[start+2:], uint16((len(b)-start-blockHeaderLen)/4))
	return b
}

func appendParam(b []byte, number byte, words ...uint32) []byte {
	return appendWords(append(b, number, 0, 0, byte(len(words))), words...)
}

// TokenBucket describes traffic (RFC 2215 section 3.6).
type TokenBucket struct {
	Rate                          Bandwidth
	Size                          Float // in bytes
	Peak                          Bandwidth
	MinPolicedUnit, MaxPacketSize uint32
}

// RSpec is what guaranteed service reserves (RFC 2210 section 3.2.2).
type RSpec struct {
	Rate  Bandwidth
	Slack uint32 // in microseconds
}

// Flowspec is what a receiver reserves (RFC 2210 section 3.2).
type Flowspec struct {
	// Service is sent as ServiceControlledLoad if it is zero. Of the bucket,
	// ServiceNull has only MaxPacketSize.
	Service Service
	TokenBucket
	RSpec RSpec // sent only for ServiceGuaranteed
	// Extra is any other parameters, encoded.
	Extra string
}

// Kind implements Object.
func (Flowspec) Kind() Kind { return Kind{ClassFlowspec, 2} }

// AppendBody implements Object.
func (o Flowspec) AppendBody(b []byte) []byte {
	start := len(b)
	b = append(b, 0, 0, 0, 0, byte(cmp.Or(o.Service, ServiceControlledLoad)), 0, 0, 0)
	if o.Service == ServiceNull {
		b = appendParam(b, paramMaxPacketSize, o.MaxPacketSize)
	} else {
		b = appendParam(b, paramTokenBucket, uint32(o.Rate), uint32(o.Size), uint32(o.Peak), o.MinPolicedUnit, o.MaxPacketSize)
	}
	if o.Service == ServiceGuaranteed {
		b = appendParam(b, paramRSpec, uint32(o.RSpec.Rate), o.RSpec.Slack)
	}
	b = append(b, o.Extra...)
	return closeBlock(closeBlock(b, start+blockHeaderLen), start)
}

// flowspecAt decodes the first service of a FLOWSPEC or SENDER_TSPEC, with its
// parameters in any order. The overall length repeats the object's and is
// ignored, and so is a service length that overshoots, as one does that counts
// its own header.
func flowspecAt(b []byte) (o Flowspec, ok bool) {
	if b[0]>>4 != 0 || len(b) < 2*blockHeaderLen {
		return o, false
	}
	service, _ := cutBlock(b[blockHeaderLen:])
	if service == nil {
		service = b[blockHeaderLen:]
	}
	o.Service = Service(service[0])
	null := o.Service == ServiceNull
	var extra []byte
	for rest := service.body(); len(rest) > 0; {
		var p block
		switch p, rest = cutBlock(rest); {
		case p == nil:
			return o, false
		case !null && p.is(paramTokenBucket, 5):
			o.TokenBucket = TokenBucket{Bandwidth(p.word(0)), Float(p.word(1)), Bandwidth(p.word(2)), p.word(3), p.word(4)}
			ok = true
		case null && p.is(paramMaxPacketSize, 1):
			o.MaxPacketSize = p.word(0)
		case o.Service == ServiceGuaranteed && p.is(paramRSpec, 2):
			o.RSpec = RSpec{Bandwidth(p.word(0)), p.word(1)}
		case p.is(0, 0): // padding
		default:
			extra = append(extra, p...)
		}
	}
	o.Extra = string(extra)
	return o, ok || null
}

func decodeFlowspec(b []byte) Object {
	if o, ok := flowspecAt(b); ok {
		return o
	}
	return nil
}

// SenderTSpec describes what a sender will send (RFC 2210 section 3.1).
type SenderTSpec struct {
	TokenBucket
	// Null selects the null service, which has only MaxPacketSize.
	Null bool
	// Extra is any other parameters, encoded.
	Extra string
}

// Kind implements Object.
func (SenderTSpec) Kind() Kind { return Kind{ClassSenderTSpec, 2} }

// AppendBody implements Object.
func (o SenderTSpec) AppendBody(b []byte) []byte {
	f := Flowspec{Service: ServiceGeneral, TokenBucket: o.TokenBucket, Extra: o.Extra}
	if o.Null {
		f.Service = ServiceNull
	}
	return f.AppendBody(b)
}

func decodeSenderTSpec(b []byte) Object {
	if f, ok := flowspecAt(b); ok {
		return SenderTSpec{f.TokenBucket, f.Service == ServiceNull, f.Extra}
	}
	return nil
}
