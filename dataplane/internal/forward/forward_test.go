package forward

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"lsrd/bpf"
	"lsrd/internal/echo"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
)

type counts = map[string]uint64

func out(branches ...fib.NHLFE) fib.Entry { return fib.Entry{Out: branches} }

func pipe(e fib.Entry) fib.Entry {
	e.TTL = mpls.Pipe
	return e
}

func sent(port int, frames ...[]byte) (o outcome) {
	o.Sent[port] = frames
	return o
}

func delivered(ip []byte) outcome { return outcome{Host: [][]byte{ip}} }

// Labels and addresses of the standard table.
const (
	swap = 100 + iota
	swapPush
	swapPushPipe
	swapToNull
	php
	phpPipe
	pop
	popPipe
	tree
	bud
	pruned
	toNarrow
	phpToNarrow
	toDown
	toUnresolved
	toAbsent
	toNoRedirect

	pipeDst, plainDst, eightDst, smallDst, treeDst = "192.0.2.17", "192.0.2.18", "192.0.2.19", "192.0.2.20", "192.0.2.21"
	exceptDst, pendingDst                          = "192.0.2.30", "192.0.2.31"
)

func (r *rig) steer(prefix string, id fib.TunnelID) {
	r.check(r.table.SetPrefix(netip.MustParsePrefix(prefix), id))
}

func (r *rig) standardTable() *rig {
	for label, e := range map[mpls.Label]fib.Entry{
		swap:         out(via(portWide, 200)),
		swapPush:     out(via(portWide, 300, 200)),
		swapPushPipe: pipe(out(via(portWide, 300, 200))),
		swapToNull:   out(via(portWide, mpls.IPv4ExplicitNull)),
		php:          out(via(portWide)),
		phpPipe:      pipe(out(via(portWide))),
		pop:          {Local: true},
		popPipe:      pipe(fib.Entry{Local: true}),
		tree:         out(via(portWide), via(portNarrow, 300, 301), via(portWide, 200)),
		bud:          {Local: true, Out: []fib.NHLFE{via(portWide), via(portNarrow, 200)}},
		pruned:       {},
		toNarrow:     out(via(portNarrow, 200)),
		phpToNarrow:  out(via(portNarrow)),
		toDown:       out(via(portDown, 200)),
		toUnresolved: out(unresolved),
		toAbsent:     out(fib.NHLFE{Via: fib.NextHop{Interface: "absent"}}),
		toNoRedirect: out(via(portNoRedirect, 200)),
	} {
		r.set(fib.ILM(label), e)
	}
	r.set(fib.FTN(1), out(via(portWide, 200)))
	r.steer("192.0.2.0/24", 1)
	r.steer("2001:db8:4::/48", 1)
	id := fib.TunnelID(1)
	for dst, e := range map[string]fib.Entry{
		pipeDst:  pipe(out(via(portWide, 200))),
		plainDst: out(via(portWide)),
		eightDst: out(via(portWide, 21, 22, 23, 24, 25, 26, 27, 28)),
		smallDst: {Out: []fib.NHLFE{via(portWide, 200)}, MTU: 1000},
		treeDst:  out(via(portWide, 200), via(portNarrow, 201)),
	} {
		id++
		r.set(fib.FTN(id), e)
		r.steer(dst+"/32", id)
	}
	r.steer(exceptDst+"/32", 0)
	r.steer(pendingDst+"/32", 99)
	return r
}

// A behaviour is what must come of one frame with the standard table.
type behaviour struct {
	name  string
	frame []byte
	want  outcome
	count counts
}

func (r *rig) expect(t *testing.T, b behaviour, do func([]byte) outcome) {
	t.Helper()
	before := r.counted()
	if diff := cmp.Diff(b.want, do(b.frame)); diff != "" {
		t.Errorf("%s (-want +got):\n%s", b.name, diff)
	}
	got := counts{}
	for name, n := range r.counted() {
		if n != before[name] {
			got[name] = n - before[name]
		}
	}
	if diff := cmp.Diff(b.count, got); diff != "" {
		t.Errorf("%s: counters (-want +got):\n%s", b.name, diff)
	}
}

func eachExecutor(t *testing.T, test func(*testing.T, *rig)) {
	for _, ex := range []executor{workersAlone, xdpSteering, xdpOffload} {
		t.Run(string(ex), func(t *testing.T) {
			r := newRig(t, ex, 1).standardTable()
			test(t, r)
			r.checkChunks()
		})
	}
}

var (
	forwarded = counts{"forwarded": 1}
	local     = counts{"delivered": 1}
)

