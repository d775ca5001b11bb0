package sim_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

// mergeWorld is a world whose tunnels have much in common, and in which every
// change to a forwarding table is followed by a walk along every tunnel.
type mergeWorld struct {
	*world
	modes      map[*sim.Router]rsvp.MergeMode
	tailLabels map[*sim.Router]bool // it gives a label of its own as a tail
	// lossless says that a tunnel which has once worked must go on working, unless
	// it is excused for want of bandwidth.
	lossless         bool
	working, excused map[string]bool
}

func emptyMergeWorld(w *world) *mergeWorld {
	m := &mergeWorld{
		world: w, modes: map[*sim.Router]rsvp.MergeMode{}, tailLabels: map[*sim.Router]bool{},
		working: map[string]bool{}, excused: map[string]bool{},
	}
	clear(w.tunnels)
	for _, r := range w.Routers {
		r.SetTunnels()
		r.Configure(func(s *rsvp.Settings) {
			s.Refresh, s.Hello, s.Extensions, s.Enterprise = 30*time.Second, 0, true, 32473
			m.tailLabels[r] = s.TailLabel == rsvp.TailAllocated
		})
	}
	return m
}

func newMergeWorld(t *testing.T, seed uint64) *mergeWorld {
	w := emptyMergeWorld(newWorld(t, seed))
	w.Observe = w.observe
	return w
}

// eachMergeWorld runs a test in a share of the random networks.
func eachMergeWorld(t *testing.T, share int, test func(*mergeWorld)) {
	moves := 0
	for seed := range uint64(max(1, *seeds/share)) {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			w := newMergeWorld(t, seed)
			test(w)
			moves += w.total(movesAt)
		})
	}
	if t.Logf("%d moves to another label", moves); moves == 0 {
		t.Error("nothing merged or un-merged")
	}
}

// setMode reloads r. Half of those that do not merge become ordinary routers.
func (w *mergeWorld) setMode(r *sim.Router, mode rsvp.MergeMode) {
	w.modes[r] = mode
	r.Configure(func(s *rsvp.Settings) { s.Merge, s.Extensions = mode, mode != rsvp.MergeOff || w.rng.IntN(2) == 0 })
}

func (w *mergeWorld) anyMode(r *sim.Router) {
	w.setMode(r, min(rsvp.MergeMode(w.rng.IntN(6)), rsvp.MergeWave)) // mostly wave
}

func (w *mergeWorld) tail(t rsvp.Tunnel) *sim.Router { return w.Routers[t.Leaves[0].To.As4()[3]-1] }

// reshape gives a tunnel a new size and route.
func (w *mergeWorld) reshape(head *sim.Router, t *rsvp.Tunnel) {
	t.Bandwidth = units.Rate(w.rng.IntN(5)) * 200 * units.Kbit
	if w.scarce {
		t.Bandwidth *= 30
	}
	lf := rsvp.Leaf{To: t.Leaves[0].To, Explicit: w.rng.IntN(3) == 0}
	if lf.Explicit {
		lf.Path = w.tree(head)[w.tail(*t)]
	}
	t.Leaves = []rsvp.Leaf{lf}
}

// arrive adds a tunnel to one of the first two routers.
func (w *mergeWorld) arrive() {
	head := pick(w.world, w.Routers[2:])
	w.lastID++
	t := rsvp.Tunnel{
		Name: fmt.Sprint("t", w.lastID), ID: w.lastID, FixedFilter: w.rng.IntN(4) == 0,
		Leaves: []rsvp.Leaf{{To: pick(w.world, w.Routers[:2]).ID}},
	}
	t.Setup = pick(w.world, []uint8{3, 7, 7, 7})
	t.Hold = t.Setup
	w.reshape(head, &t)
	w.setTunnels(head, append(slices.Clone(w.tunnels[head]), t))
}

func (w *mergeWorld) arriveInTurn(n int) {
	for range n {
		w.arrive()
		w.Run(time.Duration(w.rng.IntN(100)) * time.Millisecond)
	}
}

