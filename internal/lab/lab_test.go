package lab_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"lsrd/config"
	"lsrd/internal/control"
	"lsrd/internal/lab"
	"lsrd/internal/lab/traffic"
	"lsrd/internal/testenv"
)

// TestMain lets this binary stand in for `lsrd run --config FILE`.
func TestMain(m *testing.M) {
	if len(os.Args) == 4 && os.Args[1] == "run" {
		if err := (&standIn{path: os.Args[3]}).run(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	m.Run()
}

// standIn reports the LSPs of its configuration as up, but for one named "down".
// It refuses a configuration with one named "refused".
type standIn struct {
	control.Router
	path   string
	config atomic.Pointer[config.Config]
}

func (s *standIn) run() error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	if err := s.Reload(ctx); err != nil {
		return err
	}
	server, err := control.Listen(s.config.Load().ControlSocket)
	if err != nil {
		return err
	}
	defer server.Close()
	fmt.Println("started")
	return server.Serve(ctx, s)
}

func (s *standIn) Summary(context.Context) (control.Summary, error) { return control.Summary{}, nil }

func (s *standIn) Reload(context.Context) error {
	c, err := config.Load(s.path)
	if err != nil {
		return err
	}
	if len(c.LSPs) > 0 && c.LSPs[0].Name == "refused" {
		return errors.New("will not have it")
	}
	s.config.Store(c)
	return nil
}

func (s *standIn) LSPs(context.Context, string) (lsps []control.LSP, _ error) {
	c := s.config.Load()
	for _, l := range c.LSPs {
		lsp := control.LSP{Name: l.Name, From: c.RouterID, To: l.To, State: control.Up}
		if l.Name == "down" {
			lsp.State, lsp.Reason = control.Down, "no route"
		}
		lsps = append(lsps, lsp)
	}
	return lsps, nil
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("error = %v, want one with %q", err, part)
	}
}

