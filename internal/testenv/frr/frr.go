// Package frr runs FRRouting's daemons inside a test's network namespace, apart
// from any other FRR on the machine and with no TCP vty.
package frr

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"lsrd/internal/lab/ns"
	"lsrd/internal/testenv"
)

const (
	daemons  = "/usr/lib/frr"
	runState = "/var/run/frr"
	account  = "frr"
	patience = 20 * time.Second
)

// Router is one instance of FRR. It stops when the test ends, and shows its
// logs if the test failed.
type Router struct {
	tb        testing.TB
	namespace ns.Namespace
	dir       string
	vtysh     string
}

// New starts zebra, which the other daemons need, in the namespace.
func New(tb testing.TB, namespace ns.Namespace) *Router {
	tb.Helper()
	testenv.Root(tb)
	r := &Router{tb: tb, namespace: namespace, vtysh: testenv.Tool(tb, "vtysh")}
	owner, err := user.Lookup(account)
	r.must(err)
	uid, err := strconv.Atoi(owner.Uid)
	r.must(err)
	// The daemons drop root and could not enter tb.TempDir, whose path may
	// also be too long for a unix socket.
	r.dir, err = os.MkdirTemp("", "lsrd-frr-")
	r.must(err)
	tb.Cleanup(func() {
		r.must(os.RemoveAll(r.dir))
		r.must(os.RemoveAll(filepath.Join(runState, r.pathspace())))
	})
	r.must(os.Chown(r.dir, uid, -1))
	r.must(os.WriteFile(r.path("vtysh.conf"), nil, 0o644))
	r.Start("zebra", "")
	return r
}

// Start runs a daemon, such as "bfdd", "bgpd" or "ospfd", with the text of its
// configuration file and any further arguments, and waits until it answers.
func (r *Router) Start(daemon, config string, args ...string) {
	r.tb.Helper()
	program := testenv.Tool(r.tb, filepath.Join(daemons, daemon))
	r.must(os.WriteFile(r.path(daemon+".conf"), []byte(config), 0o644))
	log, err := os.Create(r.path(daemon + ".log"))
	r.must(err)
	defer log.Close()

	if daemon == "bfdd" {
		args = append([]string{"--bfdctl", r.path("bfdd.sock")}, args...)
	}
	// The test's context ends before its cleanups run.
	cmd := exec.CommandContext(r.tb.Context(), program, append([]string{
		"--pathspace", r.pathspace(), "--vty_port", "0", "--vty_socket", r.dir, "--socket", r.path("zserv.api"),
		"--config_file", r.path(daemon + ".conf"), "--pid_file", r.path(daemon + ".pid"), "--log", "stdout",
	}, args...)...)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = patience
	r.must(r.namespace.DoWithSysfs(cmd.Start))

	var exit error
	exited := make(chan struct{})
	go func() {
		exit = cmd.Wait()
		close(exited)
	}()
	r.tb.Cleanup(func() {
		<-exited
		if r.tb.Failed() {
			text, _ := os.ReadFile(log.Name())
			r.tb.Logf("%s said:\n%s", daemon, text)
		}
	})
	for timeout := time.After(patience); ; {
		_, err := r.run(daemon, "show version")
		if err == nil {
			return
		}
		select {
		case <-exited:
			r.tb.Fatalf("%s ended while starting: %v", daemon, exit)
		case <-timeout:
			r.tb.Fatalf("%s does not answer: %v", daemon, err)
		case <-time.After(50 * time.Millisecond):
		}
	}
}

// Command gives commands to a daemon in one vtysh session and returns the output.
func (r *Router) Command(daemon string, commands ...string) string {
	r.tb.Helper()
	out, err := r.run(daemon, commands...)
	r.must(err)
	return string(out)
}

// JSON decodes the output of a command such as "show bfd peers json" into v.
func (r *Router) JSON(daemon, command string, v any) {
	r.tb.Helper()
	out := r.Command(daemon, command)
	if err := json.Unmarshal([]byte(out), v); err != nil {
		r.tb.Fatalf("%s: %v in %q", command, err, out)
	}
}

func (r *Router) run(daemon string, commands ...string) ([]byte, error) {
	args := []string{"--vty_socket", r.dir, "--config_dir", r.dir, "--daemon", daemon}
	for _, c := range commands {
		args = append(args, "--command", c)
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, r.vtysh, args...)
	cmd.Env = append(os.Environ(), "VTYSH_HISTFILE="+os.DevNull)
	out, err := cmd.CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("vtysh %q: %w: %s", commands, err, out)
	}
	return out, nil
}

func (r *Router) pathspace() string       { return filepath.Base(r.dir) }
func (r *Router) path(name string) string { return filepath.Join(r.dir, name) }

func (r *Router) must(err error) {
	r.tb.Helper()
	if err != nil {
		r.tb.Fatal(err)
	}
}
