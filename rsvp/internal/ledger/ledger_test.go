package ledger

import (
	"math/rand/v2"
	"slices"
	"testing"

	"lsrd/internal/units"
)

const (
	capacity = 100
	sessions = 6
)

// model is claims of which each shares with the others of its session.
type model [3 * sessions]Claim[int]

// held adds up what is held at priority p or higher, by all sessions but one.
func (m *model) held(p uint8, except int) (total units.Rate) {
	var most [sessions]units.Rate
	for i := range m {
		if c := &m[i]; c.Held() && c.hold <= p && i%sessions != except {
			most[i%sessions] = max(most[i%sessions], c.rate)
		}
	}
	for _, rate := range most {
		total += rate
	}
	return total
}

func (m *model) sharer(i int) *Claim[int] {
	for j := i % sessions; j < len(m); j += sessions {
		if j != i && m[j].Held() {
			return &m[j]
		}
	}
	return nil
}

// Random requests are granted exactly when they fit beside what they cannot
// preempt, take only from lower priorities, and leave books that add up.
func TestAgainstModel(t *testing.T) {
	var (
		l Ledger[int]
		m model
	)
	l.Resize(capacity)
	for i := range m {
		m[i].Owner = i
	}
	rng, preemptions := rand.New(rand.NewPCG(1, 2)), 0
	for range 20000 {
		i := rng.IntN(len(m))
		l.Release(&m[rng.IntN(len(m))])
		r := Request[int]{Rate: units.Rate(rng.IntN(60)), Setup: uint8(rng.IntN(Priorities)), Hold: uint8(rng.IntN(Priorities)), Share: m.sharer(i)}
		p := max(r.Setup, r.Hold)
		fits := m.held(p, i%sessions)+r.Rate <= capacity
		var holds []uint8
		for j := range m {
			holds = append(holds, m[j].hold)
		}

		victims, ok := l.Reserve(&m[i], r)
		if ok != fits || ok && m[i].Rate() != r.Rate {
			t.Fatalf("%+v: granted %v, fits %v", r, ok, fits)
		}
		if slices.ContainsFunc(victims, func(c *Claim[int]) bool { return holds[c.Owner] <= p || c.Held() }) {
			t.Fatalf("%+v preempted its equal or better", r)
		}
		preemptions += len(victims)
		var total units.Rate
		for p, rate := range l.Reserved() {
			if total += rate; total != m.held(uint8(p), -1) || total > capacity {
				t.Fatalf("the books say %v, but %v is held up to priority %d", l.Reserved(), m.held(uint8(p), -1), p)
			}
		}
	}
	if preemptions == 0 {
		t.Error("nothing was preempted")
	}
}
