package glrp

import (
	"time"

	"lsrd/internal/seq"
	"lsrd/internal/units"
)

// lasting is how long congestion may delay a repair before it counts as lasting.
// Repair then pauses until the congestion is over: it could only displace other
// packets, and would keep the tail waiting all the time.
const lasting = MinPatience / 2

const (
	lossWindow     = 100 * time.Millisecond
	lastingWindows = int(lasting / lossWindow)
)

// lossMeter finds lasting congestion upstream. The previous gossip hop cannot be
// relied on to say so: its GAcks cross the same full queue.
type lossMeter struct {
	// missed packets have been missed since the window began, at start and from.
	start  time.Duration
	from   seq.Num
	missed int64
	// heavy counts the windows in a row that lost more than the budget could repair.
	heavy  int
	paused bool
}

// add counts missing packets that follow the number seen.
func (m *lossMeter) add(seen seq.Num, missing int64, budget units.Ratio, now time.Duration) {
	if age := now - m.start; age >= lossWindow {
		if m.heavy++; age > lasting || float64(m.missed) <= float64(seen.Sub(m.from))*budget.Float64() {
			m.heavy, m.paused = 0, false
		}
		m.start, m.from, m.missed = now, seen, 0
	}
	m.missed += missing
}

// overdue is told of a repair that has taken too long, and reports whether that
// starts a pause.
func (m *lossMeter) overdue() bool {
	if m.paused || m.heavy < lastingWindows-1 {
		return false
	}
	m.paused = true
	return true
}
