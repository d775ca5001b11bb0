package stream_test

import (
	"bytes"
	"reflect"
	"testing"
	"time"

	"lsrd/internal/bucket"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/seq"
	"lsrd/internal/seq/seqtest"
	"lsrd/internal/stream"
	"lsrd/internal/units"
	"lsrd/protect/glrp"
)

const (
	ring = 4096
	wait = 20 * time.Millisecond
	// maxCalls is far more than the longest script has cause to send.
	maxCalls = 100_000
	maxSteps = 64
)

// roles returns the entries of a stream at each kind of router, with GLRP on.
func roles() [][]fib.Entry {
	one, two := make([]fib.NHLFE, 1), make([]fib.NHLFE, 2)
	order := fib.Order{Size: ring, Wait: wait}
	guard := func(first bool) fib.Entry {
		g := fib.Guard{On: true, First: first, Onward: 1, Escape: 2, Size: ring, EscapeRate: units.Gbit, Damping: wait}
		return fib.Entry{Out: two, Reserved: units.Gbit, Stages: &fib.Stages{Aside: 2, Reroute: fib.Reroute{Guard: g}}}
	}
	backward := func() fib.Entry {
		return fib.Entry{Local: true, Stages: &fib.Stages{Reroute: fib.Reroute{Backward: true}}}
	}
	encoder := func(at seq.Position) fib.Entry {
		e := fib.Encode{Size: ring, Hold: wait, Position: at, MTU: 1500, Branch: 1, Carrier: at == seq.Upper}
		return fib.Entry{Out: one, Stages: &fib.Stages{Encode: e}}
	}
	all := [][]fib.Entry{
		{{Out: two, Stages: &fib.Stages{}}},
		{{Local: true, Stages: &fib.Stages{Order: order}}},
		{guard(true), backward()},
		{guard(false), backward()},
		{{Out: two, Stages: &fib.Stages{Aside: 2, Order: fib.Order{Size: ring, Wait: wait, Merge: true}, Reroute: fib.Reroute{Merge: true, Back: 2}}}},
		{encoder(seq.Upper), encoder(seq.Lower)},
		{{Out: two, Stages: &fib.Stages{Split: fib.Split{Partner: 2}}}},
		{
			{Local: true, Stages: &fib.Stages{Decode: fib.Decode{Size: ring, Wait: wait, Reorder: wait / 4}}},
			{Local: true, Stages: &fib.Stages{Decode: fib.Decode{Side: true}}},
		},
	}
	for _, entries := range all {
		for i, e := range entries {
			if e.Stages.Stream = 1; !e.Stages.Reroute.Backward {
				e.Stages.Repair = fib.Repair{
					Flow: fib.StreamID(i), Diameter: 4, Upstream: true, Downstream: !e.Local, Budget: 50 * units.Percent, Buffer: ring,
				}
			}
		}
	}
	return all
}

// FuzzStream gives the stages of each kind of router packets, the signals of lossless
// reroute, and GLRP's probes, requests and answers, sound and damaged. They must
// deliver nothing damaged, say nothing malformed, and fall silent when the input ends.
func FuzzStream(f *testing.F) {
	run := glrp.Range{First: 1, Count: 2}
	request := (&glrp.Request{Epoch: 1, Seen: 4, Wanted: []glrp.Wanted{{Range: run, Reach: glrp.Reach{Diameter: 1, Limit: 4}}}}).Append(nil)
	ack := (&glrp.Ack{Epoch: 1, Wait: wait, Answers: []glrp.Answer{{Range: run, Verdict: glrp.Pending}}}).Append(nil)
	var script []byte
	for i, verb := range []byte{0, 0, 0x10, 2, 0x12, 8, 5, 9, 6, 3, 0x13, 0x13, 4, 7, 0, 8, 0x13, 7, 0x13, 9} {
		script = append(script, verb, byte(i*2), byte(i), 0)
	}
	for role := range roles() {
		f.Add(uint8(role), script, request, ack)
	}
	f.Fuzz(func(t *testing.T, role uint8, script, request, ack []byte) {
		rereadMessages(t, request, ack)
		all := roles()
		r := &router{T: t, entries: all[int(role)%len(all)], request: string(request), ack: string(ack), buffer: make([]byte, ring)}
		r.set = stream.NewSet(r, 1)
		for i := range r.entries {
			r.set.Apply(fib.Change{Key: keyOf(i), Entry: &r.entries[i]}, 0)
		}
		for i := 0; i < maxSteps && len(script) >= 4; i, script = i+1, script[4:] {
			r.do([4]byte(script))
		}
		r.cut = false
		r.pass(time.Minute)
		// A guard that has turned repeats its signal once or twice a second.
		turned, before := r.set.Totals()["reroute_turns"] > 0, r.calls
		if r.pass(10 * time.Second); r.calls-before > 50 || !turned && r.set.Deadline() != bucket.Never {
			t.Fatalf("still busy after a minute: %v", r.set.Totals())
		}
	})
}

