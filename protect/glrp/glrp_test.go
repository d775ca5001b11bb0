package glrp

import (
	"encoding/hex"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"lsrd/internal/seq"
	"lsrd/internal/units"
	"lsrd/protect"
)

func TestOneLossCausesOneRepair(t *testing.T) {
	l := newLine(t, 6)
	l.lose = loseData(0, 1, 100, 100)
	l.send(200)
	l.wantOnce(200)
	want(t, "retransmissions", l.retransmitted(), 1)
	want(t, "repaired after the link", l.routers[1].stats.Repaired[1], 1)
	for _, r := range l.routers[2:] {
		want(t, "lost further on", r.stats.Lost(), 0)
		want(t, "late further on", r.stats.Late, 1)
	}
}

// The delay is the paper's equation 13: twice that of the links that are crossed.
func TestRepairAtEachDiameter(t *testing.T) {
	for diameter := 1; diameter <= 4; diameter++ {
		l := newLine(t, 5)
		for _, r := range l.routers[5-diameter : 4] {
			r.cfg.Ring = protect.NewRing(3 * payload)
		}
		l.lose = loseData(3, 1, 100, 100)
		l.send(400)
		l.wantOnce(400)
		s := l.routers[4].Stats()
		want(t, "repaired", s.Repaired[diameter], 1)
		want(t, "delay", s.Delay[diameter], 2*time.Duration(diameter)*linkDelay)
		want(t, "retransmissions", l.retransmitted(), 1)
		want(t, "hits at the source", l.routers[4-diameter].stats.Hits, 1)
	}
}

func TestRequestStopsAtTheLeastMaximumDiameter(t *testing.T) {
	for _, strict := range []int{2, 3} {
		l := newLine(t, 4)
		l.routers[1].cfg.Ring, l.routers[2].cfg.Ring = protect.NewRing(0), protect.NewRing(0)
		l.routers[strict].cfg.Diameter = 2
		l.lose = loseData(2, 1, 100, 100)
		l.send(400)
		want(t, "hopeless within 30 ms", l.routers[3].Hopeless(seq.ID{Epoch: 7, Num: 100}), true)
		l.wantOnce(399)
		want(t, "given up", l.routers[3].stats.GivenUp, 1)
		want(t, "requests that went too far", l.routers[1].requests, 0)
	}
}

func TestFirstLastAndOnlyPacket(t *testing.T) {
	for _, c := range []struct {
		count int
		lost  seq.Num
	}{{50, 0}, {50, 49}, {1, 0}} {
		l := newLine(t, 3)
		l.lose = loseData(0, 2, c.lost, c.lost)
		l.send(c.count)
		l.wantOnce(c.count)
		want(t, "retransmissions", l.retransmitted(), 2)
	}
}

func TestATailThatStartsAfreshFetchesNothingTwice(t *testing.T) {
	l := newLine(t, 2)
	l.send(20)
	l.wantOnce(20)
	tail := l.routers[1]
	tail.Node = New(tail.cfg, l.now)
	l.run(2 * linkDelay)
	l.lose = loseData(0, 1, 20, 20)
	l.send(10)
	l.wantOnce(30)
	want(t, "retransmissions", l.retransmitted(), 1)
}

func TestRunOfLossIsOneRequest(t *testing.T) {
	l := newLine(t, 2)
	l.lose = loseData(0, 1, 100, 149)
	l.send(300)
	l.wantOnce(300)
	want(t, "requests", l.routers[1].requests, 1)
}

func TestTriesAreBounded(t *testing.T) {
	l := newLine(t, 2)
	l.lose = loseData(0, 1000, 10, 10)
	l.send(20)
	l.run(MinPatience)
	want(t, "given up", l.routers[1].stats.GivenUp, 1)
	l.wantOnce(19)
	want(t, "requests", l.routers[1].requests, MaxTries)
}

// Whatever is lost, and however often it is asked for, a packet is retransmitted
// exactly as often as it is lost.
func TestRandomLossOfEverything(t *testing.T) {
	for seed := range uint64(20) {
		l, rng := newLine(t, 5), rand.New(rand.NewPCG(seed, 0))
		var lost uint64
		l.lose = func(_ int, what any) bool {
			if rng.Float64() >= 0.05 {
				return false
			}
			if p, ok := what.(seq.Packet); ok && !IsProbe(p) {
				lost++
			}
			return true
		}
		for range 10 {
			l.send(1 + rng.IntN(300))
			l.run(time.Duration(rng.IntN(100)) * ms)
		}
		last, _ := l.numbers.Last()
		l.wantOnce(int(last.Num) + 1)
		want(t, "retransmissions", l.retransmitted(), lost)
	}
}

func TestOwnDropsWaitForRoom(t *testing.T) {
	l := newLine(t, 4)
	b := l.routers[1]
	l.send(100)
	b.full = true
	l.send(200)
	want(t, "retransmissions into a full queue", l.retransmitted(), 0)
	b.full = false
	l.send(100)
	l.wantOnce(400)
	want(t, "repaired from the own ring", b.stats.Repaired[0], 200)
	want(t, "retransmissions", l.retransmitted(), 200)
}

