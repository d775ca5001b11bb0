package xsk

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// step is a stage of opening a socket. An errno means something else at each.
type step string

const (
	stepSocket   step = "create socket"
	stepRegister step = "register UMEM"
	stepRings    step = "map rings"
	stepBind     step = "bind"
	stepMode     step = "read mode"
)

var remedies = []struct {
	step   step
	errno  unix.Errno
	remedy string
}{
	{stepSocket, unix.EPERM, "run as root, or grant CAP_NET_RAW"},
	{stepSocket, unix.EAFNOSUPPORT, "use a kernel built with CONFIG_XDP_SOCKETS, and allow AF_XDP in systemd's RestrictAddressFamilies"},
	{stepRegister, unix.ENOBUFS, "grant CAP_IPC_LOCK, or raise the locked-memory limit (ulimit -l, or systemd's LimitMEMLOCK)"},
	{stepRegister, unix.ENOMEM, "free some memory, or raise the cgroup's memory limit"},
	{stepBind, unix.EBUSY, "another AF_XDP socket holds this queue; stop the program that owns it (ss --xdp -p)"},
	{stepBind, unix.ENODEV, "the interface is not in this network namespace (ip link)"},
	{stepBind, unix.EINVAL, "check that the interface has this queue (ethtool -l) and that Linux is 5.10 or later"},
}

// explain wraps the error of a step, with its remedy if one is known.
func explain(at step, err error) error {
	for _, r := range remedies {
		if r.step == at && errors.Is(err, r.errno) {
			return fmt.Errorf("%s: %w: %s", at, err, r.remedy)
		}
	}
	return fmt.Errorf("%s: %w", at, err)
}
