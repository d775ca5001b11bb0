package rsvp_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/seq"
	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
	"lsrd/rsvp/internal/wire"
)

// butterfly has tunnel 1 from A to C and tunnel 2 from B to D. E encodes and S
// splits; A's side copies go to D, and B's to C.
type butterfly struct {
	*lab
	// trunk is the routers from E to S, and side those between A and D.
	trunk, side string
}

const hold = 10 * time.Millisecond

// newButterfly has room for one flow of 10 Mbit/s on the trunk. X and Y, if
// they are there, have the extensions off.
func newButterfly(t testing.TB, trunk, side string) *butterfly {
	b := &butterfly{startExtended(t, "AE", "BE", trunk, "SC", "SD", "A"+side+"D", "BC"), trunk, side}
	for _, name := range "XY" {
		if r := b.r(name); r != nil {
			r.Configure(func(s *rsvp.Settings) { s.Extensions = false })
		}
	}
	b.setTrunk(12)
	return b
}

func (b *butterfly) setTrunk(mbit units.Rate) {
	for i := range len(b.trunk) - 1 {
		b.links[b.trunk[i:i+2]].Change(func(s *sim.LinkSpec) { s.Bandwidth = mbit * units.Mbit })
	}
}

func (b *butterfly) delay(link string, d time.Duration) {
	b.links[link].Change(func(s *sim.LinkSpec) { s.Delay = d })
}

// Odd tunnels are A's, and even ones B's.
func sourceOf(id fib.TunnelID) rune { return rune("BA"[id%2]) }
func sinkOf(id fib.TunnelID) rune   { return rune("DC"[id%2]) }

func (b *butterfly) plain(id fib.TunnelID) rsvp.Tunnel {
	return b.tunnel(id, 10, b.trunk+string(sinkOf(id)))
}

func (b *butterfly) coded(id fib.TunnelID) rsvp.Tunnel {
	t := b.tunnel(id, 10, b.trunk+string(sinkOf(id)), []string{"C", b.side + "D"}[id%2])
	t.Coding = rsvp.Coding{At: []netip.Addr{b.r('E').ID}, Decoders: []netip.Addr{t.Leaves[1].To}, Hold: hold}
	return t
}

// set gives the head of these tunnels just them, and the network a while.
func (b *butterfly) set(tunnels ...rsvp.Tunnel) {
	b.r(sourceOf(tunnels[0].ID)).SetTunnels(tunnels...)
	b.Run(2 * time.Second)
}

func (b *butterfly) pairUp() *butterfly {
	b.set(b.coded(1))
	b.set(b.coded(2))
	b.wantPair(1, 2)
	return b
}

func (b *butterfly) wantPair(first, second fib.TunnelID) {
	b.t.Helper()
	for id, partner := range map[fib.TunnelID]fib.TunnelID{first: second, second: first} {
		for at, role := range map[rune]string{sourceOf(id): "head", 'E': "encoder", 'S': "splitter", sinkOf(id): "decoder", sinkOf(partner): "side-copy"} {
			want := rsvp.CodingStatus{Role: role, Active: true, Partner: rsvp.Partner{From: b.r(sourceOf(partner)).ID, Name: fib.FTN(partner).String()}}
			if s := b.status(at, id); s.Coding != want || s.Reason != "" {
				b.t.Fatalf("tunnel %d at %c: %+v, reason %q; want %+v", id, at, s.Coding, s.Reason, want)
			}
		}
	}
}

func (b *butterfly) wantKbit(link string, kbit units.Rate) {
	b.t.Helper()
	if got := b.reserved(link); got != kbit*units.Kbit {
		b.t.Fatalf("%s has reserved %v, want %d kbit", link, got, kbit)
	}
}

func (b *butterfly) counter(at rune, id fib.TunnelID, name string) uint64 {
	return b.r(at).Counters(b.status(at, id).Key)[name]
}

// flowLog is what became of the packets of one tunnel.
type flowLog struct {
	sent, arrived, reordered int
	longest                  time.Duration
}

