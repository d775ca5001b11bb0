package echo

import (
	"bytes"
	"net/netip"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"lsrd/internal/checksum"
	"lsrd/internal/mpls"
	"lsrd/internal/testenv"
)

var (
	self  = netip.MustParseAddr("10.255.0.2")
	link  = netip.MustParseAddr("10.0.1.2")
	next  = netip.MustParseAddr("10.0.2.2")
	head  = netip.MustParseAddrPort("10.255.0.1:40000")
	lsp   = FEC{Endpoint: [4]byte{10, 255, 0, 4}, Sender: head.Addr().As4(), TunnelID: 1, LSPID: 2}
	other = FEC{LSPID: 9}
)

// The labels of router.
const (
	swapped mpls.Label = 100 + iota
	popped
	stranded
	foreign
	unknown
)

// router knows one LSP, with every label but foreign.
type router struct{ fec FEC }

func (router) ID() netip.Addr            { return self }
func (router) IsLocal(a netip.Addr) bool { return a == self || a == link }

func (router) Entry(l mpls.Label) (Entry, bool) {
	out := Mapping{MTU: 1500, Router: next, Interface: next, Labels: []mpls.Label{200}, Code: Switched}
	switch l {
	case popped:
		return Entry{Local: true}, true
	case stranded:
		out.Code = NoForwarding
	default:
	}
	return Entry{Out: []Mapping{out}}, l != unknown
}

func (r router) Binding(f FEC, l mpls.Label, _ netip.Addr) (Binding, bool) {
	return Binding{Bound: l != foreign, Ends: true}, f == r.fec
}

func request() Message {
	return Message{Type: Request, Flags: ValidateFEC, Mode: ByUDP, Handle: 7, Sequence: 8, Sent: 9, Targets: []TLV{lsp.Target()}}
}

func respond(tb testing.TB, r Router, payload []byte, labels ...mpls.Label) Message {
	tb.Helper()
	a := Arrival{At: time.Unix(1, 0), Addrs: []netip.Addr{link}}
	for i, l := range labels {
		a.Stack = append(a.Stack, mpls.NewLSE(l, 0, i == len(labels)-1, 1))
	}
	d, due := Respond(r, a, Datagram{From: head, Payload: payload})
	if !due {
		return Message{}
	}
	m, err := Parse(d.Payload)
	if err != nil || d.To != head || m.Type != Reply {
		tb.Fatalf("the reply to %v is %+v: %v", d.To, m, err)
	}
	return m
}

func TestReturnCodes(t *testing.T) {
	expecting := func(via netip.Addr, l mpls.Label) func(*Message) {
		return func(m *Message) { m.Mappings = []Mapping{{Router: via, Interface: via, Labels: []mpls.Label{l}}} }
	}
	for name, c := range map[string]struct {
		stack  []mpls.Label
		change func(*Message)
		want   Code // 0 for silence
	}{
		"after a pop upstream": {nil, expecting(link, mpls.ImplicitNull), Egress},
		"explicit null":        {[]mpls.Label{0}, nil, Egress},
		"own label":            {[]mpls.Label{popped}, nil, Egress},
		"transit":              {[]mpls.Label{swapped}, expecting(link, swapped), Switched},
		"in a bypass":          {[]mpls.Label{foreign, unknown}, nil, Switched},
		"next hop down":        {[]mpls.Label{stranded}, nil, NoForwarding},
		"no entry":             {[]mpls.Label{popped, unknown}, nil, NoLabelEntry},
		"another's label":      {[]mpls.Label{foreign}, expecting(link, foreign), WrongLabel},
		"another LSP":          {nil, func(m *Message) { m.Targets[0] = other.Target() }, NoMapping},
		"another interface":    {[]mpls.Label{swapped}, expecting(next, swapped), MappingMismatch},
		"another label":        {[]mpls.Label{swapped}, expecting(link, popped), MappingMismatch},
		"all routers":          {[]mpls.Label{swapped}, expecting(AllRouters, popped), Switched},
		"no FEC":               {nil, func(m *Message) { m.Targets = nil }, Malformed},
		"mandatory TLV":        {nil, func(m *Message) { m.Others = []TLV{{Type: 99}} }, NotUnderstood},
		"optional TLV":         {nil, func(m *Message) { m.Others = []TLV{{Type: 40000}} }, Egress},
		"no reply wanted":      {nil, func(m *Message) { m.Mode = 1 }, 0},
		"a reply":              {nil, func(m *Message) { m.Type = Reply }, 0},
		"for another node":     {nil, func(m *Message) { m.Responder, m.NodeOnly = next, true }, 0},
	} {
		m := request()
		if c.change != nil {
			c.change(&m)
		}
		if got := respond(t, router{lsp}, m.Append(nil), c.stack...); got.Code != c.want {
			t.Errorf("%s: %v, want %v", name, got.Code, c.want)
		}
	}
}

