package rsvp_test

import (
	"net/netip"
	"slices"
	"strconv"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/units"
	"lsrd/rsvp"
	"lsrd/rsvp/internal/wire"
)

var addr = netip.MustParseAddr

// stand holds one engine, whose neighbours the test plays. Its links are eth0,
// eth1 and so on, each a /24 of 100 Mbit/s.
type stand struct {
	t      testing.TB
	engine *rsvp.Engine
	now    time.Time
	id     netip.Addr
	links  []rsvp.Link
	routes map[netip.Addr]netip.Addr // destination to next hop
	fib    map[fib.Key]fib.Entry
	tap    func(packet []byte)
}

// sent is a message from the engine.
type sent struct {
	*wire.Message
	ip wire.Envelope
	to netip.Addr
}

func newStand(t testing.TB, id netip.Addr, addrs ...netip.Addr) *stand {
	s := &stand{t: t, id: id, now: time.Unix(1e9, 0), routes: map[netip.Addr]netip.Addr{}, fib: map[fib.Key]fib.Entry{}}
	for i, a := range addrs {
		s.links = append(s.links, rsvp.Link{
			Name: "eth" + strconv.Itoa(i), Index: i + 1, Addrs: []netip.Prefix{netip.PrefixFrom(a, 24)},
			Up: true, MTU: 1500, Bandwidth: 100 * units.Mbit,
		})
	}
	s.engine = rsvp.New(s.now, rsvp.Settings{RouterID: id, Labels: mpls.Range{Min: 1000, Max: 1999}}, s, 1)
	s.engine.SetLinks(s.now, s.links)
	return s
}

func (s *stand) linkTo(a netip.Addr) string {
	for _, l := range s.links {
		if l.Addrs[0].Contains(a) {
			return l.Name
		}
	}
	return ""
}

func (s *stand) Lookup(dst netip.Addr) (fib.NextHop, bool) {
	if via, ok := s.routes[dst]; ok {
		dst = via
	}
	return fib.NextHop{Interface: s.linkTo(dst), Addr: dst}, s.linkTo(dst) != ""
}

func (s *stand) IsLocal(a netip.Addr) bool {
	return a == s.id || slices.ContainsFunc(s.links, func(l rsvp.Link) bool { return l.Addrs[0].Addr() == a })
}

func (s *stand) drain() (all []sent) {
	s.t.Helper()
	out := s.engine.Drain()
	for _, c := range out.Changes {
		if delete(s.fib, c.Key); c.Entry != nil {
			s.fib[c.Key] = *c.Entry
		}
	}
	for _, p := range out.Packets {
		if s.tap != nil {
			s.tap(p.Data)
		}
		ip, m := decode(s.t, p.Data)
		all = append(all, sent{m, ip, p.NextHop})
	}
	return all
}

func decode(t testing.TB, packet []byte) (wire.Envelope, *wire.Message) {
	t.Helper()
	ip, raw, err := wire.ParseEnvelope(packet)
	if err != nil {
		t.Fatal(err)
	}
	m, err := wire.Decode(raw)
	if err != nil {
		t.Fatal(err)
	}
	return ip, m
}

// feed gives the engine a packet, and returns what it sends at once.
func (s *stand) feed(link string, packet []byte) []sent {
	s.t.Helper()
	s.engine.Receive(s.now, rsvp.Packet{Interface: link, Data: packet})
	return s.drain()
}

// hear is feed for a message that a neighbour makes of these objects.
func (s *stand) hear(from netip.Addr, t wire.MessageType, objects ...wire.Object) []sent {
	s.t.Helper()
	return s.hearFar(s.linkTo(from), from, 0, t, objects...)
}

// hearFar is hear for a message that has crossed some routers on its way to link.
func (s *stand) hearFar(link string, from netip.Addr, routers uint8, t wire.MessageType, objects ...wire.Object) []sent {
	s.t.Helper()
	m := wire.Message{Type: t, SendTTL: 255, Objects: objects}
	packet, err := wire.Envelope{Src: from, Dst: s.id, TTL: 255 - routers}.Append(nil, m.Append(nil))
	if err != nil {
		s.t.Fatal(err)
	}
	return s.feed(link, packet)
}

// wait lets d pass, and returns what the engine sends meanwhile.
func (s *stand) wait(d time.Duration) (all []sent) {
	s.t.Helper()
	for end := s.now.Add(d); s.now.Before(end); {
		if next, ok := s.engine.Deadline(); ok && next.Before(end) {
			s.now = next
		} else {
			s.now = end
		}
		s.engine.Advance(s.now)
		all = append(all, s.drain()...)
	}
	return all
}

// want requires that just these types were sent, and returns the first message.
func (s *stand) want(got []sent, types ...wire.MessageType) (first sent) {
	s.t.Helper()
	if !slices.EqualFunc(got, types, func(m sent, t wire.MessageType) bool { return m.Type == t }) {
		for _, m := range got {
			s.t.Logf("sent %v to %v: %+v", m.Type, m.to, m.Objects)
		}
		s.t.Fatalf("want %v", types)
	}
	if len(got) > 0 {
		first = got[0]
	}
	return first
}

// has requires that m holds each of the objects.
func (s *stand) has(m sent, objects ...wire.Object) {
	s.t.Helper()
	for _, want := range objects {
		if !slices.ContainsFunc(m.Objects, func(o wire.Object) bool { return wire.Equal(o, want) }) {
			s.t.Fatalf("%v %+v lacks %T %+v", m.Type, m.Objects, want, want)
		}
	}
}

func (s *stand) refusal(r wire.Reason) wire.ErrorSpec { return wire.ErrorSpec{Node: s.id, Reason: r} }

func (s *stand) wantEmpty() {
	s.t.Helper()
	if lsps := s.engine.LSPs(); len(lsps) > 0 || len(s.fib) > 0 {
		s.t.Fatalf("left: %+v, %v", lsps, s.fib)
	}
}

func find[T wire.Object](t testing.TB, m *wire.Message) T {
	t.Helper()
	o, ok := wire.Find[T](m)
	if !ok {
		t.Fatalf("%v %+v has no %T", m.Type, m.Objects, o)
	}
	return o
}

func all[T wire.Object](m *wire.Message) (found []T) {
	for _, o := range m.Objects {
		if o, ok := o.(T); ok {
			found = append(found, o)
		}
	}
	return found
}

// with returns objects with each of more in place of the first of its class, or
// at the end.
func with(objects []wire.Object, more ...wire.Object) []wire.Object {
	objects = slices.Clone(objects)
	for _, m := range more {
		if i := slices.IndexFunc(objects, func(o wire.Object) bool { return o.Kind().Class == m.Kind().Class }); i >= 0 {
			objects[i] = m
		} else {
			objects = append(objects, m)
		}
	}
	return objects
}

func strict(hops ...netip.Addr) (route wire.ERO) {
	for _, h := range hops {
		route = append(route, wire.StrictHop(h))
	}
	return route
}