// send sends a packet of a random size into each tunnel every 2 ms, for
// two seconds, with a change after 100 ms. None may be delivered twice or
// elsewhere than at its tail; the simulator checks its bytes.
func (b *butterfly) send(change func(), ids ...fib.TunnelID) map[fib.TunnelID]*flowLog {
	b.t.Helper()
	type packet struct {
		id fib.TunnelID
		at time.Time
	}
	rng, packets := rand.New(rand.NewPCG(1, 2)), map[*sim.Probe]packet{}
	logs, latest := map[fib.TunnelID]*flowLog{}, map[fib.TunnelID]time.Time{}
	b.Delivered = func(r *sim.Router, p *sim.Probe) {
		sent := packets[p]
		if r != b.r(sinkOf(sent.id)) || len(p.Delivered) > 1 {
			b.t.Fatalf("a packet of tunnel %d was delivered at %v", sent.id, p.Delivered)
		}
		log := logs[sent.id]
		log.arrived, log.longest = log.arrived+1, max(log.longest, b.Now().Sub(sent.at))
		if sent.at.Before(latest[sent.id]) {
			log.reordered++
		}
		latest[sent.id] = sent.at
	}
	for _, id := range ids {
		logs[id] = new(flowLog)
	}
	for i := range 1000 {
		if i == 50 && change != nil {
			change()
		}
		for _, id := range ids {
			if head := b.r(sourceOf(id)); head.FIB[fib.FTN(id)].Out != nil {
				packets[head.SendSized(id, 20+rng.IntN(200))] = packet{id, b.Now()}
				logs[id].sent++
			}
		}
		b.Run(2 * time.Millisecond)
	}
	b.Run(time.Second)
	return logs
}

func (b *butterfly) wantPerfect(logs ...*flowLog) {
	b.t.Helper()
	for _, log := range logs {
		if log.sent == 0 || log.arrived != log.sent || log.reordered != 0 {
			b.t.Fatalf("%+v", *log)
		}
	}
}

func TestCodedPairSharesOneReservation(t *testing.T) {
	for _, shape := range [][2]string{{"ES", ""}, {"EXS", "Y"}, {"EMS", "N"}} {
		t.Run(shape[0], func(t *testing.T) {
			b := newButterfly(t, shape[0], shape[1]).pairUp()
			for _, link := range []string{"AE", "BE", b.trunk[:2], b.trunk[len(b.trunk)-2:], "SC", "SD", "BC"} {
				b.wantKbit(link, 10200)
			}
			crossed := 0
			b.DataTap = func(from *sim.Port, _ []byte) bool {
				if from.Router == b.r('E') {
					crossed++
				}
				return true
			}
			logs := b.send(nil, 1, 2)
			b.wantPerfect(logs[1], logs[2])
			if decoded := b.counter('C', 1, "coding_received_coded"); crossed != 1000 || decoded != 1000 {
				t.Errorf("%d packets crossed the trunk, and %d were decoded", crossed, decoded)
			}

			// The larger bandwidth counts, whichever LSP has it.
			for _, id := range []fib.TunnelID{2, 1} {
				smaller := b.coded(id)
				smaller.Bandwidth /= 2
				for _, next := range []rsvp.Tunnel{smaller, b.coded(id)} {
					logs = b.send(func() { b.r(sourceOf(id)).SetTunnels(next) }, 1, 2)
					b.wantPerfect(logs[1], logs[2])
					b.Run(2 * time.Second)
					b.wantPair(1, 2)
					b.wantKbit(b.trunk[len(b.trunk)-2:], 10200)
					b.wantKbit("S"+string(sinkOf(id)), next.Bandwidth*102/100/units.Kbit)
				}
			}
		})
	}
}

func TestPartnerOutlivesTeardown(t *testing.T) {
	for _, gone := range []fib.TunnelID{1, 2} {
		for _, trunk := range []string{"ES", "EXS"} {
			t.Run(fmt.Sprint(trunk, gone), func(t *testing.T) {
				b, stays := newButterfly(t, trunk, "Y").pairUp(), 3-gone
				// Data is queued on the trunk and the side paths, and RSVP is not.
				b.DataQueue = 40 * time.Millisecond
				b.wantPerfect(b.send(func() { b.r(sourceOf(gone)).SetTunnels() }, 1, 2)[stays])
				b.DataQueue = 0
				if log := b.send(nil, stays)[stays]; log.longest >= hold {
					t.Errorf("it still waits for a partner: %+v", *log)
				}
				b.wantReason(sourceOf(stays), stays, true)
				b.wantKbit(trunk[len(trunk)-2:], 10200)
				b.r(sourceOf(stays)).SetTunnels()
				b.Run(2 * time.Minute)
				if !b.Idle() {
					t.Error("state is left behind")
				}
			})
		}
	}
}

