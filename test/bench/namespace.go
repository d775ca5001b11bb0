package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// namespace is a thread in a network namespace of its own. The namespace has no
// name, so it goes away however the benchmark ends.
type namespace struct {
	tid  int
	jobs chan func()
}

// newNamespace makes a namespace whose thread, and every process that the
// thread starts, keeps to the given cores.
func newNamespace(cores *unix.CPUSet) (*namespace, error) {
	n := &namespace{jobs: make(chan func())}
	go func() {
		runtime.LockOSThread() // for good: the thread must end with the goroutine
		for job := range n.jobs {
			job()
		}
	}()
	err := n.do(func() error {
		n.tid = unix.Gettid()
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return err
		}
		// IPv6 would send frames of its own.
		err := os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return unix.SchedSetaffinity(0, cores)
	})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("make a network namespace: %w", err), n.Close())
	}
	return n, nil
}

// do runs f on the namespace's thread.
func (n *namespace) do(f func() error) error {
	result := make(chan error)
	n.jobs <- func() { result <- f() }
	return <-result
}

func (n *namespace) Close() error {
	close(n.jobs)
	return nil
}

// lastCore returns the highest core that we may use. Core 0 tends to take the
// machine's interrupts.
func lastCore() (core int, _ error) {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return 0, err
	}
	for ; allowed.Count() > 1 || !allowed.IsSet(core); core++ {
		allowed.Clear(core)
	}
	return core, nil
}
