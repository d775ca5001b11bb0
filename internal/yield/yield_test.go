package yield

import (
	"runtime"
	"sync/atomic"
	"testing"
	"time"
)

// With one processor, another goroutine gets its turn from the yields alone, unless
// the machine stalls for long enough that the runtime preempts. So they are counted.
func TestYieldsOnceInAnInterval(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	var turns atomic.Int64
	var done atomic.Bool
	defer done.Store(true)
	go func() {
		for ; !done.Load(); runtime.Gosched() {
			turns.Add(1)
		}
	}()
	const intervals, ticksInEach = 1000, 10
	var p Pacer
	for now := time.Duration(0); now < intervals*interval; now += interval / ticksInEach {
		p.Tick(now)
	}
	if n := turns.Load(); n < intervals/2 || n > 2*intervals {
		t.Errorf("another goroutine had %d turns in %d intervals", n, intervals)
	}
}
