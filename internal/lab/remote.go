package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"lsrd/internal/control"
	"lsrd/internal/lab/ns"
	"lsrd/internal/yamldoc"
)

const (
	exchangeTime = 30 * time.Second
	maxRequest   = 4096
)

func (n labName) ownerSocket() string { return filepath.Join(n.dir(), "lab.sock") }

// request changes a link, or with no A reroutes.
type request struct {
	A, B   string
	Change LinkChange
}

type reply struct {
	Link  [2]Direction
	Error string
}

// Share lets other processes change the lab's links, and take it down by sending
// this process SIGTERM. It lasts until the returned function is called.
func (l *Lab) Share() (stop func(), err error) {
	listener, err := net.Listen("unix", l.home.name.ownerSocket())
	if err != nil {
		return nil, err
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			l.answer(conn)
		}
	}()
	return func() { listener.Close(); <-done }, nil
}

// answer serves one request. A client that fails sees that for itself.
func (l *Lab) answer(conn net.Conn) {
	defer conn.Close()
	var req request
	if conn.SetDeadline(time.Now().Add(exchangeTime)) != nil || json.NewDecoder(io.LimitReader(conn, maxRequest)).Decode(&req) != nil {
		return
	}
	var rep reply
	var err error
	if req.A == "" {
		err = l.Reroute()
	} else if err = l.ChangeLink(req.A, req.B, req.Change); err == nil {
		rep.Link, err = l.Link(req.A, req.B)
	}
	if err != nil {
		rep.Error = err.Error()
	}
	_ = json.NewEncoder(conn).Encode(rep)
}

// Remote is a lab that another process has started.
type Remote struct {
	name labName
	// Abandoned says that its owner was killed, and its daemons with it.
	Abandoned bool
	Nodes     []string
}

// List returns the labs on this machine.
func List() (labs []Remote, err error) {
	err = withState(func(names []labName) error {
		for _, name := range names {
			prefix := string(name.namespace(""))
			spaces, err := ns.List(prefix)
			if err != nil {
				return err
			}
			r := Remote{name: name, Abandoned: name.abandoned()}
			for _, space := range spaces {
				if space != name.wires() {
					r.Nodes = append(r.Nodes, strings.TrimPrefix(string(space), prefix))
				}
			}
			labs = append(labs, r)
		}
		return nil
	})
	return labs, err
}

// Find returns the lab with a name, or for "" the only one.
func Find(name string) (Remote, error) {
	labs, err := List()
	if err != nil {
		return Remote{}, err
	}
	var names []string
	for _, r := range labs {
		if r.Name() == name || name == "" && len(labs) == 1 {
			return r, nil
		}
		names = append(names, r.Name())
	}
	switch {
	case len(labs) == 0:
		return Remote{}, errors.New("no lab is up: start one with `lsrd lab up`")
	case name == "":
		return Remote{}, fmt.Errorf("several labs are up (%s): choose one with --lab", strings.Join(names, ", "))
	}
	return Remote{}, fmt.Errorf("no lab named %q is up; %s", name, yamldoc.Choices(name, names))
}

// Name returns the lab's name.
func (r Remote) Name() string { return string(r.name) }

// Exec replaces this process with a program inside a node.
func (r Remote) Exec(node string, argv []string) error {
	if !slices.Contains(r.Nodes, node) {
		return fmt.Errorf("lab %s has no node %q; %s", r.name, node, yamldoc.Choices(node, r.Nodes))
	}
	// "lsrd" is this very program, installed or not.
	program, err := os.Executable()
	if argv[0] != "lsrd" {
		program, err = exec.LookPath(argv[0])
	}
	if err == nil {
		err = os.Setenv(control.SocketEnv, r.name.socket(node))
	}
	if err != nil {
		return err
	}
	return r.name.namespace(node).DoWithSysfs(func() error {
		return fmt.Errorf("run %s: %w", argv[0], syscall.Exec(program, argv, os.Environ()))
	})
}

// ChangeLink is Lab.ChangeLink followed by Lab.Link.
func (r Remote) ChangeLink(a, b string, c LinkChange) ([2]Direction, error) {
	if a == "" {
		return [2]Direction{}, errors.New("a node's name cannot be empty")
	}
	rep, err := r.ask(request{a, b, c})
	return rep.Link, err
}

// Reroute is Lab.Reroute.
func (r Remote) Reroute() error {
	_, err := r.ask(request{})
	return err
}

func (r Remote) dial() (*net.UnixConn, error) {
	if r.Abandoned {
		return nil, fmt.Errorf("the process that kept lab %s was killed: clear it away with `lsrd lab down`", r.name)
	}
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: r.name.ownerSocket()})
	if err != nil {
		return nil, fmt.Errorf("lab %s is starting, stopping or in use by a test: %w", r.name, err)
	}
	return conn, nil
}

func (r Remote) ask(req request) (rep reply, err error) {
	conn, err := r.dial()
	if err != nil {
		return rep, err
	}
	defer conn.Close()
	if err = conn.SetDeadline(time.Now().Add(exchangeTime)); err == nil {
		err = json.NewEncoder(conn).Encode(req)
	}
	if err == nil {
		err = json.NewDecoder(conn).Decode(&rep)
	}
	if err == nil && rep.Error != "" {
		err = errors.New(rep.Error)
	}
	return rep, err
}

// Down takes the lab down. It signals no process but the lab's owner, which
// ends those that it started.
func (r Remote) Down(ctx context.Context) error {
	if r.Abandoned {
		return r.awaitGone(ctx)
	}
	owner, err := r.owner()
	if err != nil {
		return err
	}
	defer func() { _ = owner.Release() }()
	// Signals fail only if the owner has already ended.
	_ = owner.Signal(syscall.SIGTERM)
	_ = owner.Signal(syscall.SIGCONT)
	if err := r.awaitGone(ctx); err == nil || ctx.Err() != nil {
		return err
	}
	_ = owner.Kill()
	return r.awaitGone(ctx)
}

func (r Remote) awaitGone(ctx context.Context) error {
	return poll(ctx, 2*grace, 10*time.Millisecond, func() error {
		return withState(func(labs []labName) error {
			switch {
			case !slices.Contains(labs, r.name):
				return nil
			case r.name.abandoned():
				return r.name.erase()
			}
			return fmt.Errorf("lab %s is still up", r.name)
		})
	})
}

// owner returns the process that listens on the lab's socket. An os.Process
// holds a pidfd, so if the same number still listens after that is open, the
// handle cannot be of a later process that was given the number.
func (r Remote) owner() (*os.Process, error) {
	pid, err := r.listener()
	if err != nil {
		return nil, err
	}
	p, err := os.FindProcess(pid)
	if err != nil {
		return nil, err
	}
	if again, err := r.listener(); err != nil || again != pid {
		return nil, errors.Join(fmt.Errorf("lab %s changed hands: try again", r.name), err, p.Release())
	}
	return p, nil
}

func (r Remote) listener() (pid int, err error) {
	conn, err := r.dial()
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	file, err := conn.File()
	if err != nil {
		return 0, err
	}
	defer file.Close()
	peer, err := unix.GetsockoptUcred(int(file.Fd()), unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return 0, err
	}
	if peer.Pid <= 0 {
		return 0, fmt.Errorf("lab %s was started in another PID namespace: take it down there", r.name)
	}
	return int(peer.Pid), nil
}