func (w *mergeWorld) observe(r *sim.Router, out rsvp.Output) {
	w.world.observe(r, out)
	for _, e := range out.Events {
		if strings.Contains(e.Text, "preempted") || strings.Contains(e.Text, "not enough bandwidth") {
			w.excused[e.Subject] = true
		}
	}
	if len(out.Changes) == 0 {
		return
	}
	for _, head := range w.Routers {
		for _, t := range w.tunnels[head] {
			p := head.Walk(t.ID)
			w.judge(t, p, w.working[t.Name])
			if len(p.Delivered) == 0 {
				continue
			}
			if w.working[t.Name] = true; w.rng.IntN(8) == 0 { // and one that takes its time
				slow := head.Send(t.ID)
				w.After(200*time.Millisecond, func() { w.judge(t, slow, true) })
			}
		}
	}
}

func (w *mergeWorld) judge(t rsvp.Tunnel, p *sim.Probe, mustArrive bool) {
	mustArrive = mustArrive && w.lossless && !w.excused[t.Name]
	if (mustArrive || len(p.Delivered) > 0) && !p.Reached(w.tail(t).Name) {
		w.t.Fatalf("at %s, %s to %s %v", w.Now().Format("04:05.000"), t.Name, w.tail(t).Name, p)
	}
}

// churn does one thing that should cost other tunnels nothing.
func (w *mergeWorld) churn() {
	head := pick(w.world, w.Routers[2:])
	tunnels := slices.Clone(w.tunnels[head])
	switch kind := w.rng.IntN(6); {
	case kind == 0:
		w.anyMode(pick(w.world, w.Routers))
	case kind == 1:
		pick(w.world, w.Links).Change(func(s *sim.LinkSpec) { s.Metric ^= 1 << 20 })
		w.Run(8 * time.Second) // routes that flap faster than RSVP follows lose packets anyway
	case kind == 2 || len(tunnels) == 0:
		w.arrive()
	case kind == 3:
		w.excused[tunnels[0].Name] = true
		w.setTunnels(head, tunnels[1:])
	default:
		w.reshape(head, &tunnels[w.rng.IntN(len(tunnels))])
		w.setTunnels(head, tunnels)
	}
}

// fewestLabels works out from the routes alone what each router needs: a label
// for each different remaining path, egress and QoS. A router that does not merge
// tells all LSPs apart, and so makes them differ for the routers before it.
func (w *mergeWorld) fewestLabels() map[*sim.Router]int {
	type use struct {
		at   *sim.Router
		rest string
	}
	seen, need := map[use]bool{}, map[*sim.Router]int{}
	for _, head := range w.Routers {
		for _, t := range w.tunnels[head] {
			rest := fmt.Sprint(t.Leaves[0].To, t.Setup, t.Hold, t.Bandwidth == 0)
			for _, port := range slices.Backward(w.route(head, t.Leaves[0])) {
				if r := port.Far.Router; r != w.tail(t) || w.tailLabels[r] {
					if w.modes[r] == rsvp.MergeOff {
						rest += " " + t.Name
					}
					if !seen[use{r, rest}] {
						seen[use{r, rest}] = true
						need[r]++
					}
				}
				rest += " " + port.Addr.String()
			}
		}
	}
	return need
}

func labelsAt(r *sim.Router) (n int) {
	for k := range r.FIB {
		if !k.IsTunnel() {
			n++
		}
	}
	return n
}

func movesAt(r *sim.Router) int { return int(r.Engine.Counters()["merge_moved"]) }

func (w *mergeWorld) checkFewestLabels() {
	w.t.Helper()
	need := w.fewestLabels()
	for _, r := range w.Routers {
		if got := labelsAt(r); got != need[r] {
			w.t.Errorf("%s has %d labels, and needs %d", r.Name, got, need[r])
		}
	}
}

