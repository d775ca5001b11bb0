package netns

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"lsrd/deploy/labs"
	"lsrd/internal/control"
	"lsrd/internal/lab/play"
	"lsrd/internal/lab/traffic"
	"lsrd/internal/units"
)

// X, on the bottleneck, and Y, on a side path, are ordinary routers.
const butterfly = `
routers:
  S1:
  S2:
  R1:
  X: {rsvp: {extensions: false}}
  Y: {rsvp: {extensions: false}}
  R2:
  D1:
    lsps: [{name: back, to: S1, prefixes: [src1]}]
  D2:
    lsps: [{name: back, to: S2, path: [R2, X, R1], prefixes: [src2]}]
hosts: [src1, src2, dst1, dst2]
links:
  - [src1, S1]
  - [src2, S2]
  - [S1, R1]
  - [S2, R1]
  - {ends: [R1, X], interface: {bandwidth: 12Mbit}}
  - {ends: [X, R2], interface: {bandwidth: 12Mbit}}
  - [R2, D1]
  - [R2, D2]
  - [S1, Y]
  - [Y, D2]
  - [S2, D1]
  - [D1, dst1]
  - [D2, dst2]
`

// setFlow configures flow 1 or 2 of the butterfly, and waits for it.
func (n *network) setFlow(i int, bandwidth string, coded bool) {
	n.t.Helper()
	coding := ""
	if coded {
		coding = fmt.Sprintf("coding: {at: [R1], decoders: [%s], hold: 50ms}", []string{"{to: D2, path: [Y]}", "{to: D1, path: []}"}[i-1])
	} else if len(n.Daemon(fmt.Sprint("S", i)).Config().LSPs) > 0 {
		coding = "coding:" // removes it
	}
	n.amend(fmt.Sprint("S", i), fmt.Sprintf(
		"lsps:\n- name: flow%d\n  to: D%[1]d\n  path: [R1, X, R2]\n  prefixes: [dst%[1]d]\n  bandwidth: %s\n  %s", i, bandwidth, coding))
	n.waitLSP(fmt.Sprint("S", i), fmt.Sprint("flow", i), func(l control.LSP) bool { return isUp(l) && l.Notice == "" && l.Sequenced == coded })
}

func (n *network) waitCoding(state string) {
	n.t.Helper()
	n.waitLSP("S2", "flow2", func(l control.LSP) bool { return l.Coding == state })
}

func TestCoding(t *testing.T) {
	n := up(t, butterfly)
	first, second := n.udp("src1", "dst1", 500), n.udp("src2", "dst2", 500)
	second.From, second.To = n.Node("src2").IPv6(), n.Node("dst2").IPv6()
	decodesMore := func() {
		for _, decoder := range []string{"D1", "D2"} {
			n.waitCounter(decoder, "coding_received_coded", n.counter(decoder, "coding_received_coded")+100)
		}
	}

	t.Log("a plain LSP becomes coded, and its partner is admitted where two would not fit")
	n.setFlow(1, "1Mbit", false) // X does not share bandwidth between its two sessions
	capture := n.capture("R1", "X")
	n.undisturbed(first, func() {
		n.setFlow(1, "10Mbit", true)
		n.setFlow(2, "10Mbit", true)
		n.waitCoding(control.CodingActive)
		n.undisturbed(second, decodesMore)
	})
	bottleneck := capture()
	bottleneck.wellFormed()
	bottleneck.shows(map[string]string{
		"lsrd.object":         "CODING_GROUP CODING_PARTNERS CODING_PARAMETERS CODING_POINTS DECODING_POINTS PATH_TIME PARTNER_LIST",
		"lsrd.coding.partner": "flow1 flow2", "lsrd.coding.hold_us": "50000", "lsrd.coding.point": n.Node("R1").Addr4.String(),
		"lsrd.seq.coded": "1",
	})
	n.reachesEnds("S2", "flow2", "S2D1", "S2R1XR2D2")
	n.waitReserved("R1", "X", 10200*units.Kbit)
	n.waitReserved("X", "R2", 10200*units.Kbit)
	for _, ordinary := range []string{"X", "Y"} {
		if lfib := query(n, ordinary, (*control.Client).LFIB); slices.ContainsFunc(lfib, func(e control.LFIBEntry) bool { return e.Path != control.PathXDP }) {
			t.Errorf("%s does not forward in XDP: %+v", ordinary, lfib)
		}
	}
	contains(t, n.run("R1", "lsrd show lsp flow2"), "encoder, coding active with flow1 from 10.255.0.1", "% coded", "bytes saved")
	contains(t, n.run("D2", "lsrd show lsp"), "0 undecodable", "side-copy")
	contains(t, n.run("D2", "lsrd show lsp --json"), `"coding": "active"`)

	t.Log("TCP works over both")
	var flows []*traffic.Flow
	for _, u := range []traffic.UDP{first, second} {
		f, err := traffic.TCP{From: u.From, To: u.To, Duration: time.Second, Rate: 8 * units.Mbit}.Start(t.Context())
		must(t, err)
		flows = append(flows, f)
	}
	for _, f := range flows {
		if r, err := f.Wait(); err != nil || r.Corrupt != 0 || r.Bytes < 10_000 {
			t.Fatalf("%d bytes, %d corrupt: %v", r.Bytes, r.Corrupt, err)
		}
	}

	t.Log("the partner outlives a teardown in mid-flow, and a new pair forms")
	n.undisturbed(second, func() {
		n.during(first, func() {
			decodesMore()
			n.amend("S1", "lsps: []")
			n.waitCoding(control.CodingWaiting)
		})
		n.setFlow(1, "1Mbit", true)
		n.waitCoding(control.CodingActive)

		t.Log("and it goes back to plain")
		for _, r := range n.during(first, func() {
			decodesMore()
			n.setFlow(1, "1Mbit", false)
			n.waitCoding(control.CodingWaiting)
		}) {
			whole(t)(r, nil)
		}
	})
	n.waitReserved("X", "R2", 11200*units.Kbit)
}