func eventually(t *testing.T, what string, ok func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !ok(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func up(tb testing.TB, yaml string, o lab.Options) *lab.Lab {
	tb.Helper()
	testenv.Root(tb)
	l, err := lab.Up(tb.Context(), yaml, o)
	must(tb, err)
	tb.Cleanup(func() {
		must(tb, l.Close())
		wantNoTrace(tb, l.Name())
	})
	return l
}

func wantNoTrace(tb testing.TB, name string) {
	tb.Helper()
	for _, pattern := range []string{"/run/netns/lsrd." + name + ".*", "/run/lsrd/labs/" + name} {
		if left, _ := filepath.Glob(pattern); len(left) > 0 {
			tb.Errorf("left behind: %v", left)
		}
	}
}

func withDaemons(t *testing.T) lab.Options {
	self, err := os.Executable()
	must(t, err)
	return lab.Options{Binary: self, Name: lab.UniqueName("test")}
}

const triangle = `
routers:
  A: {lsps: [{name: east, to: C}]}
  B:
  C:
hosts: [h1, h2]
links: [[h1, A], [A, B], {ends: [B, C], direct: true}, {ends: [A, C], metric: 5}, [C, h2]]
`

func TestPlainIPReachesRoutersButNotHosts(t *testing.T) {
	l := up(t, triangle, lab.Options{})
	for family, end := range map[string]func(*lab.Node) traffic.Endpoint{"IPv4": (*lab.Node).IPv4, "IPv6": (*lab.Node).IPv6} {
		for _, tc := range []struct {
			from, to string
			want     uint64
		}{{"A", "C", 20}, {"C", "A", 20}, {"h1", "A", 20}, {"C", "h2", 20}, {"h1", "h2", 0}} {
			u := udp(l, tc.from, tc.to, 20, 10_000)
			u.From, u.To = end(l.Node(tc.from)), end(l.Node(tc.to))
			if r := send(t, u); r.Received != tc.want {
				t.Errorf("%s from %s to %s: %v", family, tc.from, tc.to, r)
			}
		}
	}
}

func TestRoutesMoveOnlyOnReroute(t *testing.T) {
	l := up(t, triangle, lab.Options{})
	must(t, l.Cut("A", "B"))
	if r := send(t, udp(l, "A", "C", 20, 10_000)); r.Received != 0 {
		t.Errorf("over the cut link: %v", r)
	}
	must(t, l.Reroute())
	if r := send(t, udp(l, "A", "C", 20, 10_000)); !r.Perfect() {
		t.Errorf("around it: %v", r)
	}
	must(t, l.Cut("A", "C"))
	must(t, l.Reroute())
	_, err := udp(l, "A", "C", 1, 1).Run(t.Context())
	wantError(t, err, "unreachable")
	wantError(t, l.Cut("B", "C"), "is direct")
	wantError(t, l.Cut("A", "h1"), "leads to a host")
	wantError(t, l.Cut("B", "h1"), "no link joins")
}

func TestProgramsRunInsideAndEndWithTheLab(t *testing.T) {
	l := up(t, triangle, lab.Options{})
	out, err := l.Node("B").Run(t.Context(), "sh", "-c", "echo /sys/class/net/to-*; echo $LSRD_SOCKET; exit 7")
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 7 {
		t.Errorf("error = %v, want status 7", err)
	}
	if want := "/sys/class/net/to-A /sys/class/net/to-C\n" + l.Daemon("B").Socket() + "\n"; out != want {
		t.Errorf("output = %q, want %q", out, want)
	}
	p, err := l.Node("h1").Start(exec.Command("sleep", "60"))
	must(t, err)
	must(t, l.Close())
	if p.Running() {
		t.Error("the program outlived the lab")
	}
}

func TestDaemonLifeCycle(t *testing.T) {
	o := withDaemons(t)
	o.Stopped = []string{"B"}
	l := up(t, triangle, o)
	a, b := l.Daemon("A"), l.Daemon("B")
	must(t, l.WaitLSPs(t.Context()))
	if !a.Running() || b.Running() {
		t.Fatalf("A runs: %v; B runs: %v", a.Running(), b.Running())
	}
	must(t, b.Start(t.Context()))
	wantError(t, b.Start(t.Context()), "already running")

	first := a.PID()
	must(t, a.Restart(t.Context()))
	must(t, a.Kill())
	must(t, a.Start(t.Context()))
	if starts := strings.Count(a.Log(), "started"); a.PID() == first || starts != 3 {
		t.Errorf("pid %d, then %d; %d starts in the log", first, a.PID(), starts)
	}

	must(t, b.Signal(syscall.SIGKILL))
	eventually(t, "the crash", func() bool { return b.Crash() != nil })
	wantError(t, l.WaitLSPs(t.Context()), "the daemon of B: ended with signal: killed")
}

func TestSetConfig(t *testing.T) {
	l := up(t, triangle, withDaemons(t))
	a := l.Daemon("A")
	must(t, a.SetConfig(t.Context(), "lsps: [{name: other, to: B}, {name: down, to: C}]"))
	must(t, l.WaitLSPs(t.Context(), "other"))
	wantError(t, l.WaitLSPs(t.Context(), "east"), `no router has an LSP named "east"`)
	soon, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
	defer cancel()
	wantError(t, l.WaitLSPs(soon), `A: LSP "down" is down: no route`)

	wantError(t, a.SetConfig(t.Context(), "lsps:\n  - {name: x, to: nowhere}"), "A.yaml:2:19:")
	wantError(t, a.SetConfig(t.Context(), "lsps: [{name: refused, to: B}]"), "will not have it")
	must(t, a.Restart(t.Context())) // from the file, which must be the last good one
	must(t, l.WaitLSPs(t.Context(), "other"))
}

func TestFailedStartLeavesNothing(t *testing.T) {
	testenv.Root(t)
	o := withDaemons(t)
	_, err := lab.Up(t.Context(), strings.Replace(triangle, "east", "refused", 1), o)
	wantError(t, err, "will not have it")
	wantNoTrace(t, o.Name)

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = lab.Up(ended, triangle, o)
	wantError(t, err, "canceled")
	wantNoTrace(t, o.Name)
}

func TestNamesAreExclusive(t *testing.T) {
	l := up(t, triangle, lab.Options{})
	_, err := lab.Up(t.Context(), triangle, lab.Options{Name: l.Name()})
	wantError(t, err, "already up")
	_, err = lab.Up(t.Context(), triangle, lab.Options{Name: "../x"})
	wantError(t, err, "cannot name a lab")
	if r := send(t, udp(l, "A", "C", 5, 1000)); !r.Perfect() {
		t.Errorf("the first lab afterwards: %v", r)
	}
}
