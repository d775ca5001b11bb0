package forward

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/seq"
)

func (r *rig) serve(prefix string, alias fib.AliasID, labels ...mpls.Label) {
	r.check(r.table.SetService(netip.MustParsePrefix(prefix), alias, labels))
	r.table.Publish()
}

const servedDst = "192.0.2.40"

func TestServiceLabels(t *testing.T) {
	eachExecutor(t, func(t *testing.T, r *rig) {
		r.serve(servedDst+"/32", 1, 70, 71)
		for i, c := range []struct {
			name   string
			entry  fib.Entry
			labels []lse
		}{
			{"uniform", out(via(portWide, 200)), []lse{{200, 0, 63}, {70, 0, 63}, {71, 0, 63}}},
			{"pipe", pipe(out(via(portWide, 200))), []lse{{200, 0, 255}, {70, 0, 255}, {71, 0, 255}}},
			{"one hop", out(via(portWide)), []lse{{70, 0, 63}, {71, 0, 63}}},
			{"backup", fib.Entry{Out: []fib.NHLFE{via(portDown, 200)}, Backup: new(via(portWide, 300))}, []lse{{300, 0, 63}, {70, 0, 63}, {71, 0, 63}}},
		} {
			id := fib.TunnelID(50 + i)
			r.set(fib.FTN(id), c.entry)
			r.check(r.table.SetAlias(1, id))
			want := sent(portWide, leaving(portWide, to(servedDst, 63), c.labels...))
			r.expect(t, behaviour{c.name, arriving(to(servedDst, 64)), want, forwarded}, r.inject)
		}

		// With no tunnel behind the alias, the shorter prefix has the packet.
		r.check(r.table.SetAlias(1, 0))
		want := sent(portWide, leaving(portWide, to(servedDst, 64), lse{200, 0, 64}))
		r.expect(t, behaviour{"no tunnel", to(servedDst, 64), want, counts{"forwarded": 1, "host_received": 1}}, r.route)
	})
}

func TestServiceLabelsCountInTheMTU(t *testing.T) {
	for name, e := range map[string]fib.Entry{
		"port":      out(via(portNarrow)),
		"tunnel":    {Out: []fib.NHLFE{via(portWide, 200)}, MTU: narrowMTU},
		"sequenced": {Out: []fib.NHLFE{via(portWide, 200)}, MTU: narrowMTU, Stages: &fib.Stages{Stream: 1, Number: true}},
	} {
		r := newRig(t, workersAlone, 2)
		r.set(fib.FTN(1), e)
		r.serve("0.0.0.0/0", 1, 70)
		r.check(r.table.SetAlias(1, 1))
		frames := func(size int, df bool) (n int, host [][]byte) {
			o := r.inject(arriving(datagram{ttl: 64, size: size, df: df}.bytes()))
			return len(o.Sent[portWide]) + len(o.Sent[portNarrow]), o.Host
		}
		const room = narrowMTU - mpls.LSELen
		fits, _ := frames(room, true)
		pieces, _ := frames(room+1, false)
		refused, icmp := frames(room+1, true)
		if fits != 1 || pieces != 2 || refused != 0 || len(icmp) != 1 || be.Uint16(icmp[0][ipv4Len+6:]) != room {
			t.Errorf("%s: sent %d, %d and %d frames, and ICMP %x", name, fits, pieces, refused, icmp)
		}
	}
}

func TestServiceLabelIsInsideTheSequencedPacket(t *testing.T) {
	r := newRig(t, workersAlone, 2)
	r.set(fib.FTN(1), fib.Entry{Out: []fib.NHLFE{via(portWide, 200)}, TTL: mpls.Pipe, Stages: &fib.Stages{Stream: 1, Number: true}})
	r.serve("::/0", 1, 70)
	r.check(r.table.SetAlias(1, 1))
	for queue := range 2 { // one of them hands the frame over
		r.arrive(queue, arriving(v6(64)))
		frames := r.settle().Sent[portWide]
		if len(frames) != 1 {
			t.Fatalf("sent %x", frames)
		}
		p, err := seq.Parse(frames[0][ethLen+mpls.LSELen:])
		if want := slices.Concat(stack(lse{70, 0, 255}), v6(63)); err != nil || p.Type() != seq.Labels || !bytes.Equal(p.Payload(), want) {
			t.Errorf("sent %x: %v", frames[0], err)
		}
	}
}
