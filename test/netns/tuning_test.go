package netns

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"lsrd/internal/lab/labfile"
)

func TestWorkersArePinned(t *testing.T) {
	status, err := os.ReadFile("/proc/self/status")
	must(t, err)
	allowed := regexp.MustCompile(`Cpus_allowed_list:\s*(\d+)(\S*)`)
	own := allowed.FindStringSubmatch(string(status))
	if own[2] == "" {
		t.Skip("needs two processors")
	}
	n := up(t, fmt.Sprintf("routers: {A: {dataplane: {cpus: [%s]}}, B: }\nlinks: [{ends: [A, B]}]", own[1]))
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", n.Daemon("A").PID()))
	must(t, err)
	var pinned []string
	for _, thread := range threads {
		status, _ := os.ReadFile(thread) // a thread may have ended
		if m := allowed.FindStringSubmatch(string(status)); m != nil && m[2] == "" {
			pinned = append(pinned, m[1])
		}
	}
	if got := strings.Join(pinned, " "); got != own[1] {
		t.Errorf("threads are pinned to %q, want one to %s", got, own[1])
	}
}

func TestBusyPollingForwards(t *testing.T) {
	n := up(t, line("dataplane: {offload: false, busy-poll: 200us, rx-ring: 600}", ""))
	n.carries("h1", "h2")
	n.waitCounter("B", "worker_forwarded", 200)

	off, err := labfile.ParseFragment("B", []byte("dataplane: {busy-poll: off}"))
	must(t, err)
	contains(t, fmt.Sprint(n.Daemon("B").Amend(t.Context(), off)), "dataplane.busy-poll cannot change")
}
