package netns

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"lsrd/internal/control"
)

const authenticated = `
defaults: {rsvp: {refresh: 300ms}}
routers:
  A: {lsps: [{name: x, to: B, prefixes: [h2]}]}
  B:
hosts: [h1, h2]
links:
  - {ends: [h1, A]}
  - {ends: [A, B], interface-at: {A: {key-file: %s/A}, B: {key-file: %[1]s/B}}}
  - {ends: [B, h2]}
`

func TestIntegrity(t *testing.T) {
	const (
		first  = "{id: 1, algorithm: hmac-md5, secret: hush-first}"
		wrong  = "{id: 1, algorithm: hmac-md5, secret: hush-wrong}"
		second = "{id: 2, algorithm: hmac-sha-256, secret: hush-second}"
	)
	dir := t.TempDir()
	write := func(router string, keys ...string) {
		must(t, os.WriteFile(filepath.Join(dir, router), []byte("["+strings.Join(keys, ", ")+"]"), 0o600))
	}
	write("A", wrong)
	write("B", first)
	n := start(t, fmt.Sprintf(authenticated, dir))
	stop := n.capture("A", "B")
	install := func(router string, keys ...string) {
		write(router, keys...)
		n.run(router, "lsrd reload")
	}

	t.Log("a wrong key makes no state, and the operator can see why")
	n.waitCounter("B", "rsvp_discard_digest", 2)
	n.waitLSP("A", "x", isDown)
	n.waitEmpty("B")
	contains(t, n.run("B", "lsrd show neighbors"), "key")

	install("A", first)
	n.waitLSPs()
	if peer := query(n, "A", (*control.Client).Neighbors)[0]; !peer.RSVP.Integrity {
		t.Errorf("A's neighbour: %+v", peer.RSVP)
	}

	t.Log("a rollover costs nothing")
	refused := n.counter("B", "rsvp_discard_digest")
	n.undisturbed(n.udp("h1", "h2", 1000), func() {
		install("B", second, first)
		install("A", first, second)
		install("B", second)
		install("A", second)
		n.waitCounter("B", "rsvp_rx_srefresh", n.counter("B", "rsvp_rx_srefresh")+8) // longer than the state's lifetime
	})
	if now := n.counter("B", "rsvp_discard_digest"); now != refused {
		t.Errorf("%d messages were refused", now-refused)
	}

	p := stop()
	p.wellFormed()
	if unsigned := p.fields("rsvp && !rsvp.integrity && rsvp.msg != 25", "frame.number"); unsigned != nil {
		t.Errorf("frames %v carry no INTEGRITY", unsigned)
	}
	shown := n.Daemon("A").Log() + n.run("A", "lsrd check --print %s", n.Daemon("A").ConfigPath())
	for _, view := range []string{"lsp x", "interfaces", "neighbors"} {
		shown += n.run("A", "lsrd show %s --json", view)
	}
	if strings.Contains(shown, "hush") {
		t.Errorf("a secret is shown:\n%s", shown)
	}
}
