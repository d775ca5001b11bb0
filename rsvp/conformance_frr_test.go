package rsvp_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/rsvp"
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

var nextID, beyondID, beyond = addr("10.255.0.3"), addr("10.255.0.4"), addr("10.0.9.2")

func (s *stand) configure(edit func(*rsvp.Settings)) {
	settings := rsvp.Settings{RouterID: s.id, Labels: mpls.Range{Min: 1000, Max: 1999}}
	edit(&settings)
	s.engine.Configure(s.now, settings)
}

// bypassTo gives s a way to a router by way of side.
func (s *stand) bypassTo(to netip.Addr) {
	s.configure(func(set *rsvp.Settings) {
		set.BackupPaths = rsvp.Bypasses{{To: to, Explicit: true, Path: []rsvp.Hop{{Addr: side}}}}
	})
}

func (s *stand) cut(link int) {
	s.t.Helper()
	s.links[link].Up = false
	s.engine.SetLinks(s.now, s.links)
	s.drain()
}

// sentTo returns the last message of a type that went to a neighbour.
func (s *stand) sentTo(to netip.Addr, t wire.MessageType, got []sent) sent {
	s.t.Helper()
	for _, m := range slices.Backward(got) {
		if m.to == to && m.Type == t {
			return m
		}
	}
	s.t.Fatalf("no %v went to %v among %d messages", t, to, len(got))
	return sent{}
}

// resvFor returns the Resv with which a neighbour answers a Path.
func (s *stand) resvFor(path sent, more ...wire.Object) []wire.Object {
	s.t.Helper()
	own := []wire.Object{find[wire.LSPSession](s.t, path.Message), wire.Hop{Addr: path.to}, wire.LSPFilter(find[wire.LSPSender](s.t, path.Message))}
	return with(resvObjects, append(own, more...)...)
}

// protectBy signals an LSP, and answers the Path of its backup with label 900. It
// returns the LSP's label here, and that Path.
func (s *stand) protectBy(path, resv []wire.Object) (mpls.Label, sent) {
	s.t.Helper()
	s.want(s.hear(prev, wire.MsgPath, path...), wire.MsgPath)
	got := s.hear(next, wire.MsgResv, resv...)
	backup := s.sentTo(side, wire.MsgPath, got)
	s.hear(side, wire.MsgResv, s.resvFor(backup, wire.Label{Label: 900})...)
	s.wait(time.Millisecond)
	return find[wire.Label](s.t, s.sentTo(prev, wire.MsgResv, got).Message).Label, backup
}

// In: a Resv whose routers record themselves in each of the ways of RFC 4561 section
// 3. Out: a bypass round the next router, with the label of the one after it.
func TestMergePointIsFoundInEveryFormOfRecord(t *testing.T) {
	const available = wire.LocalProtectionAvailable
	id := func(a netip.Addr, f wire.RecordFlags) wire.RecordedHop { return wire.RecordAddr(a, wire.NodeID|f) }
	at := wire.RecordAddr
	first, second := wire.RecordLabel(500, wire.GlobalLabel), wire.RecordLabel(600, wire.GlobalLabel)
	generalized := second
	generalized.Generalized = true
	for name, rro := range map[string]wire.RRO{
		"node IDs":                 {id(nextID, 0), first, id(beyondID, 0), second},
		"node ID first":            {id(nextID, 0), at(next, 0), first, id(beyondID, 0), at(beyond, 0), second},
		"label twice":              {id(nextID, 0), first, at(next, 0), first, id(beyondID, 0), second, at(beyond, 0), second},
		"node ID last":             {at(next, 0), first, id(nextID, 0), at(beyond, 0), second, id(beyondID, 0)},
		"none, then node ID first": {at(next, 0), first, id(beyondID, 0), at(beyond, 0), second},
		"node ID last, then none":  {at(next, available), first, id(nextID, available), at(beyondID, 0), second},
		"both directions":          {id(nextID, 0), first, id(beyondID, 0), wire.RecordUpstreamLabel(77, wire.GlobalLabel), generalized},
	} {
		t.Run(name, func(t *testing.T) {
			s := transit(t)
			s.bypassTo(beyondID)
			attr := wire.SessionAttribute{SetupPriority: 7, HoldPriority: 7, Flags: wire.LocalProtectionDesired | wire.NodeProtectionDesired}
			label, _ := s.protectBy(with(pathObjects, attr), with(resvObjects, rro))
			if backup := s.fib[fib.ILM(label)].Backup; backup == nil || !slices.Equal(backup.Labels, []mpls.Label{900, 600}) {
				t.Errorf("the backup is %+v", backup)
			}
		})
	}
}

// A PLR should clear the flags that ask for protection, and need not remove
// FAST_REROUTE (section 6.4.3). Its Path is a backup all the same.
func TestBackupPathThatStillAsksForProtection(t *testing.T) {
	for _, path := range [][]wire.Object{protectedPath, with(pathObjects, wire.FastReroute{Flags: wire.FacilityBackupDesired})} {
		s := transit(t)
		label := s.establishProtected()
		s.cut(0)
		backup := with(path, wire.Hop{Addr: upstreamPLR}, strict(self, next, tail), wire.LSPSender{Addr: upstreamPLR, LSPID: 1})
		s.has(s.want(s.hear(side, wire.MsgPath, backup...), wire.MsgResv), wire.Label{Label: label})
	}
}

// The link fails when the Path is about to time out. The PLR still has a whole
// lifetime to send its own (section 7.2).
func TestFailureRestartsTheLifetimeOfThePath(t *testing.T) {
	s := transit(t)
	label := s.establishProtected()
	pass := func() {
		s.wait(150 * time.Second)
		s.hear(next, wire.MsgResv, resvObjects...)
	}
	pass()
	s.cut(0)
	if pass(); s.fib[fib.ILM(label)].Out == nil {
		t.Fatal("the LSP has gone")
	}
	s.wait(10 * time.Second)
	s.wantEmpty()
}

