package forward

import (
	"errors"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// hostInterval is how often a busy worker looks for packets from the kernel.
// Unlike a ring, the descriptor takes a system call to check.
const hostInterval = 250 * time.Microsecond

// fromHost takes a batch of the IP packets that the kernel routed into LSPs.
func (w *worker) fromHost() (n int) {
	if w.hostBuf == nil || w.now < w.hostDue {
		return 0
	}
	for ; n < batch; n++ {
		length, err := unix.Read(w.host, w.hostBuf[headroom+ethLen:])
		if err != nil {
			w.hostDue = w.now + hostInterval
			if !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR) {
				w.log.Error("the TUN device is gone, and with it this router's own traffic into LSPs: restart lsrd", zap.Error(err))
				w.hostBuf = nil
				w.watch()
			}
			break
		}
		w.counters[countFromHost]++
		w.steerIP(&packet{buf: w.hostBuf, start: headroom, end: headroom + ethLen + length, ingress: ingress{fromHost: true}})
	}
	return n
}

// toHost gives the kernel an IP packet, and reports whether it took it.
func (w *worker) toHost(ip []byte) bool {
	_, err := unix.Write(w.host, ip)
	if err != nil {
		w.counters[dropHostWrite]++
	}
	return err == nil
}
