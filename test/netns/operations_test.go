package netns

import (
	"context"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"lsrd/internal/testenv"
)

// The daemon runs as the systemd unit would run it: with only its capabilities,
// a notification socket and a watchdog.
func TestAsAService(t *testing.T) {
	n := start(t, line("dataplane: {offload: false}", ""), "A")
	n.amend("A", "interfaces: [{name: to-B, bfd: {interval: 300ms}}]")
	n.amend("B", "interfaces: [{name: to-A, bfd: {interval: 300ms}}]")
	unit, err := os.ReadFile(filepath.Join(testenv.Module(t), "deploy/package/lsrd.service"))
	must(t, err)
	listed := regexp.MustCompile(`(?m)^CapabilityBoundingSet=(.*)$`).FindSubmatch(unit)[1]
	bounds := "-all," + strings.NewReplacer("cap_", "+", " ", ",").Replace(strings.ToLower(string(listed)))

	systemd, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: filepath.Join(t.TempDir(), "notify")})
	must(t, err)
	defer systemd.Close()
	hears := func(want string) {
		t.Helper()
		must(t, systemd.SetReadDeadline(time.Now().Add(patience)))
		for buf, got := make([]byte, 64), ""; got != want; {
			size, err := systemd.Read(buf)
			must(t, err)
			got = string(buf[:size])
		}
	}

	config := n.Daemon("A").ConfigPath()
	cmd := exec.Command(testenv.Tool(t, "setpriv"), "--no-new-privs", "--inh-caps=-all", "--bounding-set="+bounds, binary, "run", "--config", config)
	cmd.Env = append(os.Environ(), "NOTIFY_SOCKET="+systemd.LocalAddr().String(), "WATCHDOG_USEC=1500000")
	var log strings.Builder
	cmd.Stderr = &log
	daemon, err := n.Node("A").Start(cmd)
	must(t, err)
	defer func() {
		if daemon.Kill(); t.Failed() {
			t.Log(log.String())
		}
	}()

	hears("READY=1")
	n.reaches("h1", n.Node("h2").Addr4)
	n.carries("h1", "h2")
	eventually(t, func() error {
		out := n.run("A", "lsrd show bfd")
		return expect(strings.Contains(out, " up "), "BFD is not up:\n%s", out)
	})
	hears("WATCHDOG=1")
	n.run("h1", "lsrd reload --config %s", config)
	must(t, daemon.Stop())
	hears("STOPPING=1")
	if strings.Contains(log.String(), "not permitted") {
		t.Errorf("a capability is missing")
	}
}

func TestMetrics(t *testing.T) {
	n := up(t, line("metrics: 127.0.0.1:9546", ""))
	n.carries("h1", "h2")
	client := http.Client{Timeout: patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(_ context.Context, network, addr string) (conn net.Conn, err error) {
			err = n.Node("B").Do(func() (err error) {
				conn, err = net.Dial(network, addr)
				return err
			})
			return conn, err
		},
	}}
	resp, err := client.Get("http://127.0.0.1:9546/metrics")
	must(t, err)
	defer resp.Body.Close()
	page, err := io.ReadAll(resp.Body)
	must(t, err)
	contains(t, string(page), `lsrd_lsp_packets_total{from="10.255.0.1",name="east",role="transit"} 200`+"\n",
		`lsrd_lsps{state="up"} 2`, `lsrd_interface_up{interface="to-C"} 1`, `lsrd_drops_total{reason="unknown_label"} 0`)
}

func TestDoctor(t *testing.T) {
	n := start(t, line("", ""), "A", "B", "C", "D")
	config := n.Daemon("A").ConfigPath()
	if out := n.run("A", "lsrd doctor %s", config); strings.Contains(out, "warn") || !strings.Contains(out, "native XDP") {
		t.Errorf("on a sound router:\n%s", out)
	}

	n.run("A", "ip link set to-B mtu 1500 down")
	n.run("A", "ip -4 address flush to-B")
	n.run("A", "ip address delete %v/32 dev lo", n.Node("A").Addr4)
	out, err := n.try("A", "lsrd doctor %s", config)
	if err == nil {
		t.Error("doctor passed a router that cannot run")
	}
	contains(t, out, "ip link set to-B up", "ip link set to-B mtu 1532", "RSVP needs an IPv4 address", "ip address add 10.255.0.1/32 dev lo")
}
