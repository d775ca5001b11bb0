package egress

// Headroom tells a sender that can wait, as a retransmission can, whether its
// frame would push another of its own flow out of a queue.
type Headroom struct {
	// Spare is the bytes that fit before the queue is three quarters full.
	Spare uint32
	// Victim is the flow that loses the next frame. It counts if Spare is zero.
	Victim FlowID
}

// Headroom returns the queue's present headroom.
func (q *Queue[F]) Headroom() Headroom {
	l := &q.limits
	spare := min(l.wire*3/4-q.wire, l.excess*3/4-q.excess, (l.frames*3/4-q.frames)*wireSize(0))
	if spare > 0 || q.frames == 0 {
		return Headroom{Spare: uint32(max(spare, 1))}
	}
	return Headroom{Victim: q.victims.top().id}
}

// Admits reports whether a flow may send, with some bytes on their way to the
// queue already. A queue that others have filled makes room at their expense.
func (h Headroom) Admits(id FlowID, ahead int) bool {
	if h.Spare == 0 {
		return id != h.Victim
	}
	return ahead < int(h.Spare)
}
