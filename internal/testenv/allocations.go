package testenv

import (
	"fmt"
	"maps"
	"runtime"
	"strings"
	"testing"
)

// NoAllocation runs f once to warm up, and fails the test, with the stack, for
// whatever f allocates when it runs again.
//
// testing.AllocsPerRun counts the whole process. That includes whatever the runtime
// does meanwhile, such as starting a thread while f is held up in a system call.
func NoAllocation(tb testing.TB, f func()) {
	tb.Helper()
	defer func(rate int) { runtime.MemProfileRate = rate }(runtime.MemProfileRate)
	runtime.MemProfileRate = 1
	f()
	before := allocations()
	measured(f)
	after := allocations()
	maps.DeleteFunc(after, func(stack string, n int64) bool { return n == before[stack] })
	for stack, n := range after {
		tb.Errorf("%d allocations at\n%s", n-before[stack], stack)
	}
}

// measured marks the stacks that count.
//
//go:noinline
func measured(f func()) { f() }

// allocations returns how many objects each stack within measured has allocated.
func allocations() map[string]int64 {
	runtime.GC() // which publishes the profile
	var records []runtime.MemProfileRecord
	n, ok := runtime.MemProfile(nil, true)
	for !ok {
		records = make([]runtime.MemProfileRecord, 2*n)
		n, ok = runtime.MemProfile(records, true)
	}
	counts := map[string]int64{}
	for _, r := range records[:n] {
		var stack strings.Builder
		for frames, more := runtime.CallersFrames(r.Stack()), true; more; {
			var f runtime.Frame
			if f, more = frames.Next(); strings.HasSuffix(f.Function, "testenv.measured") {
				counts[stack.String()] += r.AllocObjects
				break
			}
			fmt.Fprintf(&stack, "%s:%d\n", f.Function, f.Line)
		}
	}
	return counts
}
