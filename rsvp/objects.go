package rsvp

import (
	"net/netip"
	"slices"

	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/wire"
)

// encoded is a message as the engine stores it.
type encoded string

// encode returns m's bytes, which last until the next call.
func (e *Engine) encode(m wire.Message) []byte {
	bare := wire.Message{Type: m.Type, Objects: m.Objects}
	e.scratch = bare.Append(e.scratch[:0])
	return e.scratch
}

func (s encoded) decode() *wire.Message {
	m, err := wire.Decode([]byte(s))
	if err != nil {
		panic("rsvp: a message that the engine encoded does not decode: " + err.Error())
	}
	return m
}

// fits reports whether m can go to n in one piece.
func (e *Engine) fits(m wire.Message, n *neighbor) bool {
	return len(e.encode(m))+hop.MaxOverhead <= n.link.MTU
}

func firstOfClass(m *wire.Message, c wire.Class) wire.Object {
	for _, o := range m.Objects {
		if o.Kind().Class == c {
			return o
		}
	}
	return nil
}

// treatment says what becomes of an object that the engine does not itself read
// and write (RFC 2205 section 3.10). One that it does is ignored here.
func treatment(o wire.Object) wire.Rule {
	if unknown, ok := o.(wire.Unknown); ok {
		return unknown.Rule()
	}
	switch class := o.Kind().Class; class {
	case wire.ClassNull, wire.ClassSession, wire.ClassHop, wire.ClassErrorSpec, wire.ClassScope,
		wire.ClassStyle, wire.ClassFlowspec, wire.ClassFilterSpec, wire.ClassSenderTemplate,
		wire.ClassSenderTSpec, wire.ClassAdspec, wire.ClassResvConfirm, wire.ClassLabel,
		wire.ClassLabelRequest, wire.ClassExplicitRoute, wire.ClassRecordRoute, wire.ClassS2LSubLSP,
		wire.ClassSecondaryExplicitRoute, wire.ClassSecondaryRecordRoute, wire.ClassSessionAttribute,
		wire.ClassUpstreamLabel:
		return wire.Ignore
	case wire.ClassPolicyData, wire.ClassDetour:
		return wire.Forward
	default:
		// That the codec can read a class does not mean that the engine honours it.
		return class.Rule()
	}
}

// passedOn returns the objects of m that travel on unchanged.
func passedOn(m *wire.Message) (objects []wire.Object) {
	for _, o := range m.Objects {
		if treatment(o) == wire.Forward {
			objects = append(objects, o)
		}
	}
	return objects
}

// ofClasses returns the objects of m that have one of the classes, in order.
func ofClasses(m *wire.Message, classes ...wire.Class) (objects []wire.Object) {
	for _, o := range m.Objects {
		if slices.Contains(classes, o.Kind().Class) {
			objects = append(objects, o)
		}
	}
	return objects
}

// namedLeaves returns the S2L sub-LSPs that m names.
func namedLeaves(m *wire.Message) (leaves []netip.Addr) {
	for _, o := range m.Objects {
		if s2l, ok := o.(wire.S2LSubLSP); ok {
			leaves = append(leaves, s2l.Dest)
		}
	}
	return leaves
}

// appendLeaves names leaves in a message of a point-to-multipoint session.
func appendLeaves(objects []wire.Object, s sessionKey, leaves []netip.Addr) []wire.Object {
	if s.p2mp {
		for _, dest := range leaves {
			objects = append(objects, wire.S2LSubLSP{Dest: dest})
		}
	}
	return objects
}

// loops reports whether a recorded route has been here (RFC 3209 section 4.4.4).
func (e *Engine) loops(rro wire.RRO) bool {
	return slices.ContainsFunc(rro, func(h wire.RecordedHop) bool { return h.Addr.IsValid() && e.isLocal(h.Addr) })
}