// allocating is a router whose LSP has no implicit null.
type allocating struct{ router }

func (r allocating) Binding(f FEC, l mpls.Label, _ netip.Addr) (Binding, bool) {
	return Binding{Bound: l == swapped || l == popped, Ends: true}, f == r.fec
}

// RFC 8029 sections 4.4 and 4.4.1.
func TestFECStacks(t *testing.T) {
	type labels = []mpls.Label
	null, loopback := TLV{fecNil, make([]byte, 4)}, netip.MustParseAddr("127.0.0.1")
	ours, theirs := lsp.Target(), other.Target()
	for name, c := range map[string]struct {
		fecs             []TLV
		stack, announced labels
		via              netip.Addr
		want             Code
		depth            uint8
	}{
		"transit over a null":    {[]TLV{theirs, null}, labels{swapped, 0}, labels{swapped, 0}, link, NoMapping, 2},
		"egress over a null":     {[]TLV{ours, null}, labels{popped, 0}, nil, AllRouters, Egress, 2},
		"another's over a null":  {[]TLV{theirs, null}, labels{popped, 0}, nil, AllRouters, NoMapping, 2},
		"nil FEC with no null":   {[]TLV{ours, null}, labels{popped}, nil, AllRouters, WrongLabel, 1},
		"hidden by a nil FEC":    {[]TLV{null, theirs}, labels{popped}, nil, AllRouters, Egress, 1},
		"bypass of the last hop": {[]TLV{theirs}, labels{swapped}, labels{swapped, mpls.ImplicitNull}, link, Switched, 1},
		"nothing was announced":  {[]TLV{theirs}, labels{swapped}, nil, AllRouters, Switched, 1},
		"unknown neighbour":      {[]TLV{ours}, labels{swapped}, labels{swapped}, loopback, UpstreamUnknown, 1},
		"FEC cut short":          {[]TLV{{fecRSVP, ours.Value[:16]}}, labels{popped}, nil, AllRouters, Malformed, 0},
	} {
		m := request()
		m.Targets, m.Mappings = c.fecs, []Mapping{{Router: c.via, Labels: c.announced}}
		got := respond(t, allocating{router{lsp}}, m.Append(nil), c.stack...)
		if got.Code != c.want || got.Subcode != c.depth || (len(got.Others) > 0) != (c.want == UpstreamUnknown) {
			t.Errorf("%s: %v at depth %d with %v, want %v at %d", name, got.Code, got.Subcode, got.Others, c.want, c.depth)
		}
	}
}

func TestValidationIsAskedOnlyOfAKnownHop(t *testing.T) {
	for router, want := range map[netip.Addr]Flags{link: ValidateFEC, AllRouters: 0} {
		m := request()
		if m.Expect(Mapping{Router: router}); m.Flags != want {
			t.Errorf("toward %v: flags %#x, want %#x", router, m.Flags, want)
		}
	}
}

func TestPadIsCopiedToAnError(t *testing.T) {
	m := request()
	m.Pad, m.Others = []byte{CopyPad, 1, 2, 3}, []TLV{{Type: 99}}
	if got := respond(t, router{lsp}, m.Append(nil)); got.Code != NotUnderstood || !bytes.Equal(got.Pad, m.Pad) {
		t.Errorf("got %+v", got)
	}
}

func TestMappingIsAnsweredInItsOwnForm(t *testing.T) {
	for _, deprecated := range []bool{false, true} {
		m := request()
		m.Mappings = []Mapping{{Deprecated: deprecated, Router: self, Interface: link, Labels: []mpls.Label{swapped}}}
		got := respond(t, router{lsp}, m.Append(nil), swapped)
		want := []Mapping{{Deprecated: deprecated, MTU: 1500, Router: next, Interface: next, Labels: []mpls.Label{200}}}
		if !reflect.DeepEqual(got.Mappings, want) {
			t.Errorf("got %+v, want %+v", got.Mappings, want)
		}
	}
}