func TestCodingDoublesThroughput(t *testing.T) {
	t.Parallel()
	for name, link := range map[string]string{"link": "rate: 4Mbit", "shape": "interface-at: {R1: {shape: 4Mbit}}"} {
		t.Run(name, func(t *testing.T) {
			n := up(t, strings.Replace(butterfly, "[R1, X], ", "[R1, X], "+link+", ", 1))
			n.setFlow(1, "1Mbit", false)
			n.setFlow(2, "1Mbit", false)
			// Only a shaped port can tell pairs from single packets, so only there
			// may the flows be unequal.
			pps := [2]int{600, map[string]int{"link": 600, "shape": 900}[name]}
			uncoded := n.yield(pps)
			n.setFlow(1, "1Mbit", true)
			n.setFlow(2, "1Mbit", true)
			n.waitCoding(control.CodingActive)
			coded := n.yield(pps)
			if t.Logf("coding delivers %.3f times as much", coded/uncoded); coded < 1.9*uncoded {
				t.Errorf("%.3f bytes delivered for each on the bottleneck, against %.3f", coded, uncoded)
			}
		})
	}
}

// yield saturates the bottleneck, and returns the bytes delivered for each that
// crossed it. Unlike a rate, that does not depend on how busy the machine is.
func (n *network) yield(pps [2]int) float64 {
	n.t.Helper()
	// Instances that are being replaced would take their counts with them.
	crossed := func() (bytes uint64) {
		eventually(n.t, func() error {
			lsps := slices.DeleteFunc(n.lsps("X"), func(l control.LSP) bool { return l.Name == "back" })
			bytes = 0
			for _, l := range lsps {
				bytes += l.Bytes
			}
			return expect(len(lsps) == 2, "X has %d LSPs", len(lsps))
		})
		return bytes
	}
	before := crossed()
	var flows []*traffic.Flow
	for i := range pps {
		u := n.udp(fmt.Sprint("src", i+1), fmt.Sprint("dst", i+1), pps[i])
		u.Sizes = []int{1400}
		f, err := u.Start(n.t.Context())
		must(n.t, err)
		flows = append(flows, f)
	}
	eventually(n.t, func() error { return expect(crossed() > before+1_500_000, "the flows have stalled") })
	var delivered, lost uint64
	for _, f := range flows {
		f.Stop()
	}
	for _, f := range flows {
		r, err := f.Wait()
		if err != nil || r.Corrupt+r.Duplicated+r.Reordered != 0 {
			n.t.Fatalf("%v (error: %v)", r, err)
		}
		delivered, lost = delivered+r.Bytes, lost+r.Lost
	}
	if lost == 0 {
		n.t.Fatal("the flows did not saturate the link")
	}
	return float64(delivered) / float64(crossed()-before)
}

func TestCodingTimeline(t *testing.T) {
	const hold = 13 * time.Millisecond
	file, _ := labs.Read("butterfly-timeline")
	n := start(t, string(file))
	out, err := play.Play(t.Context(), n.Lab)
	must(t, err)
	if out.Failures != nil {
		t.Fatal(out.Failures)
	}
	// delay is the median of the samples' least delays, in a part of the run.
	delay := func(f play.Flow, from, to time.Duration) time.Duration {
		var least []time.Duration
		for i, s := range f.Samples {
			if at := f.Offset + time.Duration(i)*traffic.Interval; at >= from && at < to && s.Delay.Packets > 0 {
				least = append(least, s.Delay.Min)
			}
		}
		if least == nil {
			t.Fatalf("%s sent nothing from %v to %v", f.Name, from, to)
		}
		slices.Sort(least)
		return least[len(least)/2]
	}
	first, second := out.Flows[0], out.Flows[1]
	base := delay(first, 0, out.Events[0].At)
	silent, after := delay(first, second.Offset-300*time.Millisecond, second.Offset-hold), delay(second, 17*time.Second, time.Hour)
	if t.Logf("delay %v plain, %v with a silent partner, %v after its teardown", base, silent, after); silent < base+hold*9/10 || after > base+hold/2 {
		t.Error("only a silent partner should add hold")
	}
}