func to(dst string, ttl uint8) []byte { return datagram{dst: dst, ttl: ttl}.bytes() }

// stateless are the behaviours that XDP executes without the workers.
func stateless() []behaviour {
	padding := make([]byte, 18)
	short := func(ttl uint8) []byte { return append(datagram{size: 28, ttl: ttl}.bytes(), padding...) }
	full := datagram{size: 1496, ttl: 64}
	var eight []lse
	for l := range uint32(8) {
		eight = append(eight, lse{21 + l, 0, 63})
	}
	beneath := slices.Repeat([]lse{{777, 1, 9}}, bpf.MaxDepth-1)
	pops := slices.Repeat([]lse{{pop, 0, 40}}, bpf.MaxDepth)
	notIP := []byte{0, 1, 2, 3}

	all := []behaviour{
		{"swap keeps the traffic class and decrements the TTL", arriving(v4(64), lse{swap, 5, 10}), sent(portWide, leaving(portWide, v4(64), lse{200, 5, 9})), forwarded},
		{"swap of TTL 2 sends TTL 1", arriving(v6(64), lse{swap, 0, 2}), sent(portWide, leaving(portWide, v6(64), lse{200, 0, 1})), forwarded},
		{"swap does not look at the payload", arriving(notIP, lse{swap, 0, 10}), sent(portWide, leaving(portWide, notIP, lse{200, 0, 9})), forwarded},
		{"swap leaves the deepest stack beneath alone", arriving(v4(64), append([]lse{{swap, 0, 10}}, beneath...)...), sent(portWide, leaving(portWide, v4(64), append([]lse{{200, 0, 9}}, beneath...)...)), forwarded},
		{"swap of a frame that fills the MTU", arriving(full.bytes(), lse{swap, 0, 10}), sent(portWide, leaving(portWide, full.bytes(), lse{200, 0, 9})), forwarded},
		{"swap and push, uniform", arriving(v4(64), lse{swapPush, 3, 10}), sent(portWide, leaving(portWide, v4(64), lse{300, 3, 9}, lse{200, 3, 9})), forwarded},
		{"swap and push, pipe", arriving(v4(64), lse{swapPushPipe, 3, 10}), sent(portWide, leaving(portWide, v4(64), lse{300, 3, 255}, lse{200, 3, 9})), forwarded},
		{"swap to explicit null", arriving(v6(64), lse{swapToNull, 2, 10}), sent(portWide, leaving(portWide, v6(64), lse{0, 2, 9})), forwarded},

		{"penultimate hop, uniform, IPv4", arriving(v4(64), lse{php, 0, 10}), sent(portWide, leaving(portWide, v4(9))), forwarded},
		{"penultimate hop, uniform, IPv6", arriving(v6(64), lse{php, 0, 10}), sent(portWide, leaving(portWide, v6(9))), forwarded},
		{"penultimate hop, uniform, a label beneath", arriving(v4(64), lse{php, 0, 10}, lse{777, 4, 60}), sent(portWide, leaving(portWide, v4(64), lse{777, 4, 9})), forwarded},
		{"penultimate hop never raises a TTL", arriving(v4(5), lse{php, 0, 250}), sent(portWide, leaving(portWide, v4(5))), forwarded},
		{"penultimate hop, pipe", arriving(v4(64), lse{phpPipe, 0, 10}), sent(portWide, leaving(portWide, v4(64))), forwarded},
		{"penultimate hop, padded", arriving(short(64), lse{php, 0, 10}), sent(portWide, leaving(portWide, short(9))), forwarded},

		{"tail, uniform, leaves the decrement to the kernel", arriving(v4(64), lse{pop, 0, 10}), delivered(v4(10)), local},
		{"tail, uniform, IPv6", arriving(v6(64), lse{pop, 0, 10}), delivered(v6(10)), local},
		{"tail, pipe, does not check the label's TTL", arriving(v4(64), lse{popPipe, 0, 1}), delivered(v4(64)), local},
		{"tail, pipe", arriving(v4(64), lse{popPipe, 0, 10}), delivered(v4(64)), local},
		{"IPv4 explicit null", arriving(v4(64), lse{0, 0, 10}), delivered(v4(10)), local},
		{"IPv6 explicit null", arriving(v6(64), lse{2, 0, 10}), delivered(v6(10)), local},
		{"label 0 over IPv6", arriving(v6(64), lse{0, 0, 10}), delivered(v6(10)), local},
		{"explicit null above a label", arriving(v4(64), lse{0, 1, 10}, lse{swap, 6, 50}), sent(portWide, leaving(portWide, v4(64), lse{200, 6, 9})), forwarded},
		{"pop then swap decrements once", arriving(v4(64), lse{pop, 0, 10}, lse{swap, 0, 50}), sent(portWide, leaving(portWide, v4(64), lse{200, 0, 9})), forwarded},
		{"pipe pop then swap", arriving(v4(64), lse{popPipe, 0, 10}, lse{swap, 0, 50}), sent(portWide, leaving(portWide, v4(64), lse{200, 0, 49})), forwarded},
		{"the deepest stack of pops", arriving(v4(64), pops...), delivered(v4(40)), local},

		{"push takes the IP precedence", arriving(datagram{ttl: 64, tos: 0xb8}.bytes()), sent(portWide, leaving(portWide, datagram{ttl: 63, tos: 0xb8}.bytes(), lse{200, 5, 63})), forwarded},
		{"push, IPv6", arriving(datagram{v6: true, ttl: 64, tos: 0xc1}.bytes()), sent(portWide, leaving(portWide, datagram{v6: true, ttl: 63, tos: 0xc1}.bytes(), lse{200, 6, 63})), forwarded},
		{"push, pipe, by the longer prefix", arriving(to(pipeDst, 64)), sent(portWide, leaving(portWide, to(pipeDst, 63), lse{200, 0, 255})), forwarded},
		{"push of no label, on an LSP of one hop", arriving(to(plainDst, 64)), sent(portWide, leaving(portWide, to(plainDst, 63))), forwarded},
		{"push of eight labels", arriving(to(eightDst, 64)), sent(portWide, leaving(portWide, to(eightDst, 63), eight...)), forwarded},
		{"push, padded", arriving(short(64)), sent(portWide, leaving(portWide, short(63), lse{200, 0, 63})), forwarded},

		{"unknown label", arriving(v4(64), lse{999, 0, 10}), outcome{}, counts{"drop_unknown_label": 1}},
		{"unknown label beneath a pop", arriving(v4(64), lse{pop, 0, 10}, lse{uint32(mpls.MaxLabel), 0, 10}), outcome{}, counts{"drop_unknown_label": 1}},
		{"implicit null on the wire", arriving(v4(64), lse{3, 0, 10}), outcome{}, counts{"drop_reserved_label": 1}},
		{"router alert at the bottom", arriving(v4(64), lse{1, 0, 10}), outcome{}, counts{"drop_reserved_label": 1}},
		{"half a label", arriving(nil, lse{swap, 0, 10})[:ethLen+2], outcome{}, counts{"drop_truncated_stack": 1}},
		{"no bottom of stack", arriving(nil, lse{swap, 0, 10}, lse{777, 0, 10}, lse{778, 0, 10})[:ethLen+11], outcome{}, counts{"drop_truncated_stack": 1}},
		{"one label too many", arriving(v4(64), append(pops, lse{pop, 0, 40})...), outcome{}, counts{"drop_stack_too_deep": 1}},
		{"port down", arriving(v4(64), lse{toDown, 0, 10}), outcome{}, counts{"drop_port_down": 1}},
		{"port absent", arriving(v4(64), lse{toAbsent, 0, 10}), outcome{}, counts{"drop_port_down": 1}},
		{"neighbour unresolved", arriving(v4(64), lse{toUnresolved, 0, 10}), outcome{}, counts{"drop_no_neighbor": 1}},
	}
	for _, d := range []datagram{{size: 28}, {size: 1495}, {tcp: true, size: 148}, {v6: true, size: 169}, {v6: true, tcp: true, size: 1496}} {
		d.ttl = 64
		frame := arriving(d.unfinished())
		d.ttl = 63
		all = append(all, behaviour{"push finishes a checksum", frame, sent(portWide, leaving(portWide, d.bytes(), lse{200, 0, 63})), forwarded})
	}
	return all
}

