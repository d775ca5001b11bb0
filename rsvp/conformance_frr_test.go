package rsvp_test

import (
	"net/netip"
	"slices"
	"testing"

	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/wire"
)

var (
	upstreamPLR, otherPLR, avoided = addr("10.255.0.5"), addr("10.255.0.6"), addr("10.255.0.7")

	protectedPath = with(pathObjects, wire.SessionAttribute{
		SetupPriority: 7, HoldPriority: 7, Name: "test",
		Flags: wire.SEStyleDesired | wire.LocalProtectionDesired | wire.LabelRecordingDesired,
	})
)

// detourFrom is the Path of a detour that has the protected LSP's own name, as the
// path-specific method has it (RFC 4090 section 6.1.2).
func detourFrom(hop, plr netip.Addr, route ...netip.Addr) []wire.Object {
	return with(pathObjects, wire.Hop{Addr: hop}, strict(route...), wire.Detour{{PLR: plr, AvoidNode: avoided}})
}

func (s *stand) establishProtected() mpls.Label {
	s.t.Helper()
	s.want(s.hear(prev, wire.MsgPath, protectedPath...), wire.MsgPath)
	return find[wire.Label](s.t, s.want(s.hear(next, wire.MsgResv, resvObjects...), wire.MsgResv).Message).Label
}

// A detour that goes on as the LSP does ends here, with the LSP's label. It keeps
// the LSP alive until it too is torn down (sections 7.1.2 and 7.1.3).
func TestPathSpecificDetourMerges(t *testing.T) {
	s := transit(t)
	label := s.establishProtected()
	detour := detourFrom(side, upstreamPLR, eth2, next, tail)
	s.has(s.want(s.hear(side, wire.MsgPath, detour...), wire.MsgResv), wire.Label{Label: label})
	s.wantReserved(1, 60)

	s.want(s.hear(prev, wire.MsgPathTear, session, wire.Hop{Addr: prev}, sender))
	s.want(s.hear(side, wire.MsgPathTear, session, wire.Hop{Addr: side}, sender), wire.MsgPathTear)
	s.wantEmpty()
}

// One that leaves another way is an LSP of its own, and those that leave together
// merge, with every PLR in one DETOUR (section 8.1).
func TestPathSpecificDetoursThatCrossTheLSP(t *testing.T) {
	s := transit(t)
	label := s.establishProtected()
	onward := s.want(s.hear(next, wire.MsgPath, detourFrom(next, upstreamPLR, eth1, side, tail)...), wire.MsgPath)
	s.has(onward, wire.Detour{{PLR: upstreamPLR, AvoidNode: avoided}}, strict(side, tail))
	answer := s.want(s.hear(side, wire.MsgResv, with(resvObjects, wire.Hop{Addr: side})...), wire.MsgResv)
	own := find[wire.Label](t, answer.Message)
	if answer.to != next || own.Label == label {
		t.Fatalf("%v is given label %v, and the protected LSP has %v", answer.to, own.Label, label)
	}

	third := addr("10.0.0.3")
	got := s.hear(third, wire.MsgPath, detourFrom(third, otherPLR, eth0, side, tail)...)
	slices.SortFunc(got, func(a, b sent) int { return int(a.Type) - int(b.Type) })
	s.has(s.want(got, wire.MsgPath, wire.MsgResv), wire.Detour{{PLR: upstreamPLR, AvoidNode: avoided}, {PLR: otherPLR, AvoidNode: avoided}})
	s.has(got[1], own)
}

// The link from the previous hop fails, and nothing is torn down. A Path then comes
// through a bypass, and is answered by IP with the same label (section 7.2). A
// stranger's Path for an LSP that is not here is refused.
func TestMergePointOfABypass(t *testing.T) {
	s := transit(t)
	label := s.establishProtected()
	s.links[0].Up = false
	s.engine.SetLinks(s.now, s.links)
	s.want(s.drain())

	backupOf := func(id uint16) []wire.Object {
		return with(pathObjects, wire.Hop{Addr: upstreamPLR}, strict(self, next, tail), wire.LSPSender{Addr: upstreamPLR, LSPID: id})
	}
	s.has(s.want(s.hear(side, wire.MsgPath, backupOf(99)...), wire.MsgPathErr), s.refusal(wire.NonRSVPRouter))
	answer := s.want(s.hear(side, wire.MsgPath, backupOf(sender.LSPID)...), wire.MsgResv)
	s.has(answer, wire.Label{Label: label}, wire.LSPFilter{Addr: upstreamPLR, LSPID: sender.LSPID},
		wire.RRO{wire.RecordAddr(self, wire.NodeID), wire.RecordLabel(label, wire.GlobalLabel)})
	if answer.ip.Dst != upstreamPLR {
		t.Errorf("the Resv goes to %v", answer.ip.Dst)
	}
}
