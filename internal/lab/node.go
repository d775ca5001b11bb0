package lab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"lsrd/internal/control"
	"lsrd/internal/lab/labfile"
	"lsrd/internal/lab/ns"
	"lsrd/internal/lab/traffic"
)

// grace is how long a process has to end after SIGTERM. A daemon waits for the
// kernel's readers at each port, which on a saturated machine takes seconds.
const grace = 30 * time.Second

// Node is a router or a host of a lab that is up. The embedded plan gives its
// addresses, and by To(peer) its interfaces.
type Node struct {
	*labfile.Node
	Namespace ns.Namespace

	lab    *Lab
	daemon *Daemon
}

// Do calls fn inside the node. Sockets that fn opens stay there and can be used
// from anywhere; goroutines that it starts are outside.
func (n *Node) Do(fn func() error) error { return n.Namespace.Do(fn) }

// IPv4 returns the node as an end of IPv4 traffic.
func (n *Node) IPv4() traffic.Endpoint { return traffic.Endpoint{Host: n, Addr: n.Addr4} }

// IPv6 returns the node as an end of IPv6 traffic.
func (n *Node) IPv6() traffic.Endpoint { return traffic.Endpoint{Host: n, Addr: n.Addr6} }

// Run runs a program inside the node and returns all that it printed. The error
// wraps an *exec.ExitError, and repeats the output.
func (n *Node) Run(ctx context.Context, program string, args ...string) (string, error) {
	var out bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stdout, cmd.Stderr = &out, &out
	p, err := n.Start(cmd)
	if err == nil {
		err = p.Wait()
	}
	if err != nil {
		err = fmt.Errorf("%s: %s: %w\n%s", n.Name, strings.Join(cmd.Args, " "), err, &out)
	}
	return out.String(), err
}

// Process is a program that the lab has started.
type Process struct {
	cmd  *exec.Cmd
	done chan struct{}
	err  error
}

// Start starts cmd inside the node, with a /sys of its own and with the router's
// control socket in its environment. The lab ends it on Close, and the kernel
// does if this process dies. What is left of its process group ends with it.
func (n *Node) Start(cmd *exec.Cmd) (*Process, error) {
	l, p := n.lab, &Process{cmd: cmd, done: make(chan struct{})}
	cmd.Env = append(cmd.Environ(), control.SocketEnv+"="+l.home.name.socket(n.Name))
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setpgid, cmd.SysProcAttr.Pdeathsig = true, syscall.SIGKILL
	cmd.WaitDelay = time.Second // for a descendant that has left the group and keeps the output open

	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil, errors.New("the lab is closed")
	}
	started := make(chan struct{})
	go func() {
		// Pdeathsig goes by the thread that started the child, so that thread stays to wait.
		p.err = n.Namespace.DoWithSysfs(func() error {
			if err := cmd.Start(); err != nil {
				return err
			}
			close(started)
			return p.reap()
		})
		close(p.done)
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.processes, p)
	}()
	select {
	case <-started:
	case <-p.done:
		if cmd.Process == nil {
			return nil, p.err
		}
	}
	l.processes[p] = struct{}{}
	return p, nil
}

func (p *Process) reap() error {
	// Until it is reaped, the child keeps its number from being used again.
	var err error = unix.EINTR
	for errors.Is(err, unix.EINTR) {
		err = unix.Waitid(unix.P_PID, p.PID(), nil, unix.WEXITED|unix.WNOWAIT, nil)
	}
	if err == nil {
		_ = unix.Kill(-p.PID(), unix.SIGKILL) // the group may be empty
	}
	return p.cmd.Wait()
}

// PID returns the process's number.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Running says whether the process has yet to end.
func (p *Process) Running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// Wait waits for the process to end, and returns what exec.Cmd.Wait would.
func (p *Process) Wait() error {
	<-p.done
	return p.err
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(s syscall.Signal) error { return p.cmd.Process.Signal(s) }

// Stop sends SIGTERM and waits. It kills a process that takes too long.
func (p *Process) Stop() error { return p.stop(syscall.SIGTERM) }

func (p *Process) stop(s syscall.Signal) error {
	// Either fails only if the process has ended.
	_ = p.Signal(s)
	_ = p.Signal(syscall.SIGCONT)
	select {
	case <-p.done:
		return p.err
	case <-time.After(grace):
		p.Kill()
		return fmt.Errorf("killed, %v after %s", grace, unix.SignalName(s))
	}
}

// Kill sends SIGKILL and waits.
func (p *Process) Kill() {
	_ = p.Signal(syscall.SIGKILL) // fails only if the process has ended
	<-p.done
}
