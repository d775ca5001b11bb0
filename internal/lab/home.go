package lab

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"

	"golang.org/x/sys/unix"

	"lsrd/internal/lab/ns"
)

// stateDir has a folder for each lab.
const stateDir = "/run/lsrd/labs"

const needsCapabilities = "a lab needs CAP_SYS_ADMIN, CAP_NET_ADMIN, CAP_NET_RAW and CAP_BPF: in a container, start it with --privileged"

// NeedRoot says why this process cannot use labs, if it cannot.
func NeedRoot() error {
	if os.Geteuid() != 0 {
		return errors.New("labs need root, because they make network namespaces and load BPF programs: run this again with sudo")
	}
	return nil
}

// labName is a valid name of a lab. All that a lab leaves on the machine can be
// found from it, so cleaning up needs no record.
type labName string

// validName has no dot, which separates the parts of a namespace's name, and keeps
// the paths of sockets within their limit.
var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,47}$`)

func parseName(name string) (labName, error) {
	if !validName.MatchString(name) {
		return "", fmt.Errorf("%q cannot name a lab: use up to 48 letters, digits, - or _", name)
	}
	return labName(name), nil
}

func (n labName) dir() string { return filepath.Join(stateDir, string(n)) }

func (n labName) namespace(node string) ns.Namespace {
	return ns.Namespace("lsrd." + string(n) + "." + node)
}

// wires is where the middles of the links are. No node can have its name.
func (n labName) wires() ns.Namespace { return n.namespace("_wires") }

func (n labName) routerDir(router string) string { return filepath.Join(n.dir(), router) }

func (n labName) socket(router string) string { return filepath.Join(n.routerDir(router), "lsrd.sock") }

// erase removes the namespaces and then the folder, so that a failure can be retried.
func (n labName) erase() error {
	spaces, err := ns.List(string(n.namespace("")))
	for _, space := range spaces {
		err = errors.Join(err, space.Remove())
	}
	if err != nil {
		return err
	}
	return os.RemoveAll(n.dir())
}

// abandoned says whether the lab's folder is there and its owner is not.
// The caller holds the lock on stateDir.
func (n labName) abandoned() bool {
	f, err := lockDir(n.dir(), unix.LOCK_NB)
	if err == nil {
		unlock(f)
	}
	return err == nil
}

func lockDir(path string, flags int) (*os.File, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|flags); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// unlock does more than close: a child that is being started shares the lock until it executes.
func unlock(f *os.File) {
	_ = unix.Flock(int(f.Fd()), unix.LOCK_UN) // closing frees it in any case
	f.Close()
}

// withState calls fn with the names of all labs, while none can be claimed.
func withState(fn func([]labName) error) error {
	if err := NeedRoot(); err != nil {
		return err
	}
	if err := os.MkdirAll(stateDir, 0o755); err != nil {
		return err
	}
	lock, err := lockDir(stateDir, 0)
	if err != nil {
		return err
	}
	defer unlock(lock)
	entries, err := os.ReadDir(stateDir)
	if err != nil {
		return err
	}
	var names []labName
	for _, e := range entries {
		if name, err := parseName(e.Name()); err == nil && e.IsDir() {
			names = append(names, name)
		}
	}
	return fn(names)
}

// home is a lab's folder, which its owner keeps locked for as long as it lives.
type home struct {
	name labName
	lock *os.File
}

// claim makes the folder of a new lab. It first clears away the labs whose
// owners were killed before they could.
func claim(text string) (*home, error) {
	name, err := parseName(text)
	if err != nil {
		return nil, err
	}
	h := &home{name: name}
	return h, withState(func(labs []labName) error {
		for _, other := range labs {
			if other.abandoned() {
				if err := other.erase(); err != nil && other == name {
					return err
				}
			}
		}
		err := os.Mkdir(name.dir(), 0o700)
		if errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("a lab named %s is already up: take it down, or choose another name", name)
		} else if err != nil {
			return err
		}
		h.lock, err = lockDir(name.dir(), unix.LOCK_NB)
		return err
	})
}

func (h *home) remove() error {
	defer unlock(h.lock)
	return h.name.erase()
}