var oneToOnePath = with(protectedPath, wire.FastReroute{SetupPriority: 3, HoldPriority: 3, HopLimit: 6, Flags: wire.OneToOneBackupDesired, Bandwidth: bucket(5).Rate})

// Neither the LSP's ResvErr goes down its detour, nor the detour's PathErr up the LSP
// (section 6.3.2).
func TestErrorsOfADetourAreNotMixed(t *testing.T) {
	s := transit(t)
	s.bypassTo(next)
	_, detour := s.protectBy(oneToOnePath, resvObjects)
	refusal := wire.ErrorSpec{Node: head, Reason: wire.BandwidthUnavailable}
	if passed := s.want(s.hear(prev, wire.MsgResvErr, with(resvObjects, wire.Hop{Addr: prev}, refusal)...), wire.MsgResvErr); passed.to != next {
		t.Errorf("the ResvErr goes to %v", passed.to)
	}
	s.cut(1)
	s.want(s.hear(side, wire.MsgPathErr, session, refusal, find[wire.LSPSender](t, detour.Message)))
}

// A detour holds its bandwidth at the priority in FAST_REROUTE, on its first link too
// (section 4.1).
func TestDetourHasItsOwnPriority(t *testing.T) {
	s := transit(t)
	s.bypassTo(next)
	s.protectBy(oneToOnePath, resvObjects)
	if got := s.engine.Links()[2].Reserved; got[3] != bucket(5).Rate.Rate() || got[7] != 0 {
		t.Errorf("the detour's link has reserved %v", got)
	}
}

// A detour crosses this router, merges at the one before it, and so comes back in the
// recorded route. That is no loop (section 6.3.2).
func TestDetourThatMergesUpstreamIsNoLoop(t *testing.T) {
	s := transit(t)
	s.establishProtected()
	s.want(s.hear(side, wire.MsgPath, detourFrom(side, upstreamPLR, eth2, prev, eth0, next, tail)...), wire.MsgPath)
	route := wire.RRO{wire.RecordAddr(prev, 0), wire.RecordAddr(eth0, 0), wire.RecordAddr(next, 0)}
	s.sentTo(side, wire.MsgResv, s.hear(prev, wire.MsgResv, with(resvObjects, wire.Hop{Addr: prev}, route)...))
}

// With DETOUR and without FAST_REROUTE, a Path is a detour whatever its flags, and does
// not take the LSP over (section 7.1.2).
func TestDetourWithTheFlagSet(t *testing.T) {
	s := transit(t)
	s.establishProtected()
	attr := wire.SessionAttribute{SetupPriority: 7, HoldPriority: 7, Flags: wire.SEStyleDesired | wire.LocalProtectionDesired}
	s.want(s.hear(side, wire.MsgPath, with(detourFrom(side, upstreamPLR, eth2, next, tail), attr, wire.RRO{})...), wire.MsgResv)
}

// Of detours that merge, the one goes on that crosses no router which another avoids.
// If there is none, the latest is refused (section 7.1.2).
func TestFinalDetour(t *testing.T) {
	third, fourth := addr("10.0.0.3"), addr("10.0.0.4")
	detour := func(from, avoids, crosses netip.Addr) []wire.Object {
		return with(detourFrom(from, from, eth0, side, crosses, tail), wire.Detour{{PLR: from, AvoidNode: avoids}})
	}
	s := transit(t)
	s.want(s.hear(prev, wire.MsgPath, detour(prev, router(1), router(2))...), wire.MsgPath)
	s.has(s.want(s.hear(third, wire.MsgPath, detour(third, router(2), router(1))...), wire.MsgPathErr), s.refusal(wire.NoRoute))
	// One that protects a link rejoins at the very router that it names.
	s.has(s.want(s.hear(fourth, wire.MsgPath, detour(fourth, router(2), router(2))...), wire.MsgPath), strict(side, router(2), tail))
	s.hear(fourth, wire.MsgPathTear, session, wire.Hop{Addr: fourth}, sender)
	s.has(s.want(s.hear(fourth, wire.MsgPath, detour(fourth, router(2), router(3))...), wire.MsgPath), strict(side, router(3), tail))
}

// The Resv of a bypass times out, and a user of it goes, before the engine has had its
// turn.
func TestBypassLosesItsResvAsAUserLeaves(t *testing.T) {
	s := transit(t)
	s.bypassTo(next)
	other := wire.LSPSender{Addr: head, LSPID: 2}
	patient := wire.TimeValues{Refresh: time.Hour}
	label, _ := s.protectBy(with(protectedPath, patient), with(resvObjects, patient))
	s.hear(prev, wire.MsgPath, with(protectedPath, other, patient)...)
	s.hear(next, wire.MsgResv, with(resvObjects, wire.LSPFilter(other), patient)...)

	tear := wire.Message{Type: wire.MsgPathTear, SendTTL: 255, Objects: []wire.Object{session, wire.Hop{Addr: prev}, other}}
	packet, err := wire.Envelope{Src: prev, Dst: self, TTL: 255}.Append(nil, tear.Append(nil))
	if err != nil {
		t.Fatal(err)
	}
	s.now = s.now.Add(158 * time.Second)
	s.engine.Receive(s.now, rsvp.Packet{Interface: "eth0", Data: packet})
	s.engine.Advance(s.now)
	s.drain()
	if entry := s.fib[fib.ILM(label)]; entry.Out == nil || entry.Backup != nil {
		t.Errorf("the entry is %+v", entry)
	}
}
