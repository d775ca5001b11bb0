package netns

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"lsrd/internal/testenv"
)

// footprint is what a daemon could leave behind in its namespace.
func (n *network) footprint(router string) string {
	var b strings.Builder
	for _, command := range []string{
		"ip -details link", "ip -4 address", "ip -4 rule", "ip -6 rule", "ip -4 route show table all", "ip -6 route show table all",
	} {
		// ip complains of other tests' namespaces while they are being made.
		b.WriteString(strings.ReplaceAll(n.run(router, "%s", command), "Error: Peer netns reference is invalid.\n", ""))
	}
	socket, _ := filepath.Glob(n.Daemon(router).Socket() + "*")
	return fmt.Sprint(&b, socket)
}

func TestExitLeavesNothingBehind(t *testing.T) {
	n := start(t, line("", ""), "A")
	n.amend("A", `lsps: [{name: east, to: D, prefixes: [0.0.0.0/0, "::/0"]}]`)
	n.run("A", "sysctl -w net.ipv4.ip_forward=0 net.ipv4.conf.all.rp_filter=1")
	n.run("A", "ip neighbour flush all")
	const sysctls = `sysctl -a -r ^net\.ipv[46]\.conf\..*(forwarding|notify|rp_filter)`
	a, before, settings := n.Daemon("A"), n.footprint("A"), n.run("A", sysctls)
	runUntil := func(end func() error) {
		must(t, a.Start(t.Context()))
		n.waitLSPs()
		n.reaches("h1", n.Node("h2").Addr4)
		contains(t, n.footprint("A"), "prog/xdp", "throw")
		must(t, end())
	}

	runUntil(a.Stop)
	if after := n.footprint("A") + n.run("A", sysctls); after != before+settings {
		t.Errorf("before:\n%s\nafter:\n%s", before+settings, after)
	}

	// A daemon also clears the rules and routes that a killed one could not.
	runUntil(a.Kill)
	runUntil(a.Stop)
	if after := n.footprint("A"); after != before {
		t.Errorf("before:\n%s\nafter a kill:\n%s", before, after)
	}
	n.waitLSP("D", "west", isDown)
	eventually(t, func() error { return expect(len(n.lsps("D")) == 1, "A's LSP was not torn down") })
}

func TestReloadIsAllOrNothing(t *testing.T) {
	n := up(t, line("", ""))
	a := n.Daemon("A")
	good := n.run("A", "lsrd check --print %s", a.ConfigPath())
	extra := "static-lsps: [{in-label: 77}]\n"
	write := func(text string) { must(t, os.WriteFile(a.ConfigPath(), []byte(text+extra), 0o600)) }
	label := n.waitLSP("A", "east", isUp).OutLabel

	n.undisturbed(n.udp("h1", "h2", 5000), func() {
		for text, why := range map[string]string{
			good + "colour: red\n": `"colour"`,
			strings.Replace(good, "router-id: 10.255.0.1", "router-id: 10.255.0.9", 1): "restart",
			strings.Replace(good, "name: to-h1", "name: lo", 1):                        "not an Ethernet interface",
		} {
			write(text)
			out, err := n.try("A", "lsrd reload")
			if err == nil {
				t.Errorf("the reload of this passed:\n%s", text)
			}
			contains(t, out, why)
			if lfib := n.run("A", "lsrd show lfib --json"); strings.Contains(lfib, "77") {
				t.Errorf("a refused reload added a label: %s", lfib)
			}
		}

		write(good)
		must(t, a.Signal(syscall.SIGHUP))
		n.waitCounter("A", "reloads", 1)
		contains(t, n.run("A", "lsrd show lfib"), "77")
	})
	if now := n.waitLSP("A", "east", isUp).OutLabel; *now != *label {
		t.Errorf("the unchanged LSP went from label %v to %v", label, now)
	}
}

