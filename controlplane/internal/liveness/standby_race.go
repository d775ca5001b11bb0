//go:build race

package liveness

// The race detector's atomics crash on a thread that has left the runtime.
const leaveRuntime = false
