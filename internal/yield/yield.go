// Package yield keeps a goroutine that sleeps in system calls on good terms with
// Go's scheduler.
//
// Such a goroutine never passes through the scheduler, so after 10 ms the runtime's
// monitor takes it for one that hogs its processor. It cannot be preempted in a
// system call. Instead the monitor takes its processor away whenever it finds it in
// one, and having done so looks again in 20 µs. For a goroutine that wakes a thousand
// times a second, that is several thousand more wake-ups of other threads.
package yield

import (
	"runtime"
	"time"
)

// interval is half of the monitor's patience.
const interval = 5 * time.Millisecond

// Pacer yields for one goroutine. The zero value is ready for use.
type Pacer struct{ due time.Duration }

// Tick passes through the scheduler if it is time to. Call it when the urgent work
// is done, with a reading of any monotonic clock.
func (p *Pacer) Tick(now time.Duration) {
	if now >= p.due {
		p.due = now + interval
		runtime.Gosched()
	}
}

// Soon makes the next Tick yield. A goroutine that the caller has just woken then
// runs on the caller's thread, and need not wait for another to get a processor.
func (p *Pacer) Soon() { p.due = 0 }
