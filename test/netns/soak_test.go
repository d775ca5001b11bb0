package netns

import (
	"debug/buildinfo"
	"flag"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"testing"
	"time"
)

var (
	soakTime = flag.Duration("soak", time.Minute, "how long TestSoak goes on drawing events")
	soakSeed = flag.Uint64("seed", 1, "the seed of TestSoak's events; 0 draws one")
)

// soak is a network that has every feature at work while things go wrong.
type soak struct {
	*network
	rng   *rand.Rand
	began time.Time

	// steady LSPs are there throughout, and passing ones come and go.
	steady, passing []*soakLSP
	flows           []*soakFlow
	merge           map[string]string // by router
	// mortal routers are killed. The others are spared, so that their leaks add up.
	mortal []string
	// emptied says that no LSP is configured, for an audit.
	emptied bool
	// raced says that the daemons have the race detector. It keeps memory of its own,
	// and BFD's standby cannot then cover for a stall, so a failure may not be single.
	raced bool
}

// TestSoak plays rounds of every kind of event in random order. After each event
// it judges the traffic, and after each round it audits the daemons.
func TestSoak(t *testing.T) {
	seed := *soakSeed
	for seed == 0 {
		seed = uint64(rand.Uint32())
	}
	t.Logf("seed %d: to repeat the events, make soak SEED=%[1]d", seed)
	s := newSoak(startAlone(t, soakLab), seed)
	s.startFlows()
	s.checkTheSensors()

	s.fill()
	first := s.audit(nil)
	for events := 0; !s.over(events); {
		s.fill()
		for _, i := range s.rng.Perm(len(soakEvents)) {
			if s.over(events) {
				break
			}
			s.play(soakEvents[i](s))
			events++
		}
		s.audit(first)
	}
	s.stopFlows()
}

// over says that the time is up, and that every kind of event has had its turn.
func (s *soak) over(events int) bool {
	return events >= len(soakEvents) && time.Since(s.began) >= *soakTime
}

func newSoak(n *network, seed uint64) *soak {
	s := &soak{network: n, rng: rand.New(rand.NewPCG(seed, 0)), began: time.Now(), steady: steadyLSPs(), merge: map[string]string{}}
	build, err := buildinfo.ReadFile(binary)
	must(n.t, err)
	s.raced = slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	s.mortal = []string{pick(s, "R1", "R2"), pick(s, "S1", "S2"), pick(s, "D1", "D2"), "X"}
	for _, r := range s.routers() {
		s.merge[r] = "wave"
	}
	for i := range passingLSPs {
		s.passing = append(s.passing, s.passingLSP(i))
	}
	s.favourAll()
	return s
}

// play has an event happen, and requires that only the LSPs which it may harm lose
// a packet, that they recover, and that no packet goes wrong in any other way.
func (s *soak) play(e event) {
	s.logf("%s", e.name)
	spared := slices.DeleteFunc(s.marks(), func(m mark) bool { return !slices.Contains(s.steady, m.lsp) || e.harms(m.lsp) })
	e.begin()
	if e.lasts {
		s.waitFlowing(func(l *soakLSP) bool { return slices.Contains(s.steady, l) && (!e.harms(l) || e.bypassed(l)) })
		s.churn(2)
	}
	e.end()
	s.settle()
	if !s.raced {
		s.checkNothingLost(spared)
	}
	s.checkNothingWrong()
}

// patiently is eventually for a check that makes work for the daemons.
func (s *soak) patiently(check func() error) {
	s.t.Helper()
	eventually(s.t, func() error {
		err := check()
		if err != nil {
			time.Sleep(150 * time.Millisecond)
		}
		return err
	})
}

func (s *soak) logf(format string, args ...any) {
	s.t.Helper()
	s.t.Logf("%s "+format, append([]any{time.Now().Format("15:04:05.000")}, args...)...)
}

func (s *soak) routers() (names []string) {
	for _, r := range s.Routers() {
		names = append(names, r.Name)
	}
	return names
}

func pick[T any](s *soak, from ...T) T { return from[s.rng.IntN(len(from))] }

// pause draws a time up to most, and returns what sleeps for it.
func (s *soak) pause(most time.Duration) func() {
	d := time.Duration(s.rng.Int64N(int64(most)))
	return func() { time.Sleep(d) }
}
