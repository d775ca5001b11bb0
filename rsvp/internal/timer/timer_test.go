package timer

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

var origin = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// Whatever is reset, stopped and advanced, the timers that fire are the ones
// that a plain table of deadlines says are due, earliest first.
func TestQueueAgreesWithATable(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	q := NewQueue(origin)
	timers := make([]Timer, 50)
	deadlines := map[int]time.Time{}
	var fired []time.Time
	for i := range timers {
		timers[i].Fire = func() {
			at, running := deadlines[i]
			if !running || at.After(q.Now()) || timers[i].Running() {
				t.Fatalf("timer %d fired at %v with deadline %v", i, q.Now(), at)
			}
			delete(deadlines, i)
			fired = append(fired, at)
		}
	}
	for range 20000 {
		i, d := rng.IntN(len(timers)), time.Duration(rng.IntN(100))
		switch rng.IntN(5) {
		case 0:
			q.Stop(&timers[i])
			delete(deadlines, i)
		case 1:
			fired = nil
			q.Advance(q.Now().Add(d / 5))
			if !slices.IsSortedFunc(fired, time.Time.Compare) {
				t.Fatalf("fired out of order: %v", fired)
			}
		default:
			q.Reset(&timers[i], d+1)
			deadlines[i] = q.Now().Add(d + 1)
		}
		var first time.Time
		for _, at := range deadlines {
			if first.IsZero() || at.Before(first) {
				first = at
			}
		}
		next, ok := q.Next()
		if q.Len() != len(deadlines) || ok != (len(deadlines) > 0) || !next.Equal(first) {
			t.Fatalf("%d timers, next %v; want %d, next %v", q.Len(), next, len(deadlines), first)
		}
		if ok && !next.After(q.Now()) {
			t.Fatalf("a timer due at %v has not fired by %v", next, q.Now())
		}
	}
}

func TestTimeNeverRunsBackwards(t *testing.T) {
	q := NewQueue(origin)
	q.Advance(origin.Add(time.Second))
	q.Advance(origin)
	if got := q.Now().Sub(origin); got != time.Second {
		t.Errorf("now is %v after the origin, want 1s", got)
	}
}

// Hello relies on this: a stall costs one interval, however long it is.
func TestPeriodicTimerFiresOnceAfterAStall(t *testing.T) {
	q := NewQueue(origin)
	var tick Timer
	ticks := 0
	tick.Fire = func() { ticks++; q.Reset(&tick, time.Second) }
	q.Reset(&tick, time.Second)
	q.Advance(origin.Add(time.Minute))
	if next, _ := q.Next(); ticks != 1 || next.Sub(origin) != 61*time.Second {
		t.Errorf("%d ticks, next at %v; want 1, at 1m1s", ticks, next.Sub(origin))
	}
}

func TestFireMayStopATimerThatIsAlsoDue(t *testing.T) {
	q := NewQueue(origin)
	second := Timer{Fire: func() { t.Error("a stopped timer fired") }}
	first := Timer{Fire: func() { q.Stop(&second) }}
	q.Reset(&first, 1)
	q.Reset(&second, 2)
	q.Advance(origin.Add(2))
	if q.Len() != 0 {
		t.Errorf("%d timers left", q.Len())
	}
}