// checkSharing requires, of a network at rest, that each label is assured of what
// its LSPs have reserved together, and that the routers report it truly.
func (w *mergeWorld) checkSharing() {
	for _, r := range w.Routers {
		rates, counts, lsps := map[mpls.Label]units.Rate{}, map[mpls.Label]int{}, 0
		all := slices.DeleteFunc(r.Engine.LSPs(), func(s rsvp.Status) bool { return s.InLabel == nil || s.InLabel.Reserved() })
		for _, s := range all {
			rates[*s.InLabel] += s.Bandwidth
			counts[*s.InLabel]++
			lsps++
		}
		for _, s := range all {
			label := *s.InLabel
			reserved, members := r.FIB[fib.ILM(label)].Reserved, max(1, len(r.Engine.Members(label)))
			if reserved != rates[label] || members != counts[label] || s.SharedWith != members-1 {
				w.t.Errorf("label %v at %s has %v for %d members, want %v for %d", label, r.Name, reserved, members, rates[label], counts[label])
			}
		}
		if labelsAt(r) != len(counts) || r.Engine.LabelsSaved() != lsps-len(counts) {
			w.t.Errorf("%s has %d labels and claims to save %d; its %d LSPs use %d", r.Name, labelsAt(r), r.Engine.LabelsSaved(), lsps, len(counts))
		}
	}
}

func (w *mergeWorld) finish() {
	w.lossless = false
	for _, r := range w.Routers {
		w.setTunnels(r, nil)
	}
	w.Run(10 * time.Minute)
	if w.checkEmpty(); !w.Idle() {
		w.t.Error("a timer still runs")
	}
}

var badLinks = sim.Faults{Loss: 0.1, Duplication: 0.1, Jitter: 40 * time.Millisecond}

// rest mends the links, and outlasts the soft state that they have left behind and
// the labels that wait for a router which acknowledges nothing.
func (w *mergeWorld) rest() {
	w.setFaults(sim.Faults{})
	w.Run(8 * time.Minute)
	w.checkSharing()
}

// Tunnels arrive in any order, over bad links, while routers switch wave on one by
// one, and in some networks not all do. Then all switch it off.
func TestWaveEndsAtTheFewestLabels(t *testing.T) {
	eachMergeWorld(t, 10, func(w *mergeWorld) {
		w.scarce, w.lossless = false, true
		w.setFaults(badLinks)
		w.Start()
		mixed := w.rng.IntN(2) == 0
		for _, r := range w.Routers {
			mode := rsvp.MergeWave
			if mixed && w.rng.IntN(3) == 0 {
				mode = rsvp.MergeOff
			}
			w.After(time.Duration(w.rng.IntN(2500))*time.Millisecond, func() { w.setMode(r, mode) })
		}
		w.arriveInTurn(30)
		w.Run(10 * time.Second)
		w.rest()
		w.check()
		w.checkFewestLabels()

		w.setFaults(badLinks)
		for _, i := range w.rng.Perm(len(w.Routers)) {
			w.setMode(w.Routers[i], rsvp.MergeOff)
			w.Run(time.Duration(w.rng.IntN(500)) * time.Millisecond)
		}
		w.rest()
		w.checkFewestLabels()
	})
}

// Members come, go, grow, move and are preempted, routes change and routers
// change their mode, over bad links. No other tunnel loses a packet.
func TestMergedLSPsLoseNothingInChurn(t *testing.T) {
	eachMergeWorld(t, 10, func(w *mergeWorld) {
		w.lossless = true
		for _, r := range w.Routers {
			w.anyMode(r)
		}
		w.Start()
		w.arriveInTurn(35)
		w.setFaults(badLinks)
		for range 30 {
			w.churn()
			w.Run(time.Duration(w.rng.IntN(1000)) * time.Millisecond)
		}
		w.rest()
		w.finish()
	})
}

