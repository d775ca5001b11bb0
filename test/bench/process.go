package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// startDaemon runs a command in a namespace, with its output in dir. Stopping
// it reports a daemon that died or did not exit cleanly.
func startDaemon(n *namespace, dir string, cmd *exec.Cmd) (stop func() error, _ error) {
	name := filepath.Base(cmd.Path)
	log, err := os.Create(filepath.Join(dir, name+".log"))
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	// In its own group, it is spared a Ctrl-C that is meant for us.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	if err := n.do(cmd.Start); err != nil {
		return nil, err
	}
	return func() error {
		_ = cmd.Process.Signal(syscall.SIGTERM) // Wait tells if it had died
		defer time.AfterFunc(10*time.Second, func() { _ = cmd.Process.Kill() }).Stop()
		err := cmd.Wait()
		if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.Sys().(syscall.WaitStatus).Signal() == syscall.SIGTERM {
			return nil
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		return nil
	}, nil
}

// usage is what a process costs in a steady state.
type usage struct {
	cpu       float64 // per cent of one core
	rss, peak float64 // MiB: the most seen while watching, and the most ever
}

// watch measures a process for a while.
func watch(ctx context.Context, pid int, d time.Duration) (u usage, _ error) {
	before, err := cpuTime(pid)
	if err != nil {
		return u, err
	}
	start := time.Now()
	for time.Since(start) < d {
		if err := sleep(ctx, min(d, 250*time.Millisecond)); err != nil {
			return u, err
		}
		rss, err := memory(pid, "VmRSS")
		if err != nil {
			return u, err
		}
		u.rss = max(u.rss, rss)
	}
	after, err := cpuTime(pid)
	if err != nil {
		return u, err
	}
	u.cpu = 100 * float64(after-before) / float64(time.Since(start))
	u.peak, err = memory(pid, "VmHWM")
	return u, err
}

// cpuTime reads a process's CPU clock, as clock_getcpuclockid(3) names it. The
// ticks in /proc are too coarse for an idle daemon.
func cpuTime(pid int) (time.Duration, error) {
	const cpuclockSched = 2
	var t unix.Timespec
	if err := unix.ClockGettime(int32(^pid<<3|cpuclockSched), &t); err != nil {
		return 0, fmt.Errorf("read the CPU time of process %d: %w", pid, err)
	}
	return time.Duration(t.Nano()), nil
}

// memory returns a size from a process's status, in MiB.
func memory(pid int, key string) (float64, error) {
	var kiB float64
	if _, err := fmt.Sscanf(procField(fmt.Sprintf("/proc/%d/status", pid), key), "%f kB", &kiB); err != nil {
		return 0, fmt.Errorf("process %d has no %s: it has ended", pid, key)
	}
	return kiB / 1024, nil
}

// procField returns a value from a file of "key: value" lines, or "".
func procField(path, key string) string {
	text, _ := os.ReadFile(path)
	for line := range strings.Lines(string(text)) {
		if k, value, _ := strings.Cut(line, ":"); strings.TrimSpace(k) == key {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// inTempDir gives f a private folder, and keeps its logs if f fails.
func inTempDir(f func(dir string) error) error {
	dir, err := os.MkdirTemp("", "lsrd-bench-")
	if err != nil {
		return err
	}
	err = f(dir)
	if logs, _ := filepath.Glob(filepath.Join(dir, "*.log")); err != nil && len(logs) > 0 && !errors.Is(err, context.Canceled) {
		return fmt.Errorf("%w\nlogs are in %s", err, dir)
	}
	return errors.Join(err, os.RemoveAll(dir))
}