func TestPartnerOutlivesTheCarriersTail(t *testing.T) {
	b := newButterfly(t, "ES", "").pairUp()
	b.wantPerfect(b.send(func() { b.links["SC"].SetCarrier(false) }, 1, 2)[2])
}

func TestSilentPartnerCostsHold(t *testing.T) {
	b := newButterfly(t, "ES", "")
	b.set(b.coded(1))
	alone := b.send(nil, 1)[1]
	b.set(b.coded(2))
	b.DataTap = func(from *sim.Port, data []byte) bool {
		if c, err := seq.ParseCoded(data); from.Router == b.r('E') && (err != nil || c.Label(seq.Lower) != seq.Absent) {
			t.Fatalf("the encoder sent %x", data)
		}
		return true
	}
	waiting := b.send(nil, 1)[1]
	if b.wantPerfect(alone, waiting); waiting.longest != alone.longest+hold {
		t.Errorf("the delay went from %v to %v", alone.longest, waiting.longest)
	}
}

func TestPlainToCodedAndBack(t *testing.T) {
	for _, slow := range []string{"AE", "AD", "ES", "SC"} {
		t.Run(slow, func(t *testing.T) {
			b := newButterfly(t, "ES", "")
			b.setTrunk(25) // no room for a third instance
			b.delay(slow, 150*time.Millisecond)
			b.set(b.plain(1))
			b.set(b.coded(2))
			for _, next := range []rsvp.Tunnel{b.coded(1), b.plain(1)} {
				logs := b.send(func() { b.r('A').SetTunnels(next) }, 1, 2)
				if next.P2MP {
					b.wantPair(1, 2)
				} else {
					logs[1].reordered = 0 // plain packets overtake those that are held
				}
				b.wantPerfect(logs[1], logs[2])
			}
			b.wantKbit("ES", 20200)
		})
	}
}

func TestCodingStopsWithoutSideCopies(t *testing.T) {
	b := newButterfly(t, "ES", "").pairUp()
	b.links["BC"].SetCarrier(false)
	b.Run(2 * time.Second)
	b.wantReason('B', 2, true, "not enough bandwidth")
	logs := b.send(nil, 1, 2)
	b.wantPerfect(logs[1], logs[2])
	b.wantKbit("ES", 10200)
	b.links["BC"].SetCarrier(true)
	b.Run(10 * time.Second)
	b.wantPair(1, 2)
}

func TestRiderIsNotAdmittedUnlessCoded(t *testing.T) {
	b := newButterfly(t, "ES", "")
	b.r('S').Configure(func(s *rsvp.Settings) { s.Extensions = false })
	b.set(b.coded(1))
	b.set(b.coded(2))
	for range 70 {
		b.Run(time.Second)
		b.wantReason('B', 2, false, "not enough bandwidth")
	}
	b.setTrunk(25)
	b.Run(40 * time.Second)
	logs := b.send(nil, 1, 2)
	b.wantPerfect(logs[1], logs[2])
	b.wantKbit("ES", 20400)
}

func TestDecoderRefusesWhatItCannotBuffer(t *testing.T) {
	for _, slow := range []string{"BC", "SD"} { // the side path, or the coded one
		b := newButterfly(t, "ES", "")
		b.configure(func(s *rsvp.Settings) { s.CodingBuffer = 64 * units.KiB })
		b.delay(slow, 80*time.Millisecond)
		b.set(b.coded(1))
		b.Run(time.Second)
		b.r('B').SetTunnels(b.coded(2))
		b.wantPerfect(b.send(nil, 1)[1])
		b.Run(time.Minute)
		if s := b.status('B', 2); s.Coding.Active {
			t.Errorf("%s: coding is active", slow)
		}
		b.wantReason('B', 2, false, "refused by "+b.r(rune(slow[1])).ID.String(), "delay difference", "64KiB")
		b.configure(func(s *rsvp.Settings) { s.CodingBuffer = units.MiB })
		b.Run(40 * time.Second)
		b.wantPair(1, 2)
	}
}

