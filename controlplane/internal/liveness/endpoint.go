package liveness

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"lsrd/protect/bfd"
)

// RFC 5881 sections 4 and 5.
const (
	controlPort     = 3784
	firstSourcePort = 49152
	sourcePorts     = 16384
	singleHopTTL    = 255
)

const (
	dscpCS6         = 48
	priorityControl = 7        // TC_PRIO_CONTROL
	queueBytes      = 32 << 10 // a socket's receive buffer, which the kernel doubles
)

// The queues of an endpoint, in the order of their SO_REUSEPORT group. A
// filter that reads past the end of a packet returns 0.
const (
	suspect = iota
	acceptable
)

// endpoint is a session's pair of sockets, which share its source port. The
// kernel sorts what arrives between them, so that a flood of bad packets
// overflows only a queue that the session does not depend on.
type endpoint struct {
	queues [2]queue
	peer   unix.Sockaddr
}

type queue struct {
	fd        int
	restUntil time.Time // not watched before then
	drops     uint32    // the kernel's count when last read
}

func openEndpoint(c Session, discriminator uint32) (_ *endpoint, err error) {
	e := &endpoint{queues: [2]queue{{fd: -1}, {fd: -1}}, peer: sockaddr(c.Addr, controlPort)}
	defer func() {
		if err != nil {
			e.close()
		}
	}()
	for i := range e.queues {
		if e.queues[i].fd, err = openSocket(c.Peer); err != nil {
			return nil, err
		}
	}
	// The first socket binds before it agrees to share, so the port is ours alone.
	port, err := bindSourcePort(e.queues[suspect].fd, c.Local)
	if err != nil {
		return nil, err
	}
	for _, q := range e.queues {
		if err := unix.SetsockoptInt(q.fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1); err != nil {
			return nil, fmt.Errorf("sharing port %d: %w", port, err)
		}
	}
	fd := e.queues[acceptable].fd
	if err := unix.Bind(fd, sockaddr(c.Local, port)); err != nil {
		return nil, fmt.Errorf("sharing port %d: %w", port, err)
	}
	return e, attachFilter(fd, unix.SO_ATTACH_REUSEPORT_CBPF, sorter(c.Addr, discriminator))
}

func openSocket(p Peer) (int, error) {
	type option struct{ level, name, value int }
	family, options := unix.AF_INET6, []option{
		{unix.SOL_IPV6, unix.IPV6_V6ONLY, 1},
		{unix.SOL_IPV6, unix.IPV6_UNICAST_HOPS, singleHopTTL},
		{unix.SOL_IPV6, unix.IPV6_RECVHOPLIMIT, 1},
		{unix.SOL_IPV6, unix.IPV6_TCLASS, dscpCS6 << 2},
	}
	if p.Addr.Is4() {
		family, options = unix.AF_INET, []option{
			{unix.SOL_IP, unix.IP_TTL, singleHopTTL},
			{unix.SOL_IP, unix.IP_RECVTTL, 1},
			{unix.SOL_IP, unix.IP_TOS, dscpCS6 << 2},
			{unix.SOL_SOCKET, unix.SO_DONTROUTE, 1},
		}
	}
	options = append(options,
		option{unix.SOL_IP, unix.IP_FREEBIND, 1}, // the address may be tentative, or gone with the link
		option{unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, p.Ifindex},
		option{unix.SOL_SOCKET, unix.SO_PRIORITY, priorityControl},
		option{unix.SOL_SOCKET, unix.SO_RCVBUF, queueBytes})

	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("opening a socket: %w", err)
	}
	for _, o := range options {
		if err := unix.SetsockoptInt(fd, o.level, o.name, o.value); err != nil {
			unix.Close(fd)
			return -1, fmt.Errorf("setting socket option %d at level %d: %w", o.name, o.level, err)
		}
	}
	// What is addressed to the source port itself did not come through the steering.
	if err := attachFilter(fd, unix.SO_ATTACH_FILTER, []bpf.Instruction{
		bpf.LoadAbsolute{Off: 2, Size: 2}, // UDP destination port
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: controlPort, SkipTrue: 1},
		bpf.RetConstant{Val: 0},
		bpf.RetConstant{Val: 1 << 16},
	}); err != nil {
		unix.Close(fd)
		return -1, err
	}
	return fd, nil
}

