package rsvp

import (
	"fmt"
	"slices"
	"time"

	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/wire"
)

// A message is rejected if no state is to be kept for it. What an LSP that has state
// cannot get is a fault (fault.go), and is tried again.

// rejection returns the error for the first object that makes m unacceptable.
func rejection(m *wire.Message) (wire.Reason, bool) {
	for _, o := range m.Objects {
		k := o.Kind()
		unknown, isUnknown := o.(wire.Unknown)
		_, plainIP := o.(wire.IPSession)
		switch {
		case plainIP, isUnknown && k.Class == wire.ClassSessionAttribute: // the engine would add a second
			return kindReason(wire.CodeUnknownCType, k), true
		case treatment(o) != wire.Reject:
		case isUnknown:
			return unknown.Reason(), true
		default:
			return kindReason(wire.CodeUnknownClass, k), true
		}
	}
	return 0, false
}

func kindReason(code wire.ErrorCode, k wire.Kind) wire.Reason {
	return wire.NewReason(code, uint16(k.Class)<<8|uint16(k.CType))
}

// refuseStyle rejects a Resv whose style gives no sender a label of its own, and
// reports whether it did.
func (e *Engine) refuseStyle(in *hop.Delivery) bool {
	style, ok := wire.Find[wire.Style](&in.Message)
	if !ok || style == wire.StyleFF || style == wire.StyleSE {
		return false
	}
	e.counters[refusedOther]++
	e.reject(in, wire.UnknownStyle)
	return true
}

// throttled is told of a message that was discarded for exceeding the rate. Only
// a new LSP gets an error: one that is up must not suffer for its neighbour.
func (e *Engine) throttled(in *hop.Delivery) {
	e.announce(in.From.Addr.String(), true, fmt.Sprintf("sends more than %d messages a second", e.settings.MaxMessageRate))
	if id, ok := senderOf(&in.Message); ok && e.find(id.lspKey) == nil {
		e.reject(in, tooManyMessages)
	}
}

// reject answers a Path or Resv with an error made of the message's own objects,
// which need not be understood. Other messages get no answer (RFC 2205 section
// 3.10).
func (e *Engine) reject(in *hop.Delivery, reason wire.Reason) {
	m := &in.Message
	session := firstOfClass(m, wire.ClassSession)
	if session == nil {
		return
	}
	spec := wire.ErrorSpec{Node: e.settings.RouterID, Reason: reason}
	to := hop.Envelope{To: in.From}
	switch m.Type {
	case wire.MsgPath:
		objects := []wire.Object{session, spec}
		if reason == wire.BadExplicitRoute { // RFC 3209 section 4.3.6
			objects = append(objects, ofClasses(m, wire.ClassExplicitRoute)...)
		}
		objects = append(objects, ofClasses(m, wire.ClassSenderTemplate, wire.ClassSenderTSpec, wire.ClassAdspec, wire.ClassS2LSubLSP)...)
		e.send(to, wire.Message{Type: wire.MsgPathErr, Objects: objects})
	case wire.MsgResv:
		common := append([]wire.Object{session, e.ownHop(in.From), spec}, ofClasses(m, wire.ClassScope, wire.ClassStyle)...)
		for _, descriptor := range flowDescriptors(m) {
			e.send(to, wire.Message{Type: wire.MsgResvErr, Objects: slices.Concat(common, descriptor)})
		}
	default:
		return
	}
	// No LSP remembers this, so the log must, but a neighbour may not flood it.
	if now := e.now(); now >= e.nextComplaint {
		e.nextComplaint = now + time.Second
		if reason == tooManyLSPs {
			e.announce(in.From.Addr.String(), true, "its Path is refused: the limit on LSPs is reached")
		} else if reason != tooManyMessages {
			e.announce(in.From.Addr.String(), true, fmt.Sprintf("its %v is refused: %v", m.Type, reason))
		}
	}
}

// flowDescriptors returns what each ResvErr for m is to name: in the fixed filter
// style one sender, and in the others all (RFC 2205 section 3.1.8).
func flowDescriptors(m *wire.Message) (all [][]wire.Object) {
	objects := ofClasses(m, wire.ClassFlowspec, wire.ClassFilterSpec, wire.ClassS2LSubLSP)
	if style, _ := wire.Find[wire.Style](m); style != wire.StyleFF || firstOfClass(m, wire.ClassFilterSpec) == nil {
		return [][]wire.Object{objects}
	}
	var spec []wire.Object
	for _, o := range objects {
		switch class := o.Kind().Class; {
		case class == wire.ClassFlowspec:
			spec = []wire.Object{o}
		case class == wire.ClassFilterSpec:
			all = append(all, append(slices.Clone(spec), o))
		case len(all) > 0:
			all[len(all)-1] = append(all[len(all)-1], o)
		}
	}
	return all
}
