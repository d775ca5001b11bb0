package netns

import (
	"bytes"
	byteorder "encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"lsrd/internal/checksum"
	"lsrd/internal/control"
	"lsrd/internal/lab/ns"
	"lsrd/internal/lab/traffic"
	"lsrd/internal/mpls"
	"lsrd/internal/testenv"
	"lsrd/internal/units"
)

// B is flooded: by A and C, over the links of its LSPs, and by F, which runs no
// daemon. A flood outlasts BFD's detection time and Hello's.
const floodLab = `
defaults:
  glrp: {enabled: true}
  rsvp: {refresh: 1s, hello: 500ms}
routers:
  A:
    lsps:
      - {name: plain, to: C, path: [B], prefixes: [plain]}
      - {name: gold, to: C, path: [B], glrp-level: 4, prefixes: [gold]}
  B:
    rsvp: {max-neighbor-lsps: 500}
  C:
  F:
hosts: [h1, plain, gold]
link-defaults: {interface: {bfd: {interval: 100ms, multiplier: 6}}}
links: [[F, B], [h1, A], [A, B], [B, C], [C, plain], [C, gold]]
`

const (
	floodTime   = 3 * time.Second
	floodFrames = 120_000

	// floodRoom bounds what a flood adds to B's memory. Most of it is garbage, which
	// the collector lets pile up in a burst. floodResidue may stay afterwards.
	floodRoom    = 128 << 20
	floodResidue = 2 << 20
)

// flood is what a neighbour sends B, and the counters in which B must account for it.
type flood struct {
	name, from string
	etherType  uint16
	payload    func(i int) []byte
	counters   []string
}

func TestFloods(t *testing.T) {
	lab := startAlone(t, floodLab, "F")
	for _, r := range floodedRouters {
		must(t, lab.Daemon(r).Favour())
	}
	lab.waitLSPs()
	lab.run("B", "ip address add 10.200.0.1/16 dev to-F")
	for _, f := range lab.floods() {
		if !t.Run(f.name, func(t *testing.T) { (&network{lab.Lab, t}).withstands(f) }) {
			t.FailNow() // the lab may be left broken
		}
	}
}

var floodedRouters = []string{"A", "B", "C"}

func (n *network) floods() []flood {
	addr := func(router, peer string) netip.Addr { return n.Node(router).To(peer).Addr4.Addr() }
	tail, greq := n.Node("C").Addr4, n.captureGReq()
	label := *n.waitLSP("B", "plain", isUp).InLabel
	udp := ipPacket(n.Node("h1").Addr4, n.Node("plain").Addr4, unix.IPPROTO_UDP, make([]byte, 64))
	labelled := func(l mpls.Label, ttl uint8) []byte {
		return append(be.AppendUint32(nil, uint32(mpls.NewLSE(l, 0, true, ttl))), udp...)
	}
	toB := func(from string, message []byte) []byte {
		return ipPacket(addr(from, "B"), addr("B", from), unix.IPPROTO_RSVP, message)
	}
	return []flood{
		{"new LSPs", "F", unix.ETH_P_IP, func(i int) []byte { return toB("F", newPath(addr("F", "B"), tail, i)) },
			[]string{"rsvp_discard_rate", "rsvp_refused_limit"}},
		{"new LSPs beside those that are up", "A", unix.ETH_P_IP, func(i int) []byte { return toB("A", newPath(addr("A", "B"), tail, i)) },
			[]string{"rsvp_discard_rate"}},
		{"malformed RSVP", "A", unix.ETH_P_IP, func(i int) []byte {
			return toB("A", rsvpMessage(msgPath, be.AppendUint32(nil, uint32(i))))
		}, []string{"rsvp_discard_malformed"}},
		{"GReqs from the next gossip router", "C", unix.ETH_P_IP, func(i int) []byte { return toB("C", greedy(greq, i)) },
			[]string{"rsvp_greq_obeyed", "glrp_deferred"}},
		{"GReqs from another router", "F", unix.ETH_P_IP, func(i int) []byte { return toB("F", greedy(greq, i)) },
			[]string{"rsvp_discard_rate", "rsvp_discard_not_gossip_neighbor"}},
		{"expired TTLs", "A", unix.ETH_P_MPLS_UC, func(int) []byte { return labelled(label, 1) },
			[]string{"drop_ttl_expired", "icmp_rate_limited"}},
		{"unknown labels", "A", unix.ETH_P_MPLS_UC, func(i int) []byte { return labelled(mpls.Label(16+i%900), 64) },
			[]string{"drop_unknown_label"}},
		// This one is last, since the sessions to its neighbours stay for a minute.
		{"more neighbours than BFD has sessions", "F", unix.ETH_P_IP, func(i int) []byte {
			i %= 260
			return toB("F", newPath(netip.AddrFrom4([4]byte{10, 200, byte(1 + i/200), byte(1 + i%200)}), n.Node("B").Addr4, i))
		}, []string{"rsvp_rx_path"}},
	}
}

