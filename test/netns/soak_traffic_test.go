package netns

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/prometheus/procfs"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"lsrd/internal/lab/traffic"
)

const soakPPS = 60

// soakFlow is the traffic of one direction of an LSP, for the whole soak.
//
// It has an address and a port of its own. Every host but its sender has the
// address, and only its receiver the port. So a packet that leaves the network at
// the wrong router reaches that router's host, whose kernel counts it.
type soakFlow struct {
	*traffic.Flow
	lsp  *soakLSP
	name string
	to   netip.Addr
}

func (f *soakFlow) prefix() netip.Prefix { return netip.PrefixFrom(f.to, f.to.BitLen()) }
func (f *soakFlow) prefixes() string     { return fmt.Sprintf("[%q]", f.prefix()) }

func (s *soak) startFlows() {
	for _, l := range slices.Concat(s.steady, s.passing[:passingFlows]) {
		l.forth = s.startFlow(l, l.name, l.route)
		if l.bidirectional && slices.Contains(s.steady, l) {
			l.back = s.startFlow(l, l.name+" (return)", l.route.reversed())
		}
	}
}

func (s *soak) startFlow(l *soakLSP, name string, r route) *soakFlow {
	number := 1 + len(s.flows)
	f := &soakFlow{lsp: l, name: name, to: netip.MustParseAddr(fmt.Sprint("198.18.0.", number))}
	u := traffic.UDP{From: s.Node("h" + r.head()).IPv4(), To: s.Node("h" + r.tail()).IPv4(), PPS: soakPPS, Linger: 100 * time.Millisecond}
	if number%2 == 0 {
		f.to = netip.MustParseAddr(fmt.Sprint("2001:db8:18::", number))
		u.From, u.To = s.Node("h"+r.head()).IPv6(), s.Node("h"+r.tail()).IPv6()
	}
	u.Destination = f.to
	for _, router := range s.routers() {
		if router != r.head() {
			s.deliverAt(router, f.to)
		}
	}
	var err error
	f.Flow, err = u.Start(s.t.Context())
	must(s.t, err)
	s.flows = append(s.flows, f)
	return f
}

// deliverAt gives a router's host an address, and the router a route to it.
func (s *soak) deliverAt(router string, addr netip.Addr) {
	host := s.Node("h" + router)
	own := &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(addr.BitLen(), addr.BitLen())}
	must(s.t, host.Do(func() error {
		const loopback = 1
		return netlink.AddrAdd(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: loopback}}, &netlink.Addr{IPNet: own, Flags: unix.IFA_F_NODAD})
	}))
	via := host.Addr4
	if addr.Is6() {
		via = host.Addr6
	}
	must(s.t, s.Node(router).Do(func() error { return netlink.RouteAdd(&netlink.Route{Dst: own, Gw: via.AsSlice()}) }))
}

func (s *soak) stopFlows() {
	s.checkNothingWrong()
	for _, f := range s.flows {
		f.Stop()
	}
	for _, f := range s.flows {
		r, err := f.Wait()
		must(s.t, err)
		s.t.Logf("%s: %v", f.name, r)
	}
}

// mark is how far a flow had got at some time.
type mark struct {
	*soakFlow
	sent, reordered uint64
}

func (s *soak) marks() (all []mark) {
	for _, f := range s.flows {
		all = append(all, mark{f, f.Sent(), f.Progress(0, 0).Reordered})
	}
	return all
}

// waitFlowing waits until the flows of some LSPs have each delivered a run of
// packets that are yet to be sent.
func (s *soak) waitFlowing(which func(*soakLSP) bool) {
	s.t.Helper()
	const run = 6
	waiting := slices.DeleteFunc(s.marks(), func(m mark) bool { return !which(m.lsp) })
	eventually(s.t, func() error {
		var names []string
		waiting = slices.DeleteFunc(waiting, func(m mark) bool {
			next := m.sent
			for _, missing := range append(m.Progress(m.sent, m.Sent()).Missing, m.Sent()-1) {
				if missing >= next+run && m.Progress(next, next+run).Missing == nil {
					return true
				}
				next = missing + 1
			}
			names = append(names, m.name)
			return false
		})
		return expect(names == nil, "nothing gets through on %q", names)
	})
}

// checkNothingLost requires that all that was sent since the marks arrives, and on
// a sequenced LSP in order.
func (s *soak) checkNothingLost(since []mark) {
	s.t.Helper()
	until := map[*soakFlow]uint64{}
	for _, m := range since {
		until[m.soakFlow] = m.Sent()
	}
	eventually(s.t, func() error {
		var errs []error
		for _, m := range since {
			p := m.Progress(m.sent, until[m.soakFlow])
			errs = append(errs,
				expect(p.Missing == nil, "of its packets from %d up to %d, %s lost %v", m.sent, until[m.soakFlow], m.name, p.Missing),
				expect(p.Reordered == m.reordered || !m.lsp.lossless && !m.lsp.glrp, "%s reordered %d packets", m.name, p.Reordered-m.reordered))
		}
		return errors.Join(errs...)
	})
}

// strays are the packets that a host's kernel kept from every receiver.
type strays struct{ misdelivered, corrupt int }

func (s *soak) strays(router string) (n strays) {
	must(s.t, s.Node("h"+router).Do(func() error {
		thread, err := procfs.NewProc(unix.Gettid())
		if err != nil {
			return err
		}
		v4, err4 := thread.Snmp()
		v6, err6 := thread.Snmp6()
		if err := errors.Join(err4, err6); err != nil {
			return err
		}
		n = strays{int(*v4.Udp.NoPorts + *v6.Udp6.NoPorts), int(*v4.Udp.InCsumErrors + *v6.Udp6.InCsumErrors)}
		return nil
	}))
	return n
}

// planted are the strays that checkTheSensors sends each host.
var planted = strays{misdelivered: 1, corrupt: 1}

// checkTheSensors proves that each host counts a stray packet of either kind.
func (s *soak) checkTheSensors() {
	for _, r := range s.routers() {
		host := s.Node("h" + r).Addr4
		must(s.t, s.Node(r).Do(func() error {
			conn, err := net.Dial("ip4:udp", host.String())
			if err != nil {
				return err
			}
			defer conn.Close()
			const discard, length = 9, 8
			_, unwanted := conn.Write([]byte{0, discard, 0, discard, 0, length, 0, 0})
			_, damaged := conn.Write([]byte{0, discard, 0, discard, 0, length, 0, 1})
			return errors.Join(unwanted, damaged)
		}))
		eventually(s.t, func() error { return expect(s.strays(r) == planted, "the host of %s counts %+v", r, s.strays(r)) })
	}
}

// checkNothingWrong requires that no packet so far was corrupt, duplicated or misdelivered.
func (s *soak) checkNothingWrong() {
	s.t.Helper()
	var errs []error
	for _, f := range s.flows {
		p := f.Progress(0, 0)
		errs = append(errs, expect(p.Corrupt+p.Duplicated == 0, "%s has delivered %d corrupt packets and %d duplicates", f.name, p.Corrupt, p.Duplicated))
	}
	for _, r := range s.routers() {
		n := s.strays(r)
		errs = append(errs, expect(n == planted, "%s has delivered %d corrupt packets, and %d that were for another router",
			r, n.corrupt-planted.corrupt, n.misdelivered-planted.misdelivered))
	}
	must(s.t, errors.Join(errs...))
}
