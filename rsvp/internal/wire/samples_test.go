package wire

import (
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"
	"time"

	"lsrd/internal/mpls"
	"lsrd/internal/units"
)

var (
	head    = netip.MustParseAddr("192.0.2.1")
	transit = netip.MustParseAddr("198.51.100.2")
	tail    = netip.MustParseAddr("203.0.113.3")

	sampleBucket = TokenBucket{BandwidthOf(10 * units.Mbit), FloatOf(1000), Infinite, 20, 1500}
)

func message(t MessageType, objects ...Object) *Message {
	return &Message{Type: t, Flags: RefreshReductionCapable, SendTTL: 254, Objects: objects}
}

func bundleOf(subs ...*Message) *Message {
	m := message(MsgBundle)
	m.Bundled = subs
	return m
}

// samplePath is a Path as a head sends it.
func samplePath() *Message {
	return message(MsgPath,
		LSPSession{tail, 7, head}, Hop{head, 3}, TimeValues{30 * time.Second},
		ERO{StrictHop(transit), LooseHop(tail)}, LabelRequest{L3PIDIPv4},
		SessionAttribute{SetupPriority: 5, HoldPriority: 4, Flags: SEStyleDesired, Name: "to-tail"},
		LSPSender{head, 9}, SenderTSpec{TokenBucket: sampleBucket},
		Adspec{HopCount: 1, Bandwidth: BandwidthOf(units.Gbit), Latency: 40, MTU: 1500, Fragments: ControlledLoadFragment},
		RRO{RecordAddr(head, 0)})
}

// samples hold every format, with a different value in each field.
func samples() []*Message {
	session, affinities := LSPSession{tail, 7, head}, Affinities{1, 2, 4}
	signed := bundleOf(samplePath())
	signed.Objects = []Object{Integrity{KeyID: 5, Sequence: 6, Digest: "0123456789abcdef"}}
	return []*Message{
		samplePath(),
		message(MsgPath, MessageID{true, 0xabcdef, 11}, session,
			SessionAttribute{affinities, true, 3, 2, LocalProtectionDesired | NodeProtectionDesired, "four"},
			FastReroute{6, 5, 4, FacilityBackupDesired, BandwidthOf(units.Mbit), affinities, false},
			Detour{{head, transit}, {transit, tail}}, ClassType(3), Association{2, 77, head}, PolicyData{"opaque!!"},
			Adspec{Break: true, HopCount: 2, Bandwidth: Infinite, Latency: 3, MTU: 9000}),
		message(MsgPath, session, SenderTSpec{TokenBucket: TokenBucket{MaxPacketSize: 1400}, Null: true},
			FastReroute{SetupPriority: 1, HoldPriority: 2, HopLimit: 3, Affinities: Affinities{8, 16, 0}, Legacy: true},
			ERO{{Type: SubAS, Loose: true, Body: "\xfb\xf0"}, {Type: SubIPv4, Prefix: netip.PrefixFrom(tail, 24)}}),
		message(MsgPath, session, GeneralizedLabelRequest{EncodingPacket, SwitchingPSC4, L3PIDIPv6},
			NewReverseLSP(ERO{StrictHop(transit)}), UpstreamLabel{1234}),
		message(MsgPath, session, RecoveryLabel{1235, false}),
		message(MsgPath, session, RecoveryLabel{1236, true}),
		message(MsgResvErr, session, AcceptableRange(mpls.Range{Min: 20, Max: 30}), GeneralizedLabel{4321}),
		message(MsgPath, P2MPSession{70000, 7, head}, P2MPSender{head, 9, transit, 2},
			S2LSubLSP{transit}, S2LSubLSP{tail}, SERO{StrictHop(transit), LooseHop(tail)}),
		message(MsgResv, P2MPSession{70000, 7, head}, StyleSE,
			Flowspec{Service: ServiceControlledLoad, TokenBucket: sampleBucket},
			P2MPFilter{head, 9, transit, 2}, Label{1<<20 - 1}, S2LSubLSP{tail}, SRRO{RecordAddr(tail, 0)}),
		message(MsgResv, session, StyleFF,
			Flowspec{Service: ServiceGuaranteed, TokenBucket: sampleBucket, RSpec: RSpec{BandwidthOf(units.Gbit), 250}},
			LSPFilter{head, 9}, Label{16},
			RRO{RecordAddr(transit, NodeID|NodeProtection|LocalProtectionAvailable), RecordLabel(16, GlobalLabel)}),
		message(MsgResv, IPSession{tail, 17, 1, 5004}, ResvConfirm{tail}, Scope{head, transit}, StyleWF, IPFilter{head, 5006}),
		message(MsgPathErr, session, ErrorSpec{transit, PathStateRemoved, BadStrictNode, ""}, IPSender{head, 5006}),
		message(MsgPathErr, session, ErrorSpec{transit, 0, LinkMaintenance, "\x00\x01\x00\x08\xc0\x00\x02\x01"}),
		message(MsgHello, Hello{false, 1, 2}, RestartCap{time.Minute, time.Second}, Capability(3)),
		message(MsgHello, Hello{true, 3, 4}, Null{9, "none"}, Unknown{190, 2, "body"}),
		message(MsgAck, MessageIDAck{1, 2}, MessageIDNack{3, 4}),
		message(MsgSrefresh, MessageIDList{MaxEpoch, []uint32{1, 2, 1 << 31}}),
		message(MsgSrefresh, MessageIDSourceList{5, []SourceID{{6, head}}}, MessageIDMulticastList{7, []MulticastID{{8, head, tail}}}),
		message(MsgIntegrityResponse, Integrity{true, maxKeyID - 1, 1<<63 + 5, "0123456789abcdef"}, Challenge{0x010203040506, 9}),
		bundleOf(samplePath(), message(MsgAck, MessageIDAck{1, 2})),
		signed,
	}
}

// unhex decodes hexadecimal that may have spaces in it.
func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	if err != nil {
		panic(err)
	}
	return b
}

// rawMessage returns a sealed message whose body is given in hexadecimal.
func rawMessage(t MessageType, body string) []byte {
	b := append(appendHeader(nil, t, 0, 1), unhex(body)...)
	Seal(b)
	return b
}

func mustDecode(tb testing.TB, b []byte) *Message {
	tb.Helper()
	m, err := Decode(b)
	if err != nil {
		tb.Fatalf("decoding %x: %v", b, err)
	}
	return m
}
