//go:build race

package liveness

// The race detector crashes on a thread that has left the runtime. So the standby
// stays an ordinary goroutine, where the detector can watch it.
const leaveRuntime = false
