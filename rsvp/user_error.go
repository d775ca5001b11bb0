package rsvp

import (
	"encoding/binary"
	"fmt"
	"strings"

	"lsrd/rsvp/internal/wire"
)

// userErrorSpec is RFC 5284's object, which lets an error say in words what its
// code cannot, such as which link lacked how much bandwidth. Its body is an
// enterprise number, a sub-organisation, the length of the words, a value, and the
// words.
var userErrorSpec = wire.Kind{Class: 194, CType: 1}

const userErrorLen = 8 // up to the words

// explanation returns the objects that explain f to the routers upstream.
func (e *Engine) explanation(f *fault) []wire.Object {
	if !e.settings.Extensions || f.text == "" {
		return nil
	}
	text := strings.ToValidUTF8(f.text[:min(len(f.text), 255)], "")
	return []wire.Object{e.private(userErrorSpec, append([]byte{0, byte(len(text)), 0, 0}, text...))}
}

// explained returns the words that came with an error, if any did. Those of another
// make come with its numbers, which is what its documentation lists.
func (e *Engine) explained(m *wire.Message) string {
	o, _ := firstOfClass(m, userErrorSpec.Class).(wire.Unknown)
	b := []byte(o.Body)
	if o.Kind() != userErrorSpec || len(b) < userErrorLen || len(b) < userErrorLen+int(b[5]) {
		return ""
	}
	words := string(b[userErrorLen:][:b[5]])
	if enterprise := binary.BigEndian.Uint32(b); enterprise != e.settings.Enterprise {
		return fmt.Sprintf("%q, error %d/%d of enterprise %d", words, b[4], binary.BigEndian.Uint16(b[6:]), enterprise)
	}
	return words
}

// userErrorFits reports whether m has the object if its error code calls for it, and
// only if it is an error at all (section 4.2).
func userErrorFits(m *wire.Message) bool {
	has := firstOfClass(m, userErrorSpec.Class) != nil
	if m.Type != wire.MsgPathErr && m.Type != wire.MsgResvErr && m.Type != wire.MsgNotify {
		return !has
	}
	spec, _ := wire.Find[wire.ErrorSpec](m)
	return has || spec.Reason.Code() != wire.CodeUserError
}
