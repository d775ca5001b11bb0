package main

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// The heap is nearly all long-lived state, and the workers make no garbage, so
// Go's default would only double the size of a large router. But a burst of
// signalling or of BGP makes a lot, and would spend a quarter of its time
// collecting while the heap is still small.
const (
	calmPercent = 40
	// burstRoom is the garbage allowed while collections come within burstGap.
	burstRoom = 64 << 20
	burstGap  = time.Second
)

// paceCollector trades memory for time during bursts. It runs after each
// collection, and is given the time of the one before.
func paceCollector(last time.Time) {
	percent := uint64(calmPercent)
	if time.Since(last) < burstGap {
		live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		metrics.Read(live)
		percent = max(percent, 100*burstRoom/max(live[0].Value.Uint64(), burstRoom/8))
	}
	debug.SetGCPercent(int(percent))
	runtime.AddCleanup(new(*byte), paceCollector, time.Now())
}
