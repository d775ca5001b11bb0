package rsvp

import (
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"lsrd/internal/seq"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/wire"
)

// FuzzPrivateObjects gives one body to the reader of each of lsrd's own objects.
// What a reader accepts is within its bounds, and is written and read back the same.
// FuzzEngine reaches the few that are read in line.
func FuzzPrivateObjects(f *testing.F) {
	a := netip.MustParseAddr("10.255.0.1")
	key := lspKey{session: sessionKey{endpoint: a.As4(), tunnelID: 7, p2mp: true}, sender: a.As4(), id: 9}
	segments := []Segment{{From: a, Backup: Leaf{To: a, Explicit: true, Path: []Hop{{Addr: a}, {Addr: a, Loose: true}}}}}
	partner := codingPartner{key, "partner"}
	for _, b := range [][]byte{
		encodeRerouteRequest(&Protection{Mode: SRFR, BoostPercent: 200, RevertAfter: time.Second, Segments: segments}),
		backwardLabel{from: a, segment: 1, label: 1000}.encode(),
		(&rerouteReport{joined: true, delay: time.Millisecond, trouble: "trouble", pending: "pending"}).encode(9)[4:],
		encodeBackupFor(key),
		partner.append(nil),
		partner.append([]byte{byte(seq.Lower), mergedFlag, 0, 0}),
		pointsBody([]netip.Addr{a, a.Next()}),
		be.AppendUint32(appendMicroseconds([]byte{0, codingXOR, codingActive, 0}, time.Millisecond), uint32(wire.BandwidthOf(units.Mbit))),
		sequencing{overhead: seq.Overhead, wait: time.Millisecond, atOnce: true}.body(),
		gossipHop{level: 1, fromTail: true, router: a.As4()}.body(),
		(&reference{lsp: key, node: a.As4(), hops: 2}).appendTo(nil),
		append([]byte{0, 5, 0, 0}, "words"...),
	} {
		f.Add(b)
	}
	e := &Engine{settings: Settings{Extensions: true, Enterprise: 32473}}
	// Each of the coding objects in turn is replaced in a Path that is otherwise sound.
	coded := e.withTerms([]wire.Object{
		e.private(codingPointsObject, pointsBody([]netip.Addr{a})), e.private(decodingPointsObject, pointsBody([]netip.Addr{a})),
	}, codingTerms{codingType: codingXOR, rate: units.Mbit, partner: partner})

	f.Fuzz(func(t *testing.T, b []byte) {
		rereadReroute(t, b)
		rereadOthers(t, e, b)
		for _, o := range coded {
			c, _, ok := e.codingIn(e.withPrivate(coded, o.Kind(), b))
			if !ok {
				continue
			}
			again, _, _ := e.codingIn(e.withTerms(coded, c.codingTerms))
			if c.partner == (codingPartner{}) {
				again.partner = c.partner
			}
			again.rate = c.rate // a float on the wire
			if c.hold > maxHold || c.rate > units.MaxFloatRate || max(len(c.encoders), len(c.decoders)) > maxLeaves || again.codingTerms != c.codingTerms {
				t.Fatalf("as %v it gives %+v, and then %+v", o.Kind(), c, again)
			}
		}
	})
}

// reread requires that a body which is accepted means the same once it is written again.
func reread[T any](t *testing.T, b []byte, read func([]byte) (T, bool), write func(T) []byte) (T, bool) {
	t.Helper()
	v, ok := read(b)
	if ok {
		if again, ok := read(write(v)); !ok || !reflect.DeepEqual(again, v) {
			t.Fatalf("%+v comes back as %+v, %v", v, again, ok)
		}
	}
	return v, ok
}

func rereadReroute(t *testing.T, b []byte) {
	request, ok := reread(t, b, decodeRerouteRequest, func(r Protection) []byte { return encodeRerouteRequest(&r) })
	if ok && (len(request.Segments) == 0 || request.BoostPercent < 100 || request.RevertAfter < 0) {
		t.Fatalf("accepted %+v", request)
	}
	if l, ok := reread(t, b, decodeBackwardLabel, backwardLabel.encode); ok && l.label != 0 && l.label.Reserved() {
		t.Fatalf("accepted %+v", l)
	}
	reread(t, b, decodeBackupFor, encodeBackupFor)
	// Writing mends a report's text, so it is the second reading that must last.
	write := func(r rerouteReport) []byte { return r.encode(0)[4:] }
	read := func(b []byte) (rerouteReport, bool) { return decodeRerouteReport(fields{rest: b}), true }
	report, _ := read(b)
	reread(t, write(report), read, write)
}

func rereadOthers(t *testing.T, e *Engine, b []byte) {
	as := func(k wire.Kind, b []byte) []wire.Object { return []wire.Object{e.private(k, b)} }
	reread(t, b, parsePartner, func(p codingPartner) []byte { return p.append(nil) })
	reread(t, b, parsePoints, pointsBody)
	if list := e.partnerListIn(as(partnerListObject, b)); e.partnerListIn(e.withPartnerList(nil, list)) != list {
		t.Fatalf("%+v does not come back", list)
	}
	s, _ := reread(t, b, func(b []byte) (sequencing, bool) { return e.sequencingIn(as(sequencedObject, b)) }, sequencing.body)
	if s.wait > maxOrderWait {
		t.Fatalf("accepted %+v", s)
	}
	for _, h := range e.gossipHops(as(gPath, b), gPath) {
		if !slices.Equal(e.gossipHops(as(gPath, h.body()), gPath), []gossipHop{h}) {
			t.Fatalf("%+v does not come back", h)
		}
	}
	if len(b) >= fecLen && parseFEC(parseFEC(b).fec()) != parseFEC(b) {
		t.Fatalf("%+v does not come back", parseFEC(b))
	}
	x := merger{e: e}
	refs := x.references(as(referenceListKind, b), referenceListKind)
	var list []byte
	for _, r := range refs {
		list = r.appendTo(list)
	}
	if len(refs) > maxReferences || !slices.Equal(x.references(as(referenceListKind, list), referenceListKind), refs) {
		t.Fatalf("%+v do not come back", refs)
	}
	if text := e.explained(&wire.Message{Objects: as(userErrorSpec, b)}); len(text) > len(b) {
		t.Fatalf("%q is more than was sent", text)
	}
}
