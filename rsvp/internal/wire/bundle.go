package wire

import "fmt"

// splitBundle returns the encoded sub-messages that fill rest, as slices of it.
func splitBundle(rest []byte) (subs [][]byte, err error) {
	for len(rest) > 0 {
		if len(rest) < HeaderLen {
			return nil, fmt.Errorf("%w: %d stray bytes at its end", ErrBundle, len(rest))
		}
		n := int(be.Uint16(rest[lengthOffset:]))
		if n < HeaderLen || n > len(rest) {
			return nil, fmt.Errorf("%w: sub-message of length %d where %d bytes remain", ErrBundle, n, len(rest))
		}
		if MessageType(rest[typeOffset]) == MsgBundle { // RFC 2961 section 3.2
			return nil, fmt.Errorf("%w: it holds another", ErrBundle)
		}
		subs, rest = append(subs, rest[:n:n]), rest[n:]
	}
	if len(subs) == 0 {
		return nil, fmt.Errorf("%w: it is empty", ErrBundle)
	}
	return subs, nil
}

// bundleIntegrity returns the INTEGRITY object between a Bundle's header and
// its sub-messages, or nil. RFC 2961 signs each sub-message and has no such
// object, so it is accepted but should not be sent. The first nibble tells the
// two apart: a message has its version there, and no digest is long enough to
// set it in a length.
func bundleIntegrity(bundle []byte) []byte {
	body := bundle[HeaderLen:]
	if len(body) == 0 || body[0]>>4 != 0 {
		return nil
	}
	obj, _, err := cutObject(body)
	if err != nil || kindOf(obj).Class != ClassIntegrity {
		return nil
	}
	return obj
}
