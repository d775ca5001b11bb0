package dataplane

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"lsrd/bpf"
	"lsrd/dataplane/internal/netdev"
	"lsrd/dataplane/internal/table"
)

// CheckKernel tries what Open needs of the kernel, and attaches nothing.
func CheckKernel() error {
	program, err := bpf.Load(table.Limits{Entries: 1, Prefixes: 1}.Sizes())
	if err == nil {
		err = program.Close()
	}
	if fd, socketErr := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0); socketErr == nil {
		unix.Close(fd)
	} else {
		err = errors.Join(err, fmt.Errorf("open an AF_XDP socket: %w: the kernel needs CONFIG_XDP_SOCKETS", socketErr))
	}
	if tunErr := unix.Access("/dev/net/tun", unix.R_OK|unix.W_OK); tunErr != nil {
		err = errors.Join(err, fmt.Errorf("/dev/net/tun: %w: run `modprobe tun`, or give the container that device", tunErr))
	}
	return err
}

// Driver is what a network device offers the data plane.
type Driver struct {
	Name   string
	Queues int
	// Virtual says that it is not a physical NIC.
	Virtual bool
	// Native and ZeroCopy are what it claims, if the kernel can tell (Known).
	Known, Native, ZeroCopy bool
}

// InspectDriver describes the device with that index.
func InspectDriver(index int) (Driver, error) {
	devices, err := netdev.Open()
	if err != nil {
		return Driver{}, err
	}
	defer devices.Close()
	device, err := devices.Inspect(index)
	d := Driver{Name: device.Driver, Queues: device.Queues, Virtual: device.Virtual}
	d.Native, d.ZeroCopy, d.Known = devices.Claims(device)
	return d, err
}
