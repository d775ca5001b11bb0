package traffic

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

// listen opens a receiver's socket in the calling thread's namespace.
func listen(at netip.AddrPort) (conn *net.UDPConn, err error) {
	network, addr := family("udp", at.Addr()), net.UDPAddrFromAddrPort(at)
	if at.Addr().IsMulticast() {
		conn, err = net.ListenMulticastUDP(network, nil, addr)
	} else {
		conn, err = net.ListenUDP(network, addr)
	}
	if err != nil {
		return nil, err
	}
	err = setOptions(conn,
		option{unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer},
		option{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1},
		option{unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1})
	if err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// receive fills t until ending is set and the socket is empty. The kernel notes
// when packets arrive, so it can read them in batches, at leisure.
func receive(conn *net.UDPConn, t *tally, received *atomic.Uint64, ending *atomic.Bool) error {
	const batch, rest = 64, 2 * time.Millisecond
	messages := make([]ipv4.Message, batch)
	for i := range messages {
		messages[i] = ipv4.Message{Buffers: [][]byte{make([]byte, MaxSize)}, OOB: make([]byte, 128)}
	}
	reader := ipv4.NewPacketConn(conn) // its recvmmsg serves either family
	for {
		last := ending.Load()
		if err := conn.SetReadDeadline(time.Now().Add(10 * rest)); err != nil {
			return err
		}
		n, err := reader.ReadBatch(messages, 0)
		var timeout net.Error
		if errors.As(err, &timeout) && timeout.Timeout() {
			n = 0
		} else if err != nil {
			return err
		}
		for _, m := range messages[:n] {
			at, err := t.readControl(m.OOB[:m.NN])
			if err != nil {
				return err
			}
			t.take(m.Buffers[0][:m.N], at)
		}
		received.Store(t.Received)
		if n < batch {
			if last {
				return nil
			}
			time.Sleep(rest)
		}
	}
}

// readControl returns a packet's time of arrival, and notes the socket's drops.
func (t *tally) readControl(oob []byte) (at time.Duration, err error) {
	for len(oob) > 0 {
		var h unix.Cmsghdr
		var data []byte
		if h, data, oob, err = unix.ParseOneSocketControlMessage(oob); err != nil {
			return 0, err
		}
		switch h.Type {
		case unix.SO_TIMESTAMPNS_NEW:
			sec, nsec := binary.NativeEndian.Uint64(data), binary.NativeEndian.Uint64(data[8:])
			at = wallSince(t.Start, time.Unix(int64(sec), int64(nsec)))
		case unix.SO_RXQ_OVFL:
			t.Overflowed = uint64(binary.NativeEndian.Uint32(data))
		}
	}
	return at, nil
}