func TestManyPairsAndTheChoiceOfPartner(t *testing.T) {
	const pairs = 20
	b := newButterfly(t, "ES", "")
	var tunnels [2][]rsvp.Tunnel
	for id := fib.TunnelID(1); id <= 2*pairs; id++ {
		c := b.coded(id)
		if c.Bandwidth = 500 * units.Kbit; id == 1 || id == 2*pairs {
			partner := 2*pairs + 1 - id
			c.Coding.Partner = rsvp.Partner{From: b.r(sourceOf(partner)).ID, Name: fib.FTN(partner).String()}
		}
		tunnels[id%2] = append(tunnels[id%2], c)
	}
	b.set(tunnels[1][1:]...)
	b.set(tunnels[0]...)
	b.set(tunnels[1]...)
	b.wantPair(1, 2*pairs)
	for id := fib.TunnelID(2); id < 2*pairs; id += 2 {
		b.wantPair(id, id+1)
	}
	b.wantKbit("ES", pairs*510)
	for _, log := range b.send(nil, 1, 2, 3, 2*pairs) {
		b.wantPerfect(log)
	}
}

func TestCodingUnderLoss(t *testing.T) {
	b := newButterfly(t, "ES", "").pairUp()
	rng := rand.New(rand.NewPCG(3, 4))
	b.DataTap = func(from *sim.Port, _ []byte) bool { return from.String() != "B>C" || rng.IntN(10) > 0 }
	logs := b.send(nil, 1, 2)
	b.wantPerfect(logs[2])
	undecodable := int(b.counter('C', 1, "drop_coding_undecodable"))
	if log := logs[1]; undecodable == 0 || log.arrived+undecodable != log.sent || log.reordered != 0 {
		t.Errorf("%d undecodable of %+v", undecodable, *log)
	}
}

func TestLongPacketsGoAloneIfThePartnersPathIsNarrow(t *testing.T) {
	b := newButterfly(t, "ES", "")
	b.links["SD"].Change(func(s *sim.LinkSpec) { s.MTU = 1000 })
	b.pairUp()
	b.DataTap = func(from *sim.Port, data []byte) bool { return 4+len(data) <= from.Link.Spec().MTU }
	long, short := b.r('A').SendSized(1, 1400), b.r('B').SendSized(2, 100)
	if b.Run(time.Second); !long.Reached("C") || !short.Reached("D") {
		t.Errorf("%v; %v", long, short)
	}
}

// The paper counts 21 messages for this. docs/network-coding.md has our figures.
func TestCodingMessageCount(t *testing.T) {
	for mbit, want := range map[units.Rate][2]int{100: {11, 14}, 12: {10, 12}} {
		b := newButterfly(t, "ES", "")
		b.setTrunk(mbit)
		// Other LSPs have had the links measured and refresh reduction agreed on.
		var others [2][]rsvp.Tunnel
		for id := range fib.TunnelID(2) {
			other := b.coded(id + 11)
			other.Coding, other.Bandwidth = rsvp.Coding{}, 0
			others[id] = []rsvp.Tunnel{other}
			b.set(other)
		}
		var got [2]int
		b.Tap = func(_ *sim.Router, p rsvp.Packet) bool {
			kind := wire.MessageType(p.Data[int(p.Data[0]&0xf)*4+1])
			if i := slices.Index([]wire.MessageType{wire.MsgPath, wire.MsgResv}, kind); i >= 0 {
				got[i]++
			} else if kind == wire.MsgPathErr {
				t.Error("a PathErr was sent")
			}
			return true
		}
		b.set(append(others[0], b.coded(1))...)
		b.set(append(others[1], b.coded(2))...)
		if b.wantPair(1, 2); got != want {
			t.Errorf("on %d Mbit/s: %v Paths and Resvs, want %v", mbit, got, want)
		}
	}
}
