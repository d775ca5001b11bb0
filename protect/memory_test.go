package protect

import (
	"bytes"
	"runtime"
	"testing"
)

func TestALargeRingIsNotOnTheHeap(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	r := NewRing(100 << 20)
	r.Put(nth(1).ID(), nth(1), 0)
	r.Resize(200 << 20)
	runtime.GC()
	runtime.ReadMemStats(&after)
	if p, _, _ := r.Get(nth(1).ID()); !bytes.Equal(p, nth(1)) || after.TotalAlloc-before.TotalAlloc > 1<<20 {
		t.Errorf("the heap cleared %d bytes, and the ring holds %d", after.TotalAlloc-before.TotalAlloc, len(p))
	}
	runtime.KeepAlive(r)
}
