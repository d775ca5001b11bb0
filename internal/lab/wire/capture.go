package wire

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"lsrd/internal/lab/ns"
	"lsrd/internal/pcap"
)

const captureBuffer = 128 << 20

// Capture writes the frames of one interface, in both directions, to a pcap file.
type Capture struct {
	stopping atomic.Bool
	done     chan struct{}
	frames   int
	err      error
}

// StartCapture captures on an interface that XDP takes nothing from.
func StartCapture(n ns.Namespace, iface, path string) (*Capture, error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	var fd int
	if err := n.Do(func() (err error) { fd, err = openTap(iface); return err }); err != nil {
		file.Close()
		return nil, fmt.Errorf("capture on %s: %w", iface, err)
	}
	c := &Capture{done: make(chan struct{})}
	go func() {
		defer close(c.done)
		w := bufio.NewWriter(file)
		c.err = errors.Join(c.copy(w, fd), w.Flush(), file.Close(), missed(fd), unix.Close(fd))
	}()
	return c, nil
}

// Stop completes the file and returns the number of frames in it. It is an
// error if any were missed.
func (c *Capture) Stop() (int, error) {
	c.stopping.Store(true)
	<-c.done
	return c.frames, c.err
}

func openTap(iface string) (int, error) {
	link, err := netlink.LinkByName(iface)
	if err != nil {
		return 0, err
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, captureBuffer),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1),
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, new(unix.NsecToTimeval(int64(20*time.Millisecond)))),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: link.Attrs().Index}))
	if err != nil {
		unix.Close(fd)
	}
	return fd, err
}

// copy writes frames until it has caught up with the moment of Stop.
func (c *Capture) copy(w *bufio.Writer, fd int) error {
	if err := pcap.WriteHeader(w); err != nil {
		return err
	}
	frame, oob := make([]byte, pcap.SnapLength), make([]byte, unix.CmsgSpace(16))
	var end time.Time
	for {
		if end.IsZero() && c.stopping.Load() {
			end = time.Now()
		}
		n, _, _, _, err := unix.Recvmsg(fd, frame, oob, 0)
		switch {
		case errors.Is(err, unix.EAGAIN) && !end.IsZero():
			return nil
		case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.EINTR), errors.Is(err, unix.ENETDOWN):
			continue // the socket outlasts a cut
		case err != nil:
			return err
		}
		stamp := oob[unix.CmsgLen(0):]
		at := time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
		if err := pcap.WriteFrame(w, at, frame[:n]); err != nil {
			return err
		}
		c.frames++
		if !end.IsZero() && at.After(end) {
			return nil
		}
	}
}

func missed(fd int) error {
	stats, err := unix.GetsockoptTpacketStats(fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err == nil && stats.Drops > 0 {
		return fmt.Errorf("the capture missed %d frames", stats.Drops)
	}
	return err
}
