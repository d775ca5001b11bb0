package egress

// fairQueue orders reserved traffic by start-time fair queueing: a flow's tag
// advances by the time that each frame would take at its reserved rate, and the
// lowest tag goes next. So one flow's burst does not hold up another, and when
// reservations exceed the link each gets a part in proportion.
//
// Tags are in picoseconds, and wrap.
type fairQueue struct {
	flows   heap
	virtual uint64 // the tag of the last frame served
}

// set says whether f is owed a frame.
func (s *fairQueue) set(f *flow, ready bool) {
	if !ready {
		s.flows.remove(&f.start)
		return
	}
	if f.start.queued() {
		return
	}
	// A live tag is at most one frame ahead. Any other has fallen behind while
	// the flow was idle, which earns it nothing.
	tag := f.start.key
	if tag-s.virtual > f.serviceTime(wireSize(maxPacket)) {
		tag = s.virtual
	}
	s.flows.set(&f.start, tag)
}

// forget discards a tag that was reckoned at another rate.
func (s *fairQueue) forget(f *flow) {
	s.flows.remove(&f.start)
	f.start.key = s.virtual
}

// next returns the flow to serve, or nil.
func (s *fairQueue) next() *flow { return s.flows.top() }

// charge records that the flow from next has sent wire bytes.
func (s *fairQueue) charge(f *flow, wire int) {
	s.virtual = f.start.key
	s.flows.set(&f.start, s.virtual+f.serviceTime(wire))
}

func (f *flow) serviceTime(wire int) uint64 {
	const picoseconds = 1e12
	return bitsIn(wire) * picoseconds / uint64(f.rate)
}

// roundRobin shares what is left by deficit round robin. A flow sends while its
// deficit is positive and carries the overdraft into its next turn.
type roundRobin struct {
	turn *flow // in a ring; nil if there are none
}

// quantum is what a flow gains each round: one full-size frame on the wire.
const quantum = ethernetHeader + 1500 + wireOverhead

// set says whether f has excess. A flow joins at the end of the round.
func (s *roundRobin) set(f *flow, ready bool) {
	switch member := f.next != nil; {
	case ready == member:
	case ready && s.turn == nil:
		f.prev, f.next, s.turn = f, f, f
	case ready:
		f.prev, f.next = s.turn.prev, s.turn
		f.prev.next, f.next.prev = f, f
	default:
		s.leave(f)
	}
}

func (s *roundRobin) leave(f *flow) {
	switch {
	case f.next == f:
		s.turn = nil
	case f == s.turn:
		s.pass()
	}
	f.prev.next, f.next.prev = f.next, f.prev
	f.prev, f.next = nil, nil
	f.deficit = min(f.deficit, 0)
}

// next returns the flow to serve. There must be one.
func (s *roundRobin) next() *flow {
	for s.turn.deficit <= 0 {
		s.pass()
	}
	return s.turn
}

// charge records that the flow from next has sent wire bytes.
func (*roundRobin) charge(f *flow, wire int) { f.deficit -= wire }

// pass starts the following flow's turn.
func (s *roundRobin) pass() {
	s.turn = s.turn.next
	s.turn.deficit += quantum
}
