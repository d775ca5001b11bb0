package rsvp_test

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/seq"
	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
	"lsrd/rsvp/internal/wire"
)

var glrpOn = rsvp.GLRPSettings{Enabled: true, Buffer: units.MiB, Budget: 10 * units.Percent, MaxDiameter: 8}

// startGossip is startExtended with GLRP on at some routers.
func startGossip(t *testing.T, routers string, chains ...string) *lab {
	l := startExtended(t, chains...)
	l.setGLRP(routers, func(*rsvp.GLRPSettings) {})
	return l
}

func (l *lab) setGLRP(routers string, edit func(*rsvp.GLRPSettings)) {
	for _, name := range routers {
		l.r(name).Configure(func(s *rsvp.Settings) {
			s.GLRP = glrpOn
			edit(&s.GLRP)
		})
	}
}

func privileged(t rsvp.Tunnel, level uint8) rsvp.Tunnel {
	t.GLRP.Level = level
	return t
}

// loseOnce has a link, named as "A>B", lose the first copy of some packets.
func (l *lab) loseOnce(link string, numbers ...seq.Num) {
	l.DataTap = func(from *sim.Port, data []byte) bool {
		p, err := seq.Parse(data)
		if err != nil || from.String() != link || p.Type() == seq.Control || !slices.Contains(numbers, p.ID().Num) {
			return true
		}
		numbers = slices.DeleteFunc(numbers, func(n seq.Num) bool { return n == p.ID().Num })
		return false
	}
}

// loseAtRandom has every link lose a share of the data and of RSVP. It returns
// the count of data packets lost.
func (l *lab) loseAtRandom(share float64) *uint64 {
	rng, lost := rand.New(rand.NewPCG(1, 2)), new(uint64)
	for _, link := range l.Links {
		link.Change(func(s *sim.LinkSpec) { s.Faults.Loss = share })
	}
	l.DataTap = func(_ *sim.Port, data []byte) bool {
		if rng.Float64() >= share {
			return true
		}
		if p, err := seq.Parse(data); err != nil || p.Type() != seq.Control {
			*lost++
		}
		return false
	}
	return lost
}

// flow sends packets into tunnel 1, 100 µs apart, and calls each of changes at
// even intervals. It returns, by tail, the places of the packets as they arrived.
func (l *lab) flow(count int, changes ...func()) map[string][]int {
	places, arrived := map[*sim.Probe]int{}, map[string][]int{}
	l.Delivered = func(at *sim.Router, p *sim.Probe) { arrived[at.Name] = append(arrived[at.Name], places[p]) }
	for i := range count {
		if step := count / (len(changes) + 1); i%step == 0 && i > 0 && i/step <= len(changes) {
			changes[i/step-1]()
		}
		places[l.r('A').SendSized(1, 200)] = i
		l.Run(100 * time.Microsecond)
	}
	l.Run(2 * time.Second)
	return arrived
}

// wantInOrder requires that count packets arrived, once each and in order.
func (l *lab) wantInOrder(arrived []int, count int) {
	l.t.Helper()
	if len(arrived) != count || !slices.IsSorted(arrived) || len(slices.Compact(arrived)) != count {
		l.t.Fatalf("%d of %d packets arrived; in order: %v", len(arrived), count, slices.IsSorted(arrived))
	}
}

func (l *lab) glrpCount(routers, name string) (total uint64) {
	for _, at := range routers {
		total += l.r(at).Counters(l.status(at, 1).Key)["glrp_"+name]
	}
	return total
}

func (l *lab) wantGLRPCount(routers, name string, want uint64) {
	l.t.Helper()
	if got := l.glrpCount(routers, name); got != want {
		l.t.Errorf("glrp_%s at %s is %d, want %d", name, routers, got, want)
	}
}

// wantGPlane checks each router's partners, given as "A<C>E" for C between A and E.
func (l *lab) wantGPlane(rows string) {
	l.t.Helper()
	name := func(id netip.Addr) string {
		if i := slices.IndexFunc(l.Routers, func(r *sim.Router) bool { return r.ID == id }); i >= 0 {
			return l.Routers[i].Name
		}
		return ""
	}
	var got []string
	for _, r := range l.Routers {
		if g := l.status(rune(r.Name[0]), 1).GLRP; g != nil && g.Gossip {
			row := name(g.Previous) + "<" + r.Name + ">"
			for _, next := range g.Next {
				row += name(next)
			}
			got = append(got, row)
		}
	}
	if strings.Join(got, " ") != rows {
		l.t.Fatalf("the GPlane is %q, want %q", got, rows)
	}
}