// The paper's figure 8: the router that drops asks upstream, though none after it
// takes part.
func TestOwnDropsAreFetchedWhenTheOwnCopyIsGone(t *testing.T) {
	for diameter := 1; diameter <= 3; diameter++ {
		for _, size := range []int{0, 3 * payload} { // gone when dropped, and gone by the time there is room
			l := newLine(t, 5)
			dropper := l.routers[3]
			dropper.cfg.Downstream, l.routers[4].cfg.Upstream = false, false
			for _, r := range l.routers[4-diameter : 4] {
				r.cfg.Ring = protect.NewRing(size)
			}
			l.send(100)
			dropper.full = true
			l.send(50)
			want(t, "requests while the queue is full", dropper.requests, 0)
			dropper.full = false
			l.send(100)
			l.wantOnce(250)
			own := uint64(min(size, 1)) // the small ring still has the last of them
			want(t, "repaired from the own ring", dropper.stats.Repaired[0], own)
			want(t, "repaired from upstream", dropper.stats.Repaired[diameter], 50-own)
			want(t, "given up", dropper.stats.GivenUp, 0)
			want(t, "retransmissions", l.retransmitted(), 50)
		}
	}
}

func TestLastingCongestionEndsRepairUntilItIsOver(t *testing.T) {
	l := newLine(t, 2)
	a := l.routers[0]
	a.full = true
	l.send(6000)
	want(t, "given up", a.stats.GivenUp, 6000)
	a.full = false
	l.run(MinPatience)
	a.full = true
	l.send(10)
	a.full = false
	l.settle()
	want(t, "repaired afterwards", a.stats.Repaired[0], 10)
}

// The link loses three quarters of all that goes down it, GAcks too.
func TestOverloadedLinkIsNotWaitedFor(t *testing.T) {
	l, rng := newLine(t, 2), rand.New(rand.NewPCG(1, 0))
	l.lose = func(_ int, what any) bool {
		_, request := what.(*Request)
		return !request && rng.IntN(4) > 0
	}
	b := l.routers[1]
	l.send(7000)
	requests := b.requests
	l.send(3000)
	want(t, "requests after 0.7 s", b.requests-requests, 0)
	want(t, "gaps that are waited for", len(b.gaps), 0)

	l.lose = loseData(0, 1, 15_000, 15_000)
	l.send(6000)
	want(t, "copies of a packet lost after the overload", len(l.arrivals[15_000]), 1)
}

func TestBudget(t *testing.T) {
	l := newLine(t, 2)
	l.routers[0].credit, l.routers[0].cfg.Budget = 0, 5*units.Percent
	l.lose = func(_ int, what any) bool {
		p, ok := what.(seq.Packet)
		return ok && !IsProbe(p) && p.Marks() == 0 && p.ID().Num%2 == 0
	}
	l.send(2000)
	l.wantOnce(1100)
	want(t, "retransmissions", l.retransmitted(), 100)
	want(t, "given up", l.routers[1].stats.GivenUp, 900)
}

func TestAFloodOfRequestsCostsFewLookups(t *testing.T) {
	const sent, requests = 1000, 100
	l := newLine(t, 2)
	l.send(sent)
	a, everything := l.routers[0], Range{Count: maxBatch}
	var ack *Ack
	for i := range uint32(requests) {
		ack = a.Serve(&Request{Epoch: 7, Stamp: a.stamp(l.now), Probe: i, Wanted: []Wanted{{everything, Reach{1, 1}}}}, EveryBranch, l.now)
	}
	looked := uint64(sent*lookupsPerPacket + requests*freeLookups)
	want(t, "look-ups", a.stats.Hits+a.stats.Misses+a.stats.Declined, looked)
	want(t, "deferred", a.stats.Deferred, requests*maxBatch-looked)
	last := ack.Answers[len(ack.Answers)-1]
	want(t, "the rest is pending", last.Verdict == Pending && last.end() == everything.end(), true)
}

func TestRoundTripIsMeasuredAndOutlastsAStall(t *testing.T) {
	l := newLine(t, 2)
	l.lose = loseData(0, 1, 5, 5)
	l.send(100)
	b := l.routers[1]
	want(t, "round trip", b.stats.RoundTrip, 2*linkDelay)
	b.measure(300 * ms)
	want(t, "round trip after a stall", b.stats.RoundTrip, 2*linkDelay+ms/2)
	want(t, "patience", b.Patience(), MinPatience)
	for range 100 {
		b.measure(200 * ms)
	}
	if p := b.Patience(); p < MaxTries*200*ms {
		t.Errorf("patience is %v on a round trip of 200 ms", p)
	}
}