func TestShowKeepsItsNames(t *testing.T) {
	n := up(t, line("", ""))
	n.amend("B", "lsps: [{name: lost, to: 10.99.0.1}]")
	objects := func(view string) (all []map[string]any) {
		must(t, json.Unmarshal([]byte(n.run("B", "lsrd show %s --json --socket %s", view, n.Daemon("B").Socket())), &all))
		return all
	}
	lsps, lfib := objects("lsp"), objects("lfib")
	if len(lsps) != 3 || len(lfib) != 2 {
		t.Fatalf("B shows %v and %v", lsps, lfib)
	}
	east, lost := lsps[0], lsps[1]
	got := fmt.Sprintln(east["name"], east["from"], east["to"], east["role"], east["state"], east["out_label"] != nil, lost["role"], lost["state"])
	if want := "east 10.255.0.1 10.255.0.4 transit up true head down\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	contains(t, fmt.Sprint(lost["reason"]), "route")
	if !slices.ContainsFunc(lfib, func(e map[string]any) bool {
		return e["in_label"] == east["in_label"] && e["path"] == "xdp" && e["packets"] == 0.0
	}) {
		t.Errorf("no entry in %v for %v", lfib, east)
	}

	for view, want := range map[string]string{
		"lsp": "transit", "lsp east": "Route", "lfib": "10.0.2.2 on to-C", "ingress": "PREFIXES", "interfaces": "native",
		"neighbors": n.Node("C").To("B").MAC.String(), "counters": "drop_unknown_label", "summary": "3, of which 2 up",
	} {
		contains(t, n.run("B", "lsrd show %s", view), want)
	}
}

func TestErrorsNameCauseAndRemedy(t *testing.T) {
	n := start(t, line("", ""), "A")
	dir, err := os.MkdirTemp("", "lsrd-errors")
	must(t, err)
	defer os.RemoveAll(dir)
	must(t, os.Chmod(dir, 0o755))
	// The checkout may be closed to the unprivileged user.
	program, file := filepath.Join(dir, "lsrd"), filepath.Join(dir, "lsrd.yaml")
	must(t, exec.Command(testenv.Tool(t, "install"), binary, program).Run())

	const nobody = 65534
	for _, c := range []struct {
		node, routerID, ifc string
		uid                 uint32
		args                string
		want                []string
	}{
		{"A", "10.255.0.1", "to-B", nobody, "run --config " + file, []string{"CAP_NET_ADMIN", "sudo"}},
		{"A", "10.255.0.1", "eth9", 0, "run --config " + file, []string{"eth9", "no such interface", "ip link"}},
		{"A", "10.9.9.9", "to-B", 0, "run --config " + file, []string{"10.9.9.9", "ip address add"}},
		{"B", "10.255.0.2", "to-A", 0, "run --config " + file, []string{"another lsrd", "namespace"}},
		{"A", "10.255.0.300", "to-B", nobody, "check " + file, []string{file + ":1:12: "}},
		{"A", "", "", 0, "show lsp", []string{"no lsrd is listening", "lsrd run"}},
		{"B", "", "", nobody, "show lsp", []string{"permission denied", "sudo"}},
		{"A", "", "", nobody, "lab run line", []string{"root", "sudo"}},
	} {
		config := fmt.Sprintf("router-id: %s\ninterfaces: [{name: %s}]\ncontrol-socket: %s/s\n", c.routerID, c.ifc, dir)
		must(t, os.WriteFile(file, []byte(config), 0o644))
		var out bytes.Buffer
		cmd := exec.Command(program, strings.Fields(c.args)...)
		cmd.Stdout, cmd.Stderr = &out, &out
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: c.uid, Gid: c.uid}}
		p, err := n.Node(c.node).Start(cmd)
		must(t, err)
		eventually(t, func() error { return expect(!p.Running(), "lsrd %s is still running", c.args) })
		if err := p.Wait(); err == nil || cmd.ProcessState.ExitCode() != 1 {
			t.Errorf("lsrd %s: %v, want exit status 1", c.args, err)
		}
		contains(t, out.String(), c.want...)
	}

	// The second daemon on B did the first no harm.
	must(t, n.Daemon("A").Start(t.Context()))
	n.reaches("h1", n.Node("h2").Addr4)
}

func TestDemo(t *testing.T) {
	testenv.Root(t)
	t.Parallel()
	out, err := exec.CommandContext(t.Context(), binary, "lab", "run", "line").CombinedOutput()
	if err != nil {
		t.Fatalf("%v:\n%s", err, out)
	}
	contains(t, string(out), "head", "transit", "tail")
}
