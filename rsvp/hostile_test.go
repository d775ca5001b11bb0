package rsvp_test

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"lsrd/internal/mpls"
	"lsrd/internal/units"
	"lsrd/rsvp"
	"lsrd/rsvp/internal/wire"
)

// Neighbours send sound messages with objects dropped, repeated and swapped for
// others, in any order, while links and routes change. The engine must not
// overbook, and must be left with nothing when they fall silent.
func TestGarbledMessages(t *testing.T) {
	own := wire.P2MPSender{Addr: head, LSPID: 1, SubGroupOriginator: head, SubGroupID: 4}
	type message struct {
		from    netip.Addr
		kind    wire.MessageType
		objects []wire.Object
	}
	failure := wire.ErrorSpec{Node: tail, Reason: wire.NoRoute}
	private := func(ctype uint8, body string) wire.Object {
		return wire.Unknown{Class: 255, CType: ctype, Body: "\x00\x00\x00\x00" + body}
	}
	ending := wire.LSPSession{Endpoint: self, ExtendedTunnelID: head}
	association := wire.Association{Type: wire.SingleSidedAssociation, Source: head}
	var sound []message
	for _, pair := range [][2][]wire.Object{
		{with(pathObjects, strict(self)), resvObjects},
		{with(pathObjects, strict(self), packetRequest, wire.UpstreamLabel{Label: 700}), resvObjects},
		{with(pathObjects, strict(self), private(1, string(prev.AsSlice()))), with(resvObjects, private(2, "\x00\x01\x00\x07"), wire.Label{Label: 1500})},
		{with(pathObjects, strict(self), ending, association, wire.NewReverseLSP(strict(prev))), resvObjects},
		{treePath(strict(self), s2l(tail), s2l(router(1)), wire.SERO(strict(self, side)), s2l(self)), treeResv(next, treeSender, s2l(tail))},
	} {
		path, resv := pair[0], pair[1]
		for range 4 {
			sound = append(sound, message{prev, wire.MsgPath, path}, message{next, wire.MsgResv, resv})
		}
		sound = append(sound, message{prev, wire.MsgPathTear, path}, message{next, wire.MsgResvTear, resv},
			message{side, wire.MsgPath, with(path, wire.Hop{Addr: side})}, message{side, wire.MsgResv, with(resv, wire.Hop{Addr: side})},
			message{next, wire.MsgPathErr, with(path, failure, wire.Hop{Addr: next})}, message{prev, wire.MsgResvErr, with(resv, failure, wire.Hop{Addr: prev})})
	}
	spares := []wire.Object{
		session, treeSession, ending, association, wire.ReverseLSP{}, wire.UpstreamLabel{Label: 3}, private(1, ""), private(2, ""),
		wire.SessionAttribute{Flags: wire.LocalProtectionDesired},
		wire.LSPSender{Addr: head, LSPID: 2}, wire.LSPFilter{Addr: head, LSPID: 2}, own, wire.P2MPFilter(own),
		wire.ERO{}, strict(self, side), wire.SERO{}, wire.RRO{}, wire.SRRO{}, wire.RRO{wire.RecordAddr(eth1, 0)}, s2l(router(1)), s2l(self),
		wire.StyleFF, wire.Label{Label: 3}, flowspec(0), flowspec(500), wire.SenderTSpec{TokenBucket: bucket(90)}, wire.SenderTSpec{Null: true},
		wire.SessionAttribute{}, wire.Adspec{}, wire.ErrorSpec{Node: prev, Reason: wire.NoSender}, wire.Unknown{Class: 250, Body: "abcd"},
	}

	for seed := range uint64(150) {
		s, rng := transit(t), rand.New(rand.NewPCG(seed, 0))
		s.engine.Configure(s.now, rsvp.Settings{Labels: mpls.Range{Min: 1000, Max: 1999}, Extensions: seed%3 > 0})
		for range 200 {
			m := sound[rng.IntN(len(sound))]
			objects := slices.Clone(m.objects)
			for range rng.IntN(3) {
				switch i, spare := rng.IntN(len(objects)), spares[rng.IntN(len(spares))]; rng.IntN(5) {
				case 0:
					objects = slices.Delete(objects, i, i+1)
				case 1:
					objects = slices.Insert(objects, i, spare)
				default:
					objects = with(objects, spare)
				}
			}
			s.hear(m.from, m.kind, objects...)
			s.disturb(rng)
			for _, link := range s.engine.Links() {
				if total := link.Reserved[0] + link.Reserved[7]; total > 100*units.Mbit {
					t.Fatalf("seed %d: %v", seed, link)
				}
			}
			if i := slices.IndexFunc(s.engine.LSPs(), func(s rsvp.Status) bool { return !s.Up && s.Reason == "" }); i >= 0 {
				t.Fatalf("seed %d: down for no reason: %+v", seed, s.engine.LSPs()[i])
			}
		}
		s.wait(10 * time.Minute)
		s.wantEmpty()
		if _, running := s.engine.Deadline(); running {
			t.Fatalf("seed %d: a timer still runs", seed)
		}
	}
}

func (s *stand) disturb(rng *rand.Rand) {
	switch rng.IntN(20) {
	case 0:
		s.routes[tail] = []netip.Addr{next, side, {}}[rng.IntN(3)]
		s.engine.RoutesChanged(s.now)
	case 1:
		links := slices.Clone(s.links)
		links[rng.IntN(len(links))].Up = rng.IntN(2) == 0
		s.engine.SetLinks(s.now, links[:len(links)-rng.IntN(2)])
	case 2, 3:
		s.wait(time.Duration(rng.IntN(1500)) * time.Millisecond)
	}
}
