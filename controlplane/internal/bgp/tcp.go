package bgp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"lsrd/config"
)

const maxTTL = math.MaxUint8

// listen opens Options.Listen, with a socket for each family.
func (s *Speaker) listen(ctx context.Context) error {
	at := s.opts.Listen
	if !at.IsValid() {
		return nil
	}
	addrs := []netip.Addr{at.Addr()}
	if at.Addr() == netip.IPv6Unspecified() {
		addrs = append(addrs, netip.IPv4Unspecified())
	}
	for _, addr := range addrs {
		network := "tcp6"
		if addr.Is4() {
			network = "tcp4"
		}
		l, err := net.ListenTCP(network, net.TCPAddrFromAddrPort(netip.AddrPortFrom(addr, at.Port())))
		if err != nil {
			return fmt.Errorf("starting BGP: %w: set bgp.listen to a free address and port, or to off", err)
		}
		s.listeners = append(s.listeners, l)
		if err := setTTL(l, addr, maxTTL); err != nil { // for a neighbour that checks it (RFC 5082)
			return err
		}
		s.running.Go(func() { s.accept(ctx, l) })
	}
	return nil
}

func (s *Speaker) accept(ctx context.Context, l *net.TCPListener) {
	for ctx.Err() == nil {
		conn, err := l.AcceptTCP()
		if err != nil {
			if !errors.Is(err, net.ErrClosed) {
				s.complain("accepting a connection", err)
				time.Sleep(connectRetry) // out of descriptors or memory
			}
			continue
		}
		from := addrOf(conn.RemoteAddr()).Addr()
		if r := s.relayTo(from); r != nil {
			r.offer(conn)
		} else {
			s.log.Info("refused a connection from a stranger", map[string]any{"Key": from})
			conn.Close()
		}
	}
}

// admit sets what the listening sockets require of a neighbour. A nil password
// removes the one that it had.
func (s *Speaker) admit(neighbor netip.Addr, password config.Secret) error {
	for _, l := range s.listeners {
		if addrOf(l.Addr()).Addr().Is4() == neighbor.Is4() {
			return setPassword(l, neighbor, password)
		}
	}
	return nil
}

// dial leaves the local address to the kernel if from is zero.
func dial(ctx context.Context, from netip.Addr, to netip.AddrPort, password config.Secret, ttl uint8) (*net.TCPConn, error) {
	d := net.Dialer{Timeout: connectTimeout, Control: func(_, _ string, c syscall.RawConn) error {
		if err := setTTL(unconnected{c}, to.Addr(), ttl); err != nil || password == nil {
			return err
		}
		return setPassword(unconnected{c}, to.Addr(), password)
	}}
	if from.IsValid() {
		d.LocalAddr = &net.TCPAddr{IP: from.AsSlice()}
	}
	conn, err := d.DialContext(ctx, "tcp", to.String())
	if err != nil {
		return nil, err
	}
	return conn.(*net.TCPConn), nil
}

// unconnected is a syscall.Conn for a socket that is being dialled.
type unconnected struct{ raw syscall.RawConn }

func (u unconnected) SyscallConn() (syscall.RawConn, error) { return u.raw, nil }

func setOption(socket syscall.Conn, set func(fd int) error) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	unusable := raw.Control(func(fd uintptr) { err = set(int(fd)) })
	return cmp.Or(unusable, err)
}

func setTTL(socket syscall.Conn, peer netip.Addr, ttl uint8) error {
	level, option := unix.SOL_IPV6, unix.IPV6_UNICAST_HOPS
	if peer.Is4() {
		level, option = unix.SOL_IP, unix.IP_TTL
	}
	return setOption(socket, func(fd int) error { return unix.SetsockoptInt(fd, level, option, int(ttl)) })
}

// setPassword sets the TCP MD5 key for a peer (RFC 2385), or removes it.
func setPassword(socket syscall.Conn, peer netip.Addr, password config.Secret) error {
	const afterPort, afterFlowInfo = 2, 6
	sig := unix.TCPMD5Sig{Keylen: uint16(len(password))}
	copy(sig.Key[:], password)
	family, at := uint16(unix.AF_INET6), afterFlowInfo
	if peer.Is4() {
		family, at = unix.AF_INET, afterPort
	}
	sig.Addr.Family = family
	copy(sig.Addr.Data[at:], peer.AsSlice())
	err := setOption(socket, func(fd int) error { return unix.SetsockoptTCPMD5Sig(fd, unix.SOL_TCP, unix.TCP_MD5SIG, &sig) })
	if err != nil {
		return fmt.Errorf("setting a TCP MD5 key, which needs CONFIG_TCP_MD5SIG and room in net.core.optmem_max: %w", err)
	}
	return nil
}

func addrOf(a net.Addr) netip.AddrPort {
	at := a.(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(at.Addr().Unmap(), at.Port())
}
