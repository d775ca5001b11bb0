// Package vet makes a neighbour's BGP messages safe for gobgp 3.37, which panics
// on some malformed ones and misreads some sound ones. It rewrites an UPDATE into
// a form that gobgp reads rightly, leaves out the parts that the RFCs let a
// speaker discard, and refuses the rest.
package vet

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/osrg/gobgp/v3/pkg/apiutil"
	wire "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

var (
	be     = binary.BigEndian
	marker = bytes.Repeat([]byte{0xff}, 16)
)

// Fault is a reason to end a session.
type Fault struct {
	code, subcode uint8
	data          []byte
	reason        string
}

func (f *Fault) Error() string { return "malformed message: " + f.reason }

// Notification returns the message that tells the neighbour.
func (f *Fault) Notification() []byte {
	return message(wire.BGP_MSG_NOTIFICATION, []byte{f.code, f.subcode}, f.data)
}

func badHeader(subcode uint8, data []byte, reason string) error {
	return &Fault{wire.BGP_ERROR_MESSAGE_HEADER_ERROR, subcode, data, reason}
}

func badUpdate(subcode uint8, reason string) error {
	return &Fault{wire.BGP_ERROR_UPDATE_MESSAGE_ERROR, subcode, nil, reason}
}

// Vetted is what takes the place of one message.
type Vetted struct {
	// Messages holds one or more, end to end.
	Messages []byte
	// Discarded is the last part that was left out, if any was.
	Discarded error
}

// Next reads a message and vets it. Its error is a *Fault, or that of r.
func Next(r io.Reader) (Vetted, error) {
	kind, body, err := read(r)
	if err != nil {
		return Vetted{}, err
	}
	if kind == wire.BGP_MSG_UPDATE {
		return vetUpdate(body)
	}
	m := message(kind, body)
	if kind == wire.BGP_MSG_OPEN {
		if err := rehearse(takeOpen, m); err != nil {
			return Vetted{}, &Fault{code: wire.BGP_ERROR_OPEN_MESSAGE_ERROR, reason: "OPEN: " + err.Error()}
		}
	}
	return Vetted{Messages: m}, nil
}

// bodyLens has the least and the greatest length of each type of message, less
// its header (RFC 4271 section 6.1, RFC 2918 section 3).
var bodyLens = map[uint8][2]int{
	wire.BGP_MSG_OPEN:          {10, maxBody},
	wire.BGP_MSG_UPDATE:        {4, maxBody},
	wire.BGP_MSG_NOTIFICATION:  {2, maxBody},
	wire.BGP_MSG_KEEPALIVE:     {0, 0},
	wire.BGP_MSG_ROUTE_REFRESH: {4, maxBody},
}

const maxBody = wire.BGP_MAX_MESSAGE_LENGTH - wire.BGP_HEADER_LENGTH

func read(r io.Reader) (kind uint8, body []byte, err error) {
	var header [wire.BGP_HEADER_LENGTH]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return 0, nil, err
	}
	length, kind := int(be.Uint16(header[16:]))-len(header), header[18]
	switch lens, known := bodyLens[kind]; {
	case !bytes.HasPrefix(header[:], marker):
		return 0, nil, badHeader(wire.BGP_ERROR_SUB_CONNECTION_NOT_SYNCHRONIZED, nil, "the marker is not all ones")
	case !known:
		return 0, nil, badHeader(wire.BGP_ERROR_SUB_BAD_MESSAGE_TYPE, header[18:], fmt.Sprintf("type %d is unknown", kind))
	case length < lens[0] || length > lens[1]:
		return 0, nil, badHeader(wire.BGP_ERROR_SUB_BAD_MESSAGE_LENGTH, header[16:18], fmt.Sprintf("type %d cannot be %d octets long", kind, length+len(header)))
	}
	body = make([]byte, length)
	_, err = io.ReadFull(r, body)
	return kind, body, err
}

func message(kind uint8, body ...[]byte) []byte {
	m := slices.Concat(marker, []byte{0, 0, kind}, slices.Concat(body...))
	be.PutUint16(m[len(marker):], uint16(len(m)))
	return m
}

var errPanic = errors.New("gobgp cannot read it")

// rehearse runs gobgp's code on a neighbour's bytes here, where a panic can be
// caught, before gobgp runs it on a goroutine of its own.
func rehearse(take func([]byte) error, b []byte) (err error) {
	defer func() {
		if recover() != nil {
			err = errPanic
		}
	}()
	return take(slices.Clip(b)) // spare capacity would hide a slice beyond the end
}

func takeOpen(b []byte) error {
	m, err := wire.ParseBGPMessage(b)
	if err != nil {
		return err
	}
	for _, p := range m.Body.(*wire.BGPOpen).OptParams {
		if p, ok := p.(*wire.OptionParameterCapability); ok {
			for _, c := range p.Capability {
				// gobgp does these to list a neighbour, and minds no error.
				_, _ = c.Serialize()
				_, _ = apiutil.MarshalCapability(c)
			}
		}
	}
	return nil
}
