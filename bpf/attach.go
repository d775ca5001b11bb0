package bpf

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// Attachment holds the program on a device. It is a BPF link, so the program
// comes off when the process ends, however it ends.
type Attachment struct {
	link link.Link
	// NativeErr is why the driver would not run the program itself, so that
	// it runs in generic mode. It is nil in native mode.
	NativeErr error
}

// Attach puts the program on a device, in native mode if the driver agrees.
func (p *Program) Attach(ifindex int) (*Attachment, error) {
	var a Attachment
	options := link.XDPOptions{Program: p.objects.Lsrd, Interface: ifindex, Flags: link.XDPDriverMode}
	a.link, a.NativeErr = link.AttachXDP(options)
	err := a.NativeErr
	if err != nil && !occupied(err) {
		options.Flags = link.XDPGenericMode
		a.link, err = link.AttachXDP(options)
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

func occupied(err error) bool { return errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST) }

// Close takes the program off the device.
func (a *Attachment) Close() error { return a.link.Close() }
