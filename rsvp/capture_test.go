package rsvp_test

import (
	"net/netip"
	"path/filepath"
	"slices"
	"testing"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/testenv"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/wire"
)

// captured is a real router's message.
type captured struct {
	*wire.Message
	packet []byte
}

// capture returns the RSVP messages of a capture file.
func capture(t *testing.T, name string) (all []captured) {
	for _, frame := range testenv.ReadPcap(t, filepath.Join(testenv.Captures(t), name+".pcap")) {
		if packet := frame.IPv4(); packet != nil && packet[9] == wire.Protocol {
			if _, raw, err := wire.ParseEnvelope(packet); err == nil && wire.MessageType(raw[1]) != wire.MsgHello {
				_, m := decode(t, packet)
				all = append(all, captured{m, packet})
			}
		}
	}
	return all
}

func first(t *testing.T, name string, kind wire.MessageType) captured {
	all := capture(t, name)
	i := slices.IndexFunc(all, func(c captured) bool { return c.Type == kind })
	if i < 0 {
		t.Fatalf("%s has no %v", name, kind)
	}
	return all[i]
}

// agrees requires that m has the objects of these classes that a real router's has.
func (s *stand) agrees(m sent, theirs captured, classes ...wire.Class) {
	s.t.Helper()
	for _, class := range classes {
		i := slices.IndexFunc(theirs.Objects, func(o wire.Object) bool { return o.Kind().Class == class })
		if i < 0 {
			s.t.Fatalf("the captured %v has no %v", theirs.Type, class)
		}
		s.has(m, theirs.Objects[i])
	}
}

var (
	pathClasses = []wire.Class{wire.ClassSession, wire.ClassLabelRequest, wire.ClassSessionAttribute, wire.ClassSenderTemplate, wire.ClassSenderTSpec}
	resvClasses = []wire.Class{wire.ClassSession, wire.ClassHop, wire.ClassStyle, wire.ClassFlowspec, wire.ClassFilterSpec}
)

// We are P1 between Cisco's PE1 and PE2. In: PE1's Path, PE2's Resv, PE1's
// PathTear. Out: the Path, then the Resv that the real P1 sent but for its label,
// then the tear.
func TestCiscoTransit(t *testing.T) {
	s := newStand(t, addr("2.2.2.2"), addr("192.168.12.2"), addr("192.168.23.2"))
	in := first(t, "mpls-te-rsvp-te-path-message-pe1-pe2", wire.MsgPath)
	path := s.want(s.feed("eth0", in.packet), wire.MsgPath)
	s.agrees(path, in, pathClasses...)
	s.has(path, strict(addr("192.168.23.3"), addr("3.3.3.3")))
	if ad := find[wire.Adspec](t, path.Message); ad.HopCount != 2 || ad.MTU != 1500 || ad.Bandwidth.Rate() != s.links[1].Bandwidth {
		t.Errorf("ADSPEC %+v", ad)
	}

	resv := s.want(s.feed("eth1", first(t, "mpls-te-rsvp-te-resv-message-pe2-p1", wire.MsgResv).packet), wire.MsgResv)
	s.agrees(resv, first(t, "mpls-te-rsvp-te-resv-message-pe1-p1", wire.MsgResv), resvClasses...)
	if entry := s.fib[fib.ILM(find[wire.Label](t, resv.Message).Label)]; entry.Out[0].Labels[0] != mpls.IPv4ExplicitNull {
		t.Errorf("entry %+v", entry)
	}

	s.want(s.feed("eth0", first(t, "mpls-te-rsvp-te-path-tear-message-pe1-pe2", wire.MsgPathTear).packet), wire.MsgPathTear)
	s.wantEmpty()
}

// We are the middle one of three freeRtr routers. In and out: what the real one
// heard and said, with all that freeRtr needs in the tear.
func TestFreeRtrTransit(t *testing.T) {
	for _, name := range []string{"freertr-p2p", "freertr-ero-rro"} {
		t.Run(name, func(t *testing.T) {
			s := newStand(t, addr("10.255.0.2"), addr("10.0.1.2"), addr("10.0.3.2"))
			s.routes[addr("10.255.0.3")] = addr("10.0.3.3")
			s.links[1].Groups, s.links[1].Bandwidth = 0b110, units.Gbit
			s.engine.SetLinks(s.now, s.links)
			left, right := name+"-link1", name+"-link2"

			in := first(t, left, wire.MsgPath)
			path := s.want(s.feed("eth0", in.packet), wire.MsgPath)
			s.agrees(path, first(t, right, wire.MsgPath), pathClasses...)
			if ero := find[wire.ERO](t, path.Message); ero[0].Prefix.Addr() != path.to || path.to != addr("10.0.3.3") {
				t.Errorf("to %v with %v", path.to, ero)
			}
			if len(all[wire.Association](in.Message)) > 0 {
				s.agrees(path, in, wire.ClassAssociation)
				s.has(path, wire.RRO{wire.RecordAddr(addr("10.0.3.2"), 0)})
			}

			resv := s.want(s.feed("eth1", first(t, right, wire.MsgResv).packet), wire.MsgResv)
			s.agrees(resv, first(t, left, wire.MsgResv), resvClasses...)
			if name == "freertr-ero-rro" {
				tear := s.want(s.feed("eth0", first(t, left, wire.MsgPathTear).packet), wire.MsgPathTear)
				s.agrees(tear, first(t, right, wire.MsgPathTear), wire.ClassSession, wire.ClassSenderTemplate, wire.ClassSenderTSpec)
				find[wire.Adspec](t, tear.Message)
				s.wantEmpty()
			}
		})
	}
}

