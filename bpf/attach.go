package bpf

import (
	"errors"
	"fmt"
	"io"

	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// Attachment holds the program on a device. Unless the program is lasting it is a
// BPF link, so the program comes off when the process ends, however it ends.
type Attachment struct {
	link io.Closer
	// NativeErr is why the driver would not run the program itself, so that
	// it runs in generic mode. It is nil in native mode.
	NativeErr error
}

// Attach puts the program on a device, in native mode if the driver agrees.
func (p *Program) Attach(ifindex int) (*Attachment, error) {
	var a Attachment
	a.link, a.NativeErr = p.attach(ifindex, link.XDPDriverMode)
	err := a.NativeErr
	if err != nil && !occupied(err) {
		a.link, err = p.attach(ifindex, link.XDPGenericMode)
	}
	switch {
	case err == nil:
		return &a, nil
	case occupied(err):
		return nil, fmt.Errorf("attach the XDP program: %w: another is attached; stop its owner, which may be a second lsrd, or remove it with \"ip link set dev NAME xdp off\"", err)
	default:
		return nil, fmt.Errorf("attach the XDP program: %w", err)
	}
}

func (p *Program) attach(ifindex int, mode link.XDPAttachFlags) (io.Closer, error) {
	if !p.lasting {
		return link.AttachXDP(link.XDPOptions{Program: p.objects.Lsrd, Interface: ifindex, Flags: mode})
	}
	h := hook{ifindex, int(mode)}
	return h, h.set(p.objects.Lsrd.FD(), unix.XDP_FLAGS_UPDATE_IF_NOEXIST)
}

func occupied(err error) bool { return errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST) }

// Close takes the program off the device.
func (a *Attachment) Close() error {
	if a.link == nil { // a successor that never took over
		return nil
	}
	return a.link.Close()
}
