package forward

import (
	"bytes"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/seq"
)

// sealed returns a sequenced packet from its sequence label on.
func sealed(t seq.Type, epoch seq.Epoch, n int, payload []byte) []byte {
	return seq.Seal(append(make([]byte, seq.Overhead), payload...), t, seq.ID{Epoch: epoch, Num: seq.Num(n)})
}

// beneath returns a frame that arrives with a sequenced packet beneath a label.
func beneath(label mpls.Label, ttl uint8, b []byte) []byte {
	frame := arriving(b, lse{label: uint32(label), ttl: ttl})
	mpls.NewLSE(label, 0, false, ttl).Put(frame[ethLen:])
	return frame
}

func tail(wait time.Duration) fib.Entry {
	return fib.Entry{Local: true, TTL: mpls.Pipe, Stages: &fib.Stages{Stream: 1, Order: fib.Order{Size: 1 << 20, Wait: wait}}}
}

func TestHeadNumbers(t *testing.T) {
	r := newRig(t, workersAlone, 2)
	r.set(fib.FTN(1), fib.Entry{Out: []fib.NHLFE{via(portWide, 200)}, TTL: mpls.Pipe, MTU: 1000, Stages: &fib.Stages{Stream: 1, Number: true}})
	r.check(r.table.SetPrefix(netip.MustParsePrefix("0.0.0.0/0"), 1))
	r.check(r.table.SetPrefix(netip.MustParsePrefix("::/0"), 1))
	next := seq.Num(0)
	sent := func(o outcome) (payloads [][]byte) {
		t.Helper()
		for _, frame := range o.Sent[portWide] {
			p, err := seq.Parse(frame[ethLen+mpls.LSELen:])
			if err != nil || !p.Intact() || p.ID().Num != next || mpls.ReadLSE(frame[ethLen:]) != mpls.NewLSE(200, 0, false, 255) {
				t.Fatalf("packet %d is %x: %v", next, frame, err)
			}
			next, payloads = next+1, append(payloads, p.Payload())
		}
		return payloads
	}
	for _, ip := range []func(uint8) []byte{v4, v6} {
		if got := sent(r.inject(arriving(ip(64)))); !reflect.DeepEqual(got, [][]byte{ip(63)}) {
			t.Errorf("sent %x", got)
		}
	}
	if got := sent(r.inject(arriving(datagram{ttl: 64, size: 1400}.bytes()))); len(got) != 2 || len(got[0]) > 1000 {
		t.Errorf("fragments %x", got)
	}
	for icmpType, d := range map[byte]datagram{11: {ttl: 1}, 3: {ttl: 64, size: 1001, df: true}} {
		if o := r.inject(arriving(d.bytes())); len(sent(o)) != 0 || len(o.Host) != 1 || o.Host[0][ipv4Len] != icmpType {
			t.Errorf("want only ICMP type %d, got %x", icmpType, o)
		}
	}
	r.checkChunks()
}

func TestTailRestoresOrderAcrossEntriesAndWorkers(t *testing.T) {
	r := newRig(t, workersAlone, 2)
	r.set(fib.ILM(100), tail(time.Hour))
	r.set(fib.ILM(101), tail(time.Hour))
	var got [][]byte
	for i, n := range []int{0, 2, 2, 1, 4} {
		r.arrive(i%2, beneath(mpls.Label(100+n%2), 9, sealed(seq.IPv4, 1, n, v4(uint8(60+n)))))
		got = append(got, r.settle().Host...)
		r.set(fib.ILM(100), tail(time.Hour+time.Duration(i))) // the stream outlives it
	}
	if want := [][]byte{v4(60), v4(61), v4(62)}; !reflect.DeepEqual(got, want) {
		t.Errorf("delivered %x", got)
	}
	r.pass(2 * time.Hour)
	if got := r.settle().Host; !reflect.DeepEqual(got, [][]byte{v4(64)}) {
		t.Errorf("released %x", got)
	}

	// Labels in the payload are switched, and a new epoch is reported.
	r.set(fib.ILM(300), fib.Entry{Out: []fib.NHLFE{via(portWide, 301)}})
	o := r.inject(beneath(100, 9, sealed(seq.Labels, 2, 0, slices.Concat(stack(lse{label: 300, ttl: 30}), v4(64)))))
	if want := [][]byte{leaving(portWide, v4(64), lse{label: 301, ttl: 29})}; !reflect.DeepEqual(o.Sent[portWide], want) {
		t.Errorf("sent %x", o.Sent)
	}
	if len(r.events) != 1 || (<-r.events).Kind != fib.Renumbered {
		t.Error("no event")
	}
	damaged := sealed(seq.IPv4, 2, 1, v4(64))
	damaged[50]++
	r.inject(beneath(100, 9, damaged))
	r.check(r.Apply(r.table, fib.Change{Key: fib.ILM(100)}))
	r.check(r.Apply(r.table, fib.Change{Key: fib.ILM(101)}))
	if c := r.counted(); c["sequenced_duplicates"] != 1 || c["sequenced_missing"] != 1 || c["drop_sequenced_malformed"] != 1 || len(r.owners) != 0 {
		t.Errorf("counted %v", c)
	}
}

func TestBacklogWaitsForRoom(t *testing.T) {
	const backlog = 3 * maxInFlight
	r := newRig(t, workersAlone, 1)
	merge := tail(time.Hour)
	merge.Local, merge.Out, merge.Stages.Order.Merge = false, []fib.NHLFE{via(portWide, 200)}, true
	r.set(fib.ILM(100), merge)
	for n := range backlog {
		r.inject(beneath(100, 9, sealed(seq.IPv4, 1, n+1, v4(64))))
	}
	r.arrive(0, beneath(100, 9, sealed(seq.IPv4, 1, 0, v4(64))))
	for range backlog { // the device takes nothing meanwhile
		r.workers[0].round()
	}
	var o outcome
	for end := time.Now().Add(10 * time.Second); len(o.Sent[portWide]) <= backlog && time.Now().Before(end); r.collect(&o) {
		r.workers[0].round()
	}
	for n := range backlog + 1 {
		if n >= len(o.Sent[portWide]) || !bytes.HasSuffix(o.Sent[portWide][n], sealed(seq.IPv4, 1, n, v4(64))) {
			t.Fatalf("packet %d is missing; counted %v", n, r.counted())
		}
	}
}

func TestSequencedPacketExpiresQuietly(t *testing.T) {
	r := newRig(t, workersAlone, 1)
	r.set(fib.ILM(100), fib.Entry{Out: []fib.NHLFE{via(portWide, 200)}})
	if o := r.inject(beneath(100, 1, sealed(seq.IPv4, 1, 0, v4(64)))); !reflect.DeepEqual(o, outcome{}) || r.counted()["drop_ttl_expired"] != 1 {
		t.Errorf("%x came of it; counted %v", o, r.counted())
	}
}
