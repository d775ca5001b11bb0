package netns

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"lsrd/internal/control"
	"lsrd/internal/lab"
	"lsrd/internal/lab/labfile"
	"lsrd/internal/show"
	"lsrd/internal/testenv"
)

// binary is the lsrd under test: $LSRD, or else one built for this run.
var binary = os.Getenv("LSRD")

func TestMain(m *testing.M) {
	if binary == "" {
		dir, err := os.MkdirTemp("", "lsrd-test")
		if err == nil {
			defer os.RemoveAll(dir)
			binary = filepath.Join(dir, "lsrd")
			build := exec.Command("go", "build", "-o", binary, "lsrd/cmd/lsrd")
			build.Env, build.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
			err = errors.Join(build.Run(), os.Chmod(dir, 0o755))
		}
		if err != nil {
			panic(fmt.Errorf("building lsrd: %w", err))
		}
	}
	m.Run()
}

// patience bounds every wait. It is long because only a failure waits it out.
const patience = 20 * time.Second

// network is a lab that belongs to a test. Its methods end the test on error.
type network struct {
	*lab.Lab
	t *testing.T
}

// start brings a lab up, but for the daemons of the routers named. The test
// goes on in parallel with others, since most of it is waiting.
func start(t *testing.T, yaml string, stopped ...string) *network {
	t.Helper()
	t.Parallel()
	return startAlone(t, yaml, stopped...)
}

// startAlone is start for a test that needs the processors to itself. No test
// above it may be parallel, as bothPaths makes it.
func startAlone(t *testing.T, yaml string, stopped ...string) *network {
	t.Helper()
	testenv.Root(t)
	l, err := lab.Up(t.Context(), yaml, lab.Options{Binary: binary, Stopped: stopped})
	must(t, err)
	n := &network{l, t}
	t.Cleanup(func() {
		for _, r := range l.Routers() {
			if err := l.Daemon(r.Name).Crash(); err != nil {
				t.Error(err)
			}
		}
		if t.Failed() {
			n.explain()
		}
		must(t, l.Close())
	})
	return n
}

// up brings a lab up and waits for its LSPs.
func up(t *testing.T, yaml string) *network {
	t.Helper()
	n := start(t, yaml)
	n.waitLSPs()
	return n
}

func (n *network) explain() {
	for _, r := range n.Routers() {
		var b strings.Builder
		d := n.Daemon(r.Name)
		if lsps, err := d.Client().LSPs(context.Background(), ""); err == nil {
			_ = show.LSPs(&b, lsps[:min(len(lsps), 20)])
		}
		counters, _ := d.Client().Counters(context.Background())
		for name, count := range counters {
			if count != 0 {
				fmt.Fprintf(&b, "%s=%d ", name, count)
			}
		}
		log := slices.Collect(strings.Lines(d.Log()))
		n.t.Logf("router %s\n%s\n%s", r.Name, &b, strings.Join(log[max(0, len(log)-25):], ""))
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually polls until check passes.
func eventually(t *testing.T, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", patience, err)
		}
	}
}

// expect turns a condition into an error for eventually.
func expect(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

// query asks a router's daemon, as in query(n, "A", (*control.Client).LFIB).
func query[T any](n *network, router string, get func(*control.Client, context.Context) (T, error)) T {
	n.t.Helper()
	v, err := get(n.Daemon(router).Client(), n.t.Context())
	must(n.t, err)
	return v
}

func (n *network) waitLSPs(names ...string) {
	n.t.Helper()
	ctx, cancel := context.WithTimeout(n.t.Context(), patience)
	defer cancel()
	must(n.t, n.WaitLSPs(ctx, names...))
}

func (n *network) lsps(router string) []control.LSP {
	n.t.Helper()
	lsps, err := n.Daemon(router).Client().LSPs(n.t.Context(), "")
	must(n.t, err)
	return lsps
}

// waitLSP polls until a router has an LSP of that name that is as wanted.
func (n *network) waitLSP(router, name string, wanted func(control.LSP) bool) (found control.LSP) {
	n.t.Helper()
	eventually(n.t, func() error {
		lsps, err := n.Daemon(router).Client().LSPs(n.t.Context(), name)
		if i := slices.IndexFunc(lsps, wanted); i >= 0 {
			found = lsps[i]
			return nil
		}
		return errors.Join(err, fmt.Errorf("%s on %s is not as wanted: %+v", name, router, lsps))
	})
	return found
}

func isUp(l control.LSP) bool   { return l.State == control.Up }
func isDown(l control.LSP) bool { return l.State == control.Down }

// because matches an LSP that is down for a reason with all these words.
func because(words ...string) func(control.LSP) bool {
	return func(l control.LSP) bool {
		return isDown(l) && !slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(l.Reason, w) })
	}
}

