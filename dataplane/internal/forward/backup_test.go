package forward

import (
	"reflect"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/units"
)

func TestBackupFollowsTheAdjacency(t *testing.T) {
	for _, ex := range []executor{workersAlone, xdpOffload} {
		t.Run(string(ex), func(t *testing.T) {
			r, frame := newRig(t, ex, 1), numbered(swap, 0, 100)
			primary, backup := via(portWide, 200), via(portNarrow, 300, 201)
			outcomeOf := func(e fib.Entry) outcome {
				r.set(fib.ILM(swap), e)
				return r.inject(frame)
			}
			byPrimary, byBackup := outcomeOf(out(primary)), outcomeOf(out(backup))
			r.set(fib.ILM(swap), fib.Entry{Out: []fib.NHLFE{primary}, Backup: &backup})
			want := func(when string, o outcome) {
				t.Helper()
				if got := r.inject(frame); !reflect.DeepEqual(got, o) {
					t.Errorf("%s: got %v, want %v", when, got, o)
				}
			}

			failures, mac := r.table.Failures(), neighborMAC(portWide)
			want("at first", byPrimary)
			failures.SetNeighbor(primary.Via, true)
			r.table.SetNeighbor(primary.Via, mac[:]) // which must not undo the failure
			want("with the neighbour down", byBackup)
			failures.SetLink(portNames[portNarrow], true)
			want("with both down", outcome{})
			failures.SetNeighbor(primary.Via, false)
			want("with the neighbour back", byPrimary)

			if s, _ := r.table.Status(fib.ILM(swap)); s.Packets != 6 || r.counted()["drop_port_down"] != 1 {
				t.Errorf("the entry counted %d packets, and the router %v", s.Packets, r.counted())
			}
		})
	}
}

func TestBacklogIsNotSentIntoAFailedLink(t *testing.T) {
	r := newRig(t, workersAlone, 1).standardTable()
	r.check(r.Configure(portWide, units.Mbit, Sources{}))
	const total = 10
	for n := range total {
		r.arrive(0, numbered(swap, n, 1000))
	}
	sent := uint64(len(r.settle().Sent[portWide]))
	r.table.Failures().SetLink(portNames[portWide], true)
	for range 100 {
		r.pass(time.Millisecond)
		r.settle()
	}
	if c := r.counted(); sent == total || c["forwarded"] != sent || c["drop_port_down"] != total-sent {
		t.Errorf("%d of %d left before the failure, and then: %v", sent, total, c)
	}
}