// withstands requires that a flood is counted, takes no LSP or BFD session down,
// leaves the LSPs carrying traffic, and costs B bounded memory, and that not for long.
func (n *network) withstands(f flood) {
	rate := "5000"
	if slices.Contains(f.counters, "rsvp_discard_rate") {
		rate = "1000" // which even a slow machine exceeds
	}
	n.amend("B", "rsvp: {max-message-rate: "+rate+"}")
	established, counted := n.established(), query(n, "B", (*control.Client).Counters)
	held := query(n, "B", (*control.Client).Resources)

	var gold traffic.Result
	plain := n.during(n.udp("h1", "plain", 500), func() {
		gold = n.during(n.udp("h1", "gold", 500), func() { n.t.Logf("%d frames", n.send(f)) })[0]
	})[0]
	// The flood shares links and rings with them, so they may lose some.
	for name, r := range map[string]traffic.Result{"plain": plain, "gold": gold} {
		if n.t.Logf("%s: %v", name, r); r.Lost > r.Sent/2 || r.Duplicated+r.Corrupt > 0 {
			n.t.Errorf("%s did not get through", name)
		}
	}
	if lost := n.counter("B", "stream_events_lost"); lost > 0 {
		n.t.Errorf("%d of the streams' events were crowded out", lost)
	}
	for _, name := range f.counters {
		n.waitCounter("B", name, counted[name]+100)
	}

	process, err := procfs.NewProc(n.Daemon("B").PID())
	must(n.t, err)
	status, err := process.NewStatus()
	must(n.t, err)
	if n.t.Logf("B had %d MiB, and has had %d at most", held.ResidentBytes>>20, status.VmHWM>>20); int(status.VmHWM) > held.ResidentBytes+floodRoom {
		n.t.Error("that is too much")
	}
	eventually(n.t, func() error {
		time.Sleep(100 * time.Millisecond) // each look costs a collection
		now := query(n, "B", (*control.Client).Resources)
		return expect(now.LSPStates == 2 && now.FramesLost == 0 && now.HeapBytes <= held.HeapBytes+floodResidue, "B holds %+v\nand held %+v", now, held)
	})
	if now := n.established(); !slices.Equal(now, established) {
		n.t.Errorf("before: %q\nafter:  %q", established, now)
	}
	n.carries("h1", "plain")
	n.carries("h1", "gold")
}

// established waits for the LSPs and the BFD sessions along them, and says since
// when each has been up.
func (n *network) established() (all []string) {
	for _, r := range floodedRouters {
		for _, name := range []string{"plain", "gold"} {
			all = append(all, fmt.Sprint(name, " on ", r, " ", n.waitLSP(r, name, isUp).Since))
		}
	}
	for _, link := range [][2]string{{"A", "B"}, {"B", "A"}, {"B", "C"}, {"C", "B"}} {
		eventually(n.t, func() error {
			for _, s := range query(n, link[0], (*control.Client).BFD) {
				if s.Interface == "to-"+link[1] && s.State == "up" {
					all = append(all, fmt.Sprint("BFD ", link, " ", s.Since))
					return nil
				}
			}
			return fmt.Errorf("BFD from %s to %s is not up", link[0], link[1])
		})
	}
	return all
}