func TestGPlaneSkipsOtherRouters(t *testing.T) {
	l := startGossip(t, "ADE", "ABCDE")
	l.r('C').Configure(func(s *rsvp.Settings) { s.Extensions = false })
	l.signal(privileged(l.tunnel(1, 10, "BCDE"), 4))
	l.wantGPlane("<A>D A<D>E D<E>")
	if l.r('B').FIB[l.status('B', 1).Key].Stages != nil {
		t.Error("a router without GLRP has stages")
	}
	l.loseOnce("B>C", 0, 50, 99)
	l.wantInOrder(l.flow(100)["E"], 100)
	l.wantGLRPCount("D", "repaired_d1", 3)
	l.wantGLRPCount("E", "lost", 0)

	l.lossless(1, "E", func() { l.setGLRP("B", func(*rsvp.GLRPSettings) {}) })
	l.wantGPlane("<A>B A<B>D B<D>E D<E>")
	l.lossless(1, "E", func() { l.setGLRP("BD", func(s *rsvp.GLRPSettings) { s.Enabled = false }) })
	l.wantGPlane("<A>E A<E>")
}

func TestGLRPRepairsEachLossOnce(t *testing.T) {
	l := startGossip(t, "ABDE", "ABCDE")
	l.setGLRP("ABDE", func(s *rsvp.GLRPSettings) { s.Budget = 50 * units.Percent })
	l.signal(privileged(l.tunnel(1, 10, "BCDE"), 1))
	lost := l.loseAtRandom(0.04)
	l.wantInOrder(l.flow(5000)["E"], 5000)
	l.wantGLRPCount("ABDE", "retransmitted", *lost)
}

func TestGLRPDiameters(t *testing.T) {
	for small, counter := range map[string]string{"": "repaired_d1", "C": "repaired_d2", "BC": "repaired_d3", "ABC": "given_up"} {
		l := startGossip(t, "ABCD", "ABCD")
		l.setGLRP(small, func(s *rsvp.GLRPSettings) { s.Buffer = units.KiB })
		l.signal(privileged(l.tunnel(1, 10, "BCD"), 1))
		l.loseOnce("C>D", 100)
		var meanwhile uint64
		arrived := l.flow(2000, func() { meanwhile = l.r('D').Counters(l.status('D', 1).Key)["sequenced_in_order"] })["D"]
		l.wantGLRPCount("D", counter, 1)
		l.wantInOrder(arrived, 2000-int(l.glrpCount("D", "given_up")))
		if meanwhile < 900 {
			t.Errorf("%s: the tail still waited after 90 ms", counter)
		}
	}
}

func TestGLRPDeliversAtOnce(t *testing.T) {
	l := startGossip(t, "AB", "AB")
	tunnel := privileged(l.tunnel(1, 10, "B"), 1)
	tunnel.GLRP.AtOnce = true
	l.signal(tunnel)
	l.loseOnce("A>B", 10)
	arrived := l.flow(100)["B"]
	if arrived[10] != 11 {
		t.Errorf("packet 11 waited for packet 10: %v", arrived)
	}
	slices.Sort(arrived)
	l.wantInOrder(arrived, 100)
}

func TestGLRPSharesTheBufferByLevel(t *testing.T) {
	l := startGossip(t, "ABC", "ABC")
	var tunnels []rsvp.Tunnel
	for id := range fib.TunnelID(20) {
		tunnels = append(tunnels, privileged(l.tunnel(id+1, 1, "BC"), uint8(id+1)))
	}
	l.signal(tunnels...)
	total, unit := 0, l.status('B', 1).GLRP.Buffer
	for _, tunnel := range tunnels {
		share := l.r('B').FIB[l.status('B', tunnel.ID).Key].Stages.Repair.Buffer
		if total += share; share != unit*int(tunnel.GLRP.Level) {
			t.Errorf("level %d has %d bytes, and level 1 has %d", tunnel.GLRP.Level, share, unit)
		}
	}
	if total > int(glrpOn.Buffer) || total < int(glrpOn.Buffer)*4/5 {
		t.Errorf("%d bytes are shared out", total)
	}
	l.signal(tunnels[0])
	if share := l.status('B', 1).GLRP.Buffer; share != int(glrpOn.Buffer) {
		t.Errorf("the only LSP has %d bytes", share)
	}
}

func TestGLRPSwitchesOnPastItsThreshold(t *testing.T) {
	l := startGossip(t, "AC", "ABC")
	l.setGLRP("B", func(s *rsvp.GLRPSettings) { s.Enabled, s.Threshold = false, 50*units.Percent })
	tunnel := privileged(l.tunnel(1, 10, "BC"), 1)
	l.signal(tunnel, l.tunnel(2, 30, "BC"))
	l.wantGPlane("<A>C A<C>")
	l.lossless(1, "C", func() { l.r('A').SetTunnels(tunnel, l.tunnel(2, 45, "BC")) })
	l.wantGPlane("<A>B A<B>C B<C>")
	l.lossless(1, "C", func() { l.r('A').SetTunnels(tunnel) })
	l.wantGPlane("<A>C A<C>")
}