// Links and routers fail too. Packets are lost, but none leaves at the wrong router.
func TestMergedLSPsInAStorm(t *testing.T) {
	eachMergeWorld(t, 15, func(w *mergeWorld) {
		w.scarce = false
		for _, r := range w.Routers {
			w.setMode(r, rsvp.MergeWave)
		}
		w.Start()
		w.arriveInTurn(20)
		w.setFaults(badLinks)
		for range 12 {
			r, link, outage := pick(w.world, w.Routers), pick(w.world, w.Links), time.Duration(w.rng.IntN(3000))*time.Millisecond
			if w.rng.IntN(2) == 0 && r.Engine != nil {
				r.Crash()
				w.After(outage, r.Start)
			} else {
				link.SetCarrier(false)
				w.After(outage, func() { link.SetCarrier(true) })
			}
			w.arriveInTurn(1)
			w.Run(time.Second)
		}
		w.rest()
		w.check()
		w.checkFewestLabels()
		w.finish()
	})
}

// nsfnetMesh signals an LSP between each two routers, along shortest paths, one
// after another in an order that the seed chooses.
func nsfnetMesh(t *testing.T, seed uint64, mode rsvp.MergeMode) *mergeWorld {
	n := sim.NSFNET(seed, sim.LinkSpec{})
	for i, l := range n.Links {
		l.Change(func(s *sim.LinkSpec) { s.Metric = 1<<24 + 1<<i }) // fewest hops, and no ties
	}
	w := emptyMergeWorld(&world{Network: n, t: t, rng: rand.New(rand.NewPCG(seed, 1)), tunnels: map[*sim.Router][]rsvp.Tunnel{}})
	for _, r := range w.Routers {
		w.setMode(r, mode)
	}
	w.Start()
	for _, pair := range w.rng.Perm(len(n.Routers) * len(n.Routers)) {
		if head, tail := n.Routers[pair/len(n.Routers)], n.Routers[pair%len(n.Routers)]; head != tail {
			tunnel := rsvp.Tunnel{Name: head.Name + "-" + tail.Name, ID: fib.TunnelID(pair), Bandwidth: units.Mbit, Leaves: []rsvp.Leaf{{To: tail.ID}}}
			w.setTunnels(head, append(slices.Clone(w.tunnels[head]), tunnel))
			w.Run(20 * time.Millisecond)
		}
	}
	w.check()
	w.checkSharing()
	return w
}

func (w *mergeWorld) total(of func(*sim.Router) int) (n int) {
	for _, r := range w.Routers {
		n += of(r)
	}
	return n
}

// With -v this prints the figures in docs/merging.md.
func TestMergingOnNSFNET(t *testing.T) {
	wave, late := nsfnetMesh(t, 1, rsvp.MergeWave), nsfnetMesh(t, 1, rsvp.MergeOff)
	wave.checkFewestLabels()
	fewest, unmerged := wave.total(labelsAt), late.total(labelsAt)

	// The routes to an egress form a tree, and the refnode gives a new label. So
	// on-the-fly needs one for each link of each tree, but for the last hops.
	onTheFly := 0
	for _, r := range wave.Routers {
		for _, egress := range wave.Routers {
			if r != egress && r.Route(egress.ID).Far.Router != egress {
				onTheFly++
			}
		}
	}
	for seed := range uint64(5) {
		if got := nsfnetMesh(t, seed, rsvp.MergeOnTheFly).total(labelsAt); got != onTheFly {
			t.Errorf("in order %d on-the-fly ends at %d labels, want %d", seed, got, onTheFly)
		}
	}

	for _, r := range late.Routers {
		late.setMode(r, rsvp.MergeWave)
	}
	began := late.Now()
	late.RunUntil(time.Minute, func() bool { return late.total(labelsAt) == fewest })
	late.checkFewestLabels()
	t.Logf("labels: off %d, on-the-fly %d, wave %d", unmerged, onTheFly, fewest)
	t.Logf("wave switched on with all LSPs up: %d moves, done in %v", late.total(movesAt), late.Now().Sub(began))
}
