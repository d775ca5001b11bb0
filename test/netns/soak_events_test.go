package netns

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"lsrd/internal/control"
	"lsrd/internal/lab"
	"lsrd/internal/units"
)

// event is something that happens to the network, and is then undone. No draw
// may depend on timing, or a seed would not repeat its events.
type event struct {
	name       string
	begin, end func()
	// harms says whether a steady LSP may lose packets.
	harms func(*soakLSP) bool
	// lasts says that it is undone only when the unharmed have got through it.
	lasts bool
	// cut is the link that has failed, if any.
	cut [2]string
}

// bypassed says that an LSP must get through the event, though with some loss.
func (e event) bypassed(l *soakLSP) bool {
	return l.name == "facility" && way("R1 R2").crosses(e.cut[0], e.cut[1])
}

func harmless(*soakLSP) bool { return false }

// soakEvents are the kinds of event in a round.
var soakEvents = []func(*soak) event{
	func(s *soak) event { return s.cut("cut", s.Cut, s.busyLink()) },
	func(s *soak) event { return s.cut("cut", s.Cut, s.anyLink()) },
	func(s *soak) event { return s.cut("silent cut", s.CutSilently, s.busyLink()) },
	func(s *soak) event { return s.cut("one-way cut", s.CutOneWay, s.anyLink()) },
	func(s *soak) event { return s.flap(s.busyLink()) },
	func(s *soak) event { return s.loss(s.busyLink()) },
	func(s *soak) event { return s.death("kill", (*lab.Daemon).Kill, s.mortal[0]) },
	func(s *soak) event { return s.death("kill", (*lab.Daemon).Kill, pick(s, s.mortal[1:]...)) },
	func(s *soak) event { return s.death("stop", (*lab.Daemon).Stop, pick(s, s.mortal...)) },
	(*soak).reloads,
	(*soak).resizes,
	(*soak).remerging,
	(*soak).muchChurn,
	(*soak).storm,
}

// busyLink draws a link, in either direction, that a lossless LSP and one with GLRP cross.
func (s *soak) busyLink() [2]string {
	return s.eitherWay(pick(s, [2]string{"S1", "R1"}, [2]string{"S2", "R1"}, [2]string{"R1", "R2"}, [2]string{"R2", "D1"}, [2]string{"R2", "D2"}))
}

func (s *soak) anyLink() [2]string {
	for {
		if l := pick(s, s.Plan.Links...); l.IsCore() {
			return s.eitherWay([2]string{l.Ends[0].Node.Name, l.Ends[1].Node.Name})
		}
	}
}

func (s *soak) eitherWay(link [2]string) [2]string { return pick(s, link, [2]string{link[1], link[0]}) }

func (l *soakLSP) needsLink(link [2]string) bool {
	return slices.ContainsFunc(append([]route{l.route}, l.needs...), func(r route) bool { return r.crosses(link[0], link[1]) })
}

func (l *soakLSP) needsRouter(router string) bool {
	return slices.Contains(l.route, router) || slices.Contains(slices.Concat(l.needs...), router)
}

// cut lasts until both ends have noticed: nothing covers an outage that BFD misses.
func (s *soak) cut(kind string, cut func(a, b string) error, link [2]string) event {
	a, b := link[0], link[1]
	return event{
		name: fmt.Sprintf("%s from %s to %s", kind, a, b), lasts: true, cut: link,
		harms: func(l *soakLSP) bool { return l.needsLink(link) && !l.lossless },
		begin: func() {
			must(s.t, cut(a, b))
			s.waitFailed(a, b)
			s.waitFailed(b, a)
		},
		end: func() { must(s.t, s.Restore(a, b)) },
	}
}

// waitFailed waits until a router has given its neighbour up.
func (s *soak) waitFailed(router, peer string) {
	s.patiently(func() error {
		failed := func(b control.BFDSession) bool { return b.Interface == "to-"+peer && b.Failed }
		return expect(s.port(router, peer).State == control.Down || slices.ContainsFunc(query(s.network, router, (*control.Client).BFD), failed),
			"%s has not noticed the failure of %s", router, peer)
	})
}

// flap is a loss of carrier that may be over before anyone has looked.
func (s *soak) flap(link [2]string) event {
	e, pause := s.cut("flap", s.Cut, link), s.pause(30*time.Millisecond)
	e.lasts, e.begin = false, func() {
		must(s.t, s.Cut(link[0], link[1]))
		pause()
	}
	return e
}