func TestStatelessEntries(t *testing.T) {
	eachExecutor(t, func(t *testing.T, r *rig) {
		for _, b := range stateless() {
			steered := r.steered
			r.expect(t, b, r.inject)
			if r.executor != workersAlone && (r.steered > steered) != (r.executor == xdpSteering) {
				t.Errorf("%s: went to the wrong executor", b.name)
			}
		}
	})
}

func TestEntriesForWorkers(t *testing.T) {
	var branches, budded, rooted outcome
	branches.Sent[portWide] = [][]byte{leaving(portWide, v4(9)), leaving(portWide, v4(64), lse{200, 1, 9})}
	branches.Sent[portNarrow] = [][]byte{leaving(portNarrow, v4(64), lse{300, 1, 9}, lse{301, 1, 9})}
	budded.Sent[portWide] = [][]byte{leaving(portWide, v6(9))}
	budded.Sent[portNarrow] = [][]byte{leaving(portNarrow, v6(64), lse{200, 0, 9})}
	budded.Host = [][]byte{v6(10)}
	rooted.Sent[portWide] = [][]byte{leaving(portWide, to(treeDst, 63), lse{200, 0, 63})}
	rooted.Sent[portNarrow] = [][]byte{leaving(portNarrow, to(treeDst, 63), lse{201, 0, 63})}

	eachExecutor(t, func(t *testing.T, r *rig) {
		for _, b := range []behaviour{
			{"each branch starts from the frame as it arrived", arriving(v4(64), lse{tree, 1, 10}), branches, counts{"forwarded": 3}},
			{"a bud also delivers", arriving(v6(64), lse{bud, 0, 10}), budded, counts{"forwarded": 2, "delivered": 1}},
			{"a root branches", arriving(to(treeDst, 64)), rooted, counts{"forwarded": 2}},
			{"a tree with no branch left", arriving(v4(64), lse{pruned, 0, 10}), outcome{}, counts{"drop_no_branch": 1}},
			{"a port that takes no redirect", arriving(v4(64), lse{toNoRedirect, 0, 10}), sent(portNoRedirect, leaving(portNoRedirect, v4(64), lse{200, 0, 9})), forwarded},
			{"tail of what is not IP", arriving(make([]byte, 50), lse{pop, 0, 10}), outcome{}, counts{"drop_bad_payload": 1}},
			{"penultimate hop of half an IPv6 header", arriving(v6(64)[:39], lse{php, 0, 10}), outcome{}, counts{"drop_bad_payload": 1}},
			{"router alert goes back on top", arriving(v4(64), lse{1, 2, 10}, lse{swap, 2, 50}), sent(portWide, leaving(portWide, v4(64), lse{1, 2, 9}, lse{200, 2, 9})), forwarded},
			{"router alert above what a pop exposes", arriving(v4(64), lse{1, 0, 10}, lse{php, 0, 50}, lse{777, 0, 60}), sent(portWide, leaving(portWide, v4(64), lse{1, 0, 9}, lse{777, 0, 60})), forwarded},
			{"router alert goes with the last label", arriving(v4(64), lse{1, 0, 10}, lse{php, 0, 50}), sent(portWide, leaving(portWide, v4(9))), forwarded},
			{"router alert at the tail", arriving(v4(64), lse{1, 0, 10}, lse{pop, 0, 50}), delivered(v4(10)), local},
			{"router alert counts against the MTU", arriving(make([]byte, narrowMTU-4), lse{1, 0, 9}, lse{toNarrow, 0, 9}), outcome{}, counts{"drop_too_big": 1}},
			{"tail, TTL 0", arriving(v4(64), lse{pop, 0, 0}), outcome{}, counts{"drop_ttl_expired": 1}},
			{"what is not IP expires in silence", arriving(make([]byte, 50), lse{swap, 0, 1}), outcome{}, counts{"drop_ttl_expired": 1, "icmp_withheld": 1}},
			{"what is not IP is too big in silence", arriving(make([]byte, 700), lse{toNarrow, 0, 9}), outcome{}, counts{"drop_too_big": 1}},
		} {
			r.expect(t, b, r.inject)
		}
	})
}