func TestGLRPWithoutItsEnds(t *testing.T) {
	for routers, notice := range map[string]string{
		"ABCD": "", "BCD": "off here:", "ABC": "off at the tail", "BC": "off here and at the tail",
	} {
		l := startGossip(t, routers, "ABCD")
		l.signal(privileged(l.tunnel(1, 10, "BCD"), 1))
		if reason := l.status('A', 1).Reason; !strings.Contains(reason, notice) || notice == "" && reason != "" {
			t.Errorf("with GLRP at %s the head says %q", routers, reason)
		}
		l.loseOnce("B>C", 10)
		l.wantInOrder(l.flow(100)["D"], 100)
	}
	l := startGossip(t, "", "AB")
	l.signal(privileged(l.tunnel(1, 10, "B"), 1))
	l.wantReason('A', 1, true, "nothing is repaired")
}

func TestGLRPRepairsOnlyTheBranchThatLost(t *testing.T) {
	for _, routers := range []string{"ABCD", "ACD"} {
		l := startGossip(t, routers, "ABC", "BD")
		l.signal(privileged(l.tunnel(1, 10, "BC", "BD"), 1))
		l.loseOnce("B>D", 10, 99)
		arrived := l.flow(100)
		l.wantInOrder(arrived["C"], 100)
		l.wantInOrder(arrived["D"], 100)
		// A router without GLRP copies a retransmission to both branches.
		if extra := l.r('C').Counters(l.status('C', 1).Key)["sequenced_duplicates"]; (extra == 0) != (routers == "ABCD") {
			t.Errorf("with GLRP at %s the other leaf got %d more", routers, extra)
		}
	}
}

func TestGLRPThroughMakeBeforeBreak(t *testing.T) {
	l := startGossip(t, "ABCD", "ABC", "ADC")
	l.links["AB"].Change(func(s *sim.LinkSpec) { s.Delay = 20 * time.Millisecond })
	l.signal(privileged(l.tunnel(1, 10, "BC"), 1))
	l.loseOnce("D>C", 1500)
	move := func() { l.r('A').SetTunnels(privileged(l.tunnel(1, 10, "DC"), 2)) }
	l.wantInOrder(l.flow(2000, move)["C"], 2000)
}

// firstGReq returns a request that C sends in the repair of one loss.
func (l *lab) firstGReq() (found []byte) {
	l.Tap = func(from *sim.Router, p rsvp.Packet) bool {
		if found == nil && from == l.r('C') && bytes.Contains(p.Data, []byte{254, 3, 0, 0, 0x7e, 0xd9}) {
			found = p.Data
		}
		return true
	}
	l.loseOnce("B>C", 10)
	l.wantInOrder(l.flow(100)["C"], 100)
	return found
}

// replay gives A a message again, from src and on the link to a neighbour.
func (l *lab) replay(packet []byte, src netip.Addr, link string) {
	ip, message, err := wire.ParseEnvelope(packet)
	if ip.Src = src; err == nil {
		packet, err = ip.Append(nil, message)
	}
	if err != nil {
		l.t.Fatal(err)
	}
	l.r('A').Do(func(e *rsvp.Engine, now time.Time) {
		e.Receive(now, rsvp.Packet{Interface: l.links[link].Ports[0].Name, Data: packet})
	})
	l.Run(time.Second)
}

func TestGLRPObeysOnlyTheNextGossipHop(t *testing.T) {
	l := startGossip(t, "AC", "ABC", "AX")
	l.signal(privileged(l.tunnel(1, 10, "BC"), 1))
	request := l.firstGReq()
	want := func(counter string, n uint64) {
		t.Helper()
		if got := l.r('A').Engine.Counters()[counter]; got != n {
			t.Errorf("%s is %d, want %d", counter, got, n)
		}
	}
	l.replay(request, l.r('B').ID, "AB")
	l.replay(request, l.links["AB"].Ports[1].Addr, "AB")
	want("discard_not_gossip_neighbor", 2)
	want("greq_obeyed", 1)
	l.replay(request, l.r('C').ID, "AB")
	want("greq_obeyed", 2)

	keys := []rsvp.Key{{ID: 1, Algorithm: rsvp.HMACSHA256, Secret: []byte("one key for both links")}}
	for _, link := range []string{"AB", "BC"} {
		l.links[link].Change(func(s *sim.LinkSpec) { s.Keys = keys })
	}
	l.Run(5 * time.Second)
	l.replay(request, l.r('C').ID, "AB")
	want("discard_unsigned", 1)
	l.replay(request, l.r('C').ID, "AX")
	want("discard_not_gossip_neighbor", 3)
	want("greq_obeyed", 2)

	l.loseOnce("B>C", 110)
	l.wantInOrder(l.flow(100)["C"], 100)
}
