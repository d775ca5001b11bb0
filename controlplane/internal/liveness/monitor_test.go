package liveness

import (
	"encoding/binary"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"lsrd/protect/bfd"
)

// A wrong neighbour entry loses a's IPv4 packets and nothing else.
func TestOneWayFailureIsKnownAtBothEnds(t *testing.T) {
	a, b := upPair(t)
	atA, atB := a.Status()[0].Session, b.Status()[0].Session
	wrong := &netlink.Neigh{
		LinkIndex: atA.Ifindex, IP: atA.Addr.AsSlice(), State: netlink.NUD_PERMANENT, HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 9},
	}
	cut := func() {
		must(t, a.namespace.Do(func() error { return netlink.NeighSet(wrong) }))
		start := time.Now()
		a.awaitChange(Change{Peer: atA.Peer})
		b.awaitChange(Change{Peer: atB.Peer})
		t.Logf("known at both ends after %v", time.Since(start))
	}
	cut()
	if x, y := a.Status()[0].Diagnostic, b.Status()[0].Diagnostic; x != bfd.NeighborSignaledDown || y != bfd.DetectionTimeExpired {
		t.Errorf("diagnostics are %v and %v", x, y)
	}
	must(t, a.namespace.Do(func() error { return netlink.NeighDel(wrong) }))
	a.awaitChange(Change{Peer: atA.Peer, Usable: true})
	b.awaitChange(Change{Peer: atB.Peer, Usable: true})

	b.awaitAll(func(s Status) bool { return s.DetectionTime == 3*s.Interval })
	cut()
	a.set()
	a.awaitChange(Change{Peer: atA.Peer, Usable: true})
}

func TestAdministrativeChangesAreNoFailure(t *testing.T) {
	a, b := newNode(t), newNode(t)
	fromA, fromB := connect(a, b, 0)
	a.set(fromA...)
	b.set(fromB...)
	a.awaitUp(0)
	for i := range fromA {
		fromA[i].Interval, fromB[i].Interval = 200*time.Millisecond, 200*time.Millisecond
	}
	a.set(fromA...)
	b.awaitAll(func(s Status) bool { return s.DetectionTime == 600*time.Millisecond && s.Flaps == 0 })
	b.set(fromB...)
	for _, stop := range []func(){func() { a.set() }, func() { must(t, a.Close()) }} {
		a.set(fromA...)
		a.awaitUp(0)
		b.awaitUp(0)
		stop()
		b.awaitAll(func(s Status) bool { return s.State == bfd.Down && s.RemoteState == bfd.AdminDown && s.Flaps == 0 })
		if changes := b.Changes(); len(changes) > 0 {
			t.Fatalf("changes: %#v", changes)
		}
	}
}