func bindSourcePort(fd int, local netip.Addr) (int, error) {
	start := rand.IntN(sourcePorts)
	for i := range sourcePorts {
		port := firstSourcePort + (start+i)%sourcePorts
		switch err := unix.Bind(fd, sockaddr(local, port)); {
		case err == nil:
			return port, nil
		case !errors.Is(err, unix.EADDRINUSE):
			return 0, fmt.Errorf("binding to %v: %w", local, err)
		}
	}
	return 0, fmt.Errorf("every port of %v from %d up is in use", local, firstSourcePort)
}

// sorter returns a filter over the UDP payload that chooses the acceptable
// queue for just the packets that pass RFC 5880 section 6.8.6 and the TTL check.
func sorter(peer netip.Addr, discriminator uint32) []bpf.Instruction {
	const (
		networkHeader    = 1<<32 - 0x100000 // SKF_NET_OFF
		authOrMultipoint = 0x05
		initOrUp         = 0x80
	)
	var filter []bpf.Instruction
	require := func(test bpf.JumpTest, value uint32, load ...bpf.Instruction) {
		filter = append(filter, load...)
		filter = append(filter, bpf.JumpIf{Cond: test, Val: value, SkipTrue: 1}, bpf.RetConstant{Val: suspect})
	}
	octet := func(at uint32) bpf.Instruction { return bpf.LoadAbsolute{Off: at, Size: 1} }
	word := func(at uint32) bpf.Instruction { return bpf.LoadAbsolute{Off: at, Size: 4} }

	ttl := octet(networkHeader + 7)
	if peer.Is4() {
		ttl = octet(networkHeader + 8)
	}
	require(bpf.JumpEqual, singleHopTTL, ttl)
	require(bpf.JumpEqual, bfd.Version, octet(0), bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 5})
	require(bpf.JumpBitsNotSet, authOrMultipoint, octet(1))
	require(bpf.JumpNotEqual, 0, octet(2))                   // Detect Mult
	require(bpf.JumpGreaterOrEqual, bfd.HeaderLen, octet(3)) // Length
	filter = append(filter,
		bpf.TAX{}, bpf.LoadExtension{Num: bpf.ExtLen},
		bpf.JumpIfX{Cond: bpf.JumpGreaterOrEqual, SkipTrue: 1}, bpf.RetConstant{Val: suspect})
	require(bpf.JumpNotEqual, 0, word(4)) // My Discriminator
	filter = append(filter,
		word(8), // Your Discriminator
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: discriminator, SkipTrue: 1}, bpf.RetConstant{Val: acceptable})
	require(bpf.JumpEqual, 0)
	require(bpf.JumpBitsNotSet, initOrUp, octet(1))
	return append(filter, bpf.RetConstant{Val: acceptable})
}

func attachFilter(fd, option int, filter []bpf.Instruction) error {
	raw, err := bpf.Assemble(filter)
	if err != nil {
		return err
	}
	code := make([]unix.SockFilter, len(raw))
	for i, r := range raw {
		code[i] = unix.SockFilter{Code: r.Op, Jt: r.Jt, Jf: r.Jf, K: r.K}
	}
	if err := unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, option, &unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]}); err != nil {
		return fmt.Errorf("attaching a socket filter: %w", err)
	}
	return nil
}

// sockaddr gives no scope: a socket that is bound to a device has one.
func sockaddr(a netip.Addr, port int) unix.Sockaddr {
	if a.Is4() {
		return &unix.SockaddrInet4{Addr: a.As4(), Port: port}
	}
	return &unix.SockaddrInet6{Addr: a.As16(), Port: port}
}

func (e *endpoint) send(payload []byte) error {
	return unix.Sendto(e.queues[acceptable].fd, payload, 0, e.peer)
}

func (e *endpoint) close() {
	for _, q := range e.queues {
		if q.fd >= 0 {
			unix.Close(q.fd)
		}
	}
}

// receive reads one packet into buf. The TTL is 0 if the kernel gave none.
func (q *queue) receive(buf []byte) (payload []byte, ttl uint32, err error) {
	var control [32]byte // the one message that was asked for
	n, controlLen, _, _, err := unix.Recvmsg(q.fd, buf, control[:], unix.MSG_DONTWAIT)
	if err != nil {
		return nil, 0, err
	}
	if controlLen >= unix.CmsgLen(4) {
		ttl = binary.NativeEndian.Uint32(control[unix.CmsgLen(0):])
	}
	return buf[:n], ttl, nil
}

// newDrops returns how many packets the kernel has dropped since the last call.
func (q *queue) newDrops() uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	if _, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(q.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0); errno != 0 {
		return 0 // the next call that succeeds counts them
	}
	n := info[unix.SK_MEMINFO_DROPS] - q.drops
	q.drops += n
	return uint64(n)
}
