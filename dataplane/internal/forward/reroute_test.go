package forward

import (
	"testing"

	"lsrd/internal/fib"
	"lsrd/internal/seq"
	"lsrd/internal/units"
)

// With neither way left, each packet is counted once: when the ring is full, or
// when signalling takes the LSP down.
func TestASecondFailureIsCounted(t *testing.T) {
	const label, packets = 100, 200
	for counter, escape := range map[string]fib.Branches{"drop_port_down": 2, "drop_reroute_no_escape": 0} {
		r := newRig(t, workersAlone, 1)
		r.set(fib.ILM(label), fib.Entry{
			Out: []fib.NHLFE{via(portDown, 200), via(portDown, 300)}, Reserved: units.Mbit,
			Stages: &fib.Stages{Stream: 1, Aside: 2, Reroute: fib.Reroute{
				Guard: fib.Guard{On: true, First: true, Onward: 1, Escape: escape, Size: 100_000, EscapeRate: units.Mbit},
			}},
		})
		for n := range packets {
			r.inject(beneath(label, 9, sealed(seq.IPv4, 1, n, datagram{ttl: 64, size: 1000}.bytes())))
		}
		early := r.counted()[counter]
		r.check(r.Apply(r.table, fib.Change{Key: fib.ILM(label)}))
		if c := r.counted(); early == 0 || early == packets || c[counter] != packets || c["reroute_uncovered"] != 0 {
			t.Errorf("%s was %d while the entry lasted; then %v", counter, early, c)
		}
	}
}
