package lab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"lsrd/internal/lab/labfile"
)

// A lab that outlasts `lsrd lab up` belongs to a keeper: a process in the
// background that is the parent of the daemons and of the links' relay.

// keeperReady is all that a keeper writes to its standard output.
const keeperReady = "up\n"

// settleTime is how long a keeper waits for the LSPs before it reports the lab up without them.
const settleTime = 10 * time.Second

// Detach starts a program that calls Keep, and returns when its lab is up, with
// any warning. If ctx ends first, the lab is taken down.
func Detach(ctx context.Context, input []byte, program string, args ...string) (warning string, err error) {
	var complaints bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stdin, cmd.SysProcAttr = "/", bytes.NewReader(input), &syscall.SysProcAttr{Setsid: true}
	stdout, errOut := cmd.StdoutPipe()
	stderr, errErr := cmd.StderrPipe()
	if err := errors.Join(errOut, errErr); err != nil {
		return "", err
	}
	if err := cmd.Start(); err != nil {
		return "", err
	}
	keep := context.AfterFunc(ctx, func() { _ = cmd.Process.Signal(syscall.SIGTERM) }) // fails only if it has ended
	_, errErr = complaints.ReadFrom(stderr)
	said, errOut := io.ReadAll(stdout)
	complaint := strings.TrimSpace(complaints.String())
	if keep() && string(said) == keeperReady {
		return complaint, cmd.Process.Release()
	}
	err = errors.Join(errErr, errOut, cmd.Wait())
	switch {
	case ctx.Err() != nil:
		return "", context.Cause(ctx)
	case complaint != "":
		return "", errors.New(complaint)
	}
	return "", fmt.Errorf("the lab's keeper ended early: %v", err) //nolint:errorlint // its exit status is not this program's
}

// Keep starts a lab, tells Detach, and keeps the lab until ctx ends.
func Keep(ctx context.Context, plan *labfile.Plan, o Options) (err error) {
	l, err := Start(ctx, plan, o)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.Close()) }()
	stop, err := l.Share()
	if err != nil {
		return err
	}
	defer stop()

	settling, cancel := context.WithTimeout(ctx, settleTime)
	defer cancel()
	go func() {
		defer cancel()
		// Polling the writing end of a pipe for nothing tells when its reader has gone.
		for out := []unix.PollFd{{Fd: 1}}; settling.Err() == nil && out[0].Revents == 0; {
			_, _ = unix.Poll(out, 100) // if interrupted, the loop goes on
		}
	}()
	if err := l.WaitLSPs(settling); err != nil {
		if !errors.Is(err, context.DeadlineExceeded) { // interrupted, or a daemon has died
			return err
		}
		fmt.Fprintln(os.Stderr, "not every LSP is up:", err)
	}

	log, err := os.Create(filepath.Join(l.Dir(), "lab.log"))
	if err != nil {
		return err
	}
	defer log.Close()
	// If Detach's process is gone, nobody knows of the lab, and it must not stay.
	if _, err := os.Stdout.WriteString(keeperReady); err != nil {
		return err
	}
	if err := errors.Join(unix.Dup3(int(log.Fd()), 1, 0), unix.Dup3(int(log.Fd()), 2, 0)); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}
