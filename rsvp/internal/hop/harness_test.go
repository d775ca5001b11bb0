package hop

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"lsrd/rsvp/internal/timer"
	"lsrd/rsvp/internal/wire"
)

var (
	origin       = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	addrA, addrB = netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
	head, tail   = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.9")
	farAway      = netip.MustParseAddr("192.0.2.2")
	peerB        = Peer{"eth0", addrB}

	plain   = Settings{}
	reduced = Settings{RefreshReduction: true}
	full    = Settings{RefreshReduction: true, Hello: time.Second}
)

const (
	period   = DefaultRefresh
	lifetime = period * 21 / 4
	capable  = wire.RefreshReductionCapable
)

// lsp returns the objects that name LSP i, and a version that can change.
func lsp(t wire.MessageType, from netip.Addr, i int, version uint32) wire.Message {
	return wire.Message{Type: t, Objects: []wire.Object{
		wire.LSPSession{Endpoint: tail, TunnelID: uint16(i), ExtendedTunnelID: head},
		wire.Hop{Addr: from, LIH: version},
		wire.LSPSender{Addr: head, LSPID: uint16(i >> 16)},
	}}
}

// state is what a router holds of one LSP.
type state struct {
	Held
	version uint32
}

// router is a layer under the least engine: it holds Paths until they are torn.
type router struct {
	*Layer
	tb        testing.TB
	addr      netip.Addr
	peer      Peer
	adverts   map[int]*Advert
	states    map[int]*state
	refuse    bool
	deliver   func(*Delivery) // in place of the engine
	delivered []Delivery
	changes   []Change
	throttled int
}

func newRouter(tb testing.TB, now time.Time, seed uint64, addr netip.Addr, s Settings, keys ...Key) *router {
	r := &router{tb: tb, addr: addr, peer: peerB, adverts: map[int]*Advert{}, states: map[int]*state{}}
	if addr == addrB {
		r.peer.Addr = addrA
	}
	s.RouterID = netip.AddrFrom4([4]byte{10, 255, 0, addr.As4()[3]})
	r.deliver = r.engine
	r.Layer = New(timer.NewQueue(now), rand.New(rand.NewPCG(seed, uint64(addr.As4()[3]))), s, Hooks{
		Deliver:   func(d *Delivery) { r.delivered = append(r.delivered, *d); r.deliver(d) },
		Throttled: func(*Delivery) { r.throttled++ },
		Neighbor:  func(_ Peer, c Change) { r.changes = append(r.changes, c) },
	})
	r.setLink(true, 1500, keys...)
	return r
}

// alone returns a router whose neighbour is played by the test.
func alone(tb testing.TB, s Settings, keys ...Key) *router {
	return newRouter(tb, origin, 1, addrA, s, keys...)
}

func (r *router) setLink(up bool, mtu int, keys ...Key) {
	r.SetLinks([]Link{{Name: "eth0", Addrs: []netip.Prefix{netip.PrefixFrom(r.addr, 16)}, Up: up, MTU: mtu, Keys: keys}})
}

func (r *router) engine(d *Delivery) {
	session, _ := wire.Find[wire.LSPSession](&d.Message)
	i := int(session.TunnelID)
	s := r.states[i]
	switch {
	case d.Message.Type == wire.MsgPath && !r.refuse:
		if s == nil {
			s = &state{Held: Held{Expire: func() { delete(r.states, i) }}}
			r.states[i] = s
		}
		hop, _ := wire.Find[wire.Hop](&d.Message)
		s.version = hop.LIH
		r.Hold(&s.Held, d)
	case d.Message.Type == wire.MsgPathTear && s != nil:
		r.Release(&s.Held)
		delete(r.states, i)
	}
}

func (r *router) envelope() Envelope {
	return Envelope{To: r.peer, Src: head, Dst: tail, RouterAlert: true}
}

func (r *router) advertise(i int, version uint32) {
	r.tb.Helper()
	if r.adverts[i] == nil {
		r.adverts[i] = new(Advert)
	}
	must(r.tb, r.Advertise(r.adverts[i], r.envelope(), lsp(wire.MsgPath, r.addr, i, version)))
}

func (r *router) advertiseMany(count int) {
	for i := range count {
		r.advertise(i, 0)
	}
}

func (r *router) tear(i int) {
	if a := r.adverts[i]; a != nil {
		r.Withdraw(a)
		delete(r.adverts, i)
		must(r.tb, r.Send(r.envelope(), lsp(wire.MsgPathTear, r.addr, i, 0)))
	}
}

// sent is a packet that a router put out.
type sent struct {
	Packet
	*wire.Message
	ip  wire.Envelope
	raw []byte
	at  time.Duration
}

