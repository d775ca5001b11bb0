package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"lsrd/config"
	"lsrd/internal/control"
	"lsrd/internal/lab/labfile"
	"lsrd/internal/text"
)

// Daemon is the lsrd of one router, running or not.
type Daemon struct {
	node *Node

	// configMu orders changes of configuration.
	configMu sync.Mutex
	fragment labfile.Fragment
	config   labfile.Config

	mu sync.Mutex
	// process is nil unless the daemon was started and has not been told to end.
	process *Process
}

func newDaemon(n *Node) (*Daemon, error) {
	d := &Daemon{node: n}
	if err := os.Mkdir(d.dir(), 0o700); err != nil {
		return nil, err
	}
	return d, d.configure(context.Background(), func(labfile.Fragment) labfile.Fragment { return n.Fragment })
}

func (d *Daemon) dir() string { return d.node.lab.home.name.routerDir(d.node.Name) }

// Socket returns the path of the control socket.
func (d *Daemon) Socket() string { return d.node.lab.home.name.socket(d.node.Name) }

// ConfigPath returns the path of the generated configuration.
func (d *Daemon) ConfigPath() string { return filepath.Join(d.dir(), "lsrd.yaml") }

// logPath returns the path of the log, to which every start appends.
func (d *Daemon) logPath() string { return filepath.Join(d.dir(), "lsrd.log") }

// Log returns the log so far.
func (d *Daemon) Log() string {
	b, _ := os.ReadFile(d.logPath()) // a daemon that never ran has none
	return string(b)
}

// Client returns a client of the control socket.
func (d *Daemon) Client() *control.Client { return control.NewClient(d.Socket()) }

func (d *Daemon) current() *Process {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.process
}

// Running says whether the daemon runs.
func (d *Daemon) Running() bool { return d.PID() != 0 }

// PID returns the daemon's process number, or 0 if it does not run.
func (d *Daemon) PID() int {
	if p := d.current(); p != nil && p.Running() {
		return p.PID()
	}
	return 0
}

// Crash returns an error, with the end of the log, if the daemon has ended
// other than by Stop or Kill.
func (d *Daemon) Crash() error {
	p := d.current()
	if p == nil || p.Running() {
		return nil
	}
	return d.failure(fmt.Errorf("ended with %v", p.cmd.ProcessState))
}

func (d *Daemon) failure(err error) error {
	const tail = 20
	lines := strings.Split(strings.TrimSpace(d.Log()), "\n")
	lines = lines[max(len(lines)-tail, 0):]
	for i := range lines {
		lines[i] = "\n    " + text.Printable(strings.ReplaceAll(lines[i], "\t", " "))
	}
	return fmt.Errorf("the daemon of %s: %w; its log ends:%s", d.node.Name, err, strings.Join(lines, ""))
}

// Start starts the daemon and waits until it answers.
func (d *Daemon) Start(ctx context.Context) error {
	if err := d.spawn(); err != nil {
		return err
	}
	return d.awaitReady(ctx)
}

func (d *Daemon) spawn() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	options := d.node.lab.options
	if d.process != nil && d.process.Running() {
		return fmt.Errorf("the daemon of %s is already running", d.node.Name)
	}
	log, err := os.OpenFile(d.logPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(options.Binary, "run", "--config", d.ConfigPath())
	cmd.Stdout, cmd.Stderr, cmd.Env = log, log, append(os.Environ(), options.Env...)
	if d.process, err = d.node.Start(cmd); err != nil {
		return fmt.Errorf("start the daemon of %s: %w", d.node.Name, err)
	}
	return nil
}

// Favour puts the running daemon ahead of the machine's other work, which would
// otherwise keep it from its receive rings for longer than they last.
func (d *Daemon) Favour() error {
	const niceness = -15
	threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", d.PID()))
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		// The system call gives 20 less the niceness. A thread that has ended is no matter.
		if got, gone := syscall.Getpriority(syscall.PRIO_PROCESS, id); gone == nil && 20-got > niceness {
			_ = syscall.Setpriority(syscall.PRIO_PROCESS, id, niceness) // where that is allowed
		}
	}
	return err
}

func (d *Daemon) awaitReady(ctx context.Context) error {
	return poll(ctx, patience, 10*time.Millisecond, func() error {
		if crash := d.Crash(); crash != nil {
			return final{crash}
		}
		attempt, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		if _, err := d.Client().Summary(attempt); err != nil {
			return d.failure(err)
		}
		return nil
	})
}

// Signal sends the daemon a signal.
func (d *Daemon) Signal(s syscall.Signal) error {
	if p := d.current(); p != nil {
		return p.Signal(s)
	}
	return d.errStopped()
}

func (d *Daemon) errStopped() error {
	return fmt.Errorf("the daemon of %s is not running", d.node.Name)
}

// Stop sends SIGTERM and waits. It is an error if the daemon does not exit with status 0.
func (d *Daemon) Stop() error { return d.end((*Process).Stop) }

// HandOver is Stop by SIGUSR2, which with graceful restart leaves the LSPs forwarding.
func (d *Daemon) HandOver() error {
	return d.end(func(p *Process) error { return p.stop(syscall.SIGUSR2) })
}

// Kill sends SIGKILL and waits.
func (d *Daemon) Kill() error { return d.end(func(p *Process) error { p.Kill(); return nil }) }

func (d *Daemon) end(how func(*Process) error) error {
	crash := d.Crash()
	d.mu.Lock()
	defer d.mu.Unlock()
	p := d.process
	d.process = nil
	if crash != nil {
		return crash
	} else if p == nil {
		return d.errStopped()
	}
	if err := how(p); err != nil {
		return d.failure(err)
	}
	return nil
}

// Restart is Stop and then Start.
func (d *Daemon) Restart(ctx context.Context) error {
	if err := d.Stop(); err != nil {
		return err
	}
	return d.Start(ctx)
}

// Config returns the configuration that the lab last gave the daemon.
func (d *Daemon) Config() *config.Config {
	d.configMu.Lock()
	defer d.configMu.Unlock()
	return d.config.Config
}

// SetConfig replaces the router's fragment with YAML text, and reloads the daemon
// if it runs. If either refuses it, the old configuration stays.
func (d *Daemon) SetConfig(ctx context.Context, yaml string) error {
	f, err := labfile.ParseFragment(d.node.Name+".yaml", []byte(yaml))
	if err != nil {
		return err
	}
	return d.configure(ctx, func(labfile.Fragment) labfile.Fragment { return f })
}

// Amend is SetConfig for a fragment that is laid over the present one.
func (d *Daemon) Amend(ctx context.Context, top labfile.Fragment) error {
	return d.configure(ctx, func(old labfile.Fragment) labfile.Fragment { return old.With(top) })
}

func (d *Daemon) configure(ctx context.Context, change func(labfile.Fragment) labfile.Fragment) error {
	d.configMu.Lock()
	defer d.configMu.Unlock()
	fragment := change(d.fragment)
	c, err := d.node.lab.Plan.Config(d.node.Node, fragment, d.Socket())
	if err != nil {
		return err
	}
	if err := os.WriteFile(d.ConfigPath(), c.Text, 0o600); err != nil {
		return err
	}
	if d.Running() {
		if err := d.Client().Reload(ctx); err != nil {
			return errors.Join(fmt.Errorf("reload %s: %w", d.node.Name, err), os.WriteFile(d.ConfigPath(), d.config.Text, 0o600))
		}
	}
	d.fragment, d.config = fragment, c
	return nil
}