// captured returns the echo messages of other vendors' routers.
func captured(tb testing.TB, name string) (all []Datagram) {
	for i, f := range testenv.ReadPcap(tb, filepath.Join(testenv.Captures(tb), name)) {
		d, ok := ParseDatagram(f.IPv4())
		if !ok || d.To.Port() != Port && d.From.Port() != Port {
			continue
		}
		if IsRequest(f.IPv4()) != d.To.Addr().IsLoopback() {
			tb.Errorf("%s: frame %d is mistaken", name, i+1)
		}
		all = append(all, d)
	}
	if len(all) != 10 {
		tb.Fatalf("%s has %d messages, want 10", name, len(all))
	}
	return all
}

func TestCapturesEncodeAsTheyCame(t *testing.T) {
	for _, name := range []string{"lspping-fec-ldp.pcap", "lspping-fec-rsvp.pcap", "mpls_ping_lsp.pcapng"} {
		for _, d := range captured(t, name) {
			if m, err := Parse(d.Payload); err != nil || !bytes.Equal(m.Append(nil), d.Payload) {
				t.Errorf("%s: %v:\n%x became\n%x", name, err, d.Payload, m.Append(nil))
			}
		}
	}
}

func TestAnswersAsTheCapturedEgressDid(t *testing.T) {
	for pair := range slices.Chunk(captured(t, "lspping-fec-rsvp.pcap"), 2) {
		asked, _ := Parse(pair[0].Payload)
		want, _ := Parse(pair[1].Payload)
		fec, ok := parseFEC(asked.Targets[0])
		got := respond(t, router{fec}, pair[0].Payload)
		// That router leaves out the stack depth.
		want.Received, want.Subcode = got.Received, 1
		if !ok || fec.Sender != pair[0].From.Addr().As4() || !reflect.DeepEqual(got, want) {
			t.Errorf("for %+v: got %+v, want %+v", fec, got, want)
		}
	}
}

func TestDamagedDatagramIsRefused(t *testing.T) {
	ip := Datagram{From: head, To: netip.AddrPortFrom(self, Port), RouterAlert: true, Payload: []byte("odd")}.Marshal()
	if _, ok := ParseDatagram(ip); !ok {
		t.Fatal("it is refused undamaged")
	}
	for i := range ip {
		damaged := bytes.Clone(ip)
		damaged[i] ^= 1
		_, flipped := ParseDatagram(damaged)
		if _, cut := ParseDatagram(ip[:i]); flipped || cut {
			t.Errorf("byte %d: passes when flipped: %t, when cut: %t", i, flipped, cut)
		}
	}
}

// withoutChecksums returns a copy of an IP packet that neither checksum keeps out.
func withoutChecksums(ip []byte) []byte {
	ip = slices.Clone(ip)
	if len(ip) < ipLen {
		return ip
	}
	if header := int(ip[0]&0xf) * 4; header >= ipLen && len(ip) >= header+udpLen {
		be.PutUint16(ip[header+6:], 0)
		be.PutUint16(ip[10:], 0)
		be.PutUint16(ip[10:], checksum.Of(ip[:header]))
	}
	return ip
}

func FuzzMessage(f *testing.F) {
	m := request()
	m.Pad, m.Responder, m.ReplyTOS = []byte{CopyPad}, self, 0xc0
	for _, deprecated := range []bool{false, true} {
		m.Mappings = []Mapping{{Deprecated: deprecated, Router: self, Labels: []mpls.Label{swapped}}}
		f.Add(m.Append(nil))
	}
	m.Others = []TLV{{Type: 99, Value: []byte{1}}}
	f.Add(m.Append(nil))
	f.Add(Datagram{From: head, To: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), Port), RouterAlert: true, Payload: m.Append(nil)}.Marshal())
	f.Fuzz(func(t *testing.T, b []byte) {
		IsRequest(b)
		if d, ok := ParseDatagram(withoutChecksums(b)); ok {
			if again, ok := ParseDatagram(d.Marshal()); !ok || !reflect.DeepEqual(again, d) {
				t.Errorf("%+v comes back as %+v", d, again)
			}
		}
		for _, stack := range [][]mpls.Label{nil, {swapped}, {popped}, {stranded}, {foreign, unknown}, {popped, swapped}} {
			respond(t, router{lsp}, b, stack...)
		}
		m, err := Parse(b)
		if err != nil || len(b) > 1<<15 {
			return
		}
		encoded := m.Append(nil)
		if again, err := Parse(encoded); err != nil || !bytes.Equal(again.Append(nil), encoded) {
			t.Errorf("%+v comes back as %+v: %v", m, again, err)
		}
	})
}