func TestPacketsFromTheKernel(t *testing.T) {
	r := newRig(t, workersAlone, 1).standardTable()
	taken, refused := counts{"host_received": 1, "forwarded": 1}, counts{"host_received": 1, "drop_no_tunnel": 1}
	options := datagram{ttl: 64, routerAlert: true}.bytes()
	for _, b := range []behaviour{
		{"the TTL is not decremented again", v4(64), sent(portWide, leaving(portWide, v4(64), lse{200, 0, 64})), taken},
		{"TTL 1 reaches the next hop", v6(1), sent(portWide, leaving(portWide, v6(1), lse{200, 0, 1})), taken},
		{"IPv4 options", options, sent(portWide, leaving(portWide, options, lse{200, 0, 64})), taken},
		{"no prefix", to("203.0.113.1", 64), outcome{}, refused},
		{"an exception does not loop", to(exceptDst, 64), outcome{}, refused},
		{"nor does a tunnel with no entry", to(pendingDst, 64), outcome{}, refused},
		{"router solicitations are no loss", datagram{v6: true, ttl: 255, dst: "ff02::2"}.bytes(), outcome{}, counts{"host_received": 1}},
	} {
		r.expect(t, b, r.route)
	}
}

func TestClassification(t *testing.T) {
	damaged, arp := v4(64), append(ethernet(portMAC(portIn), neighborMAC(portIn), 0x0806), make([]byte, 28)...)
	damaged[10]++
	hopByHop := func(next byte) []byte {
		ip := v6(64)
		ip[6], ip[ipv6Len] = 0, next
		return arriving(ip)
	}
	rsvp := [][]byte{
		arriving(datagram{ttl: 64, protocol: 46}.bytes()),
		arriving(datagram{ttl: 64, protocol: 46, routerAlert: true}.bytes()),
		arriving(datagram{ttl: 64, protocol: 46, v6: true}.bytes()),
		hopByHop(46),
	}
	kernels := map[string][]byte{
		"ARP":                    arp,
		"another station's":      frameOf(neighborMAC(portWide), neighborMAC(portIn), v4(64), nil),
		"multicast":              arriving(to("224.0.0.5", 64)),
		"broadcast":              arriving(to("255.255.255.255", 64)),
		"link-local":             arriving(to("169.254.0.1", 64)),
		"IPv6 link-local":        arriving(datagram{v6: true, ttl: 64, dst: "fe80::1"}.bytes()),
		"IPv6 multicast":         arriving(datagram{v6: true, ttl: 64, dst: "ff0e::1"}.bytes()),
		"IPv6 link-local source": arriving(datagram{v6: true, ttl: 64, src: "fe80::1"}.bytes()),
		"loopback source":        arriving(datagram{ttl: 64, src: "127.0.0.1"}.bytes()),
		"IPv4 options":           arriving(datagram{ttl: 64, routerAlert: true}.bytes()),
		"hop-by-hop options":     hopByHop(17),
		"bad header checksum":    arriving(damaged),
		"cut short":              arriving(v4(64)[:99]),
		"super-frame":            arriving(datagram{ttl: 64, tcp: true, size: 3000}.bytes()),
		"exception":              arriving(to(exceptDst, 64)),
		"tunnel with no entry":   arriving(to(pendingDst, 64)),
	}
	passed := func(name string, frame []byte) behaviour {
		return behaviour{name, frame, outcome{Passed: [][]byte{frame}}, counts{}}
	}
	for _, ex := range []executor{xdpSteering, xdpOffload} {
		t.Run(string(ex), func(t *testing.T) {
			r := newRig(t, ex, 1).standardTable()
			r.expect(t, passed("no prefix", arriving(to("203.0.113.1", 64))), r.inject)
			r.steer("0.0.0.0/0", 1)
			r.steer("::/0", 1)
			for _, frame := range rsvp {
				r.expect(t, passed("RSVP", frame), r.inject)
			}
			r.expect(t, passed("labelled for another station", frameOf(neighborMAC(portWide), neighborMAC(portIn), v4(64), []lse{{swap, 0, 9}})), r.inject)
			r.expect(t, behaviour{"longer than a chunk", arriving(make([]byte, 2000), lse{tree, 0, 9}), outcome{}, counts{"drop_frame_too_long": 1}}, r.inject)

			r.setPort(portIn, bpf.PortEdge)
			for name, frame := range kernels {
				r.expect(t, passed(name, frame), r.inject)
			}
			for _, frame := range rsvp {
				r.expect(t, behaviour{"RSVP on an edge", frame, outcome{}, counts{"drop_edge_rsvp": 1}}, r.inject)
			}
			r.expect(t, behaviour{"labelled on an edge", arriving(v4(64), lse{swap, 0, 9}), outcome{}, counts{"drop_edge_labelled": 1}}, r.inject)
			wrong := func(ttl uint8) []byte { return datagram{ttl: ttl}.unfinished() }
			r.expect(t, behaviour{"a physical port's checksums are not touched", arriving(wrong(64)), sent(portWide, leaving(portWide, wrong(63), lse{200, 0, 63})), forwarded}, r.inject)
		})
	}
}

func TestRouterAlertStopsAnEchoRequest(t *testing.T) {
	request := echo.Datagram{From: netip.MustParseAddrPort("10.0.0.9:4000"), To: netip.MustParseAddrPort("127.0.0.1:3503"), TTL: 1}.Marshal()
	eachExecutor(t, func(t *testing.T, r *rig) {
		r.expect(t, behaviour{"request", arriving(request, lse{1, 0, 9}, lse{swap, 0, 9}), outcome{}, counts{"probes_received": 1}}, r.inject)
	})
}