// We are freeRtr's tail. Out: the real tail's Resv, with the implicit null.
func TestFreeRtrTail(t *testing.T) {
	for _, name := range []string{"freertr-p2p-link2", "freertr-ero-rro-link2"} {
		s := newStand(t, addr("10.255.0.3"), addr("10.0.3.3"))
		resv := s.want(s.feed("eth0", first(t, name, wire.MsgPath).packet), wire.MsgResv)
		s.agrees(resv, first(t, name, wire.MsgResv), resvClasses...)
		s.has(resv, wire.Label{Label: mpls.ImplicitNull})
	}
}

// We have every address of a Cisco Path's explicit route, and so are its tail.
// Out: a shared explicit Resv for the sender's rate and the path MTU.
func TestCiscoTail(t *testing.T) {
	for _, name := range []string{"mpls-te-rsvp-te-path-message-pe1-pe2", "mpls-te-frr-rsvp-link-protection-desired", "mpls-te-frr-rsvp-no-protection-desired"} {
		in := first(t, name, wire.MsgPath)
		s := tailOf(t, in)
		resv := s.want(s.feed("eth0", in.packet), wire.MsgResv)
		spec := wire.Flowspec{TokenBucket: find[wire.SenderTSpec](t, in.Message).TokenBucket}
		spec.MaxPacketSize = 1500
		s.has(resv, spec, wire.StyleSE, wire.LSPFilter(find[wire.LSPSender](t, in.Message)),
			wire.Hop{Addr: s.links[0].Addrs[0].Addr(), LIH: find[wire.Hop](t, in.Message).LIH})
	}
}

func tailOf(t *testing.T, path captured) *stand {
	var addrs []netip.Addr
	for _, h := range find[wire.ERO](t, path.Message) {
		addrs = append(addrs, h.Prefix.Addr())
	}
	return newStand(t, find[wire.LSPSession](t, path.Message).Endpoint, addrs...)
}

// In: a Cisco Path with a Diffserv-TE class type, which we do not implement. Out:
// the error that RFC 4124 section 6.4 expects of such a router.
func TestCiscoClassType(t *testing.T) {
	in := first(t, "mpls-te-ds-te-ietf-mode-rsvp-classtype-ct1", wire.MsgPath)
	s := tailOf(t, in)
	s.has(s.want(s.feed("eth0", in.packet), wire.MsgPathErr), s.refusal(wire.NewReason(wire.CodeUnknownClass, uint16(wire.ClassClassType)<<8|1)))
	s.wantEmpty()
}

// In: a Path for a plain IP flow. Out: an error for its kind of SESSION.
func TestPlainRSVP(t *testing.T) {
	in := first(t, "rsvp-PATH-RESV", wire.MsgPath)
	s := newStand(t, self, find[wire.Hop](t, in.Message).Addr.Prev())
	s.has(s.want(s.feed("eth0", in.packet), wire.MsgPathErr), s.refusal(wire.NewReason(wire.CodeUnknownCType, 1<<8|1)))
}

// In: a captured point-to-multipoint Path with an SERO, and its tear. Out: Paths
// that name both leaves, and nothing left.
func TestCapturedTree(t *testing.T) {
	var tree []captured
	for _, c := range capture(t, "rsvp_session") {
		if len(all[wire.P2MPSession](c.Message)) > 0 && (c.Type == wire.MsgPath || c.Type == wire.MsgPathTear) {
			tree = append(tree, c)
		}
	}
	s := newStand(t, addr("2.2.2.2"), addr("10.0.12.2"), addr("10.0.23.2"), addr("10.0.24.2"))
	want := all[wire.S2LSubLSP](tree[0].Message)
	var got []wire.S2LSubLSP
	for _, m := range s.feed("eth0", tree[0].packet) {
		if m.Type == wire.MsgPath {
			got = append(got, all[wire.S2LSubLSP](m.Message)...)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("passed on %v of %v: %+v; %+v", got, want, s.engine.LSPs(), tree[0].Objects)
	}
	s.feed("eth0", tree[1].packet)
	s.wantEmpty()
}
