package rsvp

import (
	"math"
	"testing"
)

func TestIdentifiersRunOut(t *testing.T) {
	var ids idSet
	seen := map[uint16]bool{0: true}
	for i := range math.MaxUint16 {
		id := ids.take(idFor(i))
		if seen[id] {
			t.Fatalf("identifier %d is %d", i, id)
		}
		seen[id] = true
	}
	if id := ids.take(7); id != 0 {
		t.Errorf("a full set gave %d", id)
	}
	for _, free := range []uint16{1, 7, 8, 64, math.MaxUint16} {
		ids.remove(free)
		if id := ids.take(7); id != free {
			t.Errorf("got %d, when only %d is free", id, free)
		}
	}
}
