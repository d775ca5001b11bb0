package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"strconv"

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

// placement gives the cores of a loop's two sides.
type placement struct{ router, reflector unix.CPUSet }

// anywhere lets both sides use every core that we may.
func anywhere() (p placement) {
	_ = unix.SchedGetaffinity(0, &p.router) // fails only for a bad pointer, or over 1,024 cores
	return placement{p.router, p.router}
}

// together puts both on the highest core. Core 0 tends to take the machine's interrupts.
func together() (p placement) {
	p.router.Set(lastOf(anywhere().router))
	return placement{p.router, p.router}
}

// apart gives the router the highest core, and the reflector the one before.
func apart() (placement, error) {
	p, others := placement{router: together().router}, anywhere().router
	if others.Clear(lastOf(p.router)); others.Count() == 0 {
		return p, errors.New("the generator needs a second core")
	}
	p.reflector.Set(lastOf(others))
	return p, nil
}

// confine keeps the threads of this process, and those that they make, to some cores.
func confine(cores unix.CPUSet) {
	threads, _ := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		_ = unix.SchedSetaffinity(id, &cores) // it may have ended
	}
}

func lastOf(cores unix.CPUSet) (core int) {
	for ; cores.Count() > 0; core++ {
		cores.Clear(core)
	}
	return core - 1
}
