//go:build !race

package liveness

// leaveRuntime says whether the standby runs outside the Go scheduler.
const leaveRuntime = true
