package vet

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/osrg/gobgp/v3/pkg/apiutil"
	wire "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// This file is the fault management of RFC 9552 section 8.2.2.

const (
	tlvHeader = 4
	// nlriHeader is the type, the length, the Protocol-ID and the Identifier.
	nlriHeader = tlvHeader + 9

	tlvMultiTopology = 263
	topologyMask     = 0x0fff
)

// splitTLVs returns each TLV with its header.
func splitTLVs(b []byte) (all [][]byte, ok bool) {
	for len(b) >= tlvHeader {
		var tlv []byte
		if tlv, b, ok = cut(b, tlvHeader+int(be.Uint16(b[2:]))); !ok {
			return nil, false
		}
		all = append(all, tlv)
	}
	return all, len(b) == 0
}

// linkStateNLRIs returns those that gobgp can hold. Each needs an UPDATE of its
// own, as gobgp reads on past the end of one into the next.
func (u *update) linkStateNLRIs(b []byte) ([][]byte, error) {
	all, ok := splitTLVs(b)
	if !ok {
		return nil, errors.New("a link-state NLRI is cut short")
	}
	return slices.DeleteFunc(all, func(nlri []byte) bool {
		err := rehearse(takeLinkState, nlri)
		if err != nil {
			u.Discarded = fmt.Errorf("a link-state NLRI of type %d: %w", be.Uint16(nlri), err)
		}
		return err != nil
	}), nil
}

func takeLinkState(nlri []byte) error {
	_, rest, whole := cut(nlri, nlriHeader)
	descriptors, sound := splitTLVs(rest)
	switch {
	case !whole || !sound:
		return errors.New("its lengths do not add up")
	case !slices.IsSortedFunc(descriptors, bytes.Compare): // by type, length and value (section 5.1)
		return errors.New("its TLVs are out of order")
	case slices.ContainsFunc(descriptors, otherTopology): // gobgp would let it replace the default topology's
		return errors.New("it is not of the default topology")
	}
	var p wire.LsAddrPrefix
	if err := p.DecodeFromBytes(nlri); err != nil {
		return err
	}
	_ = p.String()
	_, _ = apiutil.MarshalNLRI(&p) // gobgp minds no error here
	_, err := p.Serialize()
	return err
}

func otherTopology(tlv []byte) bool {
	return be.Uint16(tlv) == tlvMultiTopology && len(tlv) >= tlvHeader+2 && be.Uint16(tlv[tlvHeader:])&topologyMask != 0
}

// linkStateAttribute discards the attribute only if its lengths are wrong. gobgp
// would also do so for one TLV whose content it dislikes, so such TLVs go.
func (u *update) linkStateAttribute(a attribute) []byte {
	tlvs, ok := splitTLVs(a.value)
	if !ok {
		u.Discarded = errors.New("a BGP-LS attribute: its lengths do not add up")
		return nil
	}
	return a.with(slices.DeleteFunc(tlvs, func(tlv []byte) bool {
		err := rehearse(takeAttribute, a.with(tlv))
		if err != nil {
			u.Discarded = fmt.Errorf("TLV %d of a BGP-LS attribute: %w", be.Uint16(tlv), err)
		}
		return err != nil
	})...)
}
