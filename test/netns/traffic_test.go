package netns

import (
	"net"
	"net/netip"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"lsrd/internal/lab/traffic"
	"lsrd/internal/testenv"
)

// window is less than the smallest receive ring, so that a flow that keeps within
// it loses nothing to a worker that the machine stalls.
const window = 500

// udp describes an IPv4 flow between two nodes.
func (n *network) udp(from, to string, pps int) traffic.UDP {
	return traffic.UDP{From: n.Node(from).IPv4(), To: n.Node(to).IPv4(), PPS: pps}
}

// perfect requires that every packet arrived once, intact and in order.
func perfect(t *testing.T) func(traffic.Result, error) {
	return func(r traffic.Result, err error) {
		t.Helper()
		if err != nil || !r.Perfect() {
			t.Fatalf("%v (error: %v)", r, err)
		}
	}
}

// whole is perfect without the order.
func whole(t *testing.T) func(traffic.Result, error) {
	return func(r traffic.Result, err error) {
		t.Helper()
		if err != nil || r.Sent == 0 || r.Lost != 0 || r.Duplicated != 0 || r.Corrupt != 0 {
			t.Fatalf("%v (error: %v)", r, err)
		}
	}
}

// carries requires that a short flow in each family arrives whole.
func (n *network) carries(from, to string) {
	n.t.Helper()
	a, b := n.Node(from), n.Node(to)
	perfect(n.t)(traffic.UDP{From: a.IPv4(), To: b.IPv4(), Count: 100, PPS: 2000}.Run(n.t.Context()))
	perfect(n.t)(traffic.UDP{From: a.IPv6(), To: b.IPv6(), Count: 100, PPS: 2000}.Run(n.t.Context()))
}

// reaches polls until a ping is answered.
func (n *network) reaches(from string, to netip.Addr) {
	n.t.Helper()
	eventually(n.t, func() error {
		_, err := n.try(from, "ping -c 1 -W 0.2 %v", to)
		return err
	})
}

// during runs a flow before, while and after do runs, and returns what each
// receiver saw.
func (n *network) during(u traffic.UDP, do func()) []traffic.Result {
	n.t.Helper()
	flow, err := u.Start(n.t.Context())
	must(n.t, err)
	sendMore := func() {
		n.t.Helper()
		target := flow.Sent() + uint64(u.PPS/5)
		eventually(n.t, func() error { return expect(flow.Sent() >= target, "the flow has stalled") })
	}
	sendMore()
	do()
	sendMore()
	flow.Stop()
	results, err := flow.WaitAll()
	must(n.t, err)
	return results
}

// undisturbed requires that do costs a flow no packet, nor its order.
func (n *network) undisturbed(u traffic.UDP, do func()) {
	n.t.Helper()
	for _, r := range n.during(u, do) {
		perfect(n.t)(r, nil)
	}
}

// capture records a link until the function that it returns is called.
func (n *network) capture(a, b string) (stop func() pcap) {
	n.t.Helper()
	path := filepath.Join(n.t.TempDir(), a+"-"+b+".pcap")
	c, err := n.Capture(a, b, path)
	must(n.t, err)
	return func() pcap {
		n.t.Helper()
		_, err := c.Stop()
		must(n.t, err)
		return pcap{n.t, path}
	}
}

// pcap is a capture file, for tshark to judge.
type pcap struct {
	t    *testing.T
	path string
}

// fields returns a line, with the fields between spaces, for each frame that
// passes a display filter.
func (p pcap) fields(filter string, fields ...string) []string {
	p.t.Helper()
	args := []string{"-o", "ip.check_checksum:true", "-Y", filter, "-T", "fields", "-E", "separator=/s"}
	for _, f := range fields {
		args = append(args, "-e", f)
	}
	var lines []string
	for line := range strings.Lines(p.tshark(args...)) {
		lines = append(lines, strings.TrimSpace(line))
	}
	return lines
}

func (p pcap) tshark(args ...string) string {
	p.t.Helper()
	out, err := exec.CommandContext(p.t.Context(), testenv.Tool(p.t, "tshark"), append([]string{"-n", "-r", p.path}, args...)...).Output()
	must(p.t, err)
	return string(out)
}

// wellFormed requires that tshark finds fault with no RSVP message.
func (p pcap) wellFormed() {
	p.t.Helper()
	// tshark looks for a SESSION in INTEGRITY's handshake, which has none.
	const handshake = `rsvp.msg in {25, 26} && all _ws.expert.message == "Unknown session type"`
	if bad := p.fields("rsvp && (_ws.malformed || _ws.expert.severity >= warning) && !("+handshake+")", "frame.number", "_ws.expert.message"); bad != nil {
		p.t.Errorf("tshark objects to RSVP frames: %q", bad)
	}
	// A bad RSVP checksum is only remarked on in the text.
	if out := p.tshark("-Y", "rsvp", "-O", "rsvp"); strings.Contains(out, "[incorrect") || !strings.Contains(out, "[correct]") {
		p.t.Errorf("tshark does not find the RSVP checksums correct:\n%s", out)
	}
}

// inject sends one frame over the link between two nodes.
func (n *network) inject(from, to string, etherType uint16, payload []byte) {
	n.t.Helper()
	wire := n.tap(from, to)
	defer wire.close()
	must(n.t, wire.send(etherType, payload))
}

// tap sends frames over the link from one node to another.
type tap struct {
	socket int
	device unix.SockaddrLinklayer
	macs   []byte
}

func (n *network) tap(from, to string) *tap {
	n.t.Helper()
	end := n.Node(from).To(to)
	t := &tap{macs: slices.Concat(end.Peer.MAC, end.MAC)}
	must(n.t, n.Node(from).Do(func() error {
		ifc, err := net.InterfaceByName(end.Name)
		if err != nil {
			return err
		}
		t.device.Ifindex = ifc.Index
		t.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	return t
}

func (t *tap) send(etherType uint16, payload []byte) error {
	return unix.Sendto(t.socket, slices.Concat(t.macs, []byte{byte(etherType >> 8), byte(etherType)}, payload), 0, &t.device)
}

func (t *tap) close() { unix.Close(t.socket) }
