package hop

// stage is where an Advert is in its round, and so which of its neighbour's
// lists it is on.
type stage uint8

const (
	queued   stage = iota // waits for its turn to be sent in full
	inFlight              // sent, and sent again until it is acknowledged
	resting               // waits for its refresh, oldest first
	stages
)

// list is a queue of adverts, linked through themselves so that it costs no
// memory of its own and any of them can leave at once.
type list struct {
	head, tail *Advert
	len        int
}

func (s *list) push(a *Advert) {
	a.prev = s.tail
	if s.tail == nil {
		s.head = a
	} else {
		s.tail.next = a
	}
	s.tail = a
	s.len++
}

func (s *list) remove(a *Advert) {
	if a.prev == nil {
		s.head = a.next
	} else {
		a.prev.next = a.next
	}
	if a.next == nil {
		s.tail = a.prev
	} else {
		a.next.prev = a.prev
	}
	a.prev, a.next = nil, nil
	s.len--
}
