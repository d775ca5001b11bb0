package forward

import (
	"bytes"
	"testing"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/seq"
)

// A stream's owner takes its own frames the short way, and those that another worker
// hands it the long way. Both must number, count, cache and rewrite alike.
func TestShortWayMatchesTheLongForStreams(t *testing.T) {
	const total = 6
	for name, c := range map[string]struct {
		key     fib.Key
		arrives func(n int) []byte
		ttl     uint8
	}{
		"head":    {fib.FTN(1), func(int) []byte { return arriving(v4(64)) }, 255},
		"transit": {fib.ILM(swap), func(n int) []byte { return beneath(swap, 10, sealed(seq.IPv4, 1, n, v4(63))) }, 9},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, workersAlone, 2).standardTable()
			r.set(c.key, cached(c.key.IsTunnel()))
			for n := range total {
				r.arrive(n%2, c.arrives(n))
				frames := r.settle().Sent[portWide]
				if len(frames) != 1 {
					t.Fatalf("%d frames came of packet %d", len(frames), n)
				}
				epoch := seq.Packet(frames[0][ethLen+mpls.LSELen:]).ID().Epoch
				want := leaving(portWide, sealed(seq.IPv4, epoch, n, v4(63)), lse{label: 200})
				if mpls.NewLSE(200, 0, false, c.ttl).Put(want[ethLen:]); !bytes.Equal(frames[0], want) {
					t.Errorf("packet %d left as\n%x, want\n%x", n, frames[0], want)
				}
			}
			status, _ := r.table.Status(c.key)
			if n := r.counted(); n["handed_off"] != total/2 || n["glrp_cached"] != total || status.Bytes != uint64(total*len(c.arrives(0))) {
				t.Errorf("the entry counted %+v, and the router %v", status.Usage, n)
			}
			r.checkChunks()
		})
	}
}

func TestShortWayAsksForAGapInTheSameRound(t *testing.T) {
	r := newRig(t, workersAlone, 1)
	r.set(fib.ILM(swap), cached(false))
	r.inject(beneath(swap, 10, sealed(seq.IPv4, 1, 0, v4(63))))
	r.arrive(0, beneath(swap, 10, sealed(seq.IPv4, 1, 2, v4(63))))
	r.workers[0].round()
	if len(r.events) != 1 || (<-r.events).Kind != fib.RepairRequest {
		t.Errorf("no request; counted %v", r.counted())
	}
}

func TestRouteIsLookedUpAgainInEachRound(t *testing.T) {
	r := newRig(t, workersAlone, 1).standardTable()
	for _, label := range []mpls.Label{200, 201} {
		r.set(fib.FTN(1), out(via(portWide, label)))
		if got := r.inject(arriving(v4(64))).Sent[portWide]; len(got) != 1 || mpls.ReadLSE(got[0][ethLen:]).Label() != label {
			t.Errorf("sent %x, want label %v", got, label)
		}
	}
}
