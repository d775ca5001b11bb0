package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// The relay is a process of its own, because it is on time on a busy machine only
// if every thread of its Go runtime has real-time priority. One such thread among
// ordinary ones waits for them, by up to a tenth of a second.
//
// It is the running program started again under this name, so that tests and
// benchmarks have a relay as lsrd does. It ends when its standard input closes.
const processName = "lsrd-lab-relay"

func init() {
	if len(os.Args) == 1 && os.Args[0] == processName {
		failed := make(chan error, 2)
		go func() { failed <- serve(os.Stdin, os.Stdout, failed) }()
		if err := <-failed; !errors.Is(err, io.EOF) {
			fmt.Fprint(os.Stderr, err)
			os.Exit(1)
		}
		os.Exit(0)
	}
}

// request joins two ports if they are not yet joined, and sets their lanes if
// Set is given. The reply is the lanes' counters.
type request struct {
	Ports [2]string
	Seed  uint64
	Set   *[2]Setting
}

// serve is the relay's process. Any error ends it.
func serve(in io.Reader, out io.Writer, failed chan<- error) error {
	r, err := newRelay()
	if err != nil {
		return err
	}
	go func() { failed <- r.run() }()
	requests, replies := json.NewDecoder(in), json.NewEncoder(out)
	for {
		var req request
		if err := requests.Decode(&req); err != nil {
			return err
		}
		counters, err := r.handle(req)
		if err != nil {
			return err
		}
		if err := replies.Encode(counters); err != nil {
			return err
		}
	}
}

// process is the plant's handle on the relay.
type process struct {
	mu       sync.Mutex
	requests io.WriteCloser
	replies  *json.Decoder
	// close ends the relay, and returns why it ended if that was not the cause.
	close func() error
}

// startProcess starts a relay in the calling thread's namespace. The thread is
// not fit for other work afterwards.
func startProcess() (*process, error) {
	var complaint bytes.Buffer
	cmd := &exec.Cmd{
		Path: "/proc/self/exe", Args: []string{processName}, Stderr: &complaint,
		SysProcAttr: &syscall.SysProcAttr{Setpgid: true}, // Ctrl-C is for the lab's owner
	}
	in, errIn := cmd.StdinPipe()
	out, errOut := cmd.StdoutPipe()
	if err := errors.Join(errIn, errOut); err != nil {
		return nil, err
	}
	// The child inherits these. Where they are refused, it still works, and is
	// late when the machine is busy.
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)
	_ = unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1}, 0)
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("start the link relay: %w", err)
	}
	return &process{requests: in, replies: json.NewDecoder(out), close: sync.OnceValue(func() error {
		in.Close()
		defer time.AfterFunc(10*time.Second, func() { _ = cmd.Process.Kill() }).Stop() // Wait reports it
		if cmd.Wait() != nil {
			return fmt.Errorf("the link relay ended with %v: %s", cmd.ProcessState, &complaint)
		}
		return nil
	})}, nil
}

func (p *process) call(req request) (counters [2]Counters, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err = json.NewEncoder(p.requests).Encode(req); err == nil {
		err = p.replies.Decode(&counters)
	}
	if err != nil {
		if why := p.close(); why != nil {
			return counters, why
		}
		return counters, fmt.Errorf("ask the link relay: %w", err)
	}
	return counters, nil
}
