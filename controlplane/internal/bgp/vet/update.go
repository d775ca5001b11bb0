package vet

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/osrg/gobgp/v3/pkg/apiutil"
	wire "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// An attribute is a path attribute (RFC 4271 section 4.3).
type attribute struct {
	flags wire.BGPAttrFlag
	kind  wire.BGPAttrType
	value []byte
}

// with encodes a with another value, which is no longer than its own.
func (a attribute) with(value ...[]byte) []byte {
	v := slices.Concat(value...)
	if a.flags&wire.BGP_ATTR_FLAG_EXTENDED_LENGTH != 0 {
		return slices.Concat([]byte{byte(a.flags), byte(a.kind)}, counted(v))
	}
	return append([]byte{byte(a.flags), byte(a.kind), byte(len(v))}, v...)
}

func splitAttributes(b []byte) (all []attribute, ok bool) {
	for len(b) >= 3 {
		a := attribute{flags: wire.BGPAttrFlag(b[0]), kind: wire.BGPAttrType(b[1])}
		if a.flags&wire.BGP_ATTR_FLAG_EXTENDED_LENGTH != 0 {
			a.value, b, ok = cutCounted(b[2:])
		} else {
			a.value, b, ok = cut(b[3:], int(b[2]))
		}
		if !ok {
			return nil, false
		}
		all = append(all, a)
	}
	return all, len(b) == 0
}

func cut(b []byte, n int) (front, rest []byte, ok bool) {
	if n > len(b) {
		return nil, nil, false
	}
	return b[:n:n], b[n:], true
}

// cutCounted cuts off a field that has two octets of length before it.
func cutCounted(b []byte) (field, rest []byte, ok bool) {
	if len(b) < 2 {
		return nil, nil, false
	}
	return cut(b[2:], int(be.Uint16(b)))
}

// counted undoes cutCounted.
func counted(field []byte) []byte { return append(be.AppendUint16(nil, uint16(len(field))), field...) }

func updateOf(withdrawn, attributes, nlri []byte) []byte {
	return message(wire.BGP_MSG_UPDATE, counted(withdrawn), counted(attributes), nlri)
}

// An update is an UPDATE that is being taken apart.
type update struct {
	Vetted
	// common are the attributes besides MP_REACH_NLRI and MP_UNREACH_NLRI, and
	// reach and unreach are the one or more that each of those has become.
	common         []byte
	reach, unreach [][]byte
}

// vetUpdate gives withdrawals and announcements messages of their own, in that order.
func vetUpdate(body []byte) (Vetted, error) {
	withdrawn, rest, _ := cutCounted(body)
	encoded, nlri, whole := cutCounted(rest)
	attributes, sound := splitAttributes(encoded)
	if !whole || !sound {
		return Vetted{}, badUpdate(wire.BGP_ERROR_SUB_MALFORMED_ATTRIBUTE_LIST, "the lengths in an UPDATE do not add up")
	}
	var u update
	if err := u.take(attributes); err != nil {
		return Vetted{}, err
	}

	var all [][]byte
	if len(withdrawn) > 0 || len(encoded)+len(nlri) == 0 { // the latter is End-of-RIB
		all = append(all, updateOf(withdrawn, nil, nil))
	}
	for _, a := range u.unreach {
		all = append(all, updateOf(nil, a, nil))
	}
	for _, a := range u.reach {
		all = append(all, updateOf(nil, slices.Concat(u.common, a), nil))
	}
	if len(nlri) > 0 {
		all = append(all, updateOf(nil, u.common, nlri))
	}
	for _, m := range all {
		if err := rehearse(takeUpdate, m); err != nil {
			return Vetted{}, badUpdate(wire.BGP_ERROR_SUB_INVALID_NETWORK_FIELD, "UPDATE: "+err.Error())
		}
	}
	if u.Messages = slices.Concat(all...); len(all) == 0 {
		u.Messages = message(wire.BGP_MSG_KEEPALIVE) // the hold timer still restarts
	}
	return u.Vetted, nil
}

