package main

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"lsrd/internal/lab"
	"lsrd/internal/testenv"
)

// With this variable set, the test binary is lsrd.
const labTestEnv = "LSRD_LAB_TEST_MAIN"

func init() {
	if os.Getenv(labTestEnv) != "" {
		main()
		os.Exit(0)
	}
}

// labUser types commands for one lab.
type labUser struct {
	*testing.T
	name string
}

func newLabUser(t *testing.T) labUser {
	testenv.Root(t)
	u := labUser{t, lab.UniqueName("cli")}
	t.Cleanup(func() { _ = u.command("down").Run() }) // usually it is down already
	return u
}

func (u labUser) command(args ...string) *exec.Cmd {
	cmd := exec.Command("/proc/self/exe", append([]string{"lab", "--lab", u.name}, args...)...)
	cmd.Env = append(os.Environ(), labTestEnv+"=1")
	return cmd
}

// expect runs a command and checks its status and output, with runs of spaces as one.
func (u labUser) expect(cmd *exec.Cmd, status int, parts ...string) {
	u.Helper()
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status {
		u.Fatalf("%v: %v, want status %d\n%s", cmd.Args, err, status, out)
	}
	for _, part := range parts {
		if !strings.Contains(strings.Join(strings.Fields(string(out)), " "), part) {
			u.Errorf("%v: no %q in\n%s", cmd.Args, part, out)
		}
	}
}

func (u labUser) file(text string) string {
	path := filepath.Join(u.TempDir(), "my lab.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		u.Fatal(err)
	}
	return path
}

func (u labUser) await(what string, ok func() bool) {
	u.Helper()
	for deadline := time.Now().Add(30 * time.Second); !ok(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			u.Fatal("gave up waiting for", what)
		}
	}
}

func (u labUser) daemonAnswers() bool {
	conn, err := net.Dial("unix", "/run/lsrd/labs/"+u.name+"/A/lsrd.sock")
	return err == nil && conn.Close() == nil
}

func (u labUser) gone() bool {
	spaces, _ := filepath.Glob("/run/netns/lsrd." + u.name + ".*")
	_, err := os.Stat("/run/lsrd/labs/" + u.name)
	return len(spaces) == 0 && os.IsNotExist(err)
}

func TestLabUpExecLinkDown(t *testing.T) {
	u := newLabUser(t)
	u.expect(u.command("up", "line"), 0, "h2 10.1.2.2 2001:db8:1:2::2")
	u.expect(u.command("up", "line"), 1, "already up")
	u.expect(u.command("list"), 0, "line built in", u.name+" up Nodes: A B C D h1 h2")
	u.expect(u.command("exec", "B", "--", "lsrd", "show", "lsp"), 0, "east 10.255.0.1 10.255.0.4 transit up")
	u.expect(u.command("exec", "h1", "--", "sh", "-c", "exit 9"), 9)
	u.expect(u.command("exec", "h3", "--", "true"), 1, `no node "h3"`)
	u.expect(u.command("link", "C", "B", "--delay=5ms", "--rate=1Mbit", "--one-way"), 0, "C B up 1Mbit 5ms", "B C up off 0s")
	u.expect(u.command("link", "B", "C", "cut"), 0, "B C no carrier")
	u.expect(u.command("link", "B", "C", "restore", "--rate=off"), 0, "C B up off 5ms")
	u.expect(u.command("link", "B", "C", "--delay=-1s"), 1, "a delay is from 0")
	u.expect(u.command("down"), 0)
	if !u.gone() {
		t.Error("the lab is still there")
	}
}

func TestLabRunJudgesVariants(t *testing.T) {
	u := newLabUser(t)
	file := u.file(`
routers: {A: {lsps: [{name: east, to: B, prefixes: [h2]}]}, B: }
hosts: [h1, h2]
links: [[h1, A], [A, B], [B, h2]]
traffic: [{name: f, from: h1, to: h2, start: 300ms, duration: 50ms, expect: {lost: 0}}]
variants:
  - name: whole
  - name: killed
    events: [{at: 0s, router: A, do: kill}]`)
	page := filepath.Join(t.TempDir(), "report.html")
	u.expect(u.command("run", file, "--report", page), 1, "f lost 0 50 (100%)", "Failed: killed: f: lost is 50, expected at most 0")
	if text, err := os.ReadFile(page); err != nil || !strings.Contains(string(text), "east, from A") {
		t.Errorf("the report lacks the LSP; error %v", err)
	}
	u.expect(u.command("run", file, "--variant", "whole"), 0, "head up", "Passed")
	if !u.gone() {
		t.Error("the lab is still there")
	}
}

func TestLabInterruptedLeavesNothing(t *testing.T) {
	for _, verb := range []string{"up", "run"} {
		for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGHUP, syscall.SIGKILL} {
			t.Run(verb+" "+signal.String(), func(t *testing.T) {
				u := newLabUser(t)
				// Both commands wait for this LSP, which has no tail.
				cmd := u.command(verb, u.file("routers: {A: {lsps: [{name: x, to: B}]}, B: }\nlinks: [[A, B]]\nstopped: [B]"))
				if err := cmd.Start(); err != nil {
					t.Fatal(err)
				}
				u.await("the daemon", u.daemonAnswers)
				if err := cmd.Process.Signal(signal); err != nil || cmd.Wait() == nil {
					t.Fatalf("it succeeded, or could not be signalled: %v", err)
				}
				if signal == syscall.SIGKILL {
					u.await("the daemon's end", func() bool { return !u.daemonAnswers() })
					u.await("the lab's end", func() bool { return u.gone() || u.command("down").Run() == nil })
				}
				if !u.gone() {
					t.Error("the lab is still there")
				}
			})
		}
	}
}

func TestLabWithoutRootNamesTheRemedy(t *testing.T) {
	u := labUser{t, "none"}
	for _, args := range [][]string{{"up", "line"}, {"run", "line"}, {"down"}} {
		cmd := u.command(args...)
		if os.Geteuid() == 0 {
			cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
		}
		u.expect(cmd, 1, "need root", "sudo")
	}
}