// send spreads a flood over floodTime, and returns how many frames there was time for.
func (n *network) send(f flood) (sent int) {
	wire := n.tap(f.from, "B")
	defer wire.close()
	must(n.t, ns.OnOwnThread(func() error {
		_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), -10) // ahead of the machine's other work, where that is allowed
		for began := time.Now(); sent < floodFrames && time.Since(began) < floodTime; sent++ {
			if err := wire.send(f.etherType, f.payload(sent)); err != nil && !errors.Is(err, unix.ENOBUFS) { // a full link
				return err
			}
			if sent%200 == 0 {
				time.Sleep(floodTime/floodFrames*time.Duration(sent) - time.Since(began))
			}
		}
		return nil
	}))
	return sent
}

// captureGReq returns a GReq that C has sent B, for a packet that B has.
func (n *network) captureGReq() (message []byte) {
	stop := n.capture("B", "C")
	n.setLoss("B", "C", 5*units.Percent)
	n.during(n.udp("h1", "gold", 2000), func() { n.waitCounter("B", "rsvp_greq_obeyed", 3) })
	n.setLoss("B", "C", 0)
	for _, frame := range testenv.ReadPcap(n.t, stop().path) {
		if ip := frame.IPv4(); ip != nil && ip[9] == unix.IPPROTO_RSVP && ip[ip[0]&15*4+1] == msgHello && bytes.Contains(ip, gReqKind) {
			message = ip[ip[0]&15*4:]
		}
	}
	if message == nil {
		n.t.Fatal("no GReq was captured")
	}
	return message
}

var be = byteorder.BigEndian

const msgHello = 20

// gReqKind is a GReq's class and C-Type, and the enterprise number.
var gReqKind = []byte{254, 3, 0, 0, 0x7e, 0xd9}

// greedy returns a GReq like the one given that asks for as much as one can, and
// claims that all earlier repairs were lost. docs/wire-format.md has the fields.
func greedy(message []byte, i int) []byte {
	m := slices.Clone(message)
	afterFEC := m[bytes.Index(m, gReqKind)+len(gReqKind)+20:]
	be.PutUint32(afterFEC[16:], uint32(1+i)) // the last probe
	be.PutUint16(afterFEC[21:], 4096)        // the first run's count
	return rsvpMessage(msgHello, m[8:])
}

// newPath returns the Path of LSP number i, which lives for half a second.
func newPath(hop, tail netip.Addr, i int) []byte {
	object := func(class, cType byte, words ...uint32) []byte {
		b := []byte{0, byte(4 + 4*len(words)), class, cType}
		for _, w := range words {
			b = be.AppendUint32(b, w)
		}
		return b
	}
	word := func(a netip.Addr) uint32 { return be.Uint32(a.AsSlice()) }
	const sender = 198<<24 | 18<<16
	return rsvpMessage(msgPath, slices.Concat(
		object(1, 7, word(tail), 1, sender+uint32(i)), // SESSION
		object(3, 1, word(hop), 0),                    // RSVP_HOP
		object(5, 1, 100),                             // TIME_VALUES
		object(19, 1, unix.ETH_P_IP),                  // LABEL_REQUEST
		object(11, 7, sender+uint32(i), 1),            // SENDER_TEMPLATE
		object(12, 2, 7, 1<<24|6, 127<<24|5, 0, math.Float32bits(1500), 0, 0, 1500))) // SENDER_TSPEC
}

const maxTTL = 255

func rsvpMessage(kind byte, objects []byte) []byte {
	const versionAndFlags = 0x11 // with refresh reduction, like the real neighbours
	m := append([]byte{versionAndFlags, kind, 0, 0, maxTTL, 0, 0, 0}, objects...)
	be.PutUint16(m[6:], uint16(len(m)))
	be.PutUint16(m[2:], checksum.Of(m))
	return m
}

func ipPacket(from, to netip.Addr, protocol byte, payload []byte) []byte {
	header := slices.Concat([]byte{0x45, 0, 0, 0, 0, 0, 0, 0, maxTTL, protocol, 0, 0}, from.AsSlice(), to.AsSlice())
	be.PutUint16(header[2:], uint16(len(header)+len(payload)))
	be.PutUint16(header[10:], checksum.Of(header))
	return append(header, payload...)
}