func rereadMessages(t *testing.T, request, ack []byte) {
	if r, ok := glrp.ParseRequest(request); ok {
		if again, ok := glrp.ParseRequest(r.Append(nil)); !ok || !reflect.DeepEqual(again, r) {
			t.Fatalf("%+v comes back as %+v", r, again)
		}
	}
	if a, ok := glrp.ParseAck(ack); ok {
		if again, ok := glrp.ParseAck(a.Append(nil)); !ok || !reflect.DeepEqual(again, a) {
			t.Fatalf("%+v comes back as %+v", a, again)
		}
	}
}

func keyOf(i int) fib.Key { return fib.ILM(mpls.Label(100 + i)) }

// router is the host of one stream.
type router struct {
	*testing.T
	set          *stream.Set
	entries      []fib.Entry
	request, ack string
	buffer       []byte
	now          time.Duration
	cut          bool // the first branch is
	calls        int
}

// do takes a verb, a packet's number, and where and how to damage the packet.
func (r *router) do(step [4]byte) {
	i := int(step[0]>>4&1) % len(r.entries)
	id := seq.ID{Epoch: seq.Epoch(1 + i + int(step[0]>>6&2)), Num: seq.Num(step[1] % 64)}
	if step[0]&0x40 != 0 {
		id.Num = id.Num.Add(int64(int8(step[1])) << (step[2] % 32))
	}
	control := func(payload ...byte) []byte {
		id.Epoch -= seq.Epoch(i) // it speaks of the packets of the first entry
		return seq.Seal(append(make([]byte, seq.Overhead), payload...), seq.Control, id)
	}
	var b []byte
	switch step[0] & 15 {
	default:
		b = packet(id)
	case 2:
		b = seq.Combine(make([]byte, ring), packet(id), packet(seq.ID{Epoch: 2, Num: seq.Num(step[2] % 64)}))
	case 3:
		b = control(16+step[2]%4, 0, 0, step[2]>>2) // a signal of lossless reroute, and its round
	case 4:
		b = control('G', 0, 0, 0, 0, 0, 0, step[2]) // GLRP's probe
	case 5:
		r.set.Command(fib.Signal{Stream: 1, Kind: fib.RepairRequest, Key: keyOf(i), Message: r.request}, r.now)
	case 6:
		r.set.Command(fib.Signal{Stream: 1, Kind: fib.RepairAck, Key: keyOf(i), Message: r.ack}, r.now)
	case 7:
		r.cut = !r.cut
	case 8, 9:
		r.pass(time.Duration(step[1]) * time.Millisecond / 4)
	}
	if b == nil {
		return
	}
	if b[int(step[2])%len(b)] ^= step[3]; step[0]&0x20 != 0 {
		b = b[:int(step[2])%len(b)]
	}
	r.set.Input(r.set.Member(keyOf(i)), stream.Packet{Data: b, TTL: 9}, r.now)
}

// packet returns one whose payload is one byte throughout, so that damage shows.
func packet(id seq.ID) seq.Packet {
	p := seqtest.Packet(id, 20+int(id.Num%3)*100)
	copy(p.Payload(), bytes.Repeat([]byte{byte(id.Num)}, len(p)))
	return seq.Seal(p, seq.IPv4, id)
}

func (r *router) pass(d time.Duration) {
	end := r.now + d
	for r.set.Deadline() <= end {
		r.now = max(r.now, r.set.Deadline())
		r.count()
		r.set.Advance(r.now)
	}
	r.now = end
}

func (r *router) count() {
	if r.calls++; r.calls > maxCalls {
		r.Fatalf("the stream does not come to rest by %v: %v", r.now, r.set.Totals())
	}
}

func (r *router) Send(m *stream.Member, p stream.Packet) {
	if r.count(); p.Branches&^fib.FirstBranches(len(m.Entry.Out)) != 0 {
		r.Fatalf("sent on branches %b of %d", p.Branches, len(m.Entry.Out))
	}
}

func (r *router) Deliver(_ seq.Type, payload []byte) {
	if r.count(); len(payload) < 20 || bytes.Count(payload, payload[:1]) != len(payload) {
		r.Fatalf("delivered %x", payload)
	}
}

func (r *router) Notify(s fib.Signal) {
	r.count()
	_, isRequest := glrp.ParseRequest([]byte(s.Message))
	_, isAck := glrp.ParseAck([]byte(s.Message))
	if s.Kind == fib.RepairRequest && !isRequest || s.Kind == fib.RepairAck && !isAck {
		r.Fatalf("the other router would refuse %x", s.Message)
	}
}

func (r *router) Reachable(_ *stream.Member, b fib.Branches) bool { return !r.cut || b != 1 }
func (*router) Room(*stream.Member) bool                          { return true }
func (*router) Congested(*stream.Member, fib.Branches) bool       { return false }
func (r *router) Buffer() []byte                                  { return r.buffer }
