package rsvp

import (
	"encoding/binary"
	"slices"

	"lsrd/rsvp/internal/wire"
)

// lsrd's own objects are vendor-private (RFC 3936 section 2): their first word
// is an enterprise number, and a router that does not know them passes them on.
// docs/wire-format.md gives their fields.

const enterpriseLen = 4

// private returns an object of ours. body is padded to whole words.
func (e *Engine) private(k wire.Kind, body []byte) wire.Object {
	b := append(binary.BigEndian.AppendUint32(nil, e.settings.Enterprise), body...)
	b = append(b, make([]byte, -len(b)&3)...)
	return wire.Unknown{Class: k.Class, CType: k.CType, Body: string(b)}
}

// privateBody returns what follows the enterprise number if o is our object of
// that kind. With extensions off, none is ours.
func (e *Engine) privateBody(o wire.Object, k wire.Kind) ([]byte, bool) {
	u, ok := o.(wire.Unknown)
	if !ok || !e.settings.Extensions || u.Kind() != k || len(u.Body) < enterpriseLen {
		return nil, false
	}
	b := []byte(u.Body)
	return b[enterpriseLen:], binary.BigEndian.Uint32(b) == e.settings.Enterprise
}

// findPrivate returns the body of the first object of ours of that kind.
func (e *Engine) findPrivate(objects []wire.Object, k wire.Kind) ([]byte, bool) {
	for _, o := range objects {
		if body, ok := e.privateBody(o, k); ok {
			return body, true
		}
	}
	return nil, false
}

// withPrivate returns a copy of objects in which one object with body takes the
// place of ours of that kind. A nil body only removes them.
func (e *Engine) withPrivate(objects []wire.Object, k wire.Kind, body []byte) []wire.Object {
	objects = slices.DeleteFunc(slices.Clone(objects), func(o wire.Object) bool {
		_, ours := e.privateBody(o, k)
		return ours
	})
	if body != nil {
		objects = append(objects, e.private(k, body))
	}
	return objects
}
