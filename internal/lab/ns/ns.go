// Package ns makes named network namespaces, the same kind that `ip netns`
// makes, and runs code inside them.
package ns

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

const dir = "/run/netns"

// Namespace is the name of a network namespace.
type Namespace string

// Path returns the file that stands for the namespace.
func (n Namespace) Path() string { return filepath.Join(dir, string(n)) }

// Create makes the namespace, which must not exist.
func (n Namespace) Create() error {
	if err := shareDir(); err != nil {
		return fmt.Errorf("prepare %s: %w", dir, err)
	}
	f, err := os.OpenFile(n.Path(), os.O_CREATE|os.O_EXCL, 0o444)
	if err != nil {
		return fmt.Errorf("create network namespace: %w", err)
	}
	f.Close()
	err = OnOwnThread(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return err
		}
		return unix.Mount("/proc/thread-self/ns/net", n.Path(), "", unix.MS_BIND, "")
	})
	if err != nil {
		return errors.Join(fmt.Errorf("create network namespace %s: %w", n, err), os.Remove(n.Path()))
	}
	return nil
}

// shareDir makes dir a shared mount point, as iproute2 expects. Left to a later
// `ip netns add`, that step would cover our mounts and make them unremovable.
func shareDir() error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return err
	}
	share := func() error { return unix.Mount("", dir, "", unix.MS_SHARED|unix.MS_REC, "") }
	if err := share(); !errors.Is(err, unix.EINVAL) {
		return err
	}
	if err := unix.Mount(dir, dir, "", unix.MS_BIND|unix.MS_REC, ""); err != nil {
		return err
	}
	return share()
}

// Remove takes the name away. The kernel frees the namespace and its
// interfaces when the last process and socket in it are gone.
func (n Namespace) Remove() error {
	err := unix.Unmount(n.Path(), unix.MNT_DETACH)
	if err == nil || errors.Is(err, unix.EINVAL) { // EINVAL: never mounted
		err = os.Remove(n.Path())
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("remove network namespace %s: %w", n, err)
	}
	return nil
}

// List returns the namespaces whose names begin with prefix.
func List(prefix string) ([]Namespace, error) {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var found []Namespace
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), prefix) {
			found = append(found, Namespace(e.Name()))
		}
	}
	return found, nil
}

// Do calls fn inside the namespace. Sockets that fn opens stay there and can be
// used from anywhere; goroutines that it starts are outside.
func (n Namespace) Do(fn func() error) error {
	return OnOwnThread(func() error {
		f, err := os.Open(n.Path())
		if err != nil {
			return err
		}
		err = unix.Setns(int(f.Fd()), unix.CLONE_NEWNET)
		f.Close()
		if err != nil {
			return fmt.Errorf("enter network namespace %s: %w", n, err)
		}
		return fn()
	})
}

// DoWithSysfs is Do with a /sys that shows the namespace's own interfaces, for
// starting programs.
func (n Namespace) DoWithSysfs(fn func() error) error {
	return n.Do(func() error {
		err := unix.Unshare(unix.CLONE_NEWNS)
		if err == nil {
			err = unix.Mount("", "/", "", unix.MS_SLAVE|unix.MS_REC, "")
		}
		if err == nil {
			err = unix.Mount(string(n), "/sys", "sysfs", 0, "")
		}
		if err != nil {
			return fmt.Errorf("mount /sys in %s: %w", n, err)
		}
		return fn()
	})
}

// OnOwnThread calls fn on a thread that ends with it, so that no other goroutine
// inherits what fn does to the thread.
func OnOwnThread(fn func() error) error {
	done := make(chan error, 1)
	go func() {
		err := errors.New("the function ended its goroutine")
		defer func() { done <- err }()
		runtime.LockOSThread()
		if unix.Gettid() != unix.Getpid() {
			err = fn()
			return
		}
		// The main thread cannot end, and /proc/self describes it.
		// Holding it sends the next attempt to another.
		defer runtime.UnlockOSThread()
		err = OnOwnThread(fn)
	}()
	return <-done
}

// Sysctl sets keys under /proc/sys/net in the calling thread's namespace.
func Sysctl(settings map[string]string) error {
	for key, value := range settings {
		if err := os.WriteFile("/proc/sys/net/"+key, []byte(value), 0); err != nil {
			return fmt.Errorf("set sysctl: %w", err)
		}
	}
	return nil
}
