package rsvp_test

import (
	"fmt"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/sim"
	"lsrd/rsvp"
	"lsrd/rsvp/internal/wire"
)

const nsfnetDelay = 10 * time.Millisecond

// meshCost is what it takes to set up a full mesh of bidirectional LSPs at once.
type meshCost struct {
	lsps, links int // links is the sum of the LSPs' lengths
	// These are until the head is up, and until the tail may send back.
	heads, tails        []time.Duration
	messages, withLabel int
	conflicts           uint64
}

func setUpMesh(t *testing.T, form rsvp.Bidirectional, labels mpls.Range) (c meshCost) {
	n := sim.NSFNET(1, sim.LinkSpec{Delay: nsfnetDelay})
	l := &lab{Network: n, t: t}
	l.configure(func(s *rsvp.Settings) {
		s.Labels, s.Extensions, s.TailLabel = labels, true, rsvp.TailAllocated
		s.Hello, s.RefreshReduction = 0, false // or first contact would repeat messages
	})
	n.Start()

	n.Tap = func(_ *sim.Router, p rsvp.Packet) bool {
		_, m := decode(t, p.Data)
		if _, aboutLSP := wire.Find[wire.LSPSession](m); aboutLSP {
			c.messages++
			c.withLabel += len(all[wire.Label](m)) + len(all[wire.GeneralizedLabel](m)) + len(all[wire.UpstreamLabel](m))
		}
		return true
	}
	start, seen := n.Now(), map[fib.TunnelID]bool{}
	n.Observe = func(_ *sim.Router, out rsvp.Output) {
		for _, change := range out.Changes {
			if id := change.Key.Tunnel; id != 0 && change.Entry != nil && !seen[id] {
				if seen[id] = true; id < back {
					c.heads = append(c.heads, n.Now().Sub(start))
				} else {
					c.tails = append(c.tails, n.Now().Sub(start))
				}
			}
		}
	}

	idOf := func(head, tail int) fib.TunnelID { return fib.TunnelID(1 + head*len(n.Routers) + tail) }
	for i, r := range n.Routers {
		var tunnels []rsvp.Tunnel
		var returns []rsvp.Return
		for j, other := range n.Routers {
			if i != j {
				tunnels = append(tunnels, rsvp.Tunnel{
					Name: other.Name, ID: idOf(i, j), Leaves: []rsvp.Leaf{{To: other.ID}}, Features: rsvp.Features{Bidirectional: form},
				})
				returns = append(returns, rsvp.Return{From: other.ID, Name: r.Name, ID: back + idOf(j, i)})
			}
		}
		r.Do(func(e *rsvp.Engine, now time.Time) { e.SetReturns(now, returns) })
		r.SetTunnels(tunnels...)
	}
	n.Run(time.Second)

	for i, r := range n.Routers {
		for j, other := range n.Routers {
			there, home := r.Walk(idOf(i, j)), other.Walk(back+idOf(i, j))
			if i == j {
				continue
			}
			if !there.Reached(other.Name) || !home.Reached(r.Name) || len(there.Crossed) != len(home.Crossed) {
				t.Fatalf("%s to %s %v, and back %v", r.Name, other.Name, there, home)
			}
			c.lsps, c.links = c.lsps+1, c.links+len(there.Crossed)
		}
	}
	c.conflicts = l.conflicts()
	return c
}

func total(times []time.Duration) (sum time.Duration) {
	for _, d := range times {
		sum += d
	}
	return sum
}

func meanAndLast(times []time.Duration) string {
	return fmt.Sprintf("%.1f / %d", float64(total(times).Milliseconds())/float64(len(times)), times[len(times)-1].Milliseconds())
}

// With -v it prints the table in docs/bidirectional.md.
func TestBidirectionalOnNSFNET(t *testing.T) {
	for _, size := range []mpls.Label{mpls.MaxLabel - 15, 1000, 500, 200} {
		for _, form := range forms {
			c := setUpMesh(t, form, mpls.Range{Min: 16, Max: 15 + size})
			t.Logf("| %d | `%s` | %s | %s | %d | %d | %d |", size, form, meanAndLast(c.heads), meanAndLast(c.tails), c.withLabel, c.messages, c.conflicts)
			if form == rsvp.Symmetric && size <= 1000 {
				if c.conflicts == 0 || c.withLabel != c.links+int(c.conflicts) {
					t.Errorf("%d label messages for %d links and %d conflicts", c.withLabel, c.links, c.conflicts)
				}
				continue
			}
			want := map[rsvp.Bidirectional]struct{ trips, labels int }{rsvp.Symmetric: {1, 1}, rsvp.GMPLS: {1, 2}, rsvp.Associated: {2, 2}}[form]
			roundTrips := 2 * nsfnetDelay * time.Duration(c.links)
			if total(c.heads) != roundTrips*time.Duration(want.trips) || c.withLabel != want.labels*c.links || c.conflicts != 0 {
				t.Errorf("%s over %d links took %v in all, %d label messages and %d conflicts", form, c.links, total(c.heads), c.withLabel, c.conflicts)
			}
		}
	}
}