// loss lasts until GLRP has made some repairs.
func (s *soak) loss(link [2]string) event {
	share := units.Ratio(3+s.rng.IntN(3)) * units.Percent
	repaired := func() (n uint64) {
		for _, r := range s.routers() {
			n += query(s.network, r, (*control.Client).Counters)["glrp_repaired"]
		}
		return n
	}
	return event{
		name: fmt.Sprintf("loss of %v between %s and %s", share, link[0], link[1]), lasts: true,
		harms: func(l *soakLSP) bool { return l.needsLink(link) && !l.glrp },
		begin: func() {
			before := repaired()
			s.setLoss(link[0], link[1], share)
			s.patiently(func() error { return expect(repaired() >= before+3, "GLRP repairs nothing") })
		},
		end: func() { s.setLoss(link[0], link[1], 0) },
	}
}

func (s *soak) death(kind string, die func(*lab.Daemon) error, router string) event {
	d := s.Daemon(router)
	return event{
		name: kind + " " + router, lasts: true,
		harms: func(l *soakLSP) bool {
			return l.needsRouter(router) && (!l.lossless || slices.Contains([]string{l.route.head(), l.boundary, l.route.tail()}, router))
		},
		begin: func() { must(s.t, die(d)) },
		end: func() {
			must(s.t, d.Start(s.t.Context()))
			must(s.t, d.Favour())
		},
	}
}

// reloads gives every router a file that it must refuse, and then its own again.
func (s *soak) reloads() event {
	return event{
		name: "reloads", harms: harmless,
		begin: func() {
			for _, r := range s.routers() {
				d := s.Daemon(r)
				good, err := os.ReadFile(d.ConfigPath())
				must(s.t, err)
				must(s.t, os.WriteFile(d.ConfigPath(), append(good, "metrics: 127.0.0.1:9546\n"...), 0o600))
				contains(s.t, fmt.Sprint(d.Client().Reload(s.t.Context())), "metrics cannot change from off to")
			}
		},
		end: func() { s.configure(s.routers()...) },
	}
}

// resizes moves some steady LSPs by make-before-break.
func (s *soak) resizes() event {
	var lsps []*soakLSP
	var names []string
	for _, i := range s.rng.Perm(len(s.steady))[:4] {
		lsps, names = append(lsps, s.steady[i]), append(names, s.steady[i].name)
	}
	return event{
		name: "resize " + strings.Join(names, ", "), harms: harmless,
		begin: func() {
			for _, l := range lsps {
				l.mbit = 5 - l.mbit
				s.configure(l.route.head())
			}
		},
		end: func() {},
	}
}

// remerging gives each router some mode of merging for a while.
func (s *soak) remerging() event {
	routers, modes := s.routers(), []string{}
	for range routers {
		modes = append(modes, pick(s, "off", "on-the-fly", "wave"))
	}
	return event{
		name: fmt.Sprintf("merge on %v becomes %v", routers, modes), harms: harmless, lasts: true,
		begin: func() {
			for i, r := range routers {
				s.merge[r] = modes[i]
				s.configure(r)
			}
		},
		end: func() {
			for _, r := range routers {
				s.merge[r] = "wave"
				s.configure(r)
			}
		},
	}
}

// churn changes some passing LSPs, one reload after another.
func (s *soak) churn(changes int) {
	for range changes {
		l := pick(s, s.passing[:pick(s, passingFlows, passingLSPs)]...)
		s.redraw(l)
		s.configure(l.route.head())
	}
}

func (s *soak) muchChurn() event {
	return event{name: "churn", harms: harmless, begin: func() { s.churn(60) }, end: func() {}}
}

// storm is several failures that overlap, and that nobody waits for. Any LSP may
// lose packets, but none may go wrong otherwise, and all must recover.
func (s *soak) storm() event {
	first, second, lossy := s.anyLink(), s.anyLink(), s.anyLink()
	victim := s.death("kill", (*lab.Daemon).Kill, pick(s, s.mortal...))
	steps := [][2]func(){
		{func() { must(s.t, s.Cut(first[0], first[1])) }, func() { must(s.t, s.Restore(first[0], first[1])) }},
		{func() { must(s.t, s.CutSilently(second[0], second[1])) }, func() { must(s.t, s.Restore(second[0], second[1])) }},
		{func() { s.setLoss(lossy[0], lossy[1], 20*units.Percent) }, func() { s.setLoss(lossy[0], lossy[1], 0) }},
		{victim.begin, victim.end},
	}
	each := func(half int) func() {
		var script []func()
		for _, i := range s.rng.Perm(len(steps)) {
			script = append(script, steps[i][half], func() { s.churn(1) }, s.pause(400*time.Millisecond))
		}
		return func() {
			for _, step := range script {
				step()
			}
		}
	}
	return event{
		name:  fmt.Sprintf("storm: cut %v, silent cut %v, loss on %v, %s", first, second, lossy, victim.name),
		harms: func(*soakLSP) bool { return true }, begin: each(0), end: each(1),
	}
}
