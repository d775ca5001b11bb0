package egress

// heap is a binary min-heap of entries that live inside their flows. Keys
// compare as serial numbers, so they may wrap if they stay within 2^63 of each
// other. It does without container/heap, whose interface calls would be paid
// several times a frame.
type heap []*entry

type entry struct {
	key      uint64
	position int // index plus one; zero outside the heap
	flow     *flow
}

func (e *entry) queued() bool { return e.position != 0 }

func (e *entry) before(other *entry) bool { return int64(e.key-other.key) < 0 }

// top returns the flow with the lowest key, or nil.
func (h *heap) top() *flow {
	if len(*h) == 0 {
		return nil
	}
	return (*h)[0].flow
}

// set gives e a key, and adds e if it is not in the heap.
func (h *heap) set(e *entry, key uint64) {
	e.key = key
	if !e.queued() {
		*h = append(*h, e)
		e.position = len(*h)
	}
	h.settle(e, e.position-1)
}

// remove takes e out if it is in the heap. It keeps its key.
func (h *heap) remove(e *entry) {
	if !e.queued() {
		return
	}
	n := len(*h) - 1
	last := (*h)[n]
	(*h)[n] = nil
	*h = (*h)[:n]
	if last != e {
		h.settle(last, e.position-1)
	}
	e.position = 0
}

// settle stores e where it belongs, starting from the vacant index i.
func (h *heap) settle(e *entry, i int) {
	entries := *h
	fillFrom := func(j int) {
		entries[i] = entries[j]
		entries[i].position = i + 1
		i = j
	}
	for i > 0 && e.before(entries[(i-1)/2]) {
		fillFrom((i - 1) / 2)
	}
	for child := 2*i + 1; child < len(entries); child = 2*i + 1 {
		if child+1 < len(entries) && entries[child+1].before(entries[child]) {
			child++
		}
		if !entries[child].before(e) {
			break
		}
		fillFrom(child)
	}
	entries[i], e.position = e, i+1
}
