package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"lsrd/internal/control"
)

const daemonConfig = `router-id: %s
control-socket: %q
dataplane: {offload: %t}
interfaces: [{name: %s}, {name: %s}]
static-lsps:
  - {in-label: %d, out-labels: [%d], via: %s}
`

// startLSRD runs a daemon as the loop's router, and returns its process ID once
// it says that the loop's label is forwarded on the given path.
func startLSRD(l *loop, binary, path string) (pid int, _ error) {
	file, socket := filepath.Join(l.dir, "lsrd.yaml"), filepath.Join(l.dir, "lsrd.sock")
	config := fmt.Appendf(nil, daemonConfig, routerIn.addr(), socket, path == control.PathXDP,
		routerIn.name, routerOut.name, inLabel, outLabel, reflectorIn.addr())
	if err := os.WriteFile(file, config, 0o600); err != nil {
		return 0, err
	}
	cmd := exec.Command(binary, "run", "--config", file)
	stop, err := startDaemon(l.in.ns, l.dir, cmd)
	if err != nil {
		return 0, fmt.Errorf("%w: give its path with -lsrd", err)
	}
	l.cleanup.push(stop)
	return cmd.Process.Pid, await(l.ctx, 10*time.Second, func() error {
		lfib, err := control.NewClient(socket).LFIB(l.ctx)
		if err != nil {
			return err
		}
		for _, entry := range lfib {
			if entry.InLabel == inLabel && entry.Path == path {
				return nil
			}
		}
		return fmt.Errorf("label %d is not on the %s path: the LFIB is %+v", inLabel, path, lfib)
	})
}

func lsrdOn(path string) router {
	return func(l *loop, o options) error {
		_, err := startLSRD(l, o.lsrd, path)
		return err
	}
}
