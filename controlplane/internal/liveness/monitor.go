// Package liveness runs single-hop BFD sessions (RFC 5881) on a thread of its
// own and says which peers have failed.
package liveness

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"lsrd/protect/bfd"
)

// MaxSessions bounds the sessions of a Monitor, and separately those that were
// removed and still send AdminDown.
const MaxSessions = 256

// Peer identifies a session (RFC 5881 section 3).
type Peer struct {
	Interface string
	Ifindex   int
	// Addr has no zone: the interface is its scope.
	Addr netip.Addr
}

func (p Peer) String() string { return fmt.Sprintf("%v on %s", p.Addr, p.Interface) }

// compare orders peers as the kernel tells them apart, whatever the interface's name.
func (p Peer) compare(q Peer) int {
	return cmp.Or(cmp.Compare(p.Ifindex, q.Ifindex), p.Addr.Compare(q.Addr))
}

// Session describes a session to run.
type Session struct {
	Peer
	Local netip.Addr
	bfd.Config
}

func (s Session) validate() error {
	for _, a := range []netip.Addr{s.Addr, s.Local} {
		if !a.IsGlobalUnicast() && !a.IsLinkLocalUnicast() || a.Is4In6() || a.Zone() != "" {
			return fmt.Errorf("%v is not a plain unicast address", a)
		}
	}
	switch {
	case s.Ifindex <= 0:
		return fmt.Errorf("%d is not an interface index", s.Ifindex)
	case s.Local.Is4() != s.Addr.Is4():
		return fmt.Errorf("local address %v is of another family", s.Local)
	case s.Local == s.Addr:
		return errors.New("the peer has the local address")
	}
	return s.Validate()
}

// Change says that a peer failed or recovered. A peer starts out usable.
type Change struct {
	Peer
	Usable bool
}

// Status is a session and how it fares.
type Status struct {
	Session
	bfd.Status
	// Since is when the session entered its state.
	Since time.Time
}

// Monitor runs BFD sessions. Its methods may be called from any goroutine.
type Monitor struct {
	log     *zap.Logger
	standby *standby
	changed chan struct{}
	done    chan struct{}
	wakeup  int // an eventfd that interrupts the loop's sleep

	// setMu serialises Set and Close, whose slow work the loop must not wait for.
	setMu    sync.Mutex
	steering *steering // made for the first session

	mu       sync.Mutex
	sessions []*session // in the order of Peer.compare; only Set and Close write the slice
	leaving  []*session // removed and sending AdminDown, oldest first
	reported map[Peer]bool
	counters map[string]uint64
	closed   bool
}

// session is a running Session. Monitor.mu guards it.
type session struct {
	Session
	*endpoint
	repeater *repeater
	machine  *bfd.Session
	last     bfd.Status // after the loop's latest pass
	since    time.Time
	expires  time.Time // of a session that is leaving
}

// New starts a Monitor with no sessions.
func New(log *zap.Logger) (*Monitor, error) {
	wakeup, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, fmt.Errorf("starting BFD: %w", err)
	}
	standby, err := newStandby()
	if err != nil {
		return nil, errors.Join(fmt.Errorf("starting BFD: %w", err), unix.Close(wakeup))
	}
	m := &Monitor{
		log: log, standby: standby, wakeup: wakeup, changed: make(chan struct{}, 1), done: make(chan struct{}),
		counters: newCounters(),
	}
	go m.run()
	return m, nil
}

// Set makes wanted the full set of sessions or, on error, changes nothing. A
// session keeps running through a change of timing; a new local address or
// interface name restarts it. Sockets open in the caller's network namespace.
func (m *Monitor) Set(wanted []Session) error {
	wanted = slices.SortedFunc(slices.Values(wanted), func(a, b Session) int { return a.compare(b.Peer) })
	if len(wanted) > MaxSessions {
		return fmt.Errorf("%d BFD sessions are more than the limit of %d", len(wanted), MaxSessions)
	}
	for i, c := range wanted {
		if err := c.validate(); err != nil {
			return fmt.Errorf("BFD to %v: %w", c.Peer, err)
		}
		if i > 0 && c.compare(wanted[i-1].Peer) == 0 {
			return fmt.Errorf("BFD to %v: listed twice", c.Peer)
		}
	}
	m.setMu.Lock()
	defer m.setMu.Unlock()
	if m.closed {
		return net.ErrClosed
	}
	next, err := m.prepare(wanted)
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for i, s := range next {
		s.Config = wanted[i].Config
		s.machine.Configure(s.Config)
	}
	m.replace(next)
	return nil
}

