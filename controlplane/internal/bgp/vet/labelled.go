package vet

import (
	"bytes"
	"errors"
)

const (
	ipv4Bits = 32
	ipv6Bits = 128

	// A label field is 20 bits of label, 3 reserved bits and the S bit.
	fieldLen      = 3
	fieldBits     = 8 * fieldLen
	reservedBits  = 0x0e
	bottomOfStack = 0x01
)

// compatibility stands for the labels in a withdrawal (RFC 8277 section 2.4).
var compatibility = []byte{0x80, 0, 0}

// labelled rewrites labelled NLRIs so that the S bit marks the last label of
// each. gobgp would look for one in the prefix, and on into the next NLRI.
func labelled(nlris []byte, addrBits int, reach bool) (out []byte, err error) {
	for len(nlris) > 0 {
		bits := int(nlris[0])
		nlri, rest, whole := cut(nlris[1:], (bits+7)/8)
		if !whole {
			return nil, errors.New("a labelled NLRI is cut short")
		}
		depth := stackDepth(nlri, bits, addrBits, reach)
		if depth == 0 {
			return nil, errors.New("the length of a labelled NLRI fits no labels and prefix")
		}
		stack, prefix := compatibility, nlri[depth*fieldLen:]
		if reach {
			stack = nlri[:depth*fieldLen]
			for i := fieldLen - 1; i < len(stack); i += fieldLen {
				// Without a reserved bit, gobgp takes labels 0 and 524288 for a withdrawal's field.
				stack[i] |= reservedBits
			}
			stack[len(stack)-1] |= bottomOfStack
		}
		out = append(append(append(out, byte(bits-depth*fieldBits+8*len(stack))), stack...), prefix...)
		nlris = rest
	}
	return out, nil
}

// stackDepth returns the number of label fields in an NLRI, or 0 if none fits.
//
// Without the Multiple Labels capability there is one, whatever its S bit (RFC
// 8277 section 2.2). Speakers of RFC 3107 send stacks regardless, so the S bit
// does count where one label would leave a prefix that cannot be: one that is too
// long, or in ::/3, where IPv6 has no unicast routes.
func stackDepth(nlri []byte, bits, addrBits int, reach bool) int {
	fits := func(depth int) bool { return bits >= depth*fieldBits && bits-depth*fieldBits <= addrBits }
	unassigned := addrBits == ipv6Bits && len(nlri) > fieldLen && nlri[fieldLen]>>5 == 0
	if (!fits(1) || unassigned) && (reach || !bytes.HasPrefix(nlri, compatibility)) {
		depth := 1
		for depth*fieldLen < len(nlri) && nlri[depth*fieldLen-1]&bottomOfStack == 0 {
			depth++
		}
		if fits(depth) && nlri[depth*fieldLen-1]&bottomOfStack != 0 {
			return depth
		}
	}
	if fits(1) {
		return 1
	}
	return 0
}
