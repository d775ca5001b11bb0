package egress

import (
	"testing"

	"lsrd/internal/units"
)

func TestHeadroom(t *testing.T) {
	const flood, modest, length = FlowID(1), FlowID(2), 1000
	drops := 0
	q := New(Config[int]{Rate: 10 * units.Mbit, Frames: 1000, Drop: func(int, FlowID, Reason) { drops++ }})
	if h := q.Headroom(); h.Admits(flood, int(h.Spare)) {
		t.Error("the frames on their way are not counted")
	}
	for q.Headroom().Admits(flood, 0) {
		q.Enqueue(0, 0, flood, 0, length)
	}
	if drops > 0 || q.Len() < 40 {
		t.Errorf("a flow that heeds the headroom queued %d frames and lost %d", q.Len(), drops)
	}
	if !q.Headroom().Admits(modest, 0) {
		t.Error("a flow is kept out by another's backlog")
	}
}
