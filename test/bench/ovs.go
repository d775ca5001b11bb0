package main

import (
	"fmt"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// startOVS runs a private Open vSwitch with its userspace datapath on AF_XDP.
// Its files and its sockets, all of them Unix sockets, are in the loop's folder.
func startOVS(l *loop, _ daemon) error {
	env := append(os.Environ(),
		"OVS_RUNDIR="+l.dir, "OVS_DBDIR="+l.dir, "OVS_LOGDIR="+l.dir, "OVS_SYSCONFDIR="+l.dir,
		// libxdp's dispatcher would add to every frame's cost, and pin
		// programs in the machine's BPF file system.
		"LIBXDP_SKIP_DISPATCHER=1")
	command := func(line string) *exec.Cmd {
		words := strings.Fields(line)
		cmd := exec.Command(words[0], words[1:]...)
		cmd.Env, cmd.Dir = env, l.dir
		return cmd
	}
	run := func(line string) error {
		cmd := command(line)
		return l.in.ns.do(func() error {
			if output, err := cmd.CombinedOutput(); err != nil {
				return fmt.Errorf("%s: %w: %s", filepath.Base(cmd.Path), err, output)
			}
			return nil
		})
	}
	serve := func(line string) error {
		stop, err := startDaemon(l.in.ns, l.dir, command(line))
		if err == nil {
			l.cleanup.push(stop)
		}
		return err
	}
	addPort := func(e end, number int) string {
		return fmt.Sprintf(" -- add-port br0 %s -- set Interface %[1]s type=afxdp options:xdp-mode=native ofport_request=%d", e.name, number)
	}

	if _, err := exec.LookPath("ovs-vswitchd"); err != nil {
		return fmt.Errorf("%w: install openvswitch-switch, or leave ovs out of -cases", err)
	}
	for _, step := range []struct {
		do   func(string) error
		line string
	}{
		{run, "ovsdb-tool create"},
		{serve, "ovsdb-server --remote=punix:db.sock"},
		{run, "ovs-vsctl --retry --timeout=10 --no-wait init -- set Open_vSwitch . other_config:pmd-cpu-mask=" +
			new(big.Int).Lsh(big.NewInt(1), uint(l.core)).Text(16)},
		{serve, "ovs-vswitchd"},
		{run, "ovs-vsctl --timeout=30 add-br br0 -- set Bridge br0 datapath_type=netdev fail_mode=secure" +
			addPort(routerIn, 1) + addPort(routerOut, 2)},
		{run, fmt.Sprintf("ovs-ofctl --timeout=10 add-flow br0 in_port=1,mpls,mpls_label=%d,"+
			"actions=set_mpls_label:%d,dec_mpls_ttl,mod_dl_src:%s,mod_dl_dst:%s,output:2",
			inLabel, outLabel, routerOut.mac(), reflectorIn.mac())},
	} {
		if err := step.do(step.line); err != nil {
			return err
		}
	}
	return nil
}
