package wire

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"lsrd/internal/units"
)

const ms = time.Millisecond

func TestRateSpacesFramesAndBoundsTheQueue(t *testing.T) {
	s := schedule{Impairment: Impairment{Rate: 8 * units.Mbit, Buffer: 2 * ms, Delay: 10 * ms}}
	for i, want := range []struct {
		arrival, due instant
		fate         fate
	}{
		{0, 11 * ms, delivered}, {0, 12 * ms, delivered}, {0, 13 * ms, delivered}, {0, 0, queueFull},
		{1 * ms, 14 * ms, delivered},
		{50 * ms, 61 * ms, delivered}, // idle time earns no burst
	} {
		if due, fate := s.admit(want.arrival, 1000); due != want.due || fate != want.fate {
			t.Errorf("frame %d: due %v, fate %d; want %v, %d", i, due, fate, want.due, want.fate)
		}
	}
}

func TestNewSettingsNeitherOvertakeNorDrop(t *testing.T) {
	s := schedule{Impairment: Impairment{Rate: 80 * units.Kbit, Delay: 50 * ms}}
	first, _ := s.admit(0, 1000)
	s.set(Impairment{Rate: units.Gbit, Buffer: ms}, ms)
	if second, fate := s.admit(ms, 1000); first != 150*ms || second != first || fate != delivered {
		t.Errorf("due at %v and %v, fate %d", first, second, fate)
	}
}

func TestLossFollowsTheSeed(t *testing.T) {
	losses := func(seed uint64) (numbers []int) {
		s := schedule{Impairment: Impairment{Loss: units.Percent}, dice: rand.New(rand.NewPCG(seed, 0))}
		for i := range 100_000 {
			if _, fate := s.admit(instant(i), 100); fate == lost {
				numbers = append(numbers, i)
			}
		}
		return numbers
	}
	one := losses(1)
	if len(one) < 900 || len(one) > 1100 || !slices.Equal(one, losses(1)) || slices.Equal(one, losses(2)) {
		t.Errorf("lost %d of 100,000 at 1%%, or not by the seed", len(one))
	}
}
