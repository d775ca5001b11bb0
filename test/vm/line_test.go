package vm

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"lsrd/internal/control"
	"lsrd/internal/lab/ns"
)

// patience bounds every wait. Emulation is slow.
const patience = 90 * time.Second

// A model is a kind of NIC, of which the guest has six.
type model struct {
	driver  string
	number  int // in its MAC addresses
	xdpMode string
	queues  int
}

// A line is h1–A–B–C–h2. Its last link is a veth, and the others join two NICs.
// Link n is 10.0.n.0/24, with .1 at the end called east and .2 at the one called
// west. The core has no route to the hosts, so only an LSP can join them.
type line struct {
	model
	t       *testing.T
	dir     string
	daemons map[string]*exec.Cmd
}

var (
	nodes   = []string{"h1", "A", "B", "C", "h2"}
	routers = nodes[1:4]
)

const h1, h2 = "10.0.0.1", "10.0.3.2"

func routerID(router string) string { return fmt.Sprint("10.255.0.", slices.Index(nodes, router)) }

func newLine(t *testing.T, m model) *line {
	l := &line{m, t, t.TempDir(), make(map[string]*exec.Cmd)}
	for _, node := range nodes {
		l.must(l.namespace(node).Create())
		l.run(node, "ip link set lo up")
	}
	t.Cleanup(l.stopAll)
	nics, err := net.Interfaces()
	l.must(err)
	l.run("C", "ip link add east type veth peer west netns %s", l.namespace("h2"))
	for link := range len(nodes) - 1 {
		for end, name := range []string{"east", "west"} {
			node, mac := nodes[link+end], net.HardwareAddr{2, 0, 0, byte(m.number), byte(link), byte(end)}
			if i := slices.IndexFunc(nics, func(nic net.Interface) bool { return slices.Equal(nic.HardwareAddr, mac) }); i >= 0 {
				l.must(exec.Command("ip", "link", "set", nics[i].Name, "netns", string(l.namespace(node)), "name", name).Run())
				if m.queues > 1 {
					l.run(node, "ethtool -L %s combined %d", name, m.queues)
				}
			}
			l.run(node, "ip link set %s mtu 1600 up", name)
			l.run(node, "ip address add 10.0.%d.%d/24 dev %s", link, end+1, name)
		}
	}
	for _, router := range routers {
		l.run(router, "ip address add %s dev lo", routerID(router))
	}
	l.run("h1", "ip route add default via 10.0.0.2")
	l.run("h2", "ip route add default via 10.0.3.1")
	l.run("A", "ip route replace 10.255.0.0/24 via 10.0.1.2")
	l.run("B", "ip route replace %s via 10.0.1.1", routerID("A"))
	l.run("B", "ip route replace %s via 10.0.2.2", routerID("C"))
	l.run("C", "ip route replace 10.255.0.0/24 via 10.0.2.1")
	return l
}

func (l *line) namespace(node string) ns.Namespace { return ns.Namespace(l.driver + "-" + node) }

func (l *line) must(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}

// step runs a subtest, and shows the routers' state if it fails.
func (l *line) step(name string, test func()) {
	parent := l.t
	defer func() { l.t = parent }()
	parent.Run(name, func(t *testing.T) {
		l.t = t
		t.Cleanup(func() {
			for router := range l.daemons {
				if t.Failed() {
					l.explain(router)
				}
			}
		})
		test()
	})
}

func (l *line) explain(router string) {
	log, _ := os.ReadFile(l.file(router, "log"))
	for _, what := range []string{"interfaces", "lsp", "counters"} {
		out, _ := l.try(router, "lsrd show %s --socket %s", what, l.file(router, "sock"))
		for row := range strings.Lines(out) {
			if what != "counters" || !strings.HasSuffix(row, " 0\n") {
				log = append(log, row...)
			}
		}
	}
	l.t.Logf("router %s\n%s", router, log)
}

// try runs a command line, split at spaces, inside a node.
func (l *line) try(node, format string, args ...any) (string, error) {
	words := strings.Fields(fmt.Sprintf(format, args...))
	var out []byte
	err := l.namespace(node).Do(func() (err error) {
		out, err = exec.Command(words[0], words[1:]...).CombinedOutput()
		return err
	})
	if err != nil {
		err = fmt.Errorf("%s: %s: %w\n%s", node, words, err, out)
	}
	return string(out), err
}

// run is try for a command that must succeed.
func (l *line) run(node, format string, args ...any) {
	l.t.Helper()
	_, err := l.try(node, format, args...)
	l.must(err)
}

// await polls until check passes.
func (l *line) await(check func() error) {
	l.t.Helper()
	deadline := time.Now().Add(patience)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			l.t.Fatalf("after %v: %v", patience, err)
		}
		time.Sleep(200 * time.Millisecond)
	}
}

func (l *line) file(router, kind string) string { return filepath.Join(l.dir, router+"."+kind) }

func (l *line) client(router string) *control.Client {
	return control.NewClient(l.file(router, "sock"))
}

// configure starts a router's daemon, or reloads it. A router runs on its two
// links, and on any more interfaces named.
func (l *line) configure(router string, offload bool, rest string, more ...string) {
	l.t.Helper()
	interfaces := map[string]string{
		"A": "{name: west, role: edge}, {name: east}",
		"B": "{name: west}, {name: east}",
		"C": "{name: west}, {name: east, role: edge}",
	}[router]
	for _, name := range more {
		interfaces += ", {name: " + name + "}"
	}
	l.must(os.WriteFile(l.file(router, "yaml"), fmt.Appendf(nil, `
router-id: %s
control-socket: %s
interfaces: [%s]
dataplane: {offload: %t, workers: 2, max-entries: 1000, max-prefixes: 1000}
rsvp: {hello: off, refresh: 10s}
%s
`, routerID(router), l.file(router, "sock"), interfaces, offload, rest), 0o600))
	if l.daemons[router] != nil {
		l.must(l.client(router).Reload(context.Background()))
		return
	}

	log, err := os.Create(l.file(router, "log"))
	l.must(err)
	defer log.Close()
	daemon := exec.Command("lsrd", "run", "--config", l.file(router, "yaml"))
	daemon.Stderr = log
	l.must(l.namespace(router).DoWithSysfs(daemon.Start))
	l.daemons[router] = daemon
	l.await(func() error {
		_, err := l.client(router).Summary(context.Background())
		return err
	})
}

func (l *line) stop(router string) {
	l.t.Helper()
	daemon := l.daemons[router]
	delete(l.daemons, router)
	l.must(daemon.Process.Signal(syscall.SIGTERM))
	l.must(daemon.Wait())
}

func (l *line) stopAll() {
	for router := range l.daemons {
		l.stop(router)
	}
}

func (l *line) counter(router, name string) uint64 {
	l.t.Helper()
	counters, err := l.client(router).Counters(context.Background())
	l.must(err)
	return counters[name]
}

// awaitPort polls until a router drives an interface as wanted.
func (l *line) awaitPort(router, name string, wanted func(control.Interface) bool) {
	l.t.Helper()
	l.await(func() error {
		all, err := l.client(router).Interfaces(context.Background())
		if err == nil && !slices.ContainsFunc(all, func(i control.Interface) bool { return i.Name == name && i.State == control.Up && wanted(i) }) {
			err = fmt.Errorf("%s of %s is not as wanted: %+v", name, router, all)
		}
		return err
	})
}