func (r *router) flush() []sent {
	var all []sent
	for _, p := range r.Flush() {
		ip, raw, err := wire.ParseEnvelope(p.Data)
		must(r.tb, err)
		m, err := wire.Decode(raw)
		must(r.tb, err)
		all = append(all, sent{p, m, ip, raw, r.timers.Now().Sub(origin)})
	}
	return all
}

// run lets time pass, and returns what was sent.
func (r *router) run(d time.Duration) []sent {
	end := r.timers.Now().Add(d)
	all := r.flush()
	for next, ok := r.timers.Next(); ok && !next.After(end); next, ok = r.timers.Next() {
		r.timers.Advance(next)
		all = append(all, r.flush()...)
	}
	r.timers.Advance(end)
	return all
}

func (r *router) hearBytes(src netip.Addr, msg []byte) {
	data, err := wire.Envelope{Src: src, Dst: r.addr, TTL: 255}.Append(nil, msg)
	must(r.tb, err)
	r.Receive(Packet{Interface: "eth0", Data: data})
}

func (r *router) hear(m *wire.Message) { r.hearBytes(addrB, m.Append(nil)) }

func message(t wire.MessageType, flags wire.Flags, objects ...wire.Object) *wire.Message {
	return &wire.Message{Type: t, Flags: flags, SendTTL: 255, Objects: objects}
}

// fromB returns a message about LSP i. With an id it offers refresh reduction.
func fromB(t wire.MessageType, i int, id uint32) *wire.Message {
	m := message(t, 0, lsp(t, addrB, i, id).Objects...)
	if isState(t) {
		m.Objects = append(m.Objects, wire.TimeValues{Refresh: period})
	}
	if id != 0 {
		m.Flags = capable
		m.Objects = slices.Insert(m.Objects, 0, wire.Object(wire.MessageID{AckDesired: true, Epoch: 7, ID: id}))
	}
	return m
}

func summary(ids ...uint32) *wire.Message {
	return message(wire.MsgSrefresh, capable, wire.MessageIDList{Epoch: 7, IDs: ids})
}

// meet has the neighbour say something of no consequence.
func (r *router) meet(flags wire.Flags) { r.hear(message(wire.MsgAck, flags, wire.MessageIDAck{})) }

func only(all []sent, t wire.MessageType) []sent {
	return slices.DeleteFunc(slices.Clone(all), func(s sent) bool { return s.Type != t })
}

func objects[T wire.Object](all []sent) []T {
	var found []T
	for _, s := range all {
		for _, o := range s.Objects {
			if v, ok := o.(T); ok {
				found = append(found, v)
			}
		}
	}
	return found
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func want[T comparable](tb testing.TB, what string, got, expected T) {
	tb.Helper()
	if got != expected {
		tb.Fatalf("%s: got %v, want %v", what, got, expected)
	}
}

func wantAll[T comparable](tb testing.TB, what string, got []T, expected ...T) {
	tb.Helper()
	if !slices.Equal(got, expected) {
		tb.Fatalf("%s: got %v, want %v", what, got, expected)
	}
}

func (r *router) wantCount(name string, expected uint64) {
	r.tb.Helper()
	got, ok := r.Counters()[name]
	want(r.tb, "there is a counter "+name, ok, true)
	want(r.tb, name, got, expected)
}

// pair is two routers and a link that loses, duplicates and reorders.
type pair struct {
	a, b      *router
	link      *timer.Queue
	rng       *rand.Rand
	loss, dup float64
	jitter    time.Duration
	tap       func(Packet)
}

func newPair(a, b *router, seed uint64) *pair {
	return &pair{a: a, b: b, link: timer.NewQueue(origin), rng: rand.New(rand.NewPCG(seed, 0)), tap: func(Packet) {}}
}

func twins(tb testing.TB, s Settings, keys ...Key) *pair {
	return newPair(alone(tb, s, keys...), newRouter(tb, origin, 1, addrB, s, keys...), 1)
}

func (p *pair) carry(from *router, to **router) {
	for _, packet := range from.Flush() {
		p.tap(packet)
		for again := true; again; again = p.rng.Float64() < p.dup {
			if p.rng.Float64() >= p.loss {
				arrival := &timer.Timer{Fire: func() { (*to).Receive(packet) }}
				// The count keeps packets of one instant in order.
				p.link.Reset(arrival, time.Millisecond+time.Duration(p.link.Len())+time.Duration(p.rng.Int64N(int64(p.jitter)+1)))
			}
		}
	}
}

func (p *pair) run(d time.Duration) {
	for end := p.link.Now().Add(d); p.link.Now().Before(end); {
		p.carry(p.a, &p.b)
		p.carry(p.b, &p.a)
		now, queues := end, []*timer.Queue{p.a.timers, p.b.timers, p.link}
		for _, q := range queues {
			if next, ok := q.Next(); ok && next.Before(now) {
				now = next
			}
		}
		for _, q := range queues {
			q.Advance(now)
		}
	}
}