func TestNewStreamAndStragglers(t *testing.T) {
	l := newLine(t, 2)
	l.send(10)
	old := l.numbers
	l.numbers = seq.NewNumberer(8)
	l.lose = loseData(0, 1, 0, 0)
	l.send(10)
	l.run(10 * ms)
	b := l.routers[1]
	want(t, "repaired in the new stream", b.stats.Repaired[1], 1)
	for i := range maxStrays + 1 {
		want(t, "epoch", b.seen.Epoch, 8)
		b.receive(seq.Seal(make([]byte, seq.Overhead), seq.IPv4, seq.ID{Epoch: 7, Num: 100 + seq.Num(i)}))
	}
	last, _ := old.Last()
	want(t, "epoch when only the old one comes", b.seen.Epoch, last.Epoch)
}

func TestDamagedNumberOpensNoGap(t *testing.T) {
	l := newLine(t, 2)
	l.send(10)
	p := seq.Seal(make([]byte, seq.Overhead), seq.IPv4, seq.ID{Epoch: 7, Num: 10})
	p[1] ^= 0x10
	l.routers[1].Arrived(p, l.now)
	l.settle()
	want(t, "requests", l.routers[1].requests, 0)
}

func TestCodedPacketsAreFollowedByTheirLabelsAcrossALap(t *testing.T) {
	b := newLine(t, 2).routers[1]
	const lastOfLap = seq.Num(2*1_048_560 - 1)
	b.receive(seq.Seal(make([]byte, seq.Overhead), seq.IPv4, seq.ID{Num: lastOfLap - 2}))
	for _, num := range []seq.Num{lastOfLap + 2, lastOfLap - 1} {
		b.ArrivedCoded(num.Label(), 0)
	}
	want(t, "gaps", len(b.gaps), 1)
	want(t, "the gap", b.gaps[0].Range, Range{lastOfLap, 2})
}

func TestGapsAreBounded(t *testing.T) {
	l := newLine(t, 2)
	b := l.routers[1]
	const gaps, jump = 2 * maxGaps, 10 * maxJump
	for i := range seq.Num(gaps + 1) {
		b.receive(seq.Seal(make([]byte, seq.Overhead), seq.IPv4, seq.ID{Num: 2 * i}))
	}
	b.receive(seq.Seal(make([]byte, seq.Overhead), seq.IPv4, seq.ID{Num: 2*gaps + jump + 1}))
	want(t, "gaps", len(b.gaps), maxGaps)
	l.settle()
	want(t, "given up", b.stats.GivenUp, gaps+jump)
}

func TestNoAllocationWithoutLoss(t *testing.T) {
	n, numbers := newLine(t, 3).routers[1], seq.NewNumberer(1)
	b := make([]byte, seq.Overhead+payload)
	want(t, "allocations", testing.AllocsPerRun(1000, func() {
		p := numbers.Number(b, seq.IPv4)
		n.Arrived(p, 0)
		n.Forwarded(p, 0)
	}), 0)
}

// The examples of docs/wire-format.md.
func TestEncoding(t *testing.T) {
	request := &Request{Epoch: 0xabcdef, Stamp: 1000, Seen: 20, Probe: 2, Wanted: []Wanted{{Range{17, 3}, Reach{1, 8}}}}
	b := request.Append(nil)
	want(t, "GReq", hex.EncodeToString(b), "00abcdef"+"000003e8"+"0000000000000014"+"00000002"+"8100030000000011")
	if got, ok := ParseRequest(b); !ok || !reflect.DeepEqual(got, request) {
		t.Errorf("parsed as %+v", got)
	}
	for name, bad := range map[string][]byte{
		"no range":         b[:requestLen],
		"half a range":     b[:len(b)-4],
		"diameter 0":       appendRange(slices.Clone(b), Range{1, 1}, 0x80),
		"beyond its limit": appendRange(slices.Clone(b), Range{1, 1}, 0x12),
		"empty range":      appendRange(slices.Clone(b), Range{1, 0}, 0x11),
		"too many packets": appendRange(slices.Clone(b), Range{1, maxBatch}, 0x11),
		"no such number":   appendRange(slices.Clone(b), Range{1<<40 - 1, 1}, 0x11),
	} {
		if _, ok := ParseRequest(bad); ok {
			t.Errorf("a GReq with %s is accepted", name)
		}
	}

	ack := &Ack{Epoch: 0xabcdef, Stamp: 1000, Wait: 5 * ms, Answers: []Answer{{Range{17, 2}, Resent}, {Range{19, 1}, Pending}}}
	b = ack.Append(nil)
	want(t, "GAck", hex.EncodeToString(b), "00abcdef"+"000003e8"+"00001388"+"0100020000000011"+"0200010000000013")
	if got, ok := ParseAck(b); !ok || !reflect.DeepEqual(got, ack) {
		t.Errorf("parsed as %+v", got)
	}
	if _, ok := ParseAck(appendRange(b, Range{1, 1}, 4)); ok {
		t.Error("an unknown verdict is accepted")
	}
}
