package testenv

import (
	"runtime"
	"sync/atomic"
	"testing"
)

type complaints struct {
	testing.TB
	count int
}

func (c *complaints) Errorf(string, ...any) { c.count++ }

var escaped atomic.Pointer[[64]byte]

func TestNoAllocationCountsOnlyItsFunction(t *testing.T) {
	own := &complaints{TB: t}
	if NoAllocation(own, func() { escaped.Store(new([64]byte)) }); own.count != 1 {
		t.Errorf("%d complaints of one allocation", own.count)
	}
	var stop atomic.Bool
	defer stop.Store(true)
	go func() {
		for ; !stop.Load(); runtime.Gosched() {
			escaped.CompareAndSwap(nil, new([64]byte))
		}
	}()
	NoAllocation(t, func() {
		for escaped.Store(nil); escaped.Load() == nil; {
			runtime.Gosched()
		}
	})
}
