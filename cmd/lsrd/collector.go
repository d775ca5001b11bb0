package main

import (
	"context"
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
	// burstRoom is the garbage allowed while more than burstRate is made in a
	// pacePeriod.
	burstRoom  = 64 << 20
	burstRate  = 1 << 20
	pacePeriod = 200 * time.Millisecond
)

// paceCollector trades memory for time during bursts, until ctx ends.
func paceCollector(ctx context.Context) {
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	var allocated, percent uint64
	for tick := time.Tick(pacePeriod); ; {
		metrics.Read(samples)
		want := uint64(calmPercent)
		if now := samples[0].Value.Uint64(); now-allocated > burstRate {
			want = max(want, 100*burstRoom/max(samples[1].Value.Uint64(), burstRoom/8))
		}
		if allocated = samples[0].Value.Uint64(); want != percent {
			percent = want
			debug.SetGCPercent(int(percent))
		}
		select {
		case <-tick:
		case <-ctx.Done():
			return
		}
	}
}