// waitEmpty polls until the routers hold no LSP, label or reservation.
func (n *network) waitEmpty(routers ...string) {
	n.t.Helper()
	for _, r := range routers {
		eventually(n.t, func() error {
			var reserved uint64
			for _, ifc := range query(n, r, (*control.Client).Interfaces) {
				reserved += ifc.Reserved
			}
			lsps, lfib := n.lsps(r), query(n, r, (*control.Client).LFIB)
			return expect(len(lsps) == 0 && len(lfib) == 0 && reserved == 0,
				"%s still has %d LSPs, %d labels and %d bit/s reserved", r, len(lsps), len(lfib), reserved)
		})
	}
}

// port returns a router's interface toward a neighbour.
func (n *network) port(router, peer string) control.Interface {
	n.t.Helper()
	all := query(n, router, (*control.Client).Interfaces)
	i := slices.IndexFunc(all, func(ifc control.Interface) bool { return ifc.Name == "to-"+peer })
	if i < 0 {
		n.t.Fatalf("%s has no interface to %s", router, peer)
	}
	return all[i]
}

func (n *network) counter(router, name string) uint64 {
	n.t.Helper()
	count, ok := query(n, router, (*control.Client).Counters)[name]
	if !ok {
		n.t.Fatalf("no counter is named %s", name)
	}
	return count
}

// waitCounter polls until a counter has reached a value.
func (n *network) waitCounter(router, name string, atLeast uint64) {
	n.t.Helper()
	eventually(n.t, func() error {
		count := n.counter(router, name)
		return expect(count >= atLeast, "%s on %s is %d, want at least %d", name, router, count, atLeast)
	})
}

// amend lays YAML over a router's configuration and reloads it.
func (n *network) amend(router, yaml string) {
	n.t.Helper()
	f, err := labfile.ParseFragment(router, []byte(yaml))
	must(n.t, err)
	must(n.t, n.Daemon(router).Amend(n.t.Context(), f))
}

// try runs a command line, split at spaces, inside a node.
func (n *network) try(node, format string, args ...any) (string, error) {
	n.t.Helper()
	words := strings.Fields(fmt.Sprintf(format, args...))
	program := binary
	if words[0] != "lsrd" {
		program = testenv.Tool(n.t, words[0])
	}
	ctx, cancel := context.WithTimeout(n.t.Context(), patience)
	defer cancel()
	return n.Node(node).Run(ctx, program, words[1:]...)
}

// run is try for a command that must succeed.
func (n *network) run(node, format string, args ...any) string {
	n.t.Helper()
	out, err := n.try(node, format, args...)
	must(n.t, err)
	return out
}

// bothPaths runs a test with XDP executing what it can, and with the workers
// executing everything. It is given a line for the lab's defaults.
func bothPaths(t *testing.T, test func(t *testing.T, dataplane, path string)) {
	t.Parallel()
	t.Run(control.PathXDP, func(t *testing.T) { test(t, "dataplane: {offload: true}", control.PathXDP) })
	t.Run(control.PathWorker, func(t *testing.T) { test(t, "dataplane: {offload: false}", control.PathWorker) })
}
