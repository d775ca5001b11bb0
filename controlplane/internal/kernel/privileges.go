package kernel

import (
	"fmt"
	"strings"

	"golang.org/x/sys/unix"
)

// CheckPrivileges names the capabilities that a router needs and this process
// lacks, before a system call fails for want of them in a less telling way.
func CheckPrivileges() error {
	has, err := capabilities()
	if err != nil {
		return err
	}

	var missing []string
	for _, c := range []struct {
		name string
		held bool
	}{
		{"CAP_NET_ADMIN", has(unix.CAP_NET_ADMIN)},
		{"CAP_NET_RAW", has(unix.CAP_NET_RAW)},
		{"CAP_BPF", has(unix.CAP_BPF) || has(unix.CAP_SYS_ADMIN)},
		{"CAP_PERFMON", has(unix.CAP_PERFMON) || has(unix.CAP_SYS_ADMIN)},
	} {
		if !c.held {
			missing = append(missing, c.name)
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("not permitted to attach to interfaces without %s: run lsrd as root, with sudo", strings.Join(missing, ", "))
	}
	return nil
}

// CheckSysAdmin says so if this process cannot open another's BPF programs.
func CheckSysAdmin(purpose string) error {
	has, err := capabilities()
	if err == nil && !has(unix.CAP_SYS_ADMIN) {
		err = fmt.Errorf("%s needs CAP_SYS_ADMIN: use sudo, or add it to the unit's CapabilityBoundingSet with `systemctl edit lsrd`", purpose)
	}
	return err
}

func capabilities() (has func(int) bool, err error) {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return nil, fmt.Errorf("reading capabilities: %w", err)
	}
	return func(c int) bool { return sets[c/32].Effective&(1<<(c%32)) != 0 }, nil
}