func TestRefusedSetChangesNothing(t *testing.T) {
	a, _ := upPair(t)
	good := a.Status()[0].Session
	edited := func(edit func(*Session)) []Session {
		s := good
		edit(&s)
		return []Session{s}
	}
	moved := edited(func(s *Session) { s.Local = s.Local.Next().Next() })
	for want, sessions := range map[string][]Session{
		"twice":      {good, good},
		"limit":      slices.Repeat([]Session{good}, MaxSessions+1),
		"multiplier": edited(func(s *Session) { s.Multiplier = 0 }),
		"interval":   edited(func(s *Session) { s.Interval = 0 }),
		"family":     edited(func(s *Session) { s.Addr = netip.MustParseAddr("2001:db8::9") }),
		"unicast":    edited(func(s *Session) { s.Addr = netip.Addr{} }),
		// The first session is open and steered by the time the second fails.
		"no such device": append(moved, Session{Peer{"gone", 999, netip.MustParseAddr("fe80::2")}, netip.MustParseAddr("fe80::1"), usual}),
	} {
		if err := a.namespace.Do(func() error { return a.Set(sessions) }); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	a.awaitPackets(16)
	a.awaitUp(0)
}

// RFC 5881 sections 4 and 5, as the peer sees them.
func TestEncapsulation(t *testing.T) {
	a, b := newNode(t), newNode(t)
	fromA, _ := connect(a, b, 0)
	for i, options := range [][3]int{
		{unix.SOL_IP, unix.IP_RECVTTL, unix.IP_RECVTOS},
		{unix.SOL_IPV6, unix.IPV6_RECVHOPLIMIT, unix.IPV6_RECVTCLASS},
	} {
		conn := b.listen(fromA[i].Addr, 3784)
		raw, err := conn.SyscallConn()
		must(t, err)
		for _, option := range options[1:] {
			must(t, raw.Control(func(fd uintptr) { must(t, unix.SetsockoptInt(int(fd), options[0], option, 1)) }))
		}
		a.set(fromA[i])
		must(t, conn.SetDeadline(time.Now().Add(15*time.Second)))
		control := make([]byte, 128)
		_, n, _, source, err := conn.ReadMsgUDPAddrPort(make([]byte, 64), control)
		must(t, err)
		messages, err := unix.ParseSocketControlMessage(control[:n])
		must(t, err)
		var got []uint32
		for _, m := range messages {
			if len(m.Data) == 1 {
				got = append(got, uint32(m.Data[0]))
			} else {
				got = append(got, binary.NativeEndian.Uint32(m.Data))
			}
		}
		if !slices.Equal(got, []uint32{255, 0xc0}) || source.Addr() != fromA[i].Local || source.Port() < 49152 {
			t.Errorf("from %v with TTL and class %v", source, got)
		}
	}
}

// Bad packets from the peer's own address, each a Down but for its flaw, are
// counted; in bulk they overflow only the suspect queue.
func TestBadPackets(t *testing.T) {
	a, b := upPair(t)
	for _, s := range a.Status() {
		conn := b.listen(s.Addr, 0)
		setTTL := ipv6.NewConn(conn).SetHopLimit
		if s.Addr.Is4() {
			setTTL = ipv4.NewConn(conn).SetTTL
		}
		send := func(payload []byte) {
			_, err := conn.WriteToUDPAddrPort(payload, netip.AddrPortFrom(s.Local, controlPort))
			must(t, err)
		}
		down := bfd.Packet{State: bfd.Down, DetectMult: 3, MyDiscriminator: 1, YourDiscriminator: s.Discriminator}.Append(nil)
		with := func(at int, b ...byte) []byte { return slices.Replace(slices.Clone(down), at, at+len(b), b...) }
		for counter, payload := range map[bfd.Discard][]byte{
			countBadTTL:               down,
			bfd.BadVersion:            with(0, 0),
			bfd.BadLength:             with(3, 23),
			bfd.Truncated:             with(3, 25),
			bfd.ZeroMultiplier:        with(2, 0),
			bfd.Multipoint:            with(1, 0x41),
			bfd.ZeroMyDiscriminator:   with(7, 0),
			bfd.UnknownDiscriminator:  with(8, down[8]^1),
			bfd.ZeroYourDiscriminator: with(1, 0xc0, 3, 24, 0, 0, 0, 1, 0, 0, 0, 0),
			bfd.Authenticated:         append(with(1, 0x44, 3, 26), 1, 2),
		} {
			must(t, setTTL(255))
			if counter == countBadTTL {
				must(t, setTTL(254))
			}
			before := a.Counters()[string(counter)]
			for range 5000 {
				send(payload)
			}
			await(t, func() error { send(payload); return a.reached(string(counter), before+1) })
		}
	}
	a.awaitCount(countSocketDrops, 1)
	a.awaitPackets(8)
	a.awaitUp(0)
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, s := range a.sessions {
		if n := s.queues[acceptable].drops; n > 0 {
			t.Errorf("%v lost %d packets from its acceptable queue", s.Peer, n)
		}
	}
}

// Goroutines that never block keep every processor of this process busy.
func TestNoFlapUnderLoad(t *testing.T) {
	if !leaveRuntime {
		t.Skip("under the race detector the standby waits for the Go scheduler")
	}
	a, b := upPair(t)
	var stop atomic.Bool
	var busy sync.WaitGroup
	defer busy.Wait()
	defer stop.Store(true)
	for range 2 * runtime.GOMAXPROCS(0) {
		busy.Go(func() {
			for garbage := make([][]byte, 64); !stop.Load(); {
				for i := range garbage {
					garbage[i] = make([]byte, 1024)
				}
			}
		})
	}
	a.awaitPackets(100)
	a.awaitUp(0)
	b.awaitUp(0)
}

// With a's loop stopped, its standby keeps b content, but not for ever.
func TestStandbyCoversForABoundedTime(t *testing.T) {
	a, b := upPair(t)
	a.mu.Lock()
	resume := sync.OnceFunc(a.mu.Unlock)
	defer resume()
	b.awaitPackets(40)
	b.awaitUp(0)
	b.awaitAll(func(s Status) bool { return s.Failed })
	resume()
	a.awaitCount(countStandbySent, 40)
	a.awaitUp(1)
}

// Both ends stop for three Detection Times, as in a paused virtual machine.
func TestPauseIsNoFailure(t *testing.T) {
	a, b := upPair(t)
	a.mu.Lock()
	b.mu.Lock()
	for _, s := range slices.Concat(a.sessions, b.sessions) {
		s.repeater.disarm()
	}
	stalls := a.counters[countStalls]
	time.Sleep(9 * usual.Interval)
	a.mu.Unlock()
	a.awaitCount(countStalls, stalls+1) // a has run with nothing from b to read
	b.mu.Unlock()
	a.awaitPackets(8)
	a.awaitUp(0)
	b.awaitUp(0)
}

// The Final that lets a session slow down leads to no packet of its own.
func TestStandbySlowsDownWithItsSession(t *testing.T) {
	a, b := newNode(t), newNode(t)
	fromA, _ := connect(a, b, 0)
	a.set(fromA[0])
	a.mu.Lock()
	defer a.mu.Unlock()
	s, now := a.sessions[0], time.Now()
	hear := func(state bfd.State, final bool) {
		must(t, s.machine.Receive(now, bfd.Packet{
			State: state, Final: final, DetectMult: 3, MyDiscriminator: 1, YourDiscriminator: s.last.Discriminator,
			DesiredMinTx: time.Hour, RequiredMinRx: time.Millisecond,
		}))
		a.advance(s, now)
	}
	hear(bfd.Init, false)
	hear(bfd.Up, true)
	hear(bfd.Up, false)
	s.machine.Configure(bfd.Config{Interval: time.Minute, Multiplier: 3})
	now = now.Add(usual.Interval)
	a.advance(s, now)
	hear(bfd.Up, true)
	s.repeater.update(func() {
		if s.last.TxInterval != time.Minute || s.repeater.left > 0 {
			t.Errorf("at an interval of %v, the standby has %d packets to send", s.last.TxInterval, s.repeater.left)
		}
	})
}
