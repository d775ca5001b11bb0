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

// lane is one direction of a wire. relay.mu guards it.
type lane struct {
	relay  *relay
	number uint32
	exit   unix.SockaddrLinklayer

	state    sharedMap
	schedule schedule
	isCut    bool
	mended   instant // what arrived before this was in flight during a cut
	queue    []frame
	held     int
	retry    instant
	counted  Counters
}

// frame is a record from the ring, waiting to leave.
type frame struct {
	record []byte
	due    instant
}

func (l *lane) set(s Setting, now instant) {
	l.schedule.set(s.Impairment, now)
	switch {
	case s.Cut:
		l.state.mode.Store(modeCut)
	case s.none():
		l.state.mode.Store(modeForward)
	default:
		l.state.mode.Store(modeRelay)
	}
	if s.Cut == l.isCut {
		return
	}
	l.isCut, l.mended = s.Cut, now
	for len(l.queue) > 0 {
		l.counted.Cut++
		l.pop()
	}
	l.schedule.idle, l.schedule.last = 0, 0
}

func (l *lane) counters() Counters {
	c := l.counted
	c.Frames, c.Relayed = l.state.frames.Load(), l.state.diverted.Load()
	c.Cut += l.state.cut.Load()
	c.Overrun += l.state.overrun.Load()
	return c
}

// enter queues a record from the ring, or counts why not.
func (l *lane) enter(record []byte, arrival instant) {
	switch {
	case l.isCut || arrival < l.mended:
		l.counted.Cut++
	case l.held+cap(record) > maxHeld:
		l.counted.Overrun++
	default:
		switch due, fate := l.schedule.admit(arrival, len(record)-recordFrame); fate {
		case lost:
			l.counted.Lost++
		case queueFull:
			l.counted.QueueFull++
		case delivered:
			l.queue = append(l.queue, frame{record, due})
			l.held += cap(record)
			return
		}
	}
	l.finish(record)
}

// next returns when the lane has a frame to send, or never.
func (l *lane) next() instant {
	if len(l.queue) == 0 {
		return never
	}
	return max(l.queue[0].due, l.retry)
}

// send transmits the first frame of the queue.
func (l *lane) send(now instant) {
	f := l.queue[0]
	err := unix.Sendto(l.relay.socket, f.record[recordFrame:], unix.MSG_DONTWAIT, &l.exit)
	if (errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.EAGAIN)) && now-f.due < retryFor {
		l.retry = now + retryEvery
		return
	}
	if err != nil {
		l.counted.Overrun++
	} else {
		l.counted.Late += now - f.due
	}
	l.pop()
}

func (l *lane) pop() {
	record := l.queue[0].record
	l.queue[0] = frame{}
	l.queue = l.queue[1:]
	l.held -= cap(record)
	l.finish(record)
}

func (l *lane) finish(record []byte) {
	l.state.finished.Add(1)
	l.relay.recycle(record)
}
