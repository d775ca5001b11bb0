package wire

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// maxHeld bounds the memory of the frames that are in flight on one lane.
	maxHeld = 128 << 20
	// A far end whose ring is full is tried again this often, for this long.
	retryEvery = 100 * time.Microsecond
	retryFor   = 250 * time.Millisecond
)

// Lane is one direction of a wire.
type Lane struct {
	relay  *relay
	number uint32
	exit   unix.SockaddrLinklayer

	// relay.mu guards the rest.
	state    sharedMap
	schedule schedule
	isCut    bool
	mended   instant // what arrived before this was in flight during a cut
	queue    []frame
	held     int
	retry    instant
	dropped  Counters
}

// frame is a record from the ring, waiting to leave.
type frame struct {
	record []byte
	due    instant
}

// Set changes what the lane does to the frames that enter it from now on.
func (l *Lane) Set(i Impairment) {
	l.relay.mu.Lock()
	defer l.relay.mu.Unlock()
	l.schedule.set(i, now())
	l.publishMode()
}

// Impairment returns the lane's settings.
func (l *Lane) Impairment() Impairment {
	l.relay.mu.Lock()
	defer l.relay.mu.Unlock()
	return l.schedule.Impairment
}

// SetCut cuts the lane, which loses what is in flight, or mends it.
func (l *Lane) SetCut(cut bool) {
	l.relay.mu.Lock()
	defer l.relay.mu.Unlock()
	if cut == l.isCut {
		return
	}
	l.isCut, l.mended = cut, now()
	l.publishMode()
	for len(l.queue) > 0 {
		l.dropped.Cut++
		l.pop()
	}
	l.schedule.idle, l.schedule.last = 0, 0
}

// IsCut says whether the lane is cut.
func (l *Lane) IsCut() bool {
	l.relay.mu.Lock()
	defer l.relay.mu.Unlock()
	return l.isCut
}

// Counters returns the lane's counters.
func (l *Lane) Counters() Counters {
	l.relay.mu.Lock()
	defer l.relay.mu.Unlock()
	c := l.dropped
	c.Frames, c.Relayed = l.state.frames.Load(), l.state.diverted.Load()
	c.Cut += l.state.cut.Load()
	c.Overrun += l.state.overrun.Load()
	return c
}

func (l *Lane) publishMode() {
	switch {
	case l.isCut:
		l.state.mode.Store(modeCut)
	case l.schedule.none():
		l.state.mode.Store(modeForward)
	default:
		l.state.mode.Store(modeRelay)
	}
}

// enter queues a record from the ring, or counts why not.
func (l *Lane) enter(record []byte, arrival instant) {
	switch {
	case l.isCut || arrival < l.mended:
		l.dropped.Cut++
	case l.held+cap(record) > maxHeld:
		l.dropped.Overrun++
	default:
		switch due, fate := l.schedule.admit(arrival, len(record)-recordFrame); fate {
		case lost:
			l.dropped.Lost++
		case queueFull:
			l.dropped.QueueFull++
		case delivered:
			l.queue = append(l.queue, frame{record, due})
			l.held += cap(record)
			return
		}
	}
	l.finish(record)
}

// next returns when the lane has a frame to send, or never.
func (l *Lane) next() instant {
	if len(l.queue) == 0 {
		return never
	}
	return max(l.queue[0].due, l.retry)
}

// send transmits the first frame of the queue.
func (l *Lane) send(now instant) {
	f := l.queue[0]
	err := unix.Sendto(l.relay.socket, f.record[recordFrame:], unix.MSG_DONTWAIT, &l.exit)
	if (errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.EAGAIN)) && now-f.due < retryFor {
		l.retry = now + retryEvery
		return
	}
	if err != nil {
		l.dropped.Overrun++
	}
	l.pop()
}

func (l *Lane) pop() {
	record := l.queue[0].record
	l.queue[0] = frame{}
	l.queue = l.queue[1:]
	l.held -= cap(record)
	l.finish(record)
}

func (l *Lane) finish(record []byte) {
	l.state.finished.Add(1)
	l.relay.recycle(record)
}
