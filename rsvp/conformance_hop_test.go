package rsvp_test

import (
	"slices"
	"testing"
	"time"

	"lsrd/rsvp/internal/wire"
)

// In: a Path without TSPEC that asks for an acknowledgment, and then a whole one with
// an earlier identifier. Out: only the second is acknowledged (RFC 2961 section 4.5).
func TestMalformedMessageIsNotAcknowledged(t *testing.T) {
	s := transit(t)
	identified := func(id uint32, objects []wire.Object) []wire.Object {
		return slices.Concat([]wire.Object{wire.MessageID{AckDesired: true, Epoch: 7, ID: id}}, objects)
	}
	s.hear(prev, wire.MsgPath, identified(2, pathObjects[:7])...)
	s.want(s.wait(50 * time.Millisecond))
	s.want(s.hear(prev, wire.MsgPath, identified(1, pathObjects)...), wire.MsgPath)
	s.has(s.want(s.wait(50*time.Millisecond), wire.MsgAck), wire.MessageIDAck{Epoch: 7, ID: 1})
}

// In: a Path from the head's address, whose RSVP_HOP names an unnumbered link. Out:
// a PathErr to the previous hop, which is the way that errors reach the head.
func TestUnnumberedHopIsRefused(t *testing.T) {
	s := transit(t)
	unnumbered := wire.Unknown{Class: wire.ClassHop, CType: 3, Body: string(prev.AsSlice()) + "\x00\x00\x00\x01"}
	m := s.want(s.hearFar("eth0", head, 0, wire.MsgPath, with(pathObjects, unnumbered)...), wire.MsgPathErr)
	if s.has(m, s.refusal(wire.NewReason(wire.CodeUnknownCType, 3<<8|3))); m.ip.Dst != prev {
		t.Errorf("it goes to %v", m.ip.Dst)
	}
}

// In: Paths from a neighbour that refreshes far more often than this router. Out: a
// Resv only for one that comes too soon to be its refresh.
func TestRefreshIsNotTakenForRetry(t *testing.T) {
	s := transit(t)
	s.establish()
	path := with(pathObjects, wire.TimeValues{Refresh: 4 * time.Second})
	s.wait(3 * time.Second)
	s.want(s.hear(prev, wire.MsgPath, path...))
	s.wait(time.Second)
	s.want(s.hear(prev, wire.MsgPath, path...), wire.MsgResv)
}
