package forward

import (
	"fmt"
	"runtime"

	"golang.org/x/sys/unix"
)

// Pin confines worker n of a started engine to the nth processor listed.
func (e *Engine) Pin(cpus []int) (err error) {
	for n, cpu := range cpus {
		var set unix.CPUSet
		set.Set(cpu)
		e.do(e.workers[n], func() {
			runtime.LockOSThread() // for good: the thread ends with the worker
			err = unix.SchedSetaffinity(0, &set)
		})
		if err != nil {
			return fmt.Errorf("pin worker %d to processor %d: %w: list only processors that are online and in the daemon's cpuset", n, cpu, err)
		}
	}
	return nil
}