func (u *update) take(attributes []attribute) (err error) {
	// gobgp loses its place if AS4_PATH comes before AS_PATH.
	slices.SortStableFunc(attributes, func(a, b attribute) int { return cmp.Compare(a.kind, b.kind) })
	for i, a := range attributes {
		multiprotocol := a.kind == wire.BGP_ATTR_TYPE_MP_REACH_NLRI || a.kind == wire.BGP_ATTR_TYPE_MP_UNREACH_NLRI
		switch repeated := i > 0 && attributes[i-1].kind == a.kind; { // RFC 7606 section 3, item g
		case repeated && multiprotocol:
			return badUpdate(wire.BGP_ERROR_SUB_MALFORMED_ATTRIBUTE_LIST, fmt.Sprintf("attribute %d comes twice", a.kind))
		case repeated:
		case a.kind == wire.BGP_ATTR_TYPE_MP_REACH_NLRI:
			u.reach, err = u.multiprotocol(a)
		case a.kind == wire.BGP_ATTR_TYPE_MP_UNREACH_NLRI:
			u.unreach, err = u.multiprotocol(a)
		case a.kind == wire.BGP_ATTR_TYPE_LS:
			u.common = append(u.common, u.linkStateAttribute(a)...)
		default:
			// What gobgp merely finds wrong, it treats as RFC 7606 says.
			if b := a.with(a.value); errors.Is(rehearse(takeAttribute, b), errPanic) {
				u.Discarded = fmt.Errorf("attribute %d: %w", a.kind, errPanic)
			} else {
				u.common = append(u.common, b...)
			}
		}
		if err != nil {
			return badUpdate(wire.BGP_ERROR_SUB_OPTIONAL_ATTRIBUTE_ERROR, err.Error()) // RFC 4760 section 7
		}
	}
	return nil
}

// multiprotocol returns the attributes that take the place of a (RFC 4760).
func (u *update) multiprotocol(a attribute) (all [][]byte, err error) {
	const familyLen = 3
	reach, headLen := a.kind == wire.BGP_ATTR_TYPE_MP_REACH_NLRI, familyLen
	if reach {
		if len(a.value) <= familyLen || a.value[familyLen] == 0 {
			return nil, errors.New("MP_REACH_NLRI has no next hop")
		}
		headLen += 1 + int(a.value[familyLen]) + 1
	}
	head, nlri, ok := cut(a.value, headLen)
	if !ok {
		return nil, fmt.Errorf("attribute %d is cut short", a.kind)
	}
	runs := [][]byte{nlri}
	switch family := wire.AfiSafiToRouteFamily(be.Uint16(head), head[2]); family {
	case wire.RF_IPv4_UC, wire.RF_IPv6_UC:
	case wire.RF_IPv4_MPLS:
		runs[0], err = labelled(nlri, ipv4Bits, reach)
	case wire.RF_IPv6_MPLS:
		runs[0], err = labelled(nlri, ipv6Bits, reach)
	case wire.RF_LS:
		if len(nlri) > 0 {
			runs, err = u.linkStateNLRIs(nlri)
		}
	default:
		err = fmt.Errorf("AFI %d with SAFI %d was not negotiated", be.Uint16(head), head[2])
	}
	for _, run := range runs {
		all = append(all, a.with(head, run))
	}
	return all, err
}

// takeAttribute does all that gobgp may do with an attribute.
func takeAttribute(b []byte) error {
	a, err := wire.GetPathAttribute(b)
	if err != nil {
		return err
	}
	if err := a.DecodeFromBytes(b); err != nil {
		_ = err.(*wire.MessageError) //nolint:errorlint // gobgp makes this very assertion, and panics if it fails
		return err
	}
	_ = a.String()
	_, _ = apiutil.MarshalPathAttributes([]wire.PathAttributeInterface{a}) // gobgp minds no error here
	_, err = a.Serialize()
	return err
}

// takeUpdate returns the errors that cost more than the UPDATE's own routes. For
// some, gobgp would go on with the session and keep the routes that it had.
func takeUpdate(b []byte) error {
	_, err := wire.ParseBGPMessage(b)
	if e, ok := errors.AsType[*wire.MessageError](err); ok && e.ErrorHandling <= wire.ERROR_HANDLING_TREAT_AS_WITHDRAW {
		return nil
	}
	return err
}
