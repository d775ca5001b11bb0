package liveness

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"go.uber.org/goleak"
	"go.uber.org/zap/zaptest"
	"golang.org/x/sys/unix"

	"lsrd/internal/lab/ns"
	"lsrd/internal/testenv"
	"lsrd/protect/bfd"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var usual = bfd.Config{Interval: 50 * time.Millisecond, Multiplier: 3}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// await polls until check has no complaint.
func await(t *testing.T, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(15 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		if err := check(); err == nil || time.Now().After(deadline) {
			must(t, err)
			return
		}
	}
}

// node is a namespace and, once started, its Monitor.
type node struct {
	*Monitor
	t         *testing.T
	namespace ns.Namespace
}

func newNode(t *testing.T) *node {
	testenv.Root(t)
	n := &node{t: t, namespace: ns.Namespace(fmt.Sprintf("bfdtest-%x", rand.Uint64()))}
	must(t, n.namespace.Create())
	t.Cleanup(func() { must(t, n.namespace.Remove()) })
	return n
}

// connect joins two nodes by veth number i and returns each end's sessions:
// IPv4, IPv6 and link-local IPv6.
func connect(a, b *node, i int) (fromA, fromB []Session) {
	name := fmt.Sprintf("eth%d", i)
	must(a.t, a.namespace.Do(func() error {
		far, err := unix.Open(b.namespace.Path(), unix.O_RDONLY|unix.O_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer unix.Close(far)
		veth := netlink.NewVeth(netlink.LinkAttrs{Name: name, TxQLen: -1})
		veth.PeerName, veth.PeerNamespace = name, netlink.NsFd(far)
		return netlink.LinkAdd(veth)
	}))
	end := func(n *node, self, other int) (sessions []Session) {
		must(n.t, n.namespace.Do(func() error {
			link, err := netlink.LinkByName(name)
			if err != nil {
				return err
			}
			for _, format := range []string{"10.0.%d.%d/24", "2001:db8:%d::%d/64", "fe80::%d:%d/64"} {
				host := func(h int) netip.Prefix { return netip.MustParsePrefix(fmt.Sprintf(format, i, h)) }
				local := host(self).Addr()
				subnet := &net.IPNet{IP: local.AsSlice(), Mask: net.CIDRMask(host(self).Bits(), local.BitLen())}
				if err := netlink.AddrAdd(link, &netlink.Addr{IPNet: subnet, Flags: unix.IFA_F_NODAD}); err != nil {
					return err
				}
				sessions = append(sessions, Session{Peer{name, link.Attrs().Index, host(other).Addr()}, local, usual})
			}
			return netlink.LinkSetUp(link)
		}))
		return sessions
	}
	return end(a, 1, 2), end(b, 2, 1)
}

// upPair returns two nodes with an IPv4 and an IPv6 session between them.
func upPair(t *testing.T) (a, b *node) {
	a, b = newNode(t), newNode(t)
	fromA, fromB := connect(a, b, 0)
	a.set(fromA[:2]...)
	b.set(fromB[:2]...)
	a.awaitUp(0)
	b.awaitUp(0)
	return a, b
}

func (n *node) set(sessions ...Session) {
	n.t.Helper()
	if n.Monitor == nil {
		m, err := New(zaptest.NewLogger(n.t))
		must(n.t, err)
		n.Monitor = m
		n.t.Cleanup(func() { must(n.t, m.Close()) })
	}
	must(n.t, n.namespace.Do(func() error { return n.Set(sessions) }))
}

func (n *node) awaitAll(ok func(Status) bool) {
	n.t.Helper()
	await(n.t, func() error {
		all := n.Status()
		if len(all) == 0 || slices.ContainsFunc(all, func(s Status) bool { return !ok(s) }) {
			return fmt.Errorf("sessions are %+v", statuses(all))
		}
		return nil
	})
}

func statuses(all []Status) (s []bfd.Status) {
	for _, one := range all {
		s = append(s, one.Status)
	}
	return s
}

// awaitUp waits for every session to be Up at its configured pace, having failed so many times.
func (n *node) awaitUp(flaps uint64) {
	n.t.Helper()
	n.awaitAll(func(s Status) bool {
		return s.State == bfd.Up && s.RemoteState == bfd.Up && s.Flaps == flaps &&
			s.TxInterval == s.Interval && s.DetectionTime == 3*s.Interval
	})
}

// awaitPackets waits for so many more packets to be accepted.
func (n *node) awaitPackets(more uint64) {
	n.t.Helper()
	n.awaitCount(countReceived, n.Counters()[countReceived]+more)
}

func (n *node) awaitCount(counter string, least uint64) {
	n.t.Helper()
	await(n.t, func() error { return n.reached(counter, least) })
}

func (n *node) reached(counter string, least uint64) error {
	if all := n.Counters(); all[counter] < least {
		return fmt.Errorf("%s is under %d: %v", counter, least, all)
	}
	return nil
}

// awaitChange waits, as the Monitor's owner would, for one change.
func (n *node) awaitChange(want Change) {
	n.t.Helper()
	for timeout := time.After(15 * time.Second); ; {
		select {
		case <-timeout:
			n.t.Fatalf("%v never became usable=%t", want.Peer, want.Usable)
		case <-n.Changed():
		}
		if got := n.Changes(); len(got) > 0 {
			if !slices.Equal(got, []Change{want}) {
				n.t.Fatalf("changes are %#v, want %#v", got, want)
			}
			return
		}
	}
}

func (n *node) listen(addr netip.Addr, port uint16) (conn *net.UDPConn) {
	n.t.Helper()
	must(n.t, n.namespace.Do(func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, port)))
		return err
	}))
	n.t.Cleanup(func() { conn.Close() })
	return conn
}