// prepare returns a session for each of wanted, opening those that are new.
func (m *Monitor) prepare(wanted []Session) (next []*session, err error) {
	if m.steering == nil && len(wanted) > 0 {
		if m.steering, err = newSteering(); err != nil {
			return nil, err
		}
	}
	for _, c := range wanted {
		s := find(m.sessions, c.Peer)
		if s == nil || s.Peer != c.Peer || s.Local != c.Local {
			if s, err = m.open(c, next); err != nil {
				return nil, errors.Join(fmt.Errorf("BFD to %v: %w", c.Peer, err), m.abandon(next))
			}
		}
		next = append(next, s)
	}
	return next, nil
}

func (m *Monitor) open(c Session, siblings []*session) (*session, error) {
	var discriminator uint32
	taken := func(s *session) bool { return s.last.Discriminator == discriminator }
	m.mu.Lock()
	for discriminator == 0 || slices.ContainsFunc(slices.Concat(m.sessions, m.leaving, siblings), taken) {
		discriminator = rand.Uint32()
	}
	m.mu.Unlock()

	e, err := openEndpoint(c, discriminator)
	if err != nil {
		return nil, err
	}
	r, err := m.standby.add(e.queues[acceptable].fd, c.Addr)
	if err != nil {
		e.close()
		return nil, err
	}
	machine := bfd.NewSession(c.Config, discriminator, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())))
	s := &session{Session: c, endpoint: e, repeater: r, machine: machine, last: machine.Status(), since: time.Now()}
	if err := m.steering.direct(c.Peer, e); err != nil {
		m.release(s)
		return nil, fmt.Errorf("steering packets: %w", err)
	}
	return s, nil
}

func (m *Monitor) release(s *session) {
	m.standby.remove(s.repeater)
	s.close()
}

// abandon undoes prepare.
func (m *Monitor) abandon(prepared []*session) (err error) {
	for _, s := range prepared {
		running := find(m.sessions, s.Peer)
		if running == s {
			continue
		}
		if running != nil {
			err = errors.Join(err, m.steering.direct(running.Peer, running.endpoint))
		}
		m.release(s)
	}
	return err
}

// replace makes next the running sessions. The others tell their peers at once
// that this is no failure, and repeat it for a while (RFC 5880 section 6.8.16).
func (m *Monitor) replace(next []*session) {
	now := time.Now()
	for _, s := range m.sessions {
		if find(next, s.Peer) != s {
			s.expires = now.Add(s.machine.Disable())
			m.advance(s, now)
			m.leaving = append(m.leaving, s)
		}
	}
	m.sessions = next
	excess := len(m.leaving) - MaxSessions
	m.dismiss(func(s *session) bool {
		excess--
		return excess >= 0 || m.closed || find(next, s.Peer) != nil
	})
	signal(m.wakeup)
}

// dismiss ends the leaving sessions that done picks.
func (m *Monitor) dismiss(done func(*session) bool) {
	m.leaving = slices.DeleteFunc(m.leaving, func(s *session) bool {
		if !done(s) {
			return false
		}
		m.release(s)
		return true
	})
}

func find(sorted []*session, p Peer) *session {
	if i, ok := slices.BinarySearchFunc(sorted, p, (*session).compare); ok {
		return sorted[i]
	}
	return nil
}

// Changed is ready when Changes may have something new.
func (m *Monitor) Changed() <-chan struct{} { return m.changed }

// Changes returns the peers whose usability differs from what it last said.
// A peer is unusable from the failure of a session that was Up until the
// session is Up again or removed.
func (m *Monitor) Changes() []Change {
	m.mu.Lock()
	defer m.mu.Unlock()
	var changes []Change
	failed := map[Peer]bool{}
	for _, s := range m.sessions {
		if s.last.Failed {
			failed[s.Peer] = true
			if !m.reported[s.Peer] {
				changes = append(changes, Change{Peer: s.Peer})
			}
		}
	}
	for p := range m.reported {
		if !failed[p] {
			changes = append(changes, Change{Peer: p, Usable: true})
		}
	}
	m.reported = failed
	return changes
}

// Status describes the sessions, by interface index and address.
func (m *Monitor) Status() []Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	all := make([]Status, len(m.sessions))
	for i, s := range m.sessions {
		all[i] = Status{Session: s.Session, Status: s.last, Since: s.since}
	}
	return all
}

// Counters returns every counter by name, those at zero too.
func (m *Monitor) Counters() map[string]uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.counters[countStandbySent] += uint64(atomic.SwapUint32(&m.standby.sent, 0))
	return maps.Clone(m.counters)
}

// Close sends AdminDown to every peer and stops.
func (m *Monitor) Close() error {
	m.setMu.Lock()
	defer m.setMu.Unlock()
	if m.closed {
		return nil
	}
	m.mu.Lock()
	m.closed = true
	m.replace(nil)
	m.mu.Unlock()
	<-m.done
	err := errors.Join(unix.Close(m.wakeup), m.standby.close())
	if m.steering != nil {
		err = errors.Join(err, m.steering.close())
	}
	return err
}
