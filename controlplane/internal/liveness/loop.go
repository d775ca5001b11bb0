package liveness

import (
	"errors"
	"runtime"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"lsrd/protect/bfd"
)

const (
	// niceness is the best short of a real-time class, in which a thread that
	// spins on a lock of the Go runtime would starve the lock's holder.
	niceness = -20
	// stallThreshold is the lateness beyond which the loop was not running.
	stallThreshold = 2 * time.Millisecond
	// A queue gives up to readBudget packets and then rests, which bounds the
	// processor time that a flood can take.
	readBudget     = 32
	acceptableRest = time.Millisecond
	suspectRest    = 10 * time.Millisecond
)

// The counters other than the bfd.Discard reasons.
const (
	countSent        = "sent"
	countStandbySent = "standby_sent"
	countSendErrors  = "send_errors"
	countReceived    = "received"
	countReadErrors  = "receive_errors"
	countBadTTL      = "bad_ttl"
	countSocketDrops = "socket_drops"
	countStalls      = "stalls"
)

func newCounters() map[string]uint64 {
	counters := map[string]uint64{
		countSent: 0, countStandbySent: 0, countSendErrors: 0, countReceived: 0, countReadErrors: 0,
		countBadTTL: 0, countSocketDrops: 0, countStalls: 0,
	}
	for _, d := range bfd.Discards() {
		counters[string(d)] = 0
	}
	return counters
}

// sleep is what the loop waits for between passes.
type sleep struct {
	until time.Time
	fds   []unix.PollFd
	ready map[int]bool // by descriptor, after waking
}

func (z *sleep) noLaterThan(t time.Time) {
	if !t.IsZero() && t.Before(z.until) {
		z.until = t
	}
}

func (z *sleep) watch(fd int) {
	z.fds = append(z.fds, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
}

func (z *sleep) wait() error {
	clear(z.ready)
	timeout := unix.NsecToTimespec(max(0, time.Until(z.until)).Nanoseconds())
	if _, err := unix.Ppoll(z.fds, &timeout, nil); err != nil && !errors.Is(err, unix.EINTR) {
		return err
	}
	for _, p := range z.fds {
		if p.Revents != 0 {
			z.ready[int(p.Fd)] = true
		}
	}
	return nil
}

// run is the loop. It sleeps in the kernel rather than on the runtime's timers
// and poller, which a busy process serves late. Once started it does not log,
// since a log can block.
func (m *Monitor) run() {
	defer close(m.done)
	runtime.LockOSThread() // never unlocked: the thread and its priority end here
	if err := unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), niceness); err != nil {
		m.log.Info("BFD runs at normal priority; CAP_SYS_NICE would let it run ahead of other work", zap.Error(err))
	}
	z := sleep{until: time.Now(), ready: map[int]bool{}}
	for m.pass(&z) {
		if err := z.wait(); err != nil {
			// Out of kernel memory. Overdue sessions are read regardless.
			time.Sleep(acceptableRest)
			m.mu.Lock()
			m.counters[countReadErrors]++
			m.mu.Unlock()
		}
	}
}

// pass serves every session and plans the next sleep, unless the Monitor is closed.
func (m *Monitor) pass(z *sleep) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return false
	}
	now := time.Now()
	if late := now.Sub(z.until); late > stallThreshold && len(m.sessions) > 0 {
		m.counters[countStalls]++
		for _, s := range m.sessions {
			s.machine.Stalled(late)
		}
	}
	if z.ready[m.wakeup] {
		var count [8]byte
		_, _ = unix.Read(m.wakeup, count[:]) // only to reset it
	}
	z.until, z.fds = now.Add(time.Hour), z.fds[:0]
	z.watch(m.wakeup)

	m.dismiss(func(s *session) bool { return !now.Before(s.expires) })
	for _, s := range m.sessions {
		m.serve(s, now, z)
	}
	for _, s := range m.leaving {
		m.serve(s, now, z)
		z.noLaterThan(s.expires)
	}
	return true
}

func (m *Monitor) serve(s *session, now time.Time, z *sleep) {
	// Never declare silence while the peer's packet is waiting to be read.
	if q := &s.queues[acceptable]; z.ready[q.fd] || s.machine.Overdue(now) {
		m.read(s, q, now)
		q.restUntil = now.Add(acceptableRest)
	}
	if q := &s.queues[suspect]; z.ready[q.fd] {
		m.read(s, q, now)
		q.restUntil = now.Add(suspectRest)
	}
	m.advance(s, now)

	for _, q := range s.queues {
		if now.Before(q.restUntil) {
			z.noLaterThan(q.restUntil)
		} else {
			z.watch(q.fd)
		}
	}
	z.noLaterThan(s.machine.Deadline())
	// A stall shows only from the moment that we meant to wake. Waking often
	// keeps the part that goes unseen well within the Detection Time.
	if s.last.State == bfd.Up {
		z.noLaterThan(now.Add(s.last.DetectionTime / 4))
	}
}

func (m *Monitor) read(s *session, q *queue, now time.Time) {
	var buf [255]byte // the most that the Length field can say
	for range readBudget {
		payload, ttl, err := q.receive(buf[:])
		if err != nil {
			if !errors.Is(err, unix.EAGAIN) {
				m.counters[countReadErrors]++
			}
			break
		}
		m.counters[s.deliver(now, payload, ttl)]++
	}
	m.counters[countSocketDrops] += q.newDrops()
}

// deliver returns the name of the counter that the packet falls under.
func (s *session) deliver(now time.Time, payload []byte, ttl uint32) string {
	if ttl != singleHopTTL {
		return countBadTTL
	}
	p, err := bfd.Parse(payload)
	if err == nil {
		err = s.machine.Receive(now, p)
	}
	if reason, ok := errors.AsType[bfd.Discard](err); ok {
		return string(reason)
	}
	return countReceived
}

// transmit sends p, having first told the standby, so that no older state follows it.
func (s *session) transmit(p bfd.Packet) (err error) {
	var buf [bfd.HeaderLen]byte
	if p.State == bfd.Up {
		repeat := p
		repeat.Poll, repeat.Final = false, false
		repeat.Append(buf[:0])
		err = s.repeater.arm(buf, s.machine.Status().TxInterval)
	} else {
		s.repeater.disarm()
	}
	return errors.Join(err, s.send(p.Append(buf[:0])))
}

// advance runs the session's timers, sends what is due and publishes the outcome.
func (m *Monitor) advance(s *session, now time.Time) {
	for p, due := s.machine.Next(now); due; p, due = s.machine.Next(now) {
		if err := s.transmit(p); err != nil {
			m.counters[countSendErrors]++
		} else {
			m.counters[countSent]++
		}
	}
	status := s.machine.Status()
	// A longer interval can take effect with no packet to send. The standby must not
	// keep up the old pace (RFC 5880 section 6.8.7); the next packet arms it again.
	if !s.machine.Periodic() || status.TxInterval > s.repeater.interval {
		s.repeater.disarm()
	}
	if status.State != s.last.State || status.Flaps != s.last.Flaps {
		s.since = now
	}
	if status.Failed != s.last.Failed || status.State != s.last.State {
		select {
		case m.changed <- struct{}{}:
		default:
		}
	}
	s.last = status
}
